//! A client's keys for one server, kept between runs.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::path::{Path, PathBuf};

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
    /// Takes the keys for `interface` at `origin` from `folder`, and makes those that it lacks.
    pub fn open(
        interface: &Interface,
        folder: Option<&Path>,
        origin: &str,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let Some(folder) = folder else {
            let (client, mut eval_keys) = (Client::for_interface(interface.clone())?, spool()?);
            let digest = client.write_eval_keys(&mut eval_keys, monitor)?;
            return Ok(Self { client, eval_keys, digest });
        };
        let folder = subfolder(folder, interface, origin)?;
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

/// The folder for one client file at one origin, so that no server can have another's secret used.
///
/// A server only claims its fingerprint. Under the digest of all that it sent, it cannot get one
/// secret used with two sets of parameters. The first origin takes the folder of that name, where
/// the first release kept the keys for all origins. Each later one has its own beside it.
fn subfolder(folder: &Path, interface: &Interface, origin: &str) -> Result<PathBuf> {
    let digest = |bytes: &[u8]| blake3::hash(bytes).to_hex()[..32].to_owned();
    let name = digest(&interface.to_bytes());
    let (first, own) =
        (folder.join(&name), folder.join(format!("{name}-{}", digest(origin.as_bytes()))));
    if !own.exists() && claim(&first, origin)? {
        return Ok(first);
    }
    claim(&own, origin)?;
    Ok(own)
}

/// Creates `folder` and names `origin` as its owner, unless it has one. Says whether that is `origin`.
fn claim(folder: &Path, origin: &str) -> Result<bool> {
    let (path, line) = (folder.join("origin"), format!("{origin}\n"));
    let attempt = || -> Result<bool> {
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(folder)?;
        if !path.exists() {
            create_once(&path, |file| Ok(file.write_all(line.as_bytes())?))?;
        }
        Ok(fs::read(&path)? == line.as_bytes())
    };
    attempt().map_err(|error| {
        Error::new(ErrorKind::File, format!("cannot keep keys in {folder:?}: {error}"))
            .help("choose another folder with --key-dir, or in SLOTWISE_KEY_DIR")
    })
}

/// Writes a private file. If another process is first, its file counts.
fn create_once(path: &Path, write: impl FnOnce(&mut Pending) -> Result<()>) -> Result<()> {
    let save = || {
        let mut pending = Pending::create(path, Access::Secret { replace: false })?;
        write(&mut pending)?;
        Ok(pending.commit()?)
    };
    save().or_else(|error| if path.exists() { Ok(()) } else { Err(error) })
}

fn client(interface: &Interface, path: &Path) -> Result<Client> {
    if !path.exists() {
        create_once(path, |file| Client::for_interface(interface.clone())?.write_secret_key(file))?;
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
