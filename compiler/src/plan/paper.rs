//! The published methods, as layouts: Halevi-Shoup, the LoLa family, and convolution packing.

use std::sync::Arc;

use slotwise_ir::graph::Shape;
use slotwise_ir::layout::Layout;
use slotwise_ir::transform::{Fold, Route};

use super::builder::{Builder, Operand, Proposal, Tensor};
use super::fuse::Map;
use super::layouts::{self, lane};
use super::lookahead::Lookahead;
use super::packed::Packed;
use super::unfold::unfold;
use crate::program::Split;

/// A method for a layer whose inputs are in place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    HaleviShoup,
    /// A 1×1 convolution as scalar products of whole maps.
    Maps,
    LolaDense,
    LolaStacked,
}

impl Method {
    /// None where the method does not apply.
    pub fn lower(
        self,
        builder: &mut Builder,
        operands: &[Operand],
        shape: &Shape,
        lookahead: &Lookahead,
    ) -> Option<Tensor> {
        let width = builder.target.width;
        let extent = layouts::extent(operands.iter().map(|(tensor, _)| &*tensor.layout), width);
        let is_sparse =
            |layout: &Layout| layout.parts() == layout.shape.len() && layout.parts() > 1;
        match self {
            Self::HaleviShoup => {
                builder.named("Halevi-Shoup");
                builder.linear(operands, &halevi_shoup(shape, extent, width))
            }
            Self::Maps => maps(builder, operands, shape),
            Self::LolaDense if operands.iter().all(|(tensor, _)| is_sparse(&tensor.layout)) => {
                builder.named("sparse input");
                builder.linear(operands, &from_start(shape, extent.0, width))
            }
            Self::LolaDense => lola_dense(builder, operands, shape.len(), extent, lookahead),
            Self::LolaStacked => lola_stacked(builder, operands, shape.len(), extent),
        }
    }
}

/// Dense, but from slot `start`, with every rotation after its product.
fn from_start(shape: &Shape, start: u32, width: u32) -> Proposal {
    let mut layout = layouts::dense(shape, width);
    layout.lanes.iter_mut().for_each(|lane| lane.slot = (lane.slot + start) & (width - 1));
    Proposal { split: Some(Split::GIANTS), ..Proposal::direct("diagonals", layout).flat() }
}

/// Proposition 1's first case, for inputs in `len` slots from `start`. None if the fold would wrap.
pub fn short_fold(
    shape: &Shape,
    (start, len): (u32, u32),
    stride: u32,
    width: u32,
) -> Option<Proposal> {
    let lead = shape.len() as u32 - 1;
    let count = (len + lead).div_ceil(stride).next_power_of_two();
    stride.checked_mul(count).filter(|&span| span <= width)?;
    let dense = from_start(shape, start, width);
    Some(Proposal {
        name: format!("diagonals, fold {count}"),
        result: Arc::new(Layout { junk: count > 1, ..Layout::clone(&dense.result) }),
        route: Route { fold: Fold { stride, count }, lead },
        split: None,
        ..dense
    })
}

fn halevi_shoup(shape: &Shape, extent: (u32, u32), width: u32) -> Proposal {
    let outputs = shape.len() as u32;
    if let Some(short) = short_fold(shape, extent, outputs, width) {
        return Proposal { split: Some(Split::GIANTS), ..short };
    }
    let mut padded = from_start(shape, extent.0, width);
    let stride = outputs.next_power_of_two();
    if stride < width {
        padded.route.fold = Fold { stride, count: width / stride };
        padded.result = Arc::new(Layout { junk: true, ..Layout::clone(&padded.result) });
    }
    padded
}

/// One ciphertext per channel, each map from slot 0.
fn apart(shape: &Shape, width: u32) -> Layout {
    let lanes = (0..shape.channels as u32).map(|channel| lane(channel, 0, channel)).collect();
    layouts::assemble(shape, width, layouts::row_major(shape), lanes)
}

/// Joins maps that lie in a ciphertext each into the dense representation.
fn flatten(builder: &mut Builder, maps: &Tensor) -> Tensor {
    let width = builder.target.width;
    let dense = layouts::dense(&maps.layout.shape, width);
    let mut rows = vec![Vec::new(); dense.parts()];
    for lane in &dense.lanes {
        rows[lane.group as usize].push((lane.channel, lane.slot.wrapping_neg() & (width - 1)));
    }
    builder.sum(maps, rows, &Arc::new(dense))
}

/// The input of convolution packing: one ciphertext for each tap of each channel.
pub fn convolution_input(map: &Map, width: u32) -> Option<Packed> {
    let output = &map.matrix.output;
    let unfolded =
        unfold(&map.matrix, output.grid.len()).filter(|_| output.pixels() <= width as usize)?;
    Some(Packed {
        name: "convolution packing".to_owned(),
        gather: Some(unfolded.gather),
        layout: apart(&unfolded.map.matrix.input, width),
        map: unfolded.map,
        output: None,
    })
}

/// Computes each output map in a ciphertext of its own, from whole maps, and flattens them.
pub fn by_maps(builder: &mut Builder, operands: &[Operand], shape: &Shape) -> Option<Tensor> {
    let proposal = Proposal::direct("maps", apart(shape, builder.target.width));
    let maps = builder.linear(operands, &Proposal { split: Some(Split::BABIES), ..proposal })?;
    Some(flatten(builder, &maps))
}

fn maps(builder: &mut Builder, operands: &[Operand], shape: &Shape) -> Option<Tensor> {
    let is_pointwise = |(tensor, map): &Operand| {
        tensor.layout.shape.grid == shape.grid
            && tensor.layout.places == layouts::row_major(shape)
            && (0..shape.pixels())
                .all(|pixel| map.matrix.taps(pixel).all(|(source, _)| source == pixel))
    };
    if shape.pixels() == 1 || !operands.iter().all(is_pointwise) {
        return None;
    }
    builder.named("scalar products of maps");
    by_maps(builder, operands, shape)
}

fn folded(gathered: Layout, result: Layout, count: u32) -> Proposal {
    Proposal {
        result: Arc::new(Layout { junk: count > 1, ..result }),
        route: Route { fold: Fold { stride: 1, count }, lead: 0 },
        split: Some(Split::GIANTS),
        ..Proposal::direct("dot products", gathered)
    }
}

fn lola_dense(
    builder: &mut Builder,
    operands: &[Operand],
    outputs: usize,
    (start, len): (u32, u32),
    lookahead: &Lookahead,
) -> Option<Tensor> {
    builder.named("LoLa-dense");
    let width = builder.target.width;
    // The fold leaves the whole sum in each slot from which it spans all the inputs.
    let copies = lookahead.outputs.iter().max().map_or(1, |&next| next.min(width));
    let count = (len + copies - 1).next_power_of_two().min(width);
    let at =
        |back: u32| move |output: u32| lane(output, start.wrapping_sub(back) & (width - 1), output);
    let gathered = layouts::vector(outputs, width, (0..outputs as u32).map(at(0)).collect());
    let lanes = (0..copies).flat_map(|back| (0..outputs as u32).map(at(back))).collect();
    builder.linear(operands, &folded(gathered, layouts::vector(outputs, width, lanes), count))
}

fn lola_stacked(
    builder: &mut Builder,
    operands: &[Operand],
    outputs: usize,
    (start, len): (u32, u32),
) -> Option<Tensor> {
    builder.named("LoLa-stacked");
    let width = builder.target.width;
    let is_clean = operands.iter().all(|(tensor, _)| !tensor.layout.junk);
    let size = len.next_power_of_two();
    let copies =
        if is_clean { (width / size).min((outputs as u32).next_power_of_two()) } else { 1 };
    let stack = |(tensor, map): &Operand| (replicate(builder, tensor, size, copies), map.clone());
    let operands: Vec<Operand> = operands.iter().map(stack).collect();
    let slot = |output: u32, shift: u32| (start + output % copies * size + shift) & (width - 1);
    let rows = (0..outputs as u32).map(|output| lane(output / copies, slot(output, 0), output));
    let rows = layouts::vector(outputs, width, rows.collect());
    let sums = builder.linear(&operands, &folded(rows.clone(), rows, size))?;
    if sums.layout.parts() == 1 {
        return Some(sums);
    }
    let merged =
        |output: u32| lane(output / copies / size, slot(output, output / copies % size), output);
    let interleaved = layouts::vector(outputs, width, (0..outputs as u32).map(merged).collect());
    builder.relayout(
        &sums,
        &Proposal { split: Some(Split::GIANTS), ..Proposal::direct("interleave", interleaved) },
    )
}

/// Makes `copies` of a tensor that has no junk and lies within `size` slots, by doubling.
pub fn replicate(builder: &mut Builder, tensor: &Tensor, size: u32, copies: u32) -> Tensor {
    let width = builder.target.width;
    let mut lanes = layouts::repeated(&tensor.layout.lanes, size, size * copies);
    lanes.iter_mut().for_each(|lane| lane.slot &= width - 1);
    lanes.sort_unstable();
    let layout = Arc::new(Layout { lanes, ..Layout::clone(&tensor.layout) });
    let offsets: Vec<u32> = (0..copies.ilog2()).map(|round| width - (size << round)).collect();
    builder.double(Tensor { id: tensor.id, layout }, &offsets, false)
}
