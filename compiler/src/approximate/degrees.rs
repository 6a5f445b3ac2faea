//! Choosing each site's degree.
//!
//! The candidates form one list, from cheap to exact, which the tolerance has no part in. The
//! search through it asks the same questions in the same order, and a larger tolerance can only turn
//! a no into a yes. So the cost never rises with the tolerance. A large network, whose trials take
//! minutes, gives up that promise for fewer of them.

use super::trial::Trial;
use crate::Result;

/// Each candidate's estimated error is at most this share of the one before.
const STEP: f64 = 0.88;

/// Candidates are tried in strides of this many, and then within the first stride that ends well.
const STRIDE: usize = 4;

/// A candidate is not tried if its estimate is this many times too large, or this many times once
/// the end of its stride has corrected the estimate.
const HOPELESS: f64 = 2.0;
const UNLIKELY: f64 = 1.1;

/// A brief search accepts this many times its aim, and ends once a trial gains less than this factor.
const NEAR: f64 = 1.15;

/// A step that removes less than this share of the variance is not worth taking.
const NEGLIGIBLE: f64 = 1e-4;

/// One degree per site.
#[derive(Clone)]
pub(super) struct Candidate {
    pub degrees: Vec<usize>,
    /// In per cent, to first order.
    pub error: f64,
}

/// The candidates, worked out as far as they are needed.
pub(super) struct Candidates<'a> {
    /// For each site, the degrees that it may have, ascending, with their costs.
    choices: Vec<Vec<(usize, f64)>>,
    variance: &'a dyn Fn(usize, usize) -> f64,
    /// Each site's choice in the last candidate.
    chosen: Vec<usize>,
    list: Vec<Candidate>,
}

impl<'a> Candidates<'a> {
    /// `variance` takes a site and a degree. Each site must have a choice.
    pub fn new(choices: Vec<Vec<(usize, f64)>>, variance: &'a dyn Fn(usize, usize) -> f64) -> Self {
        let chosen = vec![0; choices.len()];
        let mut candidates = Candidates { choices, variance, chosen, list: Vec::new() };
        candidates.list.push(candidates.current());
        candidates
    }

    /// The first whose estimate is at most `aim`, or else the last.
    pub fn estimate(&mut self, aim: f64) -> Vec<usize> {
        let position = self.first_within(aim);
        self.list[position].degrees.clone()
    }

    fn first_within(&mut self, aim: f64) -> usize {
        let mut position = 0;
        while self.list[position].error > aim && self.reach(position + 1) > position {
            position += 1;
        }
        position
    }

    /// A trial near `aim`. Each one that misses corrects the estimates by what it measured.
    pub fn search_briefly(
        &mut self,
        aim: f64,
        run: impl Fn(&[usize]) -> Result<Trial>,
    ) -> Result<Trial> {
        let mut position = self.first_within(aim);
        let mut best = run(&self.list[position].degrees)?;
        while best.error() > NEAR * aim {
            let next = self.first_within(self.list[position].error * aim / best.error() / NEAR);
            if next <= position {
                break;
            }
            let trial = run(&self.list[next].degrees)?;
            let has_stalled = NEAR * trial.error() > best.error();
            if trial.error() < best.error() {
                (position, best) = (next, trial);
            }
            if has_stalled {
                break;
            }
        }
        Ok(best)
    }

    /// The cheapest trial whose error is at most `aim`, or else the most exact.
    pub fn search(&mut self, aim: f64, run: impl Fn(&[usize]) -> Result<Trial>) -> Result<Trial> {
        let mut low = 0;
        let (mut high, mut best) = loop {
            let end = self.reach(low + STRIDE - 1);
            let is_last = self.reach(end + 1) == end;
            if is_last || self.list[end].error <= HOPELESS * aim {
                let trial = run(&self.list[end].degrees)?;
                if is_last || trial.error() <= aim {
                    break (end, trial);
                }
            }
            low = end + 1;
        };
        let correction = best.error() / self.list[high].error.max(f64::MIN_POSITIVE);
        while low < high {
            let middle = (low + high - 1) / 2;
            let Candidate { degrees, error } = &self.list[middle];
            let trial = (error * correction <= UNLIKELY * aim).then(|| run(degrees)).transpose()?;
            match trial.filter(|trial| trial.error() <= aim) {
                Some(trial) => (high, best) = (middle, trial),
                None => low = middle + 1,
            }
        }
        Ok(best)
    }

    /// Extends the list to `position`, and gives that or else the last position.
    fn reach(&mut self, position: usize) -> usize {
        while self.list.len() <= position {
            let last = self.list[self.list.len() - 1].error;
            let mut is_raised = false;
            while self.current().error > STEP * last && self.raise() {
                is_raised = true;
            }
            if !is_raised {
                return self.list.len() - 1;
            }
            self.list.push(self.current());
        }
        position
    }

    fn current(&self) -> Candidate {
        let degrees =
            Vec::from_iter(self.chosen.iter().zip(&self.choices).map(|(&at, all)| all[at].0));
        let variances =
            degrees.iter().enumerate().map(|(site, &degree)| (self.variance)(site, degree));
        Candidate { error: variances.sum::<f64>().sqrt(), degrees }
    }

    /// Raises the site that removes the most variance for its cost, if any is worth it.
    fn raise(&mut self) -> bool {
        let least = NEGLIGIBLE * self.current().error.powi(2);
        let mut best: Option<(f64, usize)> = None;
        for (site, (&at, choices)) in self.chosen.iter().zip(&self.choices).enumerate() {
            let (variance, cost) = ((self.variance)(site, choices[at].0), choices[at].1);
            // One step may gain little where several gain much.
            for &(degree, dearer) in &choices[at + 1..] {
                let price = (dearer - cost).max(f64::MIN_POSITIVE.sqrt());
                // No step removes more than there is, which spares most of the estimates.
                if variance > least && best.is_none_or(|best| variance / price > best.0) {
                    let removed = variance - (self.variance)(site, degree);
                    if removed > least && best.is_none_or(|best| removed / price > best.0) {
                        best = Some((removed / price, site));
                    }
                }
            }
        }
        best.inspect(|&(_, site)| self.chosen[site] += 1).is_some()
    }
}
