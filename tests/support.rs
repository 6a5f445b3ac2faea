//! Runs the command in a scratch folder, and reads what it wrote.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use slotwise_cli::inputs::{Dataset, ReadOptions, write_npy};
use slotwise_compiler::{Model, Reference};
use slotwise_ir::client::Pixels;
use slotwise_runtime::Samples;
use slotwise_runtime::input::InputShape;
use tempfile::TempDir;

/// A folder that is removed afterwards.
pub struct Scratch(TempDir);

/// What a command left behind.
pub struct Outcome {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A file in the folder. Names that start with `models/` are the repository's.
    pub fn path(&self, name: &str) -> PathBuf {
        if name.starts_with("models/") { repository().join(name) } else { self.0.path().join(name) }
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Writes one sample to a row.
    pub fn write_rows(&self, name: &str, rows: &[Vec<f64>]) {
        let mut bytes = Vec::new();
        write_npy(&mut bytes, &[rows.len(), rows[0].len()], &rows.concat()).unwrap();
        self.write(name, bytes);
    }

    /// Any input or output file, as rows of `width` values.
    pub fn rows(&self, name: &str, width: usize) -> Vec<Vec<f64>> {
        let shapes = vec![InputShape::new("", &[1, width], Some(0), None)];
        let data =
            Dataset::open(&[self.path(name)], shapes, &Pixels::default(), &ReadOptions::default())
                .unwrap();
        (0..data.count()).map(|index| data.sample(index).unwrap().remove(0)).collect()
    }

    /// The logits that tract gives for a model of one input and one output.
    pub fn reference(&self, model: &str, rows: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let reference = Reference::new(&Model::load(self.path(model)).unwrap(), &[]).unwrap();
        rows.iter().map(|row| reference.run(std::slice::from_ref(row)).unwrap().remove(0)).collect()
    }

    /// `slotwise` with the words of `line`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_slotwise"));
        let word =
            |word: &str| if word.starts_with("models/") { self.path(word) } else { word.into() };
        command.current_dir(self.0.path()).args(line.split_whitespace().map(word));
        // Tests that run side by side would each measure another speed.
        command.env("SLOTWISE_SLOWDOWN", "1");
        command
    }

    pub fn run(&self, line: &str) -> Outcome {
        Outcome::of(&mut self.command(line))
    }

    /// Runs a command that must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> Outcome {
        let outcome = self.run(line);
        assert_eq!(outcome.status, 0, "slotwise {line}\n{}", outcome.stderr);
        outcome
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.ok(&format!("{line} --json")).json()
    }

    /// Runs a command that must be refused with a message that has each of `words`.
    #[track_caller]
    pub fn refused(&self, line: &str, words: &[&str]) -> Outcome {
        let outcome = self.run(line);
        let is_named = words.iter().all(|word| outcome.stderr.contains(word));
        assert!(
            outcome.status == 1 && is_named,
            "slotwise {line}: status {}\n{}",
            outcome.status,
            outcome.stderr
        );
        outcome
    }
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self {
            status: output.status.code().unwrap(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

/// No logit is off by more than 2^-`bits` of the largest.
#[track_caller]
pub fn assert_close(found: &[Vec<f64>], expected: &[Vec<f64>], bits: i32) {
    let (found, expected) = (found.concat(), expected.concat());
    let allowed = expected.iter().fold(0f64, |most, logit| most.max(logit.abs())) / 2f64.powi(bits);
    let is_close = found.len() == expected.len()
        && found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= allowed);
    assert!(is_close, "more than {allowed} apart:\n{found:?}\n{expected:?}");
}
