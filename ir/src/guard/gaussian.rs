//! A normal distribution with a few principal directions, and equal variance in all the others.

use prost::Message;

/// The distribution of some features over the samples, and how far from its mean they usually are.
#[derive(Clone, PartialEq, Message)]
pub struct Gaussian {
    /// Of each feature.
    #[prost(float, repeated, tag = 1)]
    pub means: Vec<f32>,
    /// What each feature is divided by, less its mean. The fields below are in those units.
    #[prost(float, repeated, tag = 2)]
    pub scales: Vec<f32>,
    /// Orthonormal vectors, one after the other.
    #[prost(float, repeated, tag = 3)]
    pub directions: Vec<f32>,
    /// The variance along each direction.
    #[prost(float, repeated, tag = 4)]
    pub variances: Vec<f32>,
    /// The variance along any other.
    #[prost(float, tag = 5)]
    pub remainder: f32,
    /// The median distance of a sample that was left out of the fit.
    #[prost(float, tag = 6)]
    pub typical: f32,
    /// The distance from which features are unusual.
    #[prost(float, tag = 7)]
    pub limit: f32,
}

impl Gaussian {
    /// The features less their means, over their scales.
    pub fn standardise(&self, features: &[f64]) -> Vec<f64> {
        let terms = features.iter().zip(&self.means).zip(&self.scales);
        terms.map(|((x, &mean), &scale)| (x - f64::from(mean)) / f64::from(scale)).collect()
    }

    /// The Mahalanobis distance from the mean.
    pub fn distance(&self, features: &[f64]) -> f64 {
        let (mut rest, mut squares) = (self.standardise(features), 0.0);
        for (direction, &variance) in self.directions.chunks(rest.len()).zip(&self.variances) {
            let along: f64 = rest.iter().zip(direction).map(|(x, &d)| x * f64::from(d)).sum();
            rest.iter_mut().zip(direction).for_each(|(x, &d)| *x -= along * f64::from(d));
            squares += along * along / f64::from(variance);
        }
        (squares + rest.iter().map(|x| x * x).sum::<f64>() / f64::from(self.remainder)).sqrt()
    }

    /// 0 at the typical distance, and 1 at the limit.
    pub(super) fn novelty(&self, features: &[f64]) -> f64 {
        let beyond = self.distance(features) - f64::from(self.typical);
        if beyond.is_nan() { f64::INFINITY } else { beyond / f64::from(self.limit - self.typical) }
    }

    /// Whether an untrusted distribution is one of so many features.
    pub(super) fn fits(&self, features: usize) -> bool {
        let spreads = [self.remainder, self.limit - self.typical];
        let mut positive = self.scales.iter().chain(&self.variances).chain(&spreads);
        [self.means.len(), self.scales.len()] == [features; 2]
            && Some(self.directions.len()) == self.variances.len().checked_mul(features)
            && self.means.iter().chain(&self.directions).all(|x| x.is_finite())
            && positive.all(|x| x.is_finite() && *x > 0.0)
    }
}
