//! What replacing one site alone adds to the squared error of the outputs, to first order.

use std::sync::Mutex;

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use slotwise_ir::graph::Graph;

use super::fit::Profile;
use super::probes::Visit;
use super::series::Series;
use super::site::Basis;
use super::study::Layer;
use super::survey::Span;
use crate::samples::drawn_by_size;

/// About this many channels of a site stand for all of them.
const CHANNELS: usize = 32;

/// The variances that have been worked out, by site, basis and degree.
#[derive(Default)]
pub(super) struct Variances(Mutex<FxHashMap<(usize, Basis, usize), f64>>);

impl Variances {
    /// In per cent, squared.
    pub fn of(&self, graph: &Graph, layer: &Layer, basis: Basis, degree: usize) -> f64 {
        let key = (layer.site.node.index(), basis, degree);
        let lock = || self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let known = lock().get(&key).copied();
        known.unwrap_or_else(|| {
            let variance = variance(graph, layer, basis, degree);
            lock().insert(key, variance);
            variance
        })
    }
}

/// Half of the probes are fitted to, and the others weigh the errors by their influence. Errors in
/// one channel may add up, as over a blank background, while channels count as independent.
fn variance(graph: &Graph, layer: &Layer, basis: Basis, degree: usize) -> f64 {
    let (setting, visits) = (layer.setting(graph), &layer.probes.0);
    let parts = setting.parts;
    let (fitted, tests) = (&visits[..visits.len().div_ceil(2)], &visits[visits.len() / 2..]);
    let channel = |(channel, weight): (usize, f64)| {
        let rows = fitted.iter().map(|visit| (parts.row(&visit.arguments, channel), &[][..]));
        let fit = Profile::new(setting, channel, layer.intervals[channel], rows).fit(basis, degree);
        // The rows of all tests are one channel of a longer tensor.
        let series = Series::new(basis, vec![fit], &layer.classes.0.repeat(tests.len()));
        let xs =
            Vec::from_iter(tests.iter().flat_map(|v| parts.row(&v.arguments, channel)).copied());
        let results = series.apply(&xs);
        let mut exact: Vec<_> = (layer.classes.1.iter().zip(0..))
            .map(|(&pixel, class)| {
                let own = xs.iter().zip(layer.classes.0.iter().cycle()).filter(|x| *x.1 == class);
                parts
                    .function
                    .sample(channel, pixel, &Vec::from_iter(own.map(|x| *x.0)))
                    .into_iter()
            })
            .collect();
        let change = |(visit, results): (&Visit, &[f64])| {
            let terms =
                results.iter().zip(&layer.classes.0).zip(parts.row(&visit.influence, channel));
            let term = |((y, &class), &g): ((&f64, &u32), &f32)| {
                exact[class as usize].next().map_or(0.0, |exact| (y - exact) * f64::from(g))
            };
            terms.map(term).sum::<f64>().powi(2)
        };
        weight * tests.iter().zip(results.chunks(parts.pixels)).map(change).sum::<f64>()
    };
    let sums: Vec<f64> = representatives(graph, layer).into_par_iter().map(channel).collect();
    Some(sums.iter().sum::<f64>() / tests.len() as f64).filter(|v| v.is_finite()).unwrap_or(1e100)
}

/// Channels, each with how many it stands for. They are drawn by a guess at their variances.
fn representatives(graph: &Graph, layer: &Layer) -> Vec<(usize, f64)> {
    let parts = layer.site.parts(graph);
    if layer.intervals.len() <= CHANNELS {
        return (0..layer.intervals.len()).map(|channel| (channel, 1.0)).collect();
    }
    let guess = |(channel, influence): (usize, f64)| {
        let seen = layer.intervals[channel].seen;
        let results =
            Span::of(&parts.function.sample(channel, 0, &[seen.low, seen.mean, seen.high]));
        Some((influence * (results.high - results.low)).powi(2))
            .filter(|g| g.is_finite())
            .unwrap_or(0.0)
    };
    let guesses = Vec::from_iter(layer.probes.influence(parts).into_iter().enumerate().map(guess));
    drawn_by_size(&guesses, CHANNELS)
}
