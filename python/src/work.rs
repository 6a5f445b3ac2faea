//! Work runs on other threads, while the caller's waits without the GIL and listens for Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use slotwise_runtime::{Monitor, Progress};

use crate::errors::{Failure, Result};

const POLL: Duration = Duration::from_millis(50);

/// Each call has a pool to itself, so that calls from several threads never wait for each other.
/// It is locked only under the GIL, so no fork can find it locked.
static POOLS: Mutex<Pools> = Mutex::new(Pools { process: 0, threads: 0, idle: Vec::new() });

struct Pools {
    process: u32,
    /// 0 for one per core.
    threads: usize,
    idle: Vec<ThreadPool>,
}

fn pools(_: Python) -> MutexGuard<'static, Pools> {
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    if pools.process != std::process::id() {
        // A forked child has the pools, but not their threads.
        std::mem::forget(std::mem::take(&mut pools.idle));
        pools.process = std::process::id();
    }
    pools
}

#[pyfunction]
pub fn set_threads(py: Python, threads: usize) {
    let mut pools = pools(py);
    pools.threads = threads;
    pools.idle.clear();
}

#[derive(Default)]
struct Watcher {
    cancelled: AtomicBool,
    latest: Mutex<Option<(String, f64)>>,
}

impl Watcher {
    fn latest(&self) -> MutexGuard<'_, Option<(String, f64)>> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn poll(&self, py: Python, progress: Option<&Bound<PyAny>>) -> PyResult<()> {
        py.check_signals()?;
        let latest = self.latest().take();
        progress.zip(latest).map_or(Ok(()), |(progress, latest)| progress.call1(latest).map(drop))
    }
}

impl Monitor for Watcher {
    fn progress(&self, progress: Progress<'_>) {
        *self.latest() = Some((progress.phase.to_string(), progress.done));
    }

    fn cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

/// The result of `job`. An exception from a signal or from `progress` cancels it and is raised at once.
pub fn work<T: Send + 'static>(
    py: Python,
    progress: Option<&Bound<PyAny>>,
    job: impl FnOnce(&dyn Monitor) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let (idle, threads) = {
        let mut pools = pools(py);
        (pools.idle.pop(), pools.threads)
    };
    let pool = idle
        .map_or_else(|| ThreadPoolBuilder::new().num_threads(threads).build(), Ok)
        .map_err(Failure::other)?;
    let (watcher, (sender, mut receiver)) = (Arc::new(Watcher::default()), channel());
    let monitor = watcher.clone();
    // Nobody receives after a Ctrl-C.
    pool.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(|| job(&*monitor))))));
    loop {
        let waiting = &mut receiver;
        let outcome = py.detach(move || waiting.recv_timeout(POLL));
        watcher
            .poll(py, progress)
            .inspect_err(|_| watcher.cancelled.store(true, Ordering::Relaxed))?;
        match outcome {
            Ok(outcome) => {
                let mut pools = pools(py);
                if pools.threads == threads {
                    pools.idle.push(pool);
                }
                drop(pools);
                return Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic))?);
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Failure::other("the work was lost").into());
            }
        }
    }
}
