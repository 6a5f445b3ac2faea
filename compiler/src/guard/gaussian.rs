//! Probabilistic principal components (Tipping and Bishop, 1999), of which none shows a sample.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_ir::guard::Gaussian;

/// The most directions, and the most numbers in all of them, which bounds the client file.
const MOST_DIRECTIONS: usize = 16;
const MOST_NUMBERS: usize = 2048;
/// Directions need not be exact, since the limit is measured with those that were found.
const ITERATIONS: usize = 12;
/// The least variance of a feature, and the least that remains beside the directions.
const LEAST_VARIANCE: f64 = 1e-4;
const LEAST_REMAINDER: f64 = 1e-3;

/// How a kind of features is fitted.
#[derive(Clone, Copy)]
pub(super) struct Manner {
    /// The share of the features' mean variance that is added to each one's own.
    pub pooling: f64,
    /// A direction is kept only if it holds the variance of so many whole samples.
    pub crowd: f64,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The distribution of `rows`, without its typical distance and its limit.
pub(super) fn fit(rows: &[&[f64]], manner: Manner) -> Gaussian {
    let (count, len) = (rows.len() as f64, rows[0].len());
    let mean_of = |of: &dyn Fn(&[f64]) -> f64| rows.iter().map(|row| of(row)).sum::<f64>() / count;
    let means = Vec::from_iter((0..len).map(|at| mean_of(&|row| row[at])));
    let variances =
        Vec::from_iter((0..len).map(|at| mean_of(&|row| (row[at] - means[at]).powi(2))));
    let floor = manner.pooling * variances.iter().sum::<f64>() / len as f64 + LEAST_VARIANCE;
    let mut gaussian = Gaussian {
        means: means.iter().map(|&mean| mean as f32).collect(),
        scales: variances.iter().map(|variance| (variance + floor).sqrt() as f32).collect(),
        ..Gaussian::default()
    };
    let mut rows = Vec::from_iter(rows.iter().map(|row| gaussian.standardise(row)));
    // An outlier would otherwise get a direction to itself, and could be read off it.
    let longest = shorten(&mut rows);
    let mut rng = StdRng::seed_from_u64(0);
    while gaussian.variances.len() < MOST_DIRECTIONS.min(MOST_NUMBERS / len).min(len / 2) {
        let direction = principal_direction(&rows, &mut rng);
        let squares: f64 = rows.iter().map(|row| dot(row, &direction).powi(2)).sum();
        if squares <= (manner.crowd * longest).max(LEAST_REMAINDER * count) {
            break;
        }
        for row in &mut rows {
            let along = dot(row, &direction);
            row.iter_mut().zip(&direction).for_each(|(x, d)| *x -= along * d);
        }
        gaussian.variances.push((squares / count) as f32);
        gaussian.directions.extend(direction.iter().map(|&d| d as f32));
    }
    let rest = rows.iter().map(|row| dot(row, row)).sum::<f64>() / count;
    gaussian.remainder =
        (rest / (len - gaussian.variances.len()) as f64).max(LEAST_REMAINDER) as f32;
    gaussian
}

/// Holds the rows' squared lengths to twice their median, and gives that bound.
fn shorten(rows: &mut [Vec<f64>]) -> f64 {
    let mut squares = Vec::from_iter(rows.iter().map(|row| dot(row, row)));
    squares.sort_by(f64::total_cmp);
    let most = 2.0 * squares[squares.len() / 2];
    for row in rows {
        let factor = (most / dot(row, row)).sqrt().min(1.0);
        row.iter_mut().for_each(|x| *x *= factor);
    }
    most
}

/// By power iteration. It is a sum of rows, so it is orthogonal to whatever they all are.
fn principal_direction(rows: &[Vec<f64>], rng: &mut StdRng) -> Vec<f64> {
    let mut direction = Vec::from_iter(rows[0].iter().map(|_| rng.random_range(-1.0..1.0)));
    for _ in 0..ITERATIONS {
        let mut next = vec![0.0; direction.len()];
        for row in rows {
            let along = dot(row, &direction);
            next.iter_mut().zip(row).for_each(|(sum, x)| *sum += along * x);
        }
        let length = dot(&next, &next).sqrt().max(f64::MIN_POSITIVE);
        direction = next.iter().map(|x| x / length).collect();
    }
    direction
}
