//! What a client file tells beyond the released fields, and a released client does without.

use prost::Message;

use crate::client::ClientSpec;

/// What helps a client to prepare and judge its inputs. It never changes a message.
#[derive(Clone, PartialEq, Message)]
#[non_exhaustive]
pub struct Advice {}

impl Advice {
    /// Checks advice from any source against its verified client file.
    pub(crate) fn verify(&self, _spec: &ClientSpec) -> Result<(), String> {
        Ok(())
    }
}
