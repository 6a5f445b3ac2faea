//! The party that holds inputs and a public key.

use std::fmt;
use std::io::Write;

use slotwise_runtime::{self as runtime, Requirements, Sample};

use crate::control::Control;
use crate::error::Result;
use crate::inputs::Inputs;
use crate::ports::Ports;
use crate::source::Source;

/// Encrypts inputs for the [`Client`](crate::Client) that made a public key. It can decrypt nothing.
///
/// ```
/// use slotwise_api::{Client, Control, Encryptor, Inputs, Options, Server, compile};
/// # std::env::set_current_dir("..")?;
/// # let control = Control::default();
/// # let circuit = compile("models/me.onnx", &Options::default(), &control)?;
/// # let pixels = image::open("models/samples/3.png")?.into_luma8().into_raw();
/// # let server = Server::new(&circuit, &control)?;
///
/// let client = Client::new(&circuit.client_spec())?;
/// # let mut eval_keys = Vec::new();
/// # client.write_eval_keys(&mut eval_keys, &control)?;
/// let encryptor = Encryptor::new(&circuit.client_spec(), &client.public_key()?)?;
/// let request = encryptor.encrypt(&Inputs::pixels(&[28, 28], pixels), &control)?;
///
/// let response = server.evaluate(&server.load_keys(&eval_keys)?, &request, &control)?;
/// assert_eq!(client.decrypt(&response)?.remove(0)?.class(), Some(3));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Encryptor {
    encryptor: runtime::Encryptor,
    ports: Ports,
}

impl Encryptor {
    /// From a client file and a [public key](crate::Client::public_key).
    ///
    /// # Errors
    /// If a file is damaged, the parameters are insecure, or the key belongs to another circuit.
    pub fn new<'a>(spec: impl Into<Source<'a>>, public_key: impl Into<Source<'a>>) -> Result<Self> {
        // It makes no keys, so their size does not concern it.
        let mut requirements = Requirements::default();
        requirements.max_key_size = u64::MAX;
        let interface = requirements.read(spec.into().reader("the client file")?)?;
        let (ports, public_key) =
            (Ports::from(interface.clone()), public_key.into().reader("the public key")?);
        ports.public_key_warning().iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(Self { encryptor: runtime::Encryptor::open(interface, public_key)?, ports })
    }

    /// One request for one sample or many. It is twice as large as the secret key's.
    ///
    /// # Errors
    /// At the first sample that does not fit, is not finite, or is clearly out of range.
    pub fn encrypt(&self, inputs: &Inputs, control: &Control) -> Result<Vec<u8>> {
        let mut request = Vec::new();
        self.encrypt_to(inputs, &mut request, control)?;
        Ok(request)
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
        Ok(self.encryptor.encrypt(&inputs.fit(&self.ports.inputs())?, sink, &control.monitor())?)
    }

    /// Refuses a sample that encryption would refuse.
    #[doc(hidden)]
    pub fn admit(&self, sample: &Sample) -> Result<()> {
        Ok(self.encryptor.admit(sample)?)
    }

    /// What the circuit takes and gives.
    #[doc(hidden)]
    pub fn ports(&self) -> &Ports {
        &self.ports
    }
}

impl fmt::Debug for Encryptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let circuit = self.ports.circuit().short();
        f.debug_struct("Encryptor").field("circuit", &circuit).finish_non_exhaustive()
    }
}
