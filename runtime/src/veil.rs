//! Hides the slots of a response that hold no logit.
//!
//! They hold partial sums of the last layer, from which a client could work out the layer before.
//! Each gets a random number that is far larger. A uniform one would hide all, but would fill the
//! modulus, and the client could no longer tell an overflow.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use slotwise_ckks::{Ciphertext, Context, noise};
use slotwise_ir::client::ClientSpec;

use crate::Result;

/// The veil's share of the coefficients' limit.
const SHARE: f64 = 0.5;
/// It takes a coefficient of this many deviations to use up that share.
const DEVIATIONS: f64 = 7.0;
/// Doubles encode a veil of this many roundings without adding to the logits' noise.
const MOST_ROUNDINGS: f64 = (1u64 << 44) as f64;

/// Ciphertext number `index` of a response, with its spare slots hidden.
pub(crate) fn hide(
    spec: &ClientSpec,
    cx: &Context,
    index: usize,
    part: Ciphertext,
) -> Result<Ciphertext> {
    let mut is_spare = vec![true; spec.width as usize];
    let places = spec.outputs.iter().flat_map(|output| &output.places);
    places.filter(|it| it.0 as usize == index).for_each(|it| is_spare[it.1 as usize] = false);
    if !is_spare.contains(&true) {
        return Ok(part);
    }
    let (ring, level) = (&spec.parameters, part.level());
    // Independent slots spread over all coefficients, each of which gets 1/√N of their deviation.
    let coefficient = SHARE * spec.promise.fill_limit * ring.log_q(level).exp2() / DEVIATIONS;
    let deviation = (coefficient * (ring.degree() as f64).sqrt())
        .min(MOST_ROUNDINGS * noise::rounding(ring.log_degree));
    // The client never sees this ciphertext, and sending a request again gives it no second view.
    let seed = blake3::derive_key("slotwise veil 1", &part.to_bytes(cx)?);
    let mut generator = StdRng::from_seed(seed);
    let slots = is_spare.iter().flat_map(|&it| std::iter::repeat_n(it, spec.stride() as usize));
    let veil = slots.map(|is_spare| if is_spare { generator.sample(StandardNormal) } else { 0.0 });
    Ok(cx.add_plain(&part, &cx.encode(&Vec::from_iter(veil), deviation, level, false)?, level)?)
}
