//! Progress, cancellation and the memory limit.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use slotwise_runtime as runtime;

use crate::error::{Error, ErrorKind, Result};

/// How far some work has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What is being done, such as "making keys" or "running".
    pub phase: &'a str,
    /// The share of the phase that is done, from 0 to 1.
    pub done: f64,
    /// How long the rest of the phase should take, once that can be told.
    pub time_left: Option<Duration>,
    /// The layer that is being evaluated, or nothing. The name comes from the model.
    pub layer: &'a str,
}

type Callback<'a> = dyn Fn(Progress<'_>) + Send + Sync + 'a;

/// Watches, bounds and cancels work. The default is silent, and takes its limit from the machine.
///
/// ```
/// let control = slotwise_api::Control::default()
///     .with_memory_limit(4_000_000_000)
///     .with_progress(|it| eprintln!("{}: {:.0}%", it.phase, 100.0 * it.done));
/// ```
#[derive(Clone, Default)]
pub struct Control<'a> {
    pub(crate) memory_limit: Option<u64>,
    callback: Option<Arc<Callback<'a>>>,
    cancelled: Arc<AtomicBool>,
    /// The latest phase, and when it began.
    phase: Arc<Mutex<Option<(String, Instant)>>>,
}

impl<'a> Control<'a> {
    /// Calls `callback` as work advances: from any thread, and up to some thousand times a phase.
    pub fn with_progress(self, callback: impl Fn(Progress<'_>) + Send + Sync + 'a) -> Self {
        Self { callback: Some(Arc::new(callback)), ..self }
    }

    /// Keeps evaluation within so many bytes. What cannot fit is refused before it starts.
    pub fn with_memory_limit(self, bytes: impl Into<Option<u64>>) -> Self {
        Self { memory_limit: bytes.into(), ..self }
    }

    /// Ends all work under this control and its clones, now and later, with
    /// [`ErrorKind::Cancelled`].
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    /// Fails once the work is cancelled.
    #[doc(hidden)]
    pub fn proceed(&self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Cancelled, "the work was cancelled"));
        }
        Ok(())
    }

    pub(crate) fn report(&self, phase: &str, done: f64, layer: &str) {
        // WebAssembly has no clock, and its client counts progress by itself.
        if cfg!(all(target_family = "wasm", target_os = "unknown")) {
            return;
        }
        let elapsed = {
            let mut latest = self.phase.lock().unwrap_or_else(PoisonError::into_inner);
            latest.take_if(|latest| latest.0 != phase || done <= 0.0);
            let begin = || {
                tracing::debug!(phase, "a phase begins");
                (phase.to_owned(), Instant::now())
            };
            latest.get_or_insert_with(begin).1.elapsed()
        };
        if let Some(callback) = &self.callback {
            callback(Progress { phase, done, time_left: time_left(elapsed, done), layer });
        }
    }

    pub(crate) fn monitor(&self) -> impl runtime::Monitor {
        Monitor(self)
    }
}

impl fmt::Debug for Control<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Control").field("memory_limit", &self.memory_limit).finish_non_exhaustive()
    }
}

/// Nothing at the very start, when cold caches and setting up would swamp the estimate.
fn time_left(elapsed: Duration, done: f64) -> Option<Duration> {
    let left = elapsed.as_secs_f64() * (1.0 - done).max(0.0) / done;
    Duration::try_from_secs_f64(left).ok().filter(|_| done >= 0.02 || elapsed.as_secs() >= 40)
}

struct Monitor<'a>(&'a Control<'a>);

impl runtime::Monitor for Monitor<'_> {
    fn progress(&self, progress: runtime::Progress<'_>) {
        self.0.report(&progress.phase.to_string(), progress.done, progress.layer);
    }

    fn cancelled(&self) -> bool {
        self.0.cancelled.load(Ordering::Relaxed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_waits_for_a_fair_sample() {
        let left = |seconds, done| Some(time_left(Duration::from_secs(seconds), done)?.as_secs());
        assert_eq!(
            [left(15, 0.004), left(50, 0.0), left(5, 0.25), left(60, 0.015625)],
            [None, None, Some(15), Some(3780)]
        );
    }
}
