//! Periodic bootstraps on small rings.

use std::f64::consts::{PI, TAU};

use super::*;
use crate::embedding::Complex;
use crate::key_plan::{Chain, Purpose};
use crate::parameters::Kind;
use crate::parameters::periodic::PeriodicSpec;
use crate::plaintext::largest_magnitude;
use crate::primes::log_product;

/// Results reach `levels` above the base, and the chain has one prime more.
fn periodic_spec(
    plan: &BootstrapPlan,
    log_degree: u32,
    security: Security,
    levels: usize,
) -> ParameterSpec {
    let (mut primes, mut taken) = (plan.base().to_vec(), plan.taken());
    for _ in 0..=levels {
        taken.extend(prime_below(log_degree, SCALE, &taken));
        primes.extend(taken.last());
    }
    let bootstrap = Some(plan.complete(&primes[..primes.len() - 1]).unwrap());
    ParameterSpec {
        log_degree,
        primes,
        special: Vec::new(),
        digits: Vec::new(),
        security,
        bootstrap,
    }
}

fn small_spec(log_degree: u32, noise_bits: i32, degree: usize, key_bytes: u64) -> ParameterSpec {
    let security = Security::InsecureForTests;
    let plan =
        BootstrapPlan::periodic(log_degree, security, 2f64.powi(-noise_bits), degree).unwrap();
    periodic_spec(&plan.with_key_bytes(key_bytes), log_degree, security, 1)
}

fn party(spec: &ParameterSpec, shapes: &[BootstrapShape]) -> Party {
    let request = KeyRequest { bootstraps: shapes.to_vec(), ..KeyRequest::default() };
    Party::with(Context::new(spec).unwrap(), &request)
}

fn periodic(spec: &mut ParameterSpec) -> &mut PeriodicSpec {
    let Some(BootstrapSpec(Kind::Periodic(periodic))) = &mut spec.bootstrap else { unreachable!() };
    periodic
}

/// Coefficients that fall off as those of a ReLU do.
fn random_series(seed: u64, degree: usize, slots: usize) -> Vec<Vec<f64>> {
    let list = |index: usize| {
        let size = (index.div_ceil(2).max(1) as f64).powf(-1.5);
        values(1000 * seed + index as u64, slots).iter().map(|value| value * size).collect()
    };
    (0..=2 * degree).map(list).collect()
}

/// Each k with c_k·z^k.
fn terms(series: &[Vec<f64>], x: &[f64], slot: usize) -> impl Iterator<Item = (f64, Complex)> {
    let at = move |values: &[f64]| values[slot % values.len()];
    let term = move |k: usize| {
        let coefficient = Complex::new(at(&series[2 * k - 1]), -at(&series[2 * k]));
        (k as f64, coefficient * Complex::cis(k as f64 * PI * at(x)))
    };
    (1..=series.len() / 2).map(term).chain([(0.0, at(&series[0]).into())])
}

/// The errors of each source's result.
fn errors(
    party: &Party,
    shape: BootstrapShape,
    cases: &[(Vec<f64>, Vec<Vec<f64>>)],
    scale: f64,
) -> Vec<Vec<f64>> {
    let Party { context, keys, .. } = party;
    let (spec, level) = (context.spec(), shape.level as usize);
    let magnitude = spec.bootstrap.as_ref().unwrap().input_magnitude();
    let sources = Vec::from_iter(cases.iter().map(|case| party.encrypt(&case.0, magnitude, 2)));
    let series = Vec::from_iter(
        cases.iter().map(|case| context.encode_series(&case.1, scale, level).unwrap()),
    );
    let (bootstrapper, before) = (Bootstrapper::new(context, shape).unwrap(), context.counters());
    let results = context
        .bootstrap_series(keys, &bootstrapper, &Vec::from_iter(&sources), &Vec::from_iter(&series))
        .unwrap();
    let counted = context.counters() - before;
    assert_eq!(
        (counted.bootstraps, counted.rotations, counted.mul_plain),
        (1, shape.rotations(spec, cases.len()), 0)
    );
    assert!(results.len() == cases.len() && results.iter().all(|result| result.level() == level));
    let errors = |(result, (x, series)): (_, &(Vec<f64>, Vec<Vec<f64>>))| {
        party.errors(result, scale, |slot| terms(series, x, slot).map(|term| term.1.re).sum())
    };
    results.iter().zip(cases).map(errors).collect()
}

#[test]
fn every_shape_and_degree_gives_the_series_of_one_or_two_sources() {
    // Few keys take giant steps, and many take none.
    for key_bytes in [0, u64::MAX] {
        let spec = small_spec(9, 14, 31, key_bytes);
        let shapes = Vec::from_iter(
            (0..9).map(|log_slots| BootstrapShape { log_slots, level: log_slots % 3 }),
        );
        let party = party(&spec, &shapes);
        for (shape, degree) in shapes.into_iter().zip([1, 2, 3, 8, 13, 31, 7, 18, 15]) {
            let slots = 1 << shape.log_slots;
            // Values past ±1 wrap around.
            let case = |seed| {
                (
                    values(seed, slots).iter().map(|x| 1.5 * x).collect(),
                    random_series(seed, degree, slots),
                )
            };
            for count in [1, 2] {
                let error = largest_magnitude(
                    &errors(&party, shape, &[1, 2].map(case)[..count], 2f64.powi(24)).concat(),
                );
                assert!(error < 6e-3, "{shape:?}, degree {degree}: {error}");
            }
        }
    }
}

#[test]
fn the_noise_is_as_the_formula_says() {
    for (noise_bits, degree, spread) in
        [(8, 3, 1.0), (11, 7, 1.0), (12, 127, 1.0), (14, 15, 1.0), (13, 7, 8.0)]
    {
        let spec = small_spec(11, noise_bits, degree, u64::MAX);
        let shape = BootstrapShape { log_slots: 10, level: 2 };
        let (party, noise) = (party(&spec, &[shape]), noise::periodic(&spec, spread / 3f64.sqrt()));
        let case = |seed| {
            (
                values(seed, 1024).iter().map(|x| spread * x).collect(),
                random_series(seed, degree, 1024),
            )
        };
        let cases = [1, 2].map(case);
        let of_source =
            noise::fresh(11) / (2.0 * spec.bootstrap.as_ref().unwrap().input_magnitude());
        // The argument's noise prevails at the first scale, and the result's at the second.
        for scale in [SCALE, 256.0] {
            let errors = errors(&party, shape, &cases, scale).concat();
            let in_deviations = errors.iter().enumerate().map(|(index, error)| {
                let (x, series) = &cases[index / 1024];
                let slope: Complex = terms(series, x, index).map(|(k, term)| TAU * k * term).sum();
                let of_z =
                    (noise.argument.hypot(of_source) * slope.im).hypot(noise.radial * slope.re);
                error / of_z.hypot(noise.result / scale)
            });
            let ratio = deviation(&Vec::from_iter(in_deviations));
            assert!(
                (0.8..1.15).contains(&ratio),
                "{ratio} of the noise at {noise_bits} bits and scale {scale}"
            );
        }
    }
}

#[test]
fn secure_plans_keep_their_noise_the_table_and_the_size_of_their_keys() {
    for (log_degree, noise_bits, degree, levels) in [
        (15, 7, 1, 0),
        (15, 8, 7, 1),
        (15, 10, 15, 1),
        (15, 11, 31, 4),
        (15, 12, 127, 2),
        (15, 14, 15, 1),
        (16, 14, 255, 8),
    ] {
        let allowed = 2f64.powi(-noise_bits);
        let plan = BootstrapPlan::periodic(log_degree, Security::Bits128, allowed, degree).unwrap();
        let spec = periodic_spec(&plan, log_degree, Security::Bits128, levels);
        assert_eq!(ParameterSpec::from_bytes(&spec.to_bytes()).unwrap(), spec);
        let (noise, rounding) = (noise::periodic(&spec, 0.6), noise::rounding(log_degree));
        let argument = noise.argument.hypot(rounding / (2.0 * plan.input_magnitude()));
        assert!((0.5..=1.0).contains(&(argument / allowed)), "{noise:?} for {noise_bits} bits");
        assert!(noise.result < 1.4 * rounding, "{noise:?}");

        let shape = BootstrapShape { log_slots: log_degree - 1, level: 1 };
        let request = KeyRequest { bootstraps: vec![shape], ..KeyRequest::default() };
        assert!(log_degree > 15 || request.bytes(&spec) <= 220_000_000);
        for key in request.plans(&spec) {
            let limit = match (key.chain, key.purpose) {
                (Chain::Low, Purpose::ToSparse) => 162,
                _ => max_modulus_bits(log_degree, Security::Bits128).unwrap(),
            };
            assert!(log_product(&Vec::from_iter(key.primes())) <= limit.into(), "{key:?}");
        }
    }
}

#[test]
fn insecure_or_inconsistent_parameters_are_refused() {
    let plan = |log_degree, security, noise, degree| {
        BootstrapPlan::periodic(log_degree, security, noise, degree)
    };
    assert_refused(plan(14, Security::Bits128, 1e-3, 7), "at least 2^15");
    assert_refused(plan(15, Security::Bits192, 1e-3, 7), "128-bit");
    assert_refused(plan(15, Security::Bits128, 1e-6, 7), "ask for less precision");
    assert_refused(plan(15, Security::Bits128, f64::NAN, 7), "ask for less precision");
    assert_refused(plan(15, Security::Bits128, 1e-3, 256), "from 1 to 255");

    let spec =
        periodic_spec(&plan(15, Security::Bits128, 1e-3, 7).unwrap(), 15, Security::Bits128, 1);
    let primes =
        |count: usize| (0..count).map(|i| prime_below(15, 4e14 - 1e12 * i as f64, &[]).unwrap());
    let refused = |change: &dyn Fn(&mut PeriodicSpec), cause| {
        let mut spec = spec.clone();
        change(periodic(&mut spec));
        assert_refused(ParameterSpec::from_bytes(&spec.to_bytes()), cause);
    };
    refused(&|it| it.low.special.extend(primes(2)), "under the sparse secret");
    refused(&|it| it.wide.special.extend(primes(6)), "is insecure at ring degree");
    refused(&|it| it.high.special.extend(primes(8)), "is insecure at ring degree");
    refused(&|it| it.exponential_primes.truncate(7), "inconsistent");
    refused(&|it| it.to_slots[1].stages += 1, "inconsistent");
    refused(&|it| it.to_coefficients[0].babies = 0, "inconsistent");
    refused(&|it| it.top_level = 9, "inconsistent");
}

#[test]
fn wrong_operands_are_refused() {
    let (spec, shape) = (small_spec(7, 10, 3, u64::MAX), BootstrapShape { log_slots: 6, level: 1 });
    let party = party(&spec, &[shape]);
    let Party { context, keys, .. } = &party;
    let encode = |count, level| context.encode_series(&vec![vec![1.0]; count], SCALE, level);
    assert_refused(encode(4, 1), "odd number from 3 to 7");
    assert_refused(encode(9, 1), "odd number from 3 to 7");
    assert_refused(encode(3, 3), "outside 0 to 2");
    assert_refused(
        context.encode_series(&[vec![], vec![1.0], vec![1.0]], SCALE, 1),
        "power of two",
    );

    let (bootstrapper, x) =
        (Bootstrapper::new(context, shape).unwrap(), party.encrypt(&[0.0], 1.0, 1));
    let (first, third) = (encode(3, 1).unwrap(), encode(7, 1).unwrap());
    assert_refused(context.bootstrap(keys, &bootstrapper, &[&x]), "needs a series");
    assert_refused(context.bootstrap_series(keys, &bootstrapper, &[&x], &[]), "for each source");
    assert_refused(
        context.bootstrap_series(keys, &bootstrapper, &[&x, &x], &[&first, &third]),
        "one level and degree",
    );
    assert_refused(
        context.bootstrap_series(&EvalKeys::default(), &bootstrapper, &[&x], &[&first]),
        "no key",
    );
}

#[test]
fn the_failure_probability_is_below_2_to_the_minus_40_for_any_message() {
    // c0 adds at most 1/2 to a sum of uniform terms, whose tail is at most d^n / n! at d from its end.
    let terms = security::SPARSE_WEIGHT;
    let distance = terms as f64 / 2.0 - (crate::bootstrap::PERIODIC_RANGE - 0.5);
    let tail: f64 = (1..=terms).map(|k| distance / k as f64).product();
    assert!(2.0 * tail * f64::from(MAX_LOG_DEGREE).exp2() < 2f64.powi(-40));
}
