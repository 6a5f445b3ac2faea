//! Threads for a server whose workers are all busy.
//!
//! A request spreads over all cores while some are idle. Once none is, that only adds waiting and
//! traffic between caches, so each request keeps to its own share of the threads.

use std::sync::{Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};
use slotwise_cli::{Error, Result};

pub struct Lanes(Mutex<Vec<ThreadPool>>);

impl Lanes {
    pub fn new(workers: usize) -> Result<Self> {
        let threads = rayon::current_num_threads();
        let pool = |lane: usize| {
            let share = ((threads + lane) / workers).max(1);
            let built = ThreadPoolBuilder::new().num_threads(share).build();
            built.map_err(|error| Error::new(format!("cannot start threads: {error}")))
        };
        Ok(Self(Mutex::new((0..workers).map(pool).collect::<Result<_>>()?)))
    }

    /// Works in a lane if the server `is_full`, and otherwise on all threads.
    pub fn run<T: Send>(&self, is_full: bool, work: impl FnOnce() -> T + Send) -> T {
        let idle = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(lane) = is_full.then(|| idle().pop()).flatten() else { return work() };
        let result = lane.install(work);
        idle().push(lane);
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_full_server_narrows_its_requests() {
        ThreadPoolBuilder::new().num_threads(6).build().unwrap().install(|| {
            let lanes = Lanes::new(2).unwrap();
            let threads = |is_full| lanes.run(is_full, rayon::current_num_threads);
            assert_eq!([true, true, true, false].map(threads), [3, 3, 3, 6]);
        });
    }
}
