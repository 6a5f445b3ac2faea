//! The real schedule on slots in the clear.

use slotwise_ir::circuit::Circuit;
use slotwise_ir::extension::Compiled;

use crate::backend::clear::{Clear, Request, Slots};
use crate::engine::{Engine, Observer, verify};
use crate::memory::Allowance;
use crate::program::Program;
use crate::slots::{admit, unpack};
use crate::{Logits, Monitor, Result};

/// Runs a circuit's schedule without cryptography, behind the same guards as under encryption.
pub struct Simulator {
    pub(crate) engine: Engine<Clear>,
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
        verify(compiled)?;
        let circuit = &compiled.circuit;
        let mut engine =
            Engine::new(circuit, Program::new(compiled), Clear::new(&circuit.client, noisy))?;
        engine.keep_weights(Allowance::new(memory_limit).comfortable / 2, monitor)?;
        Ok(Self { engine })
    }

    /// The logits of one sample.
    ///
    /// # Errors
    /// If encryption would refuse the sample, or decryption its answer.
    pub fn logits(&self, sample: &[Vec<f64>]) -> Result<Logits> {
        let sample = sample.to_vec();
        admit(&self.engine.encoder.spec, &sample)?;
        let samples = [sample];
        self.run(&self.engine.encoder.request(&samples), 1, &|_, _, _| Ok(()))?.remove(0)
    }

    /// The answers to a request of `count` samples.
    pub(crate) fn run(
        &self,
        request: &Request,
        count: usize,
        observe: &Observer<Slots>,
    ) -> Result<Vec<Result<Logits>>> {
        let spec = &self.engine.encoder.spec;
        let response = self.engine.run(request, observe)?;
        let parts = response.iter().zip(&spec.response);
        unpack(
            spec,
            &Vec::from_iter(parts.map(|(slots, part)| request.open(slots, part.level, part.scale))),
            count,
        )
    }
}
