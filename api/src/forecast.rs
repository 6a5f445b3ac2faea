//! What encrypted work will take of this machine.

use slotwise_runtime::Memory;

use crate::circuit::Circuit;
use crate::error::Result;
use crate::pace;

/// The time and memory of making keys, encoding the weights and running some inputs.
pub struct Forecast {
    /// On the threads of the current pool.
    pub ms: f64,
    /// How the circuit is made to fit.
    pub memory: Memory,
}

impl Forecast {
    /// For so many `inputs`. It refuses what cannot fit.
    pub fn new(circuit: &Circuit, memory_limit: Option<u64>, inputs: usize) -> Result<Self> {
        let compiled = circuit.compiled();
        let memory = Memory::plan_compiled(compiled, memory_limit)?;
        let predicted = pace::here(&compiled.circuit.report).predicted;
        let requests = inputs.div_ceil(compiled.circuit.client.batch as usize) as f64;
        // Weights that are not kept are encoded again for each request.
        let kept = (memory.resident_weights as f64 / memory.weights.max(1) as f64).min(1.0);
        let each =
            predicted.encrypt_ms + predicted.evaluate_ms + (1.0 - kept) * predicted.encode_ms;
        let work = predicted.keygen_ms + kept * predicted.encode_ms + requests * each;
        Ok(Self { ms: work / rayon::current_num_threads() as f64, memory })
    }
}
