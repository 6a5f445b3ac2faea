//! What all rewritings of `ai.onnx.ml` read and write.

use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{AttributeProto, TensorProto};

use crate::import::writer::{Writer, find, int, ints, operand};
use crate::{Error, Result};

impl<'a> Writer<'a> {
    pub(super) fn input(&self, position: usize) -> Result<&'a str> {
        let name = Some(operand(self.original, position)).filter(|name| !name.is_empty());
        name.ok_or_else(|| Error::new(format!("lacks its input {position}")))
    }

    pub(super) fn attribute(&self, name: &str) -> Option<&'a AttributeProto> {
        find(self.original, name)
    }

    pub(super) fn numbers(&self, name: &str) -> Vec<f64> {
        self.attribute(name).iter().flat_map(|it| &it.floats).map(|&value| value.into()).collect()
    }

    pub(super) fn text(&self, name: &str, default: &'a str) -> &'a str {
        self.attribute(name).map_or(default, |it| str::from_utf8(&it.s).unwrap_or("(not UTF-8)"))
    }

    pub(super) fn reals(&mut self, dims: &[usize], values: &[f64]) -> String {
        let dims = dims.iter().map(|&dim| dim as i64).collect();
        self.floats(dims, values.iter().map(|&value| value as f32).collect())
    }

    pub(super) fn texts(&mut self, string_data: Vec<Vec<u8>>) -> String {
        let (dims, data_type) = (vec![string_data.len() as i64], DataType::String as i32);
        self.constant(TensorProto { dims, data_type, string_data, ..TensorProto::default() })
    }

    pub(super) fn with_row(&mut self, operator: &str, x: &str, values: &[f64]) -> String {
        let row = self.reals(&[values.len()], values);
        self.op(operator, &[x, &row])
    }

    /// These operators take any kind of number, and give floats.
    pub(super) fn real(&mut self, x: &str) -> String {
        self.cast(x, DataType::Float)
    }

    pub(super) fn reduce_last(
        &mut self,
        operator: &str,
        x: &str,
        keep: bool,
        opset: i64,
    ) -> String {
        let keepdims = int("keepdims", keep.into());
        if opset < if operator == "ReduceSum" { 13 } else { 18 } {
            return self.op_with(operator, &[x], vec![ints("axes", &[-1]), keepdims]);
        }
        let axes = self.list(&[-1]);
        self.op_with(operator, &[x, &axes], vec![keepdims])
    }
}
