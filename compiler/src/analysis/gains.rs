//! How much of the noise at one step reaches a logit.

/// Each gain is the variance of a logit, relative to the largest, per unit of variance at a place.
#[derive(Clone, Debug, Default)]
pub struct Gains {
    /// The largest magnitude in any slot of the result.
    pub largest: f64,
    /// For noise in each slot of the result.
    pub result: f64,
    /// For noise in the one slot that matters most.
    pub peak: f64,
    /// For noise in each rotation that follows the step's products, or that it sums.
    pub rotations: f64,
    /// For adding to each slot its cube over the square of `largest`, as a bootstrap's sine does.
    pub cubes: f64,
    /// For noise in the argument of a Fourier series, and as much in the magnitude of its exponential.
    pub angular: f64,
    pub radial: f64,
    /// The root mean square of that argument, junk included.
    pub source_rms: f64,
    /// One for each operand that a plaintext multiplies.
    pub terms: Vec<TermGains>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct TermGains {
    /// For noise in each slot of each plaintext.
    pub weights: f64,
    /// For noise in each baby step.
    pub babies: f64,
    pub largest_weight: f64,
}

impl Gains {
    /// Merges in `factor` times the gains of `other`.
    pub(super) fn merge(&mut self, other: &Self, factor: f64, merge: fn(f64, f64) -> f64) {
        self.result = merge(self.result, factor * other.result);
        self.rotations = merge(self.rotations, factor * other.rotations);
        self.angular = merge(self.angular, factor * other.angular);
        self.radial = merge(self.radial, factor * other.radial);
        self.source_rms = self.source_rms.max(other.source_rms);
        self.terms.resize(other.terms.len(), TermGains::default());
        for (term, other) in self.terms.iter_mut().zip(&other.terms) {
            term.weights = merge(term.weights, factor * other.weights);
            term.babies = merge(term.babies, factor * other.babies);
            term.largest_weight = other.largest_weight;
        }
    }

    /// The share of the gain that comes from one slot.
    pub(super) fn concentration(&self) -> f64 {
        if self.result > 0.0 { self.peak / self.result } else { 0.0 }
    }
}
