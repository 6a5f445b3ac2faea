//! Quantised models, spelled out in floating point.
//!
//! Every quantised operator first becomes DequantizeLinear, a float operator and QuantizeLinear.
//! Those two then become arithmetic. Weights come out exactly. Activations are rounded only for the
//! plaintext reference: no polynomial follows a staircase, and the model was trained without one.

mod known;
mod linear;
mod operators;
mod packed;

use std::borrow::Cow;

use tract_onnx::pb::{GraphProto, NodeProto};

pub(crate) use known::Rounding;

use super::problems::Problems;
use super::signature;
use super::structure::{is_standard, live_in_order};
use crate::Result;

/// Whether a node is one of the quantised operators that we know.
fn is_quantised(node: &NodeProto) -> bool {
    (is_standard(&node.domain) || node.domain == "com.microsoft")
        && [linear::OPERATORS, operators::OPERATORS]
            .iter()
            .any(|operators| signature::is_in(operators, &node.op_type))
}

/// The graph without quantised operators. Its tensors keep their names, and the nodes that stand
/// for one all have its name.
pub(crate) fn spell_out(
    graph: &GraphProto,
    opset: i64,
    rounding: Rounding,
) -> Result<Cow<'_, GraphProto>> {
    if !graph.node.iter().any(is_quantised) {
        return Ok(Cow::Borrowed(graph));
    }
    let mut known = known::Known::new(graph, rounding);
    let (mut nodes, mut problems) = (Vec::new(), Problems::default());
    for node in &graph.node {
        let spell = |known: &mut known::Known| {
            let mut steps = vec![node.clone()];
            if is_quantised(node) {
                signature::check(node)?;
                steps = operators::split(node, known, opset)?.unwrap_or(steps);
            }
            steps.iter().map(|step| linear::spell(step, known)).collect::<Result<Vec<_>>>()
        };
        match spell(&mut known) {
            Ok(steps) => nodes.extend(
                steps
                    .into_iter()
                    .flatten()
                    .map(|step| NodeProto { name: node.name.clone(), ..step }),
            ),
            Err(error) => problems.add_node(node, error),
        }
    }
    problems.into_result()?;
    Ok(Cow::Owned(GraphProto { node: live_in_order(graph, nodes)?, ..graph.clone() }))
}
