//! QuantizeLinear, DequantizeLinear and DynamicQuantizeLinear as arithmetic.

use tract_onnx::pb::NodeProto;
use tract_onnx::pb::tensor_proto::DataType;

use super::known::{Bounds, Known, Origin, SELECTIONS, Unscaled};
use crate::import::call::ensure;
use crate::import::decode::packed_bits;
use crate::import::signature::{SATURATE, is_in};
use crate::import::structure::is_standard;
use crate::import::tensor::{MAX_RANK, checked_len};
use crate::import::writer::{Writer, find, float, int, operand};
use crate::{Error, Result};

pub const OPERATORS: &str = "DequantizeLinear DynamicQuantizeLinear QuantizeLinear";

/// The nodes that stand for any one node.
pub fn spell(node: &NodeProto, known: &mut Known) -> Result<Vec<NodeProto>> {
    let is_known = is_standard(&node.domain) || node.domain == "com.microsoft";
    let nodes = match node.op_type.as_str() {
        "QuantizeLinear" if is_known => quantise(node, known)?,
        "DequantizeLinear" if is_known => return dequantise(node, known),
        "DynamicQuantizeLinear" if is_known => quantise_dynamically(node, known)?,
        _ => carry_unscaled(node, known),
    };
    nodes.iter().for_each(|node| known.note(node));
    Ok(nodes)
}

/// The least and the largest value of an integer type, and a type of tract's that holds them.
fn limits(element_type: i32) -> Option<(Bounds, DataType)> {
    if let Some((bits, is_signed)) = packed_bits(element_type) {
        let least = if is_signed { -f64::from(1 << (bits - 1)) } else { 0.0 };
        return Some(((least, least + f64::from((1 << bits) - 1)), DataType::Int8));
    }
    Some(match DataType::try_from(element_type) {
        Ok(own @ DataType::Uint8) => ((0.0, 255.0), own),
        Ok(own @ DataType::Int8) => ((-128.0, 127.0), own),
        Ok(own @ DataType::Uint16) => ((0.0, 65535.0), own),
        Ok(own @ DataType::Int16) => ((-32768.0, 32767.0), own),
        _ => return None,
    })
}

/// A node's tensor, scale and zero point as floats, in shapes that broadcast together.
struct Operands {
    x: String,
    scale: String,
    zero: String,
    /// The tensor's own shape, if `x` has another.
    shape: Option<String>,
}

impl Operands {
    fn new(w: &mut Writer, known: &Known) -> Result<Operands> {
        let node = w.original;
        let [x, scale, zero] = [0, 1, 2].map(|position| operand(node, position));
        ensure(!x.is_empty() && !scale.is_empty(), || "lacks its tensor or its scale".into())?;
        let (axis, block) =
            (find(node, "axis").map(|a| a.i), find(node, "block_size").map(|b| b.i));
        let is_single = |dims: &[i64]| dims.iter().all(|&dim| dim == 1);
        let widest =
            [scale, zero].into_iter().filter_map(|p| known.dims(p)).find(|d| !is_single(d));
        let is_per_axis = widest.is_some() || known.dims(scale).is_none() && axis.is_some();
        let axis = axis.unwrap_or(1);
        let rank = MAX_RANK as i64;
        ensure((-rank..rank).contains(&axis), || format!("names axis {axis}"))?;
        let mut operands = Operands {
            x: w.cast(x, DataType::Float),
            scale: w.cast(scale, DataType::Float),
            zero: if zero.is_empty() { w.scalar(0.0) } else { w.cast(zero, DataType::Float) },
            shape: None,
        };
        let mut target = Vec::new();
        if let Some(block) = block.filter(|&block| block != 0) {
            let positions = blocks(known.dims(x), known.dims(scale), axis, block)?;
            let positions = w.list(&positions);
            let mut repeat =
                |p: &str| w.op_with("Gather", &[p, &positions], vec![int("axis", axis)]);
            operands.scale = repeat(&operands.scale);
            operands.zero = if zero.is_empty() { operands.zero } else { repeat(&operands.zero) };
            return Ok(operands);
        } else if widest.is_some_and(|dims| dims.len() > 1) {
            // The matrix products give one for each row or column, ready to broadcast.
            return Ok(operands);
        } else if is_per_axis && axis < 0 {
            target = [vec![-1], vec![1; (-axis - 1) as usize]].concat();
        } else if is_per_axis {
            // The rank is not known, so all later axes are joined into one.
            operands.shape = Some(w.op("Shape", &[x]));
            let joined = [vec![0; axis as usize + 1], vec![-1]].concat();
            operands.x = w.with_list("Reshape", &operands.x, &joined);
            target = vec![-1, 1];
        }
        for (name, parameter) in [(scale, &mut operands.scale), (zero, &mut operands.zero)] {
            if known.dims(name) != Some(&[]) {
                *parameter = w.with_list("Reshape", parameter, &target);
            }
        }
        Ok(operands)
    }

    /// A result in the tensor's own shape.
    fn restore(&self, w: &mut Writer, y: String) -> String {
        self.shape.as_ref().map_or(y.clone(), |shape| w.op("Reshape", &[&y, shape]))
    }
}

/// For each position along `axis`, the block that it is in.
fn blocks(x: Option<&[i64]>, scale: Option<&[i64]>, axis: i64, size: i64) -> Result<Vec<i64>> {
    let along = |dims: &[i64]| {
        dims.get(usize::try_from(if axis < 0 { axis + dims.len() as i64 } else { axis }).ok()?)
            .copied()
    };
    let len = x.and_then(along).or_else(|| along(scale?)?.checked_mul(size));
    let len = len.filter(|&len| len > 0 && size > 0).ok_or_else(|| {
        Error::new(format!("has blocks of {size} along axis {axis}, which do not fit its scale"))
    })?;
    checked_len(&[len as usize])?;
    Ok((0..len).map(|position| position / size).collect())
}

/// The scale and the zero point, if each is one constant.
fn parameters(node: &NodeProto, known: &Known) -> Option<(f64, f64)> {
    known.scalar(operand(node, 1)).zip(known.scalar(operand(node, 2)))
}

fn quantise(node: &NodeProto, known: &mut Known) -> Result<Vec<NodeProto>> {
    let (x, zero) = (operand(node, 0), operand(node, 2));
    let declared = find(node, "output_dtype").map(|to| to.i as i32).filter(|&to| to != 0);
    let element_type = match zero {
        "" => declared.unwrap_or(DataType::Uint8 as i32),
        _ => known.types.get(zero).copied().or(declared).unwrap_or_default(),
    };
    let (bounds, held_in) = limits(element_type).ok_or_else(|| {
        Error::new("quantises to another type than an integer of at most 16 bits")
            .help("quantise the model to int8, or export it unquantised")
    })?;
    let mut w = Writer::new(node);
    let operands = Operands::new(&mut w, known)?;
    let Operands { scale, zero, .. } = &operands;
    known.types.extend(node.output.first().map(|y| (y.clone(), element_type)));
    if known.rounds(x) {
        let y = round(&mut w, &operands.x, scale, zero, bounds);
        let y = operands.restore(&mut w, y);
        let y = w.cast(&y, held_in);
        return Ok(w.finish(&[&y]));
    }
    let (origin, parameters) = (known.origins.get(x).copied(), parameters(node, known));
    let mut saturated = operands.x.clone();
    if origin != Some(Origin::Squashed) {
        let [low, high] = [bounds.0, bounds.1].map(|limit| {
            let limit = w.scalar(limit as f32);
            let steps = w.op("Sub", &[&limit, zero]);
            w.op("Mul", &[&steps, scale])
        });
        let (least, most) = known.bounds(x);
        let of_input = int("of_input", origin.is_some().into());
        let attributes = vec![float("least", least as f32), float("most", most as f32), of_input];
        saturated = w.op_with(SATURATE, &[&saturated, &low, &high, scale], attributes);
    }
    if let Some((y, parameters)) = node.output.first().zip(parameters) {
        known.unscaled.insert(y.clone(), Unscaled { name: saturated.clone(), parameters });
    }
    let steps = w.op("Div", &[&saturated, scale]);
    let y = w.op("Add", &[&steps, zero]);
    let y = operands.restore(&mut w, y);
    Ok(w.finish(&[&y]))
}

fn round(w: &mut Writer, x: &str, scale: &str, zero: &str, (low, high): Bounds) -> String {
    let steps = w.op("Div", &[x, scale]);
    let whole = w.op("Round", &[&steps]);
    let shifted = w.op("Add", &[&whole, zero]);
    let raised = w.with_scalar("Max", &shifted, low as f32);
    w.with_scalar("Min", &raised, high as f32)
}

fn dequantise(node: &NodeProto, known: &mut Known) -> Result<Vec<NodeProto>> {
    let (mut w, x, parameters) = (Writer::new(node), operand(node, 0), parameters(node, known));
    let y = match known.unscaled.get(x).filter(|x| Some(x.parameters) == parameters) {
        Some(unscaled) => unscaled.name.clone(),
        None => {
            let operands = Operands::new(&mut w, known)?;
            let steps = w.op("Sub", &[&operands.x, &operands.zero]);
            let y = w.op("Mul", &[&steps, &operands.scale]);
            operands.restore(&mut w, y)
        }
    };
    let nodes = w.finish(&[&y]);
    nodes.iter().for_each(|node| known.note(node));
    let element_type = known.types.get(operand(node, 2)).or(known.types.get(x));
    if let Some(((low, high), _)) = element_type.and_then(|&known| limits(known))
        && let Some((y, (scale, zero))) = node.output.first().zip(parameters)
    {
        let (least, most) = known.bounds(y);
        let (low, high) = ((low - zero) * scale, (high - zero) * scale);
        known.bounds.insert(y.clone(), (least.max(low.min(high)), most.min(high.max(low))));
    }
    Ok(nodes)
}

/// Unrounded, the tensor may as well have the scale 1 and the zero point 0.
fn quantise_dynamically(node: &NodeProto, known: &mut Known) -> Result<Vec<NodeProto>> {
    let (mut w, x) = (Writer::new(node), operand(node, 0));
    known.scalars.extend(node.output.iter().skip(1).cloned());
    if !known.rounds(x) {
        if let Some(output) = known.graph.output.iter().find(|y| node.output.contains(&y.name)) {
            let problem = "which depends on the range of an encrypted tensor";
            return Err(Error::new(format!("gives the output {:?}, {problem}", output.name))
                .help("export the model up to that node, and quantise after decrypting"));
        }
        let (scale, zero) = (w.scalar(1.0), w.scalar(0.0));
        return Ok(w.finish(&[x, &scale, &zero]));
    }
    let [least, most] = [("ReduceMin", "Min"), ("ReduceMax", "Max")].map(|(reduce, with_zero)| {
        let extreme = w.op_with(reduce, &[x], vec![int("keepdims", 0)]);
        w.with_scalar(with_zero, &extreme, 0.0)
    });
    let width = w.op("Sub", &[&most, &least]);
    let scale = w.with_scalar("Div", &width, 255.0);
    // A tensor of zeros has the scale 1.
    let (one, sign) = (w.scalar(1.0), w.op("Sign", &[&scale]));
    let fallback = w.op("Sub", &[&one, &sign]);
    let scale = w.op("Add", &[&scale, &fallback]);
    let (below, none) = (w.op("Neg", &[&least]), w.scalar(0.0));
    let zero = round(&mut w, &below, &scale, &none, (0.0, 255.0));
    let y = round(&mut w, x, &scale, &zero, (0.0, 255.0));
    let [y, zero] = [y, zero].map(|whole| w.cast(&whole, DataType::Uint8));
    Ok(w.finish(&[&y, &scale, &zero]))
}

/// The node, and the same on the unscaled values if it only selects among quantised ones. Scaling
/// to integers and back then cancels exactly, and is left out.
fn carry_unscaled(node: &NodeProto, known: &mut Known) -> Vec<NodeProto> {
    let (mut node, x) = (node.clone(), operand(node, 0));
    let Some(unscaled) = known.unscaled.get(x).cloned() else { return vec![node] };
    let to = find(&node, "to").map(|to| to.i as i32);
    if node.op_type == "Cast" && to.as_ref() == known.types.get(x) {
        (node.op_type, node.attribute) = ("Identity".into(), Vec::new());
    }
    if !is_in(SELECTIONS, &node.op_type) || unscaled.parameters.0 <= 0.0 {
        return vec![node];
    }
    let mut copy = node.clone();
    copy.input[0] = unscaled.name;
    for y in copy.output.iter_mut().filter(|y| !y.is_empty()) {
        let name = format!("{y}/unscaled");
        let quantised = std::mem::replace(y, name.clone());
        known.unscaled.insert(quantised, Unscaled { name, parameters: unscaled.parameters });
    }
    vec![node, copy]
}
