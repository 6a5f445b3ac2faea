//! Where a server may save time at the price of noise.

use std::collections::BTreeMap;

use prost::Message;

use crate::schedule::ValueId;

/// The predicted error allows for them. A server that takes none is slower, and no less exact.
#[derive(Clone, PartialEq, Message)]
#[non_exhaustive]
pub struct Shortcuts {
    /// By the first result of an instruction.
    #[prost(btree_map = "uint32, uint32", tag = 1)]
    digits: BTreeMap<u32, u32>,
}

impl Shortcuts {
    /// Lets the instruction with this first result switch its keys in so many digits.
    pub fn set_digits(&mut self, ValueId(result): ValueId, digits: usize) {
        self.digits.insert(result, digits as u32);
    }

    /// The most digits that such an instruction needs, whatever its keys have.
    pub fn digits(&self, ValueId(result): ValueId) -> usize {
        self.digits.get(&result).map_or(usize::MAX, |&digits| digits.max(1) as usize)
    }

    pub(super) fn describe(&self, result: ValueId) -> Option<String> {
        Some(match self.digits.get(&result.0)? {
            1 => format!("{result} switches keys in 1 digit"),
            digits => format!("{result} switches keys in {digits} digits"),
        })
    }
}
