//! `slotwise encrypt`: inputs to a request.

use std::path::PathBuf;
use std::sync::Arc;

use rayon::prelude::*;
use serde_json::json;
use slotwise_api::internal::Sender;
use slotwise_api::{Client, Encryptor, Inputs};
use slotwise_cli::inputs::{Dataset, Reading};
use slotwise_cli::{Error, Result};
use slotwise_ir::file::Access;
use slotwise_ir::render::{show_bytes, show_count};
use slotwise_runtime::Samples;

use super::{create, one_from_stdin, report};
use crate::console::Console;
use crate::data;
use crate::flags::Flags;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The .client file of the circuit
    client: PathBuf,
    /// Images, folders of them, .npy, .npz, CSV or JSON; NAME=FILE feeds one of several inputs
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    key: Key,
    /// Where to write the request; - is standard output
    #[arg(short, long, value_name = "REQUEST", default_value = "-")]
    output: PathBuf,
    #[command(flatten)]
    read: Reading,
}

#[derive(Debug, clap::Args)]
#[group(required = true, multiple = false)]
struct Key {
    /// The secret key from `keygen`
    #[arg(long, value_name = "FILE")]
    secret_key: Option<PathBuf>,
    /// The public key from `keygen`, in place of the secret key. The request is twice as large
    #[arg(long, value_name = "FILE")]
    public_key: Option<PathBuf>,
}

pub fn run(
    Arguments { client, inputs, key, output, read }: Arguments,
    console: &Console,
) -> Result<()> {
    let sources = || inputs.iter().chain([&client]).chain(&key.secret_key).chain(&key.public_key);
    one_from_stdin(sources())?;
    let mut file = create(&output, Access::Shared, sources(), console)?;
    let (owner, other);
    let sender = match (&key.secret_key, &key.public_key) {
        (Some(secret_key), _) => {
            owner = Client::open(&client, secret_key).flags()?;
            Sender::Owner(&owner)
        }
        (_, Some(public_key)) => {
            other = Encryptor::new(&client, public_key).flags()?;
            other.ports().public_key_warning().iter().for_each(|warning| console.warning(warning));
            Sender::Other(&other)
        }
        (None, None) => unreachable!("the parser demands one of the keys"),
    };
    let data = Arc::new(data::open(&inputs, &sender.ports().inputs(), &read, console)?);
    admit_all(sender, &data, console)?;
    sender.encrypt(&Inputs::from_samples(data.clone()), &mut file, &console.control()).flags()?;
    file.commit()?;

    let count = data.count() as u64;
    let bytes = sender.request_bytes(count);
    let text = format!(
        "wrote {} ({}, {})",
        output.display(),
        show_count(count, "input"),
        show_bytes(bytes)
    );
    report(&[&output], &json!({ "samples": count, "request_bytes": bytes }), &text, console)
}

/// Names the inputs that cannot be encrypted. A request without them would shift the others' rows.
fn admit_all(sender: Sender, data: &Dataset, console: &Console) -> Result<()> {
    const MOST_NAMED: usize = 20;
    let refusal = |index| {
        let sample = data.sample(index).map_err(|text| Error::parse(&text));
        sample
            .and_then(|sample| sender.admit(&sample).flags())
            .err()
            .map(|error| error.about(data.name(index)))
    };
    let mut refusals: Vec<Error> = (0..data.count()).into_par_iter().filter_map(refusal).collect();
    let count = refusals.len();
    if data.count() == 1 {
        return refusals.pop().map_or(Ok(()), Err);
    }
    let Some(help) = refusals.first().map(|first| first.help.clone()) else { return Ok(()) };
    for error in refusals.into_iter().take(MOST_NAMED) {
        console
            .error(&Error { help: error.help.filter(|own| Some(own) != help.as_ref()), ..error });
    }
    let message = format!(
        "{count} of {} inputs cannot be encrypted, so no request was written",
        data.count()
    );
    Err(Error { message, help })
}
