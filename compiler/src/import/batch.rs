//! Whether an input's first axis counts samples.
//!
//! Nothing in the file says so, whether the axis is open or has a length. It does if the model works
//! with 1 there, and then gives each sample what it gets among several.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rustc_hash::FxHashSet;
use tract_onnx::pb::{GraphProto, NodeProto};

use super::decode::decode;
use super::ports::{DeclaredInput, Imported};
use super::problems::CHECK;
use super::signature::{SATURATE, is_in};
use super::structure::data_flow;
use super::walk::{Prepared, lower};
use super::writer::{find, operand};
use crate::{Error, Result};

/// The most elements, over all nodes, of a whole batch that is imported for comparison.
const MAX_COMPARED: usize = 1 << 22;

/// The graph of one sample, and what [`lower`] made it from.
#[derive(Clone, Debug)]
pub(super) struct OneSample {
    pub imported: Imported,
    pub inputs: Vec<DeclaredInput>,
    pub fixed_batch: Option<usize>,
}

impl OneSample {
    fn new(
        model: &Prepared,
        inputs: Vec<DeclaredInput>,
        fixed_batch: Option<usize>,
    ) -> Result<Self> {
        Ok(OneSample { imported: lower(model, &inputs, fixed_batch)?, inputs, fixed_batch })
    }

    fn is_small(&self, batch: usize) -> bool {
        let size: usize = self.imported.graph.nodes.iter().map(|node| node.shape.len()).sum();
        size.saturating_mul(batch) <= MAX_COMPARED
    }
}

pub(super) fn lower_one_sample(model: &Prepared, inputs: Vec<DeclaredInput>) -> Result<OneSample> {
    if inputs.iter().any(|input| input.open_batch.is_some()) {
        return with_open_axis(model, inputs);
    }
    let batch = inputs[0].dims.first().copied().unwrap_or(1);
    let batched = |input: &DeclaredInput| {
        input.batch_axis.is_none() && input.dims.len() > 1 && input.dims[0] == batch
    };
    if !inputs.iter().all(batched) {
        return OneSample::new(model, inputs, None);
    }
    let mut singles = inputs.clone();
    singles.iter_mut().for_each(|input| (input.dims[0], input.batch_axis) = (1, Some(0)));
    let has_batch =
        |one: &OneSample| one.imported.graph.outputs.iter().all(|o| o.batch_axis.is_some());
    let Some(single) = OneSample::new(model, singles, Some(batch)).ok().filter(has_batch) else {
        return OneSample::new(model, inputs, None);
    };
    // A batch too large to import whole could not be compiled as one sample either.
    if !single.is_small(batch) {
        return Ok(single);
    }
    let whole = OneSample::new(model, inputs, None)?;
    let is_stacked = (whole.imported.graph.outputs.iter().zip(&single.imported.graph.outputs)).all(
        |(all, one)| one.batch_axis == Some(0) && all.dims == [&[batch], &one.dims[1..]].concat(),
    );
    let is_batch = is_stacked && treats_samples_alone(&whole.imported, &single.imported, batch);
    Ok(if is_batch { single } else { whole })
}

fn with_open_axis(model: &Prepared, inputs: Vec<DeclaredInput>) -> Result<OneSample> {
    let given = inputs.iter().filter_map(|input| input.open_batch.flatten()).max();
    let single = OneSample::new(model, inputs.clone(), None);
    if given == Some(1) || given.is_none() && plainly_keeps_samples_apart(&model.graph, &inputs) {
        return single;
    }
    let of_length = |len: usize, is_given: bool| {
        let mut inputs = inputs.clone();
        for input in &mut inputs {
            if let Some((axis, own)) = input.batch_axis.zip(input.open_batch) {
                input.dims[axis] = own.filter(|_| is_given).unwrap_or(len);
                input.batch_axis = None;
            }
        }
        OneSample::new(model, inputs, None)
    };
    // Inputs of one batch have as many samples each.
    let differ =
        inputs.iter().any(|input| input.open_batch.flatten().is_some_and(|own| Some(own) != given));
    let single = match (single, given) {
        (_, Some(len)) if differ => return of_length(len, true),
        (Ok(single), _) => single,
        (Err(_), Some(len)) => return of_length(len, true),
        (Err(_), None) if of_length(2, false).is_ok() => return Err(needs_length(&inputs)),
        (Err(error), None) if error.help.as_deref() == Some(CHECK) => {
            let (advice, otherwise) = (needs_length(&inputs).help.unwrap_or_default(), CHECK);
            return Err(error
                .help(format!("unless the open axis counts samples, {advice}; else {otherwise}")));
        }
        (Err(error), None) => return Err(error),
    };
    let (len, is_given) =
        given.filter(|&len| single.is_small(len)).map_or((2, false), |len| (len, true));
    match (of_length(len, is_given), given) {
        // A model that works only with a length of 1 cannot mix samples.
        (Err(_), _) => Ok(single),
        (Ok(whole), _) if treats_samples_alone(&whole.imported, &single.imported, len) => {
            Ok(single)
        }
        (Ok(whole), _) if is_given => Ok(whole),
        (Ok(_), Some(len)) => of_length(len, true),
        (Ok(_), None) => Err(needs_length(&inputs)),
    }
}

fn needs_length(inputs: &[DeclaredInput]) -> Error {
    let open = || inputs.iter().filter(|input| input.open_batch.is_some());
    let option = |input: &DeclaredInput| {
        let dim = |(axis, dim): (usize, &usize)| match input.batch_axis == Some(axis) {
            true => "16".to_owned(),
            false => dim.to_string(),
        };
        let dims: Vec<String> = input.dims.iter().enumerate().map(dim).collect();
        format!("--input-shape {}={}", input.name.escape_debug(), dims.join(","))
    };
    let name = open().next().map_or("", |input| &input.name);
    let options: Vec<String> = open().map(option).collect();
    Error::new(format!("the model computes along the open axis of input {name:?}, so that axis does not count samples"))
        .help(format!("give that axis its length, as in {}", options.join(" ")))
}

/// Whether every operator is one that leaves a first axis alone. That spares the usual networks a
/// second import.
fn plainly_keeps_samples_apart(graph: &GraphProto, inputs: &[DeclaredInput]) -> bool {
    const ANY_OPERANDS: &str = "Add AveragePool BatchNormalization Cast Clip Conv ConvTranspose \
        Div Dropout Elu Erf Gelu GlobalAveragePool GlobalMaxPool HardSigmoid HardSwish Identity \
        LeakyRelu MaxPool Mish Mul Pow PRelu Relu Selu Sigmoid Softplus Sub Swish Tanh";
    let flow: FxHashSet<String> = data_flow(graph).into_iter().map(|node| node.name).collect();
    let weight = |node: &NodeProto| graph.initializer.iter().find(|w| w.name == operand(node, 1));
    let int = |node: &NodeProto, name, default| find(node, name).map_or(default, |a| a.i);
    let leaves_alone = |node: &NodeProto| match node.op_type.as_str() {
        "Concat" | "Flatten" => int(node, "axis", 1) == 1,
        "LogSoftmax" | "Softmax" => int(node, "axis", 1).abs() == 1,
        "Gemm" | "MatMul" => {
            int(node, "transA", 0) == 0 && weight(node).is_some_and(|w| w.dims.len() == 2)
        }
        "Reshape" => weight(node)
            .and_then(|shape| decode(shape).ok())
            .is_some_and(|shape| shape.len() > 1 && shape[0] <= 0.0),
        "Transpose" => find(node, "perm").is_some_and(|perm| perm.ints.first() == Some(&0)),
        operator => operator == SATURATE || is_in(ANY_OPERANDS, operator),
    };
    inputs.iter().all(|input| input.batch_axis == Some(0) && input.dims.len() > 1)
        && graph.node.iter().all(|node| node.op_type != "Shape" && node.op_type != "Size")
        && graph.node.iter().filter(|node| flow.contains(&node.name)).all(leaves_alone)
}

fn treats_samples_alone(whole: &Imported, single: &Imported, batch: usize) -> bool {
    let mut rng = StdRng::seed_from_u64(0);
    let inputs: Vec<Vec<f64>> = (whole.graph.inputs.iter())
        .map(|port| port.order.iter().map(|_| rng.random_range(0.1..1.0)).collect())
        .collect();
    let expected = logits_and_outputs(whole, &inputs);
    (0..batch).all(|sample| {
        let own = (inputs.iter().zip(&whole.graph.inputs).zip(&single.graph.inputs))
            .map(|((all, whole), one)| part(all, &whole.dims, &one.dims, sample));
        let results = logits_and_outputs(single, &own.collect::<Vec<_>>());
        results.iter().zip(&expected).all(|((one, dims), (all, all_dims))| {
            let close = |(a, b): (&f64, f64)| {
                *a == b || a.is_nan() && b.is_nan() || (a - b).abs() <= 1e-9 * (1.0 + b.abs())
            };
            all.len() == batch * one.len()
                && one.iter().zip(part(all, all_dims, dims, sample)).all(close)
        })
    })
}

/// One sample's share of a tensor, along the first axis at which their dimensions differ. It is all
/// of a tensor that the samples share.
fn part(all: &[f64], all_dims: &[usize], dims: &[usize], sample: usize) -> Vec<f64> {
    if all_dims == dims {
        return all.to_vec();
    }
    let same = all_dims.iter().zip(dims).take_while(|(all, one)| all == one).count();
    let same = if all_dims.len() == dims.len() { same } else { 0 };
    let [stride, len] = [all_dims, dims].map(|dims| dims[same..].iter().product::<usize>());
    all.chunks(stride)
        .flat_map(|chunk| chunk.iter().skip(sample * len).take(len))
        .copied()
        .collect()
}

/// Their values and their dimensions.
fn logits_and_outputs(imported: &Imported, inputs: &[Vec<f64>]) -> Vec<(Vec<f64>, Vec<usize>)> {
    let Imported { graph, protocol, logit_tensors } = imported;
    let elements: Vec<_> = graph.inputs.iter().zip(inputs).map(|(p, x)| p.to_elements(x)).collect();
    let mut results = Vec::new();
    let ends = graph.outputs.iter().zip(protocol.endings_of(graph)).zip(logit_tensors);
    for (((port, ending), tensors), elements) in ends.zip(graph.logits(&elements)) {
        let logits = port.to_logits(&elements);
        results.push((ending.values(&logits), ending.shown_dims(false).0));
        // Tensors that were joined end to end have lost their axes.
        results.extend((tensors.len() == 1).then(|| (logits, port.dims.clone())));
    }
    results
}
