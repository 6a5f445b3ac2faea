//! A model's input as the client packs it.

use std::sync::Arc;

use slotwise_ir::layout::Layout;

use super::builder::{Builder, Proposal, Tensor};
use super::fuse::Map;
use crate::program::Gather;

/// One packing of an input, and the layer's matrix over it.
pub struct Packed {
    pub name: String,
    pub gather: Option<Gather>,
    pub layout: Layout,
    pub map: Arc<Map>,
    /// The output that it was made for, if any.
    pub output: Option<Proposal>,
}

impl Packed {
    pub fn plain(map: &Arc<Map>, layout: Layout) -> Self {
        Self { name: String::new(), gather: None, layout, map: map.clone(), output: None }
    }

    pub fn encrypt(&self, builder: &mut Builder, port: usize) -> Tensor {
        if !self.name.is_empty() {
            builder.named(&self.name);
        }
        builder.input(port, self.gather.clone(), self.layout.clone())
    }
}
