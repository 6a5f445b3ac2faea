//! The user's sample inputs, as the passes take them.

use slotwise_ir::graph::Graph;

use crate::{Error, Options, Result};

/// Each of a model's inputs, in element order.
pub type Sample = Vec<Vec<f64>>;

/// The user's samples in element order, once they have been checked.
pub fn checked(graph: &Graph, options: &Options) -> Result<Vec<Sample>> {
    let convert = |(index, sample): (usize, &Sample)| {
        let fail = |why: String| {
            Err(Error::new(format!("calibration sample {index} {why}"))
                .help("pass samples as the model takes them, scaled as in training"))
        };
        if sample.len() != graph.inputs.len() {
            return fail(format!(
                "has {} inputs, but the model takes {}",
                sample.len(),
                graph.inputs.len()
            ));
        }
        for (values, port) in sample.iter().zip(&graph.inputs) {
            if values.len() != port.order.len() {
                return fail(format!(
                    "has {} values for the input {:?} of {:?}",
                    values.len(),
                    port.name,
                    port.dims
                ));
            }
            if let Some(value) = values.iter().find(|value| !value.is_finite()) {
                return fail(format!("has the value {value}"));
            }
        }
        Ok(sample
            .iter()
            .zip(&graph.inputs)
            .map(|(values, port)| port.to_elements(values))
            .collect())
    };
    options.calibration.iter().enumerate().map(convert).collect()
}
