//! The parameters and the shapes of bootstrapping.

use super::periodic::PeriodicSpec;
use super::sine::SineSpec;
use crate::error::ensure;
use crate::security::check_sparse_secret;
use crate::wire::{Reader, put_u32};
use crate::{Error, ParameterSpec, Result};

/// The parameters of bootstrapping, from [`crate::BootstrapPlan::complete`].
#[derive(Clone, Debug, PartialEq)]
pub struct BootstrapSpec(pub(crate) Kind);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    /// A result is its source.
    Sine(SineSpec),
    /// A result is a Fourier series of its source.
    Periodic(Box<PeriodicSpec>),
}

impl BootstrapSpec {
    fn sine(&self) -> Option<&SineSpec> {
        if let Kind::Sine(sine) = &self.0 { Some(sine) } else { None }
    }

    /// Whether each result is a Fourier series of its source, and not the source itself.
    #[doc(hidden)]
    pub fn is_periodic(&self) -> bool {
        self.sine().is_none()
    }

    /// The highest degree of such a series, or 0.
    #[doc(hidden)]
    pub fn degree(&self) -> usize {
        if let Kind::Periodic(periodic) = &self.0 { periodic.degree } else { 0 }
    }

    /// The level at which a bootstrap takes its sources.
    pub fn input_level(&self) -> usize {
        self.sine().map_or(PeriodicSpec::INPUT_LEVEL, |sine| sine.input_level)
    }

    /// What the scale of a source times its largest value should be.
    pub fn input_magnitude(&self) -> f64 {
        match &self.0 {
            Kind::Sine(sine) => sine.input_magnitude,
            Kind::Periodic(periodic) => periodic.input_magnitude,
        }
    }

    /// The scale of a result over that of its source.
    pub fn gain(&self) -> f64 {
        self.sine().map_or(1.0, |sine| sine.output_magnitude / sine.input_magnitude)
    }

    /// What a bootstrap without noise makes of a value times its scale. Past
    /// [`Self::input_magnitude`] its error grows with the cube, and in the end it wraps around.
    pub fn response(&self, scaled: f64) -> f64 {
        self.sine().map_or(scaled, |sine| sine.response(scaled))
    }

    /// The largest error of [`Self::response`] within the magnitude, over the largest value.
    pub fn distortion(&self) -> f64 {
        self.sine().map_or(0.0, SineSpec::distortion)
    }

    /// log2 of the largest modulus of its keys.
    pub(super) fn log_qp(&self, spec: &ParameterSpec) -> f64 {
        match &self.0 {
            Kind::Sine(sine) => sine.log_qp(spec),
            Kind::Periodic(periodic) => periodic.log_qp(spec),
        }
    }

    pub(super) fn validate(&self, spec: &ParameterSpec) -> Result<()> {
        check_sparse_secret(spec.log_degree, spec.security)?;
        match &self.0 {
            Kind::Sine(sine) => sine.validate(spec),
            Kind::Periodic(periodic) => periodic.validate(spec),
        }
    }

    pub(super) fn write(this: Option<&Self>, out: &mut Vec<u8>) {
        match this.map(|this| &this.0) {
            None => put_u32(out, 0),
            Some(Kind::Sine(sine)) => {
                put_u32(out, 1);
                sine.write(out);
            }
            Some(Kind::Periodic(periodic)) => {
                put_u32(out, 2);
                periodic.write(out);
            }
        }
    }

    pub(super) fn read(reader: &mut Reader) -> Result<Option<Self>> {
        Ok(match reader.u32()? {
            0 => None,
            1 => Some(Self(Kind::Sine(SineSpec::read(reader)?))),
            2 => Some(Self(Kind::Periodic(PeriodicSpec::read(reader)?.into()))),
            kind => return Err(Error::Malformed(format!("unknown kind of bootstrapping {kind}"))),
        })
    }
}

/// One kind of bootstrap. Fewer slots and a lower level are cheaper.
///
/// Its figures are zero for parameters that do not allow it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BootstrapShape {
    /// The slots repeat every 2^`log_slots`.
    pub log_slots: u32,
    /// The level of the results.
    pub level: u32,
}

impl BootstrapShape {
    /// Checks that `spec` allows it, and gives the parameters of bootstrapping.
    pub fn validate(self, spec: &ParameterSpec) -> Result<&BootstrapSpec> {
        let bootstrap = spec
            .bootstrap
            .as_ref()
            .ok_or_else(|| Error::Parameters("the parameters do not allow bootstrapping".into()))?;
        let Self { log_slots, level } = self;
        let levels = match &bootstrap.0 {
            Kind::Sine(sine) => sine.input_level..=spec.max_level(),
            Kind::Periodic(periodic) => 0..=periodic.top_level,
        };
        ensure!(
            log_slots < spec.log_degree,
            Parameters,
            "a bootstrap has 2^{log_slots} slots, but the ring has {}",
            spec.slots()
        );
        ensure!(
            levels.contains(&(level as usize)),
            Parameters,
            "a bootstrap ends at level {level}, outside {} to {}",
            levels.start(),
            levels.end()
        );
        Ok(bootstrap)
    }

    /// The rotations that sum all periods of the slots.
    pub(crate) fn trace_steps(
        self,
        spec: &ParameterSpec,
    ) -> impl ExactSizeIterator<Item = u32> + use<> {
        (self.log_slots..spec.log_degree - 1).map(|bit| 1 << bit)
    }
}
