//! Leaves room for the larger noise of inputs that are encrypted under a public key.

use crate::design::{Design, Network};
use crate::parameters::Parameters;

/// The room may make a circuit this many times as dear, unless the user has chosen the ring.
const MOST_PRICE: f64 = 1.05;
/// A design may have been granted more than the network's error. It then gets this factor on its own.
const NEGLIGIBLE: f64 = 1.02;

/// The design with that room where its ring has it, and whether it does.
pub fn make_room(network: &Network, design: Design) -> (Design, bool) {
    let Design { analysed, target, parameters, .. } = &design;
    let promised = (-f64::from(network.promised_bits(parameters))).exp2();
    let allowed = network.error.max(NEGLIGIBLE * parameters.error);
    let public = analysed.under_public_key(&parameters.spec);
    if parameters.public_error(analysed, &public, target) <= allowed.min(promised) {
        return (design, true);
    }
    let retry = |public| network.with_parameters(public, *target).ok().map(|it| it.parameters);
    let roomy = retry(public).and_then(|roomy| {
        // Larger primes can take the place of the one that a public key divides by.
        if roomy.spec.public_noise() > 1.01 * parameters.spec.public_noise() {
            return retry(analysed.under_public_key(&roomy.spec));
        }
        Some(roomy)
    });
    let is_cheap = |price| network.options.slots.is_some() || price <= MOST_PRICE * design.price();
    // Rotations that share keys were routed by level, and no other circuit should grow a prime either.
    let levels = |it: &Parameters| Vec::from_iter(it.placements.iter().map(|step| step.level));
    let is_alike = |roomy: &Parameters| levels(roomy) == levels(parameters);
    match roomy.filter(|it| it.error <= allowed && is_cheap(it.price) && is_alike(it)) {
        Some(parameters) => (Design { parameters, ..design }, true),
        None => (design, false),
    }
}
