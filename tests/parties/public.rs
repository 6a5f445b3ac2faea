//! A data owner who holds only the client file and a public key.

use std::fs;

use tempfile::TempDir;

use super::golden::{
    DECRYPT, EVALUATE, assert_close, assert_golden, folder, json, refused, scores,
};
use super::harness::{Service, repository, slotwise};

const KEYGEN: &str =
    "keygen tiny.client --secret-key secret.key --eval-keys eval.keys --public-key public --force";

#[test]
fn a_third_party_encrypts_and_the_owner_of_the_key_gets_the_promised_bits() {
    let folders = [(); 2].map(|()| TempDir::new().unwrap());
    let [owner, third] = folders.each_ref().map(TempDir::path);
    let model = repository().join("models/cryptonets.onnx");
    let digits = repository().join("models/samples/digits.npz");
    let report =
        json(slotwise(owner, "compile -o n.circuit --calibration").arg(&digits).arg(&model));
    let keygen = "keygen n.client --secret-key secret --eval-keys keys --public-key public";
    let made = slotwise(owner, keygen).output().unwrap();
    assert!(made.status.success() && !String::from_utf8_lossy(&made.stderr).contains("warning"));
    for name in ["n.client", "public"] {
        fs::copy(owner.join(name), third.join(name)).unwrap();
    }

    let sent =
        json(slotwise(third, "encrypt n.client --public-key public -o request").arg(&digits));
    let bytes = fs::copy(third.join("request"), owner.join("request")).unwrap();
    assert_eq!(sent["request_bytes"], bytes);
    let usual = report["bytes"]["request"].as_u64().unwrap();
    assert!(bytes <= 2 * usual * sent["samples"].as_u64().unwrap());
    json(&mut slotwise(owner, "evaluate n.circuit request --eval-keys keys -o response"));
    let answers =
        json(&mut slotwise(owner, "decrypt n.client response --secret-key secret --logits"));
    let mut finer = slotwise(owner, "run --simulate --logits --precision 18");
    assert_close(&scores(&answers), &scores(&json(finer.arg(&model).arg(&digits))));
}

#[test]
fn a_released_circuit_takes_a_public_key_with_a_warning_and_answers_in_format_1() {
    let folder = folder();
    let command = |arguments: &str| slotwise(folder.path(), arguments);
    let encrypt = "encrypt tiny.client inputs.json --public-key public -o request";
    for arguments in [KEYGEN, encrypt] {
        let output = command(arguments).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && said.contains("warning: this circuit has no room"));
    }
    let evaluated = json(&mut command(EVALUATE));
    let inspect = |name: &str| json(&mut command(&format!("inspect {name}")));
    assert_eq!(inspect("public")["kind"], "public_key");
    assert_eq!(inspect("public")["key"], inspect("secret.key")["key"]);
    assert_eq!([&inspect("request")["version"], &inspect("out")["version"]], [2, 1]);
    assert_eq!(evaluated["response_bytes"], inspect("out")["file_bytes"]);
}

#[test]
fn the_service_takes_a_request_under_a_public_key() {
    let folder = folder();
    let folder = folder.path();
    let digest = json(&mut slotwise(folder, KEYGEN))["digest"].as_str().unwrap().to_owned();
    let inputs: Vec<Vec<f64>> =
        serde_json::from_slice(&fs::read(folder.join("inputs.json")).unwrap()).unwrap();
    fs::write(folder.join("one.json"), serde_json::to_vec(&inputs[0]).unwrap()).unwrap();
    json(&mut slotwise(folder, "encrypt tiny.client one.json --public-key public -o request"));
    let service = Service::start(&folder.join("tiny.circuit"), "");
    let read = |name: &str| fs::read(folder.join(name)).unwrap();
    service.send(&format!("PUT /v1/keys/{digest}"), &read("eval.keys"));
    let (route, request) = (format!("POST /v1/evaluate/{digest}"), read("request"));
    assert!(service.send(&route, &request).starts_with("HTTP/1.1 200"));
    assert!(service.send(&route, &request[1..]).starts_with("HTTP/1.1 413"));
}

#[test]
fn a_public_key_stands_in_for_no_other_file() {
    let folder = folder();
    let command = |arguments: &str| slotwise(folder.path(), arguments);
    json(&mut command(KEYGEN));
    let encrypt = |key: &str| format!("encrypt tiny.client inputs.json {key} -o request");
    let mut damaged = fs::read(folder.path().join("public")).unwrap();
    damaged[500] ^= 1;
    fs::write(folder.path().join("damaged"), damaged).unwrap();
    let other = repository().join("tests/golden/networks/simd.client");
    fs::copy(other, folder.path().join("other.client")).unwrap();
    for (arguments, words) in [
        (DECRYPT.replace("secret.key", "public"), "is a public key, but a secret key is needed"),
        (EVALUATE.replace("eval.keys", "public"), "is a public key, but a set of evaluation keys"),
        (encrypt("--public-key secret.key"), "is a secret key, but a public key is needed"),
        (encrypt("--public-key eval.keys"), "evaluation keys, but a public key is needed"),
        (encrypt("--public-key damaged"), "is damaged"),
        (encrypt("--public-key public").replace("tiny", "other"), "belongs to another circuit"),
        (KEYGEN.replace("key public", "key eval.keys"), "cannot share a file"),
    ] {
        refused(&mut command(&arguments), words);
    }
    for keys in ["", "--public-key public --secret-key secret.key"] {
        assert_eq!(command(&encrypt(keys)).output().unwrap().status.code(), Some(2));
    }
    // None of this has harmed the keys.
    json(&mut command(&encrypt("--secret-key secret.key")));
    json(&mut command(EVALUATE));
    assert_golden(folder.path(), &json(&mut command(&DECRYPT.replace("response", "out"))));
}
