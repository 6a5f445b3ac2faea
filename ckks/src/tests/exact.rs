//! Ring arithmetic against schoolbook big integers, and the kernels against one another.

use num_bigint::BigInt;

use super::*;

/// The remainder nearest zero.
fn centred(value: &BigInt, modulus: &BigInt) -> BigInt {
    let half: BigInt = modulus / 2;
    ((value + &half) % modulus + modulus) % modulus - half
}

/// A part's coefficients and their modulus.
fn integers(context: &Context, ciphertext: &Ciphertext, part: usize) -> (Vec<BigInt>, BigInt) {
    let moduli = Vec::from_iter(
        (0..ciphertext.limbs.len()).map(|position| context.modulus(ciphertext.level(), position)),
    );
    let whole: BigInt = moduli.iter().map(|modulus| BigInt::from(modulus.value)).product();
    let mut sums = vec![BigInt::ZERO; context.degree()];
    for (modulus, parts) in moduli.iter().zip(&ciphertext.limbs) {
        let others = &whole / modulus.value;
        let unit = others.modinv(&modulus.value.into()).unwrap() * others;
        for (sum, &residue) in
            sums.iter_mut().zip(context.coefficients(modulus, &parts[part], 1).iter())
        {
            *sum += &unit * residue as i64;
        }
    }
    (sums.iter().map(|sum| centred(sum, &whole)).collect(), whole)
}

fn negacyclic(a: &[BigInt], b: &[BigInt]) -> Vec<BigInt> {
    let n = a.len();
    let term = |k: usize, i: usize| if i <= k { &a[i] * &b[k - i] } else { -&a[i] * &b[n + k - i] };
    (0..n).map(|k| (0..n).map(|i| term(k, i)).sum()).collect()
}

#[test]
fn products_match_the_schoolbook() {
    let party = Party::new(&mixed_spec(6));
    let context = &party.context;
    let [x, y] = [1, 2].map(|seed| party.encrypt(&values(seed, 32), SCALE, 5));
    let [[x0, x1], [y0, y1]] = [&x, &y].map(|c| [0, 1].map(|part| integers(context, c, part).0));
    let cross = negacyclic(&x0, &y1).into_iter().zip(negacyclic(&x1, &y0)).map(|(a, b)| a + b);
    let product = context.mul(&x, &y, 5).unwrap();
    for (part, expected) in
        [negacyclic(&x0, &y0), cross.collect(), negacyclic(&x1, &y1)].iter().enumerate()
    {
        let (actual, modulus) = integers(context, &product, part);
        assert_eq!(actual, Vec::from_iter(expected.iter().map(|c| centred(c, &modulus))));
    }
}

#[test]
fn division_rounds_to_the_nearest_integer() {
    let party = Party::new(&mixed_spec(6));
    let Party { context, keys, .. } = &party;
    let fresh = party.encrypt(&values(1, 32), SCALE, 5);
    for source in [&fresh, &context.rotate(keys, &fresh, &[1], 5).unwrap()[0]] {
        for (drop, part) in [(0, 0), (1, 1), (2, 0), (5, 1)] {
            let (before, whole) = integers(context, source, part);
            let (after, rest) =
                integers(context, &context.reduce(source, drop, 5 - drop).unwrap(), part);
            let divisor = whole / rest;
            assert_eq!(
                after,
                Vec::from_iter(before.iter().map(|c| (c - centred(c, &divisor)) / &divisor))
            );
        }
    }
}

#[test]
fn all_kernels_and_thread_counts_give_the_same_bytes() {
    let spec = spec(11, &[50, 50, 49, 30, 24, 41, 33, 50, 50, 48], &[50; 9], &[1, 9]);
    let transcript = |kernel| {
        let party = Party::with(Context::with_kernel(&spec, kernel).unwrap(), &request(&spec));
        let Party { context, keys, secret } = &party;
        let mut bytes = Vec::new();
        EvalKeys::write(context, secret, &request(&spec), &mut bytes).unwrap();
        let fresh = party.encrypt(&values(1, 1024), SCALE, 9);
        let rotated = context.rotate(keys, &fresh, &[1, 5], 9).unwrap();
        let plain = context.encode(&values(2, 1024), SCALE, 9, true).unwrap();
        let row = (0..40).map(|i| {
            (
                i % 3,
                if i < 20 { Factor::Plain(&plain) } else { Factor::Scalar(1e20 + i as f64 * 1e9) },
            )
        });
        let sums = context.dots(&[&fresh, &rotated[0], &rotated[1]], &[row.collect()], 9).unwrap();
        let sum = context
            .reduce(&context.rotate_sum(keys, &[(&sums[0], 1), (&fresh, 0)], 9).unwrap(), 1, 8)
            .unwrap();
        let square = context.relinearize(keys, &context.mul(&sum, &sum, 8).unwrap(), 8).unwrap();
        bytes.extend(context.reduce(&square, 2, 6).unwrap().to_bytes(context).unwrap());
        bytes
    };
    let expected = transcript(Kernel::named("portable").unwrap());
    for (index, kernel) in Kernel::available().into_iter().enumerate() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(index + 1).build().unwrap();
        assert!(pool.install(|| transcript(kernel)) == expected, "{}", kernel.name());
    }
}

#[test]
fn plaintexts_that_are_encoded_together_equal_those_encoded_alone() {
    let party = Party::new(&mixed_spec(9));
    let Party { context, keys, .. } = &party;
    let source = party.encrypt(&values(1, 256), SCALE, 5);
    let rotated = context.rotate(keys, &source, &[1], 3).unwrap().remove(0);
    // Periods and levels that change split them into groups of one to three.
    let kinds = [(256, 3), (256, 3), (256, 3), (8, 3), (128, 3), (128, 3), (256, 5), (256, 3)];
    let weights = Vec::from_iter((0..).zip(kinds).map(|(seed, it)| (values(seed, it.0), it.1)));
    let started =
        weights.iter().map(|it| context.start_encoding(&it.0, SCALE, it.1, true).unwrap());
    let together = context.encode_together(&Vec::from_iter(started));
    let alone = weights.iter().map(|it| context.encode(&it.0, SCALE, it.1, true).unwrap());
    let results = [together, alone.collect()].map(|plaintexts| {
        let row = plaintexts.iter().enumerate().map(|(i, it)| (i % 2, Factor::Plain(it)));
        let sum = context.dots(&[&source, &rotated], &[row.collect()], 3).unwrap().remove(0);
        let sum = context.add_plain(&sum, &plaintexts[1], 3).unwrap();
        context.reduce(&sum, 0, 3).unwrap().to_bytes(context).unwrap()
    });
    assert!(results[0] == results[1]);
}
