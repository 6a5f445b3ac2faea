//! The planner's best for one dense layer on its own.

use std::sync::Arc;

use slotwise_ir::graph::{Field, NodeId, Shape};
use slotwise_ir::report::MethodCost;

use super::candidate::Candidate;
use super::lookahead::Lookahead;
use super::task::{Source, Task};
use super::{fuse, layouts};
use crate::cost::{Bootstraps, Target};
use crate::{Goal, Packing};

/// The best plan for a dense layer whose input is in the dense representation. None where the layer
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
        bootstraps: Bootstraps::None,
        hops: 1,
    };
    let (layout, shape) =
        (Arc::new(layouts::dense(&Shape::flat(inputs), slots)), &Shape::flat(outputs));
    let sources = vec![Source::Placed { layout, is_open_product: false }];
    let terms = vec![(NodeId(0), fuse::Map::any_dense(inputs, outputs))];
    let layer = fuse::Affine { terms, bias: Field::constant(shape, 0.0), nodes: Vec::new() };
    let builders = Task { target, shape, sources, lookahead: Lookahead::default() }.affine(&layer);
    let candidates = builders.into_iter().filter_map(|builder| Candidate::new(builder, false));
    let (rotations, mul_plain) =
        candidates.map(|it| (it.summary.rotations, it.summary.mul_plain)).min()?;
    Some(MethodCost { rotations, mul_plain })
}
