//! A chain of primes for one tuning: those of the scales, above a base that holds the outputs.

use slotwise_ckks::{BootstrapPlan, ParameterSpec, noise};

use super::noise::Noise;
use super::periodic::Periodic;
use super::scales::{Scales, Tuning, nonzero};
use super::sine::Sine;
use super::types::{Analysed, Demands, Placement, Shortfall};
use crate::cost::Work;
use crate::program::{Program, StepId};

/// The least bits by which an overflow lands outside the values of an honest response.
const GUARD_BITS: f64 = 6.0;
/// An overflow goes unnoticed only if every coefficient wraps to a small value: 2^-this.
const UNNOTICED_BITS: f64 = 32.0;

/// The largest share of the modulus that an honest response fills.
fn fill_limit(program: &Program) -> f64 {
    let logits: usize =
        program.outputs.iter().map(|&output| program.steps[output].layout.shape.len()).sum();
    (-1.0 - (UNNOTICED_BITS / logits as f64).clamp(GUARD_BITS, 24.0)).exp2()
}

/// The least modulus that holds the outputs at these scales.
pub fn least_base(
    Analysed { program, gains, .. }: &Analysed,
    scales: &Scales,
    demands: &Demands,
) -> f64 {
    let size = |&output: &StepId| scales.scale(output) * nonzero(gains[output].largest);
    program.outputs.iter().map(size).fold(1.0, f64::max) * demands.headroom / fill_limit(program)
}

pub fn work_by_level(
    Analysed { program, work: steps, .. }: &Analysed,
    spec: &ParameterSpec,
    placements: &[Placement],
) -> Vec<Work> {
    let mut work = vec![Work::default(); spec.primes.len()];
    for (&step, placement) in steps.iter().zip(placements) {
        work[placement.level as usize] += step;
    }
    for &output in &program.outputs {
        work[0].responses += program.steps[output].layout.parts() as f64;
    }
    work
}

/// A chain of primes, without its key switching.
pub struct Chain {
    pub tuning: Tuning,
    pub spec: ParameterSpec,
    pub placements: Vec<Placement>,
    pub fill_limit: f64,
    pub response_level: u32,
    /// How many primes a bootstrap may return.
    raised: usize,
    /// The primes that special primes must avoid.
    pub taken: Vec<u64>,
    plan: Option<BootstrapPlan>,
}

impl Chain {
    pub fn new(
        analysed: &Analysed,
        noise: &Noise,
        (sine, periodic): (&Sine, Option<&Periodic>),
        demands: &Demands,
        tuning: Tuning,
    ) -> Option<Self> {
        let program = &analysed.program;
        let mut scales = Scales::new(analysed, noise, demands, tuning);
        let plan = match periodic {
            Some(periodic) => {
                let switch = tuning.switch_noise * noise::rounding(noise.log_degree);
                let plan = periodic.plan(noise, demands, tuning.slack, switch)?;
                scales.pin_exactly(&periodic.owners, plan.input_magnitude());
                Some(plan)
            }
            None => {
                let plan =
                    sine.plan(noise.log_degree, demands, &scales.targets, tuning.slack).ok()?;
                plan.iter().for_each(|(plan, gain)| scales.pin(sine.source_scales(plan), *gain));
                plan.map(|(plan, _)| plan)
            }
        };
        scales.reserved = plan.as_ref().map_or_else(Vec::new, BootstrapPlan::taken);
        scales.assign()?;
        if scales.share_primes(tuning.shared_bits) {
            scales.assign()?;
        } else if tuning.shared_bits > 0.0 {
            return None;
        }
        let base = least_base(analysed, &scales, demands);
        scales.primes[0] = match &plan {
            Some(plan) => Some(plan.base().to_vec()).filter(|primes| {
                primes.iter().map(|&prime| prime as f64).product::<f64>() >= base
            })?,
            None => scales.primes_of(base, 16)?,
        };
        let spec = ParameterSpec {
            log_degree: noise.log_degree,
            primes: scales.primes.concat(),
            special: Vec::new(),
            digits: Vec::new(),
            security: demands.security,
            bootstrap: None,
        };
        let placements = scales.placements();
        let levels = (0..program.steps.len())
            .filter(|&id| program.steps[id].op.is_bootstrap())
            .map(|id| placements[id].level as usize + 1);
        let raised = levels.max().filter(|_| periodic.is_some()).unwrap_or(spec.primes.len());
        let top = scales.primes[0].len() - 1;
        let holds = |&level: &usize| plan.is_some() && spec.log_q(level) >= base.log2();
        Some(Self {
            response_level: (0..top).find(holds).unwrap_or(top) as u32,
            raised,
            tuning,
            spec,
            placements,
            fill_limit: fill_limit(program),
            taken: scales.taken(),
            plan,
        })
    }

    /// The chain with what its bootstraps need. None if that does not fit the modulus.
    pub fn with_bootstrapping(&self) -> Option<ParameterSpec> {
        let bootstrap = self
            .plan
            .as_ref()
            .map(|plan| plan.complete(&self.spec.primes[..self.raised]))
            .transpose()
            .ok()?;
        Some(ParameterSpec { bootstrap, ..self.spec.clone() })
    }

    pub fn shortfall(&self, program: &Program) -> Shortfall {
        let bits = |level: usize| (self.spec.primes[level] as f64).log2();
        let of_layer = |steps: &[Placement]| {
            let dropped = |level: &usize| {
                steps.iter().any(|step| {
                    (step.level - step.drop + 1..=step.level).contains(&(*level as u32))
                })
            };
            (0..self.spec.primes.len()).filter(dropped).map(bits).sum::<f64>()
        };
        let special = (0..self.spec.primes.len()).map(bits).fold(0.0, f64::max);
        let layers = program.layers.iter().map(|layer| {
            (layer.report.name.clone(), of_layer(&self.placements[layer.steps.clone()]))
        });
        Shortfall {
            bits: self.spec.log_qp() + special,
            heaviest: layers.max_by(|a, b| a.1.total_cmp(&b.1)),
        }
    }
}
