//! Every kernel against 128-bit integer arithmetic, on random and on extreme residues.
//!
//! `.ci/arm` builds these without the crate's development dependencies.

use chacha20::ChaCha8Rng;
use chacha20::rand_core::{Rng, SeedableRng};

use super::*;
use crate::prime_below;

/// Both sides of each threshold in the kernels, and each packed width.
fn moduli(log_degree: u32) -> impl Iterator<Item = Modulus> {
    [16.0, 20.0, 24.0, 32.0, 37.5, 48.0, 48.1, 49.0, 50.0]
        .into_iter()
        .filter_map(move |bits: f64| prime_below(log_degree, bits.exp2(), &[]))
        .map(move |prime| Modulus::new(prime, log_degree))
}

#[derive(Clone, Copy)]
enum Draw {
    Uniform,
    Extreme,
    Largest,
}
const DRAWS: [Draw; 3] = [Draw::Uniform, Draw::Extreme, Draw::Largest];

fn below(rng: &mut ChaCha8Rng, end: u64) -> u64 {
    rng.next_u64() % end
}

fn draw(rng: &mut ChaCha8Rng, kind: Draw, bound: f64, count: usize) -> Vec<f64> {
    let mut one = || match kind {
        Draw::Uniform => below(rng, 2 * bound as u64 + 1) as f64 - bound,
        Draw::Extreme => bound * if below(rng, 2) == 0 { 1.0 } else { -1.0 },
        Draw::Largest => bound,
    };
    (0..count).map(|_| one()).collect()
}

#[track_caller]
fn assert_residue(kernel: Kernel, modulus: &Modulus, actual: f64, expected: i128) {
    let congruent =
        actual.fract() == 0.0 && (actual as i128 - expected) % i128::from(modulus.value) == 0;
    assert!(
        congruent && actual.abs() <= modulus.bound(),
        "{}: {actual} for {expected} mod {}",
        kernel.name(),
        modulus.value
    );
}

#[test]
fn ntt_evaluates_the_polynomial_and_inverts_exactly() {
    check_ntt(&[6, 7, 8, 9, 12]);
}

/// Values grow with every stage.
#[test]
fn long_ntts_stay_exact() {
    check_ntt(&[13, 17]);
}

fn check_ntt(log_degrees: &[u32]) {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    for &log_degree in log_degrees {
        let degree = 1usize << log_degree;
        for modulus in
            &moduli(log_degree).filter(|m| log_degree < 17 || m.bits >= 48).collect::<Vec<_>>()
        {
            let (prime, root) = (i128::from(modulus.value), modulus.root(log_degree));
            for kind in DRAWS {
                let input = draw(rng, kind, MAX_NTT_INPUT, degree);
                let values = [0, degree - 1, below(rng, degree as u64) as usize].map(|i| {
                    let exponent = 2 * (i.reverse_bits() >> (usize::BITS - log_degree)) + 1;
                    let point = i128::from(modulus.pow(root, exponent as u64));
                    (i, input.iter().rev().fold(0, |sum, &c| (sum * point + c as i128) % prime))
                });
                let extreme = draw(rng, kind, modulus.bound(), degree);
                for kernel in Kernel::available() {
                    let mut output = vec![0.0; degree];
                    Forward {
                        modulus,
                        input: Some(&input),
                        subtract_from: None,
                        output: &mut output,
                    }
                    .run(kernel);
                    values
                        .iter()
                        .for_each(|&(i, value)| assert_residue(kernel, modulus, output[i], value));
                    if degree > BLOCK {
                        let (low, high) = input.split_at(degree / 2);
                        let mut half = vec![0.0; degree / 2];
                        ForwardHalf { modulus, low, high, output: &mut half }.run(kernel);
                        half.iter()
                            .zip(&output)
                            .for_each(|(&a, &b)| assert_residue(kernel, modulus, a, b as i128));
                    }
                    let (mut sum, factor) = (vec![0.0; degree], extreme[0]);
                    Forward { modulus, input: Some(&input), subtract_from: None, output: &mut sum }
                        .run_plus(kernel, Some((&input, factor)), Share::default());
                    for (&sum, &once) in sum.iter().zip(&output) {
                        assert_residue(kernel, modulus, sum, once as i128 * (1 + factor as i128));
                    }
                    Inverse { modulus, input: None, factor: 3, output: &mut output }.run(kernel);
                    assert!(
                        output.iter().zip(&input).all(|(&out, &c)| out == modulus.residue(3.0 * c))
                    );

                    Inverse { modulus, input: Some(&extreme), factor: 1, output: &mut output }
                        .run(kernel);
                    let subtract_from = Some((&extreme[..], 5.0));
                    Forward { modulus, input: None, subtract_from, output: &mut output }
                        .run(kernel);
                    assert!(
                        output.iter().all(|&difference| difference == 0.0),
                        "{}",
                        kernel.name()
                    );
                }
            }
        }
    }
}

#[test]
fn scalar_sums_are_exact_at_any_length() {
    let rng = &mut ChaCha8Rng::seed_from_u64(2);
    for modulus in &moduli(6).collect::<Vec<_>>() {
        for (kind, bound) in
            DRAWS.into_iter().flat_map(|kind| [(kind, modulus.bound()), (kind, MAX_NTT_INPUT)])
        {
            let limbs: Vec<_> = (0..40).map(|_| draw(rng, kind, bound, 128)).collect();
            let inputs: Vec<&[f64]> = limbs.iter().map(Vec::as_slice).collect();
            for count in [0, 1, 7, 8, 9, 12, 13, 33, 4100] {
                let weights = draw(rng, kind, modulus.bound(), count);
                let terms: Vec<_> =
                    weights.into_iter().map(|weight| (below(rng, 40) as usize, weight)).collect();
                let mut by_input = [0; 40];
                terms.iter().for_each(|&(j, weight)| by_input[j] += weight as i128);
                let sum =
                    |i: usize| inputs.iter().zip(by_input).map(|(x, w)| x[i] as i128 * w).sum();
                for kernel in Kernel::available() {
                    let mut output = vec![1.0; 128];
                    let rows = &mut [Row { modulus, terms: &terms, output: &mut output }];
                    kernel.run(Combine { inputs: &inputs, bound, last_bound: None, rows });
                    for (i, &actual) in output.iter().enumerate() {
                        assert_residue(kernel, modulus, actual, sum(i));
                    }
                }
            }
        }
    }
}

#[test]
fn a_small_last_term_keeps_a_full_sum_exact() {
    let rng = &mut ChaCha8Rng::seed_from_u64(5);
    for (ref modulus, kind, count) in sum_cases() {
        for last in [1, 3, 4, 19] {
            let bound = modulus.bound();
            let limbs = [bound, last as f64].map(|bound| draw(rng, kind, bound, DEGREE));
            let weights = draw(rng, kind, bound, count + 1).into_iter().enumerate();
            let terms = Vec::from_iter(weights.map(|(j, weight)| (j / count, weight)));
            for kernel in Kernel::available() {
                let (inputs, mut output) = (&[&limbs[0][..], &limbs[1][..]], vec![1.0; DEGREE]);
                let rows = &mut [Row { modulus, terms: &terms, output: &mut output }];
                kernel.run(Combine { inputs, bound, last_bound: Some(last), rows });
                for (i, &actual) in output.iter().enumerate() {
                    let products = terms.iter().map(|&(j, w)| limbs[j][i] as i128 * w as i128);
                    assert_residue(kernel, modulus, actual, products.sum());
                }
            }
        }
    }
}

const DEGREE: usize = 128;

/// A buffer in which these limbs take turns.
fn packed(kernel: Kernel, modulus: &Modulus, limbs: &[&[f64]]) -> Vec<u8> {
    let mut bytes = vec![0; packed_size(modulus, limbs.len() * limbs[0].len())];
    for (index, residues) in limbs.iter().enumerate() {
        let strand = Strand { index, of: limbs.len() };
        kernel.run(Pack { modulus, residues, strand, bytes: &mut bytes });
    }
    bytes
}

fn sum_cases() -> impl Iterator<Item = (Modulus, Draw, usize)> {
    let cases =
        DRAWS.into_iter().flat_map(|kind| [1, 7, 8, 9, 12, 13, 37].map(|count| (kind, count)));
    cases.flat_map(|(kind, count)| moduli(7).map(move |modulus| (modulus, kind, count)))
}

#[test]
fn key_sums_are_exact_and_permuted() {
    let rng = &mut ChaCha8Rng::seed_from_u64(3);
    let destinations: Vec<u32> =
        (0..DEGREE as u32).map(|i| (i / 8 * 5 + 3) % 16 * 8 + ((i % 8) ^ 5)).collect();
    for (ref modulus, kind, count) in sum_cases() {
        let mut limb = || draw(rng, kind, modulus.bound(), DEGREE);
        let (addend, before) = (limb(), limb());
        let factor = if count % 3 == 0 { 1.0 } else { limb()[0] };
        let operands: Vec<_> = (0..count).map(|_| (limb(), [limb(), limb()])).collect();
        for kernel in Kernel::available() {
            let keys = operands.iter().map(|(_, [b, a])| packed(kernel, modulus, &[b, a]));
            let keys = Vec::from_iter(keys);
            let terms = operands.iter().zip(&keys).map(|((digit, _), key)| (&digit[..], &key[..]));
            let terms = Vec::from_iter(terms);
            let (mut outputs, base) = match count % 2 {
                0 => ([before.clone(), before.clone()], Base::Output),
                _ => ([addend.clone(), addend.clone()], Base::Limbs([&before, &before])),
            };
            kernel.run(Dot {
                modulus,
                terms: &terms,
                addends: [Some(&addend), None],
                factor,
                permutation: Some(&Permutation::new(kernel, &destinations)),
                base,
                output: outputs.each_mut().map(Vec::as_mut_slice),
            });
            for (i, k) in (0..DEGREE).flat_map(|i| [(i, 0), (i, 1)]) {
                let to = destinations[i] as usize;
                let sum: i128 =
                    operands.iter().map(|(digit, key)| digit[i] as i128 * key[k][i] as i128).sum();
                let added = if k == 0 { addend[i] as i128 * factor as i128 } else { 0 };
                assert_residue(kernel, modulus, outputs[k][to], sum + added + before[to] as i128);
            }
        }
    }
}

#[test]
fn plaintext_sums_are_exact_for_every_run_length_and_mirror() {
    let (rng, length) = (&mut ChaCha8Rng::seed_from_u64(4), 1024);
    for (ref modulus, kind, count) in sum_cases() {
        let mut limb = |count| draw(rng, kind, modulus.bound(), count);
        let before = limb(length);
        let operands: Vec<_> = (0..count)
            .map(|j| (limb((length >> (j % 5)) >> (j % 2)), j % 2 == 1, limb(length)))
            .collect();
        let weight = |short: &[f64], mirrored: bool, i: usize| match mirrored {
            true => short[i.min(length - 1 - i) * 2 * short.len() / length],
            false => short[i * short.len() / length],
        };
        for kernel in Kernel::available() {
            // Some are alone in their buffer, and some share it.
            let strand = |j: usize| Strand { index: j % 3 % (1 + j % 4), of: 1 + j % 4 };
            let pack = |(j, (short, ..)): (usize, &(Vec<f64>, _, _))| {
                let mut limbs = vec![&before[..short.len()]; strand(j).of];
                limbs[strand(j).index] = short;
                packed(kernel, modulus, &limbs)
            };
            let bytes = Vec::from_iter(operands.iter().enumerate().map(pack));
            let inputs = &mut Vec::from_iter(operands.iter().map(|operand| [&operand.2[..]]));
            let terms =
                Vec::from_iter(operands.iter().enumerate().map(|(j, (short, mirrored, _))| {
                    let lengths = [short.len(), length];
                    (j, PackedLimb::new(modulus, (&bytes[j], strand(j)), lengths, *mirrored))
                }));
            let mut output = before.clone();
            let row = WeighedRow {
                terms: terms.clone(),
                accumulate: true,
                output: [halves(&mut output)],
            };
            let front = 0..length / 2;
            kernel.run(Weigh { modulus, length, front, inputs, rows: &mut [row] });
            for (i, &actual) in output.iter().enumerate() {
                let products = operands.iter().map(|(short, mirrored, limb)| {
                    weight(short, *mirrored, i) as i128 * limb[i] as i128
                });
                assert_residue(kernel, modulus, actual, products.sum::<i128>() + before[i] as i128);
            }
            for ((short, mirrored, _), (_, limb)) in operands.iter().zip(&terms) {
                let (factor, addend) = (before[0], &before[..]);
                kernel.run(AddPacked { modulus, limb: *limb, factor, addend, output: &mut output });
                for (i, &actual) in output.iter().enumerate() {
                    let product = weight(short, *mirrored, i) as i128 * factor as i128;
                    assert_residue(kernel, modulus, actual, product + addend[i] as i128);
                }
            }
        }
    }
}

#[test]
fn residues_of_huge_integers_are_exact() {
    for modulus in moduli(6) {
        for integer in [0i128, -1, 12345 << 38, -(1 << 52), ((1 << 53) - 1) << 70] {
            assert_residue(
                Kernel(Path::Portable),
                &modulus,
                modulus.residue(integer as f64),
                integer,
            );
        }
    }
}

#[test]
fn an_unknown_kernel_is_refused_with_the_choices() {
    let message = Kernel::named("sve").unwrap_err().to_string();
    assert!(message.contains("no kernel \"sve\"") && message.contains("portable"), "{message}");
    assert_eq!(Kernel::named("portable").unwrap().name(), "portable");
}

/// The other tests would pass without it, on the portable kernel alone.
#[test]
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
fn arm_prefers_neon() {
    assert_eq!(
        Vec::from_iter(Kernel::available().iter().map(|it| it.name())),
        ["neon", "portable"]
    );
}
