//! Distributions, and measured noise against its formulas.

use super::*;

#[track_caller]
fn assert_near(measured: f64, predicted: f64, tolerance: f64) {
    assert!(
        (measured / predicted - 1.0).abs() < tolerance,
        "measured {measured}, predicted {predicted}"
    );
}

/// Pearson's statistic over its degrees of freedom: near 1 for the right distribution.
fn misfit(bins: impl Iterator<Item = usize>, probabilities: &[f64]) -> f64 {
    let mut counts = vec![0.0; probabilities.len()];
    bins.for_each(|bin| counts[bin] += 1.0);
    let total: f64 = counts.iter().sum();
    let squares = counts
        .iter()
        .zip(probabilities)
        .map(|(count, p)| (count - p * total).powi(2) / (p * total));
    squares.sum::<f64>() / (probabilities.len() - 1) as f64
}

#[test]
fn secrets_errors_and_masks_have_their_distributions() {
    let context = Context::new(&spec(16, &[50, 28, 36], &[], &[])).unwrap();
    let secret = SecretKey::generate(&context).unwrap();
    assert!(misfit(secret.coefficients.iter().map(|&c| (c + 1) as usize), &[1.0 / 3.0; 3]) < 5.0);

    let generator = &mut context.shared.entropy.generator().unwrap();
    let sparse =
        Vec::from_iter((0..500).map(|_| crate::context::sample::sparse(generator, 64, 32)));
    assert!(sparse.iter().all(|secret| secret.iter().filter(|&&c| c != 0).count() == 32));
    let signed =
        sparse.iter().flat_map(|secret| secret.iter().enumerate()).filter(|entry| *entry.1 != 0);
    assert!(misfit(signed.map(|(i, &c)| 2 * i + usize::from(c > 0)), &[1.0 / 128.0; 128]) < 1.3);

    // The error is taken from a real encryption, so that one without it would fail.
    let zero = context.encrypt(&secret, &[0.0], SCALE, 2).unwrap().expand(&context).unwrap();
    let errors = context.phase(&secret, &zero).remove(0);
    assert_near(deviation(&errors), noise::SIGMA, 0.01);
    let mut gaussian = [0.0; 23];
    for k in -40..=40i32 {
        let density = (-f64::from(k * k) / (2.0 * noise::SIGMA.powi(2))).exp();
        gaussian[(k.clamp(-11, 11) + 11) as usize] +=
            density / noise::SIGMA / std::f64::consts::TAU.sqrt();
    }
    assert!(
        misfit(errors.iter().map(|error| (error.clamp(-11.0, 11.0) + 11.0) as usize), &gaussian)
            < 2.0
    );

    for (parts, modulus) in zero.limbs.iter().zip(&context.primes) {
        let residues = || parts[1].iter().map(|&residue| modulus.canonical(residue));
        assert!(
            misfit(residues().map(|r| (r * 64 / modulus.value) as usize), &[1.0 / 64.0; 64]) < 1.6
        );
        assert!(misfit(residues().map(|r| r as usize % 64), &[1.0 / 64.0; 64]) < 1.6);
    }
}

#[test]
fn a_wrong_key_decrypts_to_noise() {
    let party = Party::new(&mixed_spec(10));
    let (context, x) = (&party.context, values(1, 512));
    let fresh = party.encrypt(&x, SCALE, 1);
    assert!(context.decrypt(&party.secret, &fresh, SCALE).unwrap().fill < 1e-12);
    let wrong = context.decrypt(&SecretKey::generate(context).unwrap(), &fresh, SCALE).unwrap();
    let uniform = context.spec().log_q(1).exp2() / SCALE * (512.0f64 / 12.0).sqrt();
    assert_near(deviation(&wrong.real), uniform, 0.15);
    assert_near(deviation(&wrong.imaginary), uniform, 0.15);
    assert_near(wrong.fill, 0.5, 0.02);
}

#[test]
fn noise_follows_its_formulas() {
    const LOG_DEGREE: u32 = 13;
    for spec in [
        spec(LOG_DEGREE, &[40, 30, 30], &[35], &[1, 1, 1]),
        spec(LOG_DEGREE, &[40, 30, 30, 38], &[34, 33], &[2, 2]),
    ] {
        let party = Party::new(&spec);
        let Party { context, keys, .. } = &party;
        let (x, level) = (values(1, 4096), spec.max_level());
        let measured = |ciphertext: &Ciphertext, scale: f64, step: usize| {
            deviation(&party.errors(ciphertext, scale, |slot| x[(slot + step) % 4096])) * scale
        };
        let (fresh, encoding, rounding) =
            (noise::fresh(LOG_DEGREE), noise::encoding(LOG_DEGREE), noise::rounding(LOG_DEGREE));
        let encrypted = party.encrypt(&x, SCALE, level);
        assert_near(measured(&encrypted, SCALE, 0), fresh.hypot(encoding), 0.05);

        let zero = context.dots(&[], &[Vec::new()], 0).unwrap().remove(0);
        let encoded =
            context.add_plain(&zero, &context.encode(&x, SCALE, 0, false).unwrap(), 0).unwrap();
        assert_near(measured(&encoded, SCALE, 0), encoding, 0.05);

        let large = party.encrypt(&x, SCALE * spec.primes[1] as f64, 1);
        assert_near(measured(&context.reduce(&large, 1, 0).unwrap(), SCALE, 0), rounding, 0.1);

        let rotated = context.rotate(keys, &encrypted, &[1], level).unwrap();
        assert_near(
            measured(&rotated[0], SCALE, 1),
            noise::key_switch(&spec, level).hypot(rounding),
            0.1,
        );
    }
}

#[test]
fn merged_digits_have_the_noise_of_their_formula() {
    const SCALE: f64 = 1e20;
    let spec = spec(12, &[36, 25, 38, 22, 21], &[35, 34], &[1, 1, 1, 2]);
    let (mut party, x) = (Party::new(&spec), values(1, 2048));
    let [three, two] = [3, 2].map(|most| party.context.with_digits(most));
    let zero = party.context.encrypt(&party.secret, &[0.0], SCALE, 4).unwrap();
    let zero = zero.expand(&party.context).unwrap();
    let noise_in = |party: &Party, context: &Context, level| {
        let rotated = context.rotate(&party.keys, &zero, &[5], level)?;
        Ok(deviation(&party.errors(&rotated[0], SCALE, |_| 0.0)) * SCALE)
    };
    let cases = [(&three, 3, 4), (&two, 2, 4), (&two, 2, 3)];
    let noises = cases.map(|(context, most, level)| {
        let noise = noise_in(&party, context, level).unwrap();
        assert_near(noise, spec.merged_noise(level, most).hypot(noise::rounding(12)), 0.1);
        noise
    });
    assert!(noises[1] > 1000.0 * noises[0]);
    let rotated = two.rotate(&party.keys, &party.encrypt(&x, 1e12, 3), &[5], 3).unwrap();
    party.assert_holds(&rotated[0], 1e12, |slot| x[(slot + 5) % 2048]);

    // Sums that are made ahead give the same results, and take the place of their digits.
    party.keys.specialise(Some(5), &[(&two, 4), (&two, 3)]).unwrap();
    assert_eq!([4, 3].map(|level| noise_in(&party, &two, level).unwrap()), noises[1..]);
    assert_refused(noise_in(&party, &party.context, 4), "other digits");
}

#[test]
fn a_rounded_ciphertext_has_the_noise_of_its_formula() {
    let spec = mixed_spec(11);
    let (party, x) =
        (Party::with(Context::new(&spec).unwrap(), &KeyRequest::default()), values(1, 1024));
    let context = &party.context;
    for (level, bits) in [(0, 16), (0, 31), (1, 40), (5, 46)] {
        let scale = (spec.log_q(level) - 3.0).exp2();
        let bytes = party.encrypt(&x, scale, level).to_rounded_bytes(context, bits).unwrap();
        assert_eq!(bytes.len() as u64, spec.rounded_bytes(bits));
        let read = Ciphertext::from_rounded_bytes(context, level, bits, &bytes).unwrap();
        let noise = spec.rounded_noise(level, bits);
        let ratio = deviation(&party.errors(&read, scale, |slot| x[slot])) * scale / noise;
        assert!((0.9..1.1).contains(&ratio), "{ratio} of the noise at {bits} bits");
        assert_eq!(spec.rounded_bits(level, 1.5 * noise), Some(bits));
        assert_refused(Ciphertext::from_rounded_bytes(context, level, bits, &bytes[1..]), "bytes");
    }
    assert_refused(party.encrypt(&x, SCALE, 0).to_rounded_bytes(context, 47), "cannot be rounded");
}
