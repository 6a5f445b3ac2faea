//! What is usual for one tensor, with limits from samples that were left out of the fit.

use rayon::prelude::*;
use slotwise_ir::guard::{Features, Gaussian, Grid, Profile};

use super::gaussian::{self, Manner};

/// Each sample is left out of one of so many fits. Neighbours in a data set may be near copies, so
/// they are left out in runs.
const FOLDS: usize = 8;
const RUN: usize = 4;
/// With so many values for each channel, one sample hardly moves its mean and deviation.
const MANY_PIXELS: usize = 64;
/// One distance in this many shows the tail.
const OUTERMOST: usize = 8;
/// The limit is at least this many times the typical distance, even if the samples never differ.
const LEAST_LIMIT: f64 = 1.1;

/// An outline is a thumbnail or a table's row, which must not show. A texture tells far less, and
/// its features have no common unit.
const MANNERS: [Manner; 2] =
    [Manner { pooling: 0.25, crowd: 3.0 }, Manner { pooling: 0.0, crowd: 0.5 }];

/// The profile of row-major `tensors`, by which about `share` of their like are unusual.
pub(super) fn fit(grid: Grid, tensors: &[&[f64]], share: f64) -> Profile {
    let describe = |profile: &Profile| -> Vec<Features> {
        tensors.par_iter().map(|tensor| profile.features(grid, tensor)).collect()
    };
    let mut profile = channels(grid, tensors);
    let features = describe(&profile);
    let run = RUN.min(tensors.len() / FOLDS).max(1);
    let left_out = |fold: usize| -> Vec<Vec<f64>> {
        let (out, kept): (Vec<_>, Vec<_>) =
            (0..tensors.len()).partition(|at| at / run % FOLDS == fold);
        let own = (grid.pixels() < MANY_PIXELS).then(|| {
            describe(&channels(grid, &Vec::from_iter(kept.iter().map(|&at| tensors[at]))))
        });
        let features = own.as_ref().unwrap_or(&features);
        let gaussians = gaussians(features, &kept);
        let distances = |&at: &usize| {
            gaussians.iter().zip(&features[at]).map(|(it, kind)| it.distance(kind)).collect()
        };
        out.iter().map(distances).collect()
    };
    let distances: Vec<Vec<f64>> = (0..FOLDS).into_par_iter().flat_map(left_out).collect();
    profile.gaussians = gaussians(&features, &Vec::from_iter(0..tensors.len()));
    let share = share / profile.gaussians.len() as f64;
    for (kind, gaussian) in profile.gaussians.iter_mut().enumerate() {
        let (typical, limit) = limits(distances.iter().map(|it| it[kind]).collect(), share);
        (gaussian.typical, gaussian.limit) = (typical as f32, limit as f32);
    }
    profile
}

/// A profile with only each channel's mean and deviation.
fn channels(grid: Grid, tensors: &[&[f64]]) -> Profile {
    // Sums are taken from the first sample's values, since a mean may dwarf its deviation.
    let origins = Vec::from_iter(grid.planes(tensors[0]).into_iter().step_by(grid.pixels()));
    let mut moments = vec![(0.0, 0.0); grid.channels()];
    for planes in tensors.iter().map(|tensor| grid.planes(tensor)) {
        for ((plane, origin), sums) in planes.chunks(grid.pixels()).zip(&origins).zip(&mut moments)
        {
            *sums = plane.iter().map(|x| x - origin).fold(*sums, |(s, q), x| (s + x, q + x * x));
        }
    }
    let (count, mut profile) = ((tensors.len() * grid.pixels()) as f64, Profile::default());
    let narrow = |x: f64| (x as f32).clamp(f32::MIN, f32::MAX);
    for (origin, (sum, squares)) in origins.iter().zip(moments) {
        let mean = narrow(origin + sum / count);
        let deviation = narrow((squares / count - (sum / count).powi(2)).max(0.0).sqrt());
        profile.means.push(mean);
        profile.deviations.push(deviation.max(8.0 * f32::EPSILON * mean.abs()).max(1e-30));
    }
    profile
}

fn gaussians(features: &[Features], samples: &[usize]) -> Vec<Gaussian> {
    let fit = |(kind, manner): (usize, Manner)| {
        gaussian::fit(&Vec::from_iter(samples.iter().map(|&at| &features[at][kind][..])), manner)
    };
    MANNERS.into_iter().enumerate().take(features[0].len()).map(fit).collect()
}

/// The median distance, and one that a new input passes with the chance `share`.
///
/// The tail is taken to be exponential. Its rate is known only from the k outermost distances, so
/// the next one's excess over them has a Lomax distribution, which is wider the fewer they are.
fn limits(mut distances: Vec<f64>, share: f64) -> (f64, f64) {
    distances.sort_by(|a, b| b.total_cmp(a));
    let (count, outermost) = (distances.len(), (distances.len() / OUTERMOST).max(4));
    let (typical, start) = (distances[count / 2], distances[outermost]);
    let excess: f64 = distances[..outermost].iter().map(|distance| distance - start).sum();
    let odds = (outermost + 1) as f64 / (count + 1) as f64 / share;
    let limit = start + excess * (odds.powf(1.0 / outermost as f64) - 1.0);
    (typical, limit.max(LEAST_LIMIT * start + 0.1))
}
