//! Turns a program and its parameters into a schedule, a client's part and a report.

mod builder;
mod client;
mod linear;
mod report;
mod steps;

use slotwise_ir::circuit::{Circuit, Source};
use slotwise_ir::graph::Graph;
use slotwise_ir::layout::Layout;

use crate::analysis::Calibration;
use crate::parameters::{Demands, Parameters};
use crate::plan::Target;
use crate::program::Program;
use crate::{Error, Options, Result};

/// Everything that has been decided.
pub struct Design<'a> {
    pub graph: &'a Graph,
    pub options: &'a Options,
    pub calibration: &'a Calibration,
    pub target: Target,
    pub demands: Demands,
    pub program: Program,
    pub parameters: Parameters,
}

impl Design<'_> {
    pub fn emit(&self) -> Result<Circuit> {
        let emitted = steps::emit(&self.program, &self.parameters);
        let client = client::spec(self, &emitted);
        let report = report::report(self, &emitted, &client);
        let layouts = self
            .program
            .layers
            .iter()
            .map(|layer| self.program.steps[layer.steps.end - 1].layout.clone());
        let circuit = Circuit {
            client,
            schedule: emitted.schedule,
            weights: emitted.weights,
            layouts: layouts.collect(),
            graph: self.graph.clone(),
            source: Source::default(),
            report,
        };
        slotwise_ir::verify::circuit(&circuit).map_err(|why| {
            Error::new(format!("the compiled circuit fails its own check: {why}"))
                .help("another --packing may work; please report this with the model")
        })?;
        Ok(circuit)
    }
}

/// The ciphertext and slot of the first copy of each element.
pub fn first_copies(layout: &Layout) -> Vec<(u32, u32)> {
    let mut places = vec![None; layout.shape.len()];
    layout.for_each(|part, slot, element| {
        places[element].get_or_insert((part as u32, slot as u32));
    });
    places.into_iter().flatten().collect()
}
