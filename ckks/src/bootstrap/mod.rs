//! Bootstrapping, of two kinds: [`sine`] gives its sources back, and [`periodic`] gives a Fourier
//! series of them.

mod chebyshev;
mod matrix;
mod periodic;
mod plan;
mod price;
mod shape;
mod sine;

use std::fmt;

#[cfg(test)]
pub(crate) use periodic::exponential::RANGE as PERIODIC_RANGE;
pub use periodic::noise::PeriodicNoise;
pub use periodic::series::Series;
pub use plan::BootstrapPlan;
#[cfg(test)]
pub(crate) use sine::scales::RANGE;
pub(crate) use sine::scales::result_deviation as sine_deviation;

use crate::context::meter::Event;
use crate::embedding::Complex;
use crate::error::ensure;
use crate::key_plan::Purpose;
use crate::parameters::Kind;
use crate::{BootstrapShape, Ciphertext, Context, Error, EvalKeys, Factor, Form, Result};

/// The encoded transforms of one [`BootstrapShape`], which take [`BootstrapShape::memory`].
pub struct Bootstrapper {
    shape: BootstrapShape,
    identity: u64,
    transforms: Transforms,
}

enum Transforms {
    Sine(Box<sine::Transforms>),
    /// They serve every level.
    Periodic(Box<periodic::Transforms>),
}

impl fmt::Debug for Bootstrapper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bootstrapper").field("shape", &self.shape).finish_non_exhaustive()
    }
}

impl Bootstrapper {
    /// Encodes the transforms.
    pub fn new(context: &Context, shape: BootstrapShape) -> Result<Self> {
        let transforms = match &shape.validate(context.spec())?.0 {
            Kind::Sine(spec) => {
                Transforms::Sine(sine::Transforms::new(context, spec, shape)?.into())
            }
            Kind::Periodic(spec) => Transforms::Periodic(
                periodic::Transforms::new(context, spec, shape.log_slots)?.into(),
            ),
        };
        Ok(Self { shape, identity: context.identity, transforms })
    }
}

/// Twice the real parts of two ciphertexts as the parts of one, which is extended.
fn pair(
    low: &Context,
    keys: &EvalKeys,
    real: &Ciphertext,
    imaginary: &Ciphertext,
) -> Result<Ciphertext> {
    // (a + ib) + conj(a − ib) keeps the imaginary noise of each source out of the other.
    let level = low.spec().max_level();
    let (i, minus_i) =
        (low.constant(Complex::I, level, false)?, low.constant(-Complex::I, level, false)?);
    let rows = [&i, &minus_i].map(|unit| vec![(0, Factor::Scalar(1.0)), (1, Factor::Plain(unit))]);
    let sums = low.dots(&[real, imaginary], &rows, level)?;
    low.add(&sums[0], &low.switch_once(keys, &sums[1], Purpose::Conjugate, level)?, level)
}

impl Context {
    /// Raises one or two normal ciphertexts from [`input_level`](crate::BootstrapSpec::input_level) to
    /// the shape's level, and multiplies their scale by the [`gain`](crate::BootstrapSpec::gain). It
    /// keeps the real parts of the slots.
    pub fn bootstrap(
        &self,
        keys: &EvalKeys,
        bootstrapper: &Bootstrapper,
        sources: &[&Ciphertext],
    ) -> Result<Vec<Ciphertext>> {
        let Transforms::Sine(transforms) = &bootstrapper.transforms else {
            return Err(Error::Operand(
                "a periodic bootstrap needs a series for each source".into(),
            ));
        };
        self.begin_bootstrap(bootstrapper, sources)?;
        transforms.apply(keys, sources)
    }

    /// Gives each series of the real parts of its source, whose scale is the
    /// [`input_magnitude`](crate::BootstrapSpec::input_magnitude). Both have one level and one degree.
    #[doc(hidden)]
    pub fn bootstrap_series(
        &self,
        keys: &EvalKeys,
        bootstrapper: &Bootstrapper,
        sources: &[&Ciphertext],
        series: &[&Series],
    ) -> Result<Vec<Ciphertext>> {
        let Transforms::Periodic(transforms) = &bootstrapper.transforms else {
            return Err(Error::Operand("only a periodic bootstrap takes a series".into()));
        };
        self.begin_bootstrap(bootstrapper, sources)?;
        ensure!(
            series.len() == sources.len() && series.iter().all(|it| it.kind() == series[0].kind()),
            Operand,
            "a periodic bootstrap takes a series for each source, all of one level and degree"
        );
        transforms.apply(self, keys, sources, series)
    }

    fn begin_bootstrap(&self, bootstrapper: &Bootstrapper, sources: &[&Ciphertext]) -> Result<()> {
        self.check_identity(bootstrapper.identity, "bootstrapper")?;
        ensure!(
            matches!(sources.len(), 1 | 2),
            Operand,
            "a bootstrap takes one or two ciphertexts, not {}",
            sources.len()
        );
        let level = bootstrapper.shape.validate(self.spec())?.input_level();
        sources.iter().try_for_each(|source| source.check(self, level, &[Form::Normal]))?;
        self.count(Event::Bootstrap, 1);
        Ok(())
    }
}
