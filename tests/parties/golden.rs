//! The files of format version 1, which every later release must open. The other tests borrow them.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::harness::{repository, slotwise};

pub const EVALUATE: &str = "evaluate tiny.circuit request --eval-keys eval.keys -o out";
pub const DECRYPT: &str = "decrypt tiny.client response --secret-key secret.key --logits";

/// A folder with a copy of each file.
pub fn folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    for entry in fs::read_dir(repository().join("tests/golden/v1")).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
    }
    folder
}

#[track_caller]
pub fn json(command: &mut Command) -> Value {
    let output = command.arg("--json").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
pub fn refused(command: &mut Command, words: &str) {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && message.contains(words),
        "{}: {message}",
        output.status
    );
}

pub fn scores(answers: &Value) -> Vec<f64> {
    let rows = answers["results"].as_array().unwrap().iter();
    rows.flat_map(|row| row["scores"].as_array().unwrap())
        .map(|score| score.as_f64().unwrap())
        .collect()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64]) {
    let allowed = expected.iter().fold(0.0, |most, logit| logit.abs().max(most)) / 1024.0;
    assert_eq!(found.len(), expected.len());
    assert!(
        found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= allowed),
        "{found:?} against {expected:?}"
    );
}

/// Asserts that these are the answers to `inputs.json`.
#[track_caller]
pub fn assert_golden(folder: &Path, answers: &Value) {
    let logits: Vec<Vec<f64>> =
        serde_json::from_slice(&fs::read(folder.join("logits.json")).unwrap()).unwrap();
    assert_close(&scores(answers), &logits.concat());
}

#[test]
fn version_1_files_still_work_with_each_other_and_with_new_ones() {
    let folder = folder();
    let run = |arguments: &str| json(&mut slotwise(folder.path(), arguments));
    assert_golden(folder.path(), &run(DECRYPT));
    run(EVALUATE);
    assert_golden(folder.path(), &run(&DECRYPT.replace("response", "out")));
    run("encrypt tiny.client inputs.json --secret-key secret.key -o request");
    run(EVALUATE);
    assert_golden(folder.path(), &run(&DECRYPT.replace("response", "out")));
}

#[test]
fn inspect_describes_each_file_and_shows_nothing_of_a_secret() {
    let folder = folder();
    let inspect = |name: &str| json(&mut slotwise(folder.path(), &format!("inspect {name}")));
    let files = [
        ("tiny.client", "client"),
        ("eval.keys", "eval_keys"),
        ("request", "request"),
        ("response", "response"),
    ];
    let secret = inspect("secret.key");
    for (name, kind) in files {
        let facts = inspect(name);
        assert_eq!((facts["kind"].as_str(), &facts["circuit"]), (Some(kind), &secret["circuit"]));
        assert!(kind == "client" || facts["key"] == secret["key"]);
    }
    let shown = Vec::from_iter(secret.as_object().unwrap().keys());
    assert_eq!(shown, ["kind", "version", "file_bytes", "circuit", "key"]);
}
