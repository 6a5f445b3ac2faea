//! The invariants of layouts, transforms and constants.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::circuit::Circuit;
use crate::layout::Layout;
use crate::transform::Transform;

/// The most entries in the index of one transform's diagonals.
const MOST_ENTRIES: usize = 1 << 28;
/// A layout may have as many ciphertexts as the schedule has values, or this many.
const SPARE_PARTS: usize = 1 << 12;

pub(super) fn verify(circuit: &Circuit) -> Result<(), String> {
    let Circuit { weights, .. } = circuit;
    let of_transforms = weights.transforms.iter().flat_map(|map| [&map.input, &map.output]);
    let of_constants = weights.constants.iter().map(|constant| &constant.layout);
    let mut seen = FxHashSet::default();
    for layout in of_transforms.chain(of_constants).chain(&circuit.layouts) {
        if seen.insert(Arc::as_ptr(layout)) {
            verify_layout(circuit, layout)?;
        }
    }
    let mut seen = FxHashSet::default();
    for transform in &weights.transforms {
        if seen.insert(Arc::as_ptr(&transform.matrix)) {
            transform.matrix.validate()?;
        }
        transform.validate()?;
        let entries = index_entries(transform);
        require!(
            entries <= MOST_ENTRIES,
            "a layer expands to {entries} weights, above {MOST_ENTRIES}"
        );
    }
    weights
        .constants
        .iter()
        .try_for_each(|constant| constant.field.validate(&constant.layout.shape))
}

fn verify_layout(circuit: &Circuit, layout: &Layout) -> Result<(), String> {
    let (width, parts) = (circuit.client.width, layout.parts());
    require!(layout.width == width, "a layout has {} slots, the circuit {width}", layout.width);
    require!(
        parts <= circuit.schedule.values.len().max(SPARE_PARTS),
        "a layout has {parts} ciphertexts, more than the schedule"
    );
    layout.shape.validate()?;
    layout.validate()
}

/// How many (slot, weight) entries sorting the transform into diagonals holds at once.
fn index_entries(transform: &Transform) -> usize {
    let Transform { matrix, input, output, .. } = transform;
    let stencil = |row: &crate::graph::Row| matrix.stencils[row.stencil as usize].len();
    let mut fan_in = vec![0usize; matrix.output.channels];
    matrix.pattern.iter().for_each(|&(channel, _)| fan_in[channel as usize] += 1);
    let lanes = output.lanes.iter().map(|lane| lane.channel as usize);
    if input.shape.grid.is_empty() && output.shape.grid.is_empty() {
        let pixels = matrix.rows.len();
        let reads = |element| fan_in[element / pixels] * stencil(&matrix.rows[element % pixels]);
        lanes.map(reads).fold(0, usize::saturating_add)
    } else {
        let taps = matrix.rows.iter().map(stencil);
        taps.chain(lanes.map(|channel| fan_in[channel])).fold(0, usize::saturating_add)
    }
}
