//! What comes back for one input, and the answers to many as arrays.

use std::fmt;

use slotwise_ir::extension::{Label, Labels};
use slotwise_runtime::{self as runtime, Doubt, Logits};

use crate::error::Result;
use crate::ports::Ports;

/// The decrypted answer to one input. Its tensors are row-major, as in ONNX.
#[derive(Clone)]
pub struct Answer {
    ports: Ports,
    logits: Logits,
    outputs: Vec<Vec<f64>>,
    classes: Vec<Option<usize>>,
    doubt: Option<Doubt>,
}

impl Answer {
    pub(crate) fn new(ports: &Ports, answer: runtime::Result<runtime::Answer>) -> Result<Self> {
        let runtime::Answer { logits, doubt, .. } = answer?;
        let each = || ports.endings().iter().zip(&logits);
        let [logits, outputs] =
            [true, false].map(|as_logits| each().map(|it| it.0.shown(it.1, as_logits)).collect());
        let classes = each().map(|(ending, logits)| ending.class(logits)).collect();
        Ok(Self { ports: ports.clone(), logits, outputs, classes, doubt })
    }

    /// The position of the highest score, where the first output is a list of scores or one
    /// probability.
    pub fn class(&self) -> Option<usize> {
        self.class_of(0)
    }

    /// The name of that class, where the model has a list of labels, as scikit-learn's do.
    pub fn label(&self) -> Option<String> {
        self.label_of(0).map(|label| label.to_string())
    }

    /// What the model would output: the name and the values of each output, in its order. A label
    /// that is text stands as its position among the model's labels.
    pub fn outputs(&self) -> Vec<(&str, &[f64])> {
        self.named(&self.outputs)
    }

    /// The same, before a final Softmax, LogSoftmax, Sigmoid or ArgMax.
    pub fn logits(&self) -> Vec<(&str, &[f64])> {
        self.named(&self.logits)
    }

    /// Whether the approximation could have changed the class, or the input is unlike the samples
    /// that the circuit was compiled with.
    pub fn is_uncertain(&self) -> bool {
        self.doubt.is_some()
    }

    /// Why it is uncertain.
    #[doc(hidden)]
    pub fn doubt(&self) -> Option<Doubt> {
        self.doubt
    }

    /// The class by any one of the outputs.
    #[doc(hidden)]
    pub fn class_of(&self, output: usize) -> Option<usize> {
        *self.classes.get(output)?
    }

    /// The name of that class.
    #[doc(hidden)]
    pub fn label_of(&self, output: usize) -> Option<Label<'_>> {
        self.ports.endings().get(output)?.label(self.class_of(output)?, &self.outputs[output])
    }

    fn named<'a>(&'a self, tensors: &'a [Vec<f64>]) -> Vec<(&'a str, &'a [f64])> {
        let names = self.ports.spec().outputs.iter().map(|output| output.name.as_str());
        names.zip(tensors.iter().map(Vec::as_slice)).collect()
    }
}

impl fmt::Debug for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer")
            .field("outputs", &self.outputs())
            .field("doubt", &self.doubt)
            .finish()
    }
}

/// Joins answers into one array for each output, with a row for each input.
pub struct Stacker {
    ports: Ports,
    as_logits: bool,
    /// For each output, each input's values.
    rows: Vec<Vec<Option<Vec<f64>>>>,
}

/// One output for all inputs.
pub struct Stacked {
    /// Its name in the model.
    pub name: String,
    /// Its dimensions.
    pub dims: Vec<usize>,
    /// Its row-major values.
    pub values: Vec<f64>,
    /// The labels that they stand for, if they do.
    pub labels: Option<Labels>,
}

impl Stacker {
    /// For what the model would output, or for the logits.
    pub fn new(ports: &Ports, as_logits: bool) -> Self {
        Self { ports: ports.clone(), as_logits, rows: vec![Vec::new(); ports.spec().outputs.len()] }
    }

    /// The names of the arrays.
    pub fn names(&self) -> Vec<String> {
        self.ports.spec().outputs.iter().map(|output| output.name.clone()).collect()
    }

    /// Takes the next input's answer. Without one, its rows are NaN.
    pub fn push(&mut self, answer: Option<Answer>) {
        let tensors = answer.map(|it| if self.as_logits { it.logits } else { it.outputs });
        let mut tensors = tensors.into_iter().flatten();
        self.rows.iter_mut().for_each(|rows| rows.push(tensors.next()));
    }

    /// The arrays.
    pub fn arrays(&self) -> Vec<Stacked> {
        let outputs = self.ports.spec().outputs.iter().zip(&self.rows);
        let arrays = outputs.zip(self.ports.endings()).map(|((output, rows), ending)| {
            let (values, dims) = ending.stack(self.as_logits, rows);
            let labels = ending.shown_labels(self.as_logits).cloned();
            Stacked { name: output.name.clone(), dims, values, labels }
        });
        arrays.collect()
    }
}
