//! What is usual for one tensor.

use prost::Message;

use super::features::{Features, Grid};
use super::gaussian::Gaussian;

/// Standardised values grow only as a logarithm past this, and end at four times it. One value in a
/// channel that hardly varied thus cannot outweigh all the others.
const KNEE: f64 = 4.0;

/// The statistics of a tensor over the samples.
#[derive(Clone, PartialEq, Message)]
pub struct Profile {
    /// The mean of each channel.
    #[prost(float, repeated, tag = 1)]
    pub means: Vec<f32>,
    /// The deviation of each channel, which is never zero.
    #[prost(float, repeated, tag = 2)]
    pub deviations: Vec<f32>,
    /// The distribution of each kind of [`Features`].
    #[prost(message, repeated, tag = 3)]
    pub gaussians: Vec<Gaussian>,
}

impl Profile {
    /// The features of a row-major tensor. They do not depend on any channel's units.
    pub fn features(&self, grid: Grid, values: &[f64]) -> Features {
        let mut planes = grid.planes(values);
        let channels = self.means.iter().zip(&self.deviations);
        for (plane, (&mean, &deviation)) in planes.chunks_mut(grid.pixels()).zip(channels) {
            for value in plane {
                let standard = (*value - f64::from(mean)) / f64::from(deviation);
                *value = match standard.abs() / KNEE {
                    ..=1.0 => standard,
                    far => (KNEE * (1.0 + far.ln().min(3.0))).copysign(standard),
                };
            }
        }
        grid.features(planes)
    }

    /// 0 or less for a typical tensor, and 1 or more for an unusual one.
    pub fn novelty(&self, grid: Grid, values: &[f64]) -> f64 {
        let kinds = self.gaussians.iter().zip(self.features(grid, values));
        kinds.map(|(gaussian, features)| gaussian.novelty(&features)).fold(f64::MIN, f64::max)
    }

    /// Whether an untrusted profile is that of a tensor of this shape.
    pub(super) fn fits(&self, grid: Grid) -> bool {
        let counts = grid.feature_counts();
        [self.means.len(), self.deviations.len()] == [grid.channels(); 2]
            && self.means.iter().all(|mean| mean.is_finite())
            && self.deviations.iter().all(|it| it.is_finite() && *it > 0.0)
            && self.gaussians.len() == counts.len()
            && self.gaussians.iter().zip(counts).all(|(gaussian, count)| gaussian.fits(count))
    }
}
