//! Products of a sparse scalar matrix with limbs: scalar layers, and conversion between primes.

use super::lanes::{Field, Job, Lanes, ROUNDER, Sum};
use super::packed::prepare;
use super::{BLOCK, Modulus};

/// Vectors per step: enough independent sums to hide the latency of a multiply-add.
const UNROLL: usize = 4;
/// Residues in a panel of inputs that stays in the first-level cache.
const PANEL: usize = 2048;
/// The most terms in one pass. Dense rows take turns, so that they share these inputs in that cache.
const MAX_TERMS: usize = 40;
/// How many inputs or rows ahead their short tiles are fetched.
const LOOKAHEAD: usize = 2;

/// One output of [`Combine`].
pub(crate) struct Row<'a> {
    pub modulus: &'a Modulus,
    /// Indices of inputs, with reduced weights.
    pub terms: &'a [(usize, f64)],
    pub output: &'a mut [f64],
}

/// Each row's output is the weighted sum of inputs, which are integers of magnitude up to `bound`.
pub(crate) struct Combine<'a, 'b> {
    pub inputs: &'a [&'a [f64]],
    pub bound: f64,
    /// A far smaller bound on the input of each row's last term, if there is one.
    pub last_bound: Option<usize>,
    pub rows: &'a mut [Row<'b>],
}

impl Job for Combine<'_, '_> {
    type Output = ();
    const SUMS: bool = true;

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { inputs, bound, last_bound, rows } = self;
        let Some(length) = rows.first().map(|row| row.output.len()) else { return };
        assert!(
            length.is_power_of_two()
                && length >= BLOCK
                && inputs.iter().all(|input| input.len() == length)
        );
        assert!(
            rows.iter().all(|row| row.output.len() == length
                && row.terms.iter().all(|term| term.0 < inputs.len()))
        );
        let capacities: Vec<usize> =
            rows.iter().map(|row| S::capacity(row.modulus, bound).min(MAX_TERMS)).collect();
        let passes =
            rows.iter().zip(&capacities).map(|(row, &most)| row.terms.len().div_ceil(most));
        let passes = passes.max().unwrap_or(0);
        let mut prepared = Vec::with_capacity(rows.len());
        for Row { modulus, terms, .. } in rows.iter() {
            let setup = S::setup(modulus, bound);
            let mut weights = Vec::from_iter(terms.iter().map(|term| term.1));
            weights.resize(terms.len().next_multiple_of(L::WIDTH), 0.0);
            prepare::<L, S>(&mut weights, setup, Field::new(modulus));
            prepared.push((setup, weights));
        }
        rows.iter_mut().filter(|row| row.terms.is_empty()).for_each(|row| row.output.fill(0.0));
        let tile = (PANEL / inputs.len().next_power_of_two()).clamp(BLOCK, length);

        // Many scattered limbs evict one another, so those that are reused are copied side by side.
        let uses: usize = rows.iter().map(|row| row.terms.len()).sum();
        let gathers = inputs.len() > 32 && uses > 4 * inputs.len();
        let mut panel = vec![0.0; if gathers { inputs.len() * tile + 8 } else { 0 }];
        let aligned = panel.as_ptr().align_offset(64).min(panel.len());
        let panel = &mut panel[aligned..];
        let mut sources = vec![std::ptr::null(); inputs.len()];

        for start in (0..length).step_by(tile) {
            for (i, input) in inputs.iter().enumerate() {
                sources[i] = input[start..].as_ptr();
                if gathers {
                    prefetch::<L>(
                        &inputs[(i + 4 * LOOKAHEAD).min(inputs.len() - 1)][start..][..tile],
                    );
                    panel[i * tile..][..tile].copy_from_slice(&input[start..][..tile]);
                }
            }
            if gathers {
                for (i, source) in sources.iter_mut().enumerate() {
                    *source = panel[i * tile..].as_ptr();
                }
            }
            for pass in 0..passes {
                for (i, &capacity) in capacities.iter().enumerate() {
                    if let (true, 0, Some(later)) = (gathers, pass, rows.get(i + LOOKAHEAD)) {
                        prefetch::<L>(&later.output[start..][..tile]);
                    }
                    let Row { modulus, terms, output } = &mut rows[i];
                    let first = (pass * capacity).min(terms.len());
                    let terms = &terms[first..terms.len().min(first + capacity)];
                    let (setup, weights) = (prepared[i].0, &prepared[i].1[first..]);
                    let output = &mut output[start..][..tile];
                    if terms.is_empty() {
                        continue;
                    }
                    let field = Field::new(modulus);
                    let ends_small = passes == 1
                        && last_bound.is_some_and(|last| terms.len() - 1 + last <= capacity);
                    let terms = Terms::<L, S> {
                        field,
                        setup,
                        sources: &sources,
                        terms,
                        weights,
                        ends_small,
                    };
                    // SAFETY: each term's index was checked, and each source has a tile of residues.
                    unsafe {
                        if const { L::GROUPS == 2 } {
                            terms.add::<{ 2 * UNROLL }>(pass > 0, output)
                        } else {
                            terms.add::<UNROLL>(pass > 0, output)
                        }
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn prefetch<L: Lanes>(residues: &[f64]) {
    for line in residues.chunks(8) {
        L::prefetch(line.as_ptr().cast());
    }
}

/// The terms of one pass over one tile of a row.
struct Terms<'a, L: Lanes, S: Sum<L>> {
    field: Field<L>,
    setup: S::Setup,
    sources: &'a [*const f64],
    terms: &'a [(usize, f64)],
    /// Those of the terms, prepared.
    weights: &'a [f64],
    /// Whether the last is a [small product](Sum::small_product).
    ends_small: bool,
}

impl<L: Lanes, S: Sum<L>> Terms<'_, L, S> {
    /// # Safety
    /// Each term must index a source that is as long as `output`, a whole number of blocks.
    #[inline(always)]
    unsafe fn add<const VECTORS: usize>(self, accumulate: bool, output: &mut [f64]) {
        let Self { field, setup, sources, terms, weights, ends_small } = self;
        let last = terms.len() - 1;
        let small = ends_small.then(|| (sources[terms[last].0], weights[last]));
        let terms = &terms[..terms.len() - usize::from(ends_small)];
        for index in (0..output.len()).step_by(VECTORS * L::WIDTH) {
            let mut sums = [S::zero(setup); VECTORS];
            // SAFETY: the caller's promise.
            unsafe {
                if let Some((source, weight)) = small {
                    let weight = S::weight(L::splat(weight), setup);
                    for (i, sum) in sums.iter_mut().enumerate() {
                        let value = S::value(L::load(source.add(index + i * L::WIDTH)), setup);
                        *sum = S::small_product(weight, value, setup);
                    }
                }
                for (&(input, _), &weight) in terms.iter().zip(weights) {
                    let source = sources.get_unchecked(input).add(index);
                    let weight = S::weight(L::splat(weight), setup);
                    for (i, sum) in sums.iter_mut().enumerate() {
                        let value = S::value(L::load(source.add(i * L::WIDTH)), setup);
                        *sum = sum.add_product(weight, value);
                    }
                }
                let (mut totals, target) =
                    (S::finish(sums, setup, field), output.as_mut_ptr().add(index));
                if accumulate {
                    for (i, total) in totals.iter_mut().enumerate() {
                        *total = total.add(L::load(target.add(i * L::WIDTH)));
                    }
                }
                for (i, total) in L::reduce_each(totals, field).iter().enumerate() {
                    total.store(target.add(i * L::WIDTH));
                }
            }
        }
    }
}

/// `output = round(Σ limb / prime)`: how many times a sum of CRT terms wraps around.
///
/// It uses no fused operation, so that every kernel rounds alike.
pub(crate) struct Quotient<'a> {
    pub terms: &'a [(&'a Modulus, &'a [f64])],
    pub output: &'a mut [f64],
}

impl Job for Quotient<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { terms, output } = self;
        assert!(output.len() % BLOCK == 0 && terms.iter().all(|term| term.1.len() == output.len()));
        let rounder = L::splat(ROUNDER);
        for index in (0..output.len()).step_by(UNROLL * L::WIDTH) {
            let mut sums = [L::splat(0.0); UNROLL];
            // SAFETY: a block is a whole number of steps, and the lengths were checked.
            unsafe {
                for (modulus, limb) in terms {
                    for (i, sum) in sums.iter_mut().enumerate() {
                        let value = L::load(limb.as_ptr().add(index + i * L::WIDTH));
                        *sum = sum.add(value.mul(L::splat(modulus.reciprocal)));
                    }
                }
                for (i, sum) in sums.iter().enumerate() {
                    sum.add(rounder)
                        .sub(rounder)
                        .store(output.as_mut_ptr().add(index + i * L::WIDTH));
                }
            }
        }
    }
}
