//! The keys of bootstrapping.

use std::collections::BTreeMap;

use crate::fourier::Stages;
use crate::key_plan::{Chain, KeyPlan, Purpose};
use crate::parameters::Kind;
use crate::parameters::periodic::{PRODUCT_MARGIN, PeriodicSpec};
use crate::parameters::sine::{SineSpec, TRANSFORM_DEPTH};
use crate::{BootstrapShape, ParameterSpec};

/// The keys of all these shapes, in the order of their file.
pub(super) fn key_plans(spec: &ParameterSpec, shapes: &[BootstrapShape]) -> Vec<KeyPlan> {
    let shapes =
        Vec::from_iter(shapes.iter().copied().filter(|shape| shape.validate(spec).is_ok()));
    match spec.bootstrap_kind() {
        Some(Kind::Sine(sine)) => sine_plans(spec, sine, &shapes),
        Some(Kind::Periodic(periodic)) if !shapes.is_empty() => {
            periodic_plans(spec, periodic, &shapes)
        }
        _ => Vec::new(),
    }
}

/// Each key has only the primes that one of the shapes needs.
fn sine_plans(
    spec: &ParameterSpec,
    bootstrap: &SineSpec,
    shapes: &[BootstrapShape],
) -> Vec<KeyPlan> {
    // The highest level of results, and the most primes above it.
    let mut needs = BTreeMap::<(Chain, Purpose), (usize, usize)>::new();
    for shape in shapes {
        let (level, all) = (shape.level as usize, bootstrap.primes.len());
        let factors = SineSpec::factors(spec.log_degree, shape.log_slots);
        let mut need = |chain, purpose, level: usize, above: usize| {
            let most = needs.entry((chain, purpose)).or_default();
            *most = (most.0.max(level), most.1.max(above));
        };
        need(Chain::Low, Purpose::Conjugate, bootstrap.input_level, 0);
        for step in factors.to_coefficients.iter().flat_map(Stages::steps) {
            need(Chain::Low, Purpose::Rotate(step), bootstrap.input_level, 0);
        }
        // The only key under the sparse secret. Its security rests on this small modulus.
        need(Chain::Low, Purpose::ToSparse, 0, 0);
        need(Chain::High, Purpose::FromSparse, level, all);
        shape
            .trace_steps(spec)
            .for_each(|step| need(Chain::High, Purpose::Rotate(step), level, all));
        for (i, stages) in factors.to_slots.iter().enumerate() {
            stages
                .steps()
                .for_each(|step| need(Chain::High, Purpose::Rotate(step), level, all - i));
        }
        need(Chain::High, Purpose::Conjugate, level, all + 1 - TRANSFORM_DEPTH);
        need(Chain::High, Purpose::Relinearize, level, all - TRANSFORM_DEPTH);
    }
    let plan = |((chain, purpose), (level, above))| {
        let primes = if chain == Chain::Low {
            bootstrap.low_chain(spec)
        } else {
            bootstrap.high_chain(spec, level)
        };
        KeyPlan::new(&primes, chain, purpose, level + above)
    };
    needs.into_iter().map(plan).collect()
}

fn periodic_plans(
    spec: &ParameterSpec,
    periodic: &PeriodicSpec,
    shapes: &[BootstrapShape],
) -> Vec<KeyPlan> {
    // The level of each key. Those of the chains after the raise have all their primes.
    const ALL: usize = usize::MAX;
    let mut needs = BTreeMap::from([
        ((Chain::Low, Purpose::Conjugate), PeriodicSpec::INPUT_LEVEL),
        // The only key under the sparse secret. Its security rests on this small modulus.
        ((Chain::Low, Purpose::ToSparse), 0),
        ((Chain::Raised, Purpose::Rotate(0)), ALL),
        ((Chain::Wide, Purpose::Conjugate), ALL),
        ((Chain::High, Purpose::Relinearize), ALL),
        ((Chain::High, Purpose::Conjugate), ALL),
    ]);
    for shape in shapes {
        let below =
            periodic.to_coefficients(spec.log_degree, shape.log_slots).into_iter().enumerate();
        let below = below.map(|(index, stages)| (Chain::Low, stages, periodic.low_level(index)));
        let above = periodic.to_slots(spec.log_degree, shape.log_slots).into_iter().enumerate();
        let above = above.map(|(index, stages)| {
            (if index == 0 { Chain::Raised } else { Chain::Wide }, stages, ALL)
        });
        for (chain, stages, level) in below.chain(above) {
            for step in stages.steps() {
                let most = needs.entry((chain, Purpose::Rotate(step))).or_default();
                *most = level.max(*most);
            }
        }
    }
    let (low, raised, wide) =
        (periodic.low_chain(spec), periodic.raised_chain(spec), periodic.wide_chain(spec));
    let high = periodic.high_chain(spec, periodic.top_level, periodic.degree);
    let last = high.cut(periodic.top_level + 1, PRODUCT_MARGIN);
    let plan = |((chain, purpose), level)| {
        let on = |primes| KeyPlan::new(primes, chain, purpose, level);
        match (chain, purpose) {
            (Chain::Low, _) => on(&low),
            (Chain::Raised, _) => on(&raised).with_factor(periodic.raised_factor()),
            (Chain::Wide, _) => on(&wide),
            (_, Purpose::Conjugate) => on(&last),
            _ => on(&high),
        }
    };
    needs.into_iter().map(plan).collect()
}
