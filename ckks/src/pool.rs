//! Reused buffers, cut from mappings of huge pages.
//!
//! Fresh pages cost more than the arithmetic on them, and small pages stall the streams of keys.
#![allow(unsafe_code)]

use std::collections::HashMap;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use memmap2::MmapMut;

/// Only the pages that are touched take memory.
const SLAB: usize = 64 << 20;
const LINE: usize = 64;
/// Lines between buffers, so that limbs which are read in step fall in different cache sets.
const STAGGER: usize = 11;

/// Locks state that is consistent at every step, and so outlives a panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The start of a stretch of a slab that nothing else refers to.
struct Block(NonNull<u8>);

// SAFETY: a block is owned like a `Box<[u8]>`.
unsafe impl Send for Block {}
// SAFETY: as above.
unsafe impl Sync for Block {}

#[derive(Default)]
struct State {
    slabs: Vec<MmapMut>,
    /// The unused end of the last slab, and its size.
    rest: Option<(Block, usize)>,
    /// By size. The last is the likeliest to be in a cache.
    free: HashMap<usize, Vec<Block>>,
}

impl State {
    fn cut(&mut self, bytes: usize) -> Block {
        let size =
            bytes.max(1).next_multiple_of(LINE) + if bytes >= 4096 { STAGGER * LINE } else { 0 };
        let (block, left) = self.rest.take().filter(|rest| rest.1 >= size).unwrap_or_else(|| {
            let length = size.max(SLAB);
            let mut slab = MmapMut::map_anon(length).unwrap_or_else(|_| {
                std::alloc::handle_alloc_error(std::alloc::Layout::new::<[u8; SLAB]>())
            });
            // Small pages are only slower.
            #[cfg(target_os = "linux")]
            slab.advise(memmap2::Advice::HugePage).ok();
            let start = NonNull::from(&mut slab[..]).cast();
            self.slabs.push(slab);
            (Block(start), length)
        });
        // SAFETY: `size` bytes are left in the slab.
        self.rest = Some((Block(unsafe { block.0.add(size) }), left - size));
        block
    }
}

/// The memory returns to the system when the pool and all its buffers are dropped.
#[derive(Clone, Default)]
pub(crate) struct Pool(Arc<Mutex<State>>);

/// A type for which any bytes are a value.
pub(crate) trait Element: Copy + Default {}
impl Element for u8 {}
impl Element for f64 {}
impl Element for crate::embedding::Complex {}

impl Pool {
    /// A buffer with arbitrary contents, aligned to a cache line.
    pub fn take<T: Element>(&self, length: usize) -> Buffer<T> {
        let (mut state, bytes) = (lock(&self.0), length * size_of::<T>());
        let block =
            state.free.get_mut(&bytes).and_then(Vec::pop).unwrap_or_else(|| state.cut(bytes));
        Buffer { block, length, secret: false, pool: self.clone(), element: PhantomData }
    }
}

pub(crate) struct Buffer<T: Element> {
    block: Block,
    length: usize,
    secret: bool,
    pool: Pool,
    element: PhantomData<T>,
}

/// One polynomial modulo one prime.
pub(crate) type Limb = Buffer<f64>;

impl<T: Element> Buffer<T> {
    /// Has the buffer wiped when it is dropped.
    pub fn secret(mut self) -> Self {
        self.secret = true;
        self
    }
}

impl<T: Element> Deref for Buffer<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: the block is initialised, aligned and this long, and `pool` keeps it mapped.
        unsafe { std::slice::from_raw_parts(self.block.0.as_ptr().cast(), self.length) }
    }
}

impl<T: Element> DerefMut for Buffer<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as for `deref`, and only this buffer refers to the block.
        unsafe { std::slice::from_raw_parts_mut(self.block.0.as_ptr().cast(), self.length) }
    }
}

impl<T: Element> Drop for Buffer<T> {
    fn drop(&mut self) {
        if self.secret {
            // The block stays reachable through the pool, so these stores cannot be optimised out.
            self.fill(T::default());
        }
        let bytes = size_of_val(&self[..]);
        lock(&self.pool.0).free.entry(bytes).or_default().push(Block(self.block.0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_are_reused_and_secrets_are_wiped_first() {
        let pool = Pool::default();
        for (secret, left) in [(false, 7.0), (true, 0.0)] {
            let mut buffer = pool.take::<f64>(64);
            buffer.fill(7.0);
            drop(if secret { buffer.secret() } else { buffer });
            assert_eq!(pool.take::<f64>(64)[..], [left; 64]);
        }
    }
}
