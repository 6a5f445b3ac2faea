//! The real part of Σ c_k·z^k, with coefficients that differ from slot to slot.

use std::collections::BTreeMap;
use std::fmt;

use super::sums::{Sum, halves, power_depth};
use crate::embedding::Complex;
use crate::error::ensure;
use crate::key_plan::{Chain, Purpose};
use crate::parameters::Kind;
use crate::parameters::periodic::series_depth;
use crate::{
    BootstrapShape, Ciphertext, Context, Error, EvalKeys, Factor, Form, Plaintext, Result,
};

/// The encoded coefficients of one result of a periodic bootstrap.
pub struct Series {
    level: usize,
    /// c_k = a_k − i·b_k, each at the level and scale of its use.
    coefficients: Vec<Plaintext>,
}

impl fmt::Debug for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Series").field("level_and_degree", &self.kind()).finish_non_exhaustive()
    }
}

impl Context {
    /// Encodes a_0 + Σ a_k·cos(kπx) + b_k·sin(kπx), for results of this scale and level. The lists are
    /// a_0, a_1, b_1, a_2, b_2 and so on, each one period of the slots.
    #[doc(hidden)]
    pub fn encode_series(
        &self,
        coefficients: &[Vec<f64>],
        scale: f64,
        level: usize,
    ) -> Result<Series> {
        let shape = BootstrapShape { log_slots: 0, level: level.try_into().unwrap_or(u32::MAX) };
        let Kind::Periodic(spec) = &shape.validate(self.spec())?.0 else {
            return Err(Error::Operand("only a periodic bootstrap takes a series".into()));
        };
        let (count, degree) = (coefficients.len(), coefficients.len() / 2);
        ensure!(
            count % 2 == 1 && (1..=spec.degree).contains(&degree),
            Operand,
            "a series has {count} coefficients, but needs an odd number from 3 to {}",
            2 * spec.degree + 1
        );
        coefficients.iter().try_for_each(|values| self.check_period(values.len(), scale))?;

        let high = self.with_chain(Chain::High, spec.high_chain(self.spec(), level, degree));
        let root = Sum::of_series(degree);
        let (sums, powers) = root.scales(spec);
        let mut uses = BTreeMap::new();
        for (sum, own) in sums {
            let level = level + series_depth(degree) - sum.depth;
            uses.extend(
                sum.powers.iter().map(|k| (sum.first + k, (scale * own / powers[k], level))),
            );
        }
        let encoded = self.map(uses, |(k, (scale, level))| {
            let [cosines, sines] = match k {
                0 => [&coefficients[0][..], &[0.0]],
                _ => [&coefficients[2 * k - 1][..], &coefficients[2 * k][..]],
            };
            let pairs = cosines
                .iter()
                .cycle()
                .zip(sines.iter().cycle())
                .take(cosines.len().max(sines.len()));
            let values = Vec::from_iter(pairs.map(|(&a, &b)| Complex::new(a, -b)));
            high.encode_complex(&values, scale, level, false)
        });
        Ok(Series { level, coefficients: encoded.into_iter().collect::<Result<_>>()? })
    }
}

impl Series {
    /// Its resident size in bytes.
    pub fn memory(&self) -> u64 {
        self.coefficients.iter().map(Plaintext::memory).sum()
    }

    pub(super) fn check(&self, context: &Context) -> Result<()> {
        context.check_identity(self.coefficients[0].identity, "series")
    }

    /// The level of its result, and its degree.
    pub(crate) fn kind(&self) -> (usize, usize) {
        (self.level, self.coefficients.len() - 1)
    }

    /// `chains` holds the high chain as cut to each level.
    pub(super) fn apply(
        &self,
        chains: &[Context],
        keys: &EvalKeys,
        z: Ciphertext,
    ) -> Result<Ciphertext> {
        let (root, top) = (Sum::of_series(self.kind().1), z.level());
        let (higher, mut powers) = (root.higher_powers(), BTreeMap::from([(1, z)]));
        for depth in 0..root.depth {
            let context = &chains[top - depth];
            let made =
                context.map(higher.iter().filter(|&&it| power_depth(it) == depth + 1), |&power| {
                    let [larger, smaller] = halves(power).map(|half| &powers[&half]);
                    Ok((power, context.settle(keys, &context.mul(larger, smaller, top - depth)?)?))
                });
            powers.extend(made.into_iter().collect::<Result<Vec<_>>>()?);
        }
        let (context, level) = (&chains[self.level + 1], self.level + 1);
        let mut sum = self.sum(chains, keys, &powers, &root)?;
        if sum.form() == Form::Quadratic {
            sum = context.relinearize(keys, &sum, level)?;
        }
        let conjugate = context.switch_once(keys, &sum, Purpose::Conjugate, level)?;
        context.settle(keys, &context.add(&sum, &conjugate, level)?)
    }

    /// A sum that is not yet relinearised.
    fn sum(
        &self,
        chains: &[Context],
        keys: &EvalKeys,
        powers: &BTreeMap<usize, Ciphertext>,
        sum: &Sum,
    ) -> Result<Ciphertext> {
        let level = powers[&1].level() - sum.depth;
        let (context, coefficients) = (&chains[level], &self.coefficients[sum.first..]);
        let inputs = Vec::from_iter(sum.powers[1..].iter().map(|power| &powers[power]));
        let factors = sum.powers[1..].iter().map(|&power| Factor::Plain(&coefficients[power]));
        let linear = context.dots(&inputs, &[factors.enumerate().collect()], level)?;
        let products = context.map(&sum.products, |(power, inner)| {
            let inner = chains[level + 1].settle(keys, &self.sum(chains, keys, powers, inner)?)?;
            context.mul(&powers[power], &inner, level)
        });
        let linear = context.add_plain(&linear[0], &coefficients[0], level)?;
        products
            .into_iter()
            .try_fold(linear, |total, product| context.add(&total, &product?, level))
    }
}
