//! The simulator on tensors against the one on slots.

use slotwise_compiler::{Model, Options, compile};
use slotwise_ir::circuit::Circuit;
use slotwise_runtime::{Logits, Runner, Sample, Simulator};

use super::network::answers;
use crate::networks::{blots, picture_classifier};

fn pictures(count: usize, seed: u64) -> Vec<Sample> {
    blots(count, seed).into_iter().map(|picture| vec![picture]).collect()
}

fn circuit(batch: u32) -> Circuit {
    let mut options = Options::default();
    (options.calibration, options.batch) = (pictures(64, 1), batch);
    options.activation_degree = Some(7);
    compile(&Model::from_bytes(&picture_classifier()).unwrap(), &options).unwrap()
}

#[test]
fn tensors_give_the_logits_of_the_slots_with_as_much_noise() {
    for batch in [1, 4] {
        let (circuit, samples) = (circuit(batch), pictures(24, 1));
        let [exact, noisy] = [Simulator::exact, Simulator::noisy].map(|simulator| {
            let simulator = simulator(&circuit).unwrap();
            Vec::from_iter(samples.iter().map(|sample| simulator.logits(sample).unwrap()))
        });
        let runner = Runner::simulated(&circuit, None, &()).unwrap();
        let fast = Vec::from_iter(answers(&runner, &samples).into_iter().map(Result::unwrap));
        let noise = |found: &[Logits]| {
            let pairs = found.concat().concat().into_iter().zip(exact.concat().concat());
            pairs.map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
        };
        assert_ne!(fast, noisy, "the runner should have worked on tensors");
        assert!(
            (0.5..2.0).contains(&(noise(&fast) / noise(&noisy))),
            "{}",
            noise(&fast) / noise(&noisy)
        );
        assert_eq!(answers(&runner, &samples[5..6].to_vec()), [Ok(fast[5].clone())]);
    }
}

#[test]
fn inputs_that_leave_an_interval_fare_as_on_the_slots() {
    let mut circuit = circuit(1);
    circuit.client.inputs[0].accepted = (-1e9, 1e9);
    let picture = blots(1, 1).remove(0);
    let louder = |step| vec![picture.iter().map(|x| x * 1.3f64.powi(step)).collect()];
    let samples = Vec::from_iter((0..16).map(louder));
    let (runner, slots) =
        (Runner::simulated(&circuit, None, &()).unwrap(), Simulator::noisy(&circuit).unwrap());
    let fast = Vec::from_iter(answers(&runner, &samples).into_iter().map(Result::err));
    assert_eq!(fast, Vec::from_iter(samples.iter().map(|sample| slots.logits(sample).err())));
    assert!(fast[0].is_none() && fast[15].as_ref().unwrap().to_string().contains("overflowed"));
}
