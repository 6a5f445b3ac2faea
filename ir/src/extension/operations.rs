//! What a server must do for a circuit of format 2.

use prost::Message;

/// What the instructions of a schedule do beyond their released meaning.
#[derive(Clone, PartialEq, Message)]
#[non_exhaustive]
pub struct Operations {}
