//! What is left of quantising an activation, once its rounding is dropped.
//!
//! Quantisers remove a ReLU or a Clip and let the integers' limits do its work. Most limits only
//! bound the values that were seen, though, and each that is kept costs a polynomial.

use slotwise_ir::graph::Binary;

use crate::Result;
use crate::import::call::Call;
use crate::import::lowering::Lowering;
use crate::import::tensor::Tensor;

/// A limit is kept if what it cuts off is this share of the tensor's deviation, as an rms. Rounding
/// to 8 bits, which is dropped, is about a quarter of it.
const NOTICEABLE: f64 = 0.05;

pub fn saturate(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let mut y = call.input(0)?.clone();
    let step = call.constant(3)?.iter().fold(0.0, |step, scale| scale.abs().max(step));
    let may_be_activation = !call.flag("of_input");
    let (low, high) = (call.input(1)?.uniform(), call.input(2)?.uniform());
    let is_clip = low.zip(high).is_some_and(|(low, high)| is_chosen(high - low));
    for (position, f, sign, bound) in
        [(1, Binary::Max, -1.0, "least"), (2, Binary::Min, 1.0, "most")]
    {
        let (limit, bound) =
            (call.input(position)?, call.float(bound, sign as f32 * f32::INFINITY));
        if call.constant(position)?.iter().all(|limit| sign * (bound - limit) <= step) {
            continue;
        }
        let is_relu = may_be_activation && limit.uniform() == Some(0.0);
        let is_kept = is_relu || {
            let samples = lowering.observe(&y)?;
            let limits = limit.broadcast(&y.dims)?;
            match samples.is_empty() {
                true => may_be_activation && is_clip,
                false => cuts_much(&samples, limits.values().unwrap_or_default(), sign),
            }
        };
        if is_kept {
            y = lowering.binary(f, &y, limit)?;
        }
    }
    Ok(y)
}

/// Whether a range's width is one that people choose, as for ReLU6, rather than one that was measured.
fn is_chosen(width: f64) -> bool {
    (0.99..=12.0).contains(&width) && (width - width.round()).abs() < 1e-5
}

/// Whether the values pass their limits, in the direction of `sign`, by a noticeable amount.
fn cuts_much(samples: &[Vec<f64>], limits: &[f64], sign: f64) -> bool {
    let pairs = || samples.iter().flat_map(|values| values.iter().zip(limits));
    let mean = pairs().map(|(value, _)| value).sum::<f64>() / pairs().count() as f64;
    let spread: f64 = pairs().map(|(value, _)| (value - mean).powi(2)).sum();
    let cut: f64 = pairs().map(|(value, limit)| (sign * (value - limit)).max(0.0).powi(2)).sum();
    cut > NOTICEABLE * NOTICEABLE * spread
}
