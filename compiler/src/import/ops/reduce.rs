//! Sums, means and extremes over whole axes.

use slotwise_ir::graph::{Binary, Matrix, Op, Unary};

use super::elementwise::{never_wins, rounded_down};
use crate::import::call::{Call, axis_index, axis_indices, ensure, only_on_constants};
use crate::import::lowering::Lowering;
use crate::import::tensor::{Cell, HOLE, Tensor, checked_len, walk};
use crate::{Error, Result};

/// The axes to reduce, ascending, and the result's dimensions.
fn reduction(call: &Call) -> Result<(Vec<usize>, Vec<usize>)> {
    let x = call.input(0)?;
    let mut axes = match call.list("axes", 1)? {
        _ if call.operator().starts_with("Global") => (2..x.rank()).collect(),
        Some(axes) => axis_indices(&axes, x.rank())?,
        None if call.flag("noop_with_empty_axes") => Vec::new(),
        None => (0..x.rank()).collect(),
    };
    axes.sort_unstable();
    let kept = (call.int("keepdims", 1) != 0).then_some(1);
    let dim = |axis| if axes.contains(&axis) { kept } else { Some(x.dims[axis]) };
    let dims = (0..x.rank()).filter_map(dim).collect();
    Ok((axes, dims))
}

/// The index of each group's first element, and the offsets within a group.
fn groups(x: &Tensor, axes: &[usize]) -> (Vec<usize>, Vec<usize>) {
    let others = (0..x.rank()).filter(|axis| !axes.contains(axis));
    (walk(&x.dims, others), walk(&x.dims, axes.iter().copied()))
}

/// A constant folded along `axes`, which keep length 1.
fn fold_axes(x: &Tensor, axes: &[usize], start: f64, f: Binary) -> Result<Tensor> {
    let (values, (firsts, offsets)) = (x.values().ok_or_else(only_on_constants)?, groups(x, axes));
    let fold = |first: usize| offsets.iter().fold(start, |all, k| f.at(all, values[first + k]));
    Ok(Tensor::constant(with_ones(x, axes), firsts.into_iter().map(fold).collect(), x.integer))
}

fn with_ones(x: &Tensor, axes: &[usize]) -> Vec<usize> {
    (0..x.rank()).map(|axis| if axes.contains(&axis) { 1 } else { x.dims[axis] }).collect()
}

pub fn product(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (mut x, (axes, dims)) = (call.input(0)?.clone(), reduction(call)?);
    if x.values().is_some() {
        return fold_axes(&x, &axes, 1.0, Binary::Mul)?.reshape(dims);
    } else if x.is_decrypted() {
        return x.reduce_on_client(Binary::Mul, &axes)?.reshape(dims);
    }
    // Multiplying the halves takes the least depth. A one fills up the shorter half.
    for axis in axes {
        while x.dims[axis] > 1 {
            let (len, mut positions) = (x.dims[axis], x.all_positions());
            let half = len.div_ceil(2);
            positions[axis] = (half..2 * half).map(|at| if at < len { at } else { HOLE }).collect();
            let (low, high) =
                (x.select_along(axis, (0..half).collect())?, x.select(&positions, 1.0)?);
            x = lowering.binary(Binary::Mul, &low, &high)?;
        }
    }
    Tensor { integer: call.input(0)?.integer, ..x }.reshape(dims)
}

/// ReduceLogSum and ReduceLogSumExp.
pub fn log_sum(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (mut x, (axes, dims)) = (call.input(0)?.clone(), reduction(call)?);
    if call.operator() == "ReduceLogSumExp" {
        if x.is_decrypted() {
            return super::tail::log_sum_exp(&x, &axes, lowering)?.reshape(dims);
        }
        x = lowering.unary(Unary::Exp, &x)?;
    }
    let sum = lowering.sum_axes("sum", &x, &axes)?;
    lowering.unary(Unary::Log, &sum)?.reshape(dims)
}

pub fn sum(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (x, (axes, dims)) = (call.input(0)?, reduction(call)?);
    let count: usize = axes.iter().map(|&axis| x.dims[axis]).product();
    let sum = match call.operator() {
        "ReduceSum" => lowering.sum_axes("sum", x, &axes)?,
        "ReduceL1" => {
            let sizes = lowering.unary(Unary::Abs, x)?;
            lowering.sum_axes("sum", &sizes, &axes)?
        }
        operator @ ("ReduceL2" | "ReduceSumSquare") => {
            let squares = lowering.binary(Binary::Mul, x, x)?;
            let sum = lowering.sum_axes("sum", &squares, &axes)?;
            if operator == "ReduceL2" { lowering.unary(Unary::Sqrt, &sum)? } else { sum }
        }
        _ => {
            let sum = lowering.sum_axes("global pool", x, &axes)?;
            lowering.binary(Binary::Div, &sum, &Tensor::scalar(count as f64))?
        }
    };
    let is_fraction = matches!(call.operator(), "ReduceL2" | "ReduceMean") && !axes.is_empty();
    if x.integer && is_fraction { rounded_down(&sum)? } else { sum }.reshape(dims)
}

pub fn running_sum(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (x, axis) = (call.input(0)?, call.constant(1)?);
    ensure(axis.len() == 1, || format!("names {} axes, and takes one", axis.len()))?;
    let (firsts, mut offsets) = groups(x, &[axis_index(axis[0] as i64, x.rank())?]);
    if call.flag("reverse") {
        offsets.reverse();
    }
    // Each term is stored before the matrix is made compact.
    checked_len(&[x.len(), offsets.len().div_ceil(2)])?;
    let (own, offsets) = (usize::from(!call.flag("exclusive")), &offsets);
    let entries = firsts.iter().flat_map(|&first| {
        offsets.iter().enumerate().flat_map(move |(at, to)| {
            offsets[..at + own].iter().map(move |from| (first + to, first + from, 1.0))
        })
    });
    if let Some(values) = x.values() {
        let mut sums = vec![0.0; values.len()];
        entries.for_each(|(to, from, _)| sums[to] += values[from]);
        return Ok(Tensor::constant(x.dims.clone(), sums, x.integer));
    }
    let view = x.view()?;
    let frame = lowering.natural_frame(&view.cells, &x.dims);
    Ok(frame.tensor(lowering.combine("sum", &view, &frame, entries)?, x.dims.clone()))
}

pub fn extreme(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (x, (axes, dims)) = (call.input(0)?, reduction(call)?);
    let (sign, f) =
        if call.operator() == "ReduceMin" { (-1.0, Binary::Min) } else { (1.0, Binary::Max) };
    if x.values().is_some() {
        return fold_axes(x, &axes, sign * f64::NEG_INFINITY, f)?.reshape(dims);
    } else if x.is_decrypted() {
        return x.reduce_on_client(f, &axes)?.reshape(dims);
    }
    let mut x = lowering.scale(&without_losers(x, &axes, sign)?, sign)?;
    // One axis at a time keeps the others as a grid.
    for axis in axes.into_iter().rev() {
        let len = x.dims[axis];
        if len > 1 << 12 {
            return Err(Error::new(format!(
                "compares {len} values along an axis; the limit is 4096"
            ))
            .help("reshape that axis into two, and reduce over both"));
        }
        if len == 1 {
            continue;
        }
        let (view, (firsts, offsets)) = (x.view()?, groups(&x, &[axis]));
        let dims = with_ones(&x, &[axis]);
        let cells: Vec<_> = firsts.iter().map(|&first| view.cells[first]).collect();
        let frame = lowering.natural_frame(&cells, &dims);
        let mut candidates = Vec::new();
        for offset in offsets {
            let entries = firsts.iter().enumerate().map(|(to, first)| (to, first + offset, 1.0));
            let source = lowering.combine("shuffle", &view, &frame, entries)?;
            let identity = Matrix::identity(&frame.shape);
            candidates.push((lowering.realize(source), identity));
        }
        x = frame.tensor(lowering.push(&frame.shape, Op::Max { candidates }), dims);
    }
    lowering.scale(&x, sign)?.reshape(dims)
}

/// `x` with each constant that stands for an infinity replaced by another value of its group, which
/// leaves the group's extreme as it is. `sign` is 1 for a maximum and -1 for a minimum.
fn without_losers(x: &Tensor, axes: &[usize], sign: f64) -> Result<Tensor> {
    let loses = |cell: &Cell| matches!(*cell, Cell::Constant(value) if never_wins(sign * value));
    let view = x.view()?;
    if !view.cells.iter().any(loses) {
        return Ok(x.clone());
    }
    let ((firsts, offsets), mut cells) = (groups(x, axes), view.cells.clone());
    for first in firsts {
        let group = || offsets.iter().map(|offset| first + offset);
        if let Some(rival) = group().map(|index| cells[index]).find(|cell| !loses(cell)) {
            group()
                .filter(|&index| loses(&view.cells[index]))
                .for_each(|index| cells[index] = rival);
        }
    }
    Ok(Tensor::encrypted(x.dims.clone(), cells, view.padded))
}

impl Lowering {
    /// The sum along `axes`, which keep length 1.
    pub(super) fn sum_axes(&mut self, kind: &str, x: &Tensor, axes: &[usize]) -> Result<Tensor> {
        let dims = with_ones(x, axes);
        if x.values().is_some() {
            return fold_axes(x, axes, 0.0, Binary::Add);
        } else if dims == x.dims {
            return Ok(x.clone());
        } else if x.is_decrypted() {
            return x.reduce_on_client(Binary::Add, axes);
        }
        let (view, (firsts, offsets)) = (x.view()?, groups(x, axes));
        let cells: Vec<_> = firsts.iter().map(|&first| view.cells[first]).collect();
        let frame = self.natural_frame(&cells, &dims);
        let entries = (firsts.iter().enumerate())
            .flat_map(|(to, first)| offsets.iter().map(move |offset| (to, first + offset, 1.0)));
        Ok(frame.tensor(self.combine(kind, &view, &frame, entries)?, dims))
    }
}
