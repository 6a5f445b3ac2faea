//! Writes circuits and client files of the newest format into the folder that its argument names.

use std::fs;
use std::path::PathBuf;

// Our crates are instrumented, and call into it.
use libfuzzer_sys as _;
use slotwise_compiler::Options;
use slotwise_fuzz::{compile, golden};

fn main() -> std::io::Result<()> {
    let folder = PathBuf::from(std::env::args_os().nth(1).expect("usage: seeds FOLDER"));
    let models = [
        ("series", golden!("networks/series.onnx"), 12),
        ("deep", golden!("networks/bootstraps.onnx"), 8),
    ];
    for (name, onnx, width) in models {
        let path = folder.join(name);
        if !path.with_extension("client").exists() {
            let compiled = compile(onnx, width, Options::default());
            fs::write(path.with_extension("circuit"), compiled.to_bytes())?;
            fs::write(path.with_extension("client"), compiled.interface().to_bytes())?;
        }
    }
    Ok(())
}
