//! What a client does against a dishonest server.

use std::fs;
use std::path::Path;

use slotwise_ir::file::{ClientFile, Reader};

use super::golden::{assert_golden, folder, json, refused};
use super::harness::{Service, repository, slotwise};

fn secrets(folder: &Path) -> Vec<Vec<u8>> {
    let kept = fs::read_dir(folder.join("keys")).into_iter().flatten();
    kept.map(|entry| fs::read(entry.unwrap().path().join("secret.key")).unwrap()).collect()
}

#[test]
fn each_origin_has_its_own_secret_and_the_first_adopts_a_released_folder() {
    let folder = folder();
    let folder = folder.path();
    // The first release named a folder by the client file alone.
    let name = blake3::hash(&fs::read(folder.join("tiny.client")).unwrap()).to_hex();
    let released = folder.join("keys").join(&name[..32]);
    fs::create_dir_all(&released).unwrap();
    for file in ["secret.key", "eval.keys"] {
        fs::copy(folder.join(file), released.join(file)).unwrap();
    }
    let digest = json(&mut slotwise(folder, "inspect eval.keys"))["digest"].clone();
    let route = format!("GET /v1/keys/{}", digest.as_str().unwrap());

    let services = [(); 2].map(|()| Service::start(&folder.join("tiny.circuit"), ""));
    let uploads = |url: &str| {
        let answers = json(&mut slotwise(folder, &format!("query {url} inputs.json --logits")));
        assert_golden(folder, &answers);
        answers["key_uploads"].as_u64().unwrap()
    };
    let [first, second] = services.each_ref().map(|service| &service.address);
    assert_eq!((uploads(first), secrets(folder).len()), (1, 1));
    assert_eq!([uploads(second), uploads(&format!("HTTP://{first}/")), uploads(second)], [1, 0, 0]);
    let got_released_keys =
        |service: &Service| service.send(&route, b"").starts_with("HTTP/1.1 204");
    assert_eq!(services.each_ref().map(got_released_keys), [true, false]);
    let kept = secrets(folder);
    assert!(kept.len() == 2 && kept[0] != kept[1]);

    fs::remove_dir_all(released).unwrap();
    assert_eq!(uploads(second), 0);
}

const KEYGEN: &str = "keygen tiny.client --secret-key new.secret --eval-keys new.keys";

#[test]
fn a_client_file_that_fails_a_requirement_is_refused_before_any_key_is_made() {
    let folder = folder();
    let folder = folder.path();
    let service = Service::start(&folder.join("tiny.circuit"), "");
    let facts = json(&mut slotwise(folder, "inspect tiny.client"));
    let [digest, circuit] = ["digest", "circuit"].map(|key| facts[key].as_str().unwrap());
    let bytes = facts["bytes"]["eval_keys"].as_u64().unwrap();
    for command in [KEYGEN, &format!("query {} inputs.json", service.address)] {
        let refusals = [
            (format!("--max-key-size {}", bytes - 1), "raise --max-key-size"),
            ("--min-security 192".into(), "offers 128-bit security, but 192 bits are required"),
            (format!("--client-digest {circuit}"), &format!("has the digest {digest}, not")),
        ];
        for (option, words) in refusals {
            refused(&mut slotwise(folder, &format!("{command} {option}")), words);
            assert!(!folder.join("new.secret").exists() && !folder.join("keys").exists());
        }
        let met = format!("--max-key-size {bytes} --min-security 128 --client-digest {digest}");
        json(&mut slotwise(folder, &format!("{command} {met}")));
        let _ = fs::remove_file(folder.join("new.secret"));
    }
}

#[test]
fn a_small_client_file_cannot_demand_huge_keys_by_default() {
    let folder = folder();
    let source = repository().join("tests/golden/networks/bootstraps.client");
    let mut file = ClientFile::read(Reader::open(source).unwrap()).unwrap();
    let top = file.spec.parameters.max_level() as u32;
    file.spec.keys.rotations = (1..10_000).map(|step| (step, top)).collect();
    fs::write(folder.path().join("tiny.client"), file.to_bytes()).unwrap();
    refused(&mut slotwise(folder.path(), KEYGEN), "for evaluation keys, and the limit is 16");
}
