//! A model's local functions, and their inlining.

use prost::Message;
use tract_onnx::pb::{AttributeProto, FunctionProto, GraphProto, ModelProto, NodeProto};

use super::leftovers::standard_nodes;
use crate::{Error, Result};

/// The most nodes that a model may have, with its functions inlined.
const MAX_NODES: usize = 100_000;

/// How deep functions and subgraphs may nest.
const MAX_DEPTH: usize = 32;

pub(super) struct Function {
    pub proto: FunctionProto,
    /// The values of the attributes that a call leaves out.
    pub defaults: Vec<AttributeProto>,
}

/// The fields of ONNX's schema that tract's older copy drops, and the messages that lead to them.
mod newer {
    use prost::Message;
    use tract_onnx::pb::AttributeProto;

    #[derive(Message)]
    pub struct Model {
        #[prost(message, optional, tag = "7")]
        pub graph: Option<Graph>,
        #[prost(message, repeated, tag = "25")]
        pub functions: Vec<Function>,
    }

    #[derive(Message)]
    pub struct Graph {
        #[prost(message, repeated, tag = "1")]
        pub nodes: Vec<Node>,
    }

    #[derive(Message)]
    pub struct Node {
        #[prost(message, repeated, tag = "5")]
        pub attributes: Vec<Attribute>,
        #[prost(string, tag = "8")]
        pub overload: String,
    }

    #[derive(Message)]
    pub struct Attribute {
        #[prost(message, optional, tag = "6")]
        pub graph: Option<Graph>,
    }

    #[derive(Message)]
    pub struct Function {
        #[prost(message, repeated, tag = "7")]
        pub nodes: Vec<Node>,
        #[prost(message, repeated, tag = "11")]
        pub defaults: Vec<AttributeProto>,
        #[prost(string, tag = "13")]
        pub overload: String,
    }
}

/// Takes the functions out of `model`, which was decoded from `bytes`. An overload becomes part of
/// the name, in the function and in its calls.
pub(super) fn take(
    model: &mut ModelProto,
    bytes: &[u8],
) -> Result<Vec<Function>, prost::DecodeError> {
    if model.functions.is_empty() {
        return Ok(Vec::new());
    }
    let newer = newer::Model::decode(bytes)?;
    if let Some((graph, newer)) = model.graph.as_mut().zip(newer.graph) {
        name_overloads(&mut graph.node, newer.nodes);
    }
    let complete = |(mut proto, newer): (FunctionProto, newer::Function)| {
        add_overload(proto.name.get_or_insert_default(), &newer.overload);
        name_overloads(&mut proto.node, newer.nodes);
        Function { proto, defaults: newer.defaults }
    };
    Ok(model.functions.drain(..).zip(newer.functions).map(complete).collect())
}

fn add_overload(name: &mut String, overload: &str) {
    if !overload.is_empty() {
        *name = format!("{name}:{overload}");
    }
}

fn name_overloads(nodes: &mut [NodeProto], newer: Vec<newer::Node>) {
    for (node, newer) in nodes.iter_mut().zip(newer) {
        add_overload(&mut node.op_type, &newer.overload);
        for (attribute, newer) in node.attribute.iter_mut().zip(newer.attributes) {
            if let Some((graph, newer)) = attribute.g.as_mut().zip(newer.graph) {
                name_overloads(&mut graph.node, newer.nodes);
            }
        }
    }
}

/// `nodes` with each call replaced by its function's body, in subgraphs too.
pub(super) fn inline(nodes: Vec<NodeProto>, functions: &[Function]) -> Result<Vec<NodeProto>> {
    inline_at(nodes, functions, 0, &mut 0)
}

fn inline_at(
    nodes: Vec<NodeProto>,
    functions: &[Function],
    depth: usize,
    count: &mut usize,
) -> Result<Vec<NodeProto>> {
    *count += nodes.len();
    if *count > MAX_NODES || depth > MAX_DEPTH {
        return Err(Error::new(format!(
            "the model passes the limit of {MAX_NODES} nodes, or of {MAX_DEPTH} nested calls"
        ))
        .help("export it without unrolled loops or recursion"));
    }
    let mut inlined = Vec::new();
    for mut call in nodes {
        let is_called = |Function { proto, .. }: &&Function| {
            proto.name.as_ref() == Some(&call.op_type)
                && proto.domain.as_deref().unwrap_or_default() == call.domain
        };
        if let Some(function) = functions.iter().find(is_called) {
            let body = Scope { call: &call, function }.body();
            inlined.extend(inline_at(body, functions, depth + 1, count)?);
            continue;
        }
        for graph in call.attribute.iter_mut().filter_map(|attribute| attribute.g.as_mut()) {
            graph.node = inline_at(std::mem::take(&mut graph.node), functions, depth + 1, count)?;
        }
        inlined.extend(standard_nodes(&call).unwrap_or_else(|| vec![call]));
    }
    Ok(inlined)
}

/// One call of a function, which gives the names in its body their meaning.
struct Scope<'a> {
    call: &'a NodeProto,
    function: &'a Function,
}

impl Scope<'_> {
    fn body(&self) -> Vec<NodeProto> {
        let FunctionProto { node, input, output, .. } = &self.function.proto;
        let mut body: Vec<NodeProto> = node.iter().map(|node| self.node(node)).collect();
        // No node makes a result that is an operand, or the same as an earlier result.
        for (position, (formal, actual)) in output.iter().zip(&self.call.output).enumerate() {
            let is_alias = input.contains(formal) || output[..position].contains(formal);
            if is_alias && !actual.is_empty() {
                body.push(NodeProto {
                    op_type: "Identity".into(),
                    input: vec![self.name(formal)],
                    output: vec![actual.clone()],
                    ..NodeProto::default()
                });
            }
        }
        body
    }

    fn name(&self, name: &String) -> String {
        let (call, function) = (self.call, &self.function.proto);
        let bound = |formal: &[String], actual: &[String]| {
            let position = formal.iter().position(|formal| formal == name)?;
            Some(actual.get(position).cloned().unwrap_or_default())
        };
        let output = bound(&function.output, &call.output).filter(|name| !name.is_empty());
        let scope = call.output.iter().find(|name| !name.is_empty()).unwrap_or(&call.name);
        let local = || if name.is_empty() { String::new() } else { format!("{scope}/{name}") };
        bound(&function.input, &call.input).or(output).unwrap_or_else(local)
    }

    fn node(&self, node: &NodeProto) -> NodeProto {
        NodeProto {
            name: self.name(&node.name),
            input: node.input.iter().map(|name| self.name(name)).collect(),
            output: node.output.iter().map(|name| self.name(name)).collect(),
            attribute: node.attribute.iter().filter_map(|a| self.attribute(a)).collect(),
            op_type: node.op_type.clone(),
            domain: node.domain.clone(),
            doc_string: String::new(),
        }
    }

    /// Nothing, if it refers to an attribute that has no value.
    fn attribute(&self, attribute: &AttributeProto) -> Option<AttributeProto> {
        if attribute.ref_attr_name.is_empty() {
            let mut own = attribute.clone();
            own.g.iter_mut().for_each(|graph| self.enter(graph));
            return Some(own);
        }
        (self.call.attribute.iter().chain(&self.function.defaults))
            .find(|actual| actual.name == attribute.ref_attr_name)
            .map(|actual| AttributeProto { name: attribute.name.clone(), ..actual.clone() })
    }

    fn enter(&self, graph: &mut GraphProto) {
        graph.node = graph.node.iter().map(|node| self.node(node)).collect();
        let ports = graph.input.iter_mut().chain(&mut graph.output).map(|port| &mut port.name);
        for name in ports.chain(graph.initializer.iter_mut().map(|weight| &mut weight.name)) {
            *name = self.name(name);
        }
    }
}
