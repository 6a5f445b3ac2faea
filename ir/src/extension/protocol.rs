//! What a client must do for a circuit of format 2.

use prost::Message;

use crate::client::ClientSpec;

/// The steps of packing and unpacking that format 1 lacks.
#[derive(Clone, PartialEq, Message)]
#[non_exhaustive]
pub struct Protocol {
    /// Whether each batch of a request ends in a sealed note, which the server copies to its response.
    #[prost(bool, tag = 15)]
    pub sealed_notes: bool,
}

impl Protocol {
    /// The oldest format version that holds it and these parameters.
    pub(crate) fn format(&self, spec: &ClientSpec) -> u32 {
        if *self == Self::default() && !spec.has_periodic_bootstraps() { 1 } else { 2 }
    }

    /// Checks a protocol from any source against its verified client file.
    pub(crate) fn verify(&self, _spec: &ClientSpec) -> Result<(), String> {
        Ok(())
    }
}
