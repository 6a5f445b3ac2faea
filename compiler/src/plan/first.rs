//! Layers that read a model's input, which the client can pack in any way at all.

use std::sync::Arc;

use slotwise_ir::graph::Shape;
use slotwise_ir::layout::{Layout, Place};

use super::builder::Proposal;
use super::fuse::Map;
use super::layouts::{self, lane};
use super::lookahead::Lookahead;
use super::packed::Packed;
use super::unfold::{Unfolded, unfold, unfold_weights};
use super::{auto, segments};
use crate::Goal;

/// Past this many ciphertexts in a request, only packings that cannot do with fewer are tried.
const MANY_CIPHERTEXTS: usize = 256;
/// The most weights of a layer whose every weight gets an input slot of its own.
const MOST_UNFOLDED_WEIGHTS: usize = 1 << 20;

/// The packings worth trying for the input of `map`.
pub fn packings(map: &Arc<Map>, lookahead: &Lookahead, width: u32, goal: Goal) -> Vec<Packed> {
    let (input, output) = (&map.matrix.input, &map.matrix.output);
    let mut packings: Vec<Packed> =
        auto::grids(input, width, 1).into_iter().map(|grid| Packed::plain(map, grid)).collect();
    if width == 1 {
        return packings;
    }
    if output.grid.is_empty() || map.is_dense {
        let len = input.len();
        let stride = (output.len() as u32).next_power_of_two().min(width);
        let layouts =
            (0..4).filter_map(|doublings| segments::spread(len, width, stride, 1 << doublings));
        let layouts = layouts.chain(auto::grids(&Shape::flat(len), width, 1));
        packings.extend(layouts.map(|layout| Packed::plain(map, layout)));
    }
    for repeated in 0..=output.grid.len() {
        let Some(unfolded) = unfold(&map.matrix, repeated) else { continue };
        let name = match repeated {
            0 => String::new(),
            axes if axes == output.grid.len() => "input repeated per tap".to_owned(),
            axes => format!("input repeated along {axes} of {} axes", output.grid.len()),
        };
        for phases in
            [1].into_iter().chain(Some(lookahead.window_stride).filter(|&stride| stride > 1))
        {
            for layout in segment_layouts(&unfolded.map.matrix.input, width, phases) {
                let (gather, map) = (Some(unfolded.gather.clone()), unfolded.map.clone());
                packings.push(Packed { name: name.clone(), gather, layout, map, output: None });
            }
        }
    }
    if (1..=MOST_UNFOLDED_WEIGHTS).contains(&map.nonzeros) && !lookahead.strides.is_empty() {
        let (unfolded, starts) = unfold_weights(&map.matrix);
        for &stride in lookahead.strides.iter().filter(|&&stride| stride <= width) {
            let fitting = (0..8).find_map(|doublings| {
                segments::spread(output.len(), width, stride, 1 << doublings)
            });
            packings
                .extend(fitting.and_then(|layout| under_each_output(&unfolded, &starts, layout)));
        }
    }
    // A ciphertext takes as long to send as several rotations take, so large requests seldom win.
    let fewest = packings.iter().map(|packed| packed.layout.parts()).min().unwrap_or(1);
    let most = if goal == Goal::Rotations { MANY_CIPHERTEXTS.max(fewest) } else { 2 + 4 * fewest };
    packings.retain(|packed| packed.layout.parts() <= most);
    packings
}

/// Layouts with 1, 2, 4 and so on of the channels in each ciphertext, repeated over all its segments.
fn segment_layouts(shape: &Shape, width: u32, phases: usize) -> Vec<Layout> {
    let places: Vec<Place> =
        layouts::polyphase(&shape.grid, &layouts::phases_to_fit(&shape.grid, phases, width));
    let (span, channels) = (layouts::span(&places), shape.channels as u32);
    let layout = |pitch: u32, together: u32| {
        let lanes = (0..channels).flat_map(|channel| {
            let segments = (channel % together..width / pitch).step_by(together as usize);
            segments.map(move |segment| lane(channel / together, segment * pitch, channel))
        });
        layouts::assemble(shape, width, places.clone(), lanes.collect())
    };
    let pitch = span.next_power_of_two();
    let most = channels.next_power_of_two().min(width / pitch);
    let mut layouts: Vec<Layout> =
        (0..=most.ilog2()).map(|bits| layout(pitch, 1 << bits)).collect();
    if width / span > width / pitch {
        layouts.push(layout(span, 1));
    }
    layouts
}

/// Puts each input that an output reads in that output's own slot, so that nothing rotates.
fn under_each_output(unfolded: &Unfolded, starts: &[u32], output: Layout) -> Option<Packed> {
    let planes = starts.windows(2).map(|row| row[1] - row[0]).max()?;
    if (planes * output.groups) as usize > MANY_CIPHERTEXTS {
        return None;
    }
    let lanes = output.lanes.iter().flat_map(|target| {
        let row = starts[target.channel as usize]..starts[target.channel as usize + 1];
        row.zip(0..)
            .map(|(element, plane)| lane(target.group * planes + plane, target.slot, element))
    });
    Some(Packed {
        name: "input repeated per tap".to_owned(),
        gather: Some(unfolded.gather.clone()),
        layout: layouts::vector(unfolded.gather.len(), output.width, lanes.collect()),
        map: unfolded.map.clone(),
        output: Some(Proposal::direct("copies for the next fold", output)),
    })
}
