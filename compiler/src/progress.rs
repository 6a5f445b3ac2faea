//! How a caller follows a compilation, and stops it.

use std::ops::ControlFlow;

use crate::{Error, Result};

/// Told the phase that is running and the share of it that is done, from any thread. It may stop
/// the compilation.
pub type Observer<'a> = dyn Fn(&'static str, f64) -> ControlFlow<()> + Sync + 'a;

/// An observer as the passes use it.
#[derive(Clone, Copy)]
pub struct Progress<'a>(pub &'a Observer<'a>);

impl Progress<'_> {
    pub const UNOBSERVED: Progress<'static> = Progress(&|_, _| ControlFlow::Continue(()));

    /// Fails if the observer stops the compilation.
    pub fn report(self, phase: &'static str, done: usize, total: usize) -> Result<()> {
        match self.0(phase, done as f64 / total.max(1) as f64) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Error::cancelled()),
        }
    }
}
