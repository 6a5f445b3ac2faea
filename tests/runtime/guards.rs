//! Never a wrong answer with success.

use slotwise_ir::circuit::Circuit;
use slotwise_runtime::{ErrorKind, Sample};

use super::network::{
    INPUTS, answers, assert_right, assert_says, both_runners, circuit, compile, error, samples,
};

fn constant(value: f64) -> Sample {
    vec![vec![value; INPUTS]]
}

/// Lets through what only decryption can then catch.
fn unguarded(mut circuit: Circuit) -> Circuit {
    circuit.client.inputs[0].accepted = (-1e9, 1e9);
    circuit
}

#[test]
fn bad_inputs_are_refused_with_their_cause_and_the_others_are_kept() {
    let (circuit, mut samples) = (compile(1, |options| options.batch = 4), samples(8));
    let bad = [
        (1, constant(f64::NAN), "the value NaN at position 0"),
        (2, constant(f64::NEG_INFINITY), "the value -inf"),
        (4, constant(255.0), "the value 255, but this circuit was compiled for"),
        (5, vec![vec![0.5; 3]], "has 3 values, but the model takes 24"),
        (6, Vec::new(), "has 0 tensors"),
    ];
    bad.iter().for_each(|(index, sample, _)| samples[*index] = sample.clone());
    for runner in both_runners(&circuit) {
        for (index, answer) in answers(&runner, &samples).into_iter().enumerate() {
            match bad.iter().find(|bad| bad.0 == index) {
                Some((.., words)) => assert_says(answer, words),
                None => assert_right(&circuit, &samples[index], &answer),
            }
        }
    }
}

#[test]
fn ever_larger_inputs_give_a_right_answer_or_an_error() {
    let circuit = unguarded(circuit());
    let samples: Vec<_> = (0..48).map(|step| constant((f64::from(step) / 4.0).exp2())).collect();
    for runner in both_runners(&circuit) {
        let answers = answers(&runner, &samples);
        assert_says(answers[47].clone(), "overflowed");
        for (sample, answer) in samples.iter().zip(answers) {
            match answer {
                Ok(logits) => {
                    let largest = logits[0]
                        .iter()
                        .fold(circuit.client.promise.largest_logit.unwrap(), |a, b| b.abs().max(a));
                    assert!(
                        error(&circuit, sample, &logits) < largest / 512.0,
                        "{:?}",
                        sample[0][0]
                    );
                }
                Err(error) => assert_eq!(error.kind(), ErrorKind::Answer),
            }
        }
    }
}

#[test]
fn one_overflow_takes_no_other_input_of_its_batch() {
    let (circuit, mut samples) = (unguarded(compile(1, |options| options.batch = 8)), samples(8));
    samples[5] = constant(3000.0);
    for runner in both_runners(&circuit) {
        for (index, answer) in answers(&runner, &samples).into_iter().enumerate() {
            if index == 5 {
                assert_says(answer, "its values grew")
            } else {
                assert_right(&circuit, &samples[index], &answer)
            }
        }
    }
}

#[test]
fn noise_beyond_the_promise_and_logits_beyond_the_limit_are_errors() {
    let (mut strict, mut narrow) = (circuit(), circuit());
    strict.client.promise.precision = 30;
    narrow.client.promise.logit_limit = 0.01;
    for (circuit, words) in [(strict, "30 bits of precision allow"), (narrow, "room for 0.01")] {
        for runner in both_runners(&circuit) {
            assert_says(answers(&runner, &samples(1)).remove(0), words);
        }
    }
}

#[test]
fn the_simulator_fills_the_modulus_as_ckks_does() {
    let mut circuit = circuit();
    let mut least_limit = |simulated: usize| {
        let mut passes = |step: &i32| {
            circuit.client.promise.fill_limit = (f64::from(-step) / 2.0).exp2();
            let start = [slotwise_runtime::Runner::encrypted, slotwise_runtime::Runner::simulated]
                [simulated];
            answers(&start(&circuit, None, &()).unwrap(), &samples(1))[0].is_ok()
        };
        Vec::from_iter(0..64).partition_point(&mut passes)
    };
    let (real, simulated) = (least_limit(0), least_limit(1));
    assert!(real.abs_diff(simulated) <= 1 && (2..63).contains(&real), "{real} against {simulated}");
}
