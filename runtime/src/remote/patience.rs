//! Trying again.

use std::time::{Duration, Instant};

use super::http::Reply;
use crate::{Error, Monitor, Result};

/// Waits longer and longer between tries, until its time is up.
pub(super) struct Patience<'a> {
    monitor: &'a dyn Monitor,
    lasts: Duration,
    first_failure: Option<Instant>,
    pause: Duration,
}

impl<'a> Patience<'a> {
    const FIRST_PAUSE: Duration = Duration::from_millis(50);
    const LONGEST_PAUSE: Duration = Duration::from_secs(2);

    pub fn new(lasts: Duration, monitor: &'a dyn Monitor) -> Self {
        Self { monitor, lasts, first_failure: None, pause: Self::FIRST_PAUSE }
    }

    /// The first reply that is neither [`Reply::Away`] nor [`Reply::Busy`].
    pub fn until_answered(&mut self, attempt: impl Fn() -> Result<Reply>) -> Result<Reply> {
        loop {
            match attempt()? {
                Reply::Away(error) => self.wait(error, None)?,
                Reply::Busy { error, after } => self.wait(error, after)?,
                reply => return Ok(reply),
            }
        }
    }

    /// Pauses, or gives up with `error`.
    pub fn wait(&mut self, error: Error, asked: Option<Duration>) -> Result<()> {
        let left = self
            .lasts
            .saturating_sub(self.first_failure.get_or_insert_with(Instant::now).elapsed());
        if left.is_zero() {
            return Err(error);
        }
        let (start, pause) = (Instant::now(), asked.unwrap_or_default().max(self.pause).min(left));
        self.pause = Self::LONGEST_PAUSE.min(2 * self.pause);
        while start.elapsed() < pause {
            if self.monitor.cancelled() {
                return Err(Error::cancelled());
            }
            std::thread::sleep(Self::FIRST_PAUSE);
        }
        Ok(())
    }
}
