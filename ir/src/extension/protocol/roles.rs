//! Which values of a client's program are its logits, its scores and its decision.

use super::program::{Operation, Program};
use crate::graph::{Binary, Tail};

/// The most values that the search for a program's scores may compute.
const MOST_PROBED: usize = 1 << 26;
/// Logits without a pattern that the search tries, besides one that favours each class.
const SCATTERED_PROBES: usize = 512;

/// The position of the largest score. A single score stands for class 1 if it is positive.
pub fn class(scores: &[f64]) -> usize {
    match scores {
        [only] => usize::from(*only > 0.0),
        _ => {
            (0..scores.len()).fold(0, |best, at| if scores[at] > scores[best] { at } else { best })
        }
    }
}

pub(super) fn makes_probabilities(operation: &Operation) -> bool {
    matches!(
        operation,
        Operation::Tail(Tail::Softmax { .. } | Tail::LogSoftmax { .. } | Tail::Sigmoid)
    )
}

fn selects(operation: &Operation) -> bool {
    matches!(operation, Operation::Tail(Tail::ArgMax { .. }) | Operation::Rank { .. })
}

impl Program {
    pub(super) fn len(&self, value: usize) -> usize {
        self.dims[value].iter().product()
    }

    pub(super) fn is_list(&self, value: usize) -> bool {
        self.dims[value].iter().filter(|&&len| len > 1).count() == 1
    }

    /// Whether a step makes probabilities or picks among values.
    pub(super) fn chooses(&self) -> bool {
        let is_threshold =
            matches!(self.last_computed(), Some((Operation::Binary(Binary::Greater), _)));
        is_threshold
            || self.steps.iter().any(|step| makes_probabilities(&step.0) || selects(&step.0))
    }

    /// The last step that does more than reshape.
    fn last_computed(&self) -> Option<&(Operation, Vec<usize>)> {
        self.steps.iter().rfind(|step| !matches!(step.0, Operation::Tail(Tail::Reshape { .. })))
    }

    /// What stands before the step that makes probabilities or, failing that, picks a class.
    pub(super) fn shown_logits(&self) -> usize {
        let mut heads = self.steps.iter().filter(|step| makes_probabilities(&step.0));
        match (heads.next(), heads.next()) {
            (Some(only), None) => only.1[0],
            (Some(_), Some(_)) => 0,
            _ => {
                self.steps.iter().find(|step| selects(&step.0)).map_or(self.steps.len(), |s| s.1[0])
            }
        }
    }

    /// The value whose largest entry, or whose sign, is the class.
    pub(super) fn decision(&self) -> Option<usize> {
        let last = self.steps.len();
        if let Some((_, operands)) = self.steps.iter().rfind(|step| selects(&step.0)) {
            return Some(operands[0]).filter(|&scores| self.is_list(scores));
        }
        match self.last_computed()? {
            _ if self.len(last) > 1 => self.is_list(last).then_some(last),
            (Operation::Tail(Tail::Sigmoid), operands) => Some(operands[0]),
            (Operation::Binary(Binary::Greater), _) => Some(last),
            _ => None,
        }
    }

    /// The first value that names the same class as the decision on every probe. Margins there are
    /// comparable with the error of a logit, where those between probabilities are not.
    pub(super) fn earliest_scores(&self) -> usize {
        let Some(decision) = self.decision() else { return 0 };
        let (len, size) = (self.len(0), (0..=decision).map(|value| self.len(value)).sum::<usize>());
        if size.saturating_mul(len + SCATTERED_PROBES) > MOST_PROBED {
            return decision;
        }
        let favouring =
            (0..len).map(|class| Vec::from_iter((0..len).map(|at| f64::from(at == class))));
        let scattered = (0..SCATTERED_PROBES).map(|probe| {
            let wave = |at: usize| libm::sin(((probe * len + at) as f64).powi(2));
            Vec::from_iter((0..len).map(|at| wave(at) * [0.1, 1.0, 4.0, 12.0][probe % 4]))
        });
        let mut candidates = Vec::from_iter(0..=decision);
        for logits in favouring.chain(scattered) {
            let values = self.run(&logits, decision);
            candidates.retain(|&value| class(&values[value]) == class(&values[decision]));
        }
        candidates[0]
    }

    /// The batch axis of each value: the first of length one with as many values before it as the
    /// operand's had.
    pub(super) fn batch_axes(&self, of_logits: Option<usize>) -> Vec<Option<usize>> {
        let before = |dims: &[usize], axis| dims[..axis].iter().product::<usize>();
        let mut axes = vec![of_logits];
        for ((_, operands), next) in self.steps.iter().zip(&self.dims[1..]) {
            let units = || (0..next.len()).filter(|&at| next[at] == 1);
            let known = operands.iter().find_map(|&value| Some((&self.dims[value], axes[value]?)));
            axes.push(match known {
                Some((dims, axis)) => (units().find(|&at| at == axis && next.len() == dims.len()))
                    .or_else(|| units().find(|&at| before(next, at) == before(dims, axis)))
                    .or_else(|| units().next()),
                // A join flattens its operands, and the step after it restores their axes.
                None => of_logits.and_then(|_| units().next()).filter(|_| !operands.is_empty()),
            });
        }
        axes
    }
}
