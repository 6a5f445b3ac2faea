//! The operands and attributes that each operator may have. Any other could change its meaning, so
//! it is refused.

use tract_onnx::pb::attribute_proto::AttributeType;
use tract_onnx::pb::{AttributeProto, NodeProto};

use crate::{Error, Result};

/// An operator of our own: a Clip that the importer leaves out where it changes little. Its
/// operands are the tensor, its two limits and the scale. The attributes `least` and `most` bound
/// the tensor, and `of_input` says that the limits cannot stand for an activation.
pub(super) const SATURATE: &str = "Saturate";

const ANY: usize = usize::MAX;
const WINDOW: &str = "auto_pad dilations kernel_shape pads strides";
const RECURRENT: &str =
    "activation_alpha activation_beta activations clip direction hidden_size layout";

/// Operators, their most operands, and their attributes in any operator set from 7 on.
#[rustfmt::skip]
const SIGNATURES: &[(&str, usize, &[&str])] = &[
    ("Abs Atan Ceil Cos DynamicQuantizeLinear Erf Erfc Exp Expm1 Floor", 1, &[]),
    ("GlobalAveragePool GlobalMaxPool HardSwish Identity Log Log1p Mish Neg Not", 1, &[]),
    ("Reciprocal Relu Round Sigmoid Sign Sin Size Softplus Softsign Sqrt Tanh", 1, &[]),
    ("Add And Div Equal Expand Greater GreaterOrEqual Less LessOrEqual MatMul Mul", 2, &[]),
    ("Or Pow PRelu Sub Tile Xor", 2, &[]),
    ("Where", 3, &[]),
    ("Max Mean Min Sum", ANY, &[]),
    ("Celu Elu LeakyRelu Swish ThresholdedRelu", 1, &["alpha"]),
    ("Flatten LogSoftmax Softmax", 1, &["axis"]),
    ("ReduceL1 ReduceL2 ReduceMax ReduceMean ReduceMin", 2, &["axes keepdims noop_with_empty_axes"]),
    ("ReduceProd ReduceSum ReduceSumSquare", 2, &["axes keepdims noop_with_empty_axes"]),
    ("ReduceLogSum ReduceLogSumExp", 2, &["axes keepdims noop_with_empty_axes"]),
    ("ArgMax ArgMin", 1, &["axis keepdims select_last_index"]),
    ("Attention", 7, &[
        "is_causal kv_num_heads left_window_size q_num_heads qk_matmul_output_mode",
        "right_window_size scale softcap softmax_precision",
    ]),
    ("AveragePool", 1, &[WINDOW, "ceil_mode count_include_pad"]),
    ("BatchNormalization", 5, &["epsilon momentum spatial training_mode"]),
    ("Cast", 1, &["round_mode saturate to"]),
    ("CastLike", 2, &["round_mode saturate"]),
    ("Clip", 3, &["max min"]),
    ("Concat", ANY, &["axis"]),
    ("Constant", 0, &[
        "sparse_value value value_float value_floats value_int value_ints",
        "value_string value_strings",
    ]),
    ("ConstantOfShape", 1, &["value"]),
    ("Conv", 3, &[WINDOW, "group"]),
    ("ConvTranspose", 3, &[WINDOW, "group output_padding output_shape"]),
    ("CumSum", 2, &["exclusive reverse"]),
    ("DepthToSpace SpaceToDepth", 1, &["blocksize mode"]),
    ("Dropout", 3, &["ratio seed"]),
    ("Einsum", ANY, &["equation"]),
    ("Gather GatherElements", 2, &["axis"]),
    ("GatherND", 2, &["batch_dims"]),
    ("GeGLU", 2, &["approximate"]),
    ("Gelu TFL_GELU", 1, &["approximate"]),
    ("Gemm", 3, &["alpha beta transA transB"]),
    ("GroupNormalization", 3, &["epsilon num_groups stash_type"]),
    ("GRU", 6, &[RECURRENT, "linear_before_reset"]),
    ("HardSigmoid", 1, &["alpha beta"]),
    ("If", 1, &["else_branch then_branch"]),
    ("InstanceNormalization", 3, &["epsilon"]),
    ("LayerNormalization", 3, &["axis epsilon stash_type"]),
    ("LpNormalization", 1, &["axis p"]),
    ("LRN", 1, &["alpha beta bias size"]),
    ("LSTM", 8, &[RECURRENT, "input_forget"]),
    ("MaxPool", 1, &[WINDOW, "ceil_mode storage_order"]),
    ("MeanVarianceNormalization", 1, &["axes epsilon"]),
    ("Mod", 2, &["fmod"]),
    ("Pad", 4, &["mode pads value"]),
    ("Range", 3, &["stash_type"]),
    ("Reshape", 2, &["allowzero"]),
    ("Resize", 4, &[
        "antialias axes coordinate_transformation_mode cubic_coeff_a exclude_outside",
        "extrapolation_value keep_aspect_ratio_policy mode nearest_mode",
    ]),
    ("RMSNormalization", 2, &["axis epsilon stash_type"]),
    ("RNN", 6, &[RECURRENT]),
    ("Scatter", 3, &["axis"]),
    ("ScatterElements", 3, &["axis reduction"]),
    ("ScatterND", 3, &["reduction"]),
    ("Selu", 1, &["alpha gamma"]),
    ("Shape", 1, &["end start"]),
    ("Slice", 5, &["axes ends starts"]),
    ("Split", 2, &["axis num_outputs split"]),
    ("Squeeze Unsqueeze", 2, &["axes"]),
    ("SwiGLU", 2, &["alpha"]),
    ("TopK", 2, &["axis k largest sorted"]),
    ("Transpose", 1, &["perm"]),
    ("Trilu", 2, &["upper"]),
    ("Upsample", 2, &["mode scales"]),
    // Quantised operators, ONNX's and then ONNX Runtime's.
    ("ConvInteger", 4, &[WINDOW, "group"]),
    ("DequantizeLinear", 3, &["axis block_size output_dtype"]),
    ("MatMulInteger", 4, &[]),
    ("QLinearConv", 9, &[WINDOW, "channels_last group"]),
    ("QuantizeLinear", 3, &["axis block_size output_dtype precision saturate"]),
    ("QLinearAdd QLinearMatMul QLinearMul", 8, &[]),
    ("DynamicQuantizeLSTM", 12, &[RECURRENT, "input_forget"]),
    ("DynamicQuantizeMatMul QLinearSigmoid", 5, &[]),
    ("MatMulIntegerToFloat", 7, &[]),
    ("MatMulNBits", 6, &["K N accuracy_level bits block_size"]),
    ("QGemm", 9, &["alpha transA transB"]),
    ("QLinearAveragePool", 5, &[WINDOW, "ceil_mode channels_last count_include_pad"]),
    ("QLinearConcat", ANY, &["axis"]),
    ("QLinearGlobalAveragePool", 5, &["channels_last"]),
    ("QLinearLeakyRelu", 5, &["alpha"]),
    ("QLinearReduceMean", 5, &["axes keepdims"]),
    ("QLinearSoftmax", 5, &["axis opset"]),
    ("QLinearWhere", 9, &[]),
];

/// The attributes of each type. All others are integers.
const TYPES: &[(AttributeType, &str)] = &[
    (AttributeType::Float, "alpha beta bias clip cubic_coeff_a epsilon extrapolation_value gamma"),
    (AttributeType::Float, "max min momentum ratio scale softcap value_float"),
    (AttributeType::Floats, "activation_alpha activation_beta scales value_floats"),
    (AttributeType::Graph, "else_branch then_branch"),
    (AttributeType::Ints, "axes dilations ends kernel_shape output_padding output_shape pads perm"),
    (AttributeType::Ints, "split starts strides value_ints"),
    (AttributeType::SparseTensor, "sparse_value"),
    (AttributeType::String, "approximate auto_pad coordinate_transformation_mode direction"),
    (AttributeType::String, "equation keep_aspect_ratio_policy mode nearest_mode reduction"),
    (AttributeType::String, "round_mode value_string"),
    (AttributeType::Strings, "activations value_strings"),
    (AttributeType::Tensor, "value"),
];

/// Whether `word` is among the space-separated `words`.
pub(super) fn is_in(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

fn type_of(operator: &str, attribute: &str) -> AttributeType {
    match (operator, attribute) {
        ("Pad", "value") => AttributeType::Float,
        ("TFL_GELU", "approximate") => AttributeType::Int,
        _ => {
            TYPES.iter().find(|row| is_in(row.1, attribute)).map_or(AttributeType::Int, |row| row.0)
        }
    }
}

/// Checks a node of one of the operators above. An error's message is a predicate.
pub(super) fn check(node: &NodeProto) -> Result<()> {
    const NEWER: &str = "export the model with an older operator set; if the node has it there \
                         too, onnx.checker says whether the file is valid";
    let Some(&(_, most, known)) = SIGNATURES.iter().find(|row| is_in(row.0, &node.op_type)) else {
        return Ok(());
    };
    if let Some(name) = node.input.iter().skip(most).find(|name| !name.is_empty()) {
        let problem = format!("has {name:?} as an operand, past the {most} that Slotwise knows");
        return Err(Error::new(problem).help(NEWER));
    }
    for (position, attribute) in node.attribute.iter().enumerate() {
        let AttributeProto { name, r#type, ref_attr_name, .. } = attribute;
        let wanted = type_of(&node.op_type, name);
        let flaw = if name.starts_with("__") {
            // ONNX leaves these names to tools' own notes.
            continue;
        } else if !known.iter().any(|names| is_in(names, name)) {
            let problem = format!("has the attribute {name:?}, which Slotwise does not know");
            return Err(Error::new(problem).help(NEWER));
        } else if node.attribute[..position].iter().any(|earlier| earlier.name == *name) {
            "twice".into()
        } else if !ref_attr_name.is_empty() {
            "as a reference, outside any function".into()
        } else if *r#type != wanted as i32 {
            format!("in another type than {}", wanted.as_str_name())
        } else {
            continue;
        };
        return Err(Error::new(format!("has its attribute {name:?} {flaw}")));
    }
    Ok(())
}
