//! The plaintext answer, computed by tract. It shares nothing with our lowering, so that a mistake
//! there cannot hide.

mod adapt;
mod attention;
mod recurrent;

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_ir::extension::Compiled;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::prelude::*;

use crate::import::Model;
use crate::samples::is_large;
use crate::{Error, Result};

/// A model, ready to run in the clear up to its logits.
pub struct Reference {
    plan: Arc<TypedRunnableModel>,
    /// The dimensions of each input.
    inputs: Vec<Vec<usize>>,
    precision: DatumType,
    /// For each output, how many of the plan's its logits hold, end to end.
    parts: Vec<usize>,
}

impl Reference {
    /// Prepares a model in double precision, or in single where tract lacks an operator in double.
    /// `input_shapes` is as for [`Model::graph`].
    ///
    /// # Errors
    /// If tract cannot run the model.
    pub fn new(model: &Model, input_shapes: &[(String, Vec<usize>)]) -> Result<Reference> {
        Self::up_to(model, input_shapes, &model.logit_tensors(None)?)
    }

    /// The same for the model that a circuit holds, up to that circuit's logits.
    #[doc(hidden)]
    pub fn for_circuit(Compiled { circuit, findings, .. }: &Compiled) -> Result<Reference> {
        let model = Model::from_bytes(&circuit.source.onnx)?;
        let names = match &findings.logit_tensors[..] {
            [] => model.logit_tensors(Some(&circuit.graph.outputs))?,
            names => names.to_vec(),
        };
        // Single precision is several times as fast, and its rounding is nothing beside a series' error.
        let is_coarse = !circuit.report.approximations.is_empty() && is_large(&circuit.graph);
        let precision = if is_coarse { DatumType::F32 } else { DatumType::F64 };
        Self::prepare(&model, &circuit.source.input_shapes, &names, precision)
    }

    /// The same up to the tensors of these names, which are joined for each output.
    #[doc(hidden)]
    pub fn up_to(
        model: &Model,
        input_shapes: &[(String, Vec<usize>)],
        logits: &[Vec<String>],
    ) -> Result<Reference> {
        Self::prepare(model, input_shapes, logits, DatumType::F64)
    }

    fn prepare(
        model: &Model,
        input_shapes: &[(String, Vec<usize>)],
        logits: &[Vec<String>],
        precision: DatumType,
    ) -> Result<Reference> {
        let inputs = model.input_dims(input_shapes)?;
        let parts = Vec::from_iter(logits.iter().map(Vec::len));
        let mut rng = StdRng::seed_from_u64(0);
        let random = |len| (0..len).map(|_| rng.random_range(0.1..1.0)).collect();
        let probe: Vec<Vec<f64>> =
            inputs.iter().map(|dims| dims.iter().product::<usize>()).map(random).collect();
        // Some operators find out only when they run that they lack a type.
        let prepare = |precision, optimize| {
            let plan = guarded(|| {
                let typed = translate(model, &inputs, &logits.concat(), precision)?;
                if optimize { typed.into_optimized()? } else { typed }.into_runnable()
            })?;
            let reference =
                Reference { plan, inputs: inputs.clone(), precision, parts: parts.clone() };
            reference.run(&probe).map(|logits| (reference, logits.concat()))
        };
        let (literal, expected) =
            prepare(precision, false).or_else(|_| prepare(DatumType::F32, false))?;
        // tract's optimiser makes a run many times faster, but changes what some models compute.
        let rounding = if literal.precision == DatumType::F64 { 1e-9 } else { 1e-5 };
        let bound = rounding * expected.iter().fold(0.0, |largest, x| x.abs().max(largest));
        let agrees = |(_, logits): &(Reference, Vec<f64>)| {
            logits.len() == expected.len()
                && logits.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= bound)
        };
        Ok(prepare(literal.precision, true).ok().filter(agrees).map_or(literal, |fast| fast.0))
    }

    /// Each output's logits, given one sample of each input. All are row-major, as in ONNX.
    ///
    /// # Errors
    /// If the samples do not fit the inputs.
    pub fn run(&self, sample: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let needed: Vec<usize> = self.inputs.iter().map(|dims| dims.iter().product()).collect();
        let given: Vec<usize> = sample.iter().map(Vec::len).collect();
        // A model with a fixed batch gets the sample in every place of it.
        let batch = self.inputs[0].first().copied().unwrap_or(1);
        let fills =
            |copies: &usize| given.iter().map(|len| len * copies).eq(needed.iter().copied());
        let copies = [1, batch].into_iter().find(fills).ok_or_else(|| {
            Error::new(format!("the model takes inputs of {needed:?} values, not {given:?}"))
        })?;
        guarded(|| {
            let mut tensors = TVec::new();
            for (values, dims) in sample.iter().zip(&self.inputs) {
                let tensor = Tensor::from_shape(dims, &values.repeat(copies))?;
                let wanted = self.plan.model().input_fact(tensors.len())?.datum_type;
                let wanted = if wanted.is_float() { self.precision } else { wanted };
                tensors.push(tensor.cast_to_dt(wanted)?.into_owned().into());
            }
            let logits = |output: &TValue| {
                let output = output.cast_to::<f64>()?;
                let values = output.to_plain_array_view::<f64>()?;
                Ok(values.iter().take(values.len() / copies).copied().collect())
            };
            let all: Vec<Vec<f64>> =
                self.plan.run(tensors)?.iter().map(logits).collect::<TractResult<_>>()?;
            let mut all = all.into_iter();
            Ok(self
                .parts
                .iter()
                .map(|&count| all.by_ref().take(count).flatten().collect())
                .collect())
        })
    }
}

fn translate(
    model: &Model,
    inputs: &[Vec<usize>],
    logits: &[String],
    precision: DatumType,
) -> TractResult<TypedModel> {
    let mut proto = model.up_to(logits)?;
    let float = if precision == DatumType::F64 { DataType::Double } else { DataType::Float };
    adapt::adapt(proto.graph.get_or_insert_default(), model.opset, float)?;
    let mut model = tract_onnx::onnx().with_ignore_value_info(true).parse(&proto, None)?.model;
    for (position, dims) in inputs.iter().enumerate() {
        let fact = model.input_fact(position)?.clone().with_shape(dims);
        model.set_input_fact(position, fact)?;
    }
    model.into_typed()
}

thread_local!(static IN_TRACT: Cell<bool> = const { Cell::new(false) });

impl Reference {
    /// Whether a panic on this thread would be tract's, and become an error. A program's panic hook
    /// can keep quiet about those.
    #[doc(hidden)]
    pub fn is_running() -> bool {
        IN_TRACT.get()
    }
}

/// Runs tract, which panics on some well-formed models. Such a panic becomes an error.
fn guarded<T>(run: impl FnOnce() -> TractResult<T>) -> Result<T> {
    IN_TRACT.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(run));
    IN_TRACT.set(false);
    let why = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => format!("{error:#}"),
        Err(payload) => (payload.downcast_ref::<String>().cloned())
            .or(payload.downcast_ref::<&str>().map(|text| text.to_string()))
            .unwrap_or_default(),
    };
    let why: String = why.chars().take(400).map(|c| if c.is_control() { ' ' } else { c }).collect();
    Err(Error::new(format!("tract cannot compute the plaintext reference: {why}"))
        .help("write the outputs with `slotwise run -o`, and compare them with your framework's"))
}
