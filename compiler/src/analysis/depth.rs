//! The multiplicative depth that each result must have left, when everything runs as late as it can.

use std::ops::Deref;

use crate::program::{Program, StepId, StepOp};

/// One depth per step.
#[derive(Clone, Debug)]
pub struct Depths(Vec<u32>);

impl Depths {
    pub fn of(program: &Program) -> Self {
        let mut depths = Self::zero(program.steps.len());
        for (id, step) in program.steps.iter().enumerate().rev() {
            depths.visit(id, &step.op);
        }
        depths
    }

    /// Before any of so many steps has been visited.
    pub fn zero(steps: usize) -> Self {
        Self(vec![0; steps])
    }

    /// Notes a reader of `id` that needs `depth`.
    pub fn require(&mut self, id: StepId, depth: u32) {
        self.0[id] = self.0[id].max(depth);
    }

    /// Passes a step's depth on to its operands, once all its readers have been visited. Gives the
    /// depth that the step runs at.
    pub fn visit(&mut self, id: StepId, op: &StepOp) -> u32 {
        let needed = if op.is_bootstrap() { 0 } else { self.0[id] + op.depth() };
        op.operands().into_iter().for_each(|operand| self.require(operand, needed));
        needed
    }

    pub fn deepest(&self) -> u32 {
        self.0.iter().copied().max().unwrap_or(0)
    }
}

impl Deref for Depths {
    type Target = [u32];

    fn deref(&self) -> &[u32] {
        &self.0
    }
}
