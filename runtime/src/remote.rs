//! The client of a running `slotwise serve`. `docs/service.md` has the routes.

mod address;
mod http;
mod keyring;
mod patience;
mod proxy;
mod tls;

use std::io::Seek;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use slotwise_ir::file::{ClientFile, Fingerprint, Interface, Reader};

use self::http::{Endpoint, Reply};
use self::keyring::Keyring;
use self::patience::Patience;
use crate::batches::{Answers, answer_all};
use crate::monitor::Meter;
use crate::requirements::Requirements;
use crate::{Answer, Error, ErrorKind, Logits, Monitor, Phase, Result, Sample, Samples, sync};

/// No client file comes near this.
const MOST_CLIENT_BYTES: u64 = 64 << 20;
/// Requests that are under way at once, so that the server works while the client encrypts.
const MOST_LANES: usize = 4;

/// How to reach a server, and where to keep keys.
#[derive(Clone)]
#[non_exhaustive]
pub struct RemoteOptions {
    /// The bearer token, if the server wants one.
    pub token: Option<String>,
    /// The folder that keeps keys between runs. Without one they last as long as the [`Remote`].
    pub key_folder: Option<PathBuf>,
    /// How long to keep trying a server that has gone away, or is busy.
    pub retry_for: Duration,
    /// The longest wait for an answer. By default an evaluation or an upload may take any time.
    pub timeout: Duration,
    /// What the server's client file must satisfy.
    pub requirements: Requirements,
}

impl Default for RemoteOptions {
    /// Keeps keys in `$SLOTWISE_KEY_DIR`, or else in the user's data folder.
    fn default() -> Self {
        let chosen =
            std::env::var_os("SLOTWISE_KEY_DIR").filter(|path| !path.is_empty()).map(PathBuf::from);
        Self {
            token: None,
            key_folder: chosen
                .or_else(|| Some(dirs::data_local_dir()?.join("slotwise").join("keys"))),
            retry_for: Duration::from_secs(60),
            timeout: Duration::from_secs(u32::MAX.into()),
            requirements: Requirements::default(),
        }
    }
}

/// A server that has answered with its client file.
pub struct Remote {
    endpoint: Endpoint,
    interface: Interface,
    /// What [`Remote::file`] gives.
    file: ClientFile,
    options: RemoteOptions,
    /// Made at the first query.
    keyring: Mutex<Option<Arc<Keyring>>>,
    /// How often the keys were uploaded. It is held during an upload.
    uploads: Mutex<u64>,
}

impl Remote {
    /// Fetches and verifies the client file of the server at `url`.
    ///
    /// # Errors
    /// If the server cannot be reached or refuses, or if its client file is insecure or fails the
    /// requirements.
    pub fn connect(url: &str, options: RemoteOptions) -> Result<Self> {
        Self::connect_watched(url, options, &())
    }

    /// The same, with a monitor that can end the wait for a busy server.
    #[doc(hidden)]
    pub fn connect_watched(
        url: &str,
        options: RemoteOptions,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let endpoint = Endpoint::new(url, &options)?;
        let attempt = || match endpoint.get("v1/client", MOST_CLIENT_BYTES)? {
            // Where nothing has ever answered, the address is probably wrong, so waiting is no use.
            Reply::Away(error) => Err(error),
            reply => Ok(reply),
        };
        let bytes = match Patience::new(options.retry_for, monitor).until_answered(attempt)? {
            Reply::Done(bytes) => bytes,
            Reply::Away(error) | Reply::Busy { error, .. } => return Err(error),
            Reply::NotFound(error) => {
                return Err(error.help("give the address that `slotwise serve` prints"));
            }
        };
        let reader = Reader::from_bytes("the server's client file", &bytes)?;
        let interface = options.requirements.read(reader)?;
        let mut file = interface.file.clone();
        if interface.protocol.changes_values() {
            file.spec.request.clear();
        }
        Ok(Self {
            endpoint,
            interface,
            file,
            options,
            keyring: Mutex::default(),
            uploads: Mutex::default(),
        })
    }

    /// What the client knows of the server's circuit. Where format 1 cannot say how to prepare the
    /// inputs or read the answers, it lists no request, so that no [`Client`](crate::Client) takes it.
    pub fn file(&self) -> &ClientFile {
        &self.file
    }

    /// The same, with what later formats add.
    #[doc(hidden)]
    pub fn interface(&self) -> &Interface {
        &self.interface
    }

    /// How often the evaluation keys have been uploaded.
    pub fn uploads(&self) -> u64 {
        *sync::lock(&self.uploads)
    }

    /// Makes or reuses keys, uploads them where the server lacks them, and hands `answer` the index
    /// and the logits of each sample in order. A sample that fails gets its own error.
    ///
    /// A batch that overflows is not sent again in halves: the server would learn that it failed.
    ///
    /// # Errors
    /// If the server refuses or stays away, or the monitor cancels. Also if the model's outputs
    /// take more than [`outputs`](crate::outputs) computes from the logits.
    pub fn query(
        &self,
        samples: &dyn Samples,
        monitor: &dyn Monitor,
        answer: &mut dyn FnMut(usize, Result<Logits>),
    ) -> Result<()> {
        if !self.interface.protocol.has_only_tails() {
            let why = "this circuit leaves operations to the client that `outputs` does not know";
            return Err(Error::new(ErrorKind::File, why)
                .help("query it through the `slotwise` crate, or compile it with --format 1"));
        }
        self.answers(samples, monitor, &mut |index, it| answer(index, it.map(|it| it.logits)))
    }

    /// The same, with the marks of uncertain answers.
    pub fn answers(
        &self,
        samples: &dyn Samples,
        monitor: &dyn Monitor,
        answer: &mut dyn FnMut(usize, Result<Answer>),
    ) -> Result<()> {
        let keyring = self.keyring(monitor)?;
        let mut patience = Patience::new(self.options.retry_for, monitor);
        let uploads = self.uploads();
        if let Reply::NotFound(_) =
            patience.until_answered(|| self.endpoint.get(&keys_route(keyring.digest), 0))?
        {
            self.upload(&keyring, uploads, monitor)?;
        }
        let meter = Meter::new(monitor, Phase::Inputs, samples.count() as u64);
        let request = |batch: &[Sample]| {
            let answers = self.request(&keyring, batch, monitor);
            meter.advance(batch.len() as u64, "").and(answers)
        };
        let lanes = rayon::current_num_threads().min(MOST_LANES);
        answer_all(
            &self.interface,
            samples,
            lanes,
            request,
            |_| (),
            |index, it, _| {
                answer(index, it);
                Ok(())
            },
        )
    }

    fn keyring(&self, monitor: &dyn Monitor) -> Result<Arc<Keyring>> {
        let mut kept = sync::lock(&self.keyring);
        let keyring = match kept.take() {
            Some(keyring) => keyring,
            None => {
                let (folder, origin) = (self.options.key_folder.as_deref(), self.endpoint.origin());
                Keyring::open(&self.interface, folder, &origin, monitor)?.into()
            }
        };
        Ok(kept.insert(keyring).clone())
    }

    fn request(&self, keyring: &Keyring, batch: &[Sample], monitor: &dyn Monitor) -> Answers {
        let sizes = self.interface.sizes();
        let mut request = Vec::new();
        keyring.client.encrypt(&batch.to_vec(), &mut request, &())?;
        let route = format!("v1/evaluate/{}", keyring.digest);
        let mut patience = Patience::new(self.options.retry_for, monitor);
        let mut uploaded = false;
        let response = loop {
            let uploads = self.uploads();
            match patience
                .until_answered(|| self.endpoint.post(&route, &request, sizes.response))?
            {
                Reply::Done(response) => break response,
                // Keys that were just uploaded may have gone to another replica, or been evicted.
                Reply::NotFound(error) if uploaded => patience.wait(error, None)?,
                _ => {}
            }
            self.upload(keyring, uploads, monitor)?;
            uploaded = true;
        };
        let answers =
            keyring.client.answers(Reader::from_bytes("the server's response", &response)?)?;
        if answers.len() != batch.len() {
            let why = format!("the server answered {} inputs, not {}", answers.len(), batch.len());
            return Err(Error::new(ErrorKind::Network, why));
        }
        Ok(answers)
    }

    /// Uploads the keys, unless another lane has done so since there were `seen` uploads.
    fn upload(&self, keyring: &Keyring, seen: u64, monitor: &dyn Monitor) -> Result<()> {
        let mut uploads = sync::lock(&self.uploads);
        if *uploads > seen {
            return Ok(());
        }
        let bytes = self.interface.sizes().eval_keys;
        let attempt = || {
            let (mut file, meter) = (&keyring.eval_keys, Meter::new(monitor, Phase::Upload, bytes));
            file.rewind()?;
            self.endpoint.put(&keys_route(keyring.digest), &mut meter.counting(file), bytes)
        };
        if let Reply::NotFound(error) =
            Patience::new(self.options.retry_for, monitor).until_answered(attempt)?
        {
            return Err(error);
        }
        *uploads += 1;
        Ok(())
    }
}

fn keys_route(digest: Fingerprint) -> String {
    format!("v1/keys/{digest}")
}
