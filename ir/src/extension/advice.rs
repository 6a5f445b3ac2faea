//! What a client file tells beyond the released fields, and a released client does without.

use prost::Message;

use super::resize::Resize;
use crate::client::ClientSpec;
use crate::guard::Guard;

/// What helps a client to prepare and judge its inputs. It never changes a message.
#[derive(Clone, PartialEq, Message)]
#[non_exhaustive]
pub struct Advice {
    /// Which answers to doubt, where the network is approximated.
    #[prost(message, optional, tag = 1)]
    pub guard: Option<Guard>,
    /// The name of a [`Resize`], or empty.
    #[prost(string, tag = 15)]
    resize: String,
}

impl Advice {
    /// How images of another size are fitted. A method that this version lacks counts as none, so
    /// that such images are refused.
    pub fn resize(&self) -> Option<Resize> {
        self.resize.parse().ok()
    }

    /// Sets how images of another size are fitted.
    pub fn set_resize(&mut self, resize: Option<Resize>) {
        self.resize = resize.map(|resize| resize.to_string()).unwrap_or_default();
    }

    /// Checks advice from any source against its verified client file.
    pub(crate) fn verify(&self, spec: &ClientSpec) -> Result<(), String> {
        self.guard.iter().try_for_each(|guard| guard.verify(spec))
    }
}
