//! The party that holds the secret key.

use std::fmt;
use std::io::Write;
use std::path::Path;

use slotwise_ir::file::{Access, Fingerprint, Pending};
use slotwise_runtime::{self as runtime, Requirements, Sample};

use crate::answer::Answer;
use crate::control::Control;
use crate::error::Result;
use crate::inputs::Inputs;
use crate::ports::Ports;
use crate::source::Source;

/// Holds the secret key and no weights. It makes keys, encrypts inputs and decrypts answers.
///
/// ```
/// use slotwise_api::{Client, Control, Inputs, Options, Server, compile};
/// # std::env::set_current_dir("..")?;
/// # let control = Control::default();
/// # let circuit = compile("models/me.onnx", &Options::default(), &control)?;
/// # let pixels = image::open("models/samples/3.png")?.into_luma8().into_raw();
///
/// let client = Client::new(&circuit.client_spec())?;
/// let mut eval_keys = Vec::new();
/// client.write_eval_keys(&mut eval_keys, &control)?;
/// let request = client.encrypt(&Inputs::pixels(&[28, 28], pixels), &control)?;
///
/// let server = Server::new(&circuit, &control)?;
/// let response = server.evaluate(&server.load_keys(&eval_keys)?, &request, &control)?;
///
/// assert_eq!(client.decrypt(&response)?.remove(0)?.class(), Some(3));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Client {
    client: runtime::Client,
    ports: Ports,
}

impl Client {
    /// A client with a new secret key, from a [client file](crate::Circuit::client_spec).
    ///
    /// # Errors
    /// If the file is damaged, its parameters are insecure, or its keys would take over 16 GB.
    pub fn new<'a>(spec: impl Into<Source<'a>>) -> Result<Self> {
        Self::requiring(spec, &Requirements::default())
    }

    /// The same with other requirements, for a client file from a source that may be dishonest.
    pub fn requiring<'a>(spec: impl Into<Source<'a>>, requirements: &Requirements) -> Result<Self> {
        let interface = requirements.read(spec.into().reader("the client file")?)?;
        Ok(Self::wrap(runtime::Client::for_interface(interface)?))
    }

    /// A client with a secret key that was [saved](Self::save_secret_key).
    ///
    /// # Errors
    /// If a file is damaged, the parameters are insecure, or the key belongs to another circuit.
    pub fn open<'a>(
        spec: impl Into<Source<'a>>,
        secret_key: impl Into<Source<'a>>,
    ) -> Result<Self> {
        // Whoever made the key has accepted the sizes.
        let mut requirements = Requirements::default();
        requirements.max_key_size = u64::MAX;
        Self::open_requiring(spec, secret_key, &requirements)
    }

    /// The same with other requirements.
    #[doc(hidden)]
    pub fn open_requiring<'a>(
        spec: impl Into<Source<'a>>,
        secret_key: impl Into<Source<'a>>,
        requirements: &Requirements,
    ) -> Result<Self> {
        let interface = requirements.read(spec.into().reader("the client file")?)?;
        let secret_key = secret_key.into().reader("the secret key")?;
        Ok(Self::wrap(runtime::Client::open_interface(interface, secret_key)?))
    }

    fn wrap(client: runtime::Client) -> Self {
        Self { ports: client.interface().clone().into(), client }
    }

    /// Writes the secret key for its owner alone. Only with `force` does it replace a file.
    pub fn save_secret_key(&self, path: impl AsRef<Path>, force: bool) -> Result<()> {
        let mut file = Pending::create(path, Access::Secret { replace: force })?;
        self.write_secret_key(&mut file)?;
        Ok(file.commit()?)
    }

    /// Makes the evaluation keys for the server, and writes them one at a time: they can take
    /// gigabytes. Gives the digest under which a service knows them.
    pub fn write_eval_keys(&self, sink: &mut dyn Write, control: &Control) -> Result<String> {
        let _span = tracing::info_span!("keygen").entered();
        Ok(self.client.write_eval_keys(sink, &control.monitor())?.to_string())
    }

    /// Makes a public key, with which an [`Encryptor`](crate::Encryptor) encrypts for this client.
    pub fn public_key(&self) -> Result<Vec<u8>> {
        self.ports.public_key_warning().iter().for_each(|warning| tracing::warn!("{warning}"));
        let mut file = Vec::new();
        self.client.write_public_key(&mut file)?;
        Ok(file)
    }

    /// One request for one sample or many.
    ///
    /// # Errors
    /// At the first sample that does not fit, is not finite, or is clearly out of range.
    pub fn encrypt(&self, inputs: &Inputs, control: &Control) -> Result<Vec<u8>> {
        let mut request = Vec::new();
        self.encrypt_to(inputs, &mut request, control)?;
        Ok(request)
    }

    /// The answer to each input of a response, or the reason why it cannot be trusted.
    ///
    /// # Errors
    /// If the response is damaged, or belongs to another circuit or key.
    pub fn decrypt<'a>(&self, response: impl Into<Source<'a>>) -> Result<Vec<Result<Answer>>> {
        let _span = tracing::info_span!("decrypt").entered();
        let all = self.client.answers(response.into().reader("the response")?)?;
        Ok(all.into_iter().map(|answer| Answer::new(&self.ports, answer)).collect())
    }

    /// Writes the request a batch at a time.
    #[doc(hidden)]
    pub fn encrypt_to(
        &self,
        inputs: &Inputs,
        sink: &mut dyn Write,
        control: &Control,
    ) -> Result<()> {
        let _span = tracing::info_span!("encrypt").entered();
        Ok(self.client.encrypt(&inputs.fit(&self.ports.inputs())?, sink, &control.monitor())?)
    }

    /// Refuses a sample that encryption would refuse.
    #[doc(hidden)]
    pub fn admit(&self, sample: &Sample) -> Result<()> {
        Ok(self.client.admit(sample)?)
    }

    /// Writes the secret key's file.
    #[doc(hidden)]
    pub fn write_secret_key(&self, sink: &mut dyn Write) -> Result<()> {
        Ok(self.client.write_secret_key(sink)?)
    }

    /// The file of evaluation keys in pieces, each made when it is asked for.
    #[doc(hidden)]
    pub fn eval_key_pieces(&self) -> Result<impl Iterator<Item = Result<Vec<u8>>>> {
        Ok(self.client.eval_key_pieces()?.map(|piece| Ok(piece?)))
    }

    /// Writes the evaluation keys to a file, whole or not at all.
    #[doc(hidden)]
    pub fn save_eval_keys(&self, path: &Path, control: &Control) -> Result<()> {
        let mut file = Pending::create(path, Access::Shared)?;
        self.write_eval_keys(&mut file, control)?;
        Ok(file.commit()?)
    }

    /// The fingerprint of the secret key.
    #[doc(hidden)]
    pub fn key(&self) -> Fingerprint {
        self.client.key()
    }

    /// What the circuit takes and gives.
    #[doc(hidden)]
    pub fn ports(&self) -> &Ports {
        &self.ports
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("key", &self.key().short()).finish_non_exhaustive()
    }
}
