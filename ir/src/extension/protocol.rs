//! What a client must do for a circuit of format 2.

mod ending;
mod labels;
mod program;
mod roles;
#[cfg(test)]
mod tests;
mod units;

use prost::Message;

pub use self::ending::Ending;
pub use self::labels::{Label, Labels};
pub use self::program::{Operation, Program, Rounding};
pub use self::roles::class;
pub use self::units::Units;

use self::ending::EndingMessage;
use self::program::MOST_VALUES;
use crate::client::ClientSpec;
use crate::graph::{Graph, Tail};

/// The steps of packing and unpacking that format 1 lacks.
#[derive(Clone, PartialEq, Message)]
#[non_exhaustive]
pub struct Protocol {
    /// By position. Those past the end are encrypted as they are.
    #[prost(message, repeated, tag = 1)]
    inputs: Vec<Units>,
    /// By position. Those past the end have only their tail.
    #[prost(message, repeated, tag = 2)]
    outputs: Vec<EndingMessage>,
    /// By ciphertext of the response. One that is past the end, or has 0, is not rounded.
    #[prost(uint32, repeated, tag = 14)]
    pub(super) response_bits: Vec<u32>,
    /// Whether each batch of a request ends in a sealed note, which the server copies to its response.
    #[prost(bool, tag = 15)]
    pub sealed_notes: bool,
}

/// The entry at `index`, after as many defaults as it takes.
fn entry<T: Default + Clone>(list: &mut Vec<T>, index: usize) -> &mut T {
    list.resize(list.len().max(index + 1), T::default());
    &mut list[index]
}

impl Protocol {
    /// The oldest format version that holds it and these parameters.
    pub(crate) fn format(&self, spec: &ClientSpec) -> u32 {
        if *self == Self::default() && !spec.has_periodic_bootstraps() { 1 } else { 2 }
    }

    /// Checks a protocol from any source against its verified client file.
    pub(crate) fn verify(&self, spec: &ClientSpec) -> Result<(), String> {
        if self.inputs.len() > spec.inputs.len() || self.outputs.len() > spec.outputs.len() {
            return Err("the protocol names an input or an output that does not exist".into());
        }
        for (units, input) in self.inputs.iter().zip(&spec.inputs) {
            units.verify(&input.dims).map_err(|why| format!("input {:?}: {why}", input.name))?;
        }
        let mut size = 0;
        for (index, output) in spec.outputs.iter().enumerate().take(self.outputs.len()) {
            let ending = self
                .ending(index, &output.dims, output.batch_axis, &output.tail)
                .map_err(|why| format!("output {:?}: {why}", output.name))?;
            size += ending.size();
            if size > MOST_VALUES {
                return Err(format!("its final operations pass the limit of {MOST_VALUES} values"));
            }
        }
        Ok(())
    }

    fn ending(
        &self,
        index: usize,
        dims: &[usize],
        batch_axis: Option<usize>,
        tail: &[Tail],
    ) -> Result<Ending, String> {
        let plain = EndingMessage::default();
        Ending::new(self.outputs.get(index).unwrap_or(&plain), dims, batch_axis, tail)
    }

    /// What follows the logits of each output.
    ///
    /// # Panics
    /// Unless the protocol was verified against `spec`, as it is when a file is read.
    #[doc(hidden)]
    pub fn endings(&self, spec: &ClientSpec) -> Vec<Ending> {
        (spec.outputs.iter().enumerate())
            .map(|(index, port)| self.ending(index, &port.dims, port.batch_axis, &port.tail))
            .collect::<Result<_, _>>()
            .expect("a verified protocol")
    }

    /// The same for the graph that the protocol was made for.
    #[doc(hidden)]
    pub fn endings_of(&self, graph: &Graph) -> Vec<Ending> {
        (graph.outputs.iter().enumerate())
            .map(|(index, port)| self.ending(index, &port.dims, port.batch_axis, &port.tail))
            .collect::<Result<_, _>>()
            .expect("the graph of this protocol")
    }

    /// Whether the released tails alone turn the logits into the model's outputs.
    #[doc(hidden)]
    pub fn has_only_tails(&self) -> bool {
        self.outputs.iter().all(|output| output.program.is_none())
    }

    /// Whether a client that knew only the released client file would get wrong values.
    #[doc(hidden)]
    pub fn changes_values(&self) -> bool {
        !self.inputs.is_empty() || !self.outputs.is_empty()
    }

    /// The units that the circuit takes an input in.
    #[doc(hidden)]
    pub fn input_units(&self, input: usize) -> &Units {
        self.inputs.get(input).unwrap_or(Units::UNCHANGED)
    }

    /// The units that the circuit gives an output's logits in.
    #[doc(hidden)]
    pub fn output_units(&self, output: usize) -> &Units {
        self.outputs.get(output).and_then(|it| it.units.as_ref()).unwrap_or(Units::UNCHANGED)
    }

    /// A row-major sample of the model, as the circuit and its graph take it.
    #[doc(hidden)]
    pub fn to_circuit(&self, sample: &[Vec<f64>]) -> Vec<Vec<f64>> {
        sample.iter().enumerate().map(|(at, x)| self.input_units(at).to_circuit(x)).collect()
    }

    /// The model's logits, given the row-major results of the circuit or its graph.
    #[doc(hidden)]
    pub fn to_logits(&self, results: &[Vec<f64>]) -> Vec<Vec<f64>> {
        results.iter().enumerate().map(|(at, y)| self.output_units(at).to_model(y)).collect()
    }

    /// The inverse of [`Protocol::to_logits`]. The precision is a promise about these values.
    #[doc(hidden)]
    pub fn to_results(&self, logits: &[Vec<f64>]) -> Vec<Vec<f64>> {
        logits.iter().enumerate().map(|(at, y)| self.output_units(at).to_circuit(y)).collect()
    }

    /// Has the client convert an input before encrypting it.
    #[doc(hidden)]
    pub fn set_input_units(&mut self, input: usize, units: Units) {
        *entry(&mut self.inputs, input) = units;
    }

    /// Has the client convert an output's logits after decrypting them.
    #[doc(hidden)]
    pub fn set_output_units(&mut self, output: usize, units: Units) {
        entry(&mut self.outputs, output).units = Some(units);
    }

    /// Has the client run a program in place of an output's tail.
    #[doc(hidden)]
    pub fn set_program(&mut self, output: usize, program: &Program) {
        entry(&mut self.outputs, output).set_program(program);
    }

    /// Names the classes of an output.
    #[doc(hidden)]
    pub fn set_labels(&mut self, output: usize, labels: Labels) {
        entry(&mut self.outputs, output).labels = Some(labels);
    }
}
