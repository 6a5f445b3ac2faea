//! `slotwise evaluate`: a request to its response, without any secret key.

use std::path::PathBuf;
use std::time::Instant;

use serde_json::json;
use slotwise_cli::Result;
use slotwise_ir::file::{Access, Header, Kind, Reader, body_length, circuit_from, sizes};
use slotwise_ir::render::{show_bytes, show_count, show_ms};
use slotwise_runtime::Server;

use super::{create, one_from_stdin, report};
use crate::console::Console;
use crate::machine::{MemoryLimit, announce};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The .circuit file
    circuit: PathBuf,
    /// The request from `encrypt`; - is standard input
    request: PathBuf,
    /// The evaluation keys of the request's client
    #[arg(long, value_name = "FILE")]
    eval_keys: PathBuf,
    /// Where to write the response; - is standard output
    #[arg(short, long, value_name = "RESPONSE", default_value = "-")]
    output: PathBuf,
    #[command(flatten)]
    memory: MemoryLimit,
}

pub fn run(
    Arguments { circuit, request, eval_keys, output, memory }: Arguments,
    console: &Console,
) -> Result<()> {
    let sources = [&circuit, &request, &eval_keys];
    one_from_stdin(sources)?;
    let mut file = create(&output, Access::Shared, sources, console)?;
    // The headers tell of a mismatch before anything large is read.
    let (circuit, keys) = (Reader::open(&circuit)?, Reader::open(&eval_keys)?);
    let (mut request, fingerprint) = (Reader::open(&request)?, Some(circuit.header().circuit));
    circuit.expect(Kind::Circuit, None, None)?;
    keys.expect(Kind::EvalKeys, fingerprint, None)?;
    request.expect(Kind::Request, fingerprint, Some(keys.header().key))?;
    request.check()?;

    let circuit = circuit_from(circuit)?;
    let spec = &circuit.client;
    let batches = Header::file_length(request.header().length).div_ceil(sizes(spec).request);
    announce(
        &circuit,
        memory.memory_limit,
        (batches as usize).saturating_mul(spec.batch as usize),
        console,
    )?;
    let mut server = Server::new(&circuit, memory.memory_limit)?;
    let keys = server.read_keys(keys)?;
    let start = Instant::now();
    if batches > 1 {
        server.keep_weights(&console.meter())?;
    }
    let count = server.evaluate(&keys, request, &mut file, &console.meter())?;
    let ms = 1e3 * start.elapsed().as_secs_f64();
    file.commit()?;

    let bytes = body_length(spec, Kind::Response, count).map_or(0, Header::file_length);
    let (inputs, size, time) = (show_count(count, "input"), show_bytes(bytes), show_ms(ms));
    let text = format!("wrote {} ({inputs}, {size}) in {time}", output.display());
    report(
        &[&output],
        &json!({ "samples": count, "response_bytes": bytes, "total_ms": ms }),
        &text,
        console,
    )
}
