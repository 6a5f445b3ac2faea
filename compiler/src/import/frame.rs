//! How the elements of an ONNX tensor are laid over pixels and channels.

use slotwise_ir::graph::Shape;

use super::link::Source;
use super::tensor::{Cell, Tensor, strides, walk};

/// A shape, and for each row-major index of a tensor its element there.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Frame {
    pub shape: Shape,
    pub order: Vec<u32>,
}

/// A shape without its axes of length 1, which change no pixel's number. All nodes have such
/// shapes, so that equal tensors compare equal.
pub(super) fn squeezed(grid: &[usize], channels: usize) -> Shape {
    Shape { grid: grid.iter().copied().filter(|&len| len != 1).collect(), channels }
}

impl Frame {
    pub fn flat(len: usize) -> Frame {
        Frame { shape: Shape::flat(len), order: (0..len as u32).collect() }
    }

    /// Channels along one axis, and the grid along the others.
    pub fn along(dims: &[usize], channel_axis: usize) -> Frame {
        let others = || (0..dims.len()).filter(|&axis| axis != channel_axis);
        let grid: Vec<usize> = others().map(|axis| dims[axis]).collect();
        let indices = walk(dims, std::iter::once(channel_axis).chain(others()));
        let mut order = vec![0; indices.len()];
        for (element, index) in indices.into_iter().enumerate() {
            order[index] = element as u32;
        }
        Frame { shape: squeezed(&grid, dims[channel_axis]), order }
    }

    /// All of `source`, which has this frame's shape, as a tensor of `dims`.
    pub fn tensor(&self, source: Source, dims: Vec<usize>) -> Tensor {
        let cells = self.order.iter().map(|&element| Cell::Element { source, element }).collect();
        Tensor::encrypted(dims, cells, false)
    }

    /// Row-major values in element order.
    pub fn arrange(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut elements = vec![0.0; self.order.len()];
        self.order.iter().zip(values).for_each(|(&e, value)| elements[e as usize] = value);
        elements
    }
}

/// The axes that may count channels, likeliest first. Axis 0 stands for a single channel.
pub(super) fn channel_axes(rank: usize) -> impl Iterator<Item = usize> {
    [1, rank.wrapping_sub(1), 0].into_iter().chain(2..rank).filter(move |&axis| axis < rank)
}

/// Whether each position along `axis` draws on one channel, and each position on the other axes on
/// one pixel of each source. `locate` gives an element's (channel, pixel).
pub(super) fn keeps_channels(
    cells: &[Cell],
    dims: &[usize],
    axis: usize,
    locate: impl Fn(Source, u32) -> (usize, usize),
) -> bool {
    let (len, inner) = (dims[axis], strides(dims)[axis]);
    let (mut channels, mut pixels) = (vec![None; len], vec![None; cells.len() / len]);
    cells.iter().enumerate().all(|(index, cell)| {
        let &Cell::Element { source, element } = cell else { return true };
        let (channel, pixel) = locate(source, element);
        let earlier =
            pixels[index / (inner * len) * inner + index % inner].replace((source, pixel));
        *channels[index / inner % len].get_or_insert(channel) == channel
            && earlier.is_none_or(|earlier| earlier.0 != source || earlier.1 == pixel)
    })
}
