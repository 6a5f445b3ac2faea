//! Bootstrapping on small rings.

use super::*;
use crate::key_plan::Purpose;
use crate::plaintext::largest_magnitude;

fn bootstrap_spec(
    log_degree: u32,
    security: Security,
    precision: f64,
    levels: usize,
) -> ParameterSpec {
    let plan = BootstrapPlan::new(log_degree, security, precision, 2f64.powi(38)).unwrap();
    let (mut primes, mut taken) = (plan.base().to_vec(), plan.taken());
    for _ in 0..levels {
        taken.extend(prime_below(log_degree, 2f64.powi(38), &taken));
        primes.extend(taken.last());
    }
    let (bootstrap, digits) = (Some(plan.complete(&primes).unwrap()), vec![1; primes.len()]);
    let special = Vec::from_iter(prime_below(log_degree, 2f64.powi(50), &taken));
    ParameterSpec { log_degree, primes, special, digits, security, bootstrap }
}

fn party(spec: &ParameterSpec, shapes: &[BootstrapShape]) -> Party {
    let request = KeyRequest {
        relinearize: Some(spec.max_level() as u32),
        bootstraps: shapes.to_vec(),
        ..KeyRequest::default()
    };
    Party::with(Context::new(spec).unwrap(), &request)
}

/// Bootstraps each list of values, and gives the results with their scale.
fn refresh(party: &Party, shape: BootstrapShape, values: &[&[f64]]) -> (Vec<Ciphertext>, f64) {
    let Party { context, keys, .. } = party;
    let (spec, before) = (context.spec(), context.counters());
    let bootstrap = spec.bootstrap.as_ref().unwrap();
    let sources =
        Vec::from_iter(values.iter().map(|values| {
            party.encrypt(values, bootstrap.input_magnitude(), bootstrap.input_level())
        }));
    let results = context
        .bootstrap(keys, &Bootstrapper::new(context, shape).unwrap(), &Vec::from_iter(&sources))
        .unwrap();
    let counted = context.counters() - before;
    assert_eq!(
        (counted.bootstraps, counted.rotations, counted.mul_plain),
        (1, shape.rotations(spec, values.len()), 0)
    );
    assert!(
        results.len() == values.len()
            && results.iter().all(|result| result.level() == shape.level as usize)
    );
    (results, bootstrap.input_magnitude() * bootstrap.gain())
}

#[test]
fn every_shape_refreshes_one_or_two_ciphertexts_with_shared_keys() {
    let spec = bootstrap_spec(8, Security::InsecureForTests, 14.0, 4);
    let shapes = Vec::from_iter(
        (0..8).map(|log_slots| BootstrapShape { log_slots, level: 1 + log_slots * 2 % 5 }),
    );
    let party = party(&spec, &shapes);
    for (shape, count) in shapes.into_iter().flat_map(|shape| [(shape, 1), (shape, 2)]) {
        let sources = [1, 2].map(|seed| values(seed, 1 << shape.log_slots));
        let (results, scale) =
            refresh(&party, shape, &sources.each_ref().map(Vec::as_slice)[..count]);
        for (result, x) in results.iter().zip(&sources) {
            let error = largest_magnitude(&party.errors(result, scale, |slot| x[slot % x.len()]));
            assert!(error < 2f64.powi(-14), "{shape:?}: {error}");
        }
    }
}

#[test]
fn precision_and_noise_are_as_planned() {
    for precision in [6.0, 11.0, 16.0, 22.0, 24.0] {
        let spec = bootstrap_spec(11, Security::InsecureForTests, precision, 1);
        let (bootstrap, shape) = (
            spec.bootstrap.as_ref().unwrap(),
            BootstrapShape { log_slots: 10, level: spec.max_level() as u32 },
        );
        let party = party(&spec, &[shape]);
        // Values at both ends of the range are the worst case.
        let x = Vec::from_iter(
            values(1, 1024)
                .iter()
                .enumerate()
                .map(|(i, x)| if i % 8 == 0 { *x } else { x.signum() }),
        );
        let (results, scale) = refresh(&party, shape, &[&x]);
        let error = largest_magnitude(&party.errors(&results[0], scale, |slot| x[slot]));
        assert!(error < (-precision).exp2(), "{} bits for {precision}", -error.log2());

        let response =
            |slot: usize| bootstrap.response(x[slot] * bootstrap.input_magnitude()) / scale;
        let distortion =
            largest_magnitude(&Vec::from_iter((0..1024).map(|slot| response(slot) - x[slot])));
        assert!((distortion / bootstrap.distortion() - 1.0).abs() < 0.05);
        let ratio = deviation(&party.errors(&results[0], scale, response)) * scale
            / noise::bootstrap(&spec);
        assert!((0.7..1.15).contains(&ratio), "{ratio} of the predicted noise at {precision} bits");
    }
}

#[test]
fn a_refreshed_ciphertext_computes_on() {
    let spec = bootstrap_spec(7, Security::InsecureForTests, 18.0, 1);
    let level = spec.max_level();
    let shape = BootstrapShape { log_slots: 6, level: level as u32 };
    let (party, x) = (party(&spec, &[shape]), values(1, 64));
    let Party { context, keys, .. } = &party;
    let (results, scale) = refresh(&party, shape, &[&x]);
    let square = context
        .relinearize(keys, &context.mul(&results[0], &results[0], level).unwrap(), level)
        .unwrap();
    party.assert_holds(
        &context.reduce(&square, 1, level - 1).unwrap(),
        scale * scale / spec.primes[level] as f64,
        |slot| x[slot] * x[slot],
    );

    let bootstrapper = Bootstrapper::new(context, shape).unwrap();
    assert_refused(context.bootstrap(keys, &bootstrapper, &[]), "one or two");
    assert_refused(
        context.bootstrap(keys, &bootstrapper, &[&party.encrypt(&[0.0], 1.0, 0)]),
        "level 0 cannot serve",
    );
    assert_refused(
        context.bootstrap(&EvalKeys::default(), &bootstrapper, &[&results[0]]),
        "no key",
    );
    assert_refused(
        Bootstrapper::new(context, BootstrapShape { log_slots: 7, ..shape }),
        "the ring has 64",
    );
}

#[test]
fn secure_plans_stay_within_the_table_and_keep_the_sparse_key_small() {
    for (log_degree, precision) in [(15, 10.0), (16, 12.0), (16, 16.0), (16, 20.0), (17, 16.0)] {
        let left = BootstrapPlan::new(log_degree, Security::Bits128, precision, 2f64.powi(38))
            .unwrap()
            .modulus_bits_left();
        let spec = bootstrap_spec(log_degree, Security::Bits128, precision, left as usize / 38);
        assert!(spec.log_qp() > spec.log_q(spec.max_level()) + 400.0);
        assert_eq!(ParameterSpec::from_bytes(&spec.to_bytes()).unwrap(), spec);
        let shape = BootstrapShape { log_slots: log_degree - 1, level: spec.max_level() as u32 };
        let request = KeyRequest { bootstraps: vec![shape], ..KeyRequest::default() };
        let sparse = request
            .plans(&spec)
            .into_iter()
            .find(|plan| plan.purpose == Purpose::ToSparse)
            .unwrap();
        assert_eq!(sparse.primes().count(), 2);
        assert!(log_degree != 16 || request.memory(&spec) + shape.memory(&spec) < 7_000_000_000);

        let mut longer = spec.clone();
        longer.primes.extend(
            [45.0, 46.0, 47.0f64].map(|bits| prime_below(log_degree, bits.exp2(), &[]).unwrap()),
        );
        assert_refused(longer.validate(), "insecure");
    }
    assert_refused(BootstrapPlan::new(14, Security::Bits128, 10.0, 1e9), "at least 2^15");
    assert_refused(BootstrapPlan::new(16, Security::Bits192, 10.0, 1e9), "128-bit");
    assert_refused(BootstrapPlan::new(16, Security::Bits128, 30.0, 1e9), "keeps at most");
}

#[test]
fn the_failure_probability_is_below_2_to_the_minus_40() {
    // The tail of a sum of n uniform variables is at most d^n / n!, at a distance d from its end.
    let terms = crate::security::SPARSE_WEIGHT + 1;
    let distance = terms as f64 / 2.0 - (crate::bootstrap::RANGE.floor() + 1.0 - 1.0 / 16.0);
    let tail: f64 = (1..=terms).map(|k| distance / k as f64).product();
    assert!(2.0 * tail * f64::from(MAX_LOG_DEGREE).exp2() < 2f64.powi(-40));
}
