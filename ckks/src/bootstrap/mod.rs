//! Bootstrapping. docs/bootstrapping.md derives the constants.
//!
//! 1. On the *low* chain, the base primes: move the slots into the coefficients, divide down to q0,
//!    and switch to a sparse secret.
//! 2. Read the residues as integers on the *high* chain, which adds q0·I to each coefficient, and
//!    switch back to the dense secret.
//! 3. Move the coefficients into the slots, and remove I with a sine.

mod fourier;
mod plan;
mod scales;
mod shape;
mod sine;
mod spec;

use std::fmt;

pub use plan::BootstrapPlan;
#[cfg(test)]
pub(crate) use scales::RANGE;
pub(crate) use scales::deviation;
pub use shape::BootstrapShape;
pub(crate) use shape::key_plans;
pub use spec::BootstrapSpec;

use crate::embedding::Complex;
use crate::error::ensure;
use crate::keys::{Chain, Purpose};
use crate::meter::Event;
use crate::{Ciphertext, Context, EvalKeys, Factor, Form, Result};
use fourier::{Factorization, Matrix};
use scales::Scales;
use sine::Sine;

/// The nonzero coefficients of the temporary secret.
pub(crate) const SPARSE_WEIGHT: usize = 32;

/// The encoded transforms of one [`BootstrapShape`], which take [`BootstrapShape::memory`].
pub struct Bootstrapper {
    shape: BootstrapShape,
    low: Context,
    high: Context,
    to_coefficients: Vec<Matrix>,
    to_slots: Vec<Matrix>,
    sine: Sine,
}

impl fmt::Debug for Bootstrapper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bootstrapper").field("shape", &self.shape).finish_non_exhaustive()
    }
}

impl Bootstrapper {
    /// Encodes the transforms.
    pub fn new(context: &Context, shape: BootstrapShape) -> Result<Self> {
        let spec = context.spec();
        let bootstrap = shape.validate(spec)?;
        let low = context.with_chain(Chain::Low, bootstrap.low_chain(spec));
        let high =
            context.with_chain(Chain::High, bootstrap.high_chain(spec, shape.level as usize));
        let factors = Factorization::new(spec.log_degree, shape.log_slots);
        let scales = Scales::new(spec, bootstrap, &factors);

        let to_coefficients = factors.to_coefficients.iter().zip(scales.to_coefficients);
        let to_coefficients = to_coefficients
            .map(|(stages, scale)| stages.encode(&low, scale, bootstrap.input_level));
        let to_slots = factors.to_slots.iter().zip(scales.to_slots).enumerate();
        let to_slots = to_slots
            .map(|(i, (stages, scale))| stages.encode(&high, scale, high.spec().max_level() - i));
        Ok(Self {
            shape,
            to_coefficients: to_coefficients.collect::<Result<_>>()?,
            to_slots: to_slots.collect::<Result<_>>()?,
            sine: Sine::new(bootstrap, &scales),
            low,
            high,
        })
    }

    /// A ciphertext modulo q0 and under the sparse secret, with the first source's slots in the low
    /// half of its coefficients and the second's in the high half.
    fn pack(&self, keys: &EvalKeys, sources: &[&Ciphertext]) -> Result<Ciphertext> {
        let (low, level) = (&self.low, self.low.spec().max_level());
        // (a + ib) + conj(a − ib) keeps the imaginary noise of each source out of the other.
        let [plus, minus] = match sources {
            [_, _] => {
                let (i, minus_i) = (
                    low.constant(Complex::I, level, false)?,
                    low.constant(-Complex::I, level, false)?,
                );
                let rows = [&i, &minus_i]
                    .map(|unit| vec![(0, Factor::Scalar(1.0)), (1, Factor::Plain(unit))]);
                let mut sums = low.dots(sources, &rows, level)?;
                [sums.remove(0), sums.remove(0)]
            }
            _ => [sources[0].clone(), sources[0].clone()],
        };
        let mut packed =
            low.add(&plus, &low.switch_once(keys, &minus, Purpose::Conjugate, level)?, level)?;
        for matrix in &self.to_coefficients {
            packed = matrix.apply(low, keys, &low.reduce(&packed, 0, level)?)?;
        }
        let sparse =
            low.switch_once(keys, &low.reduce(&packed, level, 0)?, Purpose::ToSparse, 0)?;
        low.reduce(&sparse, 0, 0)
    }

    /// The same residues at the top of the high chain, under the dense secret, and without the
    /// coefficients that the shape's slots do not have.
    fn raise(&self, keys: &EvalKeys, packed: &Ciphertext) -> Result<Ciphertext> {
        let (high, top) = (&self.high, self.high.spec().max_level());
        let base = &*high.primes[0];
        let parts = high.map(&packed.limbs[0], |limb| high.coefficients(base, limb, 1));
        let limbs = high.map(&high.primes, |modulus| {
            [0, 1].map(|part| high.transformed(modulus, &parts[part]))
        });
        let mut raised = high.switch_once(
            keys,
            &Ciphertext::new(high, top, Form::Normal, limbs),
            Purpose::FromSparse,
            top,
        )?;
        for step in self.shape.trace_steps(high.spec()) {
            raised = high.rotate_sum(keys, &[(&raised, 0), (&raised, step)], top)?;
        }
        Ok(raised)
    }

    /// The first `count` halves of the coefficients, each in the slots of a normal ciphertext.
    fn unpack(
        &self,
        keys: &EvalKeys,
        mut raised: Ciphertext,
        count: usize,
    ) -> Result<Vec<Ciphertext>> {
        let high = &self.high;
        for matrix in &self.to_slots {
            raised = high.reduce(&raised, raised.level() - matrix.level(), matrix.level())?;
            raised = matrix.apply(high, keys, &raised)?;
        }
        let level = raised.level();
        let conjugate = high.switch_once(keys, &raised, Purpose::Conjugate, level)?;
        let mut halves = vec![high.add(&raised, &conjugate, level)?];
        if count == 2 {
            let (i, minus_i) =
                (high.constant(Complex::I, level, true)?, high.constant(-Complex::I, level, true)?);
            let row = vec![(0, Factor::Plain(&minus_i)), (1, Factor::Plain(&i))];
            halves.extend(high.dots(&[&raised, &conjugate], &[row], level)?);
        }
        halves.iter().map(|half| high.reduce(half, 1, level - 1)).collect()
    }
}

impl Context {
    /// Raises one or two normal ciphertexts from [`BootstrapSpec::input_level`] to the shape's level,
    /// and multiplies their scale by [`BootstrapSpec::gain`]. It keeps the real parts of the slots.
    pub fn bootstrap(
        &self,
        keys: &EvalKeys,
        bootstrapper: &Bootstrapper,
        sources: &[&Ciphertext],
    ) -> Result<Vec<Ciphertext>> {
        let Bootstrapper { low, high, sine, .. } = bootstrapper;
        self.check_identity(low.identity, "bootstrapper")?;
        ensure!(
            matches!(sources.len(), 1 | 2),
            Operand,
            "a bootstrap takes one or two ciphertexts, not {}",
            sources.len()
        );
        sources
            .iter()
            .try_for_each(|source| source.check(self, low.spec().max_level(), &[Form::Normal]))?;
        self.count(Event::Bootstrap, 1);
        let raised = bootstrapper.raise(keys, &bootstrapper.pack(keys, sources)?)?;
        let halves = bootstrapper.unpack(keys, raised, sources.len())?;
        halves.into_iter().map(|half| sine.apply(high, keys, half)).collect()
    }
}
