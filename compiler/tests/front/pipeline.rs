//! A model through the whole compiler, its files and the simulator, to the client's answers.

use slotwise_compiler::{Model, Options, build};
use slotwise_ir::extension::Compiled;
use slotwise_ir::file::{Interface, Reader};
use slotwise_runtime::{Result, Simulator};

use crate::plain::Tensors;

pub struct Pipeline {
    pub compiled: Compiled,
    pub client_file: Vec<u8>,
    pub interface: Interface,
    simulator: Simulator,
}

/// For a model of one input.
pub fn options(rows: &[Vec<f64>]) -> Options {
    let mut options = Options::default();
    options.calibration = rows.iter().map(|row| vec![row.clone()]).collect();
    options
}

impl Pipeline {
    pub fn new(model: &Model, options: &Options) -> Pipeline {
        let bytes = build(model, options).unwrap().to_bytes();
        let compiled = Compiled::read(Reader::from_bytes("the circuit", &bytes).unwrap()).unwrap();
        let client_file = compiled.interface().to_bytes();
        let interface = Interface::read(Reader::from_bytes("it", &client_file).unwrap()).unwrap();
        let simulator = Simulator::new(&compiled, true, None, &()).unwrap();
        Pipeline { compiled, client_file, interface, simulator }
    }

    pub fn logits(&self, row: &[f64]) -> Result<Tensors> {
        self.simulator.logits(&[row.to_vec()])
    }

    pub fn outputs(&self, row: &[f64]) -> Result<Tensors> {
        let (logits, endings) = (self.logits(row)?, self.interface.endings());
        Ok(endings.iter().zip(logits).map(|(ending, logits)| ending.values(&logits)).collect())
    }

    pub fn is_approximated(&self) -> bool {
        !self.compiled.circuit.report.approximations.is_empty()
    }
}
