//! The time and memory of an emitted schedule.

use slotwise_ckks::ParameterSpec;
use slotwise_ir::schedule::{Form, Instruction, Op, Schedule, ValueId};
use slotwise_ir::weights::Weight;

use super::ring::Ring;
use super::work::Work;

/// The plaintexts of one instruction that are not scalars.
pub fn plaintexts(op: &Op, width: u32) -> Vec<Weight> {
    let weights = match op {
        Op::Dots { rows, .. } if width > 1 => {
            rows.iter().flatten().map(|term| term.weight).collect()
        }
        Op::AddPlain { weight, .. } if width > 1 => vec![*weight],
        _ => Vec::new(),
    };
    weights.into_iter().filter(|weight| !matches!(weight, Weight::Scalar(_))).collect()
}

/// What one instruction does, and the ring that it does it in.
pub fn work(
    schedule: &Schedule,
    spec: &ParameterSpec,
    width: u32,
    instruction: &Instruction,
) -> (Ring, Work) {
    let result = schedule.value(instruction.result);
    let is_extended = |id: ValueId| f64::from(u8::from(schedule.value(id).form == Form::Extended));
    let (mut work, mut level) = (Work::default(), result.level);
    let polynomials = match result.form {
        Form::Normal => 2.0,
        Form::Extended => 2.6,
        Form::Quadratic => 3.0,
    };
    work.plaintexts = plaintexts(&instruction.op, width).len() as f64;
    match &instruction.op {
        Op::Input { .. } => work.requests = 1.0,
        Op::Rotate { source, steps } => {
            (work.decompositions, work.switches, work.divisions) =
                (1.0, steps.len() as f64, is_extended(*source));
        }
        Op::RotateSum { terms } => {
            let mut rotated: Vec<ValueId> =
                terms.iter().filter(|term| term.1 != 0).map(|term| term.0).collect();
            (work.switches, work.passes) =
                (rotated.len() as f64, polynomials * (terms.len() - rotated.len()) as f64);
            rotated.sort_unstable();
            rotated.dedup();
            (work.decompositions, work.divisions) =
                (rotated.len() as f64, rotated.into_iter().map(is_extended).sum());
        }
        Op::Dots { rows, .. } => {
            work.scalar_products =
                rows.iter().map(Vec::len).sum::<usize>() as f64 - work.plaintexts;
            *if result.form == Form::Extended {
                &mut work.wide_products
            } else {
                &mut work.products
            } = work.plaintexts;
            work.passes = polynomials * rows.len() as f64;
        }
        Op::Mul { .. } => work.passes = 4.0,
        Op::Relinearize { .. } => (work.decompositions, work.switches) = (1.0, 1.0),
        Op::Reduce { source, drop } => {
            level += drop;
            *if is_extended(*source) > 0.0 { &mut work.divisions } else { &mut work.rescales } =
                2.0;
        }
        Op::Add { .. } | Op::AddPlain { .. } => work.passes = polynomials,
        Op::Bootstrap { .. } => {}
    }
    (Ring::at(spec, level as usize), work)
}

/// The most bytes of ciphertexts that are alive at once.
pub fn live_bytes(schedule: &Schedule, spec: &ParameterSpec) -> u64 {
    let bytes = |id: ValueId| {
        let value = schedule.value(id);
        let normal = spec.ciphertext_memory(value.level as usize);
        match value.form {
            Form::Normal => normal,
            Form::Extended => normal + spec.special.len() as u64 * spec.ciphertext_memory(0),
            Form::Quadratic => normal / 2 * 3,
        }
    };
    let mut reads = vec![0u32; schedule.values.len()];
    let read = schedule.instructions().flat_map(|instruction| instruction.op.operands());
    read.chain(schedule.outputs.iter().copied()).for_each(|id| reads[id.0 as usize] += 1);
    let (mut live, mut peak) = (0, 0);
    for instruction in schedule.instructions() {
        live += instruction.results().map(bytes).sum::<u64>();
        peak = live.max(peak);
        for id in instruction.op.operands() {
            reads[id.0 as usize] -= 1;
            live -= if reads[id.0 as usize] == 0 { bytes(id) } else { 0 };
        }
    }
    peak
}
