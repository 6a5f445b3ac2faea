//! Progress and cancellation of long work.

use std::fmt;
use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::{Error, Result};

/// A stretch of work whose progress goes from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// Making the evaluation keys.
    Keys,
    /// Encoding the weights.
    Weights,
    /// Sending the evaluation keys to a server.
    Upload,
    /// Working through the inputs.
    Inputs,
}

impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Keys => "making keys",
            Self::Weights => "encoding weights",
            Self::Upload => "uploading keys",
            Self::Inputs => "running",
        })
    }
}

/// How far the work has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What is being done.
    pub phase: Phase,
    /// The share of the phase that is done, weighted by the time that each part takes.
    pub done: f64,
    /// The layer that is being evaluated, or nothing. The name comes from the model.
    pub layer: &'a str,
}

/// Watches long work. It is called from any thread. `()` is silent and never cancels.
pub trait Monitor: Sync {
    /// Takes note of progress, at most some thousand times in a phase.
    fn progress(&self, _progress: Progress<'_>) {}

    /// Whether to stop, with [`Cancelled`](crate::ErrorKind::Cancelled), once the current operation ends.
    fn cancelled(&self) -> bool {
        false
    }
}

impl Monitor for () {}

/// Adds up the work of one phase, across threads.
pub(crate) struct Meter<'a> {
    monitor: &'a dyn Monitor,
    phase: Phase,
    total: u64,
    done: AtomicU64,
}

impl<'a> Meter<'a> {
    const REPORTS: f64 = 2000.0;

    pub fn new(monitor: &'a dyn Monitor, phase: Phase, total: u64) -> Self {
        monitor.progress(Progress { phase, done: 0.0, layer: "" });
        Self { monitor, phase, total: total.max(1), done: AtomicU64::new(0) }
    }

    /// Counts `work` as done, and fails if the monitor has cancelled.
    pub fn advance(&self, work: u64, layer: &str) -> Result<()> {
        let share = |work: u64| (work as f64 / self.total as f64).min(1.0);
        let before = self.done.fetch_add(work, Ordering::Relaxed);
        let done = share(before.saturating_add(work));
        if (done * Self::REPORTS).floor() > (share(before) * Self::REPORTS).floor() {
            self.monitor.progress(Progress { phase: self.phase, done, layer });
        }
        if self.monitor.cancelled() {
            return Err(Error::cancelled());
        }
        Ok(())
    }

    /// Counts each byte that goes through `stream` as work.
    pub fn counting<S>(&'a self, stream: S) -> Counting<'a, S> {
        Counting { meter: self, stream }
    }
}

pub(crate) struct Counting<'a, S> {
    meter: &'a Meter<'a>,
    stream: S,
}

impl<S> Counting<'_, S> {
    fn count(&self, bytes: usize) -> io::Result<usize> {
        self.meter.advance(bytes as u64, "").map(|()| bytes).map_err(io::Error::other)
    }
}

impl<W: Write> Write for Counting<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes).and_then(|bytes| self.count(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

impl<R: io::Read> io::Read for Counting<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer).and_then(|bytes| self.count(bytes))
    }
}
