//! A chain of chosen candidates, as a program.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use slotwise_ir::graph::{Graph, NodeId, Op};
use slotwise_ir::layout::Layout;
use slotwise_ir::report;

use super::candidate::Candidate;
use super::task::Source;
use crate::program::{Layer, Program, Step, StepOp};
use crate::slots::describe;

/// The losers that a report lists for each layer, beside the published methods.
const LISTED_RIVALS: usize = 6;

/// The latest choice of a plan.
pub struct Choice {
    pub before: Option<Arc<Choice>>,
    /// The nodes that it computes; the last is its result.
    pub nodes: Vec<NodeId>,
    /// Their fused form, by its index in the search.
    pub affine: Option<usize>,
    pub operands: Vec<NodeId>,
    pub sources: Vec<Source>,
    /// The cheapest first.
    pub candidates: Arc<Vec<Candidate>>,
    pub taken: usize,
}

impl Choice {
    pub fn program(
        &self,
        graph: &Graph,
        rivals: impl Fn(&Self) -> Vec<report::Candidate>,
    ) -> Program {
        let mut choices: Vec<&Self> =
            std::iter::successors(Some(self), |choice| choice.before.as_deref()).collect();
        choices.reverse();
        let (mut program, mut results) = (Program::default(), FxHashMap::default());
        for choice in choices {
            let (builder, start) = (&choice.candidates[choice.taken].builder, program.steps.len());
            for step in &builder.steps {
                let mut step = step.clone();
                for operand in step.op.operands_mut() {
                    *operand = match choice.operands.get(*operand) {
                        Some(node) => results[node],
                        None => start + *operand - builder.operands,
                    };
                }
                // A bootstrap dictates the scale of its source. It is the last step of its layer.
                if let StepOp::Fourier { source, .. } = &mut step.op
                    && !program.lands_freely(*source)
                {
                    let (op, layout) =
                        (StepOp::rescaled(*source), program.steps[*source].layout.clone());
                    *source = program.steps.len();
                    program.steps.push(Step { op, layout });
                }
                program.steps.push(step);
            }
            let read = program.steps[start..].iter().flat_map(|step| step.op.operands()).next();
            let report =
                choice.report(graph, &program.steps[read.unwrap_or(start)].layout, rivals(choice));
            let highest_power = builder.highest_power.map(|id| start + id - builder.operands);
            program.layers.push(Layer { steps: start..program.steps.len(), highest_power, report });
            results.extend(choice.nodes.last().map(|&node| (node, program.steps.len() - 1)));
        }
        program.outputs = graph.outputs.iter().map(|port| results[&port.node]).collect();
        program
    }

    fn report(
        &self,
        graph: &Graph,
        input: &Layout,
        published: Vec<report::Candidate>,
    ) -> report::Layer {
        let (chosen, nodes) =
            (&self.candidates[self.taken], self.nodes.iter().map(|&id| graph.node(id)));
        let last = graph.node(self.nodes[self.nodes.len() - 1]);
        let mut listed = FxHashSet::from_iter([chosen.summary.packing.clone()]);
        let mut is_new = |rival: &report::Candidate| listed.insert(rival.packing.clone());
        let searched = self.candidates.iter().map(|rival| rival.summary.clone());
        let mut candidates: Vec<report::Candidate> =
            searched.filter(&mut is_new).take(LISTED_RIVALS).collect();
        candidates.extend(published.into_iter().filter(is_new));
        let mut named = FxHashSet::default();
        let onnx_nodes =
            nodes.clone().flat_map(|node| &node.onnx_nodes).filter(|&name| named.insert(name));
        let shapes: Vec<String> =
            self.operands.iter().map(|&id| graph.node(id).shape.to_string()).collect();
        report::Layer {
            name: last.name.clone(),
            kind: nodes.clone().map(|node| kind(&node.op)).collect::<Vec<_>>().join(" + "),
            onnx_nodes: onnx_nodes.cloned().collect(),
            input_shape: shapes.join(", "),
            output_shape: last.shape.to_string(),
            input_layout: describe(input),
            output_layout: describe(&chosen.layout),
            packing: chosen.builder.packing.clone(),
            candidates,
            ..report::Layer::default()
        }
    }
}

fn kind(op: &Op) -> String {
    match op {
        Op::Affine { kind, .. } => kind.clone(),
        Op::Square { .. } => "square".to_owned(),
        Op::Product { .. } => "product".to_owned(),
        Op::Polynomial { coefficients, .. } => {
            format!("polynomial of degree {}", coefficients.len() - 1)
        }
        Op::Function { function, .. } => {
            format!(
                "Fourier series of degree {}",
                function.fourier().map_or(0, |series| series.degree())
            )
        }
        Op::Input | Op::Max { .. } => "input".to_owned(),
    }
}
