//! Fourier series, which a small bootstrap computes.
//!
//! A graph holds one as a [`Function`] that spells out its terms, so whatever runs the steps of a
//! function gets the same values, only more slowly.

use std::f64::consts::{FRAC_PI_2, PI};

use super::{Binary, Field, Function, Real, Step, Unary};

const NAME: &str = "Fourier series";

/// The argument and the constant term come first, and then the steps of each frequency.
const HEAD: usize = 2;
const TERM: usize = 10;
/// Where a frequency's steps hold their constants.
const FREQUENCY: usize = 0;
const COSINE: usize = 3;
const SINE: usize = 7;

/// Values that go through a recurrence together, in registers.
const LANES: usize = 8;

/// a_0 + Σ a_k·cos(kπx) + b_k·sin(kπx), whose period is [-1, 1).
#[derive(Clone, Debug, PartialEq)]
pub struct FourierSeries {
    /// a_0 to a_d.
    pub cosines: Vec<Field>,
    /// b_1 to b_d.
    pub sines: Vec<Field>,
}

impl FourierSeries {
    /// The highest frequency.
    pub fn degree(&self) -> usize {
        self.sines.len()
    }

    /// The series of a whole tensor.
    pub fn apply(&self, elements: &[f64]) -> Vec<f64> {
        sum::<f64>(&self.cosines[0], &self.terms(), elements)
    }

    /// The same in single precision, which is more than a bootstrap has.
    pub fn estimate(&self, elements: &[f64]) -> Vec<f64> {
        sum::<f32>(&self.cosines[0], &self.terms(), elements)
    }

    fn terms(&self) -> Vec<(&Field, &Field)> {
        self.cosines[1..].iter().zip(&self.sines).collect()
    }

    /// The form that a graph holds. There must be one more cosine than there are sines.
    pub fn into_function(self) -> Function {
        assert_eq!(self.cosines.len(), self.sines.len() + 1, "a_0, and then pairs");
        let (channels, pixels) = (self.cosines[0].channels, self.cosines[0].classes.len());
        let mut cosines = self.cosines.into_iter();
        let mut steps = vec![Step::Argument];
        steps.extend(cosines.next().map(Step::Constant));
        for (index, (cosine, sine)) in cosines.zip(self.sines).enumerate() {
            let values = vec![frequency(index); channels];
            let frequency = Field { channels, classes: vec![0; pixels], values };
            steps.extend(term(steps.len(), [frequency, cosine, sine]));
        }
        Function { name: NAME.into(), steps }
    }
}

impl Function {
    /// Whether this is a [`FourierSeries`].
    #[doc(hidden)]
    pub fn is_fourier(&self) -> bool {
        self.fourier_terms().is_some()
    }

    /// The series that this function is, if it is one.
    #[doc(hidden)]
    pub fn fourier(&self) -> Option<FourierSeries> {
        let (constant, terms) = self.fourier_terms()?;
        let cosines = std::iter::once(constant).chain(terms.iter().map(|term| term.0));
        let sines = terms.iter().map(|term| term.1.clone()).collect();
        Some(FourierSeries { cosines: cosines.cloned().collect(), sines })
    }

    /// The constant term, and each frequency's coefficients of the cosine and the sine.
    pub(crate) fn fourier_terms(&self) -> Option<(&Field, Vec<(&Field, &Field)>)> {
        let ([Step::Argument, Step::Constant(constant)], rest) = self.steps.split_first_chunk()?
        else {
            return None;
        };
        let (terms, []) = rest.as_chunks::<TERM>() else { return None };
        if self.name != NAME || terms.is_empty() {
            return None;
        }
        let mut pairs = Vec::with_capacity(terms.len());
        for (index, steps) in terms.iter().enumerate() {
            let blank = || Field { channels: 0, classes: Vec::new(), values: Vec::new() };
            let model = term(HEAD + index * TERM, std::array::from_fn(|_| blank()));
            let is_like =
                |(step, model): (&Step, &Step)| matches!(model, Step::Constant(_)) || step == model;
            let [Step::Constant(turn), Step::Constant(cosine), Step::Constant(sine)] =
                [FREQUENCY, COSINE, SINE].map(|at| &steps[at])
            else {
                return None;
            };
            if turn.as_constant() != Some(frequency(index))
                || !steps.iter().zip(&model).all(is_like)
            {
                return None;
            }
            pairs.push((cosine, sine));
        }
        Some((constant, pairs))
    }
}

fn frequency(index: usize) -> f64 {
    (index + 1) as f64 * PI
}

/// The steps, from position `at`, that add one frequency to the step before them.
fn term(at: usize, [frequency, cosine, sine]: [Field; 3]) -> [Step; TERM] {
    [
        Step::Constant(frequency),
        Step::Binary(Binary::Mul, 0, at + FREQUENCY),
        Step::Unary(Unary::Cos, at + 1),
        Step::Constant(cosine),
        Step::Binary(Binary::Mul, at + 2, at + COSINE),
        Step::Binary(Binary::Add, at - 1, at + 4),
        Step::Unary(Unary::Sin, at + 1),
        Step::Constant(sine),
        Step::Binary(Binary::Mul, at + 6, at + SINE),
        Step::Binary(Binary::Add, at + 5, at + 8),
    ]
}

/// The series at each element.
pub(super) fn sum<T: Real>(
    constant: &Field,
    terms: &[(&Field, &Field)],
    elements: &[f64],
) -> Vec<f64> {
    let pixels = constant.classes.len();
    let is_per_channel = terms.iter().all(|(a, b)| a.is_per_channel() && b.is_per_channel());
    let lanes = |xs: &[f64]| std::array::from_fn(|lane| xs[lane.min(xs.len() - 1)]);
    let add = |ys: &mut [f64], sums: Lanes<T>| {
        ys.iter_mut().zip(sums).for_each(|(y, sum)| *y += sum.widen())
    };
    let mut results = constant.to_elements();
    if is_per_channel && pixels >= LANES {
        for (channel, (xs, ys)) in
            elements.chunks(pixels).zip(results.chunks_mut(pixels)).enumerate()
        {
            let spread = |field: &Field| [T::narrow(field.values[channel]); LANES];
            let terms = Vec::from_iter(terms.iter().map(|(a, b)| (spread(a), spread(b))));
            for (xs, ys) in xs.chunks(LANES).zip(ys.chunks_mut(LANES)) {
                add(ys, clenshaw(lanes(xs), terms.iter().copied()));
            }
        }
        return results;
    }
    for (chunk, (xs, ys)) in elements.chunks(LANES).zip(results.chunks_mut(LANES)).enumerate() {
        let places: Lanes<_> = std::array::from_fn(|lane| {
            let element = chunk * LANES + lane.min(xs.len() - 1);
            (element / pixels, element % pixels)
        });
        let gather =
            |field: &Field| places.map(|(channel, pixel)| T::narrow(field.at(channel, pixel)));
        add(ys, clenshaw(lanes(xs), terms.iter().map(|(a, b)| (gather(a), gather(b)))));
    }
    results
}

type Lanes<T> = [T; LANES];

/// Clenshaw's recurrence over the frequencies from 1 up, for the cosines and the sines at once.
#[inline(always)]
fn clenshaw<T: Real>(
    x: Lanes<f64>,
    terms: impl DoubleEndedIterator<Item = (Lanes<T>, Lanes<T>)>,
) -> Lanes<T> {
    let (cos, sin) = cos_sin_of_half_turns::<T>(x);
    let twice = cos.map(|cos| cos + cos);
    let step = |c: Lanes<T>, (last, before): (Lanes<T>, Lanes<T>)| {
        (std::array::from_fn(|k| twice[k] * last[k] + (c[k] - before[k])), last)
    };
    let zero = ([T::zero(); LANES], [T::zero(); LANES]);
    let (mut even, mut odd) = (zero, zero);
    for (a, b) in terms.rev() {
        (even, odd) = (step(a, even), step(b, odd));
    }
    std::array::from_fn(|k| cos[k] * even.0[k] - even.1[k] + sin[k] * odd.0[k])
}

/// cos πx and sin πx, from the Taylor series of half the angle, which unlike libm's vectorise.
#[inline(always)]
fn cos_sin_of_half_turns<T: Real>(x: Lanes<f64>) -> (Lanes<T>, Lanes<T>) {
    /// Adding this rounds to an even integer.
    const ROUNDER: f64 = (3u64 << 52) as f64;
    /// (−1)^⌊n/2⌋ / n!
    const TAYLOR: [f64; 22] = {
        let (mut terms, mut n) = ([1.0; 22], 2);
        while n < terms.len() {
            terms[n] = -terms[n - 2] / (n * (n - 1)) as f64;
            n += 1;
        }
        terms
    };
    let needed = if size_of::<T>() < size_of::<f64>() { 14 } else { TAYLOR.len() };
    let half = x.map(|x| T::narrow((x - ((x + ROUNDER) - ROUNDER)) * FRAC_PI_2));
    let square = half.map(|half| half * half);
    let (mut cos, mut sin) = ([T::zero(); LANES], [T::zero(); LANES]);
    for &[even, odd] in TAYLOR[..needed].as_chunks().0.iter().rev() {
        cos = std::array::from_fn(|k| cos[k] * square[k] + T::narrow(even));
        sin = std::array::from_fn(|k| sin[k] * square[k] + T::narrow(odd));
    }
    let sin: Lanes<T> = std::array::from_fn(|k| sin[k] * half[k]);
    (
        sin.map(|sin| T::one() - (sin + sin) * sin),
        std::array::from_fn(|k| (sin[k] + sin[k]) * cos[k]),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Shape;

    /// With coefficients that differ from pixel to pixel, or only from channel to channel.
    fn series(shape: &Shape, degree: usize, pixels_alike: usize) -> FourierSeries {
        let field = |seed: usize| {
            let value = |element: usize| ((element / pixels_alike * 7 + seed * 13) as f64).sin();
            Field::from_elements(shape, &Vec::from_iter((0..shape.len()).map(value)))
        };
        let (cosines, sines) = ((0..=degree).map(field), (200..200 + degree).map(field));
        FourierSeries { cosines: cosines.collect(), sines: sines.collect() }
    }

    #[test]
    fn the_recurrence_gives_what_the_steps_spell_out() {
        let shape = Shape { grid: vec![19], channels: 3 };
        let xs: Vec<f64> = (0..shape.len()).map(|k| (k as f64 - 28.0) / 8.0).collect();
        for (degree, pixels_alike) in [(1, 19), (7, 1), (127, 19)] {
            let series = series(&shape, degree, pixels_alike);
            let function = series.clone().into_function();
            let spelt = Function { name: "any".into(), ..function.clone() };
            assert_eq!(function.fourier(), Some(series.clone()));
            assert_eq!(function.apply(&xs), series.apply(&xs));
            for (rough, fine) in series.estimate(&xs).into_iter().zip(series.apply(&xs)) {
                assert!(
                    (rough - fine).abs() < 1e-5 * (degree * degree) as f64,
                    "{rough} for {fine}"
                );
            }
            for (fast, slow) in function.apply(&xs).into_iter().zip(spelt.apply(&xs)) {
                assert!((fast - slow).abs() < 1e-10, "degree {degree}: {fast} for {slow}");
            }
        }
    }

    #[test]
    fn a_changed_step_is_no_series() {
        let function = series(&Shape::flat(2), 3, 1).into_function();
        for position in 0..function.steps.len() {
            let mut changed = function.clone();
            changed.steps[position] = Step::Unary(Unary::Abs, 0);
            assert!(!changed.is_fourier(), "step {position}");
        }
    }
}
