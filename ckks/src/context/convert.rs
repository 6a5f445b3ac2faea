//! Exact conversion of a centred polynomial from some primes to others.
//!
//! With D the product of the source primes, x = Σ y_i·D/q_i − v·D, where y_i = x·(D/q_i)^-1 mod q_i
//! and v = round(Σ y_i/q_i). From two primes, x = y_0 + q_0·y_1 with centred digits is less work
//! (Garner), and the transform computes that sum as it reads it.

use std::collections::HashMap;
use std::sync::Arc;

use crate::Context;
use crate::context::meter::Event;
use crate::kernel::{Combine, Forward, Input, Inverse, Modulus, Quotient, Row, Upcoming};
use crate::pool::Limb;

/// The constants for one set of source primes.
pub(crate) struct Conversion {
    /// What each source is multiplied by: (D/q_i)^-1 modulo q_i, or 1 for the first of two.
    factors: Vec<u64>,
    bound: f64,
    /// By prime.
    targets: HashMap<u64, Target>,
}

struct Target {
    /// The weights of each y_i and of v.
    terms: Vec<(usize, f64)>,
    /// 1/D.
    reciprocal: f64,
}

impl Conversion {
    fn new(context: &Context, sources: &[&Modulus]) -> Self {
        let primes = || sources.iter().map(|source| source.value);
        let others = |modulus: &Modulus, i: usize| {
            modulus.product(primes().filter(|&prime| prime != sources[i].value))
        };
        let target = |modulus: &Arc<Modulus>| {
            let whole = modulus.product(primes());
            let weights = (0..sources.len()).map(|i| modulus.centre(others(modulus, i)));
            let terms = weights.chain([-modulus.centre(whole)]).enumerate().collect();
            (modulus.value, Target { terms, reciprocal: modulus.centre(modulus.invert(whole)) })
        };
        Self {
            factors: sources
                .iter()
                .enumerate()
                .map(|(i, source)| match (i, sources.len()) {
                    (0, 2) => 1,
                    _ => source.invert(others(source, i)),
                })
                .collect(),
            bound: sources.iter().map(|source| source.bound()).fold(0.0, f64::max),
            targets: context.primes.iter().chain(&context.special).map(target).collect(),
        }
    }
}

/// A polynomial on its way to other primes.
pub(crate) struct Lifted {
    conversion: Arc<Conversion>,
    digits: Digits,
}

/// The coefficients of each y_i.
enum Digits {
    One(Limb),
    Two([Limb; 2]),
    /// Followed by those of v.
    More(Vec<Limb>),
}

impl Context {
    pub(crate) fn combine(&self, job: Combine) {
        self.count(
            Event::Multiplied,
            job.rows.iter().map(|row| row.terms.len() * row.output.len()).sum(),
        );
        self.kernel.run(job);
    }

    /// Takes the centred polynomial that has these transforms times a number, which `times` gives
    /// modulo each prime.
    pub(crate) fn lift(
        &self,
        sources: &[(&Modulus, &[f64])],
        times: impl Fn(&Modulus) -> u64 + Sync,
        upcoming: &Upcoming,
    ) -> Lifted {
        let moduli = Vec::from_iter(sources.iter().map(|source| source.0));
        let key = moduli.iter().map(|modulus| modulus.value).collect();
        let conversion = self.conversions.get(key, || Conversion::new(self, &moduli));
        let invert = |(&(modulus, limb), &factor): (&(&Modulus, &[f64]), &u64)| {
            let (factor, mut output) = (modulus.mul(factor, times(modulus)), self.limb());
            self.count(Event::Transformed, limb.len());
            Inverse { modulus, input: Some(limb), factor, output: &mut output }
                .run_fetching(self.kernel, upcoming.share(limb.len()));
            output
        };
        let limbs = self.map(sources.iter().zip(&conversion.factors), invert);
        let digits = match <[Limb; 2]>::try_from(limbs) {
            Ok([low, mut high]) => {
                let factor = Input::Constant(-moduli[1].centre(conversion.factors[1]));
                self.affine_into(moduli[1], [Input::Limb(&low), factor, Input::Output], &mut high);
                Digits::Two([low, high])
            }
            Err(mut limbs) if sources.len() == 1 => Digits::One(limbs.remove(0)),
            Err(mut limbs) => {
                let terms = moduli.into_iter().zip(limbs.iter().map(|limb| &limb[..]));
                let mut wraps = self.limb();
                self.kernel.run(Quotient { terms: &Vec::from_iter(terms), output: &mut wraps });
                limbs.push(wraps);
                Digits::More(limbs)
            }
        };
        Lifted { conversion, digits }
    }

    /// Splits positions into the groups that are converted together. Limbs that outgrow the cache
    /// are then read once for each group.
    pub(crate) fn groups(
        &self,
        positions: usize,
    ) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
        let most = if self.spec().log_degree >= 15 { 4 } else { 1 };
        // Groups differ in their work, so threads balance only with a few each.
        let fewest = if self.threads() > 1 { 3 * self.threads() } else { 1 };
        let count =
            positions.div_ceil(most).max(fewest).next_multiple_of(self.threads()).min(positions);
        (0..count).map(move |group| group * positions / count..(group + 1) * positions / count)
    }
}

impl Lifted {
    /// The coefficients of x modulo each target prime, from more than two.
    fn convert<'a>(
        &self,
        context: &Context,
        digits: &[Limb],
        targets: impl ExactSizeIterator<Item = &'a Modulus>,
    ) -> Vec<Limb> {
        let mut outputs = Vec::from_iter((0..targets.len()).map(|_| context.limb()));
        let inputs = Vec::from_iter(digits.iter().map(|limb| &limb[..]));
        let rows = &mut Vec::from_iter(targets.zip(&mut outputs).map(|(modulus, output)| Row {
            modulus,
            terms: &self.conversion.targets[&modulus.value].terms,
            output,
        }));
        // Each y_i adds at most a half to v.
        let last_bound = Some(inputs.len() / 2);
        context.combine(Combine {
            inputs: &inputs,
            bound: self.conversion.bound,
            last_bound,
            rows,
        });
        outputs
    }

    /// The transform of x at each target prime, or where the target has a limb, of (limb − x) / D.
    pub fn spread(
        &self,
        context: &Context,
        targets: &[(&Modulus, Option<&[f64]>)],
        upcoming: &Upcoming,
    ) -> Vec<Limb> {
        let blank = || targets.iter().map(|_| context.limb()).collect();
        let (input, high, mut outputs) = match &self.digits {
            Digits::One(low) => (Some(&low[..]), None, blank()),
            Digits::Two([low, high]) => (Some(&low[..]), Some(&high[..]), blank()),
            Digits::More(all) => {
                (None, None, self.convert(context, all, targets.iter().map(|target| target.0)))
            }
        };
        context.map(targets.iter().zip(&mut outputs), |(&(modulus, limb), output)| {
            let Target { terms, reciprocal } = &self.conversion.targets[&modulus.value];
            let subtract_from = limb.map(|limb| (limb, *reciprocal));
            let (plus, meanwhile) = (high.map(|it| (it, terms[1].1)), upcoming.share(output.len()));
            context.count(Event::Transformed, output.len());
            context.count(Event::Multiplied, high.map_or(0, <[f64]>::len));
            Forward { modulus, input, subtract_from, output }.run_plus(
                context.kernel,
                plus,
                meanwhile,
            );
        });
        outputs
    }
}
