//! Finds the rotations that only one sum of products reads. They become part of its step.

use rustc_hash::FxHashMap;
use slotwise_ir::schedule::{Instruction, Op, Schedule, ValueId};

pub(super) struct Hoisting<'a> {
    /// By the first result of the products: the rotations that they take over.
    rotations: FxHashMap<ValueId, Vec<&'a Instruction>>,
    /// By each result of those rotations: its source and its step.
    origins: FxHashMap<ValueId, (ValueId, u32)>,
}

impl<'a> Hoisting<'a> {
    pub fn new(schedule: &'a Schedule) -> Self {
        let instructions = || schedule.stages.iter().flat_map(|stage| &stage.instructions);
        let mut readers: Vec<Vec<Option<&Instruction>>> = vec![Vec::new(); schedule.values.len()];
        for reader in instructions() {
            reader.op.operands().iter().for_each(|id| readers[id.0 as usize].push(Some(reader)));
        }
        let shown = schedule.stages.iter().flat_map(|stage| &stage.results);
        shown.chain(&schedule.outputs).for_each(|id| readers[id.0 as usize].push(None));

        let mut found = Self { rotations: FxHashMap::default(), origins: FxHashMap::default() };
        for rotation in instructions() {
            let Op::Rotate { source, steps } = &rotation.op else { continue };
            let [Some(reader)] = readers[rotation.result.0 as usize][..] else { continue };
            let is_its_own = |id: ValueId| {
                matches!(readers[id.0 as usize][..], [Some(it)] if it.result == reader.result)
                    && schedule.value(id).level == schedule.value(reader.result).level
            };
            if matches!(reader.op, Op::Dots { .. }) && rotation.results().all(is_its_own) {
                found.rotations.entry(reader.result).or_default().push(rotation);
                found.origins.extend(rotation.results().zip(steps.iter().map(|&by| (*source, by))));
            }
        }
        found
    }

    pub fn is_taken_over(&self, instruction: &Instruction) -> bool {
        self.origins.contains_key(&instruction.result)
    }

    pub fn rotations_of(&self, instruction: &Instruction) -> Vec<Instruction> {
        self.rotations.get(&instruction.result).into_iter().flatten().copied().cloned().collect()
    }

    /// The value that is read in place of an operand, and the step that it is rotated by.
    pub fn origin(&self, operand: ValueId) -> (ValueId, u32) {
        self.origins.get(&operand).copied().unwrap_or((operand, 0))
    }
}
