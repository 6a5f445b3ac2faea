//! What the samples say of one column of an input, and how far new values may go.

use slotwise_ir::extension::ColumnRange;

use super::MARGIN;

/// The values of a column that its quantiles come from.
const MOST_SORTED: usize = 2048;
/// The range of fewer samples falls further short of the true one, and gets a wider margin.
const MARGIN_SAMPLES: f64 = 200.0;
/// Take a side of a column whose farthest sample is d from the median, and whose decile is d / r
/// from it. For log-normal columns, one value in 100,000 or so lies past this times r × d.
const TAIL_GROWTH: f64 = 0.65;
const MOST_TAIL: f64 = 64.0;
/// A column with fewer distinct values counts things, and has no tail to extend.
const MANY_VALUES: usize = 16;
/// The values off its most common one that it takes to know a column's range.
const ENOUGH_OTHERS: usize = 10;

pub struct Column {
    pub low: f64,
    pub high: f64,
    /// Some of its values, ascending.
    sorted: Vec<f64>,
}

impl Column {
    /// `values` are `count` in number, at least one.
    pub fn new(values: impl Iterator<Item = f64>, count: usize) -> Self {
        // An odd step does not keep to the same few positions of an image.
        let step = count.div_ceil(MOST_SORTED) | 1;
        let (mut low, mut high, mut sorted) = (f64::INFINITY, f64::NEG_INFINITY, Vec::new());
        for (index, value) in values.enumerate() {
            (low, high) = (low.min(value), high.max(value));
            if index % step == 0 {
                sorted.push(value);
            }
        }
        sorted.sort_unstable_by(f64::total_cmp);
        Self { low, high, sorted }
    }

    pub fn span(&self) -> f64 {
        self.high - self.low
    }

    pub fn size(&self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    pub fn median(&self) -> f64 {
        self.sorted[self.sorted.len() / 2]
    }

    fn others(&self) -> usize {
        self.sorted.iter().filter(|&&value| value != self.median()).count()
    }

    /// Whether it mostly holds one value, as the border of an image or a rare category does.
    pub fn is_sparse(&self) -> bool {
        2 * self.others() < self.sorted.len()
    }

    /// Whether the samples show too little of it to bound it.
    pub fn is_unknown(&self) -> bool {
        self.is_sparse() && self.others() < ENOUGH_OTHERS
    }

    /// How far from the median the tail on one side may reach.
    fn tail(&self, sign: f64) -> f64 {
        let (median, end) = (self.median(), if sign > 0.0 { self.high } else { self.low });
        let side = self.sorted.iter().map(|value| sign * (value - median)).filter(|&gap| gap > 0.0);
        let mut gaps = Vec::from_iter(side);
        gaps.sort_unstable_by(f64::total_cmp);
        if gaps.chunk_by(|a, b| a == b).count() < MANY_VALUES.min(self.sorted.len() / 4) {
            return 0.0;
        }
        let (farthest, decile) = ((end - median).abs(), gaps[gaps.len() * 4 / 5]);
        farthest * (TAIL_GROWTH * farthest / decile).min(MOST_TAIL)
    }

    /// Its range, and what is accepted beyond that. It is compiled for `also` as well.
    pub fn range(&self, samples: usize, also: Option<(f64, f64)>) -> ColumnRange {
        let (low, high) =
            also.map_or((self.low, self.high), |it| (it.0.min(self.low), it.1.max(self.high)));
        let span = if high > low { high - low } else { high.abs().max(1.0) };
        let margin = MARGIN * span * (MARGIN_SAMPLES / samples as f64).sqrt().max(1.0);
        let least = (low - margin).min(self.median() - self.tail(-1.0));
        let most = (high + margin).max(self.median() + self.tail(1.0));
        // Rounded outward, so that no sample's own value stands in a client's file.
        let step = 10f64.powf(span.log10().floor() - 1.0);
        let down =
            |value: f64| ((value / step).floor() * step).clamp(f64::MIN, value.max(f64::MIN));
        let up = |value: f64| -down(-value);
        let (low, high) = (down(low), up(high));
        ColumnRange { low, high, least: down(least).min(low), most: up(most).max(high) }
    }
}
