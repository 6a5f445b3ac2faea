//! What a client file tells beyond the released fields, and a released client does without.

use prost::Message;

use super::columns::Columns;
use super::resize::Resize;
use crate::client::{ClientSpec, Input};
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
    /// The name of each value of a model's only input, if it was calibrated on a table with a header.
    #[prost(string, repeated, tag = 16)]
    pub columns: Vec<String>,
    /// The ranges of the inputs that are tables.
    #[doc(hidden)]
    #[prost(message, repeated, tag = 20)]
    pub tables: Vec<Columns>,
    /// Whether the compiler found that the promise holds for inputs under a public key.
    #[doc(hidden)]
    #[prost(bool, tag = 25)]
    pub suits_public_keys: bool,
}

impl Advice {
    /// The columns of an input, if it is a table.
    #[doc(hidden)]
    pub fn columns_of(&self, input: usize) -> Option<&Columns> {
        self.tables.iter().find(|columns| columns.input as usize == input)
    }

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
        let is_named = |input: &Input| input.dims.iter().product::<usize>() == self.columns.len();
        if !self.columns.is_empty() && !matches!(&spec.inputs[..], [only] if is_named(only)) {
            return Err("its columns' names do not fit its input".into());
        }
        self.tables.iter().try_for_each(|columns| columns.verify(spec))?;
        self.guard.iter().try_for_each(|guard| guard.verify(spec))
    }
}
