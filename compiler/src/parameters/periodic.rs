//! The precision of periodic bootstraps.

use slotwise_ckks::{BootstrapPlan, ParameterSpec, noise};

use super::noise::Noise;
use super::types::{Analysed, Demands};
use crate::analysis::{DEVIATIONS, Gains};
use crate::program::{StepId, StepOp};

/// The arguments' share of the allowed variance. It is large, since a bit of their precision goes on
/// a dozen primes and a bit of any other scale on one.
const SHARE: f64 = 0.7;
/// The period of an argument.
const PERIOD: f64 = 2.0;
/// The variance of the exponential's magnitude over that of its angle, about.
const RADIAL: f64 = 0.5;

/// The steps that are periodic bootstraps.
pub struct Periodic<'a> {
    gains: Vec<&'a Gains>,
    /// The distinct steps that set the scale of a source.
    pub owners: Vec<StepId>,
    degree: usize,
}

impl<'a> Periodic<'a> {
    /// None if the program has none.
    pub fn new(Analysed { program, gains, .. }: &'a Analysed) -> Option<Self> {
        let mut periodic = Self { gains: Vec::new(), owners: Vec::new(), degree: 0 };
        for (step, gains) in program.steps.iter().zip(gains) {
            let StepOp::Fourier { source, series } = &step.op else { continue };
            periodic.gains.push(gains);
            periodic.owners.push(program.owner(*source));
            periodic.degree = periodic.degree.max(series.degree());
        }
        periodic.owners.sort_unstable();
        periodic.owners.dedup();
        (!periodic.gains.is_empty()).then_some(periodic)
    }

    /// The least precise plan whose noise, with that of its sources, keeps within its share. A
    /// `slack` below one tightens that, and `switch` is the deviation of a key switch.
    pub fn plan(
        &self,
        noise: &Noise,
        demands: &Demands,
        slack: f64,
        switch: f64,
    ) -> Option<BootstrapPlan> {
        let allowed = SHARE * slack.min(1.0).sqrt() * (demands.aim / DEVIATIONS).powi(2);
        let own: f64 =
            self.gains.iter().map(|it| PERIOD.powi(2) * (it.angular + RADIAL * it.radial)).sum();
        let least = BootstrapPlan::LEAST_ARGUMENT_NOISE;
        let plan = |deviation: f64| {
            let deviation = deviation.max(least);
            BootstrapPlan::periodic(noise.log_degree, demands.security, deviation, self.degree).ok()
        };
        // The scale of the sources rises as the deviation falls, so one trial gives their part.
        let trial = (allowed / own).sqrt().min(1.0 / 256.0).max(least);
        let scale = plan(trial)?.input_magnitude() * trial;
        let sources: f64 = self.owners.iter().map(|&id| noise.settled(id, |_| switch)).sum();
        let plan = plan((allowed / (own + sources / scale.powi(2))).sqrt().min(trial))?;
        Some(demands.bootstrap_key_bytes.into_iter().fold(plan, BootstrapPlan::with_key_bytes))
    }

    /// The variance that the arguments' noise gives a logit, relative to the largest.
    pub fn variance(&self, spec: &ParameterSpec) -> f64 {
        let of_step = |gains: &&Gains| {
            let noise = noise::periodic(spec, gains.source_rms);
            gains.angular * noise.argument.powi(2) + gains.radial * noise.radial.powi(2)
        };
        PERIOD.powi(2) * self.gains.iter().map(of_step).sum::<f64>()
    }
}
