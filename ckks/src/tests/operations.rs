//! Each operation against the same one on clear slots.

use super::*;

#[test]
fn rotations_serve_every_form_and_level() {
    for log_degree in [6, 11] {
        let party = Party::new(&mixed_spec(log_degree));
        let Party { context, keys, .. } = &party;
        let slots = context.spec().slots();
        let x = values(1, slots);
        let at = |slot: usize| x[slot % slots];
        let fresh = party.encrypt(&x, SCALE, 5);
        let steps = [1, 5, slots as u32 - 1];
        for level in 0..=5 {
            let rotated = context.rotate(keys, &fresh, &steps, level).unwrap();
            for (result, step) in rotated.iter().zip(steps) {
                party.assert_holds(result, SCALE, |slot| at(slot + step as usize));
            }
            let terms =
                [(&rotated[0], 5), (&fresh, 0), (&rotated[1], 0), (&fresh, 1), (&rotated[0], 1)];
            let sum = context.rotate_sum(keys, &terms, level.saturating_sub(1)).unwrap();
            party.assert_holds(&sum, SCALE, |slot| {
                [6, 0, 5, 1, 2].iter().map(|step| at(slot + step)).sum()
            });
        }
        assert_eq!(context.counters().rotations, 36);
    }
}

#[test]
fn products_relinearise_and_rescale() {
    let party = Party::new(&mixed_spec(8));
    let Party { context, keys, .. } = &party;
    let (x, y) = (values(1, 128), values(2, 128));
    let (a, b) = (party.encrypt(&x, SCALE, 5), party.encrypt(&y, SCALE, 4));
    let sum =
        context.add(&context.mul(&a, &b, 4).unwrap(), &context.mul(&a, &a, 3).unwrap(), 2).unwrap();
    let sum = context.add(&party.encrypt(&y, SCALE * SCALE, 2), &sum, 2).unwrap();
    let expected = |slot: usize| x[slot] * (y[slot] + x[slot]) + y[slot];
    party.assert_holds(&sum, SCALE * SCALE, expected);
    let linear = context.relinearize(keys, &sum, 2).unwrap();
    let primes = &context.spec().primes;
    party.assert_holds(
        &context.reduce(&linear, 1, 1).unwrap(),
        SCALE * SCALE / primes[2] as f64,
        expected,
    );

    let large = party.encrypt(&x, SCALE.powi(3), 5);
    let divided = SCALE.powi(3) / primes[1] as f64 / primes[2] as f64;
    party.assert_holds(&context.reduce(&large, 2, 0).unwrap(), divided, |slot| x[slot]);
}

#[test]
fn dots_mix_forms_periods_and_scalars() {
    for log_degree in [6, 7, 12] {
        let party = Party::new(&mixed_spec(log_degree));
        let Party { context, keys, .. } = &party;
        let slots = context.spec().slots();
        let x = values(1, slots);
        let normal = party.encrypt(&x, SCALE, 5);
        let extended = context.rotate(keys, &normal, &[1], 4).unwrap().remove(0);
        let quadratic = context.mul(&party.encrypt(&[0.5], SCALE, 5), &normal, 5).unwrap();
        let large = party.encrypt(&x, SCALE * SCALE, 5);
        let weights = Vec::from_iter((0..log_degree).map(|log| values(log.into(), 1 << log)));
        let encoded = Vec::from_iter(
            weights.iter().map(|weight| context.encode(weight, SCALE, 4, true).unwrap()),
        );
        let weight = |slot: usize, parity: usize| -> f64 {
            weights.iter().skip(parity).step_by(2).map(|w| w[slot % w.len()]).sum()
        };

        let plain =
            Vec::from_iter(encoded.iter().enumerate().map(|(i, p)| (i % 2, Factor::Plain(p))));
        let scalars = vec![(0, Factor::Scalar(0.25 * SCALE)), (1, Factor::Scalar(-3.0 * SCALE))];
        let rows = [plain.clone(), scalars.clone(), Vec::new(), [plain, scalars].concat()];
        for (inputs, scale, step, half) in [
            ([&normal, &normal], SCALE, 0, 1.0),
            ([&normal, &extended], SCALE, 1, 1.0),
            ([&large, &quadratic], SCALE * SCALE, 0, 0.5),
        ] {
            let sums = context.dots(&inputs, &rows, 3).unwrap();
            assert_eq!(sums.len(), 4);
            for (sum, [p, s]) in sums.iter().zip([[1.0, 0.0], [0.0, 1.0], [0.0, 0.0], [1.0, 1.0]]) {
                assert_eq!(sum.form(), inputs[1].form());
                party.assert_holds(sum, scale * SCALE, |slot| {
                    x[slot] * (p * weight(slot, 0) + s * 0.25)
                        + half * x[(slot + step) % slots] * (p * weight(slot, 1) - s * 3.0)
                });
            }
        }
    }
}

#[test]
fn products_with_hoisted_rotations_are_those_of_the_rotations_apart() {
    // Thirteen digits of 50 bits are more than one sum holds.
    let long = spec(7, &[50; 13], &[50], &[1; 13]);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    for (spec, kernel) in [mixed_spec(6), long, mixed_spec(13)]
        .iter()
        .flat_map(|spec| Kernel::available().into_iter().map(move |kernel| (spec, kernel)))
    {
        let party = Party::with(Context::with_kernel(spec, kernel).unwrap(), &request(spec));
        let Party { context, keys, .. } = &party;
        let (slots, level) = (spec.slots(), spec.max_level() - 1);
        let [a, b] = [1, 2].map(|seed| party.encrypt(&values(seed, slots), SCALE, level + 1));
        let b = context.rotate(keys, &b, &[1], level).unwrap().remove(0);
        let back = Some(slots as u32 - 1);
        let rotations = [(&a, Some(5)), (&b, back), (&a, None), (&b, None), (&a, Some(1))];
        let apart = rotations.map(|(source, step)| match step {
            Some(step) => context.rotate(keys, source, &[step], level).unwrap().remove(0),
            None => source.clone(),
        });
        let weights = [slots, 4, slots / 2, slots, 16]
            .map(|period| context.encode(&values(3, period), SCALE, level, true).unwrap());
        let rows = [vec![0, 1, 2, 3, 4], vec![2], vec![4, 1]]
            .map(|row| Vec::from_iter(row.into_iter().map(|input| (input, &weights[input]))));
        let factors = rows.each_ref().map(|row| {
            Vec::from_iter(row.iter().map(|&(input, weight)| (input, Factor::Plain(weight))))
        });
        let bytes = |sums: Result<Vec<Ciphertext>>| {
            let normal = |sum| context.reduce(&sum, 0, level).unwrap().to_bytes(context).unwrap();
            Vec::from_iter(sums.unwrap().into_iter().map(normal))
        };
        let expected = bytes(context.dots(&apart.each_ref(), &factors, level));
        let fused = || context.rotate_dots(keys, &rotations, &rows, level);
        assert!(bytes(fused()) == expected && bytes(pool.install(fused)) == expected, "{kernel:?}");
        assert_refused(context.rotate_dots(keys, &rotations[..2], &rows, level), "lacks an input");
    }
}

#[test]
fn constants_add_to_every_form_at_any_scale() {
    let party = Party::new(&mixed_spec(8));
    let Party { context, keys, .. } = &party;
    let (x, bias) = (values(1, 128), values(2, 16));
    for scale in [SCALE, SCALE.powi(4)] {
        let normal = party.encrypt(&x, scale, 5);
        let plaintext = context.encode(&bias, scale, 5, false).unwrap();
        for source in [&normal, &context.rotate_sum(keys, &[(&normal, 0)], 5).unwrap()] {
            let sum = context.add_plain(source, &plaintext, 4).unwrap();
            let sum = context
                .add(&normal, &context.add_scalar(&sum, -2.5 * scale, 4).unwrap(), 4)
                .unwrap();
            party.assert_holds(&sum, scale, |slot| 2.0 * x[slot] + bias[slot % 16] - 2.5);
        }
    }
}

#[test]
fn misuse_is_refused_with_its_cause() {
    let party = Party::new(&mixed_spec(6));
    let Party { context, keys, secret } = &party;
    let fresh = party.encrypt(&[1.0], SCALE, 2);
    let square = context.mul(&fresh, &fresh, 2).unwrap();
    let rotated = context.rotate(keys, &fresh, &[1], 2).unwrap().remove(0);
    let plain = context.encode(&[1.0], SCALE, 2, false).unwrap();
    assert_refused(context.rotate(keys, &fresh, &[2], 2), "no key to rotate by 2");
    assert_refused(context.rotate(keys, &fresh, &[7], 2), "by 7 at level 2");
    assert_refused(context.rotate(keys, &square, &[1], 2), "Quadratic");
    assert_refused(context.add(&square, &rotated, 2), "cannot be added");
    assert_refused(context.add(&fresh, &fresh, 3), "level 2 cannot serve level 3");
    assert_refused(context.reduce(&fresh, usize::MAX, 1), "cannot serve");
    assert_refused(
        context.dots(&[&rotated], &[vec![(0, Factor::Plain(&plain))]], 2),
        "extended plaintext",
    );
    assert_refused(context.dots(&[&fresh], &[vec![(1, Factor::Scalar(1.0))]], 2), "input 1 of 1");
    assert_refused(context.encode(&[1.0; 3], SCALE, 0, false), "power of two");
    assert_refused(context.encode(&[f64::NAN, 1.0], SCALE, 0, false), "finite");
    assert_refused(context.encrypt(secret, &[f64::INFINITY], SCALE, 0), "finite");
    assert_refused(context.encrypt(secret, &[1e9], SCALE, 0), "level 0 holds 49.0");
    assert_refused(context.encrypt(secret, &[1.0], SCALE, 6), "above the top");
    let other = Context::new(&mixed_spec(7)).unwrap();
    assert_refused(other.add(&fresh, &fresh, 0), "other parameters");
    assert_refused(other.encrypt(secret, &[1.0], SCALE, 0), "other parameters");
    let insecure = ParameterSpec { security: Security::Bits128, ..mixed_spec(12) };
    assert_refused(Context::new(&insecure), "allows 106 bits");
}
