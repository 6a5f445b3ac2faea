//! The steps of which chains of elementwise operations are made.

use slotwise_ir::graph::{NodeId, Step};

/// A node, or an elementwise function of one: an index into the lowering's links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Source(pub u32);

impl Source {
    pub const FIRST_INPUT: Source = Source(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

pub(super) struct Link {
    /// Its operands index the lowering's links.
    pub step: Step,
    /// The node that the chain starts from.
    pub root: NodeId,
    /// The node that holds the value, once there is one.
    pub node: Option<NodeId>,
    pub depth: usize,
    /// The degree as a polynomial in the root, where it is one.
    pub degree: Option<usize>,
    pub operator: String,
    pub origin: Vec<String>,
}
