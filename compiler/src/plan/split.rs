//! Chooses the baby steps and giant steps of a product with diagonals.

use fixedbitset::FixedBitSet;
use slotwise_ir::transform::Diagonal;

use crate::cost::{self, Target};
use crate::program::{Rotations, Split};

/// The cheapest split of these sorted diagonals, for a layer that starts at `depth`.
pub fn cheapest(diagonals: &[Diagonal], target: &Target, depth: u32) -> (Split, Rotations) {
    let width = target.width;
    let mut offsets: Vec<u32> = diagonals.iter().map(|diagonal| diagonal.offset).collect();
    offsets.sort_unstable();
    offsets.dedup();
    let origin = after_largest_gap(&offsets, width);
    offsets.iter_mut().for_each(|offset| *offset = offset.wrapping_sub(origin) & (width - 1));
    offsets.sort_unstable();
    let mut best = (f64::INFINITY, Split::GIANTS, Rotations::default());
    for split in shortlist(diagonals, &offsets, origin, width) {
        let rotations = split.rotations(diagonals, width);
        for double_hoisted in [false, true] {
            let price = target.price(&cost::of_term(&rotations, double_hoisted, width), depth);
            if price < best.0 {
                best = (price, Split { double_hoisted, ..split }, rotations.clone());
            }
        }
    }
    (best.1, best.2)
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
            (FixedBitSet::with_capacity(modulus as usize), 0, 0, None);
        for &offset in offsets {
            if start.is_none_or(|start| offset - start >= modulus) {
                (start, highs) = (Some(offset - offset % modulus), highs + 1);
            }
            lows += usize::from(!residues.put((offset - start.unwrap_or(0)) as usize));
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
