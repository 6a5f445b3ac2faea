//! `slotwise decrypt`: a response to its answers.

use std::path::PathBuf;

use serde_json::json;
use slotwise_api::Client;
use slotwise_cli::Result;

use super::one_from_stdin;
use crate::answers::{Answers, OutputOptions};
use crate::console::Console;
use crate::data::keep_apart;
use crate::flags::Flags;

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
    let client = Client::open(&client, &secret_key).flags()?;
    let mut answers = Answers::new(client.ports(), &output, console)?;
    for (index, answer) in client.decrypt(&response).flags()?.into_iter().enumerate() {
        answers.push(format!("input {index}"), answer.flags());
    }
    answers.finish(json!({}))
}
