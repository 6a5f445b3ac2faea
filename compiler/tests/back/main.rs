//! The back end, from graphs to circuits that run on clear slots and on small rings.

mod bootstraps;
mod network;
mod packings;
mod periodic;
mod precision;
