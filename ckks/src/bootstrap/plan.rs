//! The primes that bootstrapping needs, before those of the computation are known.

use super::{periodic, sine};
use crate::error::ensure;
use crate::parameters::Kind;
use crate::parameters::periodic::PeriodicSpec;
use crate::primes::log_product;
use crate::security::check_sparse_secret;
use crate::{BootstrapSpec, Error, Result, Security, max_modulus_bits};

/// The primes that bootstrapping needs, before those of the computation are known.
#[derive(Clone, Debug, PartialEq)]
pub struct BootstrapPlan(Plan);

#[derive(Clone, Debug, PartialEq)]
enum Plan {
    Sine(Box<sine::plan::Plan>),
    Periodic(Box<periodic::plan::Plan>),
}

fn modulus_limit(log_degree: u32, security: Security) -> Result<u32> {
    check_sparse_secret(log_degree, security)?;
    max_modulus_bits(log_degree, security)
        .ok_or_else(|| Error::Parameters(format!("there is no ring of degree 2^{log_degree}")))
}

impl BootstrapPlan {
    /// Plans a bootstrap whose largest error is 2^-`precision` of the largest value, and whose results
    /// have `output_magnitude` as their scale times that value. They also have one
    /// [rounding](crate::noise::rounding) at that scale.
    pub fn new(
        log_degree: u32,
        security: Security,
        precision: f64,
        output_magnitude: f64,
    ) -> Result<Self> {
        let limit = modulus_limit(log_degree, security)?;
        let plan = sine::plan::Plan::new(log_degree, security, limit, precision, output_magnitude)?;
        Ok(Self(Plan::Sine(plan.into())))
    }

    /// The least `argument_noise` that [`Self::periodic`] takes.
    #[doc(hidden)]
    pub const LEAST_ARGUMENT_NOISE: f64 = *crate::parameters::periodic::ARGUMENT_NOISE.start();

    /// Plans a bootstrap that gives a Fourier series of up to `degree`. The deviation of its argument,
    /// with one rounding of the source, is at most `argument_noise` of the period.
    ///
    /// [`Self::complete`] then takes the chain only up to the highest level of a result.
    #[doc(hidden)]
    pub fn periodic(
        log_degree: u32,
        security: Security,
        argument_noise: f64,
        degree: usize,
    ) -> Result<Self> {
        let limit = modulus_limit(log_degree, security)?;
        let plan = periodic::plan::Plan::new(log_degree, security, limit, argument_noise, degree)?;
        Ok(Self(Plan::Periodic(plan.into())))
    }

    /// Keeps the keys of a periodic bootstrap within `bytes`, or else as small as they can be.
    #[doc(hidden)]
    pub fn with_key_bytes(mut self, bytes: u64) -> Self {
        if let Plan::Periodic(plan) = &mut self.0 {
            plan.key_bytes = bytes;
        }
        self
    }

    /// The primes that the chain must start with.
    pub fn base(&self) -> &[u64] {
        match &self.0 {
            Plan::Sine(plan) => plan.base(),
            Plan::Periodic(plan) => plan.base(),
        }
    }

    /// The primes that the rest of the chain must avoid.
    pub fn taken(&self) -> Vec<u64> {
        match &self.0 {
            Plan::Sine(plan) => plan.taken(),
            Plan::Periodic(plan) => plan.taken(),
        }
    }

    /// The bits that the chain may have above the base, with room for about four digits of keys.
    pub fn modulus_bits_left(&self) -> f64 {
        match &self.0 {
            Plan::Sine(plan) => plan.modulus_bits_left(),
            Plan::Periodic(plan) => plan.modulus_bits_left(),
        }
    }

    /// As [`BootstrapSpec::input_level`].
    pub fn input_level(&self) -> usize {
        match &self.0 {
            Plan::Sine(plan) => plan.spec.input_level,
            Plan::Periodic(_) => PeriodicSpec::INPUT_LEVEL,
        }
    }

    /// As [`BootstrapSpec::input_magnitude`].
    pub fn input_magnitude(&self) -> f64 {
        match &self.0 {
            Plan::Sine(plan) => plan.spec.input_magnitude,
            Plan::Periodic(plan) => plan.spec.input_magnitude,
        }
    }

    /// Adds the special primes and digits that are fastest with this chain.
    pub fn complete(&self, chain: &[u64]) -> Result<BootstrapSpec> {
        ensure!(
            chain.starts_with(self.base()),
            Parameters,
            "the chain does not start with the base primes of bootstrapping"
        );
        let kind = match &self.0 {
            Plan::Sine(plan) => plan.complete(chain).map(Kind::Sine),
            Plan::Periodic(plan) => plan.complete(chain).map(|spec| Kind::Periodic(spec.into())),
        };
        kind.map(BootstrapSpec).ok_or_else(|| {
            let (used, left) = (log_product(&chain[self.base().len()..]), self.modulus_bits_left());
            Error::Parameters(format!(
                "the chain has {used:.0} bits above its base, but bootstrapping leaves {left:.0}"
            ))
        })
    }
}
