//! A real model between two folders.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use tempfile::TempDir;

use super::golden::{assert_close, json, scores};
use super::harness::{repository, slotwise};
use super::refusals::names;

#[test]
fn the_server_never_holds_the_secret_and_the_client_never_the_weights() {
    let folders = [(); 2].map(|()| TempDir::new().unwrap());
    let [server, client] = folders.each_ref().map(TempDir::path);
    let (model, samples) =
        (repository().join("models/cryptonets.onnx"), repository().join("models/samples"));
    let send =
        |name: &str, from: &Path, to: &Path| fs::copy(from.join(name), to.join(name)).unwrap();

    let report = json(
        slotwise(server, "compile -o net.circuit --calibration")
            .arg(samples.join("digits.npz"))
            .arg(&model),
    );
    let client_bytes = send("net.client", server, client);
    json(&mut slotwise(client, "keygen net.client --secret-key secret --eval-keys keys"));
    json(
        slotwise(client, "encrypt net.client --secret-key secret -o request")
            .arg(samples.join("7.png")),
    );
    let (keys, request) = (send("keys", client, server), send("request", client, server));
    json(&mut slotwise(server, "evaluate net.circuit request --eval-keys keys -o response"));
    let response = send("response", server, client);
    let answers =
        json(&mut slotwise(client, "decrypt net.client response --secret-key secret --logits"));

    assert_eq!(answers["results"][0]["class"], 7);
    let finer = json(
        slotwise(server, "run --simulate --logits --precision 18")
            .arg(&model)
            .arg(samples.join("7.png")),
    );
    let mut logits = [scores(&answers), scores(&finer)];
    let largest = json(&mut slotwise(server, "inspect net.circuit"))["layers"]
        .as_array()
        .unwrap()
        .last()
        .unwrap()["largest_value"]
        .as_f64();
    logits.iter_mut().for_each(|logits| logits.extend(largest));
    assert_close(&logits[0], &logits[1]);
    assert_eq!(names(server), ["keys", "net.circuit", "net.client", "request", "response"]);
    assert_eq!(names(client), ["keys", "net.client", "request", "response", "secret"]);
    assert_eq!(client.join("secret").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    for (name, bytes, most) in [
        ("eval_keys", keys, 20_000_000),
        ("request", request, 1_000_000),
        ("response", response, 100_000),
    ] {
        assert_eq!(report["bytes"][name], bytes, "{name}");
        assert!(bytes <= most, "{name} has {bytes} bytes");
    }
    assert!(client_bytes <= 100_000);
}
