//! The one cost model, which the planner, the choice of parameters and the report share.

pub mod bootstrap;
mod burden;
mod ring;
pub mod schedule;
mod steps;
mod target;
mod work;

pub use burden::{KEY_BYTES, burden};
pub use ring::Ring;
pub use steps::{of_program, of_step, of_sum, of_switches, of_term, spared_by};
pub use target::{Bootstraps, Target};
pub use work::Work;
