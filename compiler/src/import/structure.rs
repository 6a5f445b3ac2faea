//! The wiring of an ONNX graph: its order, its functions, and where its client-side tail starts.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};
use slotwise_ir::graph::OnnxNode;
use tract_onnx::pb::{AttributeProto, FunctionProto, GraphProto, ModelProto, NodeProto};

use super::Model;
use super::leftovers::standard_nodes;
use crate::{Error, Result};

/// The most nodes that a model may have, with its functions inlined.
const MAX_NODES: usize = 100_000;

/// How deep functions may call each other.
const MAX_CALL_DEPTH: usize = 32;

/// Operators that begin a tail where nothing but a tail follows them.
const TAIL_HEADS: [&str; 4] = ["Softmax", "LogSoftmax", "Sigmoid", "ArgMax"];

/// What else a tail may hold.
const TAIL_BODY: [&str; 12] = [
    "Cast",
    "Dropout",
    "Exp",
    "Flatten",
    "Gather",
    "Identity",
    "Log",
    "Reshape",
    "Slice",
    "Squeeze",
    "Transpose",
    "Unsqueeze",
];

pub(super) fn is_standard(domain: &str) -> bool {
    domain.is_empty() || domain == "ai.onnx"
}

pub(super) fn malformed(what: String) -> Error {
    Error::new(format!("the model is malformed: {what}")).help("export it again")
}

pub(super) fn normalize(mut header: ModelProto) -> Result<Model> {
    let mut graph = header.graph.take().unwrap_or_default();
    let functions = std::mem::take(&mut header.functions);
    let standard = header.opset_import.iter().find(|import| is_standard(&import.domain));
    let opset = standard.ok_or_else(|| malformed("it names no operator set".into()))?.version;
    if graph.output.is_empty() {
        return Err(malformed("it has no output".into()));
    }
    if let Some(sparse) = graph.sparse_initializer.first() {
        let name = sparse.values.as_ref().map_or("", |values| &values.name);
        return Err(Error::new(format!("weight {name:?} is a sparse tensor"))
            .help("export the model with dense weights"));
    }
    let mut nodes = Vec::new();
    for node in std::mem::take(&mut graph.node) {
        inline(node, &functions, 0, &mut 0, &mut nodes)?;
    }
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
    Ok(Model { header, graph, opset })
}

/// Appends `node` to `nodes`, or the body of the function that it calls.
fn inline(
    node: NodeProto,
    functions: &[FunctionProto],
    depth: usize,
    calls: &mut usize,
    nodes: &mut Vec<NodeProto>,
) -> Result<()> {
    if nodes.len().max(*calls) >= MAX_NODES || depth > MAX_CALL_DEPTH {
        return Err(Error::new(format!(
            "the model passes the limit of {MAX_NODES} nodes, or of {MAX_CALL_DEPTH} nested calls"
        ))
        .help("export it without unrolled loops or recursion"));
    }
    let Some(function) = functions.iter().find(|function| {
        function.name.as_ref() == Some(&node.op_type)
            && function.domain.as_deref().unwrap_or_default() == node.domain
    }) else {
        nodes.extend(standard_nodes(&node).unwrap_or_else(|| vec![node]));
        return Ok(());
    };
    *calls += 1;
    let scope = node.output.first().map_or("", String::as_str);
    let rename = |name: &String| {
        let bound = |formal: &[String], actual: &[String]| {
            let position = formal.iter().position(|formal| formal == name)?;
            Some(actual.get(position).cloned().unwrap_or_default())
        };
        let output = bound(&function.output, &node.output).filter(|name| !name.is_empty());
        let local = || if name.is_empty() { String::new() } else { format!("{scope}/{name}") };
        bound(&function.input, &node.input).or(output).unwrap_or_else(local)
    };
    let resolve = |attribute: &AttributeProto| match attribute.ref_attr_name.as_str() {
        "" => Some(attribute.clone()),
        formal => (node.attribute.iter().find(|actual| actual.name == formal))
            .map(|actual| AttributeProto { name: attribute.name.clone(), ..actual.clone() }),
    };
    for inner in &function.node {
        let inner = NodeProto {
            name: rename(&inner.name),
            input: inner.input.iter().map(rename).collect(),
            output: inner.output.iter().map(rename).collect(),
            attribute: inner.attribute.iter().filter_map(resolve).collect(),
            ..inner.clone()
        };
        inline(inner, functions, depth + 1, calls, nodes)?;
    }
    Ok(())
}

/// The tensors that a node reads, in its subgraphs too.
pub(super) fn reads(node: &NodeProto) -> Vec<&str> {
    let mut names: Vec<&str> = node.input.iter().map(String::as_str).collect();
    for graph in node.attribute.iter().filter_map(|attribute| attribute.g.as_ref()) {
        names.extend(graph.node.iter().flat_map(reads));
        names.extend(graph.output.iter().map(|output| output.name.as_str()));
    }
    names.retain(|name| !name.is_empty());
    names
}

fn producers(nodes: &[NodeProto]) -> FxHashMap<&str, usize> {
    (nodes.iter().enumerate())
        .flat_map(|(index, node)| node.output.iter().map(move |name| (name.as_str(), index)))
        .collect()
}

/// The nodes that the outputs need, in the file's order as far as that is topological.
fn live_in_order(graph: &GraphProto, nodes: Vec<NodeProto>) -> Result<Vec<NodeProto>> {
    let mut defined: FxHashSet<&String> = graph.input.iter().map(|input| &input.name).collect();
    defined.extend(graph.initializer.iter().map(|weight| &weight.name));
    let mut outputs = nodes.iter().flat_map(|node| &node.output).filter(|name| !name.is_empty());
    if let Some(name) = outputs.find(|name| !defined.insert(name)) {
        return Err(malformed(format!("tensor {name:?} is defined twice")));
    }
    let producers = producers(&nodes);
    let (mut live, mut waiting) = (vec![false; nodes.len()], vec![0; nodes.len()]);
    let mut readers = vec![Vec::new(); nodes.len()];
    let mut stack: Vec<usize> =
        graph.output.iter().filter_map(|out| producers.get(out.name.as_str()).copied()).collect();
    while let Some(index) = stack.pop() {
        if !std::mem::replace(&mut live[index], true) {
            for &producer in reads(&nodes[index]).iter().filter_map(|name| producers.get(name)) {
                readers[producer].push(index);
                waiting[index] += 1;
                stack.push(producer);
            }
        }
    }
    let mut ready: BTreeSet<usize> =
        (0..nodes.len()).filter(|&index| live[index] && waiting[index] == 0).collect();
    let mut order = Vec::new();
    while let Some(index) = ready.pop_first() {
        order.push(index);
        for &reader in &readers[index] {
            waiting[reader] -= 1;
            if waiting[reader] == 0 {
                ready.insert(reader);
            }
        }
    }
    if let Some(index) = waiting.iter().position(|&count| count > 0) {
        return Err(malformed(format!("node {:?} depends on a cycle", nodes[index].name)));
    }
    let mut nodes = nodes;
    Ok(order.into_iter().map(|index| std::mem::take(&mut nodes[index])).collect())
}

/// Whether a node reads only its operand's dimensions.
fn reads_only_shape(node: &NodeProto) -> bool {
    node.op_type == "Shape" || node.op_type == "Size"
}

/// The results of the nodes after which there is nothing but a tail.
pub(super) fn final_tensors(graph: &GraphProto) -> FxHashSet<&str> {
    let (mut needed, mut finals) = (FxHashSet::default(), FxHashSet::default());
    for node in graph.node.iter().rev().filter(|node| !reads_only_shape(node)) {
        let operator = node.op_type.as_str();
        let is_final = (TAIL_HEADS.contains(&operator) || TAIL_BODY.contains(&operator))
            && !node.output.iter().any(|name| needed.contains(name.as_str()));
        if is_final {
            finals.extend(node.output.first().map(String::as_str));
        }
        needed.extend(reads(node).into_iter().skip(usize::from(is_final)));
    }
    finals
}

/// For each output, the tensor that holds its logits: the operand of its tail, or itself.
pub(crate) fn logit_names(graph: &GraphProto) -> Vec<String> {
    let (finals, producers) = (final_tensors(graph), producers(&graph.node));
    let logits = |output: &str| {
        let (mut name, mut logits) = (output, output);
        while finals.contains(name) {
            let node = &graph.node[producers[name]];
            name = node.input.first().map_or("", String::as_str);
            if name.is_empty() {
                break;
            } else if TAIL_HEADS.contains(&node.op_type.as_str()) {
                logits = name;
            }
        }
        logits.to_owned()
    };
    graph.output.iter().map(|output| logits(&output.name)).collect()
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
