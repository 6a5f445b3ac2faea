//! The schedule of a circuit file.

use prost::Message;

use super::runs::{Budget, Decoded, pack, split};
use crate::schedule::{Form, Instruction, Op, Schedule, Stage, Term, Value, ValueId};
use crate::transform::Diagonal;
use crate::weights::Weight;

const FORMS: [Form; 3] = [Form::Normal, Form::Extended, Form::Quadratic];

const INPUT: u32 = 1;
const ROTATE: u32 = 2;
const ROTATE_SUM: u32 = 3;
const DOTS: u32 = 4;
const MUL: u32 = 5;
const RELINEARIZE: u32 = 6;
const REDUCE: u32 = 7;
const ADD: u32 = 8;
const ADD_PLAIN: u32 = 9;
const BOOTSTRAP: u32 = 10;

#[derive(Clone, PartialEq, Message)]
pub(super) struct ScheduleMessage {
    #[prost(uint32, repeated, tag = 1)]
    levels: Vec<u32>,
    #[prost(uint32, repeated, tag = 2)]
    forms: Vec<u32>,
    #[prost(double, repeated, tag = 3)]
    scales: Vec<f64>,
    #[prost(message, repeated, tag = 4)]
    stages: Vec<StageMessage>,
    #[prost(sint64, repeated, tag = 5)]
    outputs: Vec<i64>,
}

#[derive(Clone, PartialEq, Message)]
struct StageMessage {
    #[prost(string, tag = 1)]
    name: String,
    #[prost(message, repeated, tag = 2)]
    instructions: Vec<InstructionMessage>,
    #[prost(sint64, repeated, tag = 3)]
    results: Vec<i64>,
}

#[derive(Clone, PartialEq, Message)]
struct InstructionMessage {
    #[prost(uint32, tag = 1)]
    op: u32,
    #[prost(sint64, repeated, tag = 2)]
    operands: Vec<i64>,
    /// The index, the steps, the lengths of the rows, the primes to drop, or log2 of the slots.
    #[prost(uint32, repeated, tag = 3)]
    numbers: Vec<u32>,
    #[prost(message, optional, boxed, tag = 4)]
    terms: Option<Box<TermsMessage>>,
}

/// A table of products, and the values of those whose weight is a scalar.
#[derive(Clone, PartialEq, Message)]
struct TermsMessage {
    #[prost(sint64, repeated, tag = 1)]
    operands: Vec<i64>,
    /// 0 for a scalar, 2t + 1 for transform t, 2c + 2 for constant c.
    #[prost(sint64, repeated, tag = 2)]
    sources: Vec<i64>,
    /// A diagonal's output ciphertext, or a constant's part.
    #[prost(sint64, repeated, tag = 3)]
    outputs: Vec<i64>,
    #[prost(sint64, repeated, tag = 4)]
    inputs: Vec<i64>,
    #[prost(sint64, repeated, tag = 5)]
    offsets: Vec<i64>,
    #[prost(sint64, repeated, tag = 6)]
    shifts: Vec<i64>,
    #[prost(double, repeated, tag = 7)]
    scalars: Vec<f64>,
}

fn pack_ids(ids: &[ValueId]) -> Vec<i64> {
    pack(ids.iter().map(|id| id.0))
}

fn open_ids(runs: &[i64], budget: &mut Budget) -> Decoded<Vec<ValueId>> {
    budget.table([runs], |[id]| ValueId(id))
}

impl ScheduleMessage {
    pub fn new(Schedule { values, stages, outputs }: &Schedule) -> Self {
        let form =
            |value: &Value| FORMS.iter().take_while(|&&form| form != value.form).count() as u32;
        let stage = |stage: &Stage| StageMessage {
            name: stage.name.clone(),
            instructions: stage.instructions.iter().map(InstructionMessage::new).collect(),
            results: pack_ids(&stage.results),
        };
        Self {
            levels: values.iter().map(|value| value.level).collect(),
            forms: values.iter().map(form).collect(),
            scales: values.iter().map(|value| value.scale).collect(),
            stages: stages.iter().map(stage).collect(),
            outputs: pack_ids(outputs),
        }
    }

    pub fn open(self, budget: &mut Budget) -> Decoded<Schedule> {
        let mut schedule =
            Schedule { outputs: open_ids(&self.outputs, budget)?, ..Schedule::default() };
        for ((&level, &form), &scale) in self.levels.iter().zip(&self.forms).zip(&self.scales) {
            let form = *FORMS.get(form as usize).ok_or("a ciphertext has an unknown form")?;
            schedule.values.push(Value { level, scale, form });
        }
        let mut next = 0u32;
        for stage in self.stages {
            let mut instructions = Vec::new();
            for instruction in stage.instructions {
                let (result, op) = (ValueId(next), instruction.open(budget)?);
                next = next.saturating_add(op.results() as u32);
                instructions.push(Instruction { result, op });
            }
            let results = open_ids(&stage.results, budget)?;
            schedule.stages.push(Stage { name: stage.name, instructions, results });
        }
        Ok(schedule)
    }
}

impl InstructionMessage {
    fn new(Instruction { op, .. }: &Instruction) -> Self {
        let (code, numbers, terms) = match op {
            Op::Input { index } => (INPUT, vec![*index], Vec::new()),
            Op::Rotate { steps, .. } => (ROTATE, steps.clone(), Vec::new()),
            Op::RotateSum { terms } => {
                (ROTATE_SUM, terms.iter().map(|term| term.1).collect(), Vec::new())
            }
            Op::Dots { rows, .. } => {
                (DOTS, rows.iter().map(|row| row.len() as u32).collect(), rows.concat())
            }
            Op::Mul { .. } => (MUL, Vec::new(), Vec::new()),
            Op::Relinearize { .. } => (RELINEARIZE, Vec::new(), Vec::new()),
            Op::Reduce { drop, .. } => (REDUCE, vec![*drop], Vec::new()),
            Op::Add { .. } => (ADD, Vec::new(), Vec::new()),
            Op::AddPlain { weight, .. } => {
                (ADD_PLAIN, Vec::new(), vec![Term { input: 0, weight: *weight }])
            }
            Op::Bootstrap { log_slots, .. } => (BOOTSTRAP, vec![*log_slots], Vec::new()),
        };
        let terms = (!terms.is_empty()).then(|| Box::new(TermsMessage::new(&terms)));
        Self { op: code, operands: pack_ids(&op.operands()), numbers, terms }
    }

    fn open(self, budget: &mut Budget) -> Decoded<Op> {
        let operands = open_ids(&self.operands, budget)?;
        let terms = self.terms.map_or(Ok(Vec::new()), |terms| terms.open(budget))?;
        Ok(match (self.op, &operands[..], &self.numbers[..]) {
            (INPUT, [], &[index]) => Op::Input { index },
            (ROTATE, &[source], _) => Op::Rotate { source, steps: self.numbers },
            (ROTATE_SUM, _, steps) if steps.len() == operands.len() => {
                Op::RotateSum { terms: operands.into_iter().zip(self.numbers).collect() }
            }
            (DOTS, _, lengths) => Op::Dots { rows: split(terms, lengths)?, inputs: operands },
            (MUL, &[left, right], []) => Op::Mul { left, right },
            (RELINEARIZE, &[source], []) => Op::Relinearize { source },
            (REDUCE, &[source], &[drop]) => Op::Reduce { source, drop },
            (ADD, &[left, right], []) => Op::Add { left, right },
            (ADD_PLAIN, &[source], []) if terms.len() == 1 => {
                Op::AddPlain { source, weight: terms[0].weight }
            }
            (BOOTSTRAP, _, &[log_slots]) => Op::Bootstrap { sources: operands, log_slots },
            (code, ..) => return Err(format!("operation {code} is unknown, or lacks an operand")),
        })
    }
}

impl TermsMessage {
    fn new(terms: &[Term]) -> Self {
        let mut scalars = Vec::new();
        let row = |&Term { input, weight }| match weight {
            Weight::Scalar(value) => {
                scalars.push(value);
                [input, 0, 0, 0, 0, 0]
            }
            Weight::Diagonal { transform, diagonal, shift } => {
                [input, 2 * transform + 1, diagonal.output, diagonal.input, diagonal.offset, shift]
            }
            Weight::Constant { constant, part } => [input, 2 * constant + 2, part, 0, 0, 0],
        };
        let rows: Vec<[u32; 6]> = terms.iter().map(row).collect();
        let [operands, sources, outputs, inputs, offsets, shifts] =
            std::array::from_fn(|column| pack(rows.iter().map(|row| row[column])));
        Self { operands, sources, outputs, inputs, offsets, shifts, scalars }
    }

    fn open(self, budget: &mut Budget) -> Decoded<Vec<Term>> {
        let Self { operands, sources, outputs, inputs, offsets, shifts, scalars } = self;
        let rows =
            budget.table([&operands, &sources, &outputs, &inputs, &offsets, &shifts], |row| row)?;
        let mut scalars = scalars.into_iter();
        let term = |[operand, source, output, input, offset, shift]: [u32; 6]| {
            let weight = match source {
                0 => Weight::Scalar(scalars.next().ok_or("a product lacks its scalar")?),
                _ if source % 2 == 1 => {
                    let diagonal = Diagonal { output, input, offset };
                    Weight::Diagonal { transform: source / 2, diagonal, shift }
                }
                _ => Weight::Constant { constant: source / 2 - 1, part: output },
            };
            Ok(Term { input: operand, weight })
        };
        rows.into_iter().map(term).collect()
    }
}
