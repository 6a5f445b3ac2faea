//! Circuits that the first release compiled, one for each kind of layer and packing.

use std::fs;
use std::path::PathBuf;

use slotwise_ir::extension::Compiled;
use slotwise_ir::file::{Reader, read_circuit};
use slotwise_ir::transform::{Fold, Route, Transform};
use slotwise_ir::weights::Weights;
use tempfile::TempDir;

use super::golden::{json, scores};
use super::harness::{repository, slotwise};

/// Each circuit, with the model that it was compiled from.
const CIRCUITS: [(&str, &str); 10] = [
    ("convolutions", "convolutions"),
    ("batches", "convolutions"),
    ("paper", "convolutions"),
    ("lola", "convolutions"),
    ("lola-dense", "convolutions"),
    ("lola-stacked", "convolutions"),
    ("simd", "convolutions"),
    ("series", "series"),
    ("maxima", "maxima"),
    ("bootstraps", "bootstraps"),
];

fn golden(name: &str, extension: &str) -> PathBuf {
    repository().join(format!("tests/golden/networks/{name}.{extension}"))
}

#[test]
fn released_circuits_give_the_released_answers() {
    for (name, model) in CIRCUITS {
        let folder = TempDir::new().unwrap();
        fs::copy(golden(name, "circuit"), folder.path().join("circuit")).unwrap();
        fs::copy(golden(name, "client"), folder.path().join("client")).unwrap();
        fs::copy(golden(model, "inputs.json"), folder.path().join("inputs.json")).unwrap();
        let run = |arguments: &str| json(&mut slotwise(folder.path(), arguments));
        // The keys of a secure bootstrap take 320 MB. The tests of `ckks` run one on a small ring.
        let answers = if name == "bootstraps" {
            run("run circuit inputs.json --simulate --logits")
        } else {
            run("keygen client --secret-key secret --eval-keys keys");
            run("encrypt client inputs.json --secret-key secret -o request");
            run("evaluate circuit request --eval-keys keys -o response");
            run("decrypt client response --secret-key secret --logits")
        };
        let expected: Vec<Vec<f64>> =
            serde_json::from_slice(&fs::read(golden(name, "logits.json")).unwrap()).unwrap();
        let (found, expected) = (scores(&answers), expected.concat());
        let promise = read_circuit(golden(name, "circuit")).unwrap().client.promise;
        // The stored answers have their own noise, so each side may use the promise once.
        let allowed = 2.0 * promise.largest_logit.unwrap() / f64::from(promise.precision).exp2();
        assert!(
            found.len() == expected.len()
                && found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= allowed),
            "{name}: {found:?} against {expected:?}"
        );
    }
}

/// A server sends these bytes, and a client finds its stored keys by their digest.
#[test]
fn released_circuits_give_the_released_client_files() {
    for (name, _) in CIRCUITS {
        let compiled = Compiled::read(Reader::open(golden(name, "circuit")).unwrap()).unwrap();
        assert_eq!(compiled.format(), 1, "{name}");
        assert!(
            compiled.interface().to_bytes() == fs::read(golden(name, "client")).unwrap(),
            "{name}"
        );
    }
}

/// The digest of where each weight lands, under the transforms' own routes and under others.
fn routing(weights: &Weights) -> String {
    let mut hasher = blake3::Hasher::new();
    for transform in &weights.transforms {
        let (own, width) = (transform.route, transform.input.width);
        let whole_ring = Fold { stride: width.div_ceil(4), count: width.min(4) };
        let routes = [
            own,
            Route { lead: width / 3, ..own },
            Route { fold: Fold::NONE, lead: 0 },
            Route { fold: whole_ring, lead: 1 % width },
        ];
        for route in routes {
            let transform = Transform { route, ..transform.clone() };
            let diagonals = transform.diagonals(Weights::MOST_PAIRS).unwrap();
            for diagonal in diagonals.list() {
                let slots = diagonals.vector(diagonal, 0).into_iter().zip(0u32..);
                for (weight, slot) in slots.filter(|slot| slot.0 != 0.0) {
                    let place = [diagonal.output, diagonal.input, diagonal.offset, slot];
                    hasher.update(place.map(u32::to_le_bytes).as_flattened());
                    hasher.update(&(weight as f32).to_le_bytes());
                }
            }
        }
    }
    hasher.finalize().to_hex().to_string()
}

/// A schedule names diagonals, and format 1 leaves it to the code which weights lie on them.
#[test]
fn weights_land_on_the_released_diagonals() {
    let expected = fs::read_to_string(golden("routing", "txt")).unwrap();
    let line = |(name, _)| {
        format!("{name} {}\n", routing(&read_circuit(golden(name, "circuit")).unwrap().weights))
    };
    assert_eq!(CIRCUITS.map(line).concat(), expected);
}
