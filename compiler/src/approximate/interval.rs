//! Where each channel's arguments may fall.
//!
//! One value outside the interval of a polynomial spoils the whole answer, while every bit of
//! margin costs accuracy. So the margin follows each channel's own tail: the samples' extremes are
//! taken to thin out exponentially, at the rate that the outermost of them show.
//!
//! Every length here is in the units of the channel's argument, or else of its result.

use rayon::prelude::*;

use super::site::Parts;
use super::survey::{Span, Survey};

/// The share of inputs that may leave some interval of the network, if tails are exponential.
const ESCAPES: f64 = 3e-3;

/// One sample in this many shows the tail.
pub(super) const OUTERMOST: usize = 8;

/// How many of a channel's own extremes the layer's typical tail counts for.
const POOLED: f64 = 16.0;

/// A tail may look short and still hide rare values. So an interval reaches at least this many
/// times as far as the samples, and [`FLOOR`] of the layer's typical reach on top.
const STRETCH: f64 = 1.35;
const FLOOR: f64 = 0.2;

/// Toward a pole, a function may change by this many times as much as over the samples. The
/// interval goes [`APPROACH`] of the way there.
const GROWTH: f64 = 8.0;
const APPROACH: f64 = 0.75;

/// The two sides of an interval, in the order of their arrays.
pub(super) const SIGNS: [f64; 2] = [-1.0, 1.0];

/// Where the extremes of the samples thin out, on one side.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tail {
    /// Where the outermost begin.
    pub threshold: f64,
    /// Their mean distance past the threshold.
    pub excess: f64,
}

/// The values that a series is fitted on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Interval {
    pub ends: [f64; 2],
    /// Outside these the function is not to be trusted, and is held at its last value.
    pub domain: [f64; 2],
    pub seen: Span,
    /// The least that the samples are taken to reach on either side of their middle.
    pub least_reach: f64,
    pub tails: [Tail; 2],
    /// The weight that a Fourier series spreads from end to end, where the samples have 1.
    pub even_weight: f64,
}

impl Interval {
    /// Takes in arguments that earlier series have moved.
    pub fn including(mut self, moved: Span) -> Interval {
        for (side, (sign, seen)) in SIGNS.into_iter().zip([moved.low, moved.high]).enumerate() {
            let margin = match self.domain[side].is_finite() {
                true => (self.domain[side] - [self.seen.low, self.seen.high][side]) / 2.0,
                false => (STRETCH - 1.0) * (seen - self.seen.mean),
            };
            self.ends[side] = sign * (sign * self.ends[side]).max(sign * (seen + margin));
        }
        Interval { seen: self.seen.widened(moved), ..self }
    }

    pub fn hold(&self, x: f64) -> f64 {
        x.clamp(self.domain[0], self.domain[1])
    }
}

/// How far the samples reach on each side of a channel's mean, with their tails.
struct Reach {
    seen: Span,
    tails: [Tail; 2],
}

impl Reach {
    fn of(survey: &Survey, position: usize, channel: usize) -> Reach {
        let spans = || survey.traces.iter().map(|trace| trace.spans[position][channel]);
        let mean = spans().map(|span| span.mean).sum::<f64>() / survey.traces.len() as f64;
        let seen = survey.spans[position][channel];
        let seen = Span { mean: mean.clamp(seen.low, seen.high), ..seen };
        let outermost = survey.traces.len().div_ceil(OUTERMOST);
        let tail = |sign: f64| {
            let mut ends = Vec::from_iter(spans().map(|s| (sign * s.low).max(sign * s.high)));
            ends.sort_by(|a, b| b.total_cmp(a));
            let threshold = ends.get(outermost).copied().unwrap_or(sign * seen.mean);
            let excess = ends[..outermost].iter().map(|end| end - threshold).sum::<f64>();
            Tail { threshold: sign * threshold, excess: excess / outermost as f64 }
        };
        Reach { seen, tails: SIGNS.map(tail) }
    }

    fn half_width(&self) -> f64 {
        (self.seen.high - self.seen.low) / 2.0
    }

    fn size(&self) -> f64 {
        self.seen.low.abs().max(self.seen.high.abs())
    }
}

/// One interval per channel of the site at `position`. `leverage` is how far a unit of each
/// channel moves the outputs, which tells a channel in small units from one that hardly varies.
pub(super) fn intervals(
    survey: &Survey,
    position: usize,
    parts: Parts,
    has_pole: bool,
    leverage: &[f64],
) -> Vec<Interval> {
    let reach = |channel| Reach::of(survey, position, channel);
    let reaches: Vec<Reach> = (0..leverage.len()).into_par_iter().map(reach).collect();
    let median = |of: &dyn Fn(&Reach, f64) -> f64| {
        let values = reaches.iter().zip(leverage).map(|(reach, &leverage)| of(reach, leverage));
        let mut values: Vec<f64> = values.filter(|&value| value > 0.0).collect();
        values.sort_by(f64::total_cmp);
        values.get(values.len() / 2).copied()
    };
    let layer_size = median(&|reach, _| reach.size()).unwrap_or(1.0);
    let varying = |reach: &Reach| {
        if reach.half_width() > 1e-9 * reach.size() { reach.half_width() } else { 0.0 }
    };
    let layer_reach = median(&|reach, _| varying(reach)).unwrap_or(layer_size);
    let layer_effect = median(&|reach, leverage| varying(reach) * leverage);
    let excess = |reach: &Reach| (reach.tails[0].excess + reach.tails[1].excess) / 2.0;
    let layer_excess = median(&|reach, _| excess(reach) / varying(reach)).filter(|e| e.is_finite());

    let samples = survey.traces.len();
    let outermost = samples.div_ceil(OUTERMOST) as f64;
    // Each channel of each site is one more chance for an input to fail.
    let chances = 2.0 * survey.spans.iter().map(Vec::len).sum::<usize>() as f64 * outermost;
    // A rate from few extremes is often too fast.
    let decays = (chances / samples as f64 / ESCAPES).ln() * (1.0 + 1.5 / outermost);
    let trust = outermost / (outermost + POOLED);
    let interval = |(channel, (reach, leverage)): (usize, (&Reach, &f64))| {
        let (seen, own) = (reach.seen, reach.half_width());
        let alike = layer_effect.map_or(f64::INFINITY, |effect| effect / leverage);
        let typical = layer_reach.min(alike.max(own));
        let size = layer_size * typical / layer_reach;
        let unseen =
            FLOOR * typical + 4.0 * size / (samples * samples) as f64 + 1e-9 * reach.size();
        // The layer's typical tail, at this channel's size, steadies an estimate from few values.
        let pooled = layer_excess.unwrap_or(0.0) * (own * typical).sqrt();
        let steadied =
            |tail: Tail| Tail { excess: trust * tail.excess + (1.0 - trust) * pooled, ..tail };
        let tails = reach.tails.map(steadied);
        let (mut ends, mut domain) = ([seen.low, seen.high], SIGNS.map(|s| s * f64::INFINITY));
        for (side, sign) in SIGNS.into_iter().enumerate() {
            let thinned = sign * (tails[side].threshold - ends[side]) + decays * tails[side].excess;
            let stretched = (STRETCH - 1.0) * sign * (ends[side] - seen.mean) + unseen;
            let margin = sign * thinned.max(stretched);
            let tame = has_pole.then(|| tame_part(parts, channel, seen, ends[side], margin));
            ends[side] += tame.unwrap_or(margin);
            domain[side] = if has_pole { ends[side] } else { domain[side] };
        }
        Interval { ends, domain, seen, least_reach: unseen, tails, even_weight: 0.0 }
    };
    reaches.par_iter().zip(leverage).enumerate().map(interval).collect()
}

/// As much of a margin past `end` as keeps clear of a pole, and of an exponential's rise.
fn tame_part(parts: Parts, channel: usize, seen: Span, end: f64, margin: f64) -> f64 {
    const STEPS: usize = 256;
    let values = |points: &[f64]| parts.function.sample(channel, 0, points);
    let width = seen.high - seen.low;
    let inside = values(&Vec::from_iter((0..=16).map(|k| seen.low + width * f64::from(k) / 16.0)));
    let inside = Span::of(&inside);
    // A function that far away grows like a line, or levels off, may do the same here.
    let (at_end, far) = (values(&[end])[0], 64.0 * (width + margin.abs() + end.abs()));
    let (mut slope, mut rise) = (0.0f64, GROWTH * (inside.high - inside.low));
    for far in [-far, far] {
        let [near, further] = [far, 2.0 * far].map(|far| (values(&[end + far])[0] - at_end).abs());
        if further.is_finite() && further <= 1.01 * near {
            rise = rise.max(2.0 * near);
        } else if further.is_finite() && further <= 2.5 * near {
            slope = slope.max(2.0 * near / far.abs());
        }
    }
    // The steps are short at first, since the pole may be very near.
    let distances = (0..=STEPS).map(|k| margin / APPROACH * (k as f64 / STEPS as f64).powi(4));
    let points = Vec::from_iter(distances.clone().map(|distance| end + distance));
    let limit = |distance: f64| rise.max(1e-3 * at_end.abs()) + slope * distance.abs();
    let is_tame = |&(distance, value): &(f64, f64)| (value - at_end).abs() <= limit(distance);
    let tame = distances.zip(values(&points)).take_while(is_tame).last();
    margin.signum() * (APPROACH * tame.map_or(0.0, |tame| tame.0.abs())).max(1e-9 * margin.abs())
}
