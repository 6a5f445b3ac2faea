//! ONNX's own operator tests. `ONNX_TESTDATA` lists folders that hold `node/`, as `PATH` lists its
//! folders: Debian's libonnx-testdata, and one that write_node_tests.py filled from a newer release.
//!
//! Every test must pass, unless excluded.txt names it or one of its operators. One that it names
//! must not pass, so that the list stays true. `ONNX_TESTS=lstm,gru` runs only the tests that have
//! one of those words in their names.

mod case;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

use rayon::prelude::*;

use self::case::{Case, Failure};

/// A line of excluded.txt.
struct Exclusion<'a> {
    /// An operator, or a test's name in which a star stands for anything.
    pattern: &'a str,
    reason: &'a str,
    /// Whether the test's data is wrong. Other tests have to be refused.
    is_disputed: bool,
}

fn exclusions(text: &str) -> Vec<Exclusion<'_>> {
    let (mut all, mut reason) = (Vec::new(), "");
    for line in text.lines().filter(|l| !l.starts_with('#')) {
        if line.starts_with(' ') {
            let is_disputed = reason.starts_with("Disputed");
            all.extend(line.split_whitespace().map(|pattern| Exclusion {
                pattern,
                reason,
                is_disputed,
            }));
        } else {
            reason = line;
        }
    }
    all
}

fn matches(pattern: &str, name: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == name };
    name.strip_prefix(start)
        .is_some_and(|name| (0..=name.len()).any(|at| matches(rest, &name[at..])))
}

/// The reason for which a test is excluded, if it is; an error if it is not as excluded.txt says.
fn verdict<'a>(case: &Case, exclusions: &[Exclusion<'a>]) -> Result<Option<&'a str>, String> {
    let names_it = |exclusion: &&Exclusion| {
        [&case.name, &case.qualified_name].iter().any(|name| matches(exclusion.pattern, name))
            || case.operators().any(|operator| operator == exclusion.pattern)
    };
    match (case.check(), exclusions.iter().find(names_it)) {
        (Ok(()), None) => Ok(None),
        (Ok(()), Some(exclusion)) => Err(format!("passes, but {} excludes it", exclusion.pattern)),
        (Err(Failure::Refused(_)), Some(exclusion)) => Ok(Some(exclusion.reason)),
        (Err(Failure::Wrong(_)), Some(exclusion)) if exclusion.is_disputed => {
            Ok(Some(exclusion.reason))
        }
        (Err(failure), _) => Err(format!("{failure:?}")),
    }
}

/// What went against excluded.txt among one release's tests.
fn run_release(root: &Path) -> Vec<String> {
    // Later releases no longer ship the models that were converted from PyTorch.
    let release = if root.join("pytorch-converted").is_dir() { "old" } else { "new" };
    let sets: &[&str] = if release == "old" { &["node", "pytorch-converted"] } else { &["node"] };
    let mut folders: Vec<PathBuf> = (sets.iter())
        .flat_map(|set| {
            fs::read_dir(root.join(set)).unwrap_or_else(|why| panic!("{root:?}: {why}"))
        })
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(folders.len() > 900, "{root:?} holds only {} tests", folders.len());
    let only = env::var("ONNX_TESTS").unwrap_or_default();
    folders.retain(|folder| only.split(',').any(|part| folder.to_string_lossy().contains(part)));
    let list = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/front/node_tests/excluded.txt");
    let list = fs::read_to_string(list).unwrap();
    let exclusions = exclusions(&list);
    let run = |folder: &PathBuf| {
        let case = Case::read(folder, release);
        verdict(&case, &exclusions).map_err(|why| format!("{}: {why}", case.qualified_name))
    };
    let (mut counts, mut failures) = (BTreeMap::new(), Vec::new());
    for verdict in folders.par_iter().map(run).collect::<Vec<_>>() {
        match verdict {
            Ok(reason) => *counts.entry(reason).or_insert(0) += 1,
            Err(failure) => failures.push(failure),
        }
    }
    println!("{} tests in {}", folders.len(), root.display());
    counts.iter().for_each(|(reason, count)| println!("{count:6}  {}", reason.unwrap_or("Pass.")));
    failures
}

#[test]
fn onnx_node_tests_pass() {
    let Some(roots) = env::var_os("ONNX_TESTDATA").filter(|roots| !roots.is_empty()) else {
        assert!(env::var_os("CI").is_none(), "ONNX_TESTDATA must be set where CI is");
        // The test harness would swallow eprintln.
        writeln!(std::io::stderr(), "skipped ONNX's node tests: ONNX_TESTDATA is not set").unwrap();
        return;
    };
    let mut failures: Vec<String> =
        env::split_paths(&roots).flat_map(|root| run_release(&root)).collect();
    failures.sort();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
