//! Baby steps and giant steps: each diagonal's rotation as one before its product and one after.

use slotwise_ir::transform::Diagonal;

use super::Target;
use crate::cost::Work;

/// Writes each offset as a low part, which takes at most `modulus` values, and the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Split {
    modulus: u32,
    /// Offsets count from here, so that no cluster of them is cut in two.
    origin: u32,
    /// Whether the low part is the giant step.
    swapped: bool,
    /// Whether baby steps stay undivided by the special primes until they have been summed.
    pub double_hoisted: bool,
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

    /// The work of a product with these sorted diagonals, short of its final rescale.
    pub fn work(&self, diagonals: &[Diagonal], width: u32) -> Work {
        self.count(diagonals, width).work(self.double_hoisted, width)
    }

    fn count(&self, diagonals: &[Diagonal], width: u32) -> Counts {
        let mut counts = Counts { diagonals: diagonals.len(), ..Counts::default() };
        if width == 1 {
            return counts;
        }
        let inputs =
            diagonals.iter().map(|diagonal| diagonal.input + 1).max().unwrap_or(0) as usize;
        let (mut babies, mut keys) =
            (Marks::new(inputs * width as usize), Marks::new(width as usize));
        let (mut rotated, mut giants) = (Marks::new(inputs), Marks::new(width as usize));
        for output in diagonals.chunk_by(|a, b| a.output == b.output) {
            let mut steps = Vec::new();
            for diagonal in output {
                let (baby, giant) = self.steps(diagonal.offset, width);
                if baby != 0
                    && babies.mark(diagonal.input as usize * width as usize + baby as usize)
                {
                    counts.babies += 1;
                    counts.rotated_inputs += usize::from(rotated.mark(diagonal.input as usize));
                    counts.keys += usize::from(keys.mark(baby as usize));
                }
                if giant != 0 && giants.mark(giant as usize) {
                    steps.push(giant);
                }
            }
            steps.sort_unstable();
            counts.giants += steps.len();
            let mut last = 0;
            for step in steps {
                giants.clear(step as usize);
                counts.keys += usize::from(keys.mark((step - last) as usize));
                last = step;
            }
        }
        counts
    }

    /// The cheapest split of these sorted diagonals, for a layer that starts at `depth`.
    pub fn best(diagonals: &[Diagonal], target: &Target, depth: u32) -> (Self, Work) {
        let width = target.width;
        let mut offsets: Vec<u32> = diagonals.iter().map(|diagonal| diagonal.offset).collect();
        offsets.sort_unstable();
        offsets.dedup();
        let origin = after_largest_gap(&offsets, width);
        offsets.iter_mut().for_each(|offset| *offset = offset.wrapping_sub(origin) & (width - 1));
        offsets.sort_unstable();
        let mut best = (f64::INFINITY, Self::GIANTS, Work::default());
        for split in shortlist(diagonals, &offsets, origin, width) {
            let counts = split.count(diagonals, width);
            for double_hoisted in [false, true] {
                let work = counts.work(double_hoisted, width);
                let price = target.price(&work, depth);
                if price < best.0 {
                    best = (price, Self { double_hoisted, ..split }, work);
                }
            }
        }
        (best.1, best.2)
    }
}

/// The most promising splits, as if every input met every output at each of `offsets`, which are
/// sorted and count from `origin`.
fn shortlist(diagonals: &[Diagonal], offsets: &[u32], origin: u32, width: u32) -> Vec<Split> {
    let count = |part: fn(&Diagonal) -> u32| {
        diagonals.iter().map(part).max().map_or(1, |last| last as usize + 1)
    };
    let (inputs, outputs) = (count(|diagonal| diagonal.input), count(|diagonal| diagonal.output));
    // The distance to the k-th offset is the period of the pattern, if that has k members.
    let ranks = std::iter::successors(Some(1), |rank| Some(rank + 1 + rank / 5));
    let mut moduli: Vec<u32> = ranks.map_while(|rank| offsets.get(rank).copied()).collect();
    moduli.extend((0..width.ilog2()).map(|bits| 1 << bits));
    moduli.sort_unstable();
    moduli.dedup();
    let (mut ranked, mut least) = (Vec::new(), usize::MAX);
    for modulus in moduli {
        if offsets.partition_point(|&offset| offset < modulus) * inputs.min(outputs) > least {
            break;
        }
        let (mut residues, mut lows, mut highs, mut start) =
            (Marks::new(modulus as usize), 0, 0, None);
        for &offset in offsets {
            if start.is_none_or(|start| offset - start >= modulus) {
                (start, highs) = (Some(offset - offset % modulus), highs + 1);
            }
            lows += usize::from(residues.mark((offset - start.unwrap_or(0)) as usize));
        }
        for (swapped, babies, giants) in [(false, lows, highs), (true, highs, lows)] {
            // A giant step has a decomposition of its own.
            let estimate = babies * inputs + 2 * giants * outputs;
            least = least.min(estimate);
            ranked.push((
                estimate,
                babies * inputs + giants * outputs,
                Split { modulus, origin, swapped, double_hoisted: false },
            ));
        }
    }
    let mut splits = vec![Split::BABIES, Split::GIANTS];
    ranked.sort_by_key(|split| split.0);
    splits.extend(ranked.iter().take(3).map(|split| split.2));
    ranked.sort_by_key(|split| split.1);
    splits.extend(ranked.iter().take(2).map(|split| split.2));
    if offsets.len() > 32 {
        splits.drain(..2);
    }
    splits
}

/// Of sorted, distinct slots on a ring, the one that follows the longest run without any.
pub fn after_largest_gap(slots: &[u32], width: u32) -> u32 {
    let Some(&last) = slots.last() else { return 0 };
    let mut best = (slots[0] + width - last, slots[0]);
    for pair in slots.windows(2) {
        if pair[1] - pair[0] > best.0 {
            best = (pair[1] - pair[0], pair[1]);
        }
    }
    best.1
}

#[derive(Default)]
struct Counts {
    diagonals: usize,
    rotated_inputs: usize,
    babies: usize,
    giants: usize,
    keys: usize,
}

impl Counts {
    fn work(&self, double_hoisted: bool, width: u32) -> Work {
        let (diagonals, babies, giants) =
            (self.diagonals as f64, self.babies as f64, self.giants as f64);
        if width == 1 {
            return Work { scalar_products: diagonals, ..Work::default() };
        }
        let wide = double_hoisted && self.babies > 0;
        Work {
            decompositions: self.rotated_inputs as f64 + giants,
            switches: babies + giants,
            divisions: giants + if wide { 0.0 } else { 2.0 * babies },
            products: if wide { 0.0 } else { diagonals },
            wide_products: if wide { diagonals } else { 0.0 },
            passes: 5.0 * giants,
            plaintexts: diagonals,
            keys: self.keys as f64,
            ..Work::default()
        }
    }
}

struct Marks(Vec<u64>);

impl Marks {
    fn new(len: usize) -> Self {
        Self(vec![0; len.div_ceil(64)])
    }

    /// Whether `index` was unmarked.
    fn mark(&mut self, index: usize) -> bool {
        let (word, bit) = (&mut self.0[index / 64], 1 << (index % 64));
        let fresh = *word & bit == 0;
        *word |= bit;
        fresh
    }

    fn clear(&mut self, index: usize) {
        self.0[index / 64] &= !(1 << (index % 64));
    }
}
