//! Operators on quantised tensors, each as DequantizeLinear, a float operator and QuantizeLinear.

use tract_onnx::pb::NodeProto;
use tract_onnx::pb::tensor_proto::DataType;

use super::known::Known;
use super::packed::packed_weights;
use crate::import::call::ensure;
use crate::import::writer::{Writer, find, float, int, ints, operand};
use crate::{Error, Result};

pub const OPERATORS: &str = "ConvInteger DynamicQuantizeLSTM DynamicQuantizeMatMul MatMulInteger \
    MatMulIntegerToFloat MatMulNBits QGemm QLinearAdd QLinearAveragePool QLinearConcat QLinearConv \
    QLinearGlobalAveragePool QLinearLeakyRelu QLinearMatMul QLinearMul QLinearReduceMean \
    QLinearSigmoid QLinearSoftmax QLinearWhere";

/// The axes along which the operands of a matrix product, and a kernel, may have many scales.
const ROWS: Option<i64> = Some(-2);
const COLUMNS: Option<i64> = Some(-1);
const FILTERS: Option<i64> = Some(0);

/// The nodes that stand for `node`, if it is such an operator.
pub fn split(node: &NodeProto, known: &mut Known, opset: i64) -> Result<Option<Vec<NodeProto>>> {
    if find(node, "channels_last").is_some_and(|flag| flag.i != 0) {
        return Err(Error::new("has its channels last, as in a copy that ONNX Runtime optimised")
            .help("use the quantised model that the copy was made from"));
    }
    let at = |position| operand(node, position);
    let mut attributes = node.attribute.clone();
    attributes.retain(|attribute| attribute.name != "channels_last" && attribute.name != "opset");
    let mut w = Writer::new(node);
    let y = match node.op_type.as_str() {
        "QLinearConv" => {
            let (x, weights) = (triple(&mut w, 0, None), triple(&mut w, 3, FILTERS));
            let bias = bias(&mut w, at(8), at(1), at(4));
            let y = w.op_with("Conv", &[&x, &weights, &bias], attributes);
            quantise(&mut w, &y, 6)?
        }
        "QLinearMatMul" => {
            let (a, b) = (triple(&mut w, 0, ROWS), triple(&mut w, 3, COLUMNS));
            let y = w.op("MatMul", &[&a, &b]);
            quantise(&mut w, &y, 6)?
        }
        "QGemm" => {
            let is_transposed = find(node, "transB").is_some_and(|flag| flag.i != 0);
            let (a, b) =
                (triple(&mut w, 0, None), triple(&mut w, 3, Some((!is_transposed).into())));
            let bias = bias(&mut w, at(6), at(1), at(4));
            attributes.extend(find(node, "alpha").map(|alpha| float("beta", alpha.f)));
            let y = w.op_with("Gemm", &[&a, &b, &bias], attributes);
            if at(7).is_empty() { y } else { quantise(&mut w, &y, 7)? }
        }
        "QLinearAdd" | "QLinearMul" => {
            let (a, b) = (triple(&mut w, 0, None), triple(&mut w, 3, None));
            let y = w.op(&node.op_type["QLinear".len()..], &[&a, &b]);
            quantise(&mut w, &y, 6)?
        }
        "QLinearWhere" => {
            let (yes, no) = (triple(&mut w, 1, None), triple(&mut w, 4, None));
            let y = w.op("Where", &[at(0), &yes, &no]);
            quantise(&mut w, &y, 7)?
        }
        "QLinearConcat" => {
            let parts: Vec<String> =
                (2..node.input.len()).step_by(3).map(|first| triple(&mut w, first, None)).collect();
            let parts: Vec<&str> = parts.iter().map(String::as_str).collect();
            let y = w.op_with("Concat", &parts, attributes);
            quantise(&mut w, &y, 0)?
        }
        operator if let Some(plain) = operator.strip_prefix("QLinear") => {
            let own = find(node, "opset").map_or(opset, |own| own.i);
            ensure((own < 13) == (opset < 13), || {
                format!("follows operator set {own} in a model of operator set {opset}")
            })?;
            if plain == "Softmax" && find(node, "axis").is_none() {
                attributes.push(int("axis", -1));
            }
            let (x, mut axes) = (triple(&mut w, 0, None), String::new());
            if let Some(listed) = find(node, "axes").filter(|_| opset >= 18) {
                axes = w.list(&listed.ints);
                attributes.retain(|attribute| attribute.name != "axes");
            }
            let y = w.op_with(plain, &[&x, &axes], attributes);
            quantise(&mut w, &y, 3)?
        }
        operator @ ("ConvInteger" | "MatMulInteger") => {
            let (plain, axes) = match operator {
                "ConvInteger" => ("Conv", [None, FILTERS]),
                _ => ("MatMul", [ROWS, COLUMNS]),
            };
            let one = w.scalar(1.0);
            known.scalars.insert(one.clone());
            let [a, b] = [0, 1].map(|k| dequantise(&mut w, [at(k), &one, at(k + 2)], axes[k]));
            let y = w.op_with(plain, &[&a, &b], attributes);
            if known.rounds(at(0)) && known.rounds(at(1)) { w.cast(&y, DataType::Int32) } else { y }
        }
        "MatMulIntegerToFloat" => {
            let a = dequantise(&mut w, [at(0), at(2), at(4)], ROWS);
            let b = dequantise(&mut w, [at(1), at(3), at(5)], COLUMNS);
            affine(&mut w, &a, &b, at(6))
        }
        "DynamicQuantizeMatMul" => {
            let a = w.op("DynamicQuantizeLinear", &[at(0)]);
            let (scale, zero) = (format!("{a}/scale"), format!("{a}/zero"));
            w.nodes[0].output.extend([scale.clone(), zero.clone()]);
            let (a, b) =
                (dequantise(&mut w, [&a, &scale, &zero], None), triple(&mut w, 1, COLUMNS));
            affine(&mut w, &a, &b, at(4))
        }
        "MatMulNBits" => {
            let weights = packed_weights(&mut w, known)?;
            affine(&mut w, at(0), &weights, at(5))
        }
        "DynamicQuantizeLSTM" => return Ok(Some(recurrent(w))),
        _ => return Ok(None),
    };
    Ok(Some(w.finish(&[&y])))
}

fn dequantise(w: &mut Writer, operands: [&str; 3], axis: Option<i64>) -> String {
    let axis = axis.map(|axis| int("axis", axis));
    w.op_with("DequantizeLinear", &operands, axis.into_iter().collect())
}

/// The values of the tensor at `first`, which its scale and its zero point follow.
fn triple(w: &mut Writer, first: usize, axis: Option<i64>) -> String {
    dequantise(w, [0, 1, 2].map(|k| operand(w.original, first + k)), axis)
}

/// `y` with the scale at `first`, and the zero point after it.
fn quantise(w: &mut Writer, y: &str, first: usize) -> Result<String> {
    let [scale, zero] = [first, first + 1].map(|position| operand(w.original, position));
    ensure(!zero.is_empty(), || "lacks the zero point that gives its result's type".into())?;
    Ok(w.op("QuantizeLinear", &[y, scale, zero]))
}

/// An optional bias, which is in units of the product of two scales.
fn bias(w: &mut Writer, bias: &str, a: &str, b: &str) -> String {
    if bias.is_empty() {
        return String::new();
    }
    let (whole, unit) = (w.cast(bias, DataType::Float), w.op("Mul", &[a, b]));
    w.op("Mul", &[&whole, &unit])
}

fn affine(w: &mut Writer, x: &str, weights: &str, bias: &str) -> String {
    let product = w.op("MatMul", &[x, weights]);
    if bias.is_empty() { product } else { w.op("Add", &[&product, bias]) }
}

/// An LSTM whose weights are transposed, with a scale for each direction or each column.
fn recurrent(mut w: Writer) -> Vec<NodeProto> {
    let node = w.original;
    let mut plain = NodeProto { op_type: "LSTM".into(), domain: String::new(), ..node.clone() };
    plain.input.resize(8, String::new());
    for (position, first) in [(1, 8), (2, 10)] {
        let [scale, zero] = [first, first + 1].map(|parameter| {
            let real = w.cast(operand(node, parameter), DataType::Float);
            w.with_list("Reshape", &real, &[0, 1, -1])
        });
        let whole = w.cast(operand(node, position), DataType::Float);
        let steps = w.op("Sub", &[&whole, &zero]);
        let weights = w.op("Mul", &[&steps, &scale]);
        plain.input[position] = w.op_with("Transpose", &[&weights], vec![ints("perm", &[0, 2, 1])]);
    }
    w.nodes.push(plain);
    w.nodes
}
