//! The precision and the magnitudes of bootstraps that only refresh, through a sine.

use slotwise_ckks::{BootstrapPlan, ParameterSpec};

use super::types::{Analysed, Demands};
use crate::analysis::{DEVIATIONS, Gains};
use crate::program::{StepId, StepOp};

/// A bootstrap's range, over the largest value that the samples give it.
const MARGIN: f64 = 2.0;
/// A bootstrap of p bits has this deviation, and at most this distortion, in 2^-p of its range.
const DEVIATION: f64 = 0.07;
const DISTORTION: f64 = 0.35;
/// The parts of the allowed error that the bootstraps' noise and their distortion take.
const NOISE_SHARE: f64 = 0.6;
const DISTORTION_SHARE: f64 = 0.15;
/// The largest effect of distortion on a logit, over its typical effect.
const DISTORTION_PEAK: f64 = 4.0;
const LEAST_PRECISION: f64 = 8.0;
/// The tensors that are bootstrapped: each step with its source and its range.
pub struct Sine<'a> {
    gains: &'a [Gains],
    tensors: Vec<(StepId, StepId, f64)>,
}

impl<'a> Sine<'a> {
    pub fn new(Analysed { program, gains, .. }: &'a Analysed) -> Self {
        let tensor = |id: StepId| {
            let (StepOp::Bootstrap { source }, largest) =
                (&program.steps[id].op, gains[id].largest)
            else {
                return None;
            };
            Some((id, *source, MARGIN * if largest > 0.0 { largest } else { 1.0 }))
        };
        Self { gains, tensors: (0..program.steps.len()).filter_map(tensor).collect() }
    }

    /// The error of a logit per unit of distortion. It does not average out, so the bootstraps' add.
    fn distortion_gain(&self) -> f64 {
        let cubes = self.tensors.iter().map(|&(id, ..)| self.gains[id].cubes.sqrt());
        DISTORTION_PEAK * cubes.sum::<f64>() / MARGIN.powi(2)
    }

    pub fn distortion(&self, spec: &ParameterSpec) -> f64 {
        spec.bootstrap
            .as_ref()
            .map_or(0.0, |bootstrap| bootstrap.distortion() * self.distortion_gain())
    }

    /// The plan and its gain, given the least scale of each step. None without bootstraps.
    ///
    /// A bootstrap sets the scale of its source, and so the noise of all else that shares that scale.
    /// Where `slack` tightens every other share, it tightens this one too.
    pub fn plan(
        &self,
        log_degree: u32,
        demands: &Demands,
        targets: &[f64],
        slack: f64,
    ) -> slotwise_ckks::Result<Option<(BootstrapPlan, f64)>> {
        if self.tensors.is_empty() {
            return Ok(None);
        }
        let variance: f64 =
            self.tensors.iter().map(|&(id, _, range)| self.gains[id].result * range * range).sum();
        let for_noise = DEVIATIONS * DEVIATION * (variance / slack.min(1.0)).sqrt() / NOISE_SHARE;
        let for_distortion = DISTORTION * self.distortion_gain() / DISTORTION_SHARE;
        let precision = (for_noise.max(for_distortion) / demands.error).log2().max(LEAST_PRECISION);
        let magnitude =
            self.tensors.iter().map(|&(id, _, range)| targets[id] * range).fold(1.0, f64::max);
        let plan = BootstrapPlan::new(log_degree, demands.security, precision, magnitude)?;
        let gain = magnitude / plan.input_magnitude();
        Ok(Some((plan, gain)))
    }

    /// Each step with its source, and the scale at which the source fills the bootstrap's range.
    pub fn source_scales(&self, plan: &BootstrapPlan) -> Vec<(StepId, StepId, f64)> {
        self.tensors
            .iter()
            .map(|&(id, source, range)| (id, source, plan.input_magnitude() / range))
            .collect()
    }
}
