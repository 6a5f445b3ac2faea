//! The published formulas for one dense layer, beside the planner's best.

use slotwise_ir::report::{DenseCost, MethodCost};

use crate::plan::fewest_rotations;
use crate::{Error, Result};

/// Keeps every count below within 64 bits.
const LARGEST: u64 = 1 << 28;

/// The operations of a dense layer from `inputs` to `outputs` values in ciphertexts of `slots`.
///
/// A layer wider than a ciphertext is counted as blocks that each fit one.
pub fn dense_cost(inputs: u64, outputs: u64, slots: u64) -> Result<DenseCost> {
    for (name, value) in [("inputs", inputs), ("outputs", outputs), ("slots", slots)] {
        if !(1..=LARGEST).contains(&value) {
            return Err(
                Error::new(format!("--{name} is {value}")).help(format!("give 1 to {LARGEST}"))
            );
        }
    }
    if !slots.is_power_of_two() {
        let help = format!("use a power of two, such as {}", slots.next_power_of_two());
        return Err(Error::new(format!("no ring has {slots} slots")).help(help));
    }
    let by_columns = |method: &dyn Fn(u64) -> MethodCost| in_blocks(inputs, slots, method);
    let halevi_shoup = by_columns(&|n| in_blocks(outputs, slots, &|m| halevi_shoup(n, m, slots)));
    let lola_dense =
        by_columns(&|n| MethodCost { rotations: outputs * log2(n), mul_plain: outputs });
    let lola_stacked = by_columns(&|n| lola_stacked(n, outputs, slots));
    let planned = fewest_rotations(inputs as usize, outputs as usize, slots as u32);
    let fewer = |a: MethodCost, b: MethodCost| if b.rotations < a.rotations { b } else { a };
    let best = [lola_dense, lola_stacked].into_iter().chain(planned).fold(halevi_shoup, fewer);
    Ok(DenseCost { halevi_shoup, lola_dense, lola_stacked, best })
}

fn in_blocks(len: u64, slots: u64, method: &dyn Fn(u64) -> MethodCost) -> MethodCost {
    let mut cost = MethodCost::default();
    for (size, count) in [(slots, len / slots), (len % slots, 1)] {
        if size > 0 {
            let block = method(size);
            cost.rotations += count * block.rotations;
            cost.mul_plain += count * block.mul_plain;
        }
    }
    cost
}

fn log2(value: u64) -> u64 {
    u64::from(value.next_power_of_two().ilog2())
}

/// Proposition 1, padded wherever the fold would wrap round the ciphertext.
fn halevi_shoup(n: u64, m: u64, slots: u64) -> MethodCost {
    let folds = log2((m + n - 1).div_ceil(m));
    if m << folds <= slots {
        return MethodCost { rotations: m - 1 + folds, mul_plain: m };
    }
    let padded = m.next_power_of_two();
    MethodCost { rotations: padded - 1 + log2(slots / padded), mul_plain: padded }
}

/// Remark 1.
fn lola_stacked(n: u64, m: u64, slots: u64) -> MethodCost {
    let copies = slots / n.next_power_of_two();
    let groups = m.div_ceil(copies);
    MethodCost { rotations: groups * (copies + log2(n) - 1) + groups - 1, mul_plain: groups }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worked_example_follows_the_formulas() {
        let cost = dense_cost(4096, 64, 16384).unwrap();
        let rotations =
            [cost.lola_dense, cost.lola_stacked, cost.halevi_shoup].map(|cost| cost.rotations);
        assert_eq!(rotations, [768, 255, 70]);
        assert!(cost.best.rotations <= 20, "{:?}", cost.best);
    }

    #[test]
    fn a_fold_that_would_wrap_takes_the_padded_case() {
        assert_eq!(halevi_shoup(13, 3, 16), MethodCost { rotations: 5, mul_plain: 4 });
        assert_eq!(halevi_shoup(3900, 100, 4096), MethodCost { rotations: 132, mul_plain: 128 });
        assert_eq!(halevi_shoup(845, 100, 4096), MethodCost { rotations: 103, mul_plain: 100 });
    }

    #[test]
    fn extreme_sizes_are_counted_or_refused() {
        assert_eq!(dense_cost(1, 1, 1).unwrap().best, MethodCost { rotations: 0, mul_plain: 1 });
        assert_eq!(
            dense_cost(LARGEST, LARGEST, 1).unwrap().halevi_shoup.mul_plain,
            LARGEST * LARGEST
        );
        assert!(dense_cost(LARGEST, LARGEST, LARGEST).is_ok());
        for (inputs, outputs, slots) in [(0, 1, 4), (1, u64::MAX, 4), (1, 1, 1000)] {
            assert!(dense_cost(inputs, outputs, slots).is_err());
        }
    }
}
