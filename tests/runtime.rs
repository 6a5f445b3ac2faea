//! The runtime on small compiled networks, under real encryption and in simulation.

mod files;
mod guards;
mod network;
mod periodic;
mod privacy;
mod running;
mod simulator;
