//! Products with diagonals: hoisted baby steps, sums of products, and giant steps by Horner's rule.
//!
//! Horner's rule rotates the running sum by the distance to the next giant step. That takes no more
//! rotations than rotating each term, and evenly spaced steps share one key.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use slotwise_ir::schedule::ValueId;
use slotwise_ir::weights::{Weight, Weights};

use super::builder::{Builder, Row};
use crate::parameters::{Digits, Placement};
use crate::program::Term;

/// The rows of one instruction, all of whose results are alive at once.
const ROWS: usize = 32;
/// The same where weights are scalars, whose product is blocked over many rows.
const SCALAR_ROWS: usize = 256;

/// The ciphertexts of the product, each handed to `finish` as soon as it is complete.
pub fn emit(
    builder: &mut Builder,
    weights: &mut Weights,
    terms: &[(&Term, &[ValueId])],
    (Placement { level, raw, .. }, digits): (Placement, Digits),
    finish: impl Fn(&mut Builder, ValueId) -> ValueId,
) -> Vec<ValueId> {
    let output = &terms[0].0.transform.output;
    let mut rows: BTreeMap<(u32, Reverse<u32>), Row> = BTreeMap::new();
    builder.digits = digits.settled;
    for &(term, sources) in terms {
        let transform = weights.transforms.len() as u32;
        weights.transforms.push(term.transform.clone());
        let diagonals = term
            .transform
            .diagonal_list(Weights::MOST_PAIRS)
            .expect("the analysis has listed them");
        let steps = |offset| term.split.steps(offset, output.width);
        let wanted =
            diagonals.iter().map(|diagonal| (diagonal.input, steps(diagonal.offset).0)).collect();
        let babies = babies(builder, sources, wanted, term.split.double_hoisted, level);
        for diagonal in diagonals {
            let (baby, shift) = steps(diagonal.offset);
            let product =
                (babies[&(diagonal.input, baby)], Weight::Diagonal { transform, diagonal, shift });
            rows.entry((diagonal.output, Reverse(shift))).or_default().push(product);
        }
    }
    for part in 0..output.parts() as u32 {
        if rows.range((part, Reverse(u32::MAX))..=(part, Reverse(0))).next().is_none() {
            rows.insert((part, Reverse(0)), Vec::new());
        }
    }
    let (keys, rows): (Vec<_>, Vec<Row>) = rows.into_iter().unzip();
    builder.digits = digits.early;
    let (mut results, mut running, mut done) = (Vec::new(), None, 0);
    for chunk in rows.chunks(if output.width == 1 { SCALAR_ROWS } else { ROWS }) {
        for product in builder.dots(chunk, terms[0].1[0], level, raw) {
            let (part, Reverse(giant)) = keys[done];
            done += 1;
            let sum = match running.take() {
                Some((sum, earlier)) => {
                    builder.sum(vec![(sum, earlier - giant), (product, 0)], level)
                }
                None => product,
            };
            if keys.get(done).is_some_and(|next| next.0 == part) {
                running = Some((sum, giant));
            } else {
                let sum = builder.sum(vec![(sum, giant)], level);
                results.push(finish(builder, sum));
            }
        }
    }
    results
}

/// Each (ciphertext, rotation) that is wanted.
fn babies(
    builder: &mut Builder,
    sources: &[ValueId],
    wanted: BTreeSet<(u32, u32)>,
    double_hoisted: bool,
    level: u32,
) -> BTreeMap<(u32, u32), ValueId> {
    let mut babies = BTreeMap::new();
    for run in Vec::from_iter(wanted).chunk_by(|a, b| a.0 == b.0) {
        let (part, source) = (run[0].0, sources[run[0].0 as usize]);
        babies.insert((part, 0), source);
        let steps: Vec<u32> = run.iter().map(|baby| baby.1).filter(|&step| step != 0).collect();
        if !steps.is_empty() {
            for (rotated, step) in
                builder.rotate(source, steps.clone(), level).into_iter().zip(steps)
            {
                babies.insert(
                    (part, step),
                    if double_hoisted { rotated } else { builder.settle(rotated, 0) },
                );
            }
        }
    }
    babies
}
