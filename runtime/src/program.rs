//! A schedule with what running it needs: who waits for whom, and which plaintexts there are.

mod hoisting;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rustc_hash::FxHashMap;
use slotwise_ckks::ParameterSpec;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::extension::Compiled;
use slotwise_ir::schedule::{Form, Instruction, Op, Schedule, Totals, Value, ValueId};
use slotwise_ir::weights::Weight;

use hoisting::Hoisting;

use crate::Result;
use crate::monitor::Meter;

/// A weight that is encoded as a plaintext, once for all its uses at one scale.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plain {
    pub weight: Weight,
    pub scale: f64,
    pub level: usize,
    pub extended: bool,
}

/// The coefficients of one result of a periodic bootstrap.
pub(crate) struct Series {
    pub weights: Vec<Weight>,
    pub result: Value,
}

/// One instruction, with the hoisted rotations that it alone reads.
pub(crate) struct Step {
    pub stage: usize,
    pub instruction: Instruction,
    pub rotations: Vec<Instruction>,
    /// Those of the instruction, with its source in the place of each such rotation.
    pub operands: Vec<ValueId>,
    /// For each operand, the step that it is yet to be rotated by.
    pub turns: Vec<u32>,
    /// The most digits of its key switches.
    pub digits: usize,
    /// For each weight that is no scalar, in order, an index into [`Program::plains`].
    pub plains: Vec<u32>,
    /// For each result of a periodic bootstrap, an index into [`Program::series`].
    pub series: Range<usize>,
    /// The steps that read its results, once for each read.
    pub readers: Vec<u32>,
    /// The memory of its results.
    pub bytes: u64,
    /// Its rough share of the time, for progress.
    pub work: u64,
}

impl Step {
    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.rotations.iter().chain([&self.instruction])
    }
}

/// A verified schedule, ready to run.
pub(crate) struct Program {
    pub steps: Vec<Step>,
    pub values: Vec<Value>,
    /// The memory of each value.
    pub bytes: Vec<u64>,
    /// How often each value is read, by steps and by the response.
    pub reads: Vec<u32>,
    pub outputs: Vec<ValueId>,
    pub plains: Vec<Plain>,
    pub series: Vec<Series>,
    pub stage_names: Vec<String>,
    /// The most memory that values take at once when the steps run in order.
    pub peak_bytes: u64,
    /// The sum of the steps' work.
    pub work: u64,
}

impl Program {
    pub fn new(compiled: &Compiled) -> Self {
        let Circuit { client, schedule, .. } = &compiled.circuit;
        let bytes: Vec<u64> =
            schedule.values.iter().map(|&it| value_bytes(&client.parameters, it)).collect();
        let (mut plains, mut series) = (Plains::default(), Vec::new());
        let (mut steps, mut writers) = (Vec::<Step>::new(), vec![0; bytes.len()]);
        let (mut reads, hoisting) = (vec![0; bytes.len()], Hoisting::new(schedule));
        for (stage, instructions) in schedule.stages.iter().map(|it| &it.instructions).enumerate() {
            for instruction in instructions.iter().filter(|it| !hoisting.is_taken_over(it)) {
                let (index, rotations) = (steps.len(), hoisting.rotations_of(instruction));
                let (operands, turns): (Vec<_>, _) =
                    instruction.op.operands().into_iter().map(|id| hoisting.origin(id)).unzip();
                for &ValueId(id) in &operands {
                    let writer: usize = writers[id as usize];
                    steps[writer].readers.push(index as u32);
                    reads[id as usize] += 1;
                }
                instruction.results().for_each(|id| writers[id.0 as usize] = index);
                let all = rotations.iter().chain([instruction]);
                // The rotations of one step are computed together, so they take the same digits.
                let digits = |it: &Instruction| compiled.shortcuts.digits(it.result);
                let digits = rotations.iter().map(digits).max().unwrap_or(digits(instruction));
                let first_series = series.len();
                series.extend(instruction.results().filter_map(|id| {
                    let weights = compiled.operations.series(id)?.weights().collect();
                    Some(Series { weights, result: schedule.value(id) })
                }));
                steps.push(Step {
                    series: first_series..series.len(),
                    stage,
                    digits,
                    plains: plains.of(schedule, instruction),
                    readers: Vec::new(),
                    bytes: instruction.results().map(|id| bytes[id.0 as usize]).sum(),
                    work: all.map(|it| work(it, schedule.value(it.result))).sum(),
                    instruction: instruction.clone(),
                    rotations,
                    operands,
                    turns,
                });
            }
        }
        schedule.outputs.iter().for_each(|id| reads[id.0 as usize] += 1);
        Self {
            peak_bytes: peak_bytes(&steps, &bytes, reads.clone()),
            work: steps.iter().map(|step| step.work).sum(),
            values: schedule.values.clone(),
            outputs: schedule.outputs.clone(),
            stage_names: schedule.stages.iter().map(|stage| stage.name.clone()).collect(),
            plains: plains.list,
            series,
            steps,
            bytes,
            reads,
        }
    }

    /// The most memory that the rotations within one step take, where they are held whole.
    pub fn rotation_bytes(&self) -> u64 {
        let of = |step: &Step| {
            let results = step.rotations.iter().flat_map(Instruction::results);
            results.map(|id| self.bytes[id.0 as usize]).sum()
        };
        self.steps.iter().map(of).max().unwrap_or(0)
    }

    /// The keys that some step takes in merged digits, by the step that they rotate by or else None,
    /// each with the level and the most digits of its every use.
    pub fn merged_keys(&self) -> BTreeMap<Option<u32>, BTreeSet<(usize, usize)>> {
        let mut uses: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for step in &self.steps {
            let keys = step.instructions().flat_map(|instruction| match &instruction.op {
                Op::Rotate { steps, .. } => steps.iter().copied().map(Some).collect(),
                Op::RotateSum { terms } => terms.iter().map(|term| Some(term.1)).collect(),
                Op::Relinearize { .. } => vec![None],
                _ => Vec::new(),
            });
            let level = self.value(step.instruction.result).level as usize;
            for key in keys.filter(|&key| key != Some(0)) {
                uses.entry(key).or_default().insert((level, step.digits));
            }
        }
        uses.retain(|_, uses| uses.iter().any(|&(_, digits)| digits < usize::MAX));
        uses
    }

    /// Counts a step as done.
    pub fn advance(&self, meter: &Meter, step: &Step) -> Result<()> {
        meter.advance(step.work, &self.stage_names[step.stage])
    }

    pub fn value(&self, id: ValueId) -> Value {
        self.values[id.0 as usize]
    }
}

#[derive(Default)]
struct Plains {
    list: Vec<Plain>,
    index: FxHashMap<(Weight, u64), u32>,
}

impl Plains {
    fn of(&mut self, schedule: &Schedule, instruction: &Instruction) -> Vec<u32> {
        let result = schedule.value(instruction.result);
        let level = result.level as usize;
        match &instruction.op {
            &Op::AddPlain { weight, .. } => Vec::from_iter(self.add(Plain {
                weight,
                scale: result.scale,
                level,
                extended: false,
            })),
            Op::Dots { inputs, rows } => {
                let (mut plains, extended) = (Vec::new(), result.form == Form::Extended);
                for (row, id) in rows.iter().zip(instruction.results()) {
                    for term in row {
                        let scale = schedule.value(id).scale
                            / schedule.value(inputs[term.input as usize]).scale;
                        plains.extend(self.add(Plain {
                            weight: term.weight,
                            scale,
                            level,
                            extended,
                        }));
                    }
                }
                plains
            }
            _ => Vec::new(),
        }
    }

    fn add(&mut self, plain: Plain) -> Option<u32> {
        if matches!(plain.weight, Weight::Scalar(_)) {
            return None;
        }
        let index = *self.index.entry((plain.weight, plain.scale.to_bits())).or_insert_with(|| {
            self.list.push(plain);
            self.list.len() as u32 - 1
        });
        let shared = &mut self.list[index as usize];
        shared.level = shared.level.max(plain.level);
        shared.extended |= plain.extended;
        Some(index)
    }
}

/// The memory of a ciphertext.
pub(crate) fn value_bytes(ring: &ParameterSpec, Value { level, form, .. }: Value) -> u64 {
    let limbs = level as usize + 1;
    let limbs = match form {
        Form::Normal => 2 * limbs,
        Form::Extended => 2 * (limbs + ring.special.len()),
        Form::Quadratic => 3 * limbs,
    };
    (limbs * ring.degree() * size_of::<u64>()) as u64
}

/// In units of a plaintext product on one limb.
fn work(instruction: &Instruction, result: Value) -> u64 {
    const KEY_SWITCH: u64 = 16;
    const BOOTSTRAP: u64 = 4000;
    let totals = Totals::of([instruction], |_| 0);
    let divides = u64::from(matches!(instruction.op, Op::Reduce { .. }));
    let per_limb = 1
        + totals.mul_plain
        + KEY_SWITCH * (totals.key_switches() + divides)
        + BOOTSTRAP * totals.bootstraps;
    per_limb * u64::from(result.level + 2)
}

fn peak_bytes(steps: &[Step], bytes: &[u64], mut reads: Vec<u32>) -> u64 {
    let (mut live, mut peak) = (0, 0);
    for step in steps {
        live += step.bytes;
        peak = peak.max(live);
        let unread = step.instruction.results().filter(|id| reads[id.0 as usize] == 0);
        live -= unread.map(|id| bytes[id.0 as usize]).sum::<u64>();
        for &ValueId(id) in &step.operands {
            reads[id as usize] -= 1;
            if reads[id as usize] == 0 {
                live -= bytes[id as usize];
            }
        }
    }
    peak
}
