//! Chooses where each tensor lies in its ciphertexts, and where linear layers are fused.
//!
//! A packing only proposes layouts. One lowering, in `draft`, turns any proposal into steps.

mod auto;
mod candidates;
mod choice;
mod draft;
mod first;
mod fuse;
mod lanes;
mod layouts;
mod outlook;
mod paper;
mod polynomial;
mod pooling;
mod search;
mod split;
mod target;
mod unfold;

use std::sync::Arc;

pub use layouts::{describe, period};
use outlook::Outlook;
pub use search::Search;
use slotwise_ir::graph::{Field, NodeId, Shape};
use slotwise_ir::report::MethodCost;
pub use split::Split;
pub use target::Target;

use crate::{Goal, Packing};

/// The best way for a dense layer whose input is in the dense representation. None where the layer
/// or the ciphertext is larger than any that a circuit can hold.
pub fn fewest_rotations(inputs: usize, outputs: usize, slots: u32) -> Option<MethodCost> {
    let blocks = inputs.div_ceil(slots as usize) * outputs.div_ceil(slots as usize);
    if inputs.max(outputs).max(slots as usize) > 1 << 17 || blocks > 256 || slots == 1 {
        return None;
    }
    let log_degree = slots.ilog2() + 1;
    let target = Target {
        log_degree,
        width: slots,
        goal: Goal::Rotations,
        packing: Packing::Auto,
        bootstraps: false,
    };
    let (layout, shape) =
        (Arc::new(layouts::dense(&Shape::flat(inputs), slots)), &Shape::flat(outputs));
    let sources = vec![candidates::Source::Placed { layout, is_open_product: false }];
    let terms = vec![(NodeId(0), fuse::Map::any_dense(inputs, outputs))];
    let layer = fuse::Affine { terms, bias: Field::constant(shape, 0.0), nodes: Vec::new() };
    let drafts =
        candidates::Task { target, shape, sources, outlook: Outlook::default() }.affine(&layer);
    let ways = drafts.into_iter().filter_map(|draft| choice::Way::new(draft, false));
    let (rotations, mul_plain) =
        ways.map(|way| (way.summary.rotations, way.summary.mul_plain)).min()?;
    Some(MethodCost { rotations, mul_plain })
}
