//! The wiring of an ONNX graph: its order, and which nodes depend on the inputs.

use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Dfs, DfsPostOrder, VisitMap};
use rustc_hash::{FxHashMap, FxHashSet};
use slotwise_ir::graph::OnnxNode;
use tract_onnx::pb::{GraphProto, ModelProto, NodeProto, ValueInfoProto};

use super::functions::{Function, inline};
use super::ml;
use crate::{Error, Result};

pub(super) fn is_standard(domain: &str) -> bool {
    domain.is_empty() || domain == "ai.onnx"
}

pub(super) fn malformed(what: String) -> Error {
    Error::new(format!("the model is malformed: {what}")).help("export it again")
}

/// Takes the graph out of a model, with functions inlined and its live nodes named and in order.
/// Gives the version of the standard operator set too.
pub(super) fn normalize(
    header: &mut ModelProto,
    functions: &[Function],
) -> Result<(GraphProto, i64)> {
    let mut graph = header.graph.take().unwrap_or_default();
    ml::complete_operator_sets(&mut header.opset_import, &graph.node);
    // A model that only calls functions need not name the standard set itself.
    let mut sets =
        header.opset_import.iter().chain(functions.iter().flat_map(|f| &f.proto.opset_import));
    let standard = sets.find(|import| is_standard(&import.domain)).cloned();
    let standard = standard.ok_or_else(|| malformed("it names no operator set".into()))?;
    let opset = standard.version;
    if !header.opset_import.contains(&standard) {
        header.opset_import.push(standard);
    }
    if graph.output.is_empty() {
        return Err(malformed("it has no output".into()));
    }
    if let Some(sparse) = graph.sparse_initializer.first() {
        let name = sparse.values.as_ref().map_or("", |values| &values.name);
        return Err(Error::new(format!("weight {name:?} is a sparse tensor"))
            .help("export the model with dense weights"));
    }
    let nodes = inline(std::mem::take(&mut graph.node), functions)?;
    let mut nodes = ml::rewrite(nodes, &graph.initializer, opset);
    let mut names = FxHashSet::default();
    for (index, node) in nodes.iter_mut().enumerate() {
        if node.name.is_empty() {
            node.name = node.output.first().cloned().unwrap_or_default();
        }
        while !names.insert(node.name.clone()) {
            node.name += &format!("#{index}");
        }
    }
    graph.node = live_in_order(&graph, nodes)?;
    Ok((graph, opset))
}

/// The tensors that a node reads, and those that its subgraphs read from outside them.
pub(super) fn reads(node: &NodeProto) -> Vec<&str> {
    let mut names: Vec<&str> = node.input.iter().map(String::as_str).collect();
    for graph in node.attribute.iter().filter_map(|attribute| attribute.g.as_ref()) {
        let own: FxHashSet<&str> = defines(graph).collect();
        let results = graph.output.iter().map(|output| output.name.as_str());
        names.extend(graph.node.iter().flat_map(reads).chain(results).filter(|n| !own.contains(n)));
    }
    names.retain(|name| !name.is_empty());
    names
}

/// The tensors that a graph itself defines.
pub(super) fn defines(graph: &GraphProto) -> impl Iterator<Item = &str> {
    (graph.input.iter().map(|input| &input.name))
        .chain(graph.initializer.iter().map(|weight| &weight.name))
        .chain(graph.node.iter().flat_map(|node| &node.output))
        .map(String::as_str)
}

fn producers(nodes: &[NodeProto]) -> FxHashMap<&str, usize> {
    (nodes.iter().enumerate())
        .flat_map(|(index, node)| node.output.iter().map(move |name| (name.as_str(), index)))
        .collect()
}

/// The nodes that the outputs need, in the file's order as far as that is topological.
pub(super) fn live_in_order(graph: &GraphProto, nodes: Vec<NodeProto>) -> Result<Vec<NodeProto>> {
    let mut defined: FxHashSet<&String> = graph.input.iter().map(|input| &input.name).collect();
    defined.extend(graph.initializer.iter().map(|weight| &weight.name));
    let mut outputs = nodes.iter().flat_map(|node| &node.output).filter(|name| !name.is_empty());
    if let Some(name) = outputs.find(|name| !defined.insert(name)) {
        return Err(malformed(format!("tensor {name:?} is defined twice")));
    }
    let producers = producers(&nodes);
    let mut needs = DiGraph::<(), ()>::new();
    nodes.iter().for_each(|_| _ = needs.add_node(()));
    for (index, node) in nodes.iter().enumerate() {
        for &producer in reads(node).iter().filter_map(|name| producers.get(name)) {
            needs.add_edge(NodeIndex::new(index), NodeIndex::new(producer), ());
        }
    }
    let mut search = Dfs::empty(&needs);
    let results = graph.output.iter().filter_map(|output| producers.get(output.name.as_str()));
    search.stack.extend(results.map(|&index| NodeIndex::new(index)));
    while search.next(&needs).is_some() {}
    let is_live = |index: &NodeIndex| search.discovered.is_visited(index);
    needs.retain_edges(|all, edge| all.edge_endpoints(edge).is_some_and(|ends| is_live(&ends.0)));
    toposort(&needs, None).map_err(|cycle| {
        malformed(format!("node {:?} depends on a cycle", nodes[cycle.node_id().index()].name))
    })?;
    // Each node follows what it needs, and otherwise stays where it is.
    let (mut sort, mut order) = (DfsPostOrder::empty(&needs), Vec::new());
    for index in needs.node_indices().filter(is_live) {
        sort.move_to(index);
        order.extend(std::iter::from_fn(|| sort.next(&needs)));
    }
    let mut nodes = nodes;
    Ok(order.into_iter().map(|index| std::mem::take(&mut nodes[index.index()])).collect())
}

pub(super) fn with_outputs(graph: GraphProto, names: &[String]) -> GraphProto {
    let output = |name: &String| ValueInfoProto { name: name.clone(), ..Default::default() };
    GraphProto { output: names.iter().map(output).collect(), ..graph }
}

/// A graph without the nodes and the weights that its outputs do not need.
pub(super) fn pruned(mut graph: GraphProto) -> Result<GraphProto> {
    let nodes = std::mem::take(&mut graph.node);
    graph.node = live_in_order(&graph, nodes)?;
    let read: FxHashSet<&str> =
        graph.node.iter().flat_map(reads).chain(graph.output.iter().map(|it| &*it.name)).collect();
    let (kept, unread): (Vec<_>, Vec<_>) =
        graph.initializer.into_iter().partition(|it| read.contains(&*it.name));
    let unread = FxHashSet::from_iter(unread.into_iter().map(|it| it.name));
    graph.initializer = kept;
    graph.input.retain(|input| !unread.contains(&input.name));
    Ok(graph)
}

/// Whether a node reads only its operand's dimensions.
pub(super) fn reads_only_shape(node: &NodeProto) -> bool {
    node.op_type == "Shape" || node.op_type == "Size"
}

/// The nodes that handle values which come from the inputs.
pub(super) fn data_flow(graph: &GraphProto) -> Vec<OnnxNode> {
    let mut makers: FxHashMap<&str, &String> =
        graph.input.iter().map(|input| (input.name.as_str(), &input.name)).collect();
    for weight in &graph.initializer {
        makers.remove(weight.name.as_str());
    }
    let mut flow = Vec::new();
    for node in graph.node.iter().filter(|node| !reads_only_shape(node)) {
        let mut inputs: Vec<String> =
            reads(node).iter().filter_map(|name| makers.get(name)).map(|&n| n.clone()).collect();
        inputs.dedup();
        if !inputs.is_empty() {
            makers.extend(node.output.iter().map(|name| (name.as_str(), &node.name)));
            flow.push(OnnxNode { name: node.name.clone(), operator: node.op_type.clone(), inputs });
        }
    }
    flow
}
