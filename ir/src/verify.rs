//! The invariants of a circuit. Once they hold, running it cannot panic.
//!
//! 1. The parameters and the key request are valid, and the batch fits the ring.
//! 2. Every slot of a request names a value of its input, and every logit a slot of the response.
//!    Axes and tails fit their dimensions; ranges, scales and limits are finite.
//! 3. The graph is valid, holds only what CKKS can compute, and has the client's inputs and outputs.
//! 4. Layouts, matrices, transforms and constants are valid, fit each other, have the circuit's
//!    width, and expand to a bounded size.
//! 5. Instructions define the values in order, and read only earlier ones. Each ciphertext of the
//!    request is read at most once.
//! 6. Each operation's forms, levels and scales are as [`Op`](crate::schedule::Op) says. Scales are
//!    equal to within one part in 10^9.
//! 7. Weights are finite and name a transform or a constant that exists.
//! 8. Each key switch has its key, at its level or above, and each bootstrap its keys. The results
//!    of periodic bootstraps, and only those, have a series within the parameters' degree.
//! 9. A stage's results fill its layout, and the schedule's outputs are the response.
//! 10. The report names only layers and transforms that exist.

/// Fails with the formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)+));
        }
    };
}

mod client;
mod schedule;
mod weights;

pub use client::client;

use crate::circuit::Circuit;
use crate::client::ClientSpec;
use crate::extension::{Advice, Compiled, Protocol};
use crate::graph::Op;

/// Checks a circuit from any source, and names the first invariant that fails.
pub fn circuit(circuit: &Circuit) -> Result<(), String> {
    compiled(&circuit.clone().into())
}

/// The same for the client's part of any format.
#[doc(hidden)]
pub fn extended_client(
    spec: &ClientSpec,
    protocol: &Protocol,
    advice: &Advice,
) -> Result<(), String> {
    client(spec)?;
    protocol.verify(spec)?;
    protocol.verify_rounding(spec)?;
    advice.verify(spec)
}

/// The same for a circuit of any format.
#[doc(hidden)]
pub fn compiled(compiled: &Compiled) -> Result<(), String> {
    let circuit = &compiled.circuit;
    extended_client(&circuit.client, &compiled.protocol, &compiled.advice)?;
    graph(circuit).map_err(|why| format!("in the graph, {why}"))?;
    weights::verify(circuit)?;
    schedule::verify(circuit, &compiled.operations)?;
    report(circuit)
}

fn graph(Circuit { graph, client, .. }: &Circuit) -> Result<(), String> {
    graph.verify()?;
    for node in &graph.nodes {
        let exact =
            matches!(node.op, Op::Function { .. } | Op::Max { .. }) && !node.op.is_fourier();
        require!(!exact, "node {:?} was not approximated", node.name);
    }
    let inputs = graph.inputs.iter().map(|port| &port.dims);
    require!(
        inputs.eq(client.inputs.iter().map(|input| &input.dims)),
        "the inputs are not the client's"
    );
    let outputs = graph.outputs.iter().map(|port| &port.dims);
    require!(
        outputs.eq(client.outputs.iter().map(|output| &output.dims)),
        "the outputs are not the client's"
    );
    Ok(())
}

fn report(Circuit { report, schedule, weights, .. }: &Circuit) -> Result<(), String> {
    let (layers, stages) = (report.layers.len(), schedule.stages.len());
    require!(layers == 0 || layers == stages, "the report has {layers} layers for {stages} stages");
    for layer in &report.layers {
        require!(
            layer.inputs.iter().all(|&input| input < layers)
                && layer
                    .transforms
                    .iter()
                    .all(|&index| (index as usize) < weights.transforms.len()),
            "the report of layer {:?} names a layer or a transform that does not exist",
            layer.name
        );
    }
    Ok(())
}

fn is_scale(scale: f64) -> bool {
    scale.is_normal() && scale > 0.0
}

fn same_scale(a: f64, b: f64) -> bool {
    (a / b - 1.0).abs() <= 1e-9
}
