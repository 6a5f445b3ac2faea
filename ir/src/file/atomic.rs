//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::{Builder, TempPath};

use super::{Error, Result, display, is_standard};

/// Who may read a new file, and whether it may take another's place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Whoever the umask allows. It replaces a file of the same name, unless that is a secret key.
    Shared,
    /// The owner alone.
    Secret {
        /// Whether it replaces a file of the same name.
        replace: bool,
    },
}

enum Sink {
    Standard(io::Stdout),
    /// A pipe or a device, which is written in place.
    Device(File),
    /// A file with a temporary name or, so that a kill leaves nothing behind, with none.
    Draft(File, Option<TempPath>),
}

/// A file that is being written. Dropped without [`Pending::commit`], it leaves nothing behind.
pub struct Pending {
    sink: Sink,
    path: PathBuf,
    name: String,
    access: Access,
}

impl Pending {
    /// Starts a file, and fails at once where it could not be committed.
    pub fn create(path: impl AsRef<Path>, access: Access) -> Result<Self> {
        let path = path.as_ref();
        let name = display(path, "standard output");
        if is_standard(path) {
            return Ok(Self {
                sink: Sink::Standard(io::stdout()),
                path: path.into(),
                name,
                access,
            });
        }
        let sink = match fs::metadata(path) {
            Ok(existing) if !existing.is_file() => {
                File::options().write(true).open(path).map(Sink::Device)
            }
            Ok(_) if access == (Access::Secret { replace: false }) => return Err(exists(&name)),
            Ok(_) if access == Access::Shared && holds_secret_key(path) => {
                return Err(Error(format!(
                    "{name} is a secret key, and would be lost\n  help: choose another name"
                )));
            }
            _ => draft(folder(&resolve(path)), access),
        };
        let sink = sink.map_err(|error| Error::io("write", &name, &error))?;
        Ok(Self { sink, path: resolve(path), name, access })
    }

    /// The file's name, for errors.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Gives the file its name, once all of it is on the disk.
    pub fn commit(mut self) -> Result<()> {
        let replace = self.access != Access::Secret { replace: false };
        let done = self.flush().and_then(|()| match self.sink {
            Sink::Draft(file, temporary) => publish(&file, temporary, &self.path, replace),
            Sink::Standard(_) | Sink::Device(_) => Ok(()),
        });
        done.map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => exists(&self.name),
            _ => Error::io("write", &self.name, &error),
        })
    }

    fn named(&self, error: &io::Error) -> io::Error {
        io::Error::new(error.kind(), Error::io("write", &self.name, error))
    }

    fn sink(&mut self) -> &mut dyn Write {
        match &mut self.sink {
            Sink::Standard(stdout) => stdout,
            Sink::Device(file) | Sink::Draft(file, _) => file,
        }
    }
}

impl Write for Pending {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sink().write(bytes).map_err(|error| self.named(&error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink().flush().map_err(|error| self.named(&error))
    }
}

fn exists(name: &str) -> Error {
    Error(format!(
        "{name} exists, and a secret key never replaces a file unasked\n  \
         help: choose another name, or pass --force"
    ))
}

fn holds_secret_key(path: &Path) -> bool {
    let mut start = [0; 12];
    File::open(path).and_then(|mut file| io::Read::read_exact(&mut file, &mut start)).is_ok()
        && super::Kind::sniff(&start) == Some(super::Kind::SecretKey)
}

/// Writing to a symbolic link replaces what it points to.
fn resolve(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.into())
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg_attr(not(unix), expect(unused_variables, reason = "only Unix has modes"))]
fn draft(folder: &Path, access: Access) -> io::Result<Sink> {
    let mut options = File::options();
    options.write(true);
    #[cfg(unix)]
    {
        let mode = if access == Access::Shared { 0o666 } else { 0o600 };
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    }
    if let Some(file) = unnamed::create(folder, &options) {
        return Ok(Sink::Draft(file, None));
    }
    // Without this, the error would name the temporary file.
    fs::metadata(folder)?;
    let named = Builder::new().make_in(folder, |path| options.create_new(true).open(path))?;
    let (file, path) = named.into_parts();
    Ok(Sink::Draft(file, Some(path)))
}

fn publish(file: &File, temporary: Option<TempPath>, path: &Path, replace: bool) -> io::Result<()> {
    file.sync_all()?;
    let temporary = match temporary {
        Some(temporary) => temporary,
        None => match unnamed::link(file, path) {
            Err(error) if replace && error.kind() == io::ErrorKind::AlreadyExists => Builder::new()
                .make_in(folder(path), |name| unnamed::link(file, name))?
                .into_temp_path(),
            linked => return linked,
        },
    };
    let renamed = if replace { temporary.persist(path) } else { temporary.persist_noclobber(path) };
    renamed.map_err(|failure| failure.error)
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::fs::{File, OpenOptions};
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::OpenOptionsExt;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, OFlags, linkat};

    fn handle(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    pub fn create(folder: &Path, options: &OpenOptions) -> Option<File> {
        let file = options.clone().custom_flags(OFlags::TMPFILE.bits() as i32).open(folder).ok()?;
        handle(&file).exists().then_some(file)
    }

    pub fn link(file: &File, path: &Path) -> std::io::Result<()> {
        Ok(linkat(CWD, handle(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use std::fs::{File, OpenOptions};
    use std::path::Path;

    pub fn create(_: &Path, _: &OpenOptions) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> std::io::Result<()> {
        Err(std::io::ErrorKind::Unsupported.into())
    }
}
