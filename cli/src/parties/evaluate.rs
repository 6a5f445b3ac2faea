//! `slotwise evaluate`: a request to its response, without any secret key.

use std::path::PathBuf;
use std::time::Instant;

use serde_json::json;
use slotwise_api::{Circuit, Server};
use slotwise_cli::Result;
use slotwise_ir::file::{Access, Header, Kind, Reader};
use slotwise_ir::render::{show_bytes, show_count, show_ms};

use super::{create, one_from_stdin, report};
use crate::console::Console;
use crate::flags::Flags;
use crate::machine::MemoryLimit;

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

    let circuit = Circuit::load(circuit).flags()?;
    let (spec, interface) = (circuit.ports().spec(), circuit.ports().interface());
    let is_public = request.is_public();
    let size = |kind, inputs| match is_public {
        true => interface.public_file_length(kind, inputs),
        false => interface.body_length(kind, inputs).map_or(u64::MAX, Header::file_length),
    };
    let batches = Header::file_length(request.header().length).div_ceil(size(Kind::Request, 1));
    memory.admit(&circuit, (batches as usize).saturating_mul(spec.batch as usize), console)?;
    let mut server = Server::without_weights(&circuit, memory.memory_limit).flags()?;
    let keys = server.load_keys(keys).flags()?;
    let start = Instant::now();
    if batches > 1 {
        server.keep_weights(&console.control()).flags()?;
    }
    let count = server.evaluate_to(&keys, request, &mut file, &console.control()).flags()?;
    let ms = 1e3 * start.elapsed().as_secs_f64();
    file.commit()?;

    let bytes = size(Kind::Response, count);
    let (inputs, size, time) = (show_count(count, "input"), show_bytes(bytes), show_ms(ms));
    let text = format!("wrote {} ({inputs}, {size}) in {time}", output.display());
    report(
        &[&output],
        &json!({ "samples": count, "response_bytes": bytes, "total_ms": ms }),
        &text,
        console,
    )
}
