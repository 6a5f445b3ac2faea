//! What format 1 leaves to the code: a bootstrap's keys, rotations and matrices follow from its
//! shape. Keys that users have stored depend on them, so `tests/golden/bootstrap` pins them.

use std::fmt::Write;
use std::path::Path;

use super::*;
use crate::key_plan::{KeyPlan, Purpose};

fn golden(name: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/golden/bootstrap");
    std::fs::read(folder.join(name)).unwrap()
}

/// Its chain, its purpose, and the primes of each digit, as in `High:16/4+3`.
fn describe_key(plan: &KeyPlan) -> String {
    let purpose = match plan.purpose {
        Purpose::Rotate(step) => step.to_string(),
        other => format!("{other:?}"),
    };
    let digits = Vec::from_iter(plan.digits.iter().map(|digit| digit.len().to_string()));
    format!("{:?}:{purpose}/{}", plan.chain, digits.join("+"))
}

/// A line for each number of slots, and one for all of them together, with the keys in file order.
fn describe_keys(spec: &ParameterSpec) -> String {
    let shape = |log_slots| BootstrapShape { log_slots, level: 2 + log_slots % 3 };
    let shapes = Vec::from_iter((0..spec.log_degree).map(shape));
    let mut text = String::new();
    for shapes in shapes.chunks(1).chain([&shapes[..]]) {
        let request = KeyRequest { bootstraps: shapes.to_vec(), ..KeyRequest::default() };
        let slots = Vec::from_iter(shapes.iter().map(|shape| shape.log_slots));
        let rotations: u64 = shapes.iter().map(|shape| shape.rotations(spec, 1)).sum();
        let keys = Vec::from_iter(request.plans(spec).iter().map(describe_key)).join(" ");
        let bytes = request.bytes(spec);
        writeln!(text, "log_slots {slots:?}: {rotations} rotations, {bytes} bytes: {keys}")
            .unwrap();
    }
    text
}

#[test]
fn every_shape_of_format_1_keeps_its_keys_and_rotations() {
    for log_degree in 15..=17 {
        let spec = ParameterSpec::from_bytes(&golden(&format!("{log_degree}.parameters"))).unwrap();
        let expected = String::from_utf8(golden(&format!("{log_degree}.txt"))).unwrap();
        let found = describe_keys(&spec);
        assert_eq!(found.lines().count(), expected.lines().count());
        for (found, expected) in found.lines().zip(expected.lines()) {
            assert_eq!(found, expected, "at ring degree 2^{log_degree}");
        }
    }
}

/// The slots of the source ciphertext with this number.
fn source_values(shape: BootstrapShape, source: usize) -> Vec<f64> {
    Vec::from_iter((0..1 << shape.log_slots).map(|slot| ((3 * slot + source + 1) as f64).sin()))
}

#[test]
fn released_keys_refresh_released_ciphertexts() {
    let spec = ParameterSpec::from_bytes(&golden("small.parameters")).unwrap();
    let request = KeyRequest::from_bytes(&golden("small.list")).unwrap();
    assert_eq!(spec.to_bytes(), golden("small.parameters"));
    assert_eq!(request.to_bytes(), golden("small.list"));
    let (context, stored) = (Context::new(&spec).unwrap(), golden("small.keys"));
    assert_eq!(request.bytes(&spec), stored.len() as u64);
    let secret = SecretKey::from_bytes(&context, &golden("small.secret")).unwrap();
    let keys = EvalKeys::read(&context, &request, &mut &stored[..]).unwrap();
    let party = Party { context, secret, keys };
    let Party { context, keys, .. } = &party;
    let bootstrap = spec.bootstrap.as_ref().unwrap();
    for &shape in &request.bootstraps {
        let sources = [0, 1].map(|source| {
            let bytes = golden(&format!("small.{}.{source}.ciphertext", shape.log_slots));
            Ciphertext::from_bytes(context, &bytes).unwrap()
        });
        let bootstrapper = Bootstrapper::new(context, shape).unwrap();
        let results = context.bootstrap(keys, &bootstrapper, &sources.each_ref()).unwrap();
        assert_eq!(results.len(), sources.len());
        for (source, result) in results.iter().enumerate() {
            let (x, scale) =
                (source_values(shape, source), bootstrap.input_magnitude() * bootstrap.gain());
            party.assert_holds(result, scale, |slot| x[slot % x.len()]);
        }
    }
}
