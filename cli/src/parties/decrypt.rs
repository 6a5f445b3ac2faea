//! `slotwise decrypt`: a response to its answers.

use std::path::PathBuf;

use serde_json::json;
use slotwise_cli::Result;
use slotwise_ir::file::Reader;

use super::{one_from_stdin, open_client};
use crate::answers::{Answers, OutputOptions};
use crate::console::Console;
use crate::data::keep_apart;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The .client file of the circuit
    client: PathBuf,
    /// The response from `evaluate`; - is standard input
    response: PathBuf,
    /// The secret key that the request was encrypted with
    #[arg(long, value_name = "FILE")]
    secret_key: PathBuf,
    #[command(flatten)]
    output: OutputOptions,
}

pub fn run(
    Arguments { client, response, secret_key, output }: Arguments,
    console: &Console,
) -> Result<()> {
    let sources = [&client, &response, &secret_key];
    one_from_stdin(sources)?;
    output.output.iter().try_for_each(|path| keep_apart(path, sources))?;
    let client = open_client(&client, &secret_key)?;
    let mut answers = Answers::new(&client.file().spec, &output, console)?;
    for (index, answer) in client.decrypt(Reader::open(&response)?)?.into_iter().enumerate() {
        answers.push(format!("input {index}"), answer);
    }
    answers.finish(json!({}))
}
