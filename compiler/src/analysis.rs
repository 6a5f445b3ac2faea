//! Tables beside a program: how deep each step lies, how large its values get, and how far its noise
//! reaches the outputs.

mod calibration;
mod depth;
mod direct;
mod fourier;
mod gains;
mod logits;
mod pass;
mod sensitivity;

pub use calibration::Calibration;
pub use depth::Depths;
pub use gains::{Gains, TermGains};
pub use sensitivity::{DEVIATIONS, sensitivities};
