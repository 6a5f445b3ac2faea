//! Memory that is fetched during transforms, which would otherwise leave the memory idle.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::lanes::Lanes;

const LINE: usize = 64;
/// The pieces that one transform fetches. More slow it by as much as they save.
const STREAMS: usize = 2;

/// What will be read once some transforms are done, in order and in pieces of a limb's size.
#[derive(Default)]
pub(crate) struct Upcoming {
    starts: Vec<usize>,
    taken: AtomicUsize,
}

impl Upcoming {
    /// Appends buffers, for transforms of `degree` residues.
    pub fn and<'a, T: 'a>(
        mut self,
        degree: usize,
        buffers: impl IntoIterator<Item = &'a [T]>,
    ) -> Self {
        let piece = degree * size_of::<f64>() / size_of::<T>();
        let pieces = buffers.into_iter().flat_map(|buffer| buffer.chunks(piece));
        self.starts.extend(pieces.map(|piece| piece.as_ptr().addr()));
        self
    }

    /// The next pieces, for one transform of `degree` residues.
    pub fn share(&self, degree: usize) -> Share {
        let left = self.starts.get(self.taken.fetch_add(STREAMS, Relaxed)..).unwrap_or_default();
        match *left {
            [] => Share::default(),
            [only] => Share::new([only; STREAMS], degree),
            [first, second, ..] => Share::new([first, second], degree),
        }
    }
}

/// What one transform has yet to fetch. The addresses are only hints, and need not be valid.
#[derive(Default)]
pub(crate) struct Share {
    ends: [usize; STREAMS],
    left: Cell<usize>,
}

impl Share {
    fn new(starts: [usize; STREAMS], degree: usize) -> Self {
        let bytes = degree * size_of::<f64>();
        Self { ends: starts.map(|start| start.wrapping_add(bytes)), left: bytes.into() }
    }

    /// Goes with a step of a pass over so many residues. Four passes fetch it all.
    #[inline(always)]
    pub(super) fn fetch<L: Lanes>(&self, residues: usize) {
        let (left, bytes) = (self.left.get(), residues * size_of::<f64>() / 4);
        if bytes >= LINE && left > 0 {
            for end in self.ends {
                L::prefetch_all(std::ptr::without_provenance(end.wrapping_sub(left)), residues / 4);
            }
            self.left.set(left.saturating_sub(bytes));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn transforms_take_the_pieces_in_order_and_then_nothing() {
        let (limb, key) = ([0.0f64; 64], [0u8; 14 * 64]);
        let upcoming = Upcoming::default().and(64, [&limb[..]]).and(64, [&key[..]]);
        let (limb, key) = (limb.as_ptr().addr(), key.as_ptr().addr());
        assert_eq!(upcoming.share(64).ends, [limb + 512, key + 512]);
        assert_eq!(upcoming.share(64).ends, [key + 1024; 2]);
        assert_eq!(upcoming.share(64).left.get(), 0);
    }
}
