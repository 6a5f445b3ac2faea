//! One way to compute a node, priced, and a chain of such choices as a program.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use slotwise_ir::graph::{Graph, NodeId, Op};
use slotwise_ir::layout::Layout;
use slotwise_ir::report::{self, Candidate};

use super::candidates::Source;
use super::draft::Draft;
use super::layouts;
use crate::cost::Work;
use crate::program::{Layer, Program, StepOp};

/// The losers that a report lists for each layer, beside the published methods.
const LISTED_RIVALS: usize = 6;

#[derive(Debug)]
pub struct Way {
    pub draft: Draft,
    pub layout: Arc<Layout>,
    /// A hash of the layout.
    pub key: u64,
    /// The tiers from each operand to the result.
    pub tiers: Vec<u32>,
    pub price: f64,
    /// What the price gains for each further tier that the result must have left.
    pub slope: f64,
    pub summary: Candidate,
}

impl Way {
    pub fn new(draft: Draft, is_output: bool) -> Option<Self> {
        let layout = draft.steps.last()?.layout.clone();
        let responses = if is_output { layout.parts() as f64 } else { 0.0 };
        let (target, mut tiers) = (draft.target, vec![0; draft.operands + draft.steps.len()]);
        let mut price = target.price(&Work { responses, ..Work::default() }, 0);
        let (mut slope, mut nanoseconds, mut work) = (0.0, 0.0, Work::default());
        let mut from_client = None;
        for (index, step) in draft.steps.iter().enumerate().rev() {
            let needed = step.op.operand_depth(tiers[draft.operands + index]);
            step.op
                .operands()
                .into_iter()
                .for_each(|operand| tiers[operand] = needed.max(tiers[operand]));
            let depth = draft.depth + needed;
            price += target.price(&step.work, depth);
            slope += target.price(&step.work, depth + 1) - target.price(&step.work, depth);
            nanoseconds += target.ring(depth).evaluation(&step.work);
            work += step.work;
            if matches!(step.op, StepOp::Input { .. }) {
                from_client = from_client.max(Some(needed));
            }
        }
        // An operand from the client enters as a step, and any one of them may stand for all.
        tiers.truncate(draft.operands);
        tiers.extend(from_client);
        let summary = Candidate {
            packing: draft.packing.clone(),
            rotations: work.rotations() as u64,
            mul_plain: work.plain_products() as u64,
            predicted_ms: nanoseconds / 1e6,
        };
        Some(Self {
            key: FxBuildHasher.hash_one(&layout),
            draft,
            layout,
            tiers,
            price,
            slope,
            summary,
        })
    }
}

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
    pub ways: Arc<Vec<Way>>,
    pub taken: usize,
}

impl Choice {
    pub fn program(&self, graph: &Graph, rivals: impl Fn(&Self) -> Vec<Candidate>) -> Program {
        let mut choices: Vec<&Self> =
            std::iter::successors(Some(self), |choice| choice.before.as_deref()).collect();
        choices.reverse();
        let (mut program, mut results) = (Program::default(), FxHashMap::default());
        for choice in choices {
            let (draft, start) = (&choice.ways[choice.taken].draft, program.steps.len());
            for step in &draft.steps {
                let mut step = step.clone();
                for operand in step.op.operands_mut() {
                    *operand = match choice.operands.get(*operand) {
                        Some(node) => results[node],
                        None => start + *operand - draft.operands,
                    };
                }
                program.steps.push(step);
            }
            let read = program.steps[start..].iter().flat_map(|step| step.op.operands()).next();
            let report =
                choice.report(graph, &program.steps[read.unwrap_or(start)].layout, rivals(choice));
            program.layers.push(Layer { steps: start..program.steps.len(), report });
            results.extend(choice.nodes.last().map(|&node| (node, program.steps.len() - 1)));
        }
        program.outputs = graph.outputs.iter().map(|port| results[&port.node]).collect();
        program
    }

    fn report(&self, graph: &Graph, input: &Layout, published: Vec<Candidate>) -> report::Layer {
        let (way, nodes) = (&self.ways[self.taken], self.nodes.iter().map(|&id| graph.node(id)));
        let last = graph.node(self.nodes[self.nodes.len() - 1]);
        let mut listed = FxHashSet::from_iter([way.summary.packing.clone()]);
        let mut is_new = |rival: &Candidate| listed.insert(rival.packing.clone());
        let searched = self.ways.iter().map(|rival| rival.summary.clone());
        let mut candidates: Vec<Candidate> =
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
            input_layout: layouts::describe(input),
            output_layout: layouts::describe(&way.layout),
            packing: way.draft.packing.clone(),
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
        Op::Input | Op::Function { .. } | Op::Max { .. } => "input".to_owned(),
    }
}
