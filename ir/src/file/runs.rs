//! Lists of indices as runs of equal differences, and a bound on what a small file expands to.
//!
//! A run is twice its difference, plus one if a count follows. Differences wrap modulo 2^32.

/// Why a message cannot be decoded.
pub(super) type Decoded<T> = Result<T, String>;

pub(super) fn pack(values: impl IntoIterator<Item = u32>) -> Vec<i64> {
    let mut last = 0u32;
    let differences: Vec<i32> = (values.into_iter())
        .map(|value| value.wrapping_sub(std::mem::replace(&mut last, value)) as i32)
        .collect();
    let mut runs = Vec::new();
    for run in differences.chunk_by(|a, b| a == b) {
        let token = 2 * i64::from(run[0]);
        if run.len() == 1 { runs.push(token) } else { runs.extend([token + 1, run.len() as i64]) }
    }
    runs
}

/// The numbers that a file may still expand to.
pub(super) struct Budget(u64);

impl Budget {
    pub fn for_file(bytes: usize) -> Self {
        Self((1 << 24) + 1024 * bytes as u64)
    }

    pub fn spend(&mut self, numbers: u64) -> Decoded<()> {
        self.0 =
            self.0.checked_sub(numbers).ok_or("it expands to far more than its size allows")?;
        Ok(())
    }

    pub fn unpack(&mut self, runs: &[i64]) -> Decoded<Vec<u32>> {
        let (mut values, mut last, mut tokens) = (Vec::new(), 0u32, runs.iter());
        while let Some(&token) = tokens.next() {
            let count =
                if token & 1 == 1 { *tokens.next().ok_or("a run has no count")? } else { 1 };
            self.spend(count as u64)?;
            values.extend((0..count).map(|_| {
                last = last.wrapping_add((token >> 1) as u32);
                last
            }));
        }
        Ok(values)
    }

    /// The rows of a table whose columns are packed one by one.
    pub fn table<const N: usize, T>(
        &mut self,
        columns: [&[i64]; N],
        row: impl Fn([u32; N]) -> T,
    ) -> Decoded<Vec<T>> {
        let columns: Vec<_> =
            columns.into_iter().map(|runs| self.unpack(runs)).collect::<Decoded<_>>()?;
        if columns.iter().any(|column| column.len() != columns[0].len()) {
            return Err("the columns of a table differ in length".into());
        }
        Ok((0..columns[0].len()).map(|at| row(std::array::from_fn(|c| columns[c][at]))).collect())
    }
}

/// Cuts a list into pieces of the given lengths, which must add up.
pub(super) fn split<T>(items: Vec<T>, lengths: &[u32]) -> Decoded<Vec<Vec<T>>> {
    if lengths.iter().map(|&length| u64::from(length)).sum::<u64>() != items.len() as u64 {
        return Err("the lengths of a list's pieces do not add up".into());
    }
    let mut items = items.into_iter();
    Ok(lengths.iter().map(|&length| items.by_ref().take(length as usize).collect()).collect())
}

pub(super) fn widen(sizes: &[usize]) -> Vec<u64> {
    sizes.iter().map(|&size| size as u64).collect()
}

/// Sizes beyond the machine's become its largest, which the verifier refuses.
pub(super) fn narrow(size: u64) -> usize {
    size.try_into().unwrap_or(usize::MAX)
}

pub(super) fn narrow_all(sizes: &[u64]) -> Vec<usize> {
    sizes.iter().copied().map(narrow).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_come_back_and_progressions_are_short() {
        let values = [0, 5, 10, 15, u32::MAX, 0, 0, 0, 1 << 31, 7];
        assert_eq!(Budget::for_file(0).unpack(&pack(values)).unwrap(), values);
        assert_eq!(pack((1..=10_000).map(|index| 3 * index)), [7, 10_000]);
    }

    #[test]
    fn a_short_list_cannot_claim_a_huge_length() {
        for count in [1 << 40, -1] {
            assert!(Budget::for_file(100).unpack(&[3, count]).is_err());
        }
    }
}
