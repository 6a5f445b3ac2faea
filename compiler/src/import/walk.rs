//! The walk over the ONNX nodes, which goes on past a failure so as to report them all.

use std::borrow::Cow;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use slotwise_ir::graph::Graph;
use tract_onnx::pb::{GraphProto, NodeProto};

use super::call::Call;
use super::cut::{Cut, gives_away_nothing};
use super::lowering::{Lowering, Samples};
use super::ops;
use super::ports::{DeclaredInput, Imported, about};
use super::problems::Problems;
use super::structure::{data_flow, defines, malformed, reads};
use super::tensor::{Data, Tensor};
use crate::simplify::simplify;
use crate::{Error, Result};

/// The operators' meaning differs too much before this operator set.
const OLDEST_OPSET: i64 = 7;

/// How many rearranging nodes a tensor remembers.
const MAX_VIA: usize = 32;

/// A model without quantised operators, and the samples that its operators may look at.
pub(super) struct Prepared<'a> {
    pub graph: Cow<'a, GraphProto>,
    pub opset: i64,
    pub samples: Rc<Samples>,
    /// Otherwise the client has only the tails of format 1.
    pub has_programs: bool,
}

/// The simplified graph for inputs of exactly these dimensions.
pub(super) fn lower(
    model: &Prepared,
    inputs: &[DeclaredInput],
    fixed_batch: Option<usize>,
) -> Result<Imported> {
    if model.opset < OLDEST_OPSET {
        let opset = model.opset;
        return Err(Error::new(format!(
            "the model uses operator set {opset}, older than {OLDEST_OPSET}"
        ))
        .help("export it again, or upgrade it with onnx.version_converter"));
    }
    let mut lowering = Lowering::default();
    for input in inputs {
        lowering.spend(input.dims.iter().product()).map_err(about("an input".into()))?;
    }
    lowering.layouts = inputs.iter().map(DeclaredInput::guess_layout).collect();
    let mut cut = Cut::new(&model.graph, model.has_programs);
    // Each restart settles one more input, or gives a node back to the server.
    loop {
        lowering.samples = model.samples.clone();
        let mut walk = Walk {
            lowering,
            tensors: FxHashMap::default(),
            cut,
            encrypted: data_flow(&model.graph).into_iter().map(|node| node.name).collect(),
            problems: Problems::default(),
            opset: model.opset,
            fixed_batch,
        };
        for input in inputs {
            walk.tensors.insert(&input.name, Some(walk.lowering.add_input(input)));
        }
        walk.graph(&model.graph, true);
        if !walk.lowering.restart {
            return walk.finish(&model.graph);
        }
        cut = walk.cut;
        let Lowering { layouts, work, .. } = walk.lowering;
        lowering = Lowering { layouts, work, ..Lowering::default() };
    }
}

struct Walk<'a> {
    lowering: Lowering,
    /// `None` stands for a tensor that a failure left unknown.
    tensors: FxHashMap<&'a str, Option<Tensor>>,
    cut: Cut<'a>,
    /// The names of the nodes that handle values from the inputs.
    encrypted: FxHashSet<String>,
    problems: Problems,
    opset: i64,
    fixed_batch: Option<usize>,
}

impl<'a> Walk<'a> {
    fn graph(&mut self, graph: &'a GraphProto, is_outermost: bool) {
        let mut last_use: FxHashMap<&str, usize> = FxHashMap::default();
        for (index, node) in graph.node.iter().enumerate() {
            last_use.extend(reads(node).into_iter().map(|name| (name, index)));
        }
        last_use.extend(graph.output.iter().map(|output| (output.name.as_str(), usize::MAX)));
        for weight in graph.initializer.iter().filter(|w| last_use.contains_key(w.name.as_str())) {
            let note = |error| self.problems.add(format!("weight {:?}", weight.name), error);
            self.tensors.insert(
                &weight.name,
                self.lowering.decode(&weight.name, weight).map_err(note).ok(),
            );
        }
        for (index, node) in graph.node.iter().enumerate() {
            if self.lowering.restart || self.lowering.is_exhausted() {
                return;
            }
            let results = self.node(node).unwrap_or_else(|error| {
                self.problems.add_node(node, error);
                None
            });
            let mut results = results.into_iter().flatten();
            for name in &node.output {
                self.tensors.insert(name, results.next());
            }
            for name in
                reads(node).into_iter().filter(|name| is_outermost && last_use[name] == index)
            {
                self.tensors.remove(name);
            }
        }
    }

    /// A tensor, unless an earlier failure left it unknown.
    fn read(&self, name: &str) -> Result<Option<Tensor>> {
        match self.tensors.get(name) {
            None => Err(Error::new(format!("reads {name:?}, which nothing defines"))),
            Some(None) if self.problems.is_empty() => {
                Err(Error::new(format!("reads {name:?}, an optional result that is not supported"))
                    .help("export the model in evaluation mode, and without pooling indices"))
            }
            Some(tensor) => Ok(tensor.clone()),
        }
    }

    /// A node's results, unless an earlier failure left an operand unknown.
    fn node(&mut self, node: &'a NodeProto) -> Result<Option<Vec<Tensor>>> {
        let is_final = self.cut.is_eligible(node);
        let operator = ops::find(node)?;
        let mut inputs = Vec::new();
        for name in &node.input {
            let tensor = if name.is_empty() { None } else { self.read(name)? };
            if tensor.is_none() && !name.is_empty() {
                let is_encrypted = self.encrypted.contains(&node.name);
                return ops::check_blindly(node, is_final, is_encrypted).map(|()| None);
            }
            inputs.push(tensor);
        }
        let (opset, fixed_batch) = (self.opset, self.fixed_batch);
        let call = Call { node, inputs, opset, is_final: false, fixed_batch };
        let mut origin: Vec<String> = Vec::new();
        for name in call.inputs.iter().flatten().flat_map(|tensor| &tensor.via) {
            if origin.len() < MAX_VIA && !origin.contains(name) {
                origin.push(name.clone());
            }
        }
        origin.push(node.name.clone());
        (self.lowering.origin, self.lowering.operator) = (origin, node.op_type.clone());
        let links = self.lowering.links.len();
        let lower = |call: &Call, lowering: &mut Lowering| match operator {
            ops::Operator::One(lower) => Ok(vec![lower(call, lowering)?]),
            ops::Operator::Many(lower) => lower(call, lowering),
            ops::Operator::If => unreachable!("a branch is walked, not lowered"),
        };
        if matches!(operator, ops::Operator::If) {
            return self.branch(node, &call);
        }
        let mut results = match self.on_client(node, &call, lower)? {
            Some(results) => results,
            None => lower(&call, &mut self.lowering)?,
        };
        let only_rearranged = self.lowering.links.len() == links;
        for result in &mut results {
            self.lowering.spend(result.len())?;
            result.integer |= ops::keeps_integers(&call);
            let remembers = only_rearranged && matches!(result.data, Data::Encrypted(_));
            result.via = if remembers { self.lowering.origin.clone() } else { Vec::new() };
        }
        Ok(Some(results))
    }

    /// A node's results, if it is the client's to compute.
    fn on_client(
        &mut self,
        node: &'a NodeProto,
        call: &Call,
        lower: impl Fn(&Call, &mut Lowering) -> Result<Vec<Tensor>>,
    ) -> Result<Option<Vec<Tensor>>> {
        let follows = call.inputs.iter().flatten().any(Tensor::is_decrypted);
        let is_text = |name: &String| self.lowering.texts.contains_key(name);
        if node.input.iter().skip(usize::from(follows && node.op_type == "Gather")).any(is_text) {
            return Err(Error::new("reads text, which only a list of labels may be")
                .help("turn text into numbers before encrypting"));
        }
        let begins = self.cut.begins_at(call) || node.op_type == "ZipMap";
        if !self.cut.is_eligible(node) || !(follows || begins) {
            return Ok(None);
        }
        let decrypted = |(tensor, name): (&Option<Tensor>, &String)| match tensor {
            Some(tensor @ Tensor { data: Data::Encrypted(_), .. }) => Some(tensor.decrypted(name)),
            other => other.clone(),
        };
        let inputs = call.inputs.iter().zip(&node.input).map(decrypted).collect();
        let results = match gives_away_nothing(call) {
            true => lower(&Call { inputs, is_final: true, ..*call }, &mut self.lowering),
            false => Err(Error::new("has weights")),
        };
        // The server can do none of these, so its refusal would hide the cause.
        let is_clients_alone = matches!(&*node.op_type, "ArgMax" | "ArgMin" | "TopK" | "ZipMap");
        match results {
            Err(_) if !is_clients_alone && !follows => Ok(None),
            Err(error) if !is_clients_alone => {
                self.cut.return_to_server(node);
                self.lowering.restart = true;
                Err(error)
            }
            results => results.map(Some),
        }
    }

    /// An If whose condition is known, as exporters write for shapes.
    fn branch(&mut self, node: &'a NodeProto, call: &Call) -> Result<Option<Vec<Tensor>>> {
        let taken = if call.constant(0)?.contains(&0.0) { "else_branch" } else { "then_branch" };
        let branch = (node.attribute.iter().find(|attribute| attribute.name == taken))
            .and_then(|attribute| attribute.g.as_ref())
            .ok_or_else(|| Error::new(format!("lacks its {taken}")))?;
        // The branch's own names hide the same names outside it, and only while it runs.
        let hidden: Vec<_> = defines(branch)
            .filter_map(|name| Some((name, self.tensors.get(name)?.clone())))
            .collect();
        self.graph(branch, false);
        let results = branch.output.iter().map(|output| self.read(&output.name)).collect();
        self.tensors.extend(hidden);
        results
    }

    fn finish(mut self, graph: &GraphProto) -> Result<Imported> {
        std::mem::take(&mut self.problems).into_result()?;
        let mut outputs = Vec::new();
        for name in graph.output.iter().map(|output| &output.name) {
            if !self.tensors.contains_key(name.as_str()) {
                return Err(malformed(format!("no node produces its output {name:?}")));
            }
            let tensor = self.read(name).map_err(about(format!("output {name:?}")))?;
            outputs.extend(tensor.map(|tensor| (name, tensor)));
        }
        let mut imported = self.lowering.with_outputs(&outputs)?;
        imported.make_masks_finite();
        let verified = |graph: Graph| match graph.verify() {
            Ok(()) => Ok(graph),
            Err(why) => Err(Error::new(format!("the model cannot be computed: {why}"))
                .help("check it for weights that are not finite, and for divisions by zero")),
        };
        Ok(Imported { graph: verified(simplify(verified(imported.graph)?))?, ..imported })
    }
}
