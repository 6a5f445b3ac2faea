//! Every source of noise in a program, and the error that they give together.

use slotwise_ckks::{ParameterSpec, noise};

use super::types::{Analysed, Digits, Placement};
use crate::cost::Target;
use crate::program::{StepId, StepOp};

/// The gains of the noise that one step's scale divides.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    /// For a fresh encryption.
    pub fresh: f64,
    /// For a bootstrap's own noise.
    pub bootstrap: f64,
    /// For each rounding after the rescale.
    pub roundings: f64,
    /// For each key switch after the rescale, with the step that runs it.
    pub switches: Vec<(StepId, f64)>,
    /// For each key switch before the rescale.
    pub early_switches: f64,
    /// The largest value at this scale.
    pub largest: f64,
    /// For each term: its operand, its gain and its largest weight.
    pub weights: Vec<(StepId, f64, f64)>,
}

pub struct Noise {
    pub log_degree: u32,
    /// The deviation of one slot of a plaintext.
    pub encoding: f64,
    /// By step. Those that keep their operand's scale have none.
    pub sources: Vec<Sources>,
}

impl Noise {
    pub fn new(Analysed { program, gains, .. }: &Analysed, target: &Target) -> Self {
        let mut sources = vec![Sources::default(); program.steps.len()];
        // A rotation in several hops has a key switch for each, and a rounding between them.
        let hops = f64::from(target.hops);
        for (id, step) in program.steps.iter().enumerate() {
            let (gains, own) = (&gains[id], &mut sources[program.owner(id)]);
            own.largest = own.largest.max(gains.largest);
            let operands: Vec<StepId> = match &step.op {
                StepOp::Linear { terms, .. } => terms.iter().map(|term| term.source).collect(),
                StepOp::Slotwise { terms, .. } => terms.iter().map(|term| term.0).collect(),
                _ => Vec::new(),
            };
            let terms = || operands.iter().zip(&gains.terms);
            match &step.op {
                StepOp::Input { .. } => own.fresh = gains.result,
                StepOp::Bootstrap { .. } | StepOp::Fourier { .. } => {
                    own.roundings += gains.result;
                    own.bootstrap = gains.result;
                }
                StepOp::Linear { .. } | StepOp::Slotwise { .. } => {
                    own.roundings += gains.result;
                    own.early_switches = hops * gains.rotations
                        + if step.op.has_products() { gains.result } else { 0.0 };
                    own.weights = terms()
                        .map(|(&source, term)| (source, term.weights, term.largest_weight))
                        .collect();
                }
                StepOp::Sum { .. } if gains.rotations > 0.0 => {
                    own.roundings += gains.result + (hops - 1.0) * gains.rotations;
                    own.switches.push((id, hops * gains.rotations));
                }
                _ => {}
            }
            for (&source, term) in terms().filter(|(_, term)| term.babies > 0.0) {
                let read = &mut sources[program.owner(source)];
                read.switches.push((id, hops * term.babies));
                let is_divided = matches!(&step.op, StepOp::Linear { terms, .. } if terms.iter().any(|term| !term.split.double_hoisted));
                read.roundings += term.babies * if is_divided { hops } else { hops - 1.0 };
            }
        }
        // A scalar is rounded once, to an integer.
        let encoding = noise::encoding(if target.width == 1 { 0 } else { target.log_degree });
        Self { log_degree: target.log_degree, encoding, sources }
    }

    /// The variance, at a scale of one, of the noise after the rescale. `switch` gives the deviation
    /// of a key switch in a step.
    pub fn settled(&self, id: StepId, switch: impl Fn(StepId) -> f64) -> f64 {
        let (sources, log_degree) = (&self.sources[id], self.log_degree);
        sources.fresh * (noise::fresh(log_degree).powi(2) + noise::encoding(log_degree).powi(2))
            + sources.roundings * noise::rounding(log_degree).powi(2)
            + sources.switches.iter().map(|&(step, gain)| gain * switch(step).powi(2)).sum::<f64>()
    }

    /// The number of terms that these steps add to the error.
    pub fn count(&self, counts: impl Fn(StepId) -> bool) -> f64 {
        let of = |(id, sources): (StepId, &Sources)| {
            usize::from(self.settled(id, |_| 1.0) > 0.0)
                + usize::from(sources.weights.iter().any(|term| term.1 > 0.0))
        };
        self.sources.iter().enumerate().filter(|it| counts(it.0)).map(of).sum::<usize>() as f64
    }

    /// The deviation of a logit, relative to the largest.
    pub fn deviation(
        &self,
        spec: &ParameterSpec,
        placements: &[Placement],
        digits: &[Digits],
    ) -> f64 {
        let switches: Vec<f64> =
            (0..spec.primes.len()).map(|level| noise::key_switch(spec, level)).collect();
        let rounding = noise::rounding(self.log_degree).powi(2);
        // The formula of a periodic result includes the rounding that is counted among the others.
        let periodic = (noise::periodic(spec, 0.0).result.powi(2) - rounding).max(0.0);
        let bootstrap = noise::bootstrap(spec).powi(2) + periodic;
        let switch = |step: StepId, digits: Option<usize>| {
            let level = placements[step].level as usize;
            digits.map_or(switches[level], |most| spec.merged_noise(level, most))
        };
        let variance = |(id, sources): (StepId, &Sources)| {
            let Placement { raw, scale, .. } = placements[id];
            let early = sources.early_switches * (switch(id, digits[id].early).powi(2) + rounding);
            let weight = |&(source, gain, _): &(StepId, f64, f64)| {
                gain * (self.encoding * placements[source].scale / raw).powi(2)
            };
            (self.settled(id, |step| switch(step, digits[step].settled))
                + sources.bootstrap * bootstrap)
                / scale.powi(2)
                + early / raw.powi(2)
                + sources.weights.iter().map(weight).sum::<f64>()
        };
        self.sources.iter().enumerate().map(variance).sum::<f64>().sqrt()
    }
}
