//! One ONNX node with its operands, and checked access to both.
//!
//! The message of an error here and in `ops` is a predicate; the walk puts the node before it.

use tract_onnx::pb::{AttributeProto, NodeProto};

use super::tensor::{MAX_ELEMENTS, Tensor};
use crate::{Error, Result};

pub(super) struct Call<'a> {
    pub node: &'a NodeProto,
    pub inputs: Vec<Option<Tensor>>,
    pub opset: i64,
    /// Whether the client computes it. Its operands are then constants or the client's.
    pub is_final: bool,
    /// The batch size that the model was exported with, where one sample of it is being imported.
    pub fixed_batch: Option<usize>,
}

pub(super) fn ensure(holds: bool, problem: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::new(problem())) }
}

pub(super) fn only_on_constants() -> Error {
    Error::new("is supported on constants, but not on values that depend on an input")
        .help("move rounding and tests of equality out of the model: before encrypting, or after decrypting")
}

/// An axis that may count from the end.
pub(super) fn axis_index(axis: i64, rank: usize) -> Result<usize> {
    let index = if axis < 0 { axis + rank as i64 } else { axis };
    ensure((0..rank as i64).contains(&index), || format!("names axis {axis} of {rank} axes"))?;
    Ok(index as usize)
}

/// Distinct axes that may count from the end.
pub(super) fn axis_indices(axes: &[i64], rank: usize) -> Result<Vec<usize>> {
    let mut indices = Vec::new();
    for &axis in axes {
        let index = axis_index(axis, rank)?;
        ensure(!indices.contains(&index), || format!("names axis {index} twice"))?;
        indices.push(index);
    }
    Ok(indices)
}

/// Counts from `least` up, small enough that their sums and products cannot overflow.
pub(super) fn sizes(what: &str, values: &[i64], least: usize) -> Result<Vec<usize>> {
    let size = |&value: &i64| {
        let size = usize::try_from(value).ok().filter(|n| (least..=MAX_ELEMENTS).contains(n));
        let range = || format!("where {least} to {MAX_ELEMENTS} is possible");
        size.ok_or_else(|| Error::new(format!("has {value} in its {what}, {}", range())))
    };
    values.iter().map(size).collect()
}

impl Call<'_> {
    pub fn operator(&self) -> &str {
        &self.node.op_type
    }

    pub fn optional(&self, position: usize) -> Option<&Tensor> {
        self.inputs.get(position)?.as_ref()
    }

    pub fn input(&self, position: usize) -> Result<&Tensor> {
        self.optional(position).ok_or_else(|| Error::new(format!("lacks its input {position}")))
    }

    /// All inputs of an operator that takes one or more.
    pub fn all_inputs(&self) -> Result<Vec<&Tensor>> {
        (0..self.inputs.len().max(1)).map(|position| self.input(position)).collect()
    }

    /// The values of an input that must not depend on the model's inputs.
    pub fn constant(&self, position: usize) -> Result<&[f64]> {
        self.input(position)?.values().ok_or_else(|| {
            let name = &self.node.input[position];
            Error::new(format!("needs {name:?} to be a constant, but it depends on an input")).help(
                "export the model so that it holds that tensor as a weight, or fixes its value",
            )
        })
    }

    /// An optional constant input, unless it is absent or empty.
    pub fn optional_constant(&self, position: usize) -> Result<Option<&[f64]>> {
        let present = self.optional(position).filter(|tensor| tensor.len() > 0);
        present.map(|_| self.constant(position)).transpose()
    }

    pub fn attribute(&self, name: &str) -> Option<&AttributeProto> {
        self.node.attribute.iter().find(|attribute| attribute.name == name)
    }

    pub fn int(&self, name: &str, default: i64) -> i64 {
        self.attribute(name).map_or(default, |attribute| attribute.i)
    }

    pub fn flag(&self, name: &str) -> bool {
        self.int(name, 0) != 0
    }

    pub fn float(&self, name: &str, default: f32) -> f64 {
        self.attribute(name).map_or(default, |attribute| attribute.f).into()
    }

    pub fn text<'a>(&'a self, name: &str, default: &'a str) -> &'a str {
        self.attribute(name).map_or(default, |a| str::from_utf8(&a.s).unwrap_or("(not UTF-8)"))
    }

    /// The error for a value of a text attribute that we don't know.
    pub fn unknown(&self, name: &str) -> Error {
        Error::new(format!("has the {name} {:?}, which is not supported", self.text(name, "")))
            .help("export the layer with another setting, or the model up to that node")
    }

    pub fn ints(&self, name: &str) -> Option<&[i64]> {
        self.attribute(name).map(|attribute| &attribute.ints[..]).filter(|ints| !ints.is_empty())
    }

    /// Integers that are an attribute in old operator sets and an input in new ones.
    pub fn list(&self, name: &str, position: usize) -> Result<Option<Vec<i64>>> {
        let input = self.optional_constant(position)?;
        let input = input.map(|values| values.iter().map(|&value| value as i64).collect());
        Ok(input.or_else(|| self.ints(name).map(<[i64]>::to_vec)))
    }
}
