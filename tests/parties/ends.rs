//! Programs on the released runtime, against circuits whose client does more than format 1 knows.

use slotwise_runtime::{Client, Remote, RemoteOptions, outputs};

use super::harness::Service;
use crate::networks::{Builder, samples};
use crate::support::{Scratch, assert_close};

#[test]
fn the_released_client_gets_right_values_or_an_error() {
    let scratch = Scratch::new();
    let far = |row: Vec<f64>| Vec::from_iter(row.iter().map(|value| 1e4 + value));
    let rows = Vec::from_iter(samples(32, 4).into_iter().map(far));
    scratch.write_rows("rows.npy", &rows);
    for ending in ["Identity", "Softplus"] {
        let mut builder = Builder::new();
        let x = builder.input("x", &[1, 4]);
        let y = builder.dense(&x, 4, 2);
        let y = builder.node(ending, &[&y]);
        scratch.write("model.onnx", builder.finish(&[&y]));
        scratch.ok("compile model.onnx --calibration rows.npy -o model.circuit");
        let service = Service::start(&scratch.path("model.circuit"), "");
        let mut options = RemoteOptions::default();
        options.key_folder = None;
        let remote = Remote::connect(&format!("http://{}", service.address), options).unwrap();
        let mut found = Vec::new();
        let outcome = remote.query(&vec![rows[..1].to_vec()], &(), &mut |_, logits| {
            found = outputs(&remote.file().spec, &logits.unwrap());
        });
        match outcome {
            Ok(()) => assert_close(&found, &scratch.reference("model.onnx", &rows[..1]), 16),
            Err(error) => assert!(error.to_string().contains("--format 1")),
        }
        assert_eq!(found.is_empty(), ending == "Softplus");
        assert!(Client::new(remote.file().clone()).is_err());
    }
}
