//! End-to-end tests: the `slotwise` command, run as its users run it.

mod answers;
mod guards;
mod helps;
mod networks;
mod parties;
mod plans;
mod reports;
mod runtime;
mod schedules;
mod support;
mod tradeoff;
mod uncertain;
