//! Operators that rearrange or repeat elements.

use slotwise_ir::extension::Operation;

use crate::import::call::{Call, axis_index, axis_indices, ensure, sizes};
use crate::import::lowering::Lowering;
use crate::import::tensor::{Tensor, broadcast_dims, checked_len};
use crate::{Error, Result};

pub fn identity(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let is_on = |value: Option<&[f64]>| value.map(|values| values[0] != 0.0);
    if is_on(call.optional_constant(2)?) == Some(true)
        && is_on(call.optional_constant(1)?) != Some(false)
    {
        return Err(Error::new("is in training mode").help("export the model in evaluation mode"));
    }
    call.input(0).cloned()
}

pub fn reshape(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    call.input(1)?;
    let mut target = call.list("shape", 1)?.unwrap_or_default();
    // A batch size that the exporter wrote into the target, where we take one sample.
    if let (Some(batch), Some(first), None) = (call.fixed_batch, target.first_mut(), x.values())
        && *first > 0
        && *first % batch as i64 == 0
    {
        *first /= batch as i64;
    }
    let misfit = || Error::new(format!("cannot reshape {:?} to {target:?}", x.dims));
    let dim = |(axis, &dim): (usize, &i64)| match dim {
        0 if !call.flag("allowzero") => x.dims.get(axis).copied(),
        -1 => Some(1),
        _ => usize::try_from(dim).ok(),
    };
    let mut dims: Vec<usize> =
        target.iter().enumerate().map(dim).collect::<Option<_>>().ok_or_else(misfit)?;
    if let Some(open) = target.iter().position(|&dim| dim == -1) {
        let known = dims.iter().try_fold(1usize, |len, &dim| len.checked_mul(dim));
        let alone = !target[open + 1..].contains(&-1);
        dims[open] =
            known.and_then(|n| x.len().checked_div(n)).filter(|_| alone).ok_or_else(misfit)?;
    }
    x.reshape(dims).map_err(|_| misfit())
}

pub fn flatten(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let (x, axis) = (call.input(0)?, call.int("axis", 1));
    let axis = if axis == x.rank() as i64 { x.rank() } else { axis_index(axis, x.rank())? };
    x.reshape(vec![x.dims[..axis].iter().product(), x.dims[axis..].iter().product()])
}

pub fn squeeze(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    let axes = call.list("axes", 1)?.map(|axes| axis_indices(&axes, x.rank())).transpose()?;
    let goes = |axis: &usize| axes.as_ref().map_or(x.dims[*axis] == 1, |axes| axes.contains(axis));
    x.reshape((0..x.rank()).filter(|axis| !goes(axis)).map(|axis| x.dims[axis]).collect())
}

pub fn unsqueeze(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let (x, axes) = (call.input(0)?, call.list("axes", 1)?.unwrap_or_default());
    checked_len(&vec![1; axes.len()])?;
    let mut axes = axis_indices(&axes, x.rank() + axes.len())?;
    axes.sort_unstable();
    let mut dims = x.dims.clone();
    axes.into_iter().for_each(|axis| dims.insert(axis, 1));
    x.reshape(dims)
}

pub fn transpose(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    let reversed = || Ok((0..x.rank()).rev().collect());
    let axes = call.ints("perm").map_or_else(reversed, |axes| axis_indices(axes, x.rank()))?;
    ensure(axes.len() == x.rank(), || format!("permutes {} of {} axes", axes.len(), x.rank()))?;
    x.transpose(&axes)
}

pub fn expand(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let (x, shape) = (call.input(0)?, call.list("shape", 1)?.unwrap_or_default());
    x.broadcast(&broadcast_dims(&x.dims, &sizes("shape", &shape, 0)?)?)
}

pub fn tile(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    let repeats = sizes("repeats", &call.list("repeats", 1)?.unwrap_or_default(), 0)?;
    ensure(repeats.len() == x.rank(), || {
        format!("repeats {} of {} axes", repeats.len(), x.rank())
    })?;
    let dims: Vec<usize> = x.dims.iter().zip(repeats).map(|(dim, times)| dim * times).collect();
    checked_len(&dims)?;
    let positions = |(&new, &old): (&usize, &usize)| (0..new).map(|p| p % old).collect();
    x.select(&dims.iter().zip(&x.dims).map(positions).collect::<Vec<_>>(), 0.0)
}

/// DepthToSpace and SpaceToDepth.
pub fn blocks(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let (x, b) = (call.input(0)?, sizes("blocksize", &[call.int("blocksize", 0)], 1)?[0]);
    let [n, c, h, w] = x.dims[..] else {
        return Err(Error::new(format!("needs four axes, not {:?}", x.dims)));
    };
    let depth = c / (b * b);
    let (split, axes, joined) = match (call.operator(), call.text("mode", "DCR")) {
        ("DepthToSpace", "DCR") => {
            ([n, b, b, depth, h, w], [0, 3, 4, 1, 5, 2], [depth, h * b, w * b])
        }
        ("DepthToSpace", "CRD") => {
            ([n, depth, b, b, h, w], [0, 1, 4, 2, 5, 3], [depth, h * b, w * b])
        }
        (_, "DCR") => {
            let channels = c.saturating_mul(b * b);
            ([n, c, h / b, b, w / b, b], [0, 3, 5, 1, 2, 4], [channels, h / b, w / b])
        }
        (_, "CRD") => {
            let channels = c.saturating_mul(b * b);
            ([n, c, h / b, b, w / b, b], [0, 1, 3, 5, 2, 4], [channels, h / b, w / b])
        }
        _ => return Err(call.unknown("mode")),
    };
    x.reshape(split.to_vec())?.transpose(&axes)?.reshape([&[n], &joined[..]].concat())
}

pub fn concat(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let parts = call.all_inputs()?;
    let axis = call.attribute("axis").ok_or_else(|| Error::new("lacks its axis"))?.i;
    join(&parts, axis_index(axis, parts[0].rank())?)
}

/// One or more tensors end to end along `axis`.
pub fn join(parts: &[&Tensor], axis: usize) -> Result<Tensor> {
    fn interleave<T: Copy>(parts: &[&[T]], outer: usize) -> Vec<T> {
        let piece =
            |k: usize, part: &[T]| part[k * (part.len() / outer)..][..part.len() / outer].to_vec();
        (0..outer).flat_map(|k| parts.iter().flat_map(move |part| piece(k, part))).collect()
    }
    let mut dims = parts[0].dims.clone();
    for part in &parts[1..] {
        let agrees = |other: usize| other == axis || part.dims[other] == dims[other];
        ensure(part.rank() == dims.len() && (0..dims.len()).all(agrees), || {
            format!("cannot join {:?} and {:?} along axis {axis}", parts[0].dims, part.dims)
        })?;
        dims[axis] += part.dims[axis];
    }
    checked_len(&dims)?;
    let (outer, integer) = (dims[..axis].iter().product(), parts[0].integer);
    if let Some(values) = parts.iter().map(|part| part.values()).collect::<Option<Vec<_>>>() {
        return Ok(Tensor::constant(dims, interleave(&values, outer), integer));
    }
    if parts.iter().any(|part| part.is_decrypted()) {
        let mut end = 0;
        let places = Vec::from_iter(parts.iter().map(|part| {
            end += part.len();
            Vec::from_iter(end - part.len()..end)
        }));
        let places = interleave(&Vec::from_iter(places.iter().map(Vec::as_slice)), outer);
        let joined = Tensor::on_client(Operation::Join, parts)?.take(dims, &places, 0.0)?;
        return Ok(Tensor { integer, ..joined });
    }
    let views = parts.iter().map(|part| part.view()).collect::<Result<Vec<_>>>()?;
    let cells: Vec<&[_]> = views.iter().map(|view| &view.cells[..]).collect();
    let padded = views.iter().any(|view| view.padded);
    Ok(Tensor { integer, ..Tensor::encrypted(dims, interleave(&cells, outer), padded) })
}
