//! The party that holds the weights.

use std::fmt;
use std::io::Write;

use slotwise_runtime::{self as runtime, Memory};

use crate::circuit::Circuit;
use crate::control::Control;
use crate::error::Result;
use crate::ports::Ports;
use crate::source::Source;

/// Evaluates a circuit for any number of clients and threads at once. It never sees a secret key.
///
/// [`Client`](crate::Client) has an example.
pub struct Server {
    server: runtime::Server,
    ports: Ports,
}

/// One client's evaluation keys, as a [`Server`] holds them.
pub struct EvalKeys(runtime::EvalKeys);

impl Server {
    /// Encodes the circuit's weights, as many as fit the memory limit.
    ///
    /// # Errors
    /// If not even one request fits.
    pub fn new(circuit: &Circuit, control: &Control) -> Result<Self> {
        let mut server = Self::without_weights(circuit, control.memory_limit)?;
        server.keep_weights(control)?;
        Ok(server)
    }

    /// Reads a client's evaluation keys. Those that do not fit in memory stay on disk.
    ///
    /// # Errors
    /// If they are damaged, or belong to another circuit.
    pub fn load_keys<'a>(&self, eval_keys: impl Into<Source<'a>>) -> Result<EvalKeys> {
        Ok(EvalKeys(self.server.read_keys(eval_keys.into().reader("the file of keys")?)?))
    }

    /// The response to a request.
    ///
    /// # Errors
    /// If the request is damaged, or belongs to another circuit or key.
    pub fn evaluate<'a>(
        &self,
        keys: &EvalKeys,
        request: impl Into<Source<'a>>,
        control: &Control,
    ) -> Result<Vec<u8>> {
        let mut response = Vec::new();
        self.evaluate_to(keys, request, &mut response, control)?;
        Ok(response)
    }

    /// A server that encodes each weight as it is used, which is no slower for one request.
    #[doc(hidden)]
    pub fn without_weights(circuit: &Circuit, memory_limit: Option<u64>) -> Result<Self> {
        let server = runtime::Server::for_compiled(circuit.compiled(), memory_limit)?;
        tracing::debug!(memory = ?server.memory(), "the circuit fits");
        Ok(Self { ports: server.interface().clone().into(), server })
    }

    /// Encodes the weights once, as many as fit.
    #[doc(hidden)]
    pub fn keep_weights(&mut self, control: &Control) -> Result<()> {
        Ok(self.server.keep_weights(&control.monitor())?)
    }

    /// Writes the response a batch at a time. Gives the number of its inputs.
    #[doc(hidden)]
    pub fn evaluate_to<'a>(
        &self,
        keys: &EvalKeys,
        request: impl Into<Source<'a>>,
        sink: &mut dyn Write,
        control: &Control,
    ) -> Result<u64> {
        let _span = tracing::info_span!("evaluate").entered();
        let request = request.into().reader("the request")?;
        Ok(self.server.evaluate(&keys.0, request, sink, &control.monitor())?)
    }

    /// How the circuit is made to fit.
    #[doc(hidden)]
    pub fn memory(&self) -> Memory {
        self.server.memory()
    }

    /// What the circuit takes and gives.
    #[doc(hidden)]
    pub fn ports(&self) -> &Ports {
        &self.ports
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let circuit = self.ports.circuit().short();
        f.debug_struct("Server").field("circuit", &circuit).finish_non_exhaustive()
    }
}

impl fmt::Debug for EvalKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EvalKeys").field(&self.0.digest().short()).finish()
    }
}
