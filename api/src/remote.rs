//! The client of a running service.

use std::fmt;

use slotwise_runtime::{self as runtime, RemoteOptions};

use crate::answer::Answer;
use crate::control::Control;
use crate::error::Result;
use crate::inputs::Inputs;
use crate::ports::Ports;

/// The client of a running `slotwise serve`. It shares its keys with `slotwise query`.
///
/// ```no_run
/// use slotwise_api::{Control, Inputs, Remote, RemoteOptions};
///
/// let remote = Remote::connect("http://127.0.0.1:8750", RemoteOptions::default())?;
/// let image = Inputs::pixels(&[28, 28], vec![0; 784]);
/// for answer in remote.query(&image, &Control::default())? {
///     println!("{:?}", answer?.class());
/// }
/// # Ok::<(), slotwise_api::Error>(())
/// ```
pub struct Remote {
    remote: runtime::Remote,
    ports: Ports,
}

impl Remote {
    /// Fetches and verifies the client file of the server at `url`.
    ///
    /// # Errors
    /// If the server cannot be reached or refuses, or if its client file is insecure or fails the
    /// requirements.
    pub fn connect(url: &str, options: RemoteOptions) -> Result<Self> {
        Self::connect_watched(url, options, &Control::default())
    }

    /// The same, with a control that can end the wait for a busy server.
    #[doc(hidden)]
    pub fn connect_watched(url: &str, options: RemoteOptions, control: &Control) -> Result<Self> {
        let remote = runtime::Remote::connect_watched(url, options, &control.monitor())?;
        Ok(Self { ports: remote.interface().clone().into(), remote })
    }

    /// Makes or reuses keys, uploads them where the server lacks them, encrypts, asks and decrypts.
    ///
    /// An input that fails gets its own error, and the others get their answers.
    ///
    /// # Errors
    /// If the arrays do not fit the model, or the server refuses or stays away.
    pub fn query(&self, inputs: &Inputs, control: &Control) -> Result<Vec<Result<Answer>>> {
        let mut answers = Vec::new();
        self.query_each(inputs, control, &mut |_, answer| answers.push(answer))?;
        Ok(answers)
    }

    /// Hands `each` the index and the answer of each input as they come, in order.
    #[doc(hidden)]
    pub fn query_each(
        &self,
        inputs: &Inputs,
        control: &Control,
        each: &mut dyn FnMut(usize, Result<Answer>),
    ) -> Result<()> {
        let _span = tracing::info_span!("query").entered();
        let samples = inputs.fit(&self.ports.inputs())?;
        Ok(self.remote.answers(&samples, &control.monitor(), &mut |index, answer| {
            each(index, Answer::new(&self.ports, answer))
        })?)
    }

    /// How often the evaluation keys have been uploaded.
    #[doc(hidden)]
    pub fn uploads(&self) -> u64 {
        self.remote.uploads()
    }

    /// What the server's circuit takes and gives.
    #[doc(hidden)]
    pub fn ports(&self) -> &Ports {
        &self.ports
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let circuit = self.ports.circuit().short();
        f.debug_struct("Remote").field("circuit", &circuit).finish_non_exhaustive()
    }
}
