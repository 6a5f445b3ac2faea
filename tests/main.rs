//! End-to-end tests: the `slotwise` command, run as its users run it.

mod answers;
mod guards;
mod networks;
mod plans;
mod reports;
mod support;
