//! The interval that each channel's polynomial covers.
//!
//! One value outside its interval spoils the whole answer, while every bit of margin costs
//! accuracy. So the margin follows each channel's own tail: the samples' extremes are taken to
//! thin out exponentially, at the rate that the outermost of them show.

use rayon::prelude::*;

use super::survey::Site;

/// The share of inputs that may leave some interval of the network, if tails are exponential.
const ESCAPES: f64 = 3e-3;

/// One sample in this many shows the tail.
const OUTERMOST: usize = 8;

/// How many of a channel's own extremes the layer's typical tail counts for.
const POOLED: f64 = 16.0;

/// A tail may look short and still hide rare values. So an interval reaches at least this many
/// times as far as the samples, and [`FLOOR`] of the layer's typical reach on top.
const STRETCH: f64 = 1.35;
const FLOOR: f64 = 0.2;

/// The values that a polynomial is fitted on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Interval {
    pub low: f64,
    pub high: f64,
    /// The mean of the samples.
    pub mean: f64,
}

impl Interval {
    /// The value at `t` in [-1, 1].
    pub fn at(&self, t: f64) -> f64 {
        (self.low + self.high + t * (self.high - self.low)) / 2.0
    }

    /// The factor and the shift that take the interval to [-1, 1].
    pub fn normalizer(&self) -> (f64, f64) {
        let width = self.high - self.low;
        (2.0 / width, -(self.low + self.high) / width)
    }
}

/// How far the samples reach on one side of a channel's mean.
struct Tail {
    /// The furthest of them.
    reach: f64,
    /// Where the outermost begin.
    threshold: f64,
    /// Their mean distance past the threshold.
    excess: f64,
}

impl Tail {
    fn of(mut reaches: Vec<f64>, outermost: usize) -> Tail {
        reaches.sort_by(|a, b| b.total_cmp(a));
        let threshold = reaches.get(outermost).copied().unwrap_or(0.0);
        let excess = reaches[..outermost].iter().sum::<f64>() / outermost as f64 - threshold;
        Tail { reach: reaches[0], threshold, excess }
    }
}

/// One interval per channel, given the site's arguments for each sample. `all_channels` counts
/// those of every site, since each is one more chance for an input to fail.
pub(super) fn intervals(site: &Site, arguments: &[Vec<f64>], all_channels: usize) -> Vec<Interval> {
    let (samples, pixels) = (arguments.len(), site.node.shape.pixels());
    let outermost = samples.div_ceil(OUTERMOST);
    let measure = |channel: usize| {
        let rows = || arguments.iter().map(|sample| &sample[channel * pixels..][..pixels]);
        let mean = rows().flatten().sum::<f64>() / (samples * pixels) as f64;
        let tail = |sign: f64| {
            let reach =
                |row: &[f64]| row.iter().fold(f64::MIN, |far, x| far.max(sign * (x - mean)));
            Tail::of(rows().map(reach).collect(), outermost)
        };
        (mean, [tail(-1.0), tail(1.0)])
    };
    let channels: Vec<_> = (0..site.node.shape.channels).into_par_iter().map(measure).collect();
    type Channel = (f64, [Tail; 2]);
    let median = |of: &dyn Fn(&Channel) -> f64| {
        let mut values: Vec<f64> = channels.iter().map(of).filter(|&value| value > 0.0).collect();
        values.sort_by(f64::total_cmp);
        values.get(values.len() / 2).copied()
    };
    let spread = median(&|(_, [low, high])| (low.reach + high.reach) / 2.0);
    let size = median(&|(mean, [low, high])| mean.abs() + low.reach.max(high.reach)).unwrap_or(1.0);
    let spread = spread.filter(|&spread| spread > 1e-6 * size).unwrap_or(size);
    let excess = median(&|(_, [low, high])| (low.excess + high.excess) / 2.0).unwrap_or(0.0);
    let chances = (2 * all_channels * outermost) as f64 / samples as f64;
    // A rate from few extremes is often too fast.
    let decays = (chances / ESCAPES).ln() * (1.0 + 1.5 / outermost as f64);
    let trust = outermost as f64 / (outermost as f64 + POOLED);
    let unseen = FLOOR * spread + 4.0 * size / (samples * samples) as f64;
    let interval = |(channel, (mean, tails)): (usize, &(f64, [Tail; 2]))| {
        let own = (tails[0].reach + tails[1].reach) / 2.0;
        // The layer's typical tail, at this channel's size, steadies an estimate from few values.
        let typical = excess * (own / spread).sqrt();
        let end = |sign: f64, tail: &Tail| {
            let excess = trust * tail.excess + (1.0 - trust) * typical;
            let reach = (tail.threshold + decays * excess).max(STRETCH * tail.reach + unseen);
            let seen = mean + sign * tail.reach;
            seen + tame_part(site, channel, *mean, seen, sign * (reach - tail.reach))
        };
        Interval { low: end(-1.0, &tails[0]), high: end(1.0, &tails[1]), mean: *mean }
    };
    channels.iter().enumerate().map(interval).collect()
}

/// As much of a margin past `seen` as keeps clear of a pole or the end of the function's domain.
fn tame_part(site: &Site, channel: usize, mean: f64, seen: f64, margin: f64) -> f64 {
    const STEPS: usize = 64;
    let points: Vec<f64> = (0..=STEPS).map(|k| seen + margin * k as f64 / STEPS as f64).collect();
    let values = site.function.sample(channel, 0, &points);
    let centre = site.function.sample(channel, 0, &[mean])[0];
    let limit = 8.0 * (values[0].abs() + centre.abs() + margin.abs()) + 1.0;
    let tame = values[1..].iter().take_while(|value| value.abs() <= limit).count();
    margin * tame.max(1) as f64 / STEPS as f64
}
