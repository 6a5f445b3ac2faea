//! What depends on what, and how long each tensor is needed.

use fixedbitset::FixedBitSet;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Dfs, IntoNeighbors, Reversed, Visitable};

use super::{Graph, NodeId, Op};

#[doc(hidden)]
impl Graph {
    /// These nodes and all that they read, however indirectly, by index.
    pub fn upstream(&self, of: impl IntoIterator<Item = NodeId>) -> FixedBitSet {
        reached(Reversed(&self.edges()), of)
    }

    /// These nodes and all that read them, however indirectly, by index.
    pub fn downstream(&self, of: impl IntoIterator<Item = NodeId>) -> FixedBitSet {
        reached(&self.edges(), of)
    }

    /// For each node, the tensors that are no longer needed once it is computed. Outputs stay.
    pub fn expiries(&self) -> Vec<Vec<NodeId>> {
        let mut expiries = vec![Vec::new(); self.nodes.len()];
        for (index, readers) in self.consumers().iter().enumerate() {
            let id = NodeId(index as u32);
            if self.outputs.iter().all(|port| port.node != id) {
                expiries[readers.last().unwrap_or(&id).index()].push(id);
            }
        }
        expiries
    }

    /// The most elements that are needed at one time, with the nodes computed in order.
    pub fn widest_cut(&self) -> usize {
        let (mut live, mut widest) = (0, 0);
        for (node, expired) in self.nodes.iter().zip(self.expiries()) {
            live += node.shape.len();
            widest = widest.max(live);
            live -= expired.iter().map(|&id| self.node(id).shape.len()).sum::<usize>();
        }
        widest
    }

    /// [`Graph::logits`], showing each node's elements to `visit` before they are dropped.
    pub fn stream(
        &self,
        inputs: &[Vec<f64>],
        mut visit: impl FnMut(NodeId, &[f64]),
    ) -> Vec<Vec<f64>> {
        self.stream_with(inputs, |id, values| {
            let result = match self.node(id).op {
                Op::Input => values[id.index()].clone(),
                ref op => op.evaluate(|operand| &values[operand.index()]),
            };
            visit(id, &result);
            result
        })
    }

    /// [`Graph::logits`] as [`Op::estimate`] gives them.
    pub fn estimate(&self, inputs: &[Vec<f64>]) -> Vec<Vec<f64>> {
        self.stream_with(inputs, |id, values| match self.node(id).op {
            Op::Input => values[id.index()].clone(),
            ref op => op.estimate(|operand| &values[operand.index()]),
        })
    }

    /// The outputs, where `compute` gives each node's elements from the tensors that are still
    /// needed, which hold an input's own.
    pub fn stream_with(
        &self,
        inputs: &[Vec<f64>],
        mut compute: impl FnMut(NodeId, &[Vec<f64>]) -> Vec<f64>,
    ) -> Vec<Vec<f64>> {
        let mut values = self.with_inputs(inputs);
        for (index, expired) in self.expiries().into_iter().enumerate() {
            values[index] = compute(NodeId(index as u32), &values);
            expired.iter().for_each(|id| values[id.index()] = Vec::new());
        }
        self.outputs.iter().map(|port| values[port.node.index()].clone()).collect()
    }

    /// A tensor for each node, which is empty unless that is an input.
    pub(super) fn with_inputs(&self, inputs: &[Vec<f64>]) -> Vec<Vec<f64>> {
        assert_eq!(inputs.len(), self.inputs.len(), "one tensor per input port");
        let mut values = vec![Vec::new(); self.nodes.len()];
        for (port, input) in self.inputs.iter().zip(inputs) {
            assert_eq!(input.len(), self.node(port.node).shape.len(), "size of an input");
            values[port.node.index()] = input.clone();
        }
        values
    }

    /// An edge from each operand to its reader.
    fn edges(&self) -> DiGraph<(), ()> {
        let mut edges = DiGraph::new();
        for node in &self.nodes {
            let reader = edges.add_node(());
            edges.extend_with_edges(node.operands().iter().map(|id| (id.0.into(), reader)));
        }
        edges
    }
}

fn reached<G>(edges: G, starts: impl IntoIterator<Item = NodeId>) -> FixedBitSet
where
    G: IntoNeighbors<NodeId = NodeIndex> + Visitable<Map = FixedBitSet>,
{
    let starts = starts.into_iter().map(|id| id.0.into()).collect();
    let mut search = Dfs::from_parts(starts, edges.visit_map());
    while search.next(edges).is_some() {}
    search.discovered
}
