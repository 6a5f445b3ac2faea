//! Operators that drop or add positions along axes.

use crate::import::call::{Call, axis_index, axis_indices, ensure, sizes};
use crate::import::lowering::Lowering;
use crate::import::tensor::{Data, HOLE, MAX_ELEMENTS, Tensor, checked_len};
use crate::{Error, Result};

pub fn slice(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    let starts = call.list("starts", 1)?.unwrap_or_default();
    let ends = call.list("ends", 2)?.unwrap_or_default();
    let axes = call.list("axes", 3)?.unwrap_or_else(|| (0..starts.len() as i64).collect());
    let steps = call.list("steps", 4)?.unwrap_or_else(|| vec![1; starts.len()]);
    ensure([&ends, &axes, &steps].iter().all(|list| list.len() == starts.len()), || {
        "has starts, ends, axes and steps of different lengths".into()
    })?;
    let mut positions = x.all_positions();
    for (k, axis) in axis_indices(&axes, x.rank())?.into_iter().enumerate() {
        ensure(steps[k] != 0, || "has a step of 0".into())?;
        let (len, step) = (x.dims[axis] as i64, steps[k].unsigned_abs() as usize);
        let bound =
            |at: i64, low: i64, high: i64| (if at < 0 { at + len } else { at }).max(low).min(high);
        positions[axis] = if steps[k] > 0 {
            (bound(starts[k], 0, len) as usize..bound(ends[k], 0, len) as usize)
                .step_by(step)
                .collect()
        } else {
            let (start, end) = (bound(starts[k], 0, len - 1), bound(ends[k], -1, len - 1));
            ((end + 1) as usize..(start + 1) as usize).rev().step_by(step).collect()
        };
    }
    x.select(&positions, 0.0)
}

pub fn split(call: &Call, _: &mut Lowering) -> Result<Vec<Tensor>> {
    let (x, count) = (call.input(0)?, call.node.output.len().max(1));
    let axis = axis_index(call.int("axis", 0), x.rank())?;
    let declared = call.int("num_outputs", count as i64);
    ensure(declared == count as i64, || format!("declares {declared} results, and has {count}"))?;
    let (len, each) = (x.dims[axis], x.dims[axis].div_ceil(count));
    let lens = match call.list("split", 1)? {
        Some(lens) => sizes("split", &lens, 0)?,
        None => (0..count).map(|part| len.saturating_sub(part * each).min(each)).collect(),
    };
    ensure(lens.len() == count && lens.iter().sum::<usize>() == len, || {
        format!("cannot split an axis of {len} into {count} parts of {lens:?}")
    })?;
    let mut end = 0;
    let part = |&len: &usize| {
        end += len;
        x.select_along(axis, (end - len..end).collect())
    };
    lens.iter().map(part).collect()
}

pub fn triangle(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let (x, is_upper) = (call.input(0)?, call.int("upper", 1) != 0);
    let [.., rows, columns] = x.dims[..] else {
        return Err(Error::new(format!("needs two axes or more, not {:?}", x.dims)));
    };
    let edge = call.optional_constant(1)?.map_or(0.0, |values| values[0]);
    let kept = |index: usize| {
        let diagonal = (index % columns) as f64 - (index / columns % rows) as f64;
        if diagonal == edge || (diagonal > edge) == is_upper { index } else { HOLE }
    };
    x.take(x.dims.clone(), &(0..checked_len(&x.dims)?).map(kept).collect::<Vec<_>>(), 0.0)
}

pub fn pad(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let (x, pads) = (call.input(0)?, call.list("pads", 1)?.unwrap_or_default());
    let axes = call.list("axes", 3)?.unwrap_or_else(|| (0..x.rank() as i64).collect());
    ensure(pads.len() == 2 * axes.len(), || {
        format!("has {} pads for {} axes", pads.len(), axes.len())
    })?;
    let fill = call.optional_constant(2)?.map_or(call.float("value", 0.0), |values| values[0]);
    let mut positions = x.all_positions();
    for (k, axis) in axis_indices(&axes, x.rank())?.into_iter().enumerate() {
        let (before, after) = (pads[k], pads[k + axes.len()]);
        // Negative pads crop first; what is left is then extended.
        let first = before.min(0).saturating_neg();
        let kept = (x.dims[axis] as i64).saturating_sub(first).saturating_add(after.min(0));
        let added = sizes("pads", &[before.max(0), after.max(0)], 0)?;
        let mode = call.text("mode", "constant");
        ensure(kept >= i64::from(mode != "constant") && kept <= MAX_ELEMENTS as i64, || {
            format!("cannot pad an axis of {} by {before} and {after}", x.dims[axis])
        })?;
        let period = (2 * kept - 2).max(1);
        let position = |at: i64| {
            let inside = match mode {
                _ if (0..kept).contains(&at) => at,
                "constant" => return Ok(HOLE),
                "edge" => at.clamp(0, kept - 1),
                "reflect" => at.rem_euclid(period).min((-at).rem_euclid(period)),
                "wrap" => at.rem_euclid(kept),
                _ => return Err(call.unknown("mode")),
            };
            Ok((first + inside) as usize)
        };
        checked_len(&[kept as usize + added[0] + added[1]])?;
        let range = -(added[0] as i64)..kept + added[1] as i64;
        positions[axis] = range.map(position).collect::<Result<_>>()?;
    }
    let padded = x.select(&positions, fill)?;
    Ok(match &padded.data {
        Data::Encrypted(view) if padded.dims != x.dims => Tensor {
            integer: x.integer,
            ..Tensor::encrypted(padded.dims.clone(), view.cells.clone(), true)
        },
        _ => padded,
    })
}
