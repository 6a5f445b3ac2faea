//! What a client file tells beyond the released fields, and a released client does without.

use prost::Message;

use crate::client::ClientSpec;
use crate::guard::Guard;

/// What helps a client to prepare and judge its inputs. It never changes a message.
#[derive(Clone, PartialEq, Message)]
#[non_exhaustive]
pub struct Advice {
    /// Which answers to doubt, where the network is approximated.
    #[prost(message, optional, tag = 1)]
    pub guard: Option<Guard>,
}

impl Advice {
    /// Checks advice from any source against its verified client file.
    pub(crate) fn verify(&self, spec: &ClientSpec) -> Result<(), String> {
        self.guard.iter().try_for_each(|guard| guard.verify(spec))
    }
}
