//! A beam search through the graph, over layouts and over where runs of linear layers are cut.
//!
//! A state binds each node that is still needed. States with the same nodes left unevaluated have
//! done the same work, so their costs compare, and only the best of them go on.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use slotwise_ir::graph::{Graph, NodeId, Op};
use slotwise_ir::layout::Layout;

use super::candidate::Candidate;
use super::choice::Choice;
use super::fuse::Affine;
use super::lookahead::{Lookahead, deepest, lookaheads};
use super::task::{Source, Task};
use crate::cost::Target;
use crate::program::Program;
use crate::progress::Progress;
use crate::{Error, Packing, Result};

/// The most sets of unevaluated nodes that are followed at once.
const MOST_SIGNATURES: usize = 8;
/// Shallower plans that are kept beside the cheapest, in case the modulus has no room for those.
const PER_DEPTH: usize = 2;

/// A state that costs this many times the best of its kind does not catch up.
const HOPELESS: f64 = 3.0;
/// The most weights of a layer for which the report counts the published methods.
const RIVALS_IN_REPORT: usize = 1 << 21;

/// A whole plan.
pub struct Finalist {
    /// An estimate.
    pub price: f64,
    pub depth: u32,
    last: Arc<Choice>,
}

#[derive(Clone)]
enum Binding {
    Client {
        port: usize,
    },
    /// Left to be fused into the nodes that read it. The index is into [`Search::affines`].
    Deferred(usize),
    Placed {
        layout: Arc<Layout>,
        key: u64,
        /// The depth that lies behind it.
        spent: u32,
    },
}

#[derive(Clone)]
struct State {
    bindings: BTreeMap<NodeId, Binding>,
    latest: Option<Arc<Choice>>,
    cost: f64,
    /// What the cost gains if the network turns out one level deeper.
    slope: f64,
    /// The least depth that the whole network can still have.
    depth: u32,
}

impl State {
    fn signature(&self) -> Vec<usize> {
        let deferred = |binding: &Binding| {
            if let Binding::Deferred(index) = binding { Some(*index) } else { None }
        };
        self.bindings.values().filter_map(deferred).collect()
    }

    fn key(&self, node: NodeId) -> Option<u64> {
        if let Some(Binding::Placed { key, .. }) = self.bindings.get(&node) {
            Some(*key)
        } else {
            None
        }
    }
}

/// What decides the candidates for the current node: its affine form, and some layouts.
type TaskKey = (Option<usize>, Vec<Option<u64>>);

pub struct Search<'a> {
    graph: &'a Graph,
    consumers: Vec<Vec<NodeId>>,
    lookaheads: Vec<Lookahead>,
    affines: Vec<Affine>,
    /// By node, and by the form of each of its operands. Shared by the searches of every ring.
    fused: BTreeMap<(NodeId, Vec<Option<usize>>), Option<usize>>,
}

impl<'a> Search<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let (consumers, lookaheads) = (graph.consumers(), lookaheads(graph, |_| None));
        Self { graph, consumers, lookaheads, affines: Vec::new(), fused: BTreeMap::new() }
    }

    /// The depth of the network with every linear run fused.
    pub fn least_depth(&self) -> u32 {
        deepest(self.graph, &self.lookaheads)
    }

    /// The best plans, the cheapest first, and the best of each depth.
    pub fn run(&mut self, target: Target, progress: Progress) -> Result<Vec<Finalist>> {
        let beam = (240 / self.graph.nodes.len()).clamp(4, 16);
        let start = State {
            bindings: BTreeMap::new(),
            latest: None,
            cost: 0.0,
            slope: 0.0,
            depth: self.least_depth(),
        };
        let mut states = vec![start];
        for (index, node) in self.graph.nodes.iter().enumerate() {
            progress.report("planning", index, self.graph.nodes.len())?;
            let id = NodeId(index as u32);
            if self.consumers[index].is_empty() && !self.is_output(id) {
                continue;
            }
            let mut next = self.advance(&states, id, target);
            next.iter_mut().for_each(|state| self.forget(state, id));
            // An activation is cheap to try, and shows what the layouts before it are worth.
            let is_linear = matches!(node.op, Op::Affine { .. });
            let ends_run =
                is_linear && !self.consumers[index].iter().any(|&next| self.is_affine(next));
            states = select(next, if ends_run { 4 * beam } else { beam });
            if states.is_empty() {
                let (name, shape, width) = (&node.name, &node.shape, target.width);
                return Err(Error::new(format!(
                    "layer {name:?} ({shape}) has too many diagonals in {width} slots"
                ))
                .help("use --packing auto and a smaller --batch, or make the layer smaller"));
            }
        }
        let finalist = |state: State| {
            Some(Finalist { price: state.cost, depth: state.depth, last: state.latest? })
        };
        Ok(select(states, 2).into_iter().filter_map(finalist).collect())
    }

    /// The steps of a plan, whose report lists the published methods beside the other losers.
    pub fn program(&self, finalist: &Finalist) -> Program {
        finalist.last.program(self.graph, |choice| {
            let target = choice.candidates[choice.taken].builder.target;
            let Some(affine) = choice.affine.filter(|_| target.packing == Packing::Auto) else {
                return Vec::new();
            };
            let id = choice.nodes[choice.nodes.len() - 1];
            let (shape, lookahead) =
                (&self.graph.node(id).shape, self.lookaheads[id.index()].clone());
            let maps: Vec<_> = self.affines[affine].terms.iter().map(|term| &term.1).collect();
            let rivals = Task { target, shape, sources: choice.sources.clone(), lookahead }
                .rivals(&maps, RIVALS_IN_REPORT);
            rivals
                .into_iter()
                .filter_map(|(builder, _)| Some(Candidate::new(builder, false)?.summary))
                .collect()
        })
    }

    fn is_output(&self, id: NodeId) -> bool {
        self.graph.outputs.iter().any(|port| port.node == id)
    }

    fn is_affine(&self, id: NodeId) -> bool {
        matches!(self.graph.node(id).op, Op::Affine { .. })
    }

    /// The affine form of `id` in `state`, unless fusing makes it too large.
    fn fuse(&mut self, state: &State, id: NodeId) -> Option<usize> {
        let Op::Affine { terms, bias, .. } = &self.graph.node(id).op else { return None };
        let form = |node: NodeId| {
            if let Binding::Deferred(index) = state.bindings[&node] { Some(index) } else { None }
        };
        let forms = terms.iter().map(|term| form(term.0)).collect();
        *self.fused.entry((id, forms)).or_insert_with(|| {
            let affine =
                Affine::fuse(id, terms, bias, |node| form(node).map(|index| &self.affines[index]))?;
            self.affines.push(affine);
            Some(self.affines.len() - 1)
        })
    }

    fn operands(&self, id: NodeId, affine: Option<usize>) -> Vec<NodeId> {
        match (affine, &self.graph.node(id).op) {
            (Some(index), _) => self.affines[index].terms.iter().map(|term| term.0).collect(),
            (None, Op::Input) => vec![id],
            (None, op) => op.operands(),
        }
    }

    /// The other factor of a product that reads `id`.
    fn partner(&self, id: NodeId) -> Option<NodeId> {
        self.consumers[id.index()].iter().find_map(|&next| match self.graph.node(next).op {
            Op::Product { left, right } => Some(left.min(right)).filter(|&other| other < id),
            _ => None,
        })
    }

    fn advance(&mut self, states: &[State], id: NodeId, target: Target) -> Vec<State> {
        let mut states = states.to_vec();
        let port = self.graph.inputs.iter().position(|port| port.node == id);
        if let Some(port) = port {
            states
                .iter_mut()
                .for_each(|state| drop(state.bindings.insert(id, Binding::Client { port })));
            if !self.is_output(id) {
                return states;
            }
        }
        let mut tasks: BTreeMap<TaskKey, Vec<&State>> = BTreeMap::new();
        for state in &states {
            let affine = self.fuse(state, id);
            if affine.is_some() == self.is_affine(id) {
                let nodes = self.operands(id, affine).into_iter().chain(self.partner(id));
                tasks
                    .entry((affine, nodes.map(|node| state.key(node)).collect()))
                    .or_default()
                    .push(state);
            }
        }
        let can_wait = !self.is_output(id)
            && self.consumers[id.index()].iter().all(|&next| self.is_affine(next));
        let successors = |(&(affine, _), states): (&TaskKey, &Vec<&State>)| {
            let candidates = Arc::new(self.candidates(states[0], id, affine, target));
            let mut next = Vec::new();
            for &state in states {
                next.extend(
                    (0..candidates.len())
                        .map(|taken| self.take(state, id, affine, &candidates, taken)),
                );
                if let Some(index) = affine.filter(|_| can_wait) {
                    let mut deferred = state.clone();
                    deferred.bindings.insert(id, Binding::Deferred(index));
                    next.push(deferred);
                }
            }
            next
        };
        tasks.par_iter().flat_map_iter(successors).collect()
    }

    fn sources(&self, state: &State, id: NodeId, affine: Option<usize>) -> Vec<Source> {
        let source = |operand: NodeId| match &state.bindings[&operand] {
            Binding::Placed { layout, .. } => {
                let is_product =
                    matches!(self.graph.node(operand).op, Op::Square { .. } | Op::Product { .. });
                let is_open_product = is_product && self.consumers[operand.index()].len() == 1;
                Some(Source::Placed { layout: layout.clone(), is_open_product })
            }
            Binding::Client { port } => Some(Source::Client { port: *port }),
            Binding::Deferred(_) => None,
        };
        self.operands(id, affine).into_iter().filter_map(source).collect()
    }

    fn candidates(
        &self,
        state: &State,
        id: NodeId,
        affine: Option<usize>,
        target: Target,
    ) -> Vec<Candidate> {
        let node = self.graph.node(id);
        let layout = |node: NodeId| match state.bindings.get(&node) {
            Some(Binding::Placed { layout, .. }) => Some(layout.clone()),
            _ => None,
        };
        let sources = self.sources(state, id, affine);
        let lookahead = Lookahead {
            partner: self.partner(id).and_then(layout),
            ..self.lookaheads[id.index()].clone()
        };
        let task = Task { target, shape: &node.shape, sources, lookahead };
        let builders = match (affine, &node.op) {
            (Some(index), _) => task.affine(&self.affines[index]),
            (None, Op::Polynomial { coefficients, .. }) => task.polynomial(coefficients),
            (None, Op::Function { function, .. }) => {
                function.fourier().map_or_else(Vec::new, |series| task.fourier(&series))
            }
            (None, Op::Input) => task.passthrough(),
            (None, _) => task.product(),
        };
        let mut candidates: Vec<Candidate> = builders
            .into_iter()
            .filter_map(|builder| Candidate::new(builder, self.is_output(id)))
            .collect();
        candidates.sort_by(|a, b| a.price.total_cmp(&b.price));
        candidates
    }

    fn take(
        &self,
        state: &State,
        id: NodeId,
        affine: Option<usize>,
        candidates: &Arc<Vec<Candidate>>,
        taken: usize,
    ) -> State {
        let (chosen, operands) = (&candidates[taken], self.operands(id, affine));
        let before = |index: usize| match operands.get(index).map(|node| &state.bindings[node]) {
            Some(Binding::Placed { spent, .. }) => *spent,
            _ => 0,
        };
        let spent = chosen
            .depths
            .iter()
            .enumerate()
            .map(|(index, own)| before(index) + own)
            .max()
            .unwrap_or(0);
        // Each level before a periodic bootstrap had to be given by the one before it.
        let target = chosen.builder.target;
        let (spent, given) = if chosen.is_raised { (0, spent) } else { (spent, 0) };
        let depth = state.depth.max(spent + self.lookaheads[id.index()].depth);
        let deeper = f64::from(depth - state.depth) * (state.slope + target.depth_price())
            + f64::from(given) * target.depth_price();
        let mut bindings = state.bindings.clone();
        if !matches!(self.graph.node(id).op, Op::Input) {
            bindings.insert(
                id,
                Binding::Placed { layout: chosen.layout.clone(), key: chosen.key, spent },
            );
        }
        let nodes = affine.map_or_else(|| vec![id], |index| self.affines[index].nodes.clone());
        let latest = Some(Arc::new(Choice {
            before: state.latest.clone(),
            nodes,
            affine,
            operands,
            sources: self.sources(state, id, affine),
            candidates: candidates.clone(),
            taken,
        }));
        State {
            bindings,
            latest,
            cost: state.cost + chosen.price + deeper,
            slope: state.slope + chosen.slope,
            depth,
        }
    }

    /// Drops the bindings that nothing after `done` reads.
    fn forget(&self, state: &mut State, done: NodeId) {
        let is_read =
            |node: NodeId| self.consumers[node.index()].last().is_some_and(|&last| last > done);
        let sources = state.bindings.iter().filter_map(|(&node, binding)| match binding {
            Binding::Deferred(index) if is_read(node) => Some(&self.affines[*index].terms),
            _ => None,
        });
        let sources: Vec<NodeId> = sources.flatten().map(|term| term.0).collect();
        state.bindings.retain(|&node, _| is_read(node) || sources.contains(&node));
    }
}

/// For each signature, the `beam` cheapest states that differ, and a few shallower ones.
fn select(mut states: Vec<State>, beam: usize) -> Vec<State> {
    states.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let mut groups: Vec<(Vec<usize>, Vec<State>)> = Vec::new();
    for state in states {
        let signature = state.signature();
        let index = groups.iter().position(|group| group.0 == signature).unwrap_or(groups.len());
        if index == groups.len() {
            groups.push((signature, Vec::new()));
        }
        let kept = &mut groups[index].1;
        let as_shallow = || kept.iter().filter(|other| other.depth <= state.depth);
        let same =
            |other: &State| state.bindings.keys().all(|&node| state.key(node) == other.key(node));
        let is_last = state.bindings.is_empty();
        let is_hopeless = as_shallow().next().is_some_and(|best| state.cost > HOPELESS * best.cost);
        if !is_hopeless
            && (kept.len() < beam || as_shallow().count() < PER_DEPTH)
            && (is_last || !as_shallow().any(same))
        {
            kept.push(state);
        }
    }
    // With nothing deferred there is always a successor, so that group must stay.
    groups.sort_by_key(|group| group.0.len());
    groups.into_iter().take(MOST_SIGNATURES).flat_map(|group| group.1).collect()
}
