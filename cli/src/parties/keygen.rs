//! `slotwise keygen`: a secret key for the client, and evaluation keys for the server.

use std::io::Write;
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
    /// Also write a public key, with which others encrypt for this secret key
    #[arg(long, value_name = "FILE")]
    public_key: Option<PathBuf>,
    /// Replace a secret key that exists. What was encrypted under it is lost
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    requirements: RequirementOptions,
}

pub fn run(
    Arguments { client, secret_key, eval_keys, public_key, force, requirements }: Arguments,
    console: &Console,
) -> Result<()> {
    if place(&secret_key) == place(&eval_keys) {
        return Err(Error::new("the secret key and the evaluation keys cannot share a file")
            .help("give each its own name"));
    }
    if public_key
        .as_ref()
        .is_some_and(|it| [place(&secret_key), place(&eval_keys)].contains(&place(it)))
    {
        return Err(Error::new("the public key cannot share a file with another key")
            .help("give each its own name"));
    }
    let (client, source) = (Client::requiring(&client, &requirements.into()).flags()?, client);
    let mut secret_file =
        create(&secret_key, Access::Secret { replace: force }, [&source], console)?;
    let mut eval_file = create(&eval_keys, Access::Shared, [&source], console)?;
    let public_file = public_key
        .as_ref()
        .map(|path| create(path, Access::Shared, [&source], console))
        .transpose()?;
    client.write_secret_key(&mut secret_file).flags()?;
    let digest = client.write_eval_keys(&mut eval_file, &console.control()).flags()?;
    let mut public_bytes = 0;
    if let Some(mut file) = public_file {
        client.ports().public_key_warning().iter().for_each(|warning| console.warning(warning));
        let bytes = client.public_key().flags()?;
        public_bytes = bytes.len() as u64;
        file.write_all(&bytes)?;
        file.commit()?;
    }
    // In this order, a failure never costs the secret key that was there before.
    eval_file.commit()?;
    secret_file.commit()?;

    let bytes = client.ports().interface().sizes().eval_keys;
    let mut json = json!({ "circuit": client.ports().circuit(), "key": client.key(), "digest": digest, "eval_keys_bytes": bytes });
    let mut text = format!(
        "wrote {} (secret: keep it) and {} ({}: give it to the server)",
        secret_key.display(),
        eval_keys.display(),
        show_bytes(bytes)
    );
    let mut outputs: Vec<&Path> = vec![&secret_key, &eval_keys];
    if let Some(path) = &public_key {
        json["public_key_bytes"] = public_bytes.into();
        let size = show_bytes(public_bytes);
        text += &format!(", and {} ({size}: give it to whoever encrypts)", path.display());
        outputs.push(path);
    }
    report(&outputs, &json, &text, console)
}

/// One name for a file, whether it exists yet or not.
fn place(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    let within_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(within_folder).or(Some(path.clone()))
}
