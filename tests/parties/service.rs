//! `serve` and `query`, on the loopback address.

use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::Command;
use std::sync::mpsc;
use std::thread;

use slotwise_ir::file::read_circuit;
use slotwise_runtime::{Remote, RemoteOptions, Sample};
use tempfile::TempDir;

use super::golden::{assert_golden, folder, json, refused};
use super::harness::{Service, response, slotwise};

fn start(options: &str) -> (TempDir, Service) {
    let folder = folder();
    let service = Service::start(&folder.path().join("tiny.circuit"), options);
    (folder, service)
}

fn query(folder: &Path, service: &Service, options: &str) -> Command {
    slotwise(folder, &format!("query http://{} inputs.json --logits {options}", service.address))
}

/// Uploads the golden keys. Gives the route that evaluates with them, and a request of one batch.
fn prepare(folder: &Path, service: &Service) -> (String, Vec<u8>) {
    let digest =
        json(&mut slotwise(folder, "inspect eval.keys"))["digest"].as_str().unwrap().to_owned();
    assert_status(
        &service
            .send(&format!("PUT /v1/keys/{digest}"), &fs::read(folder.join("eval.keys")).unwrap()),
        201,
        "",
    );
    fs::write(folder.join("one.json"), "[0, 1, 0.5, 1]").unwrap();
    json(&mut slotwise(folder, "encrypt tiny.client one.json --secret-key secret.key -o one"));
    (format!("POST /v1/evaluate/{digest}"), fs::read(folder.join("one")).unwrap())
}

#[track_caller]
fn assert_status(response: &str, status: u16, words: &str) {
    let shown = String::from_iter(response.chars().take(400));
    assert!(
        response.starts_with(&format!("HTTP/1.1 {status} ")) && response.contains(words),
        "{shown}"
    );
}

#[test]
fn query_reuses_its_keys_and_uploads_them_only_to_a_server_that_lacks_them() {
    let (folder, mut service) = start("");
    let uploads = |service: &Service| {
        let answers = json(&mut query(folder.path(), service, ""));
        assert_golden(folder.path(), &answers);
        answers["key_uploads"].as_u64().unwrap()
    };
    assert_eq!([uploads(&service), uploads(&service)], [1, 0]);
    service.restart();
    assert_eq!([uploads(&service), uploads(&service)], [1, 0]);
    let kept = fs::read_dir(folder.path().join("keys")).unwrap().next().unwrap().unwrap().path();
    fs::write(kept.join("eval.keys"), "damaged").unwrap();
    assert_eq!(uploads(&service), 1);
    assert_eq!(service.metric("inputs_total"), 9.0);
    service.process.kill().unwrap();
    service.process.wait().unwrap();
    refused(&mut query(folder.path(), &service, ""), "no answer from");
}

#[test]
fn a_token_guards_all_but_health() {
    let (folder, service) = start("--token sesame");
    assert_status(&service.send("GET /health", b""), 200, "ok");
    for line in ["GET /metrics", "GET /v1/client", "PUT /v1/keys/0", "POST /v1/evaluate/0"] {
        assert_status(&service.send(line, b""), 401, "www-authenticate: Bearer");
    }
    refused(&mut query(folder.path(), &service, "--token sesam"), "the token is missing or wrong");
    assert_golden(
        folder.path(),
        &json(query(folder.path(), &service, "").env("SLOTWISE_TOKEN", "sesame")),
    );
    refused(
        slotwise(folder.path(), "serve tiny.circuit").env("SLOTWISE_TOKEN", " "),
        "the token is empty",
    );
}

#[test]
fn bad_bodies_are_refused_with_their_cause() {
    let (folder, service) = start("");
    let ((route, request), unknown) = (prepare(folder.path(), &service), "ab".repeat(32));
    assert_status(&service.send(&route, &request), 200, "SLOTWISERESP");
    assert_status(
        &service.send(&format!("POST /v1/evaluate/{unknown}"), &request),
        404,
        "lacks these keys",
    );
    assert_status(&service.send("POST /v1/evaluate/xyz", b""), 400, "64 hexadecimal digits");
    assert_status(&service.send(&route, &request[1..]), 400, "too short");
    assert_status(&response(service.begin(&route, 1 << 40, b"")), 413, "too long");
    let mut flipped = request.clone();
    flipped[500] ^= 1;
    assert_status(&service.send(&route, &flipped), 400, "the request is damaged");
    let keys = fs::read(folder.path().join("eval.keys")).unwrap();
    assert_status(
        &service.send(&format!("PUT /v1/keys/{unknown}"), &keys),
        400,
        "does not have the digest",
    );
    json(&mut slotwise(
        folder.path(),
        "keygen tiny.client --secret-key other --eval-keys other.keys",
    ));
    json(&mut slotwise(folder.path(), "encrypt tiny.client one.json --secret-key other -o one"));
    assert_status(
        &service.send(&route, &fs::read(folder.path().join("one")).unwrap()),
        400,
        "another key",
    );
    assert_eq!(service.metric("responses_total{route=\"evaluate\",status=\"400\"}"), 4.0);
}

#[test]
fn clients_that_stall_or_vanish_block_nobody_and_are_dropped() {
    let (folder, service) = start("--threads 1 --queue 0 --timeout 1");
    let (route, request) = prepare(folder.path(), &service);
    let mut stalled = Vec::from_iter(
        (0..8).map(|_| service.begin(&route, request.len(), &request[..request.len() - 1])),
    );
    stalled.truncate(4);
    let mut silent = std::net::TcpStream::connect(&service.address).unwrap();
    assert_status(&service.send(&route, &request), 200, "");
    stalled.into_iter().for_each(|stream| assert_status(&response(stream), 408, "too slowly"));
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);
}

#[cfg(target_os = "linux")]
#[test]
fn keys_stream_to_disk_as_they_arrive() {
    let (folder, service) = start("");
    let size = fs::read(folder.path().join("eval.keys")).unwrap().len();
    let mut stream = service.begin(&format!("PUT /v1/keys/{}", "ab".repeat(32)), size, b"");
    stream.write_all(&vec![0; size - 1]).unwrap();
    let is_spool = |file: fs::DirEntry| {
        fs::metadata(file.path()).is_ok_and(|it| it.len() as usize == size - 1)
    };
    let has_arrived = |_| {
        thread::sleep(std::time::Duration::from_millis(20));
        fs::read_dir(format!("/proc/{}/fd", service.process.id())).unwrap().flatten().any(is_spool)
    };
    assert!((0..1000).any(has_arrived), "no open file holds the {size} bytes");
    stream.write_all(&[0]).unwrap();
    assert_status(&response(stream), 400, "the file of keys");
}

#[test]
fn a_full_queue_answers_503_with_a_time_to_retry() {
    let (folder, service) = start("--threads 1 --queue 0");
    let (route, request) = prepare(folder.path(), &service);
    let (most, last) = request.split_at(request.len() - 1);
    let burst = |_| {
        let mut streams =
            Vec::from_iter((0..24).map(|_| service.begin(&route, request.len(), most)));
        streams.iter_mut().for_each(|stream| stream.write_all(last).unwrap());
        // Every answer is read, so that no request of the burst is left in the queue.
        let responses = Vec::from_iter(streams.into_iter().map(response));
        responses.into_iter().find(|response| !response.starts_with("HTTP/1.1 200"))
    };
    assert_status(&(0..50).find_map(burst).unwrap(), 503, "retry-after: 1");
    assert_status(&service.send(&route, &request), 200, "");
}

#[test]
fn sigterm_lets_a_request_that_is_under_way_finish() {
    let (folder, mut service) = start("");
    let (route, request) = prepare(folder.path(), &service);
    let mut stream = std::net::TcpStream::connect(&service.address).unwrap();
    write!(
        stream,
        "{route} HTTP/1.1\r\nhost: test\r\nexpect: 100-continue\r\ncontent-length: {}\r\n\r\n",
        request.len()
    )
    .unwrap();
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    assert!(
        Command::new("sh")
            .arg("-c")
            .arg(format!("kill -TERM {}", service.process.id()))
            .status()
            .unwrap()
            .success()
    );
    stream.write_all(&request).unwrap();
    assert_status(&response(stream), 200, "SLOTWISERESP");
    assert_eq!(service.process.wait().unwrap().code(), Some(0));
}

#[test]
fn many_clients_get_their_own_answers_through_evictions_and_a_restart() {
    const CLIENTS: usize = 6;
    const INPUTS: usize = 24;
    let folder = folder();
    let path = folder.path().join("tiny.circuit");
    let circuit = read_circuit(&path).unwrap();
    let room = 4 * circuit.client.keys.memory(&circuit.client.parameters);
    let mut service = Service::start(&path, &format!("--key-cache {room}"));
    let mut options = RemoteOptions::default();
    options.key_folder = None;
    let remotes =
        [(); CLIENTS].map(|()| Remote::connect(&service.address, options.clone()).unwrap());
    let allowed = circuit.client.promise.largest_logit.unwrap() / 1024.0;
    let (sender, answered) = mpsc::channel();
    thread::scope(|scope| {
        for (client, remote) in remotes.iter().enumerate() {
            let (sender, graph) = (sender.clone(), &circuit.graph);
            scope.spawn(move || {
                let sample = |index| {
                    vec![vec![
                        client as f64 / CLIENTS as f64,
                        index as f64 / INPUTS as f64,
                        0.5,
                        1.0,
                    ]]
                };
                let samples: Vec<Sample> = (0..INPUTS).map(sample).collect();
                let mut compare = |index: usize, logits: Result<Vec<Vec<f64>>, _>| {
                    let exact = graph.logits(&samples[index]);
                    sender
                        .send(
                            logits.unwrap()[0]
                                .iter()
                                .zip(&exact[0])
                                .all(|(a, b)| (a - b).abs() <= allowed),
                        )
                        .unwrap();
                };
                remote.query(&samples, &(), &mut compare).unwrap();
            });
        }
        drop(sender);
        let before = answered.iter().take(CLIENTS * INPUTS / 3).filter(|&right| right).count();
        service.restart();
        assert_eq!(before + answered.iter().filter(|&right| right).count(), CLIENTS * INPUTS);
    });
    assert!(service.metric("key_bytes") <= room as f64);
}
