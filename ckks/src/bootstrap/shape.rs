//! The time and the memory of a shape, for either kind of bootstrap.

use super::{periodic, sine};
use crate::parameters::Kind;
use crate::{BootstrapShape, ParameterSpec};

impl BootstrapShape {
    /// One of two figures, by the kind of the parameters. Zero if they do not allow the shape.
    fn figure<T: Default>(
        self,
        spec: &ParameterSpec,
        degree: usize,
        of_sine: impl FnOnce(sine::cost::Costs) -> T,
        of_periodic: impl FnOnce(periodic::cost::Costs) -> T,
    ) -> T {
        match self.validate(spec).map(|bootstrap| &bootstrap.0) {
            Ok(Kind::Sine(kind)) => of_sine(sine::cost::Costs::new(spec, kind, self)),
            Ok(Kind::Periodic(kind)) => of_periodic(periodic::cost::Costs::new(
                spec,
                kind,
                self,
                degree.clamp(1, kind.degree),
            )),
            Err(_) => T::default(),
        }
    }

    /// The rotations and conjugations within a bootstrap of one or two ciphertexts.
    pub fn rotations(self, spec: &ParameterSpec, sources: usize) -> u64 {
        self.figure(spec, 1, |it| it.rotations(sources), |it| it.rotations(sources))
    }

    /// The time of a bootstrap of one or two ciphertexts, on one core with IFMA.
    pub fn cost_ms(self, spec: &ParameterSpec, sources: usize) -> f64 {
        self.series_cost_ms(spec, sources, usize::MAX)
    }

    /// The resident size of its [`super::Bootstrapper`].
    pub fn memory(self, spec: &ParameterSpec) -> u64 {
        self.figure(spec, 1, |it| it.memory(), |it| it.memory())
    }

    /// The memory of the ciphertexts within one bootstrap.
    pub fn scratch_memory(self, spec: &ParameterSpec) -> u64 {
        self.figure(spec, usize::MAX, |it| it.scratch_memory(), |it| it.scratch_memory())
    }

    /// As [`Self::cost_ms`], with encoded series of this degree.
    #[doc(hidden)]
    pub fn series_cost_ms(self, spec: &ParameterSpec, sources: usize, degree: usize) -> f64 {
        self.figure(spec, degree, |it| it.milliseconds(sources), |it| it.milliseconds(sources))
    }

    /// The resident size of one [`super::Series`].
    #[doc(hidden)]
    pub fn series_memory(self, spec: &ParameterSpec, degree: usize) -> u64 {
        self.figure(spec, degree, |_| 0, |it| it.series_memory())
    }

    /// The time to encode one [`super::Series`], on one core with IFMA.
    #[doc(hidden)]
    pub fn series_encoding_ms(self, spec: &ParameterSpec, degree: usize) -> f64 {
        self.figure(spec, degree, |_| 0.0, |it| it.series_encoding_ms())
    }
}
