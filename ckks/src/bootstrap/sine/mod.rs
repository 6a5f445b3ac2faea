//! The bootstrap that gives its sources back. docs/bootstrapping.md derives the constants.
//!
//! 1. On the *low* chain, the base primes: move the slots into the coefficients, divide down to q0,
//!    and switch to a sparse secret.
//! 2. Read the residues as integers on the *high* chain, which adds q0·I to each coefficient, and
//!    switch back to the dense secret.
//! 3. Move the coefficients into the slots, and remove I with a sine.

pub(super) mod cost;
pub(super) mod plan;
pub(super) mod scales;
mod series;

use super::matrix::Matrix;
use super::pair;
use crate::embedding::Complex;
use crate::key_plan::{Chain, Purpose};
use crate::parameters::sine::SineSpec;
use crate::{BootstrapShape, Ciphertext, Context, EvalKeys, Factor, Form, Result};
use scales::Scales;
use series::Sine;

/// The encoded transforms of one shape.
pub(super) struct Transforms {
    shape: BootstrapShape,
    low: Context,
    high: Context,
    to_coefficients: Vec<Matrix>,
    to_slots: Vec<Matrix>,
    sine: Sine,
}

impl Transforms {
    pub fn new(context: &Context, bootstrap: &SineSpec, shape: BootstrapShape) -> Result<Self> {
        let spec = context.spec();
        let low = context.with_chain(Chain::Low, bootstrap.low_chain(spec));
        let high =
            context.with_chain(Chain::High, bootstrap.high_chain(spec, shape.level as usize));
        let factors = SineSpec::factors(spec.log_degree, shape.log_slots);
        let scales = Scales::new(spec, bootstrap, &factors);

        let to_coefficients = factors.to_coefficients.iter().zip(scales.to_coefficients);
        let to_coefficients = to_coefficients
            .map(|(stages, scale)| Matrix::new(&low, stages, scale, bootstrap.input_level));
        let to_slots = factors.to_slots.iter().zip(scales.to_slots).enumerate();
        let to_slots = to_slots.map(|(i, (stages, scale))| {
            Matrix::new(&high, stages, scale, high.spec().max_level() - i)
        });
        Ok(Self {
            shape,
            to_coefficients: to_coefficients.collect::<Result<_>>()?,
            to_slots: to_slots.collect::<Result<_>>()?,
            sine: Sine::new(bootstrap, &scales),
            low,
            high,
        })
    }

    pub fn apply(&self, keys: &EvalKeys, sources: &[&Ciphertext]) -> Result<Vec<Ciphertext>> {
        let raised = self.raise(keys, &self.pack(keys, sources)?)?;
        let halves = self.unpack(keys, raised, sources.len())?;
        halves.into_iter().map(|half| self.sine.apply(&self.high, keys, half)).collect()
    }

    /// A ciphertext modulo q0 and under the sparse secret, with the first source's slots in the low
    /// half of its coefficients and the second's in the high half.
    fn pack(&self, keys: &EvalKeys, sources: &[&Ciphertext]) -> Result<Ciphertext> {
        let (low, level) = (&self.low, self.low.spec().max_level());
        let mut packed = match *sources {
            [real, imaginary] => pair(low, keys, real, imaginary)?,
            _ => {
                let conjugate = low.switch_once(keys, sources[0], Purpose::Conjugate, level)?;
                low.add(sources[0], &conjugate, level)?
            }
        };
        for matrix in &self.to_coefficients {
            packed = matrix.apply(low, keys, &low.reduce(&packed, 0, level)?, level)?;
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
            raised = matrix.apply(high, keys, &raised, matrix.level())?;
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
