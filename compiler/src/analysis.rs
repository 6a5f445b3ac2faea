//! How large values get, and how far noise at each step reaches the outputs.

mod samples;
mod sensitivity;

pub use samples::Calibration;
pub use sensitivity::{Gains, TermGains, analyse};
