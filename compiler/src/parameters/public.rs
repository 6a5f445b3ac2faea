//! What changes where the inputs are encrypted under a public key.

use slotwise_ckks::{ParameterSpec, noise};

use super::noise::Noise;
use super::types::{Analysed, Parameters};
use crate::analysis::DEVIATIONS;
use crate::cost::Target;
use crate::program::StepOp;

impl Analysed {
    /// The same program, whose inputs have the noise of a public key for `spec`.
    pub fn under_public_key(&self, spec: &ParameterSpec) -> Self {
        let mut analysed = self.clone();
        let factor = (spec.public_noise() / noise::fresh(spec.log_degree)).powi(2);
        for (step, gains) in analysed.program.steps.iter().zip(&mut analysed.gains) {
            if matches!(step.op, StepOp::Input { .. }) {
                gains.result *= factor;
            }
        }
        analysed
    }
}

impl Parameters {
    /// A bound on the error under a public key, for parameters that were chosen for `analysed`.
    pub fn public_error(&self, analysed: &Analysed, public: &Analysed, target: &Target) -> f64 {
        let deviation =
            |it| Noise::new(it, target).deviation(&self.spec, &self.placements, &self.digits);
        self.error + DEVIATIONS * (deviation(public) - deviation(analysed))
    }
}
