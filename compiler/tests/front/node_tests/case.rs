//! One of ONNX's operator tests, and the ways in which it is run.

use std::fs;
use std::path::Path;

use prost::Message;
use slotwise_compiler::{Imported, Model, Reference};
use slotwise_ir::graph::Graph;
use tract_onnx::data_resolver::FopenDataResolver;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{ModelProto, TensorProto};
use tract_onnx::tensor::load_tensor;

use crate::circuit;
use crate::onnx::{Builder, import, int};
use crate::plain::{self, Tensors};

/// Operators that go all the way through the compiler, and run on clear slots.
const LINEAR: &str = "Add AveragePool BatchNormalization Cast Concat Conv ConvTranspose CumSum \
    DepthToSpace Div Dropout Einsum Expand Flatten Gather GatherElements GatherND Gemm \
    GlobalAveragePool Identity MatMul Mean Mul Neg Pad ReduceMean ReduceSum Reshape Resize Scatter \
    ScatterElements ScatterND Slice SpaceToDepth Split Squeeze Sub Sum Tile Transpose Trilu \
    Unsqueeze Upsample";

/// Operators that are tested once more with every operand encrypted.
const JOINS: &str = "Add Concat Einsum GeGLU Gemm MatMul Max Mean Min Mul Sub Sum SwiGLU";

/// Operators that are supported only on constants, or are exact only there.
const ON_CONSTANTS: &str = "Ceil Constant ConstantOfShape DynamicQuantizeLinear Equal Floor Mod \
    QuantizeLinear Range ReduceProd Round Shape Size";

/// Operators that need the programs of format 2.
const FOR_THE_CLIENT: &str = "ArgMin TopK";

/// Operators that round an encrypted result in the reference alone.
const ROUNDING: &str = "QLinearConv QLinearMatMul";

/// Operators that tract lacks or misreads, and which the reference therefore rewrites.
const ADAPTED: &str = "Attention Celu ConvInteger DequantizeLinear GRU LSTM MatMulInteger RNN \
    SpaceToDepth SwiGLU Swish";

#[derive(Debug)]
#[expect(dead_code, reason = "the messages are shown through Debug")]
pub enum Failure {
    Refused(String),
    Wrong(String),
}

pub struct Case {
    pub name: String,
    /// With "old/" or "new/" before it, for the release.
    pub qualified_name: String,
    model: ModelProto,
    inputs: Vec<TensorProto>,
    outputs: Vec<TensorProto>,
}

fn values(tensor: &TensorProto) -> Result<Vec<f64>, Failure> {
    // tract reads no integers of 4 or 2 bits: the types 21, 22, 25 and 26.
    if let code @ (21 | 22 | 25 | 26) = tensor.data_type {
        let (bits, len) = (if code < 25 { 4 } else { 2 }, tensor.dims.iter().product::<i64>());
        let bytes =
            tensor.raw_data.iter().map(|&byte| byte.into()).chain(tensor.int32_data.clone());
        let fields = bytes
            .flat_map(|byte: i32| (0..8 / bits).map(move |k| (byte >> (k * bits)) % (1 << bits)));
        let signed =
            |field: i32| field - if code % 2 == 0 { field >> (bits - 1) << bits } else { 0 };
        return Ok(fields.take(len as usize).map(|field| signed(field).into()).collect());
    }
    if tensor.data_type == DataType::Bfloat16 as i32 {
        let halves =
            tensor.raw_data.as_chunks().0.iter().map(|&half| u16::from_le_bytes(half).into());
        let words = halves.chain(tensor.int32_data.iter().map(|&word| word as u32));
        return Ok(words.map(|bits: u32| f32::from_bits(bits << 16).into()).collect());
    }
    let read = || {
        let tensor = load_tensor(&FopenDataResolver, tensor, None).ok()?;
        Some(tensor.cast_to::<f64>().ok()?.to_plain_array_view().ok()?.iter().copied().collect())
    };
    read().ok_or_else(|| Failure::Wrong("the test's data cannot be read".into()))
}

fn refused(error: slotwise_compiler::Error) -> Failure {
    Failure::Refused(error.message)
}

impl Case {
    pub fn read(folder: &Path, release: &str) -> Case {
        let mut model = ModelProto::decode(&*fs::read(folder.join("model.onnx")).unwrap()).unwrap();
        // Some tests name the operator set that introduced their operator.
        for set in
            model.opset_import.iter_mut().filter(|set| set.domain.is_empty() && set.version < 7)
        {
            set.version = 9;
            for node in model.graph.iter_mut().flat_map(|graph| &mut graph.node) {
                node.attribute.retain(|a| a.name != "broadcast" && a.name != "is_test");
            }
        }
        let tensors = |prefix: &str| {
            (0..)
                .map_while(|k| {
                    fs::read(folder.join(format!("test_data_set_0/{prefix}_{k}.pb"))).ok()
                })
                .map(|bytes| TensorProto::decode(&*bytes).unwrap_or_default())
                .collect()
        };
        let name = folder.file_name().unwrap().to_string_lossy().into_owned();
        let qualified_name = format!("{release}/{name}");
        Case { name, qualified_name, model, inputs: tensors("input"), outputs: tensors("output") }
    }

    pub fn operators(&self) -> impl Iterator<Item = &str> {
        self.model.graph.iter().flat_map(|graph| &graph.node).map(|node| node.op_type.as_str())
    }

    fn uses_only(&self, list: &str) -> bool {
        self.operators().all(|operator| list.split_whitespace().any(|known| known == operator))
    }

    pub fn check(&self) -> Result<(), Failure> {
        if self.uses_only(ON_CONSTANTS) {
            return self.run_on_constants();
        } else if self.uses_only(FOR_THE_CLIENT) {
            return self.run_with_client();
        } else if self.uses_only(ROUNDING) {
            self.run(1, 1.0)?;
            return self.run_reference();
        }
        // Attention gives its keys and values back, and is meant for three encrypted operands.
        self.run(if self.name.starts_with("test_attention") { 3 } else { 1 }, 0.0)?;
        // Where the reference computes one of these at all, it must be right.
        if self.uses_only(ADAPTED)
            && let wrong @ Err(Failure::Wrong(_)) = self.run_reference()
        {
            return wrong;
        }
        if self.uses_only(JOINS) { self.run(self.inputs.len(), 0.0) } else { Ok(()) }
    }

    /// The model with all inputs but the first `encrypted` bound as constants.
    fn bound(&self, encrypted: usize) -> ModelProto {
        let mut model = self.model.clone();
        let graph = model.graph.get_or_insert_default();
        for (input, tensor) in graph.input.iter().zip(&self.inputs).skip(encrypted) {
            graph.initializer.push(TensorProto { name: input.name.clone(), ..tensor.clone() });
        }
        model
    }

    /// Binds every input, and adds each result to an encrypted zero.
    fn run_on_constants(&self) -> Result<(), Failure> {
        let (mut model, mut b) = (self.bound(0), Builder::new(0));
        b.graph = model.graph.take().unwrap_or_default();
        let zero = b.input(&[]);
        let results: Vec<String> = (b.graph.output.clone().iter())
            .map(|output| {
                let real = b.op("Cast", &[&output.name], &[int("to", DataType::Float as i64)]);
                b.op("Add", &[&real, &zero], &[])
            })
            .collect();
        model.graph = b.proto(&results.iter().map(String::as_str).collect::<Vec<_>>()).graph;
        let graph = import(&model).map_err(refused)?;
        self.compare_samples(&graph, vec![plain::logits(&graph, &vec![vec![0.0]])], 0.0)
    }

    fn run_with_client(&self) -> Result<(), Failure> {
        let model = Model::from_bytes(&self.bound(1).encode_to_vec()).map_err(refused)?;
        let Imported { graph, protocol, .. } = model.import(&[], 2).map_err(refused)?;
        let (endings, mut actual) =
            (protocol.endings_of(&graph), vec![Vec::new(); self.outputs.len()]);
        for sample in values(&self.inputs[0])?.chunks(graph.inputs[0].order.len()) {
            let results = plain::logits(&graph, &vec![sample.to_vec()]);
            for ((actual, ending), results) in actual.iter_mut().zip(&endings).zip(results) {
                actual.extend(ending.values(&ending.logits(&results)));
            }
        }
        self.compare(&actual, 0.0)
    }

    fn run_reference(&self) -> Result<(), Failure> {
        let model = Model::from_bytes(&self.bound(1).encode_to_vec()).map_err(refused)?;
        let sample = [values(&self.inputs[0])?];
        self.compare(
            &Reference::new(&model, &[]).and_then(|r| r.run(&sample)).map_err(refused)?,
            0.0,
        )
    }

    fn run(&self, encrypted: usize, rounding: f64) -> Result<(), Failure> {
        let graph = import(&self.bound(encrypted)).map_err(refused)?;
        let inputs: Tensors =
            self.inputs[..encrypted].iter().map(values).collect::<Result<_, _>>()?;
        // A first axis that turns out to be a batch is imported for one sample.
        let batch = inputs[0].len() / graph.inputs[0].order.len();
        let sample = |sample: usize| {
            let part = |all: &Vec<f64>| all.chunks(all.len() / batch).nth(sample).unwrap().to_vec();
            inputs.iter().map(part).collect()
        };
        let samples: Vec<Tensors> = (0..batch).map(sample).collect();
        let is_finite = inputs.iter().flatten().all(|value| value.is_finite());
        let logits = match self.uses_only(LINEAR) && is_finite {
            true => circuit::logits(&graph, &samples).map_err(Failure::Refused)?,
            false => samples.iter().map(|sample| plain::logits(&graph, sample)).collect(),
        };
        self.compare_samples(&graph, logits, rounding)
    }

    fn compare_samples(
        &self,
        graph: &Graph,
        logits: Vec<Tensors>,
        rounding: f64,
    ) -> Result<(), Failure> {
        let (batch, mut actual) = (logits.len(), vec![Vec::new(); self.outputs.len()]);
        for logits in logits {
            for (k, (part, dims)) in plain::outputs(graph, logits).into_iter().enumerate() {
                let mut dims: Vec<i64> = dims.iter().map(|&dim| dim as i64).collect();
                if let Some(axis) = graph.outputs[k].batch_axis.filter(|_| batch > 1) {
                    dims[axis] = batch as i64;
                }
                if dims != self.outputs[k].dims {
                    return Err(Failure::Wrong(format!(
                        "{dims:?} instead of {:?}",
                        self.outputs[k].dims
                    )));
                }
                actual[k].extend(part);
            }
        }
        self.compare(&actual, rounding)
    }

    /// Allows the error of the data's own type, and `rounding` besides.
    fn compare(&self, actual: &Tensors, rounding: f64) -> Result<(), Failure> {
        for (actual, tensor) in actual.iter().zip(&self.outputs) {
            let expected = values(tensor)?;
            let tolerance = match DataType::try_from(tensor.data_type) {
                Ok(DataType::Bfloat16) => 1e-2,
                Ok(DataType::Float16) => 1e-3,
                _ => 1e-5,
            };
            let largest =
                expected.iter().filter(|e| e.is_finite()).fold(1.0, |m, e| e.abs().max(m));
            // Without samples, the limits of a rounded result are not applied either.
            let is_past =
                |a: f64, e: f64| rounding > 0.0 && (e == -128.0 && a < e || e == 255.0 && a > e);
            let agrees = |(a, e): &(&f64, &f64)| {
                is_past(**a, **e)
                    || a == e
                    || a.is_nan() && e.is_nan()
                    || (*a - *e).abs() <= tolerance * largest + rounding
            };
            if actual.len() != expected.len() {
                return Err(Failure::Wrong(format!(
                    "{} values of {}",
                    actual.len(),
                    expected.len()
                )));
            } else if let Some((a, e)) = actual.iter().zip(&expected).find(|pair| !agrees(pair)) {
                return Err(Failure::Wrong(format!("{a} instead of {e}")));
            }
        }
        Ok(())
    }
}
