//! Reused buffers, cut from mappings of huge pages.
//!
//! Fresh pages cost more than the arithmetic on them, and small pages stall the streams of keys.
#![allow(unsafe_code)]

use std::collections::{HashMap, VecDeque};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Only the pages that are touched take memory, except in WebAssembly.
const SLAB: usize = if cfg!(target_family = "wasm") { 4 << 20 } else { 64 << 20 };
const LINE: usize = 64;
/// Lines between buffers, so that limbs which are read in step fall in different cache sets.
const STAGGER: usize = 11;
/// Threads beyond this many share shelves.
const SHELVES: usize = 64;

static THREADS: AtomicUsize = AtomicUsize::new(0);
thread_local! {
    static OWN_SHELF: usize = THREADS.fetch_add(1, Relaxed) % SHELVES;
}

/// Locks state that is consistent at every step, and so outlives a panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Gives the system the free pages of the heap. glibc keeps them otherwise, and no pool can use them.
#[doc(hidden)]
pub fn release_free_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        // SAFETY: this is glibc's signature, and it touches only memory that is free.
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}

/// The start of a stretch of a slab that nothing else refers to.
struct Block(NonNull<u8>);

// SAFETY: a block is owned like a `Box<[u8]>`.
unsafe impl Send for Block {}
// SAFETY: as above.
unsafe impl Sync for Block {}

#[cfg(not(target_family = "wasm"))]
type Slab = memmap2::MmapMut;
#[cfg(target_family = "wasm")]
type Slab = Vec<u8>;

/// `length` zeros, and their start, which is aligned to a cache line.
#[cfg(not(target_family = "wasm"))]
fn slab(length: usize) -> (Slab, Block) {
    let mut slab = Slab::map_anon(length).unwrap_or_else(|_| {
        std::alloc::handle_alloc_error(std::alloc::Layout::new::<[u8; SLAB]>())
    });
    // Small pages are only slower.
    #[cfg(target_os = "linux")]
    slab.advise(memmap2::Advice::HugePage).ok();
    let start = NonNull::from(&mut slab[..]).cast();
    (slab, Block(start))
}

/// WebAssembly has no mappings.
#[cfg(target_family = "wasm")]
fn slab(length: usize) -> (Slab, Block) {
    let mut slab = vec![0; length + LINE];
    let skipped = slab.as_ptr().addr().wrapping_neg() % LINE;
    let start = NonNull::from(&mut slab[skipped..]).cast();
    (slab, Block(start))
}

#[derive(Default)]
struct Slabs {
    slabs: Vec<Slab>,
    /// The unused end of the last slab, and its size.
    rest: Option<(Block, usize)>,
}

impl Slabs {
    fn cut(&mut self, bytes: usize) -> Block {
        let size =
            bytes.max(1).next_multiple_of(LINE) + if bytes >= 4096 { STAGGER * LINE } else { 0 };
        let (block, left) = self.rest.take().filter(|rest| rest.1 >= size).unwrap_or_else(|| {
            let length = size.max(SLAB);
            let (slab, start) = slab(length);
            self.slabs.push(slab);
            (start, length)
        });
        // SAFETY: `size` bytes are left in the slab.
        self.rest = Some((Block(unsafe { block.0.add(size) }), left - size));
        block
    }
}

/// The buffers of one thread. Writing to a buffer that is in another core's cache is slow, and so is
/// sharing the line of a lock.
#[repr(align(128))]
struct Shelf {
    /// By size. The last is the likeliest to be in the thread's cache.
    free: Mutex<HashMap<usize, VecDeque<Block>>>,
    slabs: Arc<Mutex<Slabs>>,
}

/// The memory returns to the system when the pool and all its buffers are dropped.
#[derive(Clone)]
pub(crate) struct Pool(Arc<[Arc<Shelf>]>);

impl Default for Pool {
    fn default() -> Self {
        let slabs = Arc::default();
        let shelf = |_| Arc::new(Shelf { free: Mutex::default(), slabs: Arc::clone(&slabs) });
        Self((0..SHELVES).map(shelf).collect())
    }
}

/// A type for which any bytes are a value.
pub(crate) trait Element: Copy + Default {}
impl Element for u8 {}
impl Element for f64 {}
impl Element for rustfft::num_complex::Complex64 {}

impl Pool {
    /// A buffer with arbitrary contents, aligned to a cache line.
    pub fn take<T: Element>(&self, length: usize) -> Buffer<T> {
        let (shelf, bytes) = (&self.0[OWN_SHELF.with(|&own| own)], length * size_of::<T>());
        let newest = lock(&shelf.free).get_mut(&bytes).and_then(VecDeque::pop_back);
        let oldest = |other: &Arc<Shelf>| lock(&other.free).get_mut(&bytes)?.pop_front();
        let block = newest
            .or_else(|| self.0.iter().take(THREADS.load(Relaxed)).find_map(oldest))
            .unwrap_or_else(|| lock(&shelf.slabs).cut(bytes));
        Buffer { block, length, secret: false, shelf: Arc::clone(shelf), element: PhantomData }
    }
}

pub(crate) struct Buffer<T: Element> {
    block: Block,
    length: usize,
    secret: bool,
    shelf: Arc<Shelf>,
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
        // SAFETY: the block is initialised, aligned and this long, and `shelf` keeps it mapped.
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
        lock(&self.shelf.free).entry(bytes).or_default().push_back(Block(self.block.0));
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

    #[test]
    fn a_thread_takes_the_buffers_of_another_before_new_memory() {
        let pool = Pool::default();
        let address = || pool.take::<f64>(64).as_ptr().addr();
        let theirs = std::thread::scope(|scope| scope.spawn(address).join().unwrap());
        assert_eq!(address(), theirs);
    }
}
