//! Counts of operations, taken from the instructions themselves.

use serde::{Deserialize, Serialize};

use super::{Instruction, Op};

/// How many operations of each kind run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    /// Key-switched automorphisms, hoisted or not, those within bootstraps included.
    pub rotations: u64,
    /// Products with a plaintext or a scalar.
    pub mul_plain: u64,
    /// Products of two ciphertexts.
    pub mul_cipher: u64,
    /// Sums with a plaintext.
    pub add_plain: u64,
    /// Sums of two ciphertexts.
    pub add_cipher: u64,
    /// Bootstraps; one may refresh two ciphertexts.
    pub bootstraps: u64,
    /// Relinearisations.
    pub relinearizations: u64,
}

impl Totals {
    /// Counts `instructions`. `within_bootstrap` gives the rotations that one bootstrap runs.
    pub fn of<'a>(
        instructions: impl IntoIterator<Item = &'a Instruction>,
        within_bootstrap: impl Fn(&Instruction) -> u64,
    ) -> Self {
        let mut totals = Self::default();
        for instruction in instructions {
            match &instruction.op {
                Op::Input { .. } | Op::Reduce { .. } => {}
                Op::Rotate { steps, .. } => totals.rotations += steps.len() as u64,
                Op::RotateSum { terms } => {
                    totals.rotations += terms.iter().filter(|term| term.1 != 0).count() as u64;
                    totals.add_cipher += terms.len().saturating_sub(1) as u64;
                }
                Op::Dots { rows, .. } => {
                    totals.mul_plain += rows.iter().map(|row| row.len() as u64).sum::<u64>();
                    totals.add_cipher +=
                        rows.iter().map(|row| row.len().saturating_sub(1) as u64).sum::<u64>();
                }
                Op::Mul { .. } => totals.mul_cipher += 1,
                Op::Relinearize { .. } => totals.relinearizations += 1,
                Op::Add { .. } => totals.add_cipher += 1,
                Op::AddPlain { .. } => totals.add_plain += 1,
                Op::Bootstrap { .. } => {
                    totals.bootstraps += 1;
                    totals.rotations += within_bootstrap(instruction);
                }
            }
        }
        totals
    }

    /// Rotations and relinearisations.
    pub fn key_switches(&self) -> u64 {
        self.rotations + self.relinearizations
    }
}
