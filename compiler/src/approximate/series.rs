//! The series of all the channels of one site.

use slotwise_ir::graph::{Field, FourierSeries, Graph, NodeId, Op};

use super::fit::Fit;
use super::interval::Interval;
use super::site::{Basis, Parts};
use crate::simplify::Emitter;

/// Points at which a series is compared with its function.
const POINTS: usize = 513;

/// Channels get a common size where noise would otherwise count this many times as much.
const IMBALANCE: f64 = 16.0;

pub(super) struct Series {
    basis: Basis,
    fits: Vec<Fit>,
    /// In the order of [`Fit::coefficients`].
    terms: Terms,
    pixels: usize,
}

#[derive(Clone)]
enum Terms {
    Chebyshev(Vec<Field>),
    Fourier(FourierSeries),
}

impl Terms {
    /// Each channel's results are divided by its unit.
    fn new(basis: Basis, fits: &[Fit], classes: &[u32], unit: impl Fn(usize) -> f64) -> Terms {
        let field = |k: usize| {
            let value =
                |class: usize, channel: usize| fits[channel].coefficients[class][k] / unit(channel);
            let classes_of = 0..fits[0].coefficients.len();
            let values = classes_of.flat_map(|class| (0..fits.len()).map(move |c| value(class, c)));
            Field { channels: fits.len(), classes: classes.to_vec(), values: values.collect() }
        };
        let mut fields = Vec::from_iter((0..fits[0].coefficients[0].len()).map(field));
        match basis {
            Basis::Chebyshev => Terms::Chebyshev(fields),
            Basis::Fourier => {
                let sines = fields.split_off(fields.len().div_ceil(2));
                Terms::Fourier(FourierSeries { cosines: fields, sines })
            }
        }
    }

    fn apply(&self, normalized: &[f64]) -> Vec<f64> {
        match self {
            Terms::Chebyshev(coefficients) => Field::chebyshev_series(coefficients, normalized),
            Terms::Fourier(series) => series.estimate(normalized),
        }
    }
}

impl Series {
    /// From one fit per channel, and the class of each pixel.
    pub fn new(basis: Basis, fits: Vec<Fit>, classes: &[u32]) -> Series {
        let terms = Terms::new(basis, &fits, classes, |_| 1.0);
        Series { basis, fits, terms, pixels: classes.len() }
    }

    pub fn apply(&self, arguments: &[f64]) -> Vec<f64> {
        self.terms.apply(&self.normalized(arguments, self.pixels))
    }

    fn normalized(&self, arguments: &[f64], pixels: usize) -> Vec<f64> {
        let mut normalized = arguments.to_vec();
        for (row, fit) in normalized.chunks_mut(pixels).zip(&self.fits) {
            let factor = fit.radius.recip();
            row.iter_mut().for_each(|x| *x = (*x - fit.centre) * factor);
        }
        normalized
    }

    /// A bound on the distance from the function anywhere between the least and the greatest sample.
    pub fn largest_error(&self, parts: Parts, intervals: &[Interval]) -> f64 {
        // Closer together toward the ends, where a pole may be near.
        let step = std::f64::consts::PI / (POINTS - 1) as f64;
        let shares = Vec::from_iter((0..POINTS).map(|k| (1.0 - libm::cos(step * k as f64)) / 2.0));
        let points = intervals.iter().flat_map(|Interval { seen, .. }| {
            shares.iter().map(|share| seen.low + share * (seen.high - seen.low))
        });
        let points = Vec::from_iter(points);
        let (normalized, mut largest) = (self.normalized(&points, POINTS), 0f64);
        for (class, pixel) in (0..).zip(parts.pixel_classes().1) {
            let terms = Terms::new(self.basis, &self.fits, &[class; POINTS], |_| 1.0);
            let results = terms.apply(&normalized);
            for (channel, (xs, ys)) in points.chunks(POINTS).zip(results.chunks(POINTS)).enumerate()
            {
                let exact = parts.function.sample(channel, pixel, xs);
                let errors = Vec::from_iter(exact.iter().zip(ys).map(|(exact, y)| exact - y));
                // Beside a point, the error may go on rising as it did on the way there.
                let rise = |at: usize, other: usize| (errors[at] - errors[other]).abs();
                let steepest =
                    |at: usize| rise(at, at.max(1) - 1).max(rise(at, (at + 1).min(POINTS - 1)));
                let peaks = (0..POINTS).map(|at| errors[at].abs() + steepest(at) / 2.0);
                largest = peaks.filter(|peak| peak.is_finite()).fold(largest, f64::max);
            }
        }
        largest
    }

    /// Appends the map onto [-1, 1] and the series. `influence` is how far a unit of each channel's
    /// results moves the outputs.
    pub fn emit(
        &self,
        graph: &mut Graph,
        parts: Parts,
        operand: NodeId,
        influence: &[f64],
    ) -> NodeId {
        let shape = &parts.node.shape;
        let field = |of: fn(&Fit) -> f64| {
            Field::per_channel(shape, &Vec::from_iter(self.fits.iter().map(of)))
        };
        let mut emitter = Emitter::new(graph, parts.node);
        let (factors, shifts) =
            (field(|fit| fit.radius.recip()), field(|fit| -fit.centre / fit.radius));
        let operand = emitter.scale(operand, &factors, shifts);
        let units = self.units(influence);
        let terms = match &units {
            Some(units) => {
                Terms::new(self.basis, &self.fits, &parts.pixel_classes().0, |c| units[c])
            }
            None => self.terms.clone(),
        };
        let result = match terms {
            Terms::Fourier(series) => emitter
                .push(shape.clone(), Op::Function { operand, function: series.into_function() }),
            Terms::Chebyshev(coefficients) if coefficients.len() > 3 => {
                emitter.push(shape.clone(), Op::Polynomial { operand, coefficients, bounded: true })
            }
            Terms::Chebyshev(mut coefficients) => {
                // T_2 = 2·x² − 1, and the lower ones are powers already.
                if let [constant, _, square] = &mut coefficients[..] {
                    *constant = constant.zip(square, |constant, square| constant - square);
                    *square = square.map(|square| 2.0 * square);
                }
                emitter.power_series(operand, coefficients)
            }
        };
        let Some(units) = units else { return result };
        emitter.scale(result, &Field::per_channel(shape, &units), Field::constant(shape, 0.0))
    }

    /// The size of each channel's results, where they must be brought to one size. A ciphertext has
    /// one scale, so its noise follows the largest channel, and would drown one in small units.
    fn units(&self, influence: &[f64]) -> Option<Vec<f64>> {
        let size =
            |fit: &Fit| fit.coefficients.iter().flatten().fold(0.0, |most, c| c.abs().max(most));
        let sizes = Vec::from_iter(self.fits.iter().map(size));
        let largest = sizes.iter().copied().fold(0.0, f64::max);
        let alone: f64 = sizes.iter().zip(influence).map(|(size, g)| (size * g).powi(2)).sum();
        let together: f64 = influence.iter().map(|g| (largest * g).powi(2)).sum();
        let unit = |size: f64| if size > 1e-15 * largest { size } else { largest };
        (together > IMBALANCE * IMBALANCE * alone).then(|| sizes.into_iter().map(unit).collect())
    }
}
