//! A circuit without cryptography: its schedule on slots in the clear or, far faster, its graph on
//! tensors with the noise that the slots showed.

mod probe;
mod tensors;

use rayon::prelude::*;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::extension::Compiled;
use slotwise_ir::file::Interface;

use tensors::Tensors;
pub(crate) use tensors::{elements, is_coarse};

use crate::backend::clear::{Clear, Slots};
use crate::batches::Answers;
use crate::engine::{Engine, Observer, verify};
use crate::guard::{admit, unpack};
use crate::memory::Allowance;
use crate::program::Program;
use crate::slots::{Opened, in_circuit_units};
use crate::{Logits, Monitor, Result, Sample};

/// Runs a circuit's schedule without cryptography, behind the same guards as under encryption.
pub struct Simulator {
    pub(crate) engine: Engine<Clear>,
    pub(crate) interface: Interface,
    tensors: Option<Tensors>,
}

impl Simulator {
    /// Without any noise or rounding, so that the answers are those of the circuit's graph.
    ///
    /// # Errors
    /// If the circuit does not pass the verifier.
    pub fn exact(circuit: &Circuit) -> Result<Self> {
        Self::new(&circuit.clone().into(), false, None, &())
    }

    /// With the noise and the rounding of weights that CKKS would add. Fails as [`Self::exact`].
    pub fn noisy(circuit: &Circuit) -> Result<Self> {
        Self::new(&circuit.clone().into(), true, None, &())
    }

    /// Either, for a circuit of any format.
    #[doc(hidden)]
    pub fn new(
        compiled: &Compiled,
        noisy: bool,
        memory_limit: Option<u64>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        Self::prepare(compiled, noisy)?.keeping_weights(memory_limit, monitor)
    }

    /// A noisy one that also works on tensors, where the network is approximated. In any other the
    /// noise is the whole error, and grows with the input, so only the slots will do.
    pub(crate) fn fast(
        compiled: &Compiled,
        memory_limit: Option<u64>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut simulator = Self::prepare(compiled, true)?;
        if !compiled.circuit.report.approximations.is_empty() {
            simulator.tensors = probe::measure(&simulator, &compiled.circuit, monitor)?;
        }
        match simulator.tensors {
            Some(_) => Ok(simulator),
            None => simulator.keeping_weights(memory_limit, monitor),
        }
    }

    fn prepare(compiled: &Compiled, noisy: bool) -> Result<Self> {
        verify(compiled)?;
        let circuit = &compiled.circuit;
        let engine =
            Engine::new(circuit, Program::new(compiled), Clear::new(&circuit.client, noisy))?;
        Ok(Self { engine, interface: compiled.interface(), tensors: None })
    }

    fn keeping_weights(mut self, memory_limit: Option<u64>, monitor: &dyn Monitor) -> Result<Self> {
        self.engine.keep_weights(Allowance::new(memory_limit).comfortable / 2, monitor)?;
        Ok(self)
    }

    /// The logits of one sample.
    ///
    /// # Errors
    /// If encryption would refuse the sample, or decryption its answer.
    pub fn logits(&self, sample: &[Vec<f64>]) -> Result<Logits> {
        let sample = sample.to_vec();
        admit(&self.interface, &sample)?;
        Ok(self.on_slots(&[sample], &|_, _, _| Ok(()))?.remove(0)?.logits)
    }

    /// The answers to a batch of admitted samples.
    pub(crate) fn on_slots(&self, batch: &[Sample], observe: &Observer<Slots>) -> Answers {
        unpack(&self.interface, &self.respond(batch, observe)?, batch.len())
    }

    /// The same from tensors, unless they cannot tell what would become of some sample.
    pub(crate) fn on_tensors(&self, batch: &[Sample]) -> Option<Answers> {
        let tensors = self.tensors.as_ref()?;
        let answer = |sample| {
            let response = tensors.respond(&self.interface, sample)?;
            unpack(&self.interface, &response, 1).ok()?.pop()?.ok().map(Ok)
        };
        batch.par_iter().map(answer).collect::<Option<_>>().map(Ok)
    }

    /// What decryption would give.
    fn respond(&self, batch: &[Sample], observe: &Observer<Slots>) -> Result<Vec<Opened>> {
        let batch = in_circuit_units(&self.interface, batch);
        let request = self.engine.encoder.request(&batch);
        let response = self.engine.run(&request, observe)?;
        let parts = response.iter().zip(&self.interface.file.spec.response);
        Ok(parts.map(|(slots, part)| request.open(slots, part.level, part.scale)).collect())
    }
}
