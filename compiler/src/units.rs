//! Takes the units out of a graph's inputs and outputs.
//!
//! The values of a ciphertext share one scale, and so one absolute error. Where an age stands
//! beside an income, or a rate beside a price, the client therefore centres and scales each column,
//! and the inverse folds into the first and the last layer. Centres and scales are coarse
//! statistics of the samples, and tell nothing of single weights.

mod columns;
mod inputs;
mod outputs;

use slotwise_ir::extension::{Columns, Compiled, Protocol, Units};
use slotwise_ir::graph::{Field, Graph, Matrix, Node, NodeId, Op};

use crate::samples::Sample;
use crate::simplify::simplify;
use crate::{Options, Result};

/// Fewer samples tell the size of a column, but not how much it varies.
const ENOUGH_SAMPLES: usize = 16;

/// How far past its range an input may go, as a share of the range.
const MARGIN: f64 = 0.5;

/// The magnitudes that the later passes take as they come.
const USUAL_SIZES: std::ops::RangeInclusive<f64> = 1.0 / 1024.0..=65536.0;

/// `model = centre + scale × circuit`, for one value.
type Unit = (f64, f64);

/// The unit that brings values within `reach` of `centre` to about ±1. Its scale is a power of two,
/// so that the change of units rounds nothing.
fn unit(centre: f64, reach: f64) -> Unit {
    let scale = reach.log2().round().clamp(-500.0, 500.0).exp2();
    ((centre / scale * 4.0).round() * scale / 4.0, scale)
}

/// The values that a client takes where the circuit was compiled for this range.
pub fn accepted((low, high): (f64, f64)) -> (f64, f64) {
    let margin = MARGIN * if high > low { high - low } else { high.abs().max(1.0) };
    (low - margin, high + margin)
}

/// What the client is told of the model's ends.
pub struct Ends {
    /// The units, beside what the client computes after decrypting.
    pub protocol: Protocol,
    /// `Options::input_range` in the circuit's units.
    pub input_range: Option<(f64, f64)>,
    /// The least and greatest value of each input, in the model's units.
    ranges: Vec<(f64, f64)>,
    columns: Vec<Columns>,
}

/// Changes the units of the graph and of its samples, where they call for it and the format allows.
///
/// # Errors
/// If format 1 is asked for, and a mask would drown the other scores.
pub fn normalise(
    mut graph: Graph,
    mut protocol: Protocol,
    samples: &mut [Sample],
    options: &Options,
) -> Result<(Graph, Ends)> {
    let surveys = inputs::survey(&graph, samples, options);
    let output_units = outputs::units(&graph, &protocol, samples, options)?;
    let mut is_changed = !output_units.is_empty();
    for (node, units) in output_units {
        let converted =
            convert(&mut graph, node, &units, |(centre, scale)| (-centre / scale, 1.0 / scale));
        for (index, port) in graph.outputs.iter_mut().enumerate().filter(|it| it.1.node == node) {
            let columns = port.order.iter().take(units.len());
            let columns = columns.map(|&element| units[element as usize % units.len()]);
            protocol.set_output_units(index, Units::new(1, columns));
            port.node = converted;
        }
    }
    let mut input_range = options.input_range;
    for (index, survey) in surveys.iter().enumerate() {
        let Some(units) = survey.units.clone().filter(|_| options.format > 1) else { continue };
        let port = &graph.inputs[index];
        let mut by_element = vec![(0.0, 1.0); port.order.len()];
        port.order.iter().enumerate().for_each(|(at, &it)| by_element[it as usize] = units.at(at));
        for sample in &mut *samples {
            let values = sample[index].iter_mut().zip(&by_element);
            values.for_each(|(value, (centre, scale))| *value = (*value - centre) / scale);
        }
        let (centre, scale) = units.at(0);
        input_range =
            options.input_range.map(|it| ((it.0 - centre) / scale, (it.1 - centre) / scale));
        graph = with_converted_input(graph, index, &by_element);
        protocol.set_input_units(index, units);
        is_changed = true;
    }
    let ranges = surveys.iter().map(|survey| survey.range).collect();
    let columns = surveys.into_iter().filter_map(|survey| survey.columns).collect();
    let graph = if is_changed { simplify(graph) } else { graph };
    Ok((graph, Ends { protocol, input_range, ranges, columns }))
}

/// Appends a node that is `shift + factor × node`. One unit may stand for all elements.
fn convert(graph: &mut Graph, node: NodeId, units: &[Unit], f: fn(Unit) -> (f64, f64)) -> NodeId {
    let Node { name, shape, .. } = graph.node(node);
    let (shifts, factors): (Vec<f64>, Vec<f64>) =
        units.iter().cycle().take(shape.len()).map(|&unit| f(unit)).unzip();
    let terms = vec![(node, Matrix::diagonal(shape, &Field::from_elements(shape, &factors)))];
    let op = Op::Affine { terms, bias: Field::from_elements(shape, &shifts), kind: "scale".into() };
    graph.push(Node { name: name.clone(), onnx_nodes: Vec::new(), shape: shape.clone(), op })
}

/// The graph with a node right after an input, which gives its readers the model's units back.
fn with_converted_input(mut graph: Graph, input: usize, units: &[Unit]) -> Graph {
    let node = graph.inputs[input].node;
    // The inputs stay the first nodes.
    let first = graph.inputs.iter().map(|port| port.node.index() + 1).max().unwrap_or(0);
    let is_leading = graph.nodes[..first].iter().all(|node| matches!(node.op, Op::Input));
    let place = if is_leading { first } else { node.index() + 1 };
    let later = graph.nodes.split_off(place);
    let converted = convert(&mut graph, node, units, |unit| unit);
    let moved = |id: NodeId| NodeId(id.0 + u32::from(id.index() >= place));
    let read = |id: &mut NodeId| *id = if *id == node { converted } else { moved(*id) };
    for mut later in later {
        later.op.operands_mut().into_iter().for_each(read);
        graph.push(later);
    }
    graph.outputs.iter_mut().for_each(|port| read(&mut port.node));
    graph.inputs.iter_mut().for_each(|port| port.node = moved(port.node));
    graph
}

impl Ends {
    /// Completes a circuit that was compiled from the normalised graph.
    pub fn complete(self, compiled: &mut Compiled) {
        for (index, input) in compiled.circuit.client.inputs.iter_mut().enumerate() {
            if !self.protocol.input_units(index).is_identity() {
                input.range = self.ranges[index];
                input.accepted = accepted(input.range);
            }
        }
        compiled.advice.tables = self.columns;
        compiled.protocol = self.protocol;
    }
}
