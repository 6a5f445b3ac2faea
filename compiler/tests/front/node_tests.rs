//! ONNX's own operator tests. `ONNX_TESTDATA` names the folder that holds `node/`, such as the one
//! of Debian's libonnx-testdata; without it there is nothing to run.

use std::path::{Path, PathBuf};
use std::{env, fs};

use prost::Message;
use rayon::prelude::*;
use tract_onnx::data_resolver::FopenDataResolver;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{ModelProto, TensorProto};
use tract_onnx::tensor::load_tensor;

use crate::circuit;
use crate::onnx::import;
use crate::plain::{self, Tensors};

const LINEAR: &str = "Add AveragePool BatchNormalization Cast Concat Constant Conv ConvTranspose \
    CumSum DepthToSpace Div Dropout Einsum Expand Flatten Gather GatherElements GatherND Gemm \
    GlobalAveragePool Identity MatMul Mean Mul Neg Pad ReduceMean ReduceSum Reshape Resize Scatter \
    ScatterElements ScatterND Slice SpaceToDepth Split Squeeze Sub Sum Tile Transpose Trilu \
    Unsqueeze Upsample";

const NONLINEAR: &str = "Abs ArgMax Atan Celu Clip Cos Elu Erf Exp Gelu GlobalMaxPool HardSigmoid \
    HardSwish LeakyRelu Log LogSoftmax Max MaxPool Min Mish PRelu Pow Reciprocal ReduceMax ReduceMin \
    ReduceL1 ReduceL2 ReduceSumSquare Relu Selu Sigmoid Sign Sin Softmax Softplus Softsign Sqrt \
    Tanh ThresholdedRelu And Greater GreaterOrEqual Less LessOrEqual Not Or Where Xor";

/// Operators that are tested once more with every operand encrypted.
const JOINS: &str = "Add Concat Einsum Gemm MatMul Max Mean Min Mul Sub Sum";

/// Parts of the names of tests that we may refuse, with the reason.
const REFUSED: &[(&str, &str)] = &[
    ("STRING", "strings are no numbers"),
    ("_mask", "a dropout mask serves only training"),
    ("_multiparam", "operator set 6 broadcast slopes by another rule"),
    ("allowzero", "the tensor is empty"),
    ("div_uint8", "it rounds an encrypted quotient"),
    ("einsum_batch_diagonal", "an operand repeats a label"),
    ("Embedding", "it looks up encrypted positions"),
    ("identity_opt", "the input is no tensor"),
    ("identity_sequence", "the input is no tensor"),
    ("scatternd_", REDUCES),
    ("scatter_elements_with_duplicate", REDUCES),
    ("slice_start_out_of_bounds", "the tensor is empty"),
    ("split_zero_size", "the tensor is empty"),
    ("test_constant", "the model has no input"),
    ("training", "it is in training mode"),
    ("tril_zero", "the tensor is empty"),
    ("triu_zero", "the tensor is empty"),
    ("with_argmax", "pooling indices would be encrypted positions"),
];
const REDUCES: &str = "it reduces, where an assignment replaces";

/// Parts of the names of tests whose data we may contradict, with the reason.
const DISPUTED: &[(&str, &str)] = &[
    ("BFLOAT16", "the data is stored as integers"),
    ("downsample_scales_cubic_align_corners", UNROUNDED),
    ("downsample_scales_linear_align_corners", UNROUNDED),
];
const UNROUNDED: &str = "the data takes the result's length unrounded, unlike ONNX Runtime";

fn is_in(list: &str, operator: &str) -> bool {
    list.split_whitespace().any(|known| known == operator)
}

struct Case {
    name: String,
    model: ModelProto,
    inputs: Vec<TensorProto>,
    outputs: Vec<TensorProto>,
}

fn values(tensor: &TensorProto) -> Vec<f64> {
    let tensor = load_tensor(&FopenDataResolver, tensor, None).unwrap();
    tensor.cast_to::<f64>().unwrap().to_plain_array_view().unwrap().iter().copied().collect()
}

impl Case {
    /// The test in a folder, if it is about our operators.
    fn read(folder: &Path) -> Option<Case> {
        let mut model = ModelProto::decode(&*fs::read(folder.join("model.onnx")).ok()?).ok()?;
        let mut operators = model.graph.as_ref()?.node.iter().map(|node| &node.op_type);
        if !operators.all(|operator| is_in(LINEAR, operator) || is_in(NONLINEAR, operator)) {
            return None;
        }
        // Some tests name the operator set that introduced their operator.
        let opset = &mut model.opset_import.first_mut()?.version;
        *opset = (*opset).max(9);
        for node in &mut model.graph.as_mut()?.node {
            node.attribute.retain(|a| a.name != "broadcast" && a.name != "is_test");
        }
        let tensors = |prefix: &str| {
            (0..)
                .map_while(|k| {
                    fs::read(folder.join(format!("test_data_set_0/{prefix}_{k}.pb"))).ok()
                })
                .map(|bytes| TensorProto::decode(&*bytes).unwrap_or_default())
                .collect()
        };
        let name = folder.file_name()?.to_str()?.to_owned();
        Some(Case { name, model, inputs: tensors("input"), outputs: tensors("output") })
    }

    fn uses_only(&self, operators: &str) -> bool {
        self.model.graph.iter().flat_map(|graph| &graph.node).all(|n| is_in(operators, &n.op_type))
    }

    /// Runs the test with all inputs but the first `encrypted` bound as constants.
    fn run(&self, encrypted: usize) -> Result<(), Failure> {
        let mut model = self.model.clone();
        let graph = model.graph.get_or_insert_default();
        for (input, tensor) in graph.input.iter().zip(&self.inputs).skip(encrypted) {
            graph.initializer.push(TensorProto { name: input.name.clone(), ..tensor.clone() });
        }
        let graph = import(&model).map_err(|error| Failure::Refused(error.message))?;
        let inputs: Tensors = self.inputs[..encrypted].iter().map(values).collect();
        // A first axis that turns out to be a batch is imported for one sample.
        let batch = inputs[0].len() / graph.inputs[0].order.len();
        let mut actual = vec![Vec::new(); self.outputs.len()];
        let sample = |sample: usize| {
            let part = |all: &Vec<f64>| all.chunks(all.len() / batch).nth(sample).unwrap().to_vec();
            inputs.iter().map(part).collect()
        };
        let samples: Vec<Tensors> = (0..batch).map(sample).collect();
        // Linear operators go all the way through the compiler, and run on clear slots.
        let logits = match self.uses_only(LINEAR) {
            true => circuit::logits(&graph, &samples).map_err(Failure::Wrong)?,
            false => samples.iter().map(|sample| plain::logits(&graph, sample)).collect(),
        };
        for logits in logits {
            let outputs = plain::outputs(&graph, logits);
            for (k, (part, dims)) in outputs.into_iter().enumerate() {
                let (port, tensor) = (&graph.outputs[k], &self.outputs[k]);
                let mut dims: Vec<i64> = dims.iter().map(|&dim| dim as i64).collect();
                if let Some(axis) = port.batch_axis.filter(|_| batch > 1) {
                    dims[axis] = batch as i64;
                }
                if dims != tensor.dims {
                    return Err(Failure::Wrong(format!("{dims:?} instead of {:?}", tensor.dims)));
                }
                actual[k].extend(part);
            }
        }
        let expected: Tensors = self.outputs.iter().map(values).collect();
        let is_half = self.outputs[0].data_type == DataType::Float16 as i32;
        plain::compare(&actual, &expected, if is_half { 1e-3 } else { 1e-5 })
            .map_err(Failure::Wrong)
    }
}

#[derive(Debug)]
enum Failure {
    Refused(String),
    Wrong(String),
}

#[test]
fn onnx_node_tests_pass() {
    let Some(root) = env::var_os("ONNX_TESTDATA").map(PathBuf::from) else {
        eprintln!("ONNX_TESTDATA is not set, so ONNX's node tests did not run");
        return;
    };
    let folders = ["node", "pytorch-converted"].map(|set| fs::read_dir(root.join(set)).unwrap());
    let cases: Vec<Case> =
        folders.into_iter().flatten().filter_map(|f| Case::read(&f.unwrap().path())).collect();
    let outcome = |case: &Case| {
        case.run(1)?;
        if case.uses_only(JOINS) { case.run(case.inputs.len()) } else { Ok(()) }
    };
    let outcomes: Vec<_> = cases.par_iter().map(outcome).collect();
    let (mut linear, mut nonlinear, mut failures) = (0, 0, Vec::new());
    for (case, outcome) in cases.iter().zip(outcomes) {
        let (why, excuses) = match outcome {
            Ok(()) => {
                *if case.uses_only(LINEAR) { &mut linear } else { &mut nonlinear } += 1;
                continue;
            }
            Err(Failure::Refused(why)) => (why, REFUSED),
            Err(Failure::Wrong(why)) => (why, DISPUTED),
        };
        match excuses.iter().find(|(part, _)| case.name.contains(part)) {
            Some((_, reason)) => println!("excluded {}: {reason}", case.name),
            None => failures.push(format!("{}: {why}", case.name)),
        }
    }
    println!("of {} tests, {linear} linear and {nonlinear} others pass", cases.len());
    failures.sort();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(linear > 250 && nonlinear > 150);
}
