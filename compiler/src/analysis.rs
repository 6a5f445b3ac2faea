//! How large values get, and how far noise at each step reaches the outputs.

mod pass;
mod samples;
mod sensitivity;
mod touchy;

pub use samples::Calibration;
pub use sensitivity::{DEVIATIONS, Gains, TermGains, analyse};
