//! A Softmax that the server computes.
//!
//! The usual shift by the largest score would take many comparisons. The mean is linear and serves
//! as well while the scores lie close together. Where they do not, the scores are divided by 2^k,
//! and their softmax is squared and normalised again k times, so that no sum varies much (Cho,
//! Hanrot, Kim, Park and Stehlé, arXiv 2410.11184).

use slotwise_ir::graph::{Binary, Step, Unary};

use super::tail;
use crate::import::call::{Call, axis_index};
use crate::import::link::Source;
use crate::import::lowering::Lowering;
use crate::import::tensor::{Cell, Tensor};
use crate::{Error, Result};

/// A score that has this or less added to it is masked. Exporters write -10000 and below.
const MASK: f64 = -9_999.0;

/// How far a score may lie above its row's mean in one exponential. The sum then varies by a factor
/// of at most e^5, whose reciprocal one series can still follow.
const SPREAD: f64 = 5.0;

/// The most squarings, each of which takes about ten levels.
const MAX_SQUARINGS: i32 = 6;

pub fn softmax(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    if call.is_final || x.values().is_some() {
        return tail::softmax(call, lowering);
    }
    let axis = axis_index(call.int("axis", if call.opset < 13 { 1 } else { -1 }), x.rank())?;
    // Older operator sets normalise over all axes from this one on.
    let axes: Vec<usize> = (axis..if call.opset < 13 { x.rank() } else { axis + 1 }).collect();
    let (scores, open) = lowering.split_mask(x)?;
    let is_log = call.operator() == "LogSoftmax";
    let counts = lowering.sum_axes("sum", &open, &axes)?;
    if if is_log { &open } else { &counts }.values().is_some_and(|all| all.contains(&0.0)) {
        let what = if is_log { "gives minus infinity" } else { "is undefined" };
        return Err(Error::new(format!("{what} where its scores are masked"))
            .help("slice the masked scores away before it"));
    }
    lowering.softmax(&scores, &open, &axes, is_log)
}

impl Lowering {
    /// The softmax, or its logarithm, of the scores at which the constant `open` is 1. It is 0 at
    /// the others.
    pub(super) fn softmax(
        &mut self,
        scores: &Tensor,
        open: &Tensor,
        axes: &[usize],
        is_log: bool,
    ) -> Result<Tensor> {
        let masked = |this: &mut Self, x: &Tensor| match open.uniform() {
            Some(1.0) => Ok(x.clone()),
            _ => this.binary(Binary::Mul, x, open),
        };
        let counts = self.sum_axes("sum", open, axes)?;
        let empty = self.binary(Binary::Greater, &Tensor::scalar(0.5), &counts)?;
        let counts = self.binary(Binary::Add, &counts, &empty)?;
        let scores = masked(self, scores)?;
        let sum = self.sum_axes("sum", &scores, axes)?;
        let mean = self.binary(Binary::Div, &sum, &counts)?;
        let centred = self.binary(Binary::Sub, &scores, &mean)?;
        let centred = masked(self, &centred)?;

        let squarings = self.squarings(&centred)?;
        let exponents = self.scale(&centred, 0.5f64.powi(squarings))?;
        let powers = self.unary(Unary::Exp, &exponents)?;
        let (mut y, mut log_sum) = (masked(self, &powers)?, None);
        for round in 0..=squarings {
            if round > 0 {
                y = self.binary(Binary::Mul, &y, &y)?;
            }
            let sum = self.sum_axes("sum", &y, axes)?;
            let sum = self.binary(Binary::Add, &sum, &empty)?;
            y = self.divide(&y, &sum)?;
            if is_log {
                let log = self.unary(Unary::Log, &sum)?;
                let log = self.scale(&log, 2f64.powi(squarings - round))?;
                log_sum = Some(
                    log_sum.map_or(Ok(log.clone()), |all| self.binary(Binary::Add, &all, &log))?,
                );
            }
        }
        log_sum.map_or(Ok(y), |log_sum| self.binary(Binary::Sub, &centred, &log_sum))
    }

    fn squarings(&mut self, centred: &Tensor) -> Result<i32> {
        let spread = self.observe(centred)?.into_iter().flatten().fold(SPREAD, f64::max);
        let squarings = (spread / SPREAD).log2().ceil() as i32;
        if squarings <= MAX_SQUARINGS {
            return Ok(squarings);
        }
        let most = SPREAD * 2f64.powi(MAX_SQUARINGS);
        Err(Error::new(format!(
            "has a score {spread:.0} above its row's mean, and the limit is {most}"
        ))
        .help("scale the calibration samples as in training, and make any mask a constant"))
    }

    /// `x` without its mask, and a constant that is 0 where it was masked and 1 elsewhere. A mask is
    /// a very negative constant, in a score's place or added to it.
    pub(super) fn split_mask(&mut self, x: &Tensor) -> Result<(Tensor, Tensor)> {
        let (mut cells, mut factors, mut shifts) = (Vec::new(), Vec::new(), Vec::new());
        for &cell in &x.view()?.cells {
            let (cell, factor, shift) = match cell {
                Cell::Constant(value) => (Cell::Constant(0.0), 1.0, value),
                Cell::Element { source, element } => self.before_constants(source, element),
            };
            cells.push(cell);
            factors.push(factor);
            shifts.push(shift);
        }
        let constant = |values| Tensor::constant(x.dims.clone(), values, false);
        let open = constant(shifts.iter().map(|&shift| f64::from(shift > MASK)).collect());
        if open.uniform() == Some(1.0) {
            return Ok((x.clone(), open));
        }
        shifts.iter_mut().filter(|shift| **shift <= MASK).for_each(|shift| *shift = 0.0);
        let bare = Tensor::encrypted(x.dims.clone(), cells, false);
        let scaled = self.binary(Binary::Mul, &bare, &constant(factors))?;
        Ok((self.binary(Binary::Add, &scaled, &constant(shifts))?, open))
    }

    /// An element as a factor times an earlier one of its chain, plus a shift.
    fn before_constants(&self, source: Source, element: u32) -> (Cell, f64, f64) {
        let pixels = self.shape(source).pixels();
        let constant = |link: usize| match &self.links[link].step {
            Step::Constant(field) => {
                Some(field.at(element as usize / pixels, element as usize % pixels))
            }
            _ => None,
        };
        let (mut link, mut factor, mut shift) = (source.index(), 1.0, 0.0);
        while let Step::Binary(f, a, b) = self.links[link].step {
            (link, factor, shift) = match (f, constant(a), constant(b)) {
                (Binary::Add, _, Some(c)) => (a, factor, shift + factor * c),
                (Binary::Add, Some(c), _) => (b, factor, shift + factor * c),
                (Binary::Sub, _, Some(c)) => (a, factor, shift - factor * c),
                (Binary::Mul, _, Some(c)) => (a, factor * c, shift),
                (Binary::Mul, Some(c), _) => (b, factor * c, shift),
                _ => break,
            };
        }
        (Cell::Element { source: Source(link as u32), element }, factor, shift)
    }
}
