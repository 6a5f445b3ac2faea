//! Rounds decrypted logits to the size of their noise.
//!
//! The digits below that say nothing of the answer. With its ciphertext they give away the secret key.

use slotwise_ir::file::Interface;

use crate::sample::largest;
use crate::slots::{Opened, tolerance};

/// A step is at most this many deviations of the noise, so it adds a third to its variance at most.
const MOST_DEVIATIONS: f64 = 2.0;
/// It is also at most this share of the promised error.
const MOST_SHARE: f64 = 1.0 / 8.0;
/// Under a tolerance the typical error counts, which is far below the promised one.
const MOST_SHARE_IF_APPROXIMATED: f64 = 1.0 / 32.0;

fn rms(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

/// Rounds the logits of the first `count` samples to multiples of a power of two.
pub(crate) fn round(interface: &Interface, parts: &mut [Opened], count: usize) {
    let spec = &interface.file.spec;
    let stride = spec.stride() as usize;
    let share =
        if interface.advice.guard.is_some() { MOST_SHARE_IF_APPROXIMATED } else { MOST_SHARE };
    // The imaginary parts show the noise. Those of a few logits alone could be small by chance.
    let overall = Vec::from_iter(parts.iter().map(|part| rms(part.imaginary.iter().copied())));
    for sample in 0..count {
        let place = |&(part, slot): &(u32, u32)| (part as usize, slot as usize * stride + sample);
        let outputs = Vec::from_iter(
            spec.outputs.iter().map(|it| Vec::from_iter(it.places.iter().map(place))),
        );
        let seen = largest(outputs.iter().flatten().map(|&(part, at)| parts[part].real[at]));
        let most = share * tolerance(interface, seen);
        for places in outputs {
            let own = rms(places.iter().map(|&(part, at)| parts[part].imaginary[at]));
            for (part, at) in places {
                let step = most.min(MOST_DEVIATIONS * own.max(overall[part])).log2().floor().exp2();
                if step.is_normal() {
                    parts[part].real[at] = (parts[part].real[at] / step).round() * step;
                }
            }
        }
    }
}
