//! The table of ONNX operators. Each family has a file.

mod attention;
mod constant;
mod elementwise;
mod lookup;
mod matmul;
mod normalise;
mod recurrent;
mod reduce;
mod resize;
mod saturate;
mod shuffle;
mod slice;
mod softmax;
mod tail;
mod window;

use tract_onnx::pb::NodeProto;

use super::call::{Call, only_on_constants};
use super::lowering::Lowering;
use super::ml;
use super::signature::{self, SATURATE, is_in};
use super::structure::is_standard;
use super::tensor::Tensor;
use crate::{Error, Result};

pub(super) use shuffle::join;

pub(super) const THROUGH_TFLITE: &str =
    "export through TensorFlow Lite instead, as docs/exporting.md shows";

#[derive(Clone, Copy)]
pub(super) enum Operator {
    One(fn(&Call, &mut Lowering) -> Result<Tensor>),
    Many(fn(&Call, &mut Lowering) -> Result<Vec<Tensor>>),
    If,
}

/// How to lower a node.
pub(super) fn find(node: &NodeProto) -> Result<Operator> {
    if node.domain == ml::DOMAIN {
        return ml::check(node).map(|()| Operator::One(tail::zip_map));
    } else if !is_standard(&node.domain) {
        return Err(from_another_domain(node));
    }
    signature::check(node)?;
    Ok(Operator::One(match node.op_type.as_str() {
        "If" => return Ok(Operator::If),
        "Split" => return Ok(Operator::Many(slice::split)),
        "TopK" => return Ok(Operator::Many(tail::top_k)),
        "Attention" => return Ok(Operator::Many(attention::attention)),
        "GRU" | "LSTM" | "RNN" => return Ok(Operator::Many(recurrent::recurrent)),
        "LayerNormalization" | "RMSNormalization" => return Ok(Operator::Many(normalise::layer)),

        "Constant" => constant::constant,
        "ConstantOfShape" => constant::constant_of_shape,
        "Range" => constant::range,
        "Shape" => constant::shape,
        "Size" => constant::size,
        "Cast" | "CastLike" => constant::cast,
        "Ceil" | "Floor" | "Round" => constant::rounding,
        "Equal" | "Mod" => constant::exact,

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
        SATURATE => saturate::saturate,

        "GroupNormalization" | "InstanceNormalization" => normalise::group,
        "LRN" => normalise::local_response,
        "LpNormalization" => normalise::unit_length,
        "MeanVarianceNormalization" => normalise::mean_variance,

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
        "ReduceProd" => reduce::product,
        "ReduceLogSum" | "ReduceLogSumExp" => reduce::log_sum,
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

        "ArgMax" | "ArgMin" => tail::arg_max,
        "LogSoftmax" | "Softmax" => softmax::softmax,

        other => return Err(Error::new("is not supported").help(way_out(other))),
    }))
}

/// The checks that need no operands, for a node whose operands an earlier failure left unknown.
pub(super) fn check_blindly(node: &NodeProto, is_final: bool, is_encrypted: bool) -> Result<()> {
    match node.op_type.as_str() {
        _ if !is_encrypted => Ok(()),
        "Ceil" | "Equal" | "Floor" | "Mod" | "Round" if !is_final => Err(only_on_constants()),
        _ => tail::check_place(node, is_final),
    }
}

/// Whether a node's results are integers because its first operand is.
pub(super) fn keeps_integers(call: &Call) -> bool {
    const OPERATORS: &str = "Abs CumSum Einsum Gemm MatMul MaxPool Pow ReduceL1 ReduceMax ReduceMin \
        ReduceSum ReduceSumSquare Relu";
    let operand = if call.operator() == "Where" { 1 } else { 0 };
    (operand == 1 || is_in(OPERATORS, call.operator()))
        && call.optional(operand).is_some_and(|x| x.integer)
}

fn from_another_domain(node: &NodeProto) -> Error {
    let help = match node.domain.as_str() {
        "com.microsoft" if node.op_type.starts_with('Q') && node.op_type != "QuickGelu" => {
            "quantise the model in the QDQ format, or export it unquantised"
        }
        domain if domain.starts_with("com.microsoft") || domain.starts_with("com.ms.") => {
            "ONNX Runtime writes such operators when it optimises a model: use the file from before"
        }
        _ => "export the layer with standard operators, or with its definition as an ONNX function",
    };
    Error::new(format!("is from the operator domain {:?}", node.domain)).help(help)
}

fn way_out(operator: &str) -> &'static str {
    match operator {
        "PartitionedCall" | "StatefulPartitionedCall" => THROUGH_TFLITE,
        _ if operator.starts_with("TFL_") => {
            "tf2onnx left this TensorFlow Lite operator unconverted: convert the SavedModel instead, \
             or replace the layer"
        }
        "Loop" | "Scan" => "export the loop unrolled: for a recurrent layer in Keras, unroll=True",
        "Compress" | "Hardmax" | "NonMaxSuppression" | "NonZero" | "OneHot" | "Unique" => {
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
