//! The best series for one channel, weighted by where its arguments fall.
//!
//! The arguments are gathered onto a fixed number of nodes, so the cost of solving does not depend
//! on how many there are. Smooth weights are added that stand for the samples that we lack.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use super::circle::{Circle, MOST_NODES};
use super::interval::{Interval, OUTERMOST, SIGNS};
use super::site::{Basis, Parts};

/// More arguments than twice this are merged, in as many equal parts of their range.
const BINS: usize = 1024;

/// The weight that is spread over the whole interval of a polynomial, where the samples have 1. It
/// tames the polynomial in the margins.
const EVEN_WEIGHT: f64 = 5e-4;

/// The periods that a Fourier series may have, over the width of the samples. The shortest leaves
/// a band around the seam that no sample enters.
const PERIODS: [f64; 6] = [1.25, 1.45, 1.7, 2.0, 2.4, 3.0];

/// The weight of a Fourier series' squared coefficients. Without it they would grow wherever part
/// of the period is empty, and they multiply the noise.
const RIDGE: f64 = 1e-6;

/// With this many arguments for each degree, deficits count half. A series that could follow each
/// one would only learn their noise.
const VALUES_PER_DEGREE: f64 = 8.0;

/// With fewer arguments than this for each degree, a Fourier series could stray between them. The
/// smooth weights then outweigh theirs.
const FEW_VALUES: f64 = 4.0;

/// How many pixels of an image are taken to share an extreme.
const CLUSTER: f64 = 4.0;

/// The bounds on how much a relative error weighs a value, against the mean argument's.
const EMPHASIS: (f64, f64) = (1e-5, 1e3);

/// The points of a polynomial's interval at the nodes of half a circle.
static COSINES: LazyLock<Vec<f64>> = LazyLock::new(|| {
    Vec::from_iter((0..=MOST_NODES / 2).map(|j| libm::cos(TAU * j as f64 / MOST_NODES as f64)))
});

/// Arguments that lie together.
#[derive(Clone, Copy, Default)]
struct Point {
    x: f64,
    weight: f64,
    /// The weight times what the function's results lack, through the errors of earlier sites.
    /// Fitting that too keeps those errors from adding up.
    deficit: f64,
}

/// What a site's channels have in common.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub parts: Parts<'a>,
    /// A pixel of each class in which the function differs.
    pub pixels: &'a [usize],
    /// As [`Probes::relativity`](super::probes::Probes::relativity) gives it.
    pub relativity: f64,
}

/// All that fitting one channel needs, in any basis and at any degree.
pub(super) struct Profile<'a> {
    setting: Setting<'a>,
    channel: usize,
    interval: Interval,
    points: Vec<Point>,
    count: f64,
    variance: f64,
}

/// The series of one channel, in the argument (x − centre) / radius.
pub(super) struct Fit {
    pub centre: f64,
    pub radius: f64,
    /// For each class of pixels, the coefficients of T_0 to T_d, or else a_0 to a_d and b_1 to b_d.
    pub coefficients: Vec<Vec<f64>>,
}

/// Points of the argument with their weights, the first at node `first` of a circle of `len`.
struct Nodes {
    len: usize,
    first: isize,
    points: Vec<Point>,
}

impl<'a> Profile<'a> {
    /// From each sample's arguments, and their deficits if they have any.
    pub fn new<'v>(
        setting: Setting<'a>,
        channel: usize,
        interval: Interval,
        rows: impl ExactSizeIterator<Item = (&'v [f64], &'v [f64])>,
    ) -> Profile<'a> {
        let count = rows.len() * setting.parts.pixels;
        let (seen, weight) = (interval.seen, 1.0 / count as f64);
        // Near a pole, equal parts would be too coarse.
        let is_merged = count > 2 * BINS && interval.domain[0].is_infinite();
        let mut points = vec![Point::default(); if is_merged { BINS } else { 0 }];
        let per_unit = BINS as f64 / (seen.high - seen.low);
        for (arguments, deficits) in rows {
            for (pixel, &x) in arguments.iter().enumerate() {
                let deficit = weight * deficits.get(pixel).copied().unwrap_or(0.0);
                if is_merged {
                    let bin = &mut points[(((x - seen.low) * per_unit) as usize).min(BINS - 1)];
                    bin.x += weight * x;
                    bin.weight += weight;
                    bin.deficit += deficit;
                } else {
                    points.push(Point { x, weight, deficit });
                }
            }
        }
        if is_merged {
            points.retain(|point| point.weight > 0.0);
            points.iter_mut().for_each(|point| point.x /= point.weight);
        }
        let variance = points.iter().map(|p| p.weight * (p.x - seen.mean).powi(2)).sum();
        Profile { setting, channel, interval, points, count: count as f64, variance }
    }

    pub fn fit(&self, basis: Basis, degree: usize) -> Fit {
        match basis {
            Basis::Chebyshev => self.chebyshev(degree),
            Basis::Fourier => self.fourier(degree),
        }
    }

    fn chebyshev(&self, degree: usize) -> Fit {
        let [low, high] = self.interval.ends;
        let (centre, radius) = ((low + high) / 2.0, (high - low) / 2.0);
        let len = if degree > 127 { MOST_NODES } else { MOST_NODES / 2 };
        let xs = COSINES.iter().step_by(MOST_NODES / len).map(|t| centre + radius * t);
        let angle = |x: f64| libm::acos(((x - centre) / radius).clamp(-1.0, 1.0));
        let mut points = self.gather(xs, |x| angle(x) / PI * (len / 2) as f64);
        spread(&mut points, self.count.sqrt().recip(), self.bump(radius));
        spread(&mut points, EVEN_WEIGHT, |_| 1.0);
        let nodes = Nodes { len, first: 0, points };
        let solve = |&pixel: &usize| self.solve(&nodes, Basis::Chebyshev, degree, pixel).1;
        Fit { centre, radius, coefficients: self.setting.pixels.iter().map(solve).collect() }
    }

    /// A value past the seam wraps round and adds its error to the others', so the period with the
    /// least error in all is the best. The error has one minimum, which lies near the middle.
    fn fourier(&self, degree: usize) -> Fit {
        let Interval { seen, least_reach, .. } = self.interval;
        let centre = (seen.low + seen.high) / 2.0;
        let reach = (seen.high - centre).hypot(least_reach);
        let attempt = |choice: usize| {
            let nodes = self.on_period(centre, PERIODS[choice] * reach, degree);
            let (error, first) = self.solve(&nodes, Basis::Fourier, degree, self.setting.pixels[0]);
            (error, choice, nodes, first)
        };
        let start = 1 + usize::from(degree > 15);
        let mut best = attempt(start);
        for choices in [Vec::from_iter(start + 1..PERIODS.len()), (0..start).rev().collect()] {
            if best.1 != start {
                break;
            }
            for choice in choices {
                match attempt(choice) {
                    next if next.0 < best.0 => best = next,
                    _ => break,
                }
            }
        }
        let (_, choice, nodes, first) = best;
        let solve = |&pixel: &usize| self.solve(&nodes, Basis::Fourier, degree, pixel).1;
        let others = self.setting.pixels[1..].iter().map(solve);
        let coefficients = std::iter::once(first).chain(others).collect();
        Fit { centre, radius: PERIODS[choice] * reach, coefficients }
    }

    /// Nodes over the whole interval, which may go round the circle more than once.
    fn on_period(&self, centre: f64, radius: f64, degree: usize) -> Nodes {
        let len = (16 * (degree + 1)).next_power_of_two().clamp(256, MOST_NODES);
        let spacing = 2.0 * radius / len as f64;
        let node = |end: f64| ((end - centre) / spacing).clamp(-2.0 * len as f64, 2.0 * len as f64);
        let [low, high] = self.interval.ends.map(node);
        let (first, last) = (low.floor() as isize, high.ceil() as isize);
        let xs = (first..=last).map(|node| centre + spacing * node as f64);
        let mut points = self.gather(xs, |x| (x - centre) / spacing - first as f64);
        let prior = self.count.sqrt().recip() + (FEW_VALUES * degree as f64 / self.count).powi(2);
        spread(&mut points, prior, self.bump(radius / 2.0));
        let (seen, pixels) = (self.interval.seen, self.setting.parts.pixels as f64);
        let is_seen = |x: f64| f64::from(seen.low - spacing <= x && x <= seen.high + spacing);
        spread(&mut points, self.count.recip(), is_seen);
        spread(&mut points, self.interval.even_weight, |_| 1.0);
        for (sign, tail) in SIGNS.into_iter().zip(self.interval.tails) {
            let thinning = |x: f64| match sign * (x - tail.threshold) / tail.excess.max(spacing) {
                decays @ 0.0.. => libm::exp(-decays),
                _ => 0.0,
            };
            spread(&mut points, CLUSTER.min(pixels) / pixels / OUTERMOST as f64, thinning);
        }
        Nodes { len, first, points }
    }

    /// Shares each point between the two nodes around it. `place` counts nodes from the first.
    fn gather(&self, xs: impl Iterator<Item = f64>, place: impl Fn(f64) -> f64) -> Vec<Point> {
        let mut nodes = Vec::from_iter(xs.map(|x| Point { x, ..Point::default() }));
        for point in &self.points {
            let place = place(point.x);
            let below = (place as usize).min(nodes.len() - 2);
            let part = (place - below as f64).clamp(0.0, 1.0);
            for (node, part) in nodes[below..].iter_mut().zip([1.0 - part, part]) {
                node.weight += part * point.weight;
                node.deficit += part * point.deficit;
            }
        }
        nodes
    }

    /// A density about as wide as the samples', with heavier tails.
    fn bump(&self, radius: f64) -> impl Fn(f64) -> f64 {
        let (mean, variance) = (self.interval.seen.mean, self.variance.max(1e-3 * radius * radius));
        move |x| (1.0 + (x - mean).powi(2) / (4.0 * variance)).powi(-3)
    }

    /// The squared error, up to a term that no choice changes, and the coefficients.
    fn solve(&self, nodes: &Nodes, basis: Basis, degree: usize, pixel: usize) -> (f64, Vec<f64>) {
        let Setting { parts, relativity, .. } = self.setting;
        let xs = nodes.points.iter().map(|point| point.x).chain([self.interval.seen.mean]);
        let xs = Vec::from_iter(xs.map(|x| self.interval.hold(x)));
        let mut targets = parts.function.sample(self.channel, pixel, &xs);
        extend_over_gaps(&mut targets);
        // Without this offset, the ridge would pull the results toward zero.
        let offset = targets[nodes.points.len()];
        let trust = self.count / (self.count + VALUES_PER_DEGREE * degree as f64);
        let (mut circle, mut squares) = (Circle::new(nodes.len), 0.0);
        for ((node, point), target) in (nodes.first..).zip(&nodes.points).zip(targets) {
            let emphasis = match relativity > 0.0 && offset != 0.0 {
                true => libm::pow((offset / target).abs(), 2.0 * relativity),
                false => 1.0,
            };
            let (emphasis, target) = (emphasis.clamp(EMPHASIS.0, EMPHASIS.1), target - offset);
            let (weight, deficit) = (emphasis * point.weight, emphasis * trust * point.deficit);
            squares += (weight * target + 2.0 * deficit) * target;
            circle.add(node, weight, weight * target + deficit);
            if basis == Basis::Chebyshev {
                circle.add(-node, weight, weight * target + deficit);
            }
        }
        let solution = circle.solve(degree, if basis == Basis::Fourier { RIDGE } else { 1e-13 });
        let (constant, rest) = (solution.coefficients[0].re + offset, &solution.coefficients[1..]);
        let sines = rest.iter().filter(|_| basis == Basis::Fourier).map(|c| -2.0 * c.im);
        let cosines = std::iter::once(constant).chain(rest.iter().map(|c| 2.0 * c.re));
        (squares - solution.gain, cosines.chain(sines).collect())
    }
}

/// Adds weights of total `mass`, in proportion to a density.
fn spread(nodes: &mut [Point], mass: f64, density: impl Fn(f64) -> f64) {
    let densities = Vec::from_iter(nodes.iter().map(|node| density(node.x)));
    let scale = mass / densities.iter().sum::<f64>().max(1e-300);
    nodes.iter_mut().zip(densities).for_each(|(node, density)| node.weight += scale * density);
}

/// Where a margin passes the end of the function's domain, holds the last value before it.
fn extend_over_gaps(values: &mut [f64]) {
    let mut last = values.iter().copied().find(|value| value.is_finite()).unwrap_or(0.0);
    for value in values {
        last = if value.is_finite() { *value } else { last };
        *value = last;
    }
}
