//! Weighted least squares in the Chebyshev basis, channel by channel.
//!
//! The samples are first gathered onto a fixed set of Chebyshev nodes, so that the cost of solving
//! does not depend on their number.

use std::f64::consts::PI;
use std::sync::LazyLock;

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use slotwise_ir::graph::{Field, Step};

use super::MAX_DEGREE;
use super::interval::{Interval, intervals};
use super::survey::{Site, Survey};

const NODES: usize = 512;

/// Equal parts of [-1, 1], by which a value finds its node.
const BINS: usize = 8192;

/// The weight that is spread over the whole interval, where the samples have 1. It tames the
/// polynomial in the margins.
const EVEN_WEIGHT: f64 = 5e-4;

/// T_k at each node, for every k up to the degree of a product of two polynomials.
static BASIS: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| {
    let at = |k: usize, node: usize| (PI * k as f64 * (node as f64 + 0.5) / NODES as f64).cos();
    (0..=2 * MAX_DEGREE).map(|k| (0..NODES).map(|node| at(k, node)).collect()).collect()
});

static NEAREST: LazyLock<Vec<u16>> = LazyLock::new(|| {
    let middle = |bin: usize| (2 * bin + 1) as f64 / BINS as f64 - 1.0;
    (0..BINS).map(|bin| (middle(bin).acos() / PI * NODES as f64) as u16).collect()
});

/// Where one channel's arguments fall, by node.
struct Histogram {
    weights: Vec<f64>,
    /// The weighted sum of what the function's results lack, through the errors of earlier sites.
    /// Fitting that too keeps those errors from adding up.
    deficits: Vec<f64>,
}

/// All that fitting one site needs, at any degree.
pub(super) struct Profile<'a> {
    site: &'a Site<'a>,
    intervals: Vec<Interval>,
    histograms: Vec<Histogram>,
}

impl<'a> Profile<'a> {
    /// Profiles a site from its arguments for each sample. All samples lie in the intervals, but
    /// those that are held out have no weight.
    pub fn measure(survey: &'a Survey, position: usize, arguments: &[Vec<f64>]) -> Profile<'a> {
        let site = &survey.sites[position];
        let all_channels = survey.sites.iter().map(|site| site.node.shape.channels).sum();
        let intervals = intervals(site, arguments, all_channels);
        let deficits: Vec<Vec<f32>> = (survey.traces[..survey.fitted].par_iter().zip(arguments))
            .map(|(trace, arguments)| {
                let exact = site.function.apply(&trace.visits[position].exact_arguments());
                let deficits = exact.iter().zip(site.function.apply(arguments)).map(|(a, b)| a - b);
                deficits.map(|d| if d.is_finite() { d as f32 } else { 0.0 }).collect()
            })
            .collect();
        let pixels = site.node.shape.pixels();
        let weight = 1.0 / (survey.fitted * pixels) as f64;
        let histogram = |(channel, interval): (usize, &Interval)| {
            let (factor, shift) = interval.normalizer();
            let mut histogram = Histogram { weights: vec![0.0; NODES], deficits: vec![0.0; NODES] };
            for (arguments, deficits) in arguments.iter().zip(&deficits) {
                for element in channel * pixels..(channel + 1) * pixels {
                    let bin = (arguments[element] * factor + shift + 1.0) * (BINS / 2) as f64;
                    let node = NEAREST[(bin as usize).min(BINS - 1)] as usize;
                    histogram.weights[node] += weight;
                    histogram.deficits[node] += weight * f64::from(deficits[element]);
                }
            }
            histogram.smooth(interval.mean * factor + shift, weight.sqrt());
            histogram
        };
        let histograms = intervals.par_iter().enumerate().map(histogram).collect();
        Profile { site, intervals, histograms }
    }

    /// The factors and the shifts that take each channel's interval to [-1, 1].
    pub fn normalizer(&self) -> (Field, Field) {
        let (factors, shifts): (Vec<_>, Vec<_>) =
            self.intervals.iter().map(Interval::normalizer).unzip();
        let shape = &self.site.node.shape;
        (Field::per_channel(shape, &factors), Field::per_channel(shape, &shifts))
    }

    /// The Chebyshev coefficients of the best polynomials in the normalised argument.
    pub fn fit(&self, degree: usize) -> Vec<Field> {
        let (classes, representatives) = pixel_classes(self.site);
        let fit_channel = |(channel, histogram): (usize, &Histogram)| {
            let gram = Cholesky::of_gram_matrix(&histogram.weights, degree);
            let points: Vec<f64> =
                BASIS[1].iter().map(|&t| self.intervals[channel].at(t)).collect();
            let fit_class = |&pixel: &usize| {
                let mut targets = self.site.function.sample(channel, pixel, &points);
                extend_over_gaps(&mut targets);
                for (node, target) in targets.iter_mut().enumerate() {
                    *target = *target * histogram.weights[node] + histogram.deficits[node];
                }
                gram.solve(BASIS[..=degree].iter().map(|basis| dot(basis, &targets)).collect())
            };
            representatives.iter().map(fit_class).collect()
        };
        let fits: Vec<Vec<Vec<f64>>> =
            self.histograms.par_iter().enumerate().map(fit_channel).collect();
        let coefficient = |k: usize| {
            let class = |class: usize| fits.iter().map(move |channel| channel[class][k]);
            let values = (0..representatives.len()).flat_map(class).collect();
            Field { channels: fits.len(), classes: classes.clone(), values }
        };
        (0..=degree).map(coefficient).collect()
    }
}

impl Histogram {
    /// Adds the even weight, and a broad bump of mass `broad` about `centre`, which stands for the
    /// samples that we lack.
    fn smooth(&mut self, centre: f64, broad: f64) {
        let squares: Vec<f64> = BASIS[1].iter().map(|t| (t - centre).powi(2)).collect();
        let variance = dot(&squares, &self.weights).max(1e-3);
        let bump: Vec<f64> =
            squares.iter().map(|d| (1.0 + d / (4.0 * variance)).powi(-3)).collect();
        let scale = broad / bump.iter().sum::<f64>();
        for (weight, bump) in self.weights.iter_mut().zip(bump) {
            *weight += scale * bump + EVEN_WEIGHT / NODES as f64;
        }
    }
}

/// Sorts the pixels by the function's constants there: each pixel's class, and a pixel of each.
fn pixel_classes(site: &Site) -> (Vec<u32>, Vec<usize>) {
    let (mut known, mut representatives) = (FxHashMap::default(), Vec::new());
    let classify = |pixel: usize| {
        let constants = site.function.steps.iter().filter_map(|step| match step {
            Step::Constant(field) => Some(field.classes[pixel]),
            _ => None,
        });
        *known.entry(constants.collect::<Vec<_>>()).or_insert_with(|| {
            representatives.push(pixel);
            representatives.len() as u32 - 1
        })
    };
    ((0..site.node.shape.pixels()).map(classify).collect(), representatives)
}

/// Where a margin passes the end of the function's domain, holds the last value before it.
fn extend_over_gaps(values: &mut [f64]) {
    let mut last = values.iter().copied().find(|value| value.is_finite()).unwrap_or(0.0);
    for value in values {
        last = if value.is_finite() { *value } else { last };
        *value = last;
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The lower triangle L of a matrix L·Lᵀ, by rows.
struct Cholesky(Vec<Vec<f64>>);

impl Cholesky {
    /// Factors the inner products of T_0 to T_degree, which follow from the moments of the weights
    /// as 2·T_i·T_j = T_{i+j} + T_{i−j}. The even weight keeps them well conditioned.
    fn of_gram_matrix(weights: &[f64], degree: usize) -> Cholesky {
        let moments: Vec<f64> = BASIS[..=2 * degree].iter().map(|t| dot(t, weights)).collect();
        let mut rows: Vec<Vec<f64>> = Vec::new();
        for i in 0..=degree {
            let entry = |j: usize| (moments[i + j] + moments[i - j]) / 2.0;
            let mut row = Vec::with_capacity(i + 1);
            for (j, above) in rows.iter().enumerate() {
                row.push((entry(j) - dot(&row, above)) / above[j]);
            }
            row.push((entry(i) - dot(&row, &row)).sqrt());
            rows.push(row);
        }
        Cholesky(rows)
    }

    fn solve(&self, mut x: Vec<f64>) -> Vec<f64> {
        for (i, row) in self.0.iter().enumerate() {
            x[i] = (x[i] - dot(&row[..i], &x)) / row[i];
        }
        for (i, row) in self.0.iter().enumerate().rev() {
            x[i] /= row[i];
            (0..i).for_each(|j| x[j] -= row[j] * x[i]);
        }
        x
    }
}
