//! The Attention operator: two products of encrypted matrices around a softmax.

use slotwise_ir::graph::{Binary, Unary};

use super::shuffle::join;
use crate::import::call::{Call, ensure, sizes};
use crate::import::lowering::Lowering;
use crate::import::tensor::{HOLE, Tensor, checked_len};
use crate::{Error, Result};

pub fn attention(call: &Call, lowering: &mut Lowering) -> Result<Vec<Tensor>> {
    let q = by_heads(call, 0, "q_num_heads")?;
    let [k, v] = [1, 2].map(|position| {
        let new = by_heads(call, position, "kv_num_heads")?;
        let Some(past) = call.optional(position + 3) else { return Ok(new) };
        ensure(past.rank() == 4, || format!("has a cache of shape {:?}", past.dims))?;
        join(&[past, &new], 2)
    });
    let (k, v) = (k?, v?);
    let (heads, shared) = (q.dims[1], k.dims[1]);
    ensure(heads % shared == 0 && v.dims[..3] == k.dims[..3] && q.dims[0] == k.dims[0], || {
        format!("has queries {:?}, keys {:?} and values {:?}", q.dims, k.dims, v.dims)
    })?;
    let for_each_head =
        |x: &Tensor| x.select_along(1, (0..heads).map(|head| head / (heads / shared)).collect());
    let products = lowering.multiply(&q, &for_each_head(&k)?.transpose(&[0, 1, 3, 2])?)?;
    let raw = lowering.scale(&products, call.float("scale", (q.dims[3] as f32).sqrt().recip()))?;
    let (mut capped, cap) = (raw.clone(), call.float("softcap", 0.0));
    if cap > 0.0 {
        let relative = lowering.scale(&raw, 1.0 / cap)?;
        let bent = lowering.unary(Unary::Tanh, &relative)?;
        capped = lowering.scale(&bent, cap)?;
    }
    let bias = bias(call, lowering, &raw.dims)?;
    let biased = lowering.binary(Binary::Add, &capped, &bias)?;
    let (scores, open) = lowering.split_mask(&biased)?;
    let weights = lowering.softmax(&scores, &open, &[3], false)?;
    let mut y = lowering.multiply(&weights, &for_each_head(&v)?)?;
    if call.input(0)?.rank() == 3 {
        let dims = vec![y.dims[0], y.dims[2], y.dims[1] * y.dims[3]];
        y = y.transpose(&[0, 2, 1, 3])?.reshape(dims)?;
    }
    let mode = call.int("qk_matmul_output_mode", 0);
    let stage = usize::try_from(mode)
        .ok()
        .and_then(|mode| [raw, capped, biased, weights].into_iter().nth(mode));
    Ok(vec![y, k, v, stage.ok_or_else(|| Error::new(format!("has the output mode {mode}")))?])
}

/// An operand as [batch, head, position, feature].
fn by_heads(call: &Call, position: usize, count: &str) -> Result<Tensor> {
    let x = call.input(position)?;
    ensure((3..=4).contains(&x.rank()) && x.len() > 0, || {
        format!("cannot attend to {:?}", x.dims)
    })?;
    let [batch, len, features] = x.dims[..] else { return Ok(x.clone()) };
    let heads = sizes(count, &[call.int(count, 0)], 1)?[0];
    x.reshape(vec![batch, len, heads, features / heads])?.transpose(&[0, 2, 1, 3])
}

/// What is added to the scores: minus infinity where a query may not see a key.
fn bias(call: &Call, lowering: &mut Lowering, dims: &[usize]) -> Result<Tensor> {
    let (batch, queries, keys) = (dims[0], dims[2], dims[3]);
    let filled = call.optional_constant(6)?;
    ensure(filled.is_none_or(|lens| lens.len() == batch), || {
        "lacks a length for each sample".into()
    })?;
    let past = call.optional(4).map_or(0, |past| past.dims[2]) as f64;
    let reach = |side| Some(call.int(side, -1) as f64).filter(|&size| size >= 0.0);
    let before = reach("left_window_size").unwrap_or(f64::INFINITY);
    let after = if call.flag("is_causal") { Some(0.0) } else { reach("right_window_size") };
    let at = |index: usize| {
        let (query, key) = ((index / keys % queries) as f64, (index % keys) as f64);
        let len = filled.map(|lens| lens[index / keys / queries]);
        let ahead = key - query - len.map_or(past, |len| len - queries as f64);
        let sees = -ahead <= before && after.is_none_or(|after| ahead <= after);
        if sees && len.is_none_or(|len| key < len) { 0.0 } else { f64::NEG_INFINITY }
    };
    let own = vec![batch, 1, queries, keys];
    let fixed = Tensor::constant(own.clone(), (0..checked_len(&own)?).map(at).collect(), false);
    let Some(mask) = call.optional(3) else { return Ok(fixed) };
    let allowed = |&flag: &f64| if flag == 0.0 { f64::NEG_INFINITY } else { 0.0 };
    let values = call.constant(3)?;
    let values = if mask.integer { values.iter().map(allowed).collect() } else { values.to_vec() };
    // A mask that is too short hides the remaining keys.
    let mut positions = mask.all_positions();
    positions.last_mut().into_iter().for_each(|last| last.resize(keys.max(last.len()), HOLE));
    let mask =
        Tensor::constant(mask.dims.clone(), values, false).select(&positions, f64::NEG_INFINITY)?;
    lowering.binary(Binary::Add, &fixed, &mask.broadcast(dims)?)
}
