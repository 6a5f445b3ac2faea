//! Linear maps that keep the structure of convolutions.

mod algebra;
mod apply;
mod build;
mod compose;
#[cfg(test)]
mod tests;

pub use build::Window;

use super::Shape;

/// How one output pixel is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Row {
    /// The input pixel that lies under it: stride × position for a convolution (held inside the
    /// grid), and 0 for a dense layer.
    pub anchor: u32,
    /// An index into [`Matrix::stencils`].
    pub stencil: u32,
}

/// One input pixel's share of an output pixel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tap {
    /// The input pixel, less the row's anchor.
    pub delta: i32,
    /// An index into [`Matrix::blocks`].
    pub block: u32,
}

/// A linear map between tensors. Each output pixel takes, for each tap of its stencil, the input
/// pixel `anchor + delta` through the tap's block of channel weights. Stencils and blocks are
/// shared, so a convolution's weights are stored once whatever the size of the image.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    /// The operand's shape.
    pub input: Shape,
    /// The result's shape.
    pub output: Shape,
    /// One per output pixel.
    pub rows: Vec<Row>,
    /// Each has its taps in strictly ascending order of delta, and may have none.
    pub stencils: Vec<Vec<Tap>>,
    /// The (output channel, input channel) pairs that blocks have weights for, strictly ascending.
    pub pattern: Vec<(u32, u32)>,
    /// Each is as long as the pattern, and may hold zeros.
    pub blocks: Vec<Vec<f64>>,
}

impl Matrix {
    /// The (input pixel, block) pairs of one output pixel.
    pub fn taps(&self, pixel: usize) -> impl Iterator<Item = (usize, u32)> + '_ {
        let row = self.rows[pixel];
        self.stencils[row.stencil as usize]
            .iter()
            .map(move |tap| (row.anchor.wrapping_add_signed(tap.delta) as usize, tap.block))
    }

    /// Calls `visit(output element, input element, weight)` for each nonzero weight, once.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let (inputs, outputs) = (self.input.pixels(), self.output.pixels());
        for pixel in 0..outputs {
            for (source, block) in self.taps(pixel) {
                for (&(to, from), &weight) in self.pattern.iter().zip(&self.blocks[block as usize])
                {
                    if weight != 0.0 {
                        let (to, from) = (to as usize, from as usize);
                        visit(to * outputs + pixel, from * inputs + source, weight);
                    }
                }
            }
        }
    }

    /// The nonzero entries of the expanded matrix.
    pub fn nonzeros(&self) -> usize {
        let count = |block: &Vec<f64>| block.iter().filter(|&&weight| weight != 0.0).count();
        let blocks: Vec<usize> = self.blocks.iter().map(count).collect();
        let stencils: Vec<usize> = (self.stencils.iter())
            .map(|taps| taps.iter().map(|tap| blocks[tap.block as usize]).sum())
            .collect();
        self.rows.iter().map(|row| stencils[row.stencil as usize]).sum()
    }

    /// The weights that are stored.
    pub fn weights(&self) -> usize {
        self.blocks.len() * self.pattern.len()
    }

    /// Checks that an untrusted matrix is finite and that every index in it is in range.
    pub fn validate(&self) -> Result<(), String> {
        self.input.validate()?;
        self.output.validate()?;
        let fail = |why: &str| Err(format!("a map from {} to {} {why}", self.input, self.output));
        let known = |&(to, from): &(u32, u32)| {
            (to as usize) < self.output.channels && (from as usize) < self.input.channels
        };
        if !self.pattern.iter().all(known) || !self.pattern.is_sorted_by(|a, b| a < b) {
            return fail("has channel pairs out of range or out of order");
        }
        if self.blocks.iter().any(|block| block.len() != self.pattern.len()) {
            return fail("has a block of the wrong length");
        }
        if let Some(weight) = self.blocks.iter().flatten().find(|weight| !weight.is_finite()) {
            return fail(&format!("has the weight {weight}"));
        }
        if !self.stencils.iter().all(|taps| {
            taps.is_sorted_by(|a, b| a.delta < b.delta)
                && taps.iter().all(|tap| (tap.block as usize) < self.blocks.len())
        }) {
            return fail("has taps out of range or out of order");
        }
        let pixels = 0..self.input.pixels() as i64;
        let inside = |row: &Row| {
            self.stencils.get(row.stencil as usize).is_some_and(|taps| {
                let ends = taps.first().into_iter().chain(taps.last()).map(|tap| tap.delta);
                ends.chain([0]).all(|d| pixels.contains(&(i64::from(row.anchor) + i64::from(d))))
            })
        };
        if self.rows.len() != self.output.pixels() || !self.rows.iter().all(inside) {
            return fail("has rows that do not fit its shapes");
        }
        Ok(())
    }
}
