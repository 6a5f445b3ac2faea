//! Baby steps and giant steps: each diagonal's rotation as one before its product and one after.

use fixedbitset::FixedBitSet;
use slotwise_ir::transform::Diagonal;

/// Writes each offset as a low part, which takes at most `modulus` values, and the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Split {
    pub modulus: u32,
    /// Offsets count from here, so that no cluster of them is cut in two.
    pub origin: u32,
    /// Whether the low part is the giant step.
    pub swapped: bool,
    /// Whether baby steps stay undivided by the special primes until they have been summed.
    pub double_hoisted: bool,
}

/// What a split makes of some diagonals.
#[derive(Clone, Debug, Default)]
pub struct Rotations {
    pub diagonals: usize,
    /// The input ciphertexts that have baby steps.
    pub rotated_inputs: usize,
    pub babies: usize,
    pub giants: usize,
    /// The distinct steps, each of which needs a key.
    pub keys: Vec<u32>,
}

impl Split {
    /// Every rotation follows its product.
    pub const GIANTS: Self = Self { modulus: 1, origin: 0, swapped: false, double_hoisted: false };
    /// Every rotation precedes its product.
    pub const BABIES: Self = Self { swapped: true, ..Self::GIANTS };

    /// The baby step and the giant step of `offset`. Both are zero where it is.
    pub fn steps(&self, offset: u32, width: u32) -> (u32, u32) {
        let mask = width - 1;
        let residue = |offset: u32| (offset.wrapping_sub(self.origin) & mask) % self.modulus;
        let low = residue(offset).wrapping_sub(residue(0)) & mask;
        let high = offset.wrapping_sub(low) & mask;
        if self.swapped { (high, low) } else { (low, high) }
    }

    /// The rotations of a product with these sorted diagonals. Giant steps go by Horner's rule, so
    /// their keys are the distances between them.
    pub fn rotations(&self, diagonals: &[Diagonal], width: u32) -> Rotations {
        let mut counts = Rotations { diagonals: diagonals.len(), ..Rotations::default() };
        if width == 1 {
            return counts;
        }
        let inputs = diagonals.iter().map(|diagonal| diagonal.input as usize + 1).max();
        let (inputs, slots) = (inputs.unwrap_or(0), width as usize);
        let [mut babies, mut rotated, mut giants, mut keys] =
            [inputs * slots, inputs, slots, slots].map(FixedBitSet::with_capacity);
        for output in diagonals.chunk_by(|a, b| a.output == b.output) {
            let mut steps = Vec::new();
            for diagonal in output {
                let (baby, giant) = self.steps(diagonal.offset, width);
                if baby != 0 && !babies.put(diagonal.input as usize * slots + baby as usize) {
                    counts.babies += 1;
                    rotated.insert(diagonal.input as usize);
                    keys.insert(baby as usize);
                }
                if giant != 0 && !giants.put(giant as usize) {
                    steps.push(giant);
                }
            }
            steps.sort_unstable();
            counts.giants += steps.len();
            let mut last = 0;
            for step in steps {
                giants.remove(step as usize);
                keys.insert((step - last) as usize);
                last = step;
            }
        }
        counts.rotated_inputs = rotated.count_ones(..);
        counts.keys = keys.ones().map(|step| step as u32).collect();
        counts
    }
}
