//! Operators that read or write elements at listed positions.

use slotwise_ir::extension::Operation;

use super::shuffle::join;
use crate::import::call::{Call, axis_index, ensure};
use crate::import::lowering::Lowering;
use crate::import::tensor::{Tensor, checked_len, outer_sum, strides};
use crate::{Error, Result};

/// The dimensions and the values of the second operand.
fn indices<'a>(call: &'a Call) -> Result<(&'a [usize], &'a [f64])> {
    let indices = call.input(1)?;
    let values = indices.values().ok_or_else(|| {
        Error::new("looks up positions that depend on an input")
            .help("apply the embedding before encrypting, or feed one-hot vectors to a MatMul")
    })?;
    Ok((&indices.dims, values))
}

/// Whether the client has picked these positions, so that they are free of noise.
fn is_chosen(positions: &Tensor) -> bool {
    positions.is_decrypted() && !positions.is_logits()
}

/// A position that may count from the end.
fn position(index: f64, len: usize) -> Result<usize> {
    axis_index(index as i64, len)
        .map_err(|_| Error::new(format!("names position {index} of an axis of {len}")))
}

fn misfit(x: &Tensor, indices: &[usize]) -> String {
    format!("has positions of shape {indices:?}, which do not fit its operand of {:?}", x.dims)
}

pub fn gather(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    let axis = axis_index(call.int("axis", 0), x.rank())?;
    if is_chosen(call.input(1)?) {
        return super::tail::gather(call, lowering, axis);
    }
    let (dims, values) = indices(call)?;
    let positions = values.iter().map(|&index| position(index, x.dims[axis]));
    let picked = x.select_along(axis, positions.collect::<Result<_>>()?)?;
    picked.reshape([&x.dims[..axis], dims, &x.dims[axis + 1..]].concat())
}

/// The elements of the first operand that the second names along one axis, with its dimensions.
fn named_elements(call: &Call) -> Result<(Vec<usize>, Vec<usize>)> {
    let (x, (dims, values)) = (call.input(0)?, indices(call)?);
    let axis = axis_index(call.int("axis", 0), x.rank())?;
    let fits = |other: usize| other == axis || dims[other] <= x.dims[other];
    ensure(dims.len() == x.rank() && (0..x.rank()).all(fits), || misfit(x, dims))?;
    checked_len(dims)?;
    let strides = strides(&x.dims);
    let offsets = |other: usize| {
        let stride = if other == axis { 0 } else { strides[other] };
        (0..dims[other]).map(|at| at * stride).collect()
    };
    let elements = (outer_sum((0..x.rank()).map(offsets)).into_iter().zip(values))
        .map(|(first, &index)| Ok(first + position(index, x.dims[axis])? * strides[axis]));
    Ok((dims.to_vec(), elements.collect::<Result<_>>()?))
}

/// The slices of the first operand that the rows of the second name, after the `shared` axes that
/// both have: the dimensions of them all, and their elements.
fn named_slices(call: &Call) -> Result<(Vec<usize>, Vec<usize>)> {
    let shared = usize::try_from(call.int("batch_dims", 0)).unwrap_or(usize::MAX);
    let (x, (dims, values)) = (call.input(0)?, indices(call)?);
    let fits = |&(&depth, rows): &(&usize, &[usize])| {
        (1..=x.rank().saturating_sub(shared)).contains(&depth)
            && rows.starts_with(&x.dims[..shared])
    };
    let (&depth, rows) =
        dims.split_last().filter(fits).ok_or_else(|| Error::new(misfit(x, dims)))?;
    let (named, slice) = x.dims[shared..].split_at(depth);
    let dims = [rows, slice].concat();
    let mut elements = Vec::with_capacity(checked_len(&dims)?);
    let [len, rows_each] = [slice, &rows[shared..]].map(|dims| dims.iter().product::<usize>());
    for (row, indices) in values.chunks(depth).enumerate() {
        let mut first = row / rows_each;
        for (&index, &dim) in indices.iter().zip(named) {
            first = first * dim + position(index, dim)?;
        }
        elements.extend(first * len..(first + 1) * len);
    }
    Ok((dims, elements))
}

fn named(call: &Call) -> Result<(Vec<usize>, Vec<usize>)> {
    if call.operator().ends_with("ND") { named_slices(call) } else { named_elements(call) }
}

/// GatherElements and GatherND.
pub fn read(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let (x, positions) = (call.input(0)?, call.input(1)?);
    if call.operator() == "GatherElements" && is_chosen(positions) {
        let axis = axis_index(call.int("axis", 0), x.rank())?;
        return Tensor::on_client(Operation::Pick { axis }, &[x, positions]);
    }
    let (dims, elements) = named(call)?;
    x.take(dims, &elements, 0.0)
}

/// ScatterElements and ScatterND, which is how an assignment to a part of a tensor is exported.
pub fn write(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    if call.text("reduction", "none") != "none" {
        return Err(call.unknown("reduction").help("assign to the slice, and add afterwards"));
    }
    let (x, updates, (dims, elements)) = (call.input(0)?, call.input(2)?, named(call)?);
    ensure(updates.dims == dims, || {
        format!("writes a tensor of {:?} to places of {dims:?}", updates.dims)
    })?;
    let both = join(&[&x.reshape(vec![x.len()])?, &updates.reshape(vec![updates.len()])?], 0)?;
    let mut sources: Vec<usize> = (0..x.len()).collect();
    elements.into_iter().zip(x.len()..).for_each(|(element, update)| sources[element] = update);
    both.take(x.dims.clone(), &sources, 0.0)
}
