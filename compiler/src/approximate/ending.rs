//! What a client does with the logits of one output.

use slotwise_ir::graph::Tail;

pub(crate) struct Ending {
    dims: Vec<usize>,
    tail: Vec<Tail>,
}

impl Ending {
    pub fn of_tail(dims: &[usize], _batch: Option<usize>, tail: &[Tail]) -> Result<Self, String> {
        Ok(Self { dims: dims.to_vec(), tail: tail.to_vec() })
    }

    pub fn logits(&self, results: &[f64]) -> Vec<f64> {
        results.to_vec()
    }

    pub fn scores(&self, logits: &[f64]) -> Vec<f64> {
        logits.to_vec()
    }

    pub fn values(&self, logits: &[f64]) -> Vec<f64> {
        let start = (logits.to_vec(), self.dims.clone());
        self.tail.iter().fold(start, |(values, dims), step| step.apply(&values, &dims)).0
    }

    pub fn chooses(&self) -> bool {
        !self.tail.is_empty()
    }

    pub fn classifies(&self) -> Option<bool> {
        self.chooses().then_some(true)
    }
}
