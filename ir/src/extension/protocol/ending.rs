//! From the logits of one output to the model's values, its class and its label.

use prost::Message;

use super::labels::{Label, Labels};
use super::program::{Operation, Program, StepMessage};
use super::roles::{class, makes_probabilities};
use super::units::Units;
use crate::graph::Tail;

/// What format 1 lacks of an output's ending.
#[derive(Clone, PartialEq, Message)]
pub(super) struct EndingMessage {
    #[prost(message, optional, tag = 1)]
    pub units: Option<Units>,
    #[prost(message, optional, tag = 2)]
    pub program: Option<ProgramMessage>,
    #[prost(message, optional, tag = 3)]
    pub labels: Option<Labels>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct ProgramMessage {
    #[prost(message, repeated, tag = 1)]
    steps: Vec<StepMessage>,
    /// The value that [`Ending::scores`] gives.
    #[prost(uint32, tag = 2)]
    scores: u32,
}

impl EndingMessage {
    pub fn set_program(&mut self, program: &Program) {
        let scores = program.earliest_scores() as u32;
        self.program = Some(ProgramMessage { steps: program.to_messages(), scores });
    }
}

/// All that a client does with the decrypted values of one output. Every tensor is row-major.
#[derive(Clone, Debug, PartialEq)]
pub struct Ending {
    units: Units,
    program: Program,
    labels: Option<Labels>,
    /// The batch axis of each value.
    batch_axes: Vec<Option<usize>>,
    /// The values that are shown as logits, that compete for the class, and that settle it.
    shown_logits: usize,
    scores: usize,
    decision: Option<usize>,
}

impl Ending {
    pub(super) fn new(
        message: &EndingMessage,
        dims: &[usize],
        batch_axis: Option<usize>,
        tail: &[Tail],
    ) -> Result<Self, String> {
        let (units, mut program) = (message.units.clone().unwrap_or_default(), Program::new(dims));
        units.verify(dims)?;
        message.labels.iter().try_for_each(Labels::verify)?;
        for (value, step) in tail.iter().enumerate() {
            program.push(Operation::Tail(step.clone()), vec![value])?;
        }
        let (shown_logits, scores, decision) = match &message.program {
            Some(ProgramMessage { steps, scores }) => {
                if !tail.is_empty() || *scores as usize > steps.len() {
                    return Err("its program does not fit it".into());
                }
                steps.iter().try_for_each(|step| program.push_message(step).map(drop))?;
                (program.shown_logits(), *scores as usize, program.decision())
            }
            None => {
                let is_probability = program.len(0) == 1 && tail.contains(&Tail::Sigmoid);
                (0, 0, (program.is_list(0) || is_probability).then_some(0))
            }
        };
        let (labels, batch_axes) = (message.labels.clone(), program.batch_axes(batch_axis));
        Ok(Self { units, program, labels, batch_axes, shown_logits, scores, decision })
    }

    /// The ending of an output of format 1.
    ///
    /// # Errors
    /// If the tail does not fit the dimensions.
    pub fn of_tail(dims: &[usize], batch: Option<usize>, tail: &[Tail]) -> Result<Self, String> {
        Self::new(&EndingMessage::default(), dims, batch, tail)
    }

    /// The units that the circuit and its graph give the logits in.
    pub fn units(&self) -> &Units {
        &self.units
    }

    /// The logits in the model's units, given the results of the circuit or its graph.
    pub fn logits(&self, results: &[f64]) -> Vec<f64> {
        self.units.to_model(results)
    }

    /// The values that its operations work on.
    pub(super) fn size(&self) -> usize {
        self.program.size
    }

    fn value(&self, logits: &[f64], value: usize) -> Vec<f64> {
        self.program.run(logits, value).swap_remove(value)
    }

    /// The model's output. Text is given by its position among the [`Ending::labels`].
    pub fn values(&self, logits: &[f64]) -> Vec<f64> {
        self.value(logits, self.program.steps.len())
    }

    /// The values that compete for the class, with masks applied, and on the scale of the logits
    /// as far as the final operations allow.
    pub fn scores(&self, logits: &[f64]) -> Vec<f64> {
        self.value(logits, self.scores)
    }

    /// The class, where the output is a list of scores, one probability, or a choice among them.
    pub fn class(&self, logits: &[f64]) -> Option<usize> {
        self.decision.map(|decision| class(&self.value(logits, decision)))
    }

    /// Whether the output is there to name one class. `None` where its operations do not tell.
    pub fn classifies(&self) -> Option<bool> {
        if self.decision.is_some() && (self.labels.is_some() || self.program.chooses()) {
            return Some(true);
        }
        (!self.program.steps.is_empty() || self.units.scales_differ()).then_some(false)
    }

    /// Whether the values are probabilities or their logarithms, or a choice among classes.
    pub fn chooses(&self) -> bool {
        self.program.chooses()
    }

    /// Whether a Softmax, a LogSoftmax or a Sigmoid is among its operations.
    pub fn has_probabilities(&self) -> bool {
        self.program.steps.iter().any(|step| makes_probabilities(&step.0))
    }

    /// The names of the classes, where the model has them.
    pub fn labels(&self) -> Option<&Labels> {
        self.labels.as_ref()
    }

    /// The name of the class, given that and the [`Ending::values`].
    pub fn label(&self, class: usize, values: &[f64]) -> Option<Label<'_>> {
        let labels = self.labels.as_ref()?;
        if labels.are_values { labels.of_value(values[0]) } else { labels.get(class) }
    }

    fn shown_value(&self, as_logits: bool) -> usize {
        if as_logits { self.shown_logits } else { self.program.steps.len() }
    }

    /// The output, or `as_logits` what stands before its Softmax, LogSoftmax, Sigmoid or ArgMax.
    pub fn shown(&self, logits: &[f64], as_logits: bool) -> Vec<f64> {
        self.value(logits, self.shown_value(as_logits))
    }

    /// The dimensions of [`Ending::shown`], and its batch axis if it has one.
    pub fn shown_dims(&self, as_logits: bool) -> (Vec<usize>, Option<usize>) {
        let value = self.shown_value(as_logits);
        (self.program.dims[value].clone(), self.batch_axes[value])
    }

    /// The labels that the values of [`Ending::shown`] stand for, if they do.
    pub fn shown_labels(&self, as_logits: bool) -> Option<&Labels> {
        let is_last = self.shown_value(as_logits) == self.program.steps.len();
        self.labels.as_ref().filter(|labels| labels.are_values && is_last)
    }

    /// Joins what is shown of each sample along the batch axis, or a new first axis, and gives it
    /// with its dimensions. A sample without values becomes NaN.
    pub fn stack(&self, as_logits: bool, rows: &[Option<Vec<f64>>]) -> (Vec<f64>, Vec<usize>) {
        let (mut dims, axis) = self.shown_dims(as_logits);
        let axis = axis.unwrap_or_else(|| {
            dims.insert(0, 1);
            0
        });
        let (outer, inner) = (dims[..axis].iter().product(), dims[axis..].iter().product());
        let mut values = Vec::with_capacity(outer * rows.len() * inner);
        for block in 0..outer {
            for row in rows {
                match row {
                    Some(row) => values.extend_from_slice(&row[block * inner..][..inner]),
                    None => values.extend(std::iter::repeat_n(f64::NAN, inner)),
                }
            }
        }
        dims[axis] = rows.len();
        (values, dims)
    }
}
