//! Normalising by a sample's own statistics: sums, a square, one function and a product.

use slotwise_ir::graph::{Binary, Unary};

use super::elementwise::per_channel;
use crate::import::call::{Call, axis_index, axis_indices, ensure, sizes};
use crate::import::lowering::Lowering;
use crate::import::tensor::Tensor;
use crate::{Error, Result};

/// LayerNormalization, with its mean and its factor, and RMSNormalization.
pub fn layer(call: &Call, lowering: &mut Lowering) -> Result<Vec<Tensor>> {
    let x = call.input(0)?;
    let axes: Vec<usize> = (axis_index(call.int("axis", -1), x.rank())?..x.rank()).collect();
    let (centred, mean) = match call.operator() {
        "LayerNormalization" => lowering.centre(x, &axes)?,
        _ => (x.clone(), Tensor::scalar(0.0)),
    };
    let factor = lowering.inverse_rms(&centred, &axes, call.float("epsilon", 1e-5))?;
    let y = lowering.binary(Binary::Mul, &centred, &factor)?;
    let y = lowering.scale_and_shift(&y, call.input(1)?, call.optional(2))?;
    Ok(vec![y, mean, factor])
}

/// GroupNormalization, and InstanceNormalization, which has a group for each channel.
pub fn group(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    ensure(x.rank() > 1 && x.len() > 0, || format!("finds no channels in {:?}", x.dims))?;
    let channels = x.dims[1];
    let groups = match call.operator() {
        "GroupNormalization" => sizes("num_groups", &[call.int("num_groups", 0)], 1)?[0],
        _ => channels,
    };
    ensure(channels % groups == 0, || format!("has {groups} groups for {channels} channels"))?;
    let grouped = x.reshape(vec![x.dims[0], groups, x.len() / x.dims[0] / groups])?;
    let (centred, _) = lowering.centre(&grouped, &[2])?;
    let factor = lowering.inverse_rms(&centred, &[2], call.float("epsilon", 1e-5))?;
    let y = lowering.binary(Binary::Mul, &centred, &factor)?.reshape(x.dims.clone())?;
    // Before operator set 21 there is a scale and a bias for each group.
    let [scale, bias] = [1, 2].map(|position| {
        let values = call.constant(position)?;
        ensure([channels, groups].contains(&values.len()), || {
            format!("has {} scales or biases for {channels} channels", values.len())
        })?;
        let at = |channel: usize| values[channel / (channels / values.len())];
        Ok::<_, Error>(per_channel(x, (0..channels).map(at)))
    });
    lowering.scale_and_shift(&y, &scale?, Some(&bias?))
}

pub fn mean_variance(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    let axes = match call.attribute("axes").map_or(&[0, 2, 3][..], |axes| &axes.ints) {
        [] => (0..x.rank()).collect(),
        axes => axis_indices(axes, x.rank())?,
    };
    let (centred, _) = lowering.centre(x, &axes)?;
    let squares = lowering.binary(Binary::Mul, &centred, &centred)?;
    let variance = lowering.mean(&squares, &axes)?;
    let deviation = lowering.unary(Unary::Sqrt, &variance)?;
    let epsilon = Tensor::scalar(call.float("epsilon", 1e-9));
    let divisor = lowering.binary(Binary::Add, &deviation, &epsilon)?;
    lowering.divide(&centred, &divisor)
}

/// LpNormalization.
pub fn unit_length(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (x, p) = (call.input(0)?, call.int("p", 2));
    let axes = [axis_index(call.int("axis", -1), x.rank())?];
    ensure(p == 1 || p == 2, || format!("has p = {p}, where ONNX allows 1 and 2"))?;
    let sizes = match p {
        1 => lowering.unary(Unary::Abs, x)?,
        _ => lowering.binary(Binary::Mul, x, x)?,
    };
    let sum = lowering.sum_axes("sum", &sizes, &axes)?;
    // A vector of zeros stays one.
    let sum = lowering.binary(Binary::Add, &sum, &Tensor::scalar(1e-30))?;
    let length = if p == 1 { sum } else { lowering.unary(Unary::Sqrt, &sum)? };
    lowering.divide(x, &length)
}

/// LRN.
pub fn local_response(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (x, size) = (call.input(0)?, sizes("size", &[call.int("size", 0)], 1)?[0]);
    ensure(x.rank() > 1 && x.len() > 0, || format!("finds no channels in {:?}", x.dims))?;
    let channels = x.dims[1];
    lowering.spend(channels * channels)?;
    let is_near = |from: usize, to: usize| from + (size - 1) / 2 >= to && from <= to + size / 2;
    let share = call.float("alpha", 1e-4) / size as f64;
    let weight =
        |index: usize| if is_near(index / channels, index % channels) { share } else { 0.0 };
    let window = (0..channels * channels).map(weight).collect();
    let mut swap: Vec<usize> = (0..x.rank()).collect();
    swap.swap(1, x.rank() - 1);
    let squares = lowering.binary(Binary::Mul, x, x)?.transpose(&swap)?;
    let sums = lowering.multiply(&squares, &Tensor::constant(vec![channels; 2], window, false))?;
    let base = lowering.binary(Binary::Add, &sums, &Tensor::scalar(call.float("bias", 1.0)))?;
    let factor = lowering.binary(Binary::Pow, &base, &Tensor::scalar(-call.float("beta", 0.75)))?;
    lowering.binary(Binary::Mul, x, &factor.transpose(&swap)?)
}

impl Lowering {
    fn mean(&mut self, x: &Tensor, axes: &[usize]) -> Result<Tensor> {
        let count: usize = axes.iter().map(|&axis| x.dims[axis]).product();
        let sum = self.sum_axes("sum", x, axes)?;
        self.scale(&sum, 1.0 / count as f64)
    }

    /// `x` less its mean along `axes`, and that mean.
    fn centre(&mut self, x: &Tensor, axes: &[usize]) -> Result<(Tensor, Tensor)> {
        let mean = self.mean(x, axes)?;
        Ok((self.binary(Binary::Sub, x, &mean)?, mean))
    }

    fn inverse_rms(&mut self, x: &Tensor, axes: &[usize], epsilon: f64) -> Result<Tensor> {
        let squares = self.binary(Binary::Mul, x, x)?;
        let mean = self.mean(&squares, axes)?;
        let padded = self.binary(Binary::Add, &mean, &Tensor::scalar(epsilon))?;
        let root = self.unary(Unary::Sqrt, &padded)?;
        self.binary(Binary::Div, &Tensor::scalar(1.0), &root)
    }

    /// `x` over a smaller tensor, whose reciprocal is taken before it is broadcast.
    pub(super) fn divide(&mut self, x: &Tensor, divisor: &Tensor) -> Result<Tensor> {
        let reciprocal = self.binary(Binary::Div, &Tensor::scalar(1.0), divisor)?;
        self.binary(Binary::Mul, x, &reciprocal)
    }

    fn scale_and_shift(
        &mut self,
        x: &Tensor,
        scale: &Tensor,
        bias: Option<&Tensor>,
    ) -> Result<Tensor> {
        let y = self.binary(Binary::Mul, x, &scale.broadcast(&x.dims)?)?;
        bias.map_or(Ok(y.clone()), |bias| self.binary(Binary::Add, &y, &bias.broadcast(&x.dims)?))
    }
}
