//! The proposals of `--packing auto` for a linear layer whose inputs are in place.

use std::sync::Arc;

use slotwise_ir::graph::Shape;
use slotwise_ir::layout::{Layout, Place};

use super::builder::{Operand, Proposal};
use super::lookahead::Lookahead;
use super::segments::{self, Segments};
use super::{layouts, paper};

/// A convolution with no more weights than this is also tried as a plain matrix.
const SMALL_MATRIX: usize = 120_000;

pub fn proposals(
    operands: &[Operand],
    shape: &Shape,
    lookahead: &Lookahead,
    from_client: bool,
) -> Vec<Proposal> {
    let width = operands[0].0.layout.width;
    if width == 1 {
        return vec![Proposal::direct("one slot per sample", layouts::simd(shape))];
    }
    let period = operands.iter().map(|(tensor, _)| tensor.layout.period()).max().unwrap_or(width);
    let mut proposals = Vec::new();
    let mut is_structured = true;
    for (tensor, map) in operands.iter().take(2) {
        let (input, matrix) = (&tensor.layout, &map.matrix);
        let has_grid = !shape.grid.is_empty() || map.is_depthwise();
        let places =
            (has_grid && input.shape == matrix.input).then(|| layouts::inherited(matrix, input));
        match places.flatten() {
            Some(places) => convolutions(input, shape, &places, period, &mut proposals),
            None => is_structured = false,
        }
    }
    let weights: usize = operands.iter().map(|(_, map)| map.nonzeros).sum();
    let is_dense = operands.iter().any(|(_, map)| map.is_dense);
    if !is_structured
        || shape.grid.is_empty()
        || is_dense
        || (weights <= SMALL_MATRIX
            && 4 * shape.len() <= width as usize
            && !from_client
            && !lookahead.strides.is_empty())
    {
        proposals.extend(matrices(operands, shape, period));
    }
    // A single pixel is the anchor of every output, which says nothing of where they should lie.
    let is_unanchored = operands.iter().all(|(_, map)| map.matrix.input.pixels() == 1);
    if (!is_structured && !shape.grid.is_empty()) || (is_unanchored && shape.pixels() > 1) {
        proposals.extend(
            grids(shape, width, 1).into_iter().map(|grid| Proposal::direct("diagonals", grid)),
        );
    }
    let matching = lookahead.partner.iter().map(|layout| Layout::clone(layout));
    proposals.extend(
        matching.map(|layout| Proposal::direct("diagonals into the other factor's slots", layout)),
    );
    distinct(proposals)
}

/// Proposals that keep each output pixel over its anchor, so that a tap is one rotation.
fn convolutions(
    input: &Layout,
    shape: &Shape,
    places: &[Place],
    period: u32,
    proposals: &mut Vec<Proposal>,
) {
    let (width, span) = (input.width, layouts::span(places));
    let name = "convolution";
    let starts = || input.lanes.iter().take_while(|lane| lane.group == 0).map(|lane| lane.slot);
    if input.shape.channels == shape.channels {
        let layout = layouts::assemble(shape, width, places.to_vec(), input.lanes.clone());
        proposals.push(Proposal { period, ..Proposal::direct("convolution in place", layout) });
    }
    let pitch = layouts::span(&input.places).next_power_of_two();
    let mut known: Vec<u32> = starts().map(|slot| slot % pitch).collect();
    known.sort_unstable();
    known.dedup();
    let all = segments::gaps(places, pitch, known.iter().copied(), shape.channels);
    let mut counts =
        vec![1, 1 << known.len().min(all.len()).ilog2(), 1 << all.len().ilog2(), all.len()];
    counts.sort_unstable();
    counts.dedup();
    for count in counts {
        let segments = Segments { name, shape, places, width, pitch, gaps: &all[..count] };
        proposals.extend(segments.proposals(period));
        if layouts::tiles(places) > input.tiles {
            proposals.extend(segments.with_tiles_joined(period));
        }
    }
    if let Some(pitch) = starts().filter(|&slot| slot >= span).min().filter(|&tight| tight != pitch)
    {
        proposals.push(Segments { name, shape, places, width, pitch, gaps: &[0] }.in_order());
    }
}

/// Proposals that take the layer as a plain matrix.
fn matrices(operands: &[Operand], shape: &Shape, period: u32) -> Vec<Proposal> {
    let width = operands[0].0.layout.width;
    let (shape, places) = (&Shape::flat(shape.len()), &[Place { tile: 0, slot: 0 }]);
    let mut proposals = Segments { name: "diagonals", shape, places, width, pitch: 1, gaps: &[0] }
        .proposals(period);
    if period == width {
        // Inputs in a short run of slots need no fold round the whole ring.
        let extent = layouts::extent(operands.iter().map(|(tensor, _)| &*tensor.layout), width);
        let outputs = shape.len() as u32;
        for stride in [outputs, 2 * outputs.next_power_of_two()] {
            let short = paper::short_fold(shape, extent, stride, width);
            proposals.extend(short.filter(|proposal| proposal.route.fold.count * stride < width));
        }
    }
    proposals
}

/// Layouts for a tensor that nothing ties to particular slots, with at least `phases` per axis.
pub fn grids(shape: &Shape, width: u32, phases: usize) -> Vec<Layout> {
    if width == 1 {
        return vec![layouts::simd(shape)];
    }
    let places =
        &layouts::polyphase(&shape.grid, &layouts::phases_to_fit(&shape.grid, phases, width));
    let span = layouts::span(places);
    let segments = |pitch| Segments { name: "", shape, places, width, pitch, gaps: &[0] };
    let in_order = |pitch| Arc::unwrap_or_clone(segments(pitch).in_order().result);
    let aligned = segments(span.next_power_of_two()).with_copies();
    let aligned = aligned.unwrap_or_else(|| in_order(span.next_power_of_two()));
    let tight = Some(in_order(span)).filter(|tight| tight.parts() < aligned.parts());
    [aligned].into_iter().chain(tight).collect()
}

fn distinct(proposals: Vec<Proposal>) -> Vec<Proposal> {
    let mut kept: Vec<Proposal> = Vec::new();
    for proposal in proposals {
        let same = |other: &Proposal| {
            (other.route.fold, &other.gathered) == (proposal.route.fold, &proposal.gathered)
        };
        if !kept.iter().any(same) {
            kept.push(proposal);
        }
    }
    kept
}
