//! Periodic bootstraps and rounded responses, in a circuit that is written by hand.

use std::f64::consts::PI;
use std::sync::Arc;

use slotwise_ckks::{BootstrapPlan, BootstrapShape, KeyRequest, ParameterSpec, Security};
use slotwise_ir::client::{RequestPart, ResponsePart};
use slotwise_ir::extension::Compiled;
use slotwise_ir::file::{ClientFile, Interface, Reader};
use slotwise_ir::graph::Field;
use slotwise_ir::layout::{Lane, Layout};
use slotwise_ir::report::Report;
use slotwise_ir::schedule::{Schedule, ValueId};
use slotwise_ir::verify;
use slotwise_ir::weights::{Constant, Weights};
use slotwise_runtime::{Client, Memory, Runner, Sample, Server, Simulator};

use super::network::{answers, assert_says, circuit, samples};

const WIDTH: u32 = 32;
const DEGREE: usize = 5;
/// The ciphertext and the slot of each logit.
const PLACES: [(u32, u32); 5] = [(0, 0), (0, 13), (1, 2), (1, 13), (1, 15)];

fn coefficient(index: usize, part: u32, slot: u32) -> f64 {
    ((7 * index as u32 + 3 * part + slot) as f64).sin() / (1 + index) as f64
}

/// Two series of the first 16 inputs, which repeat twice in the slots of a sample.
fn periodic(log_degree: u32, security: Security) -> Compiled {
    let plan = BootstrapPlan::periodic(log_degree, security, 2f64.powi(-13), DEGREE).unwrap();
    let (primes, bootstrap) = (plan.base().to_vec(), plan.complete(plan.base()).ok());
    let (mut circuit, scale, log_slots) = (circuit(), plan.input_magnitude(), log_degree - 2);
    let client = &mut circuit.client;
    client.parameters = ParameterSpec {
        log_degree,
        primes,
        special: Vec::new(),
        digits: Vec::new(),
        security,
        bootstrap,
    };
    (client.batch, client.width) = (3, WIDTH);
    client.keys = KeyRequest {
        bootstraps: vec![BootstrapShape { log_slots, level: 0 }],
        ..KeyRequest::default()
    };
    let slots = (0..WIDTH).map(|slot| Some(slot % 16)).collect();
    client.request = vec![RequestPart { level: 1, scale, input: 0, slots }];
    client.response = [26, 27].map(|bits| ResponsePart { level: 0, scale: 2f64.powi(bits) }).into();
    client.outputs[0].places = PLACES.into();
    let promise = &mut client.promise;
    (promise.precision, promise.largest_logit, promise.logit_limit, promise.fill_limit) =
        (5, Some(2.0), 8.0, 0.25);

    let text = format!(
        "layer \"series\" v0 = input 0 : L1 {scale:?}*2^0
        v1..v2 = bootstrap v0, v0 log_slots {log_slots} : L0 2^26, L0 2^27
        yield v1..v2 return v1..v2"
    );
    circuit.schedule = text.parse().unwrap();
    let lanes = (0..2 * WIDTH).map(|channel| Lane {
        group: channel / WIDTH,
        slot: channel % WIDTH,
        channel,
    });
    let layout = Arc::new(Layout::vector(2 * WIDTH as usize, WIDTH, lanes.collect()));
    let constant = |index| {
        let values = layout.lanes.iter().map(|lane| coefficient(index, lane.group, lane.slot));
        Constant {
            layout: layout.clone(),
            field: Field::from_elements(&layout.shape, &Vec::from_iter(values)),
        }
    };
    circuit.weights =
        Weights { transforms: Vec::new(), constants: (0..=2 * DEGREE).map(constant).collect() };
    (circuit.layouts, circuit.report) = (vec![layout], Report::default());
    let mut compiled = Compiled::from(circuit);
    for part in [1, 0] {
        compiled.operations.set_series(ValueId(1 + part), (0..=2 * DEGREE as u32).collect(), part);
    }
    compiled
}

fn small() -> Compiled {
    periodic(8, Security::InsecureForTests)
}

fn error(sample: &Sample, logits: &[Vec<f64>]) -> f64 {
    let exact = PLACES.map(|(part, slot)| {
        let (angle, at) = (PI * sample[0][slot as usize], |index| coefficient(index, part, slot));
        let term = |k: usize| {
            at(2 * k - 1) * (k as f64 * angle).cos() + at(2 * k) * (k as f64 * angle).sin()
        };
        at(0) + (1..=DEGREE).map(term).sum::<f64>()
    });
    exact.iter().zip(&logits[0]).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

#[test]
fn every_backend_gives_the_series_and_the_simulated_noise_is_the_real_one() {
    let (compiled, samples) = (small(), samples(40));
    let exact = Simulator::new(&compiled, false, None, &()).unwrap();
    assert!(error(&samples[0], &exact.logits(&samples[0]).unwrap()) < 1e-12);

    let roomy = Memory::plan_compiled(&compiled, Some(1 << 32)).unwrap();
    assert!(roomy.weights > 0 && roomy.resident_weights == roomy.weights);
    let runners = [
        Runner::encrypt_compiled(&compiled, None, &()),
        Runner::simulate_compiled(&compiled, None, &()),
        // Nothing stays resident.
        Runner::simulate_compiled(&compiled, Some(1), &()),
    ];
    let [real, simulated, sparing] = runners.map(|runner| {
        let answers = samples.iter().zip(answers(&runner.unwrap(), &samples));
        answers.map(|(sample, answer)| error(sample, &answer.unwrap())).sum::<f64>() / 40.0
    });
    assert!(real < 4e-3 && (0.4..2.5).contains(&(real / simulated)), "{real} against {simulated}");
    assert_eq!(simulated, sparing);
}

#[test]
fn a_rounded_response_is_smaller_and_as_right() {
    let (mut compiled, samples) = (small(), samples(4));
    let whole = compiled.sizes().response;
    compiled.round_responses();
    // The second ciphertext has twice the scale, so it needs a bit less.
    let bits = [0, 1].map(|part| compiled.protocol.response_bits(part).unwrap());
    assert!(bits[0] == bits[1] + 1 && compiled.circuit.report.bytes.response < whole);

    let server = Server::for_compiled(&compiled, None).unwrap();
    let client = Client::for_interface(compiled.interface()).unwrap();
    let (mut keys, mut request, mut response) = (Vec::new(), Vec::new(), Vec::new());
    client.write_eval_keys(&mut keys, &()).unwrap();
    client.encrypt(&samples, &mut request, &()).unwrap();
    let keys = server.read_keys(Reader::from_bytes("keys", &keys).unwrap()).unwrap();
    server
        .evaluate(&keys, Reader::from_bytes("request", &request).unwrap(), &mut response, &())
        .unwrap();
    let answers = client.decrypt(Reader::from_bytes("response", &response).unwrap()).unwrap();
    assert_eq!(answers.len(), samples.len());
    for (sample, answer) in samples.iter().zip(answers) {
        assert!(error(sample, &answer.unwrap()) < 0.02);
    }

    compiled.circuit.client.response.truncate(1);
    compiled.circuit.client.outputs[0].places = vec![(0, 0); 5];
    assert_says(verify::compiled(&compiled), "cannot be rounded");
    let mut plain = Compiled::from(circuit());
    plain.round_responses();
    assert_eq!(plain.format(), 1);
}

#[test]
fn both_files_are_of_format_2_and_the_text_names_the_series() {
    let compiled = periodic(15, Security::Bits128);
    let (circuit, client) = (compiled.to_bytes(), compiled.interface().to_bytes());
    let reader = |bytes| Reader::from_bytes("the file", bytes).unwrap();
    assert_eq!(Compiled::read(reader(&circuit)).unwrap(), compiled);
    assert_eq!(Interface::read(reader(&client)).unwrap(), compiled.interface());
    assert_says(ClientFile::read(reader(&client)), "2");

    let text = compiled.schedule_text();
    assert!(
        text.contains("// v2 is the series of degree 5 with ciphertext 1 of c0..c10"),
        "{text}"
    );
    assert_eq!(text.parse::<Schedule>(), Ok(compiled.circuit.schedule));
}

#[test]
fn the_verifier_refuses_a_wrong_series() {
    let compiled = small();
    let with_series = |result, constants: &[u32], part| {
        let mut compiled = compiled.clone();
        compiled.operations.set_series(ValueId(result), constants.to_vec(), part);
        verify::compiled(&compiled)
    };
    assert_says(with_series(0, &[0, 1, 2], 0), "not those of the periodic bootstraps");
    assert_says(with_series(1, &[0, 1, 2], 0), "differ in degree");
    assert_says(with_series(1, &[0; 10], 0), "an odd number from 3 to 11");
    assert_says(with_series(1, &[0; 13], 0), "an odd number from 3 to 11");
    assert_says(with_series(1, &[11; 11], 0), "does not exist");
    assert_says(with_series(1, &[0; 11], 2), "does not exist");
    assert_says(verify::circuit(&compiled.circuit), "v1 has no series");

    let mut rescaled = compiled;
    rescaled.circuit.client.request[0].scale *= 2.0;
    rescaled.circuit.schedule.values[0].scale *= 2.0;
    assert_says(verify::compiled(&rescaled), "a scale of");
}
