//! Straight-line programs over row-major tensors, which a client runs on its decrypted logits.
//!
//! Value 0 is the logits, step i makes value i + 1, and the last value is the output.

use prost::Message;
use serde::{Deserialize, Serialize};

use crate::graph::{Binary, Shape, Tail, Unary, lanes};

/// The most steps, and the most values in all of them, that a client will compute.
const MOST_STEPS: usize = 1 << 14;
pub(super) const MOST_VALUES: usize = 1 << 27;
const MOST_AXES: usize = 16;

/// What one step computes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(missing_docs, reason = "each variant explains its fields")]
pub enum Operation {
    /// A tensor. Its values travel beside the JSON, which has no infinities.
    Constant {
        dims: Vec<usize>,
        #[serde(skip)]
        values: Vec<f64>,
    },
    /// An operation of format 1.
    Tail(Tail),
    /// A function of each value.
    Unary(Unary),
    /// Each value as a whole number.
    Round(Rounding),
    /// A function of two tensors, which broadcast as in NumPy.
    Binary(Binary),
    /// The second of three tensors where the first is not zero, and the third elsewhere.
    Choose,
    /// The values along an axis folded into one, so that the axis has length 1.
    Reduce { function: Binary, axis: usize },
    /// The positions along an axis from the largest value down. Ties keep their order.
    Rank { axis: usize },
    /// The values of the first tensor at the positions along an axis that the second holds.
    Pick { axis: usize },
    /// The values of all operands end to end, as a vector.
    Join,
}

/// Which whole number a value becomes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(missing_docs, reason = "each is named for its direction")]
pub enum Rounding {
    Down,
    Up,
    TowardZero,
    TiesToEven,
}

impl Rounding {
    /// The whole number for `x`.
    pub fn at(self, x: f64) -> f64 {
        match self {
            Rounding::Down => x.floor(),
            Rounding::Up => x.ceil(),
            Rounding::TowardZero => x.trunc(),
            Rounding::TiesToEven => x.round_ties_even(),
        }
    }
}

fn broadcast(all: &[&[usize]]) -> Option<Vec<usize>> {
    let mut dims = vec![1; all.iter().map(|own| own.len()).max()?];
    for own in all {
        for (dim, &own) in dims.iter_mut().rev().zip(own.iter().rev()) {
            *dim = (*dim == 1 || own == 1 || *dim == own).then_some(own.max(*dim))?;
        }
    }
    Some(dims)
}

/// The value of a tensor of `own` dimensions at an index of the `dims` that it broadcasts to.
fn stretched((values, own): (&[f64], &[usize]), dims: &[usize], mut index: usize) -> f64 {
    let (mut position, mut stride) = (0, 1);
    for (&dim, &own) in dims.iter().rev().zip(own.iter().rev()) {
        position += index % dim % own * stride;
        (index, stride) = (index / dim, stride * own);
    }
    values[position]
}

impl Operation {
    /// Checks an untrusted operation against its operands' dimensions, and gives the result's.
    pub fn validate(&self, operands: &[&[usize]]) -> Result<Vec<usize>, String> {
        let len = |dims: &[usize]| dims.iter().try_fold(1usize, |len, &dim| len.checked_mul(dim));
        let with = |dims: &[usize], axis: usize, len: usize| {
            let mut dims = dims.to_vec();
            *dims.get_mut(axis)? = len;
            Some(dims)
        };
        let dims = match (self, operands) {
            (Self::Constant { dims, values }, []) => {
                (len(dims) == Some(values.len())).then(|| dims.clone())
            }
            (Self::Tail(tail), [x]) => Some(tail.validate(x)?),
            (Self::Unary(_) | Self::Round(_), [x]) => Some(x.to_vec()),
            (Self::Binary(_), [_, _]) | (Self::Choose, [_, _, _]) => broadcast(operands),
            (&Self::Reduce { axis, .. }, [x]) => with(x, axis, 1),
            (&Self::Rank { axis }, [x]) => (axis < x.len()).then(|| x.to_vec()),
            (&Self::Pick { axis }, [x, positions]) => {
                positions.get(axis).and_then(|&len| with(x, axis, len)).filter(|it| it == positions)
            }
            (Self::Join, _) => (operands.iter())
                .try_fold(0usize, |sum, dims| sum.checked_add(len(dims)?))
                .map(|sum| vec![sum]),
            _ => None,
        };
        let dims = dims.filter(|dims| dims.len() <= MOST_AXES).ok_or_else(|| {
            format!("a final operation does not fit its {} operands", operands.len())
        })?;
        Shape { grid: dims.clone(), channels: 1 }.validate().map(|()| dims)
    }

    /// The result's values, given each operand's with its dimensions, and the validated `dims`.
    fn apply(&self, operands: &[(&[f64], &[usize])], dims: &[usize]) -> Vec<f64> {
        let all = 0..dims.iter().product();
        let at = |operand: usize, index| stretched(operands[operand], dims, index);
        let (x, own) = operands.first().copied().unwrap_or_default();
        match *self {
            Self::Constant { ref values, .. } => values.clone(),
            Self::Tail(ref tail) => tail.apply(x, own).0,
            Self::Unary(f) => x.iter().map(|&value| f.at(value)).collect(),
            Self::Round(rounding) => x.iter().map(|&value| rounding.at(value)).collect(),
            Self::Binary(f) => all.map(|index| f.at(at(0, index), at(1, index))).collect(),
            Self::Choose => all.map(|i| at(if at(0, i) != 0.0 { 1 } else { 2 }, i)).collect(),
            Self::Reduce { function, axis } => lanes(own, axis)
                .filter_map(|lane| lane.map(|index| x[index]).reduce(|a, b| function.at(a, b)))
                .collect(),
            Self::Rank { axis } => {
                let mut ranks = vec![0.0; x.len()];
                for lane in lanes(own, axis) {
                    // Adding zero makes the two zeros tie.
                    let mut sorted = Vec::from_iter(lane.clone().map(|i| x[i] + 0.0).enumerate());
                    sorted.sort_by(|a, b| b.1.total_cmp(&a.1));
                    lane.zip(sorted).for_each(|(index, (from, _))| ranks[index] = from as f64);
                }
                ranks
            }
            Self::Pick { axis } => {
                let (len, inner) = (own[axis], dims[axis + 1..].iter().product::<usize>());
                let pick = |(index, &position): (usize, &f64)| {
                    let position = if position < 0.0 { position + len as f64 } else { position };
                    match (0.0..len as f64).contains(&position) {
                        true => {
                            let outer = index / (inner * dims[axis]);
                            x[(outer * len + position as usize) * inner + index % inner]
                        }
                        false => f64::NAN,
                    }
                };
                operands[1].0.iter().enumerate().map(pick).collect()
            }
            Self::Join => operands.iter().flat_map(|operand| operand.0).copied().collect(),
        }
    }
}

/// One step in a file.
#[derive(Clone, PartialEq, Message)]
pub(super) struct StepMessage {
    /// As JSON.
    #[prost(string, tag = 1)]
    operation: String,
    #[prost(uint32, repeated, tag = 2)]
    operands: Vec<u32>,
    #[prost(double, repeated, tag = 3)]
    values: Vec<f64>,
}

/// Steps that were each checked as they were added.
#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    pub(super) steps: Vec<(Operation, Vec<usize>)>,
    /// Of each value.
    pub(super) dims: Vec<Vec<usize>>,
    pub(super) size: usize,
}

impl Program {
    /// The program that leaves logits of `dims` as they are.
    pub fn new(dims: &[usize]) -> Self {
        Self { steps: Vec::new(), dims: vec![dims.to_vec()], size: 0 }
    }

    /// Adds a step over earlier values, and gives its own.
    ///
    /// # Errors
    /// If it does not fit them, or takes the program past its limits.
    pub fn push(&mut self, operation: Operation, operands: Vec<usize>) -> Result<usize, String> {
        let given: Option<Vec<&[usize]>> =
            operands.iter().map(|&value| Some(&self.dims.get(value)?[..])).collect();
        let given = given.ok_or("a final operation reads a later one")?;
        let dims = operation.validate(&given)?;
        // A reduction works on more values than it makes.
        let read = given.first().map_or(0, |dims| dims.iter().product());
        self.size = self.size.saturating_add(dims.iter().product::<usize>().max(read));
        if self.steps.len() == MOST_STEPS || self.size > MOST_VALUES {
            let limits = format!("{MOST_STEPS} steps and {MOST_VALUES} values");
            return Err(format!("its final operations pass the limits of {limits}"));
        }
        self.steps.push((operation, operands));
        self.dims.push(dims);
        Ok(self.steps.len())
    }

    /// The same program as a tail of format 1, if it is one.
    pub fn as_tail(&self) -> Option<Vec<Tail>> {
        let tail = |(at, (operation, operands)): (usize, &(Operation, Vec<usize>))| match operation
        {
            Operation::Tail(tail) if operands[..] == [at] => Some(tail.clone()),
            _ => None,
        };
        self.steps.iter().enumerate().map(tail).collect()
    }

    /// The values up to the one numbered `last`.
    pub(super) fn run(&self, logits: &[f64], last: usize) -> Vec<Vec<f64>> {
        let mut values = vec![logits.to_vec()];
        for ((operation, operands), dims) in self.steps[..last].iter().zip(&self.dims[1..]) {
            let given = operands.iter().map(|&value| (&values[value][..], &self.dims[value][..]));
            values.push(operation.apply(&Vec::from_iter(given), dims));
        }
        values
    }

    pub(super) fn to_messages(&self) -> Vec<StepMessage> {
        let message = |(operation, operands): &(Operation, Vec<usize>)| StepMessage {
            operation: serde_json::json!(operation).to_string(),
            operands: operands.iter().map(|&value| value as u32).collect(),
            values: match operation {
                Operation::Constant { values, .. } => values.clone(),
                _ => Vec::new(),
            },
        };
        self.steps.iter().map(message).collect()
    }

    pub(super) fn push_message(&mut self, step: &StepMessage) -> Result<usize, String> {
        let mut operation = serde_json::from_str(&step.operation)
            .map_err(|_| format!("the final operation {:?} is unknown", step.operation))?;
        if let Operation::Constant { values, .. } = &mut operation {
            values.clone_from(&step.values);
        }
        self.push(operation, step.operands.iter().map(|&value| value as usize).collect())
    }
}
