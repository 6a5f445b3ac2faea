//! Chooses where each tensor lies in its ciphertexts, and where linear layers are fused.
//!
//! A packing only proposes layouts. One lowering, in `builder`, turns any proposal into steps.

mod auto;
mod builder;
mod candidate;
mod choice;
mod copies;
mod dense;
mod first;
mod fuse;
mod layouts;
mod lookahead;
mod packed;
mod paper;
mod polynomial;
mod pooling;
mod search;
mod segments;
mod split;
mod task;
mod unfold;

pub use dense::fewest_rotations;
pub use lookahead::{depths_left, least_depth};
pub use search::Search;
