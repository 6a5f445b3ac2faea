//! Real ciphertexts.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;
use slotwise_ckks::{self as ckks, BootstrapShape, Ciphertext, Context, Plaintext};
use slotwise_ir::client::ClientSpec;
use slotwise_ir::schedule::Value;

use super::bootstrappers::Bootstrappers;
use super::{Backend, Encoder, Factor, Row, Target, Typed};
use crate::Result;
use crate::program::{Plain, Program};
use crate::sync;
use crate::wire::Fresh;

/// What all encrypted requests share.
pub(crate) struct Scheme {
    pub context: Arc<Context>,
    /// The same in one digit, in two and so on.
    merged: Vec<Context>,
    stride: u32,
    bootstrappers: Bootstrappers,
}

impl Scheme {
    /// The transforms of bootstrapping may take `bootstrap_budget` bytes.
    pub fn new(spec: &ClientSpec, context: Context, bootstrap_budget: u64) -> Self {
        let bootstrappers = Bootstrappers::new(bootstrap_budget);
        let merged =
            (1..spec.parameters.digits.len()).map(|most| context.with_digits(most)).collect();
        Self { context: context.into(), merged, stride: spec.stride(), bootstrappers }
    }

    /// Encodes the transforms of `shapes` ahead of their use, as many as fit.
    pub fn keep_bootstraps(&self, shapes: &[BootstrapShape]) -> Result<()> {
        self.bootstrappers.fill(&self.context, shapes)
    }

    /// The context for key switches in at most so many digits.
    fn switching(&self, digits: usize) -> &Context {
        self.merged.get(digits - 1).unwrap_or(&self.context)
    }

    /// Merges the digits of keys once, for every request to `program`.
    pub fn specialise(
        &self,
        mut keys: ckks::EvalKeys,
        program: &Program,
    ) -> Result<ckks::EvalKeys> {
        for (step, uses) in program.merged_keys() {
            let uses = uses.into_iter().map(|(level, digits)| (self.switching(digits), level));
            keys.specialise(step.map(|step| step * self.stride), &Vec::from_iter(uses))?;
        }
        Ok(keys)
    }

    /// One sample's slots, for every sample of the batch.
    fn spread(&self, slots: Vec<f64>) -> Vec<f64> {
        match self.stride as usize {
            1 => slots,
            stride => {
                slots.into_iter().flat_map(|slot| std::iter::repeat_n(slot, stride)).collect()
            }
        }
    }

    pub fn request<'a>(&'a self, keys: &'a ckks::EvalKeys, parts: Vec<Fresh>) -> Request<'a> {
        let parts = parts.into_iter().map(|part| Mutex::new(Some(part))).collect();
        Request { scheme: self, cx: &self.context, keys, parts }
    }
}

impl Encoder for Scheme {
    type Plain = Plaintext;
    type Series = ckks::Series;

    fn encode(&self, weights: Vec<(Vec<f64>, &Plain)>) -> Result<Vec<Plaintext>> {
        let started = weights.into_par_iter().map(|(slots, plain)| {
            self.context.start_encoding(
                &self.spread(slots),
                plain.scale,
                plain.level,
                plain.extended,
            )
        });
        Ok(self.context.encode_together(&started.collect::<ckks::Result<Vec<_>>>()?))
    }

    fn memory(plain: &Plaintext) -> u64 {
        plain.memory()
    }

    fn encode_series(&self, coefficients: Vec<Vec<f64>>, result: Value) -> Result<ckks::Series> {
        let spread = |slots: Vec<f64>| if slots.len() == 1 { slots } else { self.spread(slots) };
        let coefficients = Vec::from_iter(coefficients.into_iter().map(spread));
        Ok(self.context.encode_series(&coefficients, result.scale, result.level as usize)?)
    }

    fn series_memory(series: &ckks::Series) -> u64 {
        series.memory()
    }
}

/// One encrypted request.
pub(crate) struct Request<'a> {
    scheme: &'a Scheme,
    cx: &'a Context,
    keys: &'a ckks::EvalKeys,
    /// Each is expanded, and freed, when the schedule reads it.
    parts: Vec<Mutex<Option<Fresh>>>,
}

impl Backend for Request<'_> {
    type Cipher = Ciphertext;
    type Plain = Plaintext;
    type Series = ckks::Series;

    fn input(&self, index: usize, _: Target) -> Result<Ciphertext> {
        let part = sync::lock(&self.parts[index]).take();
        Ok(part.expect("the verifier lets each be read once").expand(self.cx)?)
    }

    fn rotate(
        &self,
        source: Typed<Ciphertext>,
        steps: &[u32],
        to: Target,
    ) -> Result<Vec<Ciphertext>> {
        let steps = Vec::from_iter(steps.iter().map(|step| step * self.scheme.stride));
        Ok(self.scheme.switching(to.digits).rotate(self.keys, source.0, &steps, to.level())?)
    }

    fn rotate_sum(
        &self,
        terms: &[Typed<Ciphertext>],
        steps: &[u32],
        to: Target,
    ) -> Result<Ciphertext> {
        let terms = terms.iter().zip(steps).map(|(term, step)| (term.0, step * self.scheme.stride));
        Ok(self.scheme.switching(to.digits).rotate_sum(
            self.keys,
            &Vec::from_iter(terms),
            to.level(),
        )?)
    }

    fn dots(
        &self,
        inputs: &[&Ciphertext],
        rows: &[Row<Plaintext>],
        to: Target,
    ) -> Result<Vec<Ciphertext>> {
        fn product<'a>(
            (input, factor): &(usize, Factor<'a, Plaintext>),
        ) -> (usize, ckks::Factor<'a>) {
            match *factor {
                Factor::Scalar { value, scale } => (*input, ckks::Factor::Scalar(value * scale)),
                Factor::Plain(plain) => (*input, ckks::Factor::Plain(plain)),
            }
        }
        let rows: Vec<Vec<_>> = rows.iter().map(|row| row.iter().map(product).collect()).collect();
        Ok(self.cx.dots(inputs, &rows, to.level())?)
    }

    fn rotate_dots(
        &self,
        rotations: &[(&Ciphertext, u32)],
        rows: &[Row<Plaintext>],
        to: Target,
    ) -> Option<Result<Vec<Ciphertext>>> {
        fn plain<'a>(row: &Row<'a, Plaintext>) -> Option<Vec<(usize, &'a Plaintext)>> {
            let terms = row.iter().map(|(input, factor)| match *factor {
                Factor::Plain(plain) => Some((*input, plain)),
                Factor::Scalar { .. } => None,
            });
            terms.collect::<Option<Vec<_>>>().filter(|terms| !terms.is_empty())
        }
        let rows: Vec<_> = rows.iter().map(plain).collect::<Option<_>>()?;
        let spread = |step: u32| (step != 0).then_some(step * self.scheme.stride);
        let rotations = Vec::from_iter(rotations.iter().map(|&(source, by)| (source, spread(by))));
        Some(
            self.scheme
                .switching(to.digits)
                .rotate_dots(self.keys, &rotations, &rows, to.level())
                .map_err(Into::into),
        )
    }

    fn mul(&self, left: &Ciphertext, right: &Ciphertext, to: Target) -> Result<Ciphertext> {
        Ok(self.cx.mul(left, right, to.level())?)
    }

    fn relinearize(&self, source: &Ciphertext, to: Target) -> Result<Ciphertext> {
        Ok(self.scheme.switching(to.digits).relinearize(self.keys, source, to.level())?)
    }

    fn reduce(&self, source: Typed<Ciphertext>, drop: u32, to: Target) -> Result<Ciphertext> {
        Ok(self.cx.reduce(source.0, drop as usize, to.level())?)
    }

    fn add(&self, left: &Ciphertext, right: &Ciphertext, to: Target) -> Result<Ciphertext> {
        Ok(self.cx.add(left, right, to.level())?)
    }

    fn add_plain(
        &self,
        source: &Ciphertext,
        term: Factor<Plaintext>,
        to: Target,
    ) -> Result<Ciphertext> {
        Ok(match term {
            Factor::Scalar { value, scale } => {
                self.cx.add_scalar(source, value * scale, to.level())?
            }
            Factor::Plain(plain) => self.cx.add_plain(source, plain, to.level())?,
        })
    }

    fn bootstrap(
        &self,
        sources: &[Typed<Ciphertext>],
        series: &[&ckks::Series],
        log_slots: u32,
        to: Target,
    ) -> Result<Vec<Ciphertext>> {
        let shape = BootstrapShape { log_slots, level: to.value.level };
        let transforms = self.scheme.bootstrappers.get(self.cx, shape)?;
        let sources = Vec::from_iter(sources.iter().map(|it| it.0));
        Ok(match series {
            [] => self.cx.bootstrap(self.keys, &transforms, &sources)?,
            _ => self.cx.bootstrap_series(self.keys, &transforms, &sources, series)?,
        })
    }
}
