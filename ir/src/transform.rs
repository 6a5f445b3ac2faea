//! A matrix between two layouts, and the generalised diagonals that its weights land on.

use std::ops::Range;
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use crate::graph::Matrix;
use crate::layout::{Lane, Layout};

/// The sum of `count` copies of a ciphertext, each rotated `stride` slots further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fold {
    /// Slots between the copies.
    pub stride: u32,
    /// The number of copies.
    pub count: u32,
}

impl Fold {
    /// The fold that does nothing.
    pub const NONE: Self = Self { stride: 1, count: 1 };
}

/// How a weight chooses among the copies of its input and the slots that a fold will add up.
///
/// It takes the copy and the slot that leave the shortest rotation to the left, counted from `lead`
/// slots to the right; among equals, the copy in the first ciphertext and slot after that point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    /// The fold that follows the product.
    pub fold: Fold,
    /// The longest rotation to the right that counts as short.
    pub lead: u32,
}

/// A matrix that reads one layout and, once folded, writes another.
#[derive(Clone, Debug, PartialEq)]
pub struct Transform {
    /// The weights. Where both layouts are vectors, the matrix is taken as flat.
    pub matrix: Arc<Matrix>,
    /// Where the inputs are.
    pub input: Arc<Layout>,
    /// Where the fold gathers the outputs, less the copies that a fold round the whole ring makes.
    pub output: Arc<Layout>,
    /// Which diagonal each weight takes.
    pub route: Route,
}

/// The weights that multiply one input ciphertext, rotated left by `offset`, into one output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Diagonal {
    /// The output ciphertext.
    pub output: u32,
    /// The input ciphertext.
    pub input: u32,
    /// The rotation of the input.
    pub offset: u32,
}

impl Diagonal {
    /// Its place among all that there could be.
    fn index(self, inputs: usize, width: usize) -> usize {
        (self.output as usize * inputs + self.input as usize) * width + self.offset as usize
    }
}

/// Pixels or lanes that move alike. Each member is a slot and a block, or a slot and an index into
/// the blocks.
#[derive(Debug)]
struct Class {
    shift: Diagonal,
    members: Vec<(u32, u32)>,
}

#[derive(Default)]
struct Classes {
    index: FxHashMap<Diagonal, usize>,
    list: Vec<Class>,
}

impl Classes {
    fn add(&mut self, shift: Diagonal, member: (u32, u32)) {
        let index = *self.index.entry(shift).or_insert(self.list.len());
        if index == self.list.len() {
            self.list.push(Class { shift, members: Vec::new() });
        }
        self.list[index].members.push(member);
    }
}

/// The nonzero diagonals of a transform, each generated when it is asked for.
///
/// A weight's rotation is its pixel's plus its lane's, so a convolution needs memory for
/// pixels × taps and for lanes × channels, never for their product.
#[derive(Debug)]
pub struct Diagonals {
    matrix: Arc<Matrix>,
    width: u32,
    pixels: Vec<Class>,
    lanes: Vec<Class>,
    /// Sorted by diagonal, each with a pixel class and a lane class.
    pairs: Vec<(Diagonal, u32, u32)>,
}

impl Transform {
    /// Checks that the parts fit each other, given that each is valid alone.
    pub fn validate(&self) -> Result<(), String> {
        let (matrix, Fold { stride, count }) = (&self.matrix, self.route.fold);
        let fits = if self.is_flat() {
            self.input.shape.len() == matrix.input.len()
                && self.output.shape.len() == matrix.output.len()
        } else {
            self.input.shape == matrix.input && self.output.shape == matrix.output
        };
        if !fits || self.input.width != self.output.width {
            return Err("a transform's layouts do not match its matrix".into());
        }
        let span = u64::from(stride) * u64::from(count);
        if span == 0 || span > u64::from(self.input.width) || self.route.lead >= self.input.width {
            return Err(format!(
                "a transform folds {count} × {stride} slots of {}",
                self.input.width
            ));
        }
        Ok(())
    }

    fn is_flat(&self) -> bool {
        self.input.shape.grid.is_empty() && self.output.shape.grid.is_empty()
    }

    /// Sorts the weights into diagonals, unless that takes more than `limit` pairs of classes.
    pub fn diagonals(&self, limit: usize) -> Option<Diagonals> {
        let (mut diagonals, mut pairs) = (self.classes(limit, false)?, Vec::new());
        self.for_each_pair(&diagonals, |diagonal, classes, has_weight| {
            if has_weight() {
                pairs.push((diagonal, classes.0, classes.1));
            }
        });
        pairs.sort_unstable();
        diagonals.pairs = pairs;
        Some(diagonals)
    }

    /// The same as [`Diagonals::list`], and faster where the weights themselves are not needed.
    pub fn diagonal_list(&self, limit: usize) -> Option<Vec<Diagonal>> {
        let (inputs, width) = (self.input.parts(), self.input.width as usize);
        let possible = self.output.parts().saturating_mul(inputs).saturating_mul(width);
        if possible > limit {
            return Some(self.diagonals(limit)?.list());
        }
        let mut seen = FixedBitSet::with_capacity(possible);
        self.for_each_pair(&self.classes(limit, true)?, |diagonal, _, has_weight| {
            let index = diagonal.index(inputs, width);
            if !seen[index] && has_weight() {
                seen.insert(index);
            }
        });
        let diagonal = |index: usize| Diagonal {
            output: (index / width / inputs) as u32,
            input: (index / width % inputs) as u32,
            offset: (index % width) as u32,
        };
        Some(seen.ones().map(diagonal).collect())
    }

    /// The classes of pixels and of lanes, not yet paired. Those that are only `for_listing` may lack
    /// members, but have a weight in the same blocks.
    fn classes(&self, limit: usize, for_listing: bool) -> Option<Diagonals> {
        let has_grid = !self.matrix.input.grid.is_empty() || !self.matrix.output.grid.is_empty();
        let matrix = if self.is_flat() && has_grid {
            Arc::new(self.matrix.flat())
        } else {
            self.matrix.clone()
        };
        let (pixels, lanes) =
            (self.pixel_classes(&matrix), self.lane_classes(&matrix, for_listing));
        (pixels.len().saturating_mul(lanes.len()) <= limit).then(|| Diagonals {
            matrix,
            width: self.input.width,
            pixels,
            lanes,
            pairs: Vec::new(),
        })
    }

    /// Visits the diagonal of each pair of classes, with a test of whether the pair has any weight.
    fn for_each_pair(
        &self,
        Diagonals { matrix, pixels, lanes, .. }: &Diagonals,
        mut visit: impl FnMut(Diagonal, (u32, u32), &dyn Fn() -> bool),
    ) {
        for (pixel, pixel_index) in pixels.iter().zip(0..) {
            let mut blocks: Vec<u32> = pixel.members.iter().map(|member| member.1).collect();
            blocks.sort_unstable();
            blocks.dedup();
            for (lane, lane_index) in lanes.iter().zip(0..) {
                let has_weight = |&block: &u32| {
                    lane.members
                        .iter()
                        .any(|member| matrix.blocks[block as usize][member.1 as usize] != 0.0)
                };
                let diagonal = Diagonal {
                    output: lane.shift.output * self.output.tiles + pixel.shift.output,
                    input: lane.shift.input * self.input.tiles + pixel.shift.input,
                    offset: (lane.shift.offset + pixel.shift.offset) & (self.input.width - 1),
                };
                visit(diagonal, (pixel_index, lane_index), &|| blocks.iter().any(has_weight));
            }
        }
    }

    fn pixel_classes(&self, matrix: &Matrix) -> Vec<Class> {
        let mut classes = Classes::default();
        for (row, target) in matrix.rows.iter().zip(&self.output.places) {
            for tap in &matrix.stencils[row.stencil as usize] {
                let source = self.input.places[row.anchor.wrapping_add_signed(tap.delta) as usize];
                let offset = source.slot.wrapping_sub(target.slot) & (self.input.width - 1);
                classes.add(
                    Diagonal { output: target.tile, input: source.tile, offset },
                    (target.slot, tap.block),
                );
            }
        }
        classes.list
    }

    fn lane_classes(&self, matrix: &Matrix, for_listing: bool) -> Vec<Class> {
        let (router, mut classes) = (Router::new(&self.input, self.route), Classes::default());
        let (inputs, width) = (self.input.groups as usize, self.input.width as usize);
        // A bit for each class that has a weight in every block, and so needs no more members.
        let shifts = if for_listing { self.output.groups as usize * inputs * width } else { 0 };
        let mut is_full = FixedBitSet::with_capacity(shifts);
        for target in &self.output.lanes {
            for entry in pattern_row(matrix, target.channel) {
                let (shift, slot) = router.route(target, matrix.pattern[entry].1);
                if for_listing {
                    let index = shift.index(inputs, width);
                    if is_full[index] {
                        continue;
                    }
                    is_full.set(index, matrix.blocks.iter().all(|block| block[entry] != 0.0));
                }
                classes.add(shift, (slot, entry as u32));
            }
        }
        classes.list
    }
}

/// The entries of the pattern that write `channel`.
fn pattern_row(matrix: &Matrix, channel: u32) -> Range<usize> {
    let start = matrix.pattern.partition_point(|entry| entry.0 < channel);
    start..start + matrix.pattern[start..].partition_point(|entry| entry.0 == channel)
}

/// Finds the copy that a weight reads.
struct Router {
    route: Route,
    width: u32,
    /// The distance at which copies become interchangeable.
    period: u32,
    /// Each channel's copies as (slot modulo the period, group, slot), sorted; `starts` indexes it.
    copies: Vec<(u32, u32, u32)>,
    starts: Vec<usize>,
}

impl Router {
    fn new(input: &Layout, route: Route) -> Self {
        let Fold { stride, count } = route.fold;
        let period = if stride * count == input.width { stride } else { input.width };
        let mut sorted: Vec<_> = input
            .lanes
            .iter()
            .map(|lane| (lane.channel, (lane.slot & (period - 1), lane.group, lane.slot)))
            .collect();
        sorted.sort_unstable();
        let mut starts = vec![0; input.shape.channels + 1];
        for (index, copy) in sorted.iter().enumerate() {
            starts[copy.0 as usize + 1] = index + 1;
        }
        Self {
            route,
            width: input.width,
            period,
            copies: sorted.into_iter().map(|copy| copy.1).collect(),
            starts,
        }
    }

    /// The lane's share of the diagonal, and the slot at which the product lands.
    fn route(&self, target: &Lane, channel: u32) -> (Diagonal, u32) {
        let (Fold { stride, count }, mask) = (self.route.fold, self.width - 1);
        let origin = target.slot.wrapping_sub(self.route.lead) & mask;
        let copies = &self.copies[self.starts[channel as usize]..self.starts[channel as usize + 1]];
        let next = copies.partition_point(|copy| copy.0 < origin & (self.period - 1));
        let (_, group, source) = *copies.get(next).unwrap_or(&copies[0]);
        let distance = source.wrapping_sub(origin) & mask;
        // Planning does this for every weight of every candidate, and divisions are slow.
        let member = match (count, stride.is_power_of_two() && count.is_power_of_two()) {
            (1, _) => 0,
            (_, true) => distance >> stride.trailing_zeros() & (count - 1),
            (_, false) => distance / stride % count,
        };
        let slot = (target.slot + member * stride) & mask;
        (
            Diagonal {
                output: target.group,
                input: group,
                offset: source.wrapping_sub(slot) & mask,
            },
            slot,
        )
    }
}

impl Diagonals {
    /// The nonzero diagonals, in order.
    pub fn list(&self) -> Vec<Diagonal> {
        self.pairs.chunk_by(|a, b| a.0 == b.0).map(|run| run[0].0).collect()
    }

    /// Visits each (slot, weight) of a diagonal. One that is not in the list has none.
    pub fn for_each(&self, diagonal: Diagonal, mut visit: impl FnMut(usize, f64)) {
        let start = self.pairs.partition_point(|pair| pair.0 < diagonal);
        for &(_, pixel, lane) in self.pairs[start..].iter().take_while(|pair| pair.0 == diagonal) {
            for &(lane_slot, entry) in &self.lanes[lane as usize].members {
                for &(pixel_slot, block) in &self.pixels[pixel as usize].members {
                    let slot = (lane_slot + pixel_slot) & (self.width - 1);
                    visit(slot as usize, self.matrix.blocks[block as usize][entry as usize]);
                }
            }
        }
    }

    /// A diagonal's slots, rotated right by `shift`: the giant step that will follow undoes that.
    pub fn vector(&self, diagonal: Diagonal, shift: u32) -> Vec<f64> {
        let mut slots = vec![0.0; self.width as usize];
        let mask = slots.len() - 1;
        self.for_each(diagonal, |slot, weight| slots[(slot + shift as usize) & mask] += weight);
        slots
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Shape;

    #[test]
    fn the_quick_list_has_the_diagonals_that_hold_a_weight() {
        let layout = |len: u32, copies: u32| {
            let lane = |at: u32| Lane { group: at % len / 9, slot: at * 5 % 64, channel: at % len };
            let mut lanes = Vec::from_iter((0..len * copies).map(lane));
            lanes.sort_unstable();
            Arc::new(Layout::vector(len as usize, 64, lanes))
        };
        let folds =
            [(1, 1), (16, 4), (4, 2), (10, 3)].map(|(stride, count)| Fold { stride, count });
        for (fold, sparseness) in folds.into_iter().flat_map(|it| [1, 3, 17].map(|n| (it, n))) {
            let weight = |row: usize, column: usize| {
                f64::from((row + 2 * column).is_multiple_of(sparseness))
            };
            let matrix = Arc::new(Matrix::dense(&Shape::flat(20), 12, weight));
            let route = Route { fold, lead: 3 };
            let transform =
                Transform { matrix, input: layout(20, 2), output: layout(12, 1), route };
            let (list, all) =
                (transform.diagonal_list(1 << 20), transform.diagonals(1 << 20).unwrap());
            assert!(all.list().iter().all(|&it| all.vector(it, 0).iter().any(|&x| x != 0.0)));
            assert_eq!(list, Some(all.list()), "{fold:?}, 1 in {sparseness}");
        }
    }
}
