//! A client's keys for one server, kept between runs.

use std::fs::{DirBuilder, File};
use std::path::Path;

use slotwise_ir::file::{Access, Fingerprint, Interface, Kind, Pending, Reader};

use crate::server::spool;
use crate::{Client, Error, ErrorKind, Monitor, Result};

pub(super) struct Keyring {
    pub client: Client,
    /// Held open, so that it stays the file of this digest whatever other processes do.
    pub eval_keys: File,
    pub digest: Fingerprint,
}

impl Keyring {
    /// Takes the keys for `interface` from `folder`, and makes those that it lacks.
    pub fn open(
        interface: &Interface,
        folder: Option<&Path>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let Some(folder) = folder else {
            let (client, mut eval_keys) = (Client::for_interface(interface.clone())?, spool()?);
            let digest = client.write_eval_keys(&mut eval_keys, monitor)?;
            return Ok(Self { client, eval_keys, digest });
        };
        // A server only claims its fingerprint. Under the digest of all that it sent, it cannot get
        // one secret used with two sets of parameters.
        let folder = folder.join(&blake3::hash(&interface.to_bytes()).to_hex()[..32]);
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(&folder).map_err(|error| {
            Error::new(ErrorKind::File, format!("cannot keep keys in {folder:?}: {error}"))
                .help("choose another folder with --key-dir, or in SLOTWISE_KEY_DIR")
        })?;
        let client = client(interface, &folder.join("secret.key"))?;
        let path = folder.join("eval.keys");
        let (eval_keys, digest) = existing(&client, &path).or_else(|_| {
            let mut pending = Pending::create(&path, Access::Shared)?;
            client.write_eval_keys(&mut pending, monitor)?;
            pending.commit()?;
            existing(&client, &path)
        })?;
        Ok(Self { client, eval_keys, digest })
    }
}

fn client(interface: &Interface, path: &Path) -> Result<Client> {
    if !path.exists() {
        let client = Client::for_interface(interface.clone())?;
        let save = || -> Result<()> {
            let mut pending = Pending::create(path, Access::Secret { replace: false })?;
            client.write_secret_key(&mut pending)?;
            Ok(pending.commit()?)
        };
        match save() {
            // Another process was first, so its key counts.
            Err(_) if path.exists() => {}
            saved => return saved.map(|()| client),
        }
    }
    let opened = Reader::open(path)
        .map_err(Error::from)
        .and_then(|reader| Client::open_interface(interface.clone(), reader));
    opened.map_err(|error| error.help("delete that file, and new keys will be made"))
}

/// The evaluation keys at `path`, if they are whole and this client's.
fn existing(client: &Client, path: &Path) -> Result<(File, Fingerprint)> {
    let file = File::open(path)?;
    let reader = Reader::from_file(&format!("{path:?}"), file.try_clone()?)?;
    reader.expect(Kind::EvalKeys, Some(client.file().circuit), Some(client.key()))?;
    Ok((file, reader.finish()?))
}
