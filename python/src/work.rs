//! Work runs on other threads, while the caller's waits without the GIL and listens for Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use slotwise_api::Control;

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

/// Takes a phase, the share of it that is done, and the seconds that are left or None.
pub type Progress<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

/// The latest progress that Python has not heard of.
#[derive(Clone, Default)]
struct Latest(Arc<Mutex<Option<Report>>>);

type Report = (String, f64, Option<f64>);

impl Latest {
    fn lock(&self) -> MutexGuard<'_, Option<Report>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn control(self) -> Control<'static> {
        Control::default().with_progress(move |it| {
            let seconds = it.time_left.map(|time| time.as_secs_f64());
            *self.lock() = Some((it.phase.into(), it.done, seconds));
        })
    }

    fn poll(&self, py: Python, progress: Progress) -> PyResult<()> {
        py.check_signals()?;
        let latest = self.lock().take();
        progress.zip(latest).map_or(Ok(()), |(progress, latest)| progress.call1(latest).map(drop))
    }
}

/// The result of `job`. An exception from a signal or from `progress` cancels it and is raised at once.
pub fn work<T: Send + 'static>(
    py: Python,
    progress: Progress,
    job: impl FnOnce(Control) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let (idle, threads) = {
        let mut pools = pools(py);
        (pools.idle.pop(), pools.threads)
    };
    let pool = idle
        .map_or_else(|| ThreadPoolBuilder::new().num_threads(threads).build(), Ok)
        .map_err(Failure::other)?;
    let (latest, (sender, mut receiver)) = (Latest::default(), channel());
    let control = latest.clone().control();
    let own = control.clone();
    // Nobody receives after a Ctrl-C.
    pool.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(|| job(own))))));
    loop {
        let waiting = &mut receiver;
        let outcome = py.detach(move || waiting.recv_timeout(POLL));
        latest.poll(py, progress).inspect_err(|_| control.cancel())?;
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
