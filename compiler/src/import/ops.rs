//! The table of ONNX operators. Each family has a file.

mod constant;
mod elementwise;
mod lookup;
mod matmul;
mod reduce;
mod resize;
mod shuffle;
mod slice;
mod tail;
mod window;

use tract_onnx::pb::NodeProto;

use super::call::Call;
use super::lowering::Lowering;
use super::structure::is_standard;
use super::tensor::Tensor;
use crate::{Error, Result};

pub(super) const THROUGH_TFLITE: &str =
    "export through TensorFlow Lite instead, as docs/exporting.md shows";

pub(super) enum Operator {
    One(fn(&Call, &mut Lowering) -> Result<Tensor>),
    Many(fn(&Call, &mut Lowering) -> Result<Vec<Tensor>>),
    If,
}

/// How to lower a node.
pub(super) fn find(node: &NodeProto) -> Result<Operator> {
    if !is_standard(&node.domain) {
        return Err(Error::new(format!("is from the operator domain {:?}", node.domain)).help(
            "export the network itself with standard operators, and not a runtime's optimised copy",
        ));
    }
    Ok(Operator::One(match node.op_type.as_str() {
        "If" => return Ok(Operator::If),
        "Split" => return Ok(Operator::Many(slice::split)),

        "Constant" => constant::constant,
        "ConstantOfShape" => constant::constant_of_shape,
        "Range" => constant::range,
        "Shape" => constant::shape,
        "Size" => constant::size,
        "Cast" | "CastLike" => constant::cast,
        "Ceil" | "Floor" | "Round" => constant::rounding,
        "Equal" | "Mod" => constant::exact,
        "ReduceProd" => reduce::product,

        "Add" | "Div" | "Mul" | "PRelu" | "Pow" | "Sub" => elementwise::arithmetic,
        "Greater" | "GreaterOrEqual" | "Less" | "LessOrEqual" => elementwise::comparison,
        "And" | "Or" | "Xor" => elementwise::logic,
        "Max" | "Mean" | "Min" | "Sum" => elementwise::variadic,
        "Abs" | "Atan" | "Celu" | "Cos" | "Elu" | "Erf" | "Exp" | "Gelu" | "HardSigmoid"
        | "HardSwish" | "LeakyRelu" | "Log" | "Mish" | "Neg" | "Not" | "Reciprocal" | "Relu"
        | "Selu" | "Sigmoid" | "Sign" | "Sin" | "Softplus" | "Softsign" | "Sqrt" | "Swish"
        | "Tanh" | "ThresholdedRelu" => elementwise::activation,
        "BatchNormalization" => elementwise::batch_normalization,
        "Clip" => elementwise::clip,
        "Where" => elementwise::choose,

        "Einsum" => matmul::einsum,
        "Gemm" => matmul::gemm,
        "MatMul" => matmul::matmul,

        "AveragePool" => window::average_pool,
        "Conv" => window::convolution,
        "ConvTranspose" => window::transposed_convolution,
        "MaxPool" => window::max_pool,

        "GlobalAveragePool" | "ReduceMean" | "ReduceSum" | "ReduceSumSquare" | "ReduceL1"
        | "ReduceL2" => reduce::sum,
        "GlobalMaxPool" | "ReduceMax" | "ReduceMin" => reduce::extreme,
        "CumSum" => reduce::running_sum,
        "Resize" | "Upsample" => resize::resize,

        "Concat" => shuffle::concat,
        "DepthToSpace" | "SpaceToDepth" => shuffle::blocks,
        "Dropout" | "Identity" => shuffle::identity,
        "Expand" => shuffle::expand,
        "Flatten" => shuffle::flatten,
        "Reshape" => shuffle::reshape,
        "Squeeze" => shuffle::squeeze,
        "Tile" => shuffle::tile,
        "Transpose" => shuffle::transpose,
        "Unsqueeze" => shuffle::unsqueeze,
        "Gather" => lookup::gather,
        "GatherElements" | "GatherND" => lookup::read,
        "Scatter" | "ScatterElements" | "ScatterND" => lookup::write,
        "Pad" => slice::pad,
        "Trilu" => slice::triangle,
        "Slice" => slice::slice,

        "ArgMax" => tail::arg_max,
        "LogSoftmax" | "Softmax" => tail::softmax,

        other => return Err(Error::new("is not supported").help(way_out(other))),
    }))
}

/// The checks that need no operands, for a node whose operands an earlier failure left unknown.
pub(super) fn check_blindly(node: &NodeProto, is_final: bool, is_encrypted: bool) -> Result<()> {
    match node.op_type.as_str() {
        _ if !is_encrypted => Ok(()),
        "Ceil" | "Equal" | "Floor" | "Mod" | "ReduceProd" | "Round" => {
            Err(constant::only_on_constants())
        }
        _ => tail::check_place(node, is_final),
    }
}

fn way_out(operator: &str) -> &'static str {
    match operator {
        "GroupNormalization"
        | "InstanceNormalization"
        | "LRN"
        | "LayerNormalization"
        | "LpNormalization"
        | "MeanVarianceNormalization"
        | "RMSNormalization" => {
            "normalising by a sample's own statistics divides by an encrypted value: \
             train with BatchNormalization, which costs nothing"
        }
        "PartitionedCall" | "StatefulPartitionedCall" => THROUGH_TFLITE,
        _ if operator.starts_with("TFL_") => "export from Keras itself, as docs/exporting.md shows",
        "GRU" | "LSTM" | "Loop" | "RNN" | "Scan" => {
            "loops and recurrent layers are not compiled: unroll them, or use 1-D convolutions"
        }
        "ArgMin" | "Compress" | "Hardmax" | "NonMaxSuppression" | "NonZero" | "OneHot" | "TopK"
        | "Unique" => {
            "a server cannot branch on encrypted values: \
             export the model up to its scores, and select after decrypting"
        }
        "Bernoulli"
        | "Multinomial"
        | "RandomNormal"
        | "RandomNormalLike"
        | "RandomUniform"
        | "RandomUniformLike"
        | "ImageProjectiveTransformV3"
        | "StatelessRandomUniformV2" => {
            "export the model in evaluation mode, without augmentation layers"
        }
        _ => {
            "rewrite the layer with the operators of docs/operators.md, or export the model up to it"
        }
    }
}

/// Refuses a quantised model as a whole, since its every layer would have the same complaint.
pub(super) fn refuse_quantised(nodes: &[NodeProto]) -> Result<()> {
    let marks = ["QuantizeLinear", "DequantizeLinear", "QLinear", "Integer", "QGemm", "NBits"];
    let is_quantised = |node: &&NodeProto| marks.iter().any(|mark| node.op_type.contains(mark));
    let Some(first) = nodes.iter().find(is_quantised) else { return Ok(()) };
    let (name, operator) = (&first.name, first.op_type.escape_debug());
    Err(Error::new(format!("the model is quantised: node {name:?} is a {operator}"))
        .help("export the float model from before quantisation, which saves nothing under CKKS"))
}
