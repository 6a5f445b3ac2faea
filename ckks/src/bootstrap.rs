//! Bootstrapping.

/// The parameters of bootstrapping.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BootstrapSpec {}
