//! What a response tells its client of the model, and what an answer tells of the noise.

use std::path::Path;

use slotwise_ckks::{Ciphertext, Context, SecretKey};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::file::{ClientFile, Reader, read_circuit};
use slotwise_runtime::{Client, Logits, Result, Sample, Server};

use super::network::{assert_right, assert_says, circuit, samples};

type Rows = Vec<Vec<f64>>;

fn written<T>(write: impl FnOnce(&mut Vec<u8>) -> Result<T>) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(&mut bytes).unwrap();
    bytes
}

/// Each sample's answer, and every slot of its response as a client could decrypt it by hand.
fn exchange(circuit: &Circuit, samples: &Vec<Sample>) -> (Vec<Result<Logits>>, Rows) {
    let (client, spec) = (Client::new(ClientFile::of(circuit)).unwrap(), &circuit.client);
    let mut server = Server::new(circuit, None).unwrap();
    server.keep_weights(&()).unwrap();
    let open = |bytes| Reader::from_bytes("a file", bytes).unwrap();
    let keys = written(|sink| client.write_eval_keys(sink, &()));
    let keys = server.read_keys(open(&keys)).unwrap();
    let request = written(|sink| client.encrypt(samples, sink, &()));
    let response = written(|sink| server.evaluate(&keys, open(&request), sink, &()));

    let (context, part) = (Context::new(&spec.parameters).unwrap(), spec.response[0]);
    let secret = written(|sink| client.write_secret_key(sink));
    let secret = open(&secret).bytes(spec.parameters.secret_key_bytes()).unwrap();
    let (secret, mut body) = (SecretKey::from_bytes(&context, &secret).unwrap(), open(&response));
    let slots = (0..body.inputs().unwrap()).map(|_| {
        let bytes = body.bytes(spec.parameters.ciphertext_bytes(part.level as usize)).unwrap();
        let cipher = Ciphertext::from_bytes(&context, &bytes).unwrap();
        context.decrypt(&secret, &cipher, part.scale).unwrap().real
    });
    (client.decrypt(open(&response)).unwrap(), slots.collect())
}

/// What a linear regression from `features` leaves of `targets`, as a share of their deviation. It
/// is fitted on the first three quarters of the rows, and measured on the rest.
fn unexplained(features: &Rows, targets: &Rows) -> f64 {
    let columns = |rows: &Rows| {
        Vec::from_iter((0..rows[0].len()).map(|at| Vec::from_iter(rows.iter().map(|row| row[at]))))
    };
    let fitted = 3 * features.len() / 4;
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).take(fitted).map(|(a, b)| a * b).sum::<f64>();
    let (mut rest, mut targets) = (columns(features), columns(targets));
    rest.push(vec![1.0; features.len()]);
    // Gram–Schmidt. The constant goes first, and leaves the targets' own deviation.
    let mut left = Vec::new();
    while let Some(feature) = rest.pop() {
        for column in rest.iter_mut().chain(&mut targets) {
            let weight = dot(column, &feature) / dot(&feature, &feature);
            column.iter_mut().zip(&feature).for_each(|(value, x)| *value -= weight * x);
        }
        left.push(targets.iter().flat_map(|it| &it[fitted..]).map(|it| it * it).sum::<f64>());
    }
    (left[left.len() - 1] / left[0]).sqrt()
}

#[test]
fn spare_slots_tell_no_more_of_the_last_hidden_layer_than_the_logits() {
    // Its last layer adds four neighbouring slots, which repeat after these.
    const PERIOD: usize = 8;
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/golden/v1/tiny.circuit");
    let mut circuit = read_circuit(file).unwrap();
    let samples = Vec::from_iter(samples(240).iter().map(|it| vec![it[0][..4].to_vec()]));
    let mut front = circuit.graph.clone();
    let port = &mut front.outputs[0];
    (port.node, port.dims, port.order) =
        (front.nodes[port.node.index()].op.operands()[0], vec![1, 4], (0..4).collect());
    let hidden = Vec::from_iter(samples.iter().map(|sample| front.logits(sample).remove(0)));
    let logits = Vec::from_iter(samples.iter().map(|it| circuit.graph.logits(it).remove(0)));
    // Averaging the copies is the client's best move against the veil.
    let step = PERIOD * circuit.client.stride() as usize;
    let leak = |slots: &Rows| {
        let features = slots.iter().zip(&logits).map(|(slots, logits)| {
            let sums = (0..step).map(|at| slots[at..].iter().step_by(step).sum());
            sums.chain(logits.iter().copied()).collect()
        });
        unexplained(&features.collect(), &hidden)
    };

    // Each response then holds one sample.
    circuit.client.batch = 1;
    let (answers, slots) = exchange(&circuit, &samples);
    samples.iter().zip(&answers).for_each(|(sample, it)| assert_right(&circuit, sample, it));
    let (from_slots, from_logits) = (leak(&slots), unexplained(&logits, &hidden));
    assert!(from_slots > 0.95 * from_logits, "{from_slots} is left, against {from_logits}");

    // Without room for a veil, the same regression finds the layer.
    circuit.client.promise.fill_limit = 1e-30;
    let bare = leak(&exchange(&circuit, &samples).1);
    assert!(bare < 0.05 * from_logits, "{bare} is left");
}

#[test]
fn an_overflow_is_still_seen_under_the_veil() {
    let mut circuit = circuit();
    circuit.client.inputs[0].accepted = (-1e6, 1e6);
    let huge = vec![samples(1)[0][0].iter().map(|value| 300.0 * value).collect()];
    assert_says(exchange(&circuit, &vec![huge]).0.remove(0), "overflowed");
}

#[test]
fn answers_are_rounded_to_about_their_noise() {
    let (circuit, samples) = (circuit(), samples(40));
    let (answers, slots) = exchange(&circuit, &samples);
    let (spec, [mut noise, mut moved]) = (&circuit.client, [0.0; 2]);
    for ((sample, answer), slots) in samples.iter().zip(&answers).zip(slots) {
        assert_right(&circuit, sample, answer);
        let (logits, exact) = (&answer.as_ref().unwrap()[0], circuit.graph.logits(sample));
        for ((logit, exact), place) in logits.iter().zip(&exact[0]).zip(&spec.outputs[0].places) {
            let raw = slots[place.1 as usize];
            assert_eq!((logit * 24f64.exp2()).fract(), 0.0);
            noise += (raw - exact).powi(2);
            moved += (raw - logit).powi(2);
        }
    }
    let share = f64::sqrt(moved / noise);
    assert!((0.1..0.7).contains(&share), "rounding moves logits by {share} of their noise");
}
