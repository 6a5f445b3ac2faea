//! Clients' evaluation keys, bounded in bytes. The least recently used go first.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use slotwise_ir::file::Fingerprint;

/// A circuit without rotations has keys of no size, and their names must not fill the memory.
const MOST_SETS: u64 = 100_000;

pub struct Cache<K> {
    most_sets: usize,
    set_bytes: u64,
    state: Mutex<State<K>>,
}

struct State<K> {
    /// Each with the time of its last use.
    sets: HashMap<Fingerprint, (Arc<K>, u64)>,
    clock: u64,
}

impl<K> Cache<K> {
    /// Holds as many sets of `set_bytes` as fit `bytes`.
    pub fn new(bytes: u64, set_bytes: u64) -> Self {
        let state = Mutex::new(State { sets: HashMap::new(), clock: 0 });
        Self { most_sets: (bytes / set_bytes).min(MOST_SETS) as usize, set_bytes, state }
    }

    fn lock(&self) -> MutexGuard<'_, State<K>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The keys of that name. They stay for as long as the caller holds them.
    pub fn get(&self, digest: Fingerprint) -> Option<Arc<K>> {
        let State { sets, clock } = &mut *self.lock();
        let (keys, used) = sets.get_mut(&digest)?;
        *clock += 1;
        *used = *clock;
        Some(keys.clone())
    }

    /// Makes room for one more set, unless all are in use. Only one thread at a time may add sets.
    pub fn make_room(&self) -> bool {
        let sets = &mut self.lock().sets;
        if sets.len() >= self.most_sets {
            let idle = sets.iter().filter(|(_, (keys, _))| Arc::strong_count(keys) == 1);
            let Some((&oldest, _)) = idle.min_by_key(|(_, (_, used))| *used) else { return false };
            sets.remove(&oldest);
        }
        true
    }

    /// Adds a set for which room was made.
    pub fn insert(&self, digest: Fingerprint, keys: K) {
        let State { sets, clock } = &mut *self.lock();
        *clock += 1;
        sets.insert(digest, (Arc::new(keys), *clock));
    }

    /// The number of sets, and their bytes.
    pub fn size(&self) -> (u64, u64) {
        let sets = self.lock().sets.len() as u64;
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
