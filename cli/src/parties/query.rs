//! `slotwise query`: the whole client side, against a running service.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;
use slotwise_api::{Inputs, Remote, RemoteOptions};
use slotwise_cli::inputs::Reading;
use slotwise_cli::{Error, Result};
use slotwise_runtime::Samples;

use super::requirements::RequirementOptions;
use crate::answers::{Answers, OutputOptions};
use crate::console::Console;
use crate::data;
use crate::flags::Flags;
use crate::serve::Token;

#[derive(clap::Args)]
pub struct Arguments {
    /// The address of `slotwise serve`, such as http://127.0.0.1:8750
    url: String,
    /// Images, folders of them, .npy, .npz, CSV or JSON; NAME=FILE feeds one of several inputs
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    token: Token,
    /// Where keys are kept between runs [default: $SLOTWISE_KEY_DIR, or the user's data folder]
    #[arg(long, value_name = "FOLDER")]
    key_dir: Option<PathBuf>,
    /// How long to keep trying a server that has gone away or is busy
    #[arg(long, value_name = "SECONDS", default_value_t = RemoteOptions::default().retry_for.as_secs() as u32)]
    retry_for: u32,
    /// The longest wait for one answer [default: as long as it takes]
    #[arg(long, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    timeout: Option<u32>,
    #[command(flatten)]
    read: Reading,
    #[command(flatten)]
    requirements: RequirementOptions,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { url, inputs, output, token, key_dir, retry_for, timeout, read, requirements } =
        arguments;
    output.output.iter().try_for_each(|path| data::keep_apart(path, &inputs))?;
    let mut options = RemoteOptions::default();
    options.token = token.read()?;
    options.requirements = requirements.into();
    options.key_folder = key_dir.or(options.key_folder);
    options.retry_for = Duration::from_secs(retry_for.into());
    options.timeout = timeout.map_or(options.timeout, |it| Duration::from_secs(it.into()));

    let (start, remote) = (Instant::now(), Remote::connect(&url, options).flags()?);
    let data = Arc::new(data::open(&inputs, &remote.ports().inputs(), &read, console)?);
    let mut answers = Answers::new(remote.ports(), &output, console)?;
    let (inputs, mut answered) = (Inputs::from_samples(data.clone()), 0);
    let outcome = remote.query_each(&inputs, &console.control(), &mut |index, answer| {
        answers.push(data.name(index), answer.flags());
        answered = index + 1;
    });
    // The answers that came before the server went away are kept.
    match outcome.flags() {
        Err(error) if answered == 0 => return Err(error),
        Err(error) => {
            console.error(&error);
            (answered..data.count()).for_each(|index| {
                answers.push(data.name(index), Err(Error::new("it got no answer")))
            });
        }
        Ok(()) => {}
    }
    let total_ms = 1e3 * start.elapsed().as_secs_f64();
    answers.finish(json!({ "circuit": remote.ports().circuit(), "key_uploads": remote.uploads(), "total_ms": total_ms }))
}
