//! The two parties and their files: whole, damaged, forged and mismatched.

use std::io::Write;

use slotwise_ckks::{Security, prime_below};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::file::{
    ClientFile, Header, Reader, Writer, circuit_from_bytes, circuit_to_bytes, sizes,
};
use slotwise_ir::schedule::{Form, Op, ValueId};
use slotwise_ir::verify;
use slotwise_runtime::{Client, Logits, Result, Server};

use super::network::{assert_right, assert_says, circuit, compile, samples};

const HEADER: usize = 96;
const NAMES: [&str; 6] = ["circuit", "client", "secret", "keys", "request", "response"];

fn written<T>(write: impl FnOnce(&mut dyn Write) -> Result<T>) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(&mut bytes).unwrap();
    bytes
}

/// The files of one exchange, in the order of [`NAMES`].
fn exchange(circuit: &Circuit, inputs: usize) -> [Vec<u8>; 6] {
    let (client, server) =
        (Client::new(ClientFile::of(circuit)).unwrap(), Server::new(circuit, None).unwrap());
    let keys = written(|sink| client.write_eval_keys(sink, &()));
    let request = written(|sink| client.encrypt(&samples(inputs), sink, &()));
    let response = written(|sink| {
        server.evaluate(
            &server.read_keys(Reader::from_bytes("", &keys)?)?,
            Reader::from_bytes("", &request)?,
            sink,
            &(),
        )
    });
    let secret = written(|sink| client.write_secret_key(sink));
    [circuit_to_bytes(circuit), client.file().to_bytes(), secret, keys, request, response]
}

/// Reads every file, and decrypts both the response and a fresh one to the request.
fn replay(files: &[Vec<u8>; 6], as_streams: bool) -> Result<Vec<Result<Logits>>> {
    let open = |at: usize| {
        if as_streams {
            Reader::from_stream(NAMES[at], &files[at][..])
        } else {
            Reader::from_bytes(NAMES[at], &files[at])
        }
    };
    let client = Client::open(ClientFile::read(open(1)?)?, open(2)?)?;
    let mut answers = client.decrypt(open(5)?)?;
    let (server, mut response) =
        (Server::new(&slotwise_ir::file::circuit_from(open(0)?)?, None)?, Vec::new());
    server.evaluate(&server.read_keys(open(3)?)?, open(4)?, &mut response, &())?;
    answers.extend(client.decrypt(Reader::from_bytes("response", &response)?)?);
    Ok(answers)
}

/// A changed file with a right checksum.
fn forge(file: &[u8], change: impl FnOnce(&mut Header, &mut Vec<u8>)) -> Vec<u8> {
    let (mut header, mut body) =
        (Reader::from_bytes("", file).unwrap().header(), file[HEADER..file.len() - 32].to_vec());
    change(&mut header, &mut body);
    written(|sink| {
        let mut writer = Writer::new(sink, Header { length: body.len() as u64, ..header })?;
        writer.write_all(&body)?;
        Ok(writer.finish()?)
    })
}

fn with(files: &[Vec<u8>; 6], at: usize, file: Vec<u8>) -> [Vec<u8>; 6] {
    let mut files = files.clone();
    files[at] = file;
    files
}

#[test]
fn files_have_their_predicted_sizes_and_come_back() {
    let circuit = compile(1, |options| options.batch = 2);
    let (files, bytes) = (exchange(&circuit, 2), sizes(&circuit.client));
    assert_eq!(
        [3, 4, 5].map(|at| files[at].len() as u64),
        [bytes.eval_keys, bytes.request, bytes.response]
    );
    assert_eq!(circuit.report.bytes, bytes);
    assert!(circuit_from_bytes(&files[0]).unwrap() == circuit);
    for as_streams in [false, true] {
        let answers = replay(&exchange(&circuit, 5), as_streams).unwrap();
        assert_eq!(answers.len(), 10);
        samples(5)
            .iter()
            .cycle()
            .zip(&answers)
            .for_each(|(sample, answer)| assert_right(&circuit, sample, answer));
    }
}

#[test]
fn any_damage_is_refused_with_the_name_of_the_file() {
    let files = exchange(&circuit(), 1);
    for (at, file) in files.iter().enumerate() {
        let refused = |damaged: Vec<u8>, words: &str| {
            for as_streams in [false, true] {
                let message =
                    replay(&with(&files, at, damaged.clone()), as_streams).unwrap_err().to_string();
                assert!(message.starts_with(NAMES[at]) && message.contains(words), "{message}");
            }
        };
        refused(Vec::new(), "is empty");
        for length in [5, 50, HEADER, HEADER + 3, file.len() / 2, file.len() - 1] {
            refused(file[..length].to_vec(), "is truncated");
        }
        refused([file, &[0][..]].concat(), "is too long");
        for position in [0, 9, 20, 60, 85, 90, HEADER, HEADER + 9, file.len() / 2, file.len() - 1] {
            let mut flipped = file.clone();
            flipped[position] ^= 0x10;
            refused(flipped, "damaged");
        }
        let mut newer = file.clone();
        newer[12] = 3;
        refused(newer, "format version 3");
        for other in (0..6).filter(|&other| other != at) {
            refused(files[other].clone(), "is needed here");
        }
    }
}

#[test]
fn files_of_another_key_or_circuit_are_refused() {
    let (files, other_key) = (exchange(&circuit(), 1), exchange(&circuit(), 1));
    let other_circuit = exchange(&compile(2, |_| {}), 1);
    for at in 0..6 {
        assert_says(replay(&with(&files, at, other_circuit[at].clone()), false), "another circuit");
        if at >= 2 {
            assert_says(replay(&with(&files, at, other_key[at].clone()), false), "another key");
        }
    }
    // Behind a header that claims the right key, decryption still sees the wrong one.
    let key = Reader::from_bytes("", &files[2]).unwrap().header().key;
    for at in [3, 4, 5] {
        let answers =
            replay(&with(&files, at, forge(&other_key[at], |header, _| header.key = key)), false)
                .unwrap();
        assert_says(answers[usize::from(at != 5)].clone(), "wrong key");
    }
}

#[test]
fn impossible_contents_behind_a_right_checksum_are_refused() {
    let files = exchange(&circuit(), 1);
    for at in 0..6 {
        let beyond = forge(&files[at], |_, body| {
            body.iter_mut().rev().take(64).for_each(|byte| *byte = 0xff)
        });
        let longer = forge(&files[at], |_, body| body.push(0xff));
        for forged in [beyond, longer] {
            assert_says(
                replay(&with(&files, at, forged), false),
                &format!("{} is malformed", NAMES[at]),
            );
        }
    }
    for (at, inputs) in [(4, 0), (4, u64::MAX), (5, 1 << 40)] {
        let forged = forge(&files[at], |_, body| body[..8].copy_from_slice(&inputs.to_le_bytes()));
        assert_says(replay(&with(&files, at, forged), true), "its length is not that of");
    }
}

#[test]
fn a_client_refuses_weak_parameters() {
    let read =
        |file: &ClientFile| ClientFile::read(Reader::from_bytes("the file", &file.to_bytes())?);
    let mut file = ClientFile::of(&circuit());
    assert_eq!(read(&file).unwrap(), file);
    let ring = &mut file.spec.parameters;
    for _ in 0..10 {
        ring.special.extend(prime_below(
            ring.log_degree,
            1e15,
            &[&ring.primes[..], &ring.special].concat(),
        ));
    }
    assert_says(read(&file), "is insecure at ring degree");
    assert_says(Client::new(file.clone()), "is insecure at ring degree");
    file.spec.parameters.security = Security::InsecureForTests;
    assert_says(read(&file), "claim no level of security");
}

#[test]
fn client_files_of_two_models_differ_only_in_ranges_parameters_and_fingerprints() {
    let [first, mut second] = [1, 2].map(|seed| ClientFile::of(&compile(seed, |_| {})));
    assert_ne!(first.circuit, second.circuit);
    let (from, to) = (&first.spec, &mut second.spec);
    (to.parameters, to.promise) = (from.parameters.clone(), from.promise);
    to.request.iter_mut().zip(&from.request).for_each(|(to, from)| to.scale = from.scale);
    to.response.iter_mut().zip(&from.response).for_each(|(to, from)| to.scale = from.scale);
    assert_eq!(first.spec, second.spec);
}

#[test]
fn the_verifier_names_each_broken_invariant() {
    type Break = fn(&mut Circuit);
    let breaks: [(Break, &str); 11] = [
        (|it| it.client.batch = 1 << 20, "does not fit"),
        (|it| it.client.request[0].slots[0] = Some(1000), "does not fit its input"),
        (|it| it.client.outputs[0].places[0].0 = 99, "do not fit the response"),
        (|it| it.client.keys.rotations.clear(), "no key for a rotation"),
        (|it| it.client.keys.relinearize = None, "no relinearisation key"),
        (|it| it.client.response[0].scale *= 2.0, "the client expects"),
        (|it| it.schedule.values[0].form = Form::Quadratic, "should be Normal"),
        (|it| it.schedule.values[0].scale = f64::NAN, "impossible type"),
        (|it| it.weights.transforms.clear(), "does not exist"),
        (|it| drop(it.layouts.pop()), "layouts for"),
        (
            |it| it.schedule.stages[0].instructions[0].op = Op::Relinearize { source: ValueId(3) },
            "before it is defined",
        ),
    ];
    let whole = circuit();
    assert_eq!(verify::circuit(&whole), Ok(()));
    for (damage, words) in breaks {
        let mut broken = whole.clone();
        damage(&mut broken);
        assert_says(verify::circuit(&broken), words);
        assert_says(circuit_from_bytes(&circuit_to_bytes(&broken)), words);
    }
}
