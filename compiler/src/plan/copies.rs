//! Fills the spare slots of a tensor with copies of it, which divides the diagonals of the next layer.

use std::sync::Arc;

use slotwise_ir::layout::{Lane, Layout};

use super::builder::{Builder, Tensor};
use super::{layouts, paper};

/// Copies of the shortest run of slots that holds a tensor. None if there is no room.
pub fn end_to_end(builder: &mut Builder, tensor: &Tensor) -> Option<Tensor> {
    let width = builder.target.width;
    let size = layouts::extent([&*tensor.layout], width).1.next_power_of_two();
    (size < width).then(|| paper::replicate(builder, tensor, size, width / size))
}

/// Copies in the segments that a tensor leaves empty, wherever those lie. None if there are none.
pub fn in_empty_segments(builder: &mut Builder, tensor: &Tensor) -> Option<Tensor> {
    let (mut layout, width) = (Layout::clone(&tensor.layout), builder.target.width);
    let pitch = layouts::span(&layout.places).next_power_of_two();
    let mut offsets = Vec::new();
    for distance in (pitch.ilog2()..width.ilog2()).map(|bits| 1 << bits) {
        let moved = |lane: &Lane| Lane { slot: (lane.slot + distance) & (width - 1), ..*lane };
        let mut doubled = layout.clone();
        doubled.lanes.extend(layout.lanes.iter().map(moved));
        if doubled.validate().is_ok() {
            layout = doubled;
            offsets.push(width - distance);
        }
    }
    layout.lanes.sort_unstable();
    let copied = Tensor { id: tensor.id, layout: Arc::new(layout) };
    (!offsets.is_empty()).then(|| builder.double(copied, &offsets, false))
}
