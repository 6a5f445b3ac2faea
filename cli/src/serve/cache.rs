//! Clients' evaluation keys, bounded in bytes. The least recently used go first.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lru::LruCache;
use slotwise_ir::file::Fingerprint;

/// A circuit without rotations has keys of no size, and their names must not fill the memory.
const MOST_SETS: u64 = 100_000;

pub struct Cache<K> {
    most_sets: usize,
    set_bytes: u64,
    sets: Mutex<LruCache<Fingerprint, Arc<K>>>,
}

impl<K> Cache<K> {
    /// Holds as many sets of `set_bytes` as fit `bytes`.
    pub fn new(bytes: u64, set_bytes: u64) -> Self {
        // The library must not evict by itself, since it cannot tell which sets are in use.
        let sets = Mutex::new(LruCache::unbounded());
        Self { most_sets: (bytes / set_bytes).min(MOST_SETS) as usize, set_bytes, sets }
    }

    fn lock(&self) -> MutexGuard<'_, LruCache<Fingerprint, Arc<K>>> {
        self.sets.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The keys of that name. They stay for as long as the caller holds them.
    pub fn get(&self, digest: Fingerprint) -> Option<Arc<K>> {
        self.lock().get(&digest).cloned()
    }

    /// Makes room for one more set, unless all are in use. Only one thread at a time may add sets.
    pub fn make_room(&self) -> bool {
        let mut sets = self.lock();
        if sets.len() >= self.most_sets {
            let oldest_idle = sets.iter().rev().find(|(_, keys)| Arc::strong_count(keys) == 1);
            let Some((&oldest, _)) = oldest_idle else { return false };
            sets.pop(&oldest);
        }
        true
    }

    /// Adds a set for which room was made.
    pub fn insert(&self, digest: Fingerprint, keys: K) {
        self.lock().put(digest, Arc::new(keys));
    }

    /// The number of sets, and their bytes.
    pub fn size(&self) -> (u64, u64) {
        let sets = self.lock().len() as u64;
        (sets, sets * self.set_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_idle_set_goes_and_one_in_use_never_does() {
        let (cache, name) = (Cache::new(25, 10), |byte| Fingerprint([byte; 32]));
        let add = |byte| cache.make_room().then(|| cache.insert(name(byte), byte)).is_some();
        assert!(add(1) && add(2) && cache.get(name(1)).is_some() && add(3));
        assert!(cache.get(name(2)).is_none());
        let (one, three) = (cache.get(name(1)), cache.get(name(3)));
        assert!(!add(4));
        drop(three);
        assert!(add(4) && cache.get(name(3)).is_none() && cache.get(name(1)) == one);
        assert_eq!(cache.size(), (2, 20));
    }
}
