//! Convolutions and poolings.

use slotwise_ir::graph::{Binary, Matrix, NodeId, Op, Shape, Window};

use super::elementwise::{never_wins, per_channel};
use crate::import::call::{Call, ensure, sizes};
use crate::import::frame::{Frame, squeezed};
use crate::import::lowering::Lowering;
use crate::import::tensor::{Cell, Tensor, checked_len, strides};
use crate::{Error, Result};

/// One spatial axis of a sliding operator.
#[derive(Clone, Copy)]
struct Axis {
    window: Window,
    inputs: usize,
    outputs: usize,
    /// Zeros after the last input.
    trailing: usize,
}

/// The input positions that an axis offers: its anchor, and its (tap, input position) pairs.
type Place = (usize, Vec<(usize, usize)>);

impl Axis {
    fn span(&self) -> usize {
        (self.window.size - 1) * self.window.dilation + 1
    }

    fn place(&self, position: usize) -> Place {
        let anchor = (position * self.window.stride).min(self.inputs - 1);
        (anchor, self.window.taps(position, self.inputs).collect())
    }
}

/// An attribute with `each` entries per spatial axis.
fn per_axis(call: &Call, name: &str, each: usize, least: usize) -> Result<Vec<usize>> {
    let len = each * (call.input(0)?.rank() - 2);
    let values =
        call.ints(name).map_or(Ok(vec![least; len]), |values| sizes(name, values, least))?;
    ensure(values.len() == len, || format!("has {} {name} where {len} are needed", values.len()))?;
    Ok(values)
}

/// The axes with their explicit padding, and no outputs yet.
fn explicit_axes(call: &Call, kernel: &[usize]) -> Result<Vec<Axis>> {
    let x = call.input(0)?;
    ensure(
        x.rank() > 2 && x.rank() == kernel.len() + 2 && x.len() > 0 && !kernel.contains(&0),
        || format!("cannot slide a kernel of {kernel:?} over {:?}", x.dims),
    )?;
    checked_len(kernel)?;
    let (strides, dilations) =
        (per_axis(call, "strides", 1, 1)?, per_axis(call, "dilations", 1, 1)?);
    let pads = match call.text("auto_pad", "NOTSET") {
        "NOTSET" | "" => per_axis(call, "pads", 2, 0)?,
        "VALID" | "SAME_UPPER" | "SAME_LOWER" => vec![0; 2 * kernel.len()],
        _ => return Err(call.unknown("auto_pad")),
    };
    let axis = |k: usize| {
        let window = Window {
            size: kernel[k],
            stride: strides[k],
            dilation: dilations[k],
            padding: pads[k],
        };
        Axis { window, inputs: x.dims[k + 2], outputs: 0, trailing: pads[k + kernel.len()] }
    };
    Ok((0..kernel.len()).map(axis).collect())
}

fn forward_axes(call: &Call, kernel: &[usize]) -> Result<Vec<Axis>> {
    let (mut axes, auto_pad) = (explicit_axes(call, kernel)?, call.text("auto_pad", "NOTSET"));
    for axis in &mut axes {
        let (span, stride, inputs) = (axis.span(), axis.window.stride, axis.inputs);
        if auto_pad.starts_with("SAME") {
            let total = ((inputs.div_ceil(stride) - 1) * stride + span).saturating_sub(inputs);
            axis.window.padding =
                if auto_pad == "SAME_UPPER" { total / 2 } else { total.div_ceil(2) };
            axis.trailing = total - axis.window.padding;
        }
        let padded = axis.window.padding + inputs + axis.trailing;
        let overhang = if call.flag("ceil_mode") && auto_pad != "VALID" { stride - 1 } else { 0 };
        ensure(span <= padded + overhang, || {
            format!("has a kernel of {span} on an axis of {padded}")
        })?;
        axis.outputs = (padded + overhang - span) / stride + 1;
        // Rounding up never adds a window that starts past the input.
        if overhang > 0 && (axis.outputs - 1) * stride >= axis.window.padding + inputs {
            axis.outputs = (axis.outputs - 1).max(1);
        }
    }
    Ok(axes)
}

fn kernel_shape(call: &Call) -> Result<Vec<usize>> {
    sizes("kernel_shape", call.ints("kernel_shape").unwrap_or_default(), 1)
}

fn kind(name: &str, axes: &[Axis]) -> String {
    let sizes: Vec<String> = axes.iter().map(|axis| axis.window.size.to_string()).collect();
    format!("{name} {}", sizes.join("×"))
}

/// The operand of a sliding operator, and the dimensions of its result.
struct Slide<'a> {
    node: NodeId,
    input: &'a [usize],
    dims: Vec<usize>,
    axes: &'a [Axis],
}

impl<'a> Slide<'a> {
    fn new(
        lowering: &mut Lowering,
        x: &'a Tensor,
        channels: usize,
        axes: &'a [Axis],
    ) -> Result<Self> {
        let dims: Vec<usize> =
            [x.dims[0], channels].into_iter().chain(axes.iter().map(|axis| axis.outputs)).collect();
        ensure(checked_len(&dims)? > 0, || format!("has an empty result of shape {dims:?}"))?;
        let taps: usize = axes.iter().map(|axis| axis.window.size).product();
        // A tap takes several times the work of an element.
        lowering.spend(8 * taps * (dims.iter().product::<usize>() / channels + channels))?;
        Ok(Slide { node: lowering.with_channels(x, 1)?, input: &x.dims, dims, axes })
    }

    fn matrix(
        &self,
        groups: usize,
        weights: &[f64],
        place: impl Fn(usize, usize) -> Place,
    ) -> Matrix {
        // Samples of a batch are one more axis of the grid, which the kernel does not cross.
        let shape =
            |dims: &[usize]| Shape { grid: [&dims[..1], &dims[2..]].concat(), channels: dims[1] };
        let (input, output) = (shape(self.input), shape(&self.dims));
        let sizes: Vec<usize> =
            [1].into_iter().chain(self.axes.iter().map(|a| a.window.size)).collect();
        let matrix = Matrix::sliding(&input, &output, &sizes, groups, weights, |axis, position| {
            if axis == 0 { (position, vec![(0, position)]) } else { place(axis - 1, position) }
        });
        let [input, output] = [input, output].map(|shape| squeezed(&shape.grid, shape.channels));
        Matrix { input, output, ..matrix }
    }

    fn finish(self, lowering: &mut Lowering, name: &str, matrix: Matrix) -> Tensor {
        let frame = Frame::along(&self.dims, 1);
        let source =
            lowering.push_linear(&kind(name, self.axes), &frame.shape, vec![(self.node, matrix)]);
        frame.tensor(source, self.dims)
    }
}

/// The dimensions of a convolution's weights, and its groups.
fn filter<'a>(call: &'a Call) -> Result<(&'a [usize], usize)> {
    let (x, dims) = (call.input(0)?, &call.input(1)?.dims);
    let groups = sizes("group", &[call.int("group", 1)], 1)?[0];
    let fits =
        x.rank() > 2 && dims.len() == x.rank() && !dims.contains(&0) && dims[0] % groups == 0;
    let reads = || if call.operator() == "Conv" { dims[1] * groups } else { dims[0] };
    ensure(fits && reads() == x.dims[1], || {
        format!("has weights of shape {dims:?} in {groups} groups for an input of {:?}", x.dims)
    })?;
    let declared = kernel_shape(call)?;
    ensure(declared.is_empty() || declared == dims[2..], || {
        format!("has the kernel_shape {declared:?} but weights of shape {dims:?}")
    })?;
    Ok((dims, groups))
}

fn add_bias(call: &Call, lowering: &mut Lowering, y: Tensor) -> Result<Tensor> {
    let Some(bias) = call.optional_constant(2)? else { return Ok(y) };
    ensure(bias.len() == y.dims[1], || {
        format!("has {} biases for {} channels", bias.len(), y.dims[1])
    })?;
    lowering.binary(Binary::Add, &y, &per_channel(&y, bias.iter().copied()))
}

pub fn convolution(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (weights, (dims, groups)) = (call.constant(1)?, filter(call)?);
    let axes = forward_axes(call, &dims[2..])?;
    lowering.spend(weights.len())?;
    let slide = Slide::new(lowering, call.input(0)?, dims[0], &axes)?;
    let matrix = slide.matrix(groups, weights, |axis, position| axes[axis].place(position));
    let y = slide.finish(lowering, if groups > 1 { "grouped conv" } else { "conv" }, matrix);
    add_bias(call, lowering, y)
}

pub fn transposed_convolution(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (weights, (dims, groups)) = (call.constant(1)?, filter(call)?);
    let (mut axes, auto_pad) = (explicit_axes(call, &dims[2..])?, call.text("auto_pad", "NOTSET"));
    let extra = per_axis(call, "output_padding", 1, 0)?;
    let wanted =
        call.ints("output_shape").map(|shape| sizes("output_shape", shape, 1)).transpose()?;
    for (k, axis) in axes.iter_mut().enumerate() {
        let full = (axis.inputs - 1) * axis.window.stride + axis.span() + extra[k];
        let outputs = match &wanted {
            Some(shape) => Some(shape.iter().rev().nth(extra.len() - 1 - k).copied().unwrap_or(0)),
            None => auto_pad.starts_with("SAME").then_some(axis.inputs * axis.window.stride),
        };
        if let Some(total) = outputs.map(|outputs| full.saturating_sub(outputs)) {
            axis.window.padding =
                if auto_pad == "SAME_UPPER" { total / 2 } else { total.div_ceil(2) };
        }
        axis.outputs = outputs.unwrap_or(full.saturating_sub(axis.window.padding + axis.trailing));
    }
    lowering.spend(weights.len())?;
    let slide = Slide::new(lowering, call.input(0)?, dims[1] * groups, &axes)?;
    // ONNX stores these weights by input channel first.
    let (reads, writes, taps) = (dims[0] / groups, dims[1], dims[2..].iter().product::<usize>());
    let weights: Vec<f64> = (0..groups * writes)
        .flat_map(|to| {
            (0..reads).map(move |from| (to / writes * reads + from) * writes + to % writes)
        })
        .flat_map(|pair| weights[pair * taps..][..taps].iter().copied())
        .collect();
    let matrix = slide.matrix(groups, &weights, |axis, position| {
        let Axis { window, inputs, .. } = axes[axis];
        let source = |tap: usize| {
            let at = (position + window.padding).checked_sub(tap * window.dilation)?;
            (at % window.stride == 0 && at / window.stride < inputs)
                .then_some((tap, at / window.stride))
        };
        ((position / window.stride).min(inputs - 1), (0..window.size).filter_map(source).collect())
    });
    let y = slide.finish(lowering, "transposed conv", matrix);
    add_bias(call, lowering, y)
}

fn only_padding() -> Error {
    Error::new("has a window that covers only padding").help("pad by less than the kernel's size")
}

/// A sum, then a factor that the simplifier moves to where it costs nothing.
pub fn average_pool(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (x, kernel) = (call.input(0)?, kernel_shape(call)?);
    let axes = forward_axes(call, &kernel)?;
    let slide = Slide::new(lowering, x, x.dims[1], &axes)?;
    let ones = vec![1.0; checked_len(&[&x.dims[1..2], &kernel[..]].concat())?];
    let matrix = slide.matrix(x.dims[1], &ones, |axis, position| axes[axis].place(position));
    let sum = slide.finish(lowering, "pool", matrix);
    let mut counts = vec![1.0];
    for axis in &axes {
        let count = |position| match call.flag("count_include_pad") {
            true => {
                let padded = axis.window.padding + axis.inputs + axis.trailing;
                Window { padding: 0, ..axis.window }.taps(position, padded).count()
            }
            false => axis.window.taps(position, axis.inputs).count(),
        };
        let along: Vec<usize> = (0..axis.outputs).map(count).collect();
        counts = counts.iter().flat_map(|all| along.iter().map(move |&n| all * n as f64)).collect();
    }
    if counts.contains(&0.0) {
        return Err(only_padding());
    }
    lowering.binary(Binary::Div, &sum, &Tensor::constant(sum.dims[2..].to_vec(), counts, false))
}

/// `x` without the borders of minus infinity that a Pad gave it. They become the pool's own padding.
fn without_borders(x: &Tensor, axes: &mut [Axis]) -> Result<Tensor> {
    let loses = |cell: &Cell| matches!(*cell, Cell::Constant(value) if never_wins(value));
    let (view, mut positions) = (x.view()?, x.all_positions());
    if !view.cells.iter().any(loses) {
        return Ok(x.clone());
    }
    for ((axis, positions), stride) in
        axes.iter_mut().zip(&mut positions[2..]).zip(&strides(&x.dims)[2..])
    {
        let rivals = || {
            let indices = (0..x.len()).filter(|&index| !loses(&view.cells[index]));
            indices.map(|index| index / stride % positions.len())
        };
        let (first, last) = rivals().min().zip(rivals().max()).ok_or_else(only_padding)?;
        axis.window.padding += first;
        axis.inputs = last + 1 - first;
        *positions = (first..=last).collect();
    }
    let inner = x.select(&positions, 0.0)?;
    Ok(Tensor::encrypted(inner.dims.clone(), inner.view()?.cells.clone(), false))
}

/// One maximum per axis, so that each keeps a regular grid.
pub fn max_pool(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let mut pooled = forward_axes(call, &kernel_shape(call)?)?;
    let mut x = without_borders(call.input(0)?, &mut pooled)?;
    for (moving, axis) in pooled.into_iter().enumerate().rev() {
        let still = Window { size: 1, stride: 1, dilation: 1, padding: 0 };
        let mut axes: Vec<Axis> = (x.dims[2..].iter())
            .map(|&len| Axis { window: still, inputs: len, outputs: len, trailing: 0 })
            .collect();
        axes[moving].outputs = axis.outputs;
        let slide = Slide::new(lowering, &x, x.dims[1], &axes)?;
        lowering.spend(8 * axis.window.size * slide.dims.iter().product::<usize>())?;
        let places: Vec<Place> = (0..axis.outputs).map(|position| axis.place(position)).collect();
        if places.iter().any(|place| place.1.is_empty()) {
            return Err(only_padding());
        }
        let candidate = |tap: usize| {
            slide.matrix(x.dims[1], &vec![1.0; x.dims[1]], |k, position| {
                if k != moving {
                    return axes[k].place(position);
                }
                // A tap in the padding repeats the nearest one that is not.
                let (anchor, taps) = &places[position];
                let nearest = taps[tap.saturating_sub(taps[0].0).min(taps.len() - 1)];
                (*anchor, vec![(0, nearest.1)])
            })
        };
        let candidates: Vec<_> =
            (0..axis.window.size).map(|tap| (slide.node, candidate(tap))).collect();
        let frame = Frame::along(&slide.dims, 1);
        let source = match candidates.len() {
            1 => lowering.push_linear("shuffle", &frame.shape, candidates),
            _ => lowering.push(&frame.shape, Op::Max { candidates }),
        };
        x = frame.tensor(source, slide.dims);
    }
    Ok(x)
}
