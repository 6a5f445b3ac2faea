//! Pipes, and what the commands refuse: with status 1, a cause, and nothing left behind.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use super::golden::{DECRYPT, EVALUATE, assert_golden, folder, json, refused};
use super::harness::slotwise;

pub fn names(folder: &Path) -> Vec<String> {
    let mut names = Vec::from_iter(
        fs::read_dir(folder).unwrap().map(|it| it.unwrap().file_name().into_string().unwrap()),
    );
    names.sort();
    names
}

#[test]
fn the_commands_chain_through_pipes() {
    let folder = folder();
    let piped = |arguments, input: Stdio| {
        slotwise(folder.path(), arguments).stdin(input).stdout(Stdio::piped()).spawn().unwrap()
    };
    let mut encrypt =
        piped("encrypt tiny.client inputs.json --secret-key secret.key", Stdio::null());
    let mut evaluate = piped(
        "evaluate tiny.circuit - --eval-keys eval.keys -o -",
        encrypt.stdout.take().unwrap().into(),
    );
    let mut decrypt = slotwise(folder.path(), &DECRYPT.replace("response", "-"));
    assert_golden(folder.path(), &json(decrypt.stdin(evaluate.stdout.take().unwrap())));
    assert!(encrypt.wait().unwrap().success() && evaluate.wait().unwrap().success());
}

#[test]
fn a_damaged_or_mismatched_file_is_named_and_leaves_no_output() {
    let folder = folder();
    let (path, decrypt) = (folder.path(), &*format!("{DECRYPT} -o out"));
    json(&mut slotwise(path, "keygen tiny.client --secret-key other.key --eval-keys other.keys"));
    let before = names(path);
    let files = [
        ("tiny.circuit", EVALUATE),
        ("eval.keys", EVALUATE),
        ("request", EVALUATE),
        ("tiny.client", decrypt),
        ("secret.key", decrypt),
        ("response", decrypt),
    ];
    for (index, (name, command)) in files.into_iter().enumerate() {
        let whole = fs::read(path.join(name)).unwrap();
        let changed = |at: usize| [&whole[..at], &[whole[at] ^ 2], &whole[at + 1..]].concat();
        let swapped = fs::read(path.join(files[(index + 1) % 6].0)).unwrap();
        let faults = [
            (whole[..whole.len() - 40].to_vec(), "is truncated"),
            (changed(whole.len() / 2), "is damaged"),
            (changed(12), "has format version 3"),
            (swapped, "is a"),
        ];
        for (bytes, words) in faults {
            fs::write(path.join(name), bytes).unwrap();
            refused(&mut slotwise(path, command), &format!("\"{name}\" {words}"));
        }
        fs::write(path.join(name), whole).unwrap();
    }
    refused(&mut slotwise(path, &EVALUATE.replace("eval.keys", "other.keys")), "another key");
    refused(&mut slotwise(path, &decrypt.replace("secret.key", "other.key")), "another key");
    assert_eq!(names(path), before);
}

#[test]
fn no_command_costs_a_secret_key_or_its_own_input() {
    let folder = folder();
    let (path, secret) = (folder.path(), || fs::read(folder.path().join("secret.key")).unwrap());
    let (before, key) = (names(path), secret());
    for (arguments, words) in [
        ("keygen tiny.client --secret-key secret.key --eval-keys new", "--force"),
        ("keygen tiny.client --secret-key new --eval-keys secret.key --force", "is a secret key"),
        ("keygen tiny.client --secret-key new --eval-keys ./new", "cannot share a file"),
        (
            "keygen tiny.client --secret-key secret.key --eval-keys missing/new --force",
            "cannot write",
        ),
        ("keygen tiny.client --secret-key tiny.client --eval-keys new --force", "would be lost"),
        ("encrypt tiny.client inputs.json --secret-key secret.key -o secret.key", "would be lost"),
        ("evaluate tiny.circuit request --eval-keys eval.keys -o secret.key", "is a secret key"),
        ("evaluate tiny.circuit request --eval-keys eval.keys -o request", "would be lost"),
        (
            "evaluate tiny.circuit request --eval-keys eval.keys --json",
            "standard output holds the JSON",
        ),
        ("evaluate tiny.circuit - --eval-keys - -o new", "only one file"),
    ] {
        refused(&mut slotwise(path, arguments), words);
    }
    assert_eq!((names(path), secret()), (before, key.clone()));
    json(&mut slotwise(
        path,
        "keygen tiny.client --secret-key secret.key --eval-keys eval.keys --force",
    ));
    assert_ne!(secret(), key);
}

#[test]
fn encrypt_names_every_input_that_it_cannot_take() {
    let folder = folder();
    fs::write(folder.path().join("bad.csv"), "0,0,0,0\n0,900.5,0,0\n0,0,0,0\n0,0,-70.5,0\n")
        .unwrap();
    for words in ["the value 900.5", "the value -70.5", "2 of 4 inputs cannot be encrypted"] {
        refused(
            &mut slotwise(
                folder.path(),
                "encrypt tiny.client bad.csv --secret-key secret.key -o out",
            ),
            words,
        );
    }
    assert!(!folder.path().join("out").exists());
}

#[test]
fn a_write_that_fails_midway_leaves_nothing_behind() {
    let folder = folder();
    let (before, old) = (names(folder.path()), fs::read(folder.path().join("eval.keys")).unwrap());
    // A limit on the size of files fails a write as a full disk does.
    let script = "trap '' XFSZ; ulimit -f 16; exec \"$0\" keygen tiny.client --secret-key new --eval-keys eval.keys";
    let mut limited = Command::new("sh");
    refused(
        limited.args(["-c", script, env!("CARGO_BIN_EXE_slotwise")]).current_dir(&folder),
        "cannot write \"eval.keys\"",
    );
    assert_eq!(
        (names(folder.path()), fs::read(folder.path().join("eval.keys")).unwrap()),
        (before, old)
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_kill_leaves_nothing_behind() {
    let folder = folder();
    let (before, keys) = (names(folder.path()), fs::read(folder.path().join("eval.keys")).unwrap());
    let mut evaluate = slotwise(folder.path(), &EVALUATE.replace("eval.keys", "-"))
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    // More than a pipe holds: once it is taken, the output has been opened.
    assert!(keys.len() > 100_000);
    evaluate.stdin.as_mut().unwrap().write_all(&keys[..keys.len() - 1]).unwrap();
    evaluate.kill().unwrap();
    evaluate.wait().unwrap();
    assert_eq!(names(folder.path()), before);
}
