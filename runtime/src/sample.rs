//! What goes into a circuit and what comes out, in the clear.

use slotwise_ir::client::{ClientSpec, Output};
use slotwise_ir::extension::Ending;

/// One value tensor for each input of the model, row-major as in ONNX.
pub type Sample = Vec<Vec<f64>>;

/// One tensor for each output of the model, row-major and before its final Softmax or the like.
pub type Logits = Vec<Vec<f64>>;

/// Samples that are read one at a time, so that memory follows the batch and not the data set.
pub trait Samples: Sync {
    /// How many there are.
    fn count(&self) -> usize;

    /// One of them, or why it cannot be read.
    fn sample(&self, index: usize) -> Result<Sample, String>;

    /// Its true class, if that is known.
    fn label(&self, _index: usize) -> Option<usize> {
        None
    }
}

impl Samples for Vec<Sample> {
    fn count(&self) -> usize {
        self.len()
    }

    fn sample(&self, index: usize) -> Result<Sample, String> {
        Ok(self[index].clone())
    }
}

/// More samples than these slow the compiler, and hardly widen a range.
pub const MOST_CALIBRATION_SAMPLES: usize = 2048;

/// At most `most` of `count` positions, evenly spaced, since a data set may be sorted by class.
pub fn spaced(count: usize, most: usize) -> impl Iterator<Item = usize> {
    let taken = count.min(most);
    (0..taken).map(move |step| step * count / taken)
}

/// What the model itself would output: the logits after each output's last operations.
pub fn outputs(spec: &ClientSpec, logits: &Logits) -> Vec<Vec<f64>> {
    let finish = |(output, logits): (&Output, &Vec<f64>)| {
        let start = (logits.clone(), output.dims.clone());
        output.tail.iter().fold(start, |(values, dims), step| step.apply(&values, &dims)).0
    };
    spec.outputs.iter().zip(logits).map(finish).collect()
}

/// An output's ending, up to the first step of its tail that does not fit.
fn ending(Output { dims, batch_axis, tail, .. }: &Output) -> Ending {
    let fitting = |len| Ending::of_tail(dims, *batch_axis, &tail[..len]).ok();
    (0..=tail.len()).rev().find_map(fitting).expect("an empty tail fits all dimensions")
}

/// The dimensions of one sample's output, or of its `logits`, and its batch axis if it has one.
pub fn output_dims(output: &Output, logits: bool) -> (Vec<usize>, Option<usize>) {
    ending(output).shown_dims(logits)
}

/// Joins the samples' values of one output along its batch axis, or a new first axis, and gives
/// them with their dimensions. A sample without values becomes NaN.
pub fn stack(output: &Output, logits: bool, rows: &[Option<Vec<f64>>]) -> (Vec<f64>, Vec<usize>) {
    ending(output).stack(logits, rows)
}

/// The position of the largest logit. A single logit stands for class 1 if it is positive.
pub fn class(logits: &[f64]) -> usize {
    slotwise_ir::extension::class(logits)
}

/// The largest magnitude, or NaN if any value is.
pub(crate) fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |most, value| {
        if most.is_nan() || value.abs() <= most { most } else { value.abs() }
    })
}

#[cfg(test)]
mod tests {
    use slotwise_ir::graph::Tail;

    use super::*;

    fn output(dims: &[usize], batch_axis: Option<usize>, tail: Vec<Tail>) -> Output {
        Output { name: "y".into(), dims: dims.into(), batch_axis, places: Vec::new(), tail }
    }

    #[test]
    fn rows_join_on_the_batch_axis() {
        let rows = [Some(vec![1.0, 2.0]), Some(vec![3.0, 4.0]), None];
        let (values, dims) = stack(&output(&[2, 1], Some(1), Vec::new()), false, &rows);
        assert_eq!(
            (&dims[..], &values[..2], &values[3..5]),
            (&[2, 3][..], &[1.0, 3.0][..], &[2.0, 4.0][..])
        );
        assert!(values[2].is_nan() && values[5].is_nan());
        assert_eq!(stack(&output(&[2], None, Vec::new()), false, &rows).1, [3, 2]);
    }

    #[test]
    fn the_batch_axis_follows_the_tail() {
        let arg_max = |axis, keep_axis| vec![Tail::ArgMax { axis, keep_axis, last: false }];
        assert_eq!(
            output_dims(&output(&[1, 9], Some(0), arg_max(1, false)), false),
            (vec![1], Some(0))
        );
        assert_eq!(
            output_dims(&output(&[9, 1, 4], Some(1), arg_max(0, false)), false),
            (vec![1, 4], Some(0))
        );
        assert_eq!(
            output_dims(&output(&[9, 1], Some(1), arg_max(0, true)), false),
            (vec![1, 1], Some(1))
        );
        assert_eq!(output_dims(&output(&[1, 9], Some(0), arg_max(1, false)), true).0, [1, 9]);
    }

    #[test]
    fn nan_is_never_hidden_by_a_maximum() {
        assert!(largest([1.0, f64::NAN, -3.0]).is_nan());
        assert_eq!(largest([1.0, -3.0, 2.0]), 3.0);
    }
}
