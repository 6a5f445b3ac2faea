//! The work of a program's steps.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;

use super::work::Work;
use crate::program::{Factor, Program, Rotations, Step, StepOp, SumRows};

/// The work of each step, given its depth. A key counts once, for the deepest step that uses it.
pub fn of_program(program: &Program, depths: &[u32]) -> Vec<Work> {
    let (steps, consumers) = (&program.steps, program.consumers());
    let mut work: Vec<Work> = steps.iter().map(of_step).collect();
    let (mut order, mut known) = (Vec::from_iter(0..steps.len()), FxHashSet::default());
    order.sort_by_key(|&id| Reverse(depths[id] + steps[id].op.depth()));
    for id in order {
        work[id].keys =
            keys(&steps[id].op).into_iter().filter(|&key| known.insert(key)).count() as f64;
        if let StepOp::Sum { source, .. } = steps[id].op
            && steps[source].op.has_products()
            && consumers[source].len() == 1
        {
            work[id] += spared_by(&steps[id], steps[source].layout.parts());
        }
    }
    work
}

/// The work of one step on its own. A bootstrap's is not counted in these terms.
pub fn of_step(Step { op, layout }: &Step) -> Work {
    let (parts, width) = (layout.parts() as f64, layout.width);
    let is_plaintext = |factor: &Factor| matches!(factor, Factor::Field(_)) && width > 1;
    match op {
        StepOp::Input { .. } => Work { requests: parts, ..Work::default() },
        StepOp::Linear { terms, period } => {
            let terms = terms.iter();
            let mut work: Work =
                terms.map(|term| of_term(&term.rotations, term.split.double_hoisted, width)).sum();
            *if work.switches > 0.0 { &mut work.divisions } else { &mut work.rescales } +=
                2.0 * parts;
            work.plaintexts *= f64::from(*period) / f64::from(width);
            work
        }
        StepOp::Sum { rows, .. } => of_sum(rows),
        StepOp::Slotwise { products, terms } => {
            let plaintexts = terms.iter().filter(|term| is_plaintext(&term.1)).count() as f64;
            let sums = Work {
                products: plaintexts,
                scalar_products: terms.len() as f64 - plaintexts,
                passes: 6.0 * products.len() as f64,
                plaintexts,
                ..Work::default()
            };
            let rescale = Work { rescales: 2.0, ..Work::default() };
            (sums + if products.is_empty() { rescale } else { Work::relinearization() }) * parts
        }
        StepOp::Add { .. } => Work { passes: 2.0 * parts, ..Work::default() },
        StepOp::Bias { factor, .. } => {
            let plaintexts = if is_plaintext(factor) { parts } else { 0.0 };
            Work { passes: 2.0 * parts, plaintexts, ..Work::default() }
        }
        StepOp::Bootstrap { .. } | StepOp::Fourier { .. } => Work::default(),
    }
}

/// The key switches among a step's `work`: those between its products and its rescale, and the others.
pub fn of_switches(step: &Step, work: &Work) -> [Work; 2] {
    let early = match &step.op {
        StepOp::Linear { terms, .. } => terms.iter().map(|term| term.rotations.giants as f64).sum(),
        _ => work.relinearizations,
    };
    [(early, early), (work.decompositions - early, work.switches - early)]
        .map(|(decompositions, switches)| Work { decompositions, switches, ..Work::default() })
}

/// What a step saves by being the only reader of a product in `parts` ciphertexts, as negative work.
/// A sum without rotations is relinearised in the product's place.
pub fn spared_by(step: &Step, parts: usize) -> Work {
    match &step.op {
        StepOp::Sum { .. } if keys(&step.op).is_empty() => {
            Work::relinearization() * (step.layout.parts() as f64 - parts as f64)
        }
        _ => Work::default(),
    }
}

/// The work of one matrix, short of the final rescale.
pub fn of_term(rotations: &Rotations, double_hoisted: bool, width: u32) -> Work {
    let [diagonals, babies, giants] =
        [rotations.diagonals, rotations.babies, rotations.giants].map(|count| count as f64);
    if width == 1 {
        return Work { scalar_products: diagonals, ..Work::default() };
    }
    let wide = double_hoisted && rotations.babies > 0;
    Work {
        decompositions: rotations.rotated_inputs as f64 + giants,
        switches: babies + giants,
        divisions: giants + if wide { 0.0 } else { 2.0 * babies },
        products: if wide { 0.0 } else { diagonals },
        wide_products: if wide { diagonals } else { 0.0 },
        passes: 5.0 * giants,
        plaintexts: diagonals,
        keys: rotations.keys.len() as f64,
        ..Work::default()
    }
}

/// The work of rotating and adding.
pub fn of_sum(rows: &SumRows) -> Work {
    let mut rotated: Vec<(u32, u32)> =
        rows.iter().flatten().copied().filter(|term| term.1 != 0).collect();
    rotated.sort_unstable();
    rotated.dedup();
    let sources = rotated.chunk_by(|a, b| a.0 == b.0).count() as f64;
    Work {
        decompositions: sources,
        switches: rotated.len() as f64,
        divisions: sources,
        passes: 2.0 * rows.iter().map(|row| row.len().saturating_sub(1)).sum::<usize>() as f64,
        keys: FxHashSet::from_iter(rotated.iter().map(|term| term.1)).len() as f64,
        ..Work::default()
    }
}

/// The rotations that a step needs keys for, with repeats.
fn keys(op: &StepOp) -> Vec<u32> {
    match op {
        StepOp::Linear { terms, .. } => {
            terms.iter().flat_map(|term| &term.rotations.keys).copied().collect()
        }
        StepOp::Sum { rows, .. } => {
            rows.iter().flatten().map(|term| term.1).filter(|&step| step != 0).collect()
        }
        _ => Vec::new(),
    }
}
