//! `slotwise keygen`: a secret key for the client, and evaluation keys for the server.

use std::path::{Path, PathBuf};

use serde_json::json;
use slotwise_api::Client;
use slotwise_cli::{Error, Result};
use slotwise_ir::file::Access;
use slotwise_ir::render::show_bytes;

use super::requirements::RequirementOptions;
use super::{create, report};
use crate::console::Console;
use crate::flags::Flags;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The .client file of the circuit
    client: PathBuf,
    /// Where to write the secret key, which never leaves the client
    #[arg(long, value_name = "FILE")]
    secret_key: PathBuf,
    /// Where to write the evaluation keys, which go to the server
    #[arg(long, value_name = "FILE")]
    eval_keys: PathBuf,
    /// Replace a secret key that exists. What was encrypted under it is lost
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    requirements: RequirementOptions,
}

pub fn run(
    Arguments { client, secret_key, eval_keys, force, requirements }: Arguments,
    console: &Console,
) -> Result<()> {
    if place(&secret_key) == place(&eval_keys) {
        return Err(Error::new("the secret key and the evaluation keys cannot share a file")
            .help("give each its own name"));
    }
    let (client, source) = (Client::requiring(&client, &requirements.into()).flags()?, client);
    let mut secret_file =
        create(&secret_key, Access::Secret { replace: force }, [&source], console)?;
    let mut eval_file = create(&eval_keys, Access::Shared, [&source], console)?;
    client.write_secret_key(&mut secret_file).flags()?;
    let digest = client.write_eval_keys(&mut eval_file, &console.control()).flags()?;
    // In this order, a failure never costs the secret key that was there before.
    eval_file.commit()?;
    secret_file.commit()?;

    let bytes = client.ports().interface().sizes().eval_keys;
    let json = json!({ "circuit": client.ports().circuit(), "key": client.key(), "digest": digest, "eval_keys_bytes": bytes });
    let text = format!(
        "wrote {} (secret: keep it) and {} ({}: give it to the server)",
        secret_key.display(),
        eval_keys.display(),
        show_bytes(bytes)
    );
    report(&[&secret_key, &eval_keys], &json, &text, console)
}

/// One name for a file, whether it exists yet or not.
fn place(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    let within_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(within_folder).or(Some(path.clone()))
}
