//! Puts the parts of a circuit together.

use slotwise_ir::circuit::{Circuit, Source};
use slotwise_ir::extension::Compiled;

use super::{client, report, steps};
use crate::design::{Design, Network};
use crate::{Error, Result};

/// The circuit of a design, verified.
pub fn emit(network: &Network, design: &Design) -> Result<Compiled> {
    let program = &design.analysed.program;
    let emitted = steps::emit(program, &design.parameters, design.keys.clone());
    let client = client::spec(network, design, &emitted);
    let report = report::report(network, design, &emitted, &client);
    let layouts =
        program.layers.iter().map(|layer| program.steps[layer.steps.end - 1].layout.clone());
    let mut compiled = Compiled::from(Circuit {
        client,
        schedule: emitted.schedule,
        weights: emitted.weights,
        layouts: layouts.collect(),
        graph: network.graph.clone(),
        source: Source::default(),
        report,
    });
    (compiled.operations, compiled.shortcuts) = (emitted.operations, emitted.shortcuts);
    slotwise_ir::verify::compiled(&compiled)
        .map_err(|why| Error::fault("compiled circuit", &why))?;
    Ok(compiled)
}
