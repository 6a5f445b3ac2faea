//! The last operations of a model, which the client applies after decrypting.

use serde::{Deserialize, Serialize};

use super::{Shape, Unary};

/// One operation on a row-major tensor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Tail {
    /// Exponentials that sum to 1 along an axis.
    Softmax {
        /// The axis.
        axis: usize,
    },
    /// The logarithm of [`Tail::Softmax`].
    LogSoftmax {
        /// The axis.
        axis: usize,
    },
    /// The logistic function.
    Sigmoid,
    /// The natural logarithm.
    Log,
    /// The exponential.
    Exp,
    /// The position of the largest value along an axis.
    ArgMax {
        /// The axis.
        axis: usize,
        /// Whether the axis stays, with length 1.
        keep_axis: bool,
        /// Whether a tie goes to the last position.
        last: bool,
    },
    /// The same values under other dimensions.
    Reshape {
        /// The new dimensions.
        dims: Vec<usize>,
    },
    /// A transposition, a slice or any other choice of values.
    Select {
        /// The new dimensions.
        dims: Vec<usize>,
        /// For each new value, the index of the old one.
        indices: Vec<u32>,
    },
}

fn checked_len(dims: &[usize]) -> Result<usize, String> {
    let shape = Shape { grid: dims.to_vec(), channels: 1 };
    shape.validate().map(|()| shape.len())
}

impl Tail {
    /// Checks an untrusted operation against its operand's dimensions, and gives the result's.
    pub fn validate(&self, dims: &[usize]) -> Result<Vec<usize>, String> {
        let len = checked_len(dims)?;
        let fits = match self {
            Tail::Softmax { axis } | Tail::LogSoftmax { axis } | Tail::ArgMax { axis, .. } => {
                *axis < dims.len()
            }
            Tail::Sigmoid | Tail::Log | Tail::Exp => true,
            Tail::Reshape { dims } => checked_len(dims)? == len,
            Tail::Select { dims, indices } => {
                checked_len(dims)? == indices.len() && indices.iter().all(|&i| (i as usize) < len)
            }
        };
        if fits {
            Ok(self.result_dims(dims))
        } else {
            Err(format!("a final {} does not fit a tensor of shape {dims:?}", self.name()))
        }
    }

    /// The operation's name, for people.
    pub fn name(&self) -> &'static str {
        match self {
            Tail::Softmax { .. } => "Softmax",
            Tail::LogSoftmax { .. } => "LogSoftmax",
            Tail::Sigmoid => "Sigmoid",
            Tail::Log => "Log",
            Tail::Exp => "Exp",
            Tail::ArgMax { .. } => "ArgMax",
            Tail::Reshape { .. } => "Reshape",
            Tail::Select { .. } => "Select",
        }
    }

    fn result_dims(&self, dims: &[usize]) -> Vec<usize> {
        match self {
            Tail::ArgMax { axis, keep_axis, .. } => {
                let kept: &[usize] = if *keep_axis { &[1] } else { &[] };
                [&dims[..*axis], kept, &dims[axis + 1..]].concat()
            }
            Tail::Reshape { dims } | Tail::Select { dims, .. } => dims.clone(),
            _ => dims.to_vec(),
        }
    }

    /// The result's values and dimensions. `dims` must have passed [`Tail::validate`].
    pub fn apply(&self, values: &[f64], dims: &[usize]) -> (Vec<f64>, Vec<usize>) {
        let each = |f: Unary| values.iter().map(|&x| f.at(x)).collect();
        let result = match self {
            Tail::Softmax { axis } => {
                log_softmax(values, dims, *axis).into_iter().map(f64::exp).collect()
            }
            Tail::LogSoftmax { axis } => log_softmax(values, dims, *axis),
            Tail::Sigmoid => each(Unary::Sigmoid),
            Tail::Log => each(Unary::Log),
            Tail::Exp => each(Unary::Exp),
            Tail::ArgMax { axis, last, .. } => lanes(dims, *axis)
                .map(|lane| {
                    let wins = |new: f64, best: f64| new > best || (*last && new == best);
                    let best = (lane.map(|index| values[index]).enumerate())
                        .reduce(|best, new| if wins(new.1, best.1) { new } else { best });
                    best.filter(|best| !best.1.is_nan()).map_or(f64::NAN, |best| best.0 as f64)
                })
                .collect(),
            Tail::Reshape { .. } => values.to_vec(),
            Tail::Select { indices, .. } => indices.iter().map(|&i| values[i as usize]).collect(),
        };
        (result, self.result_dims(dims))
    }
}

/// The indices along `axis`, for each position on the other axes.
pub(crate) fn lanes(
    dims: &[usize],
    axis: usize,
) -> impl Iterator<Item = impl Iterator<Item = usize> + Clone> {
    let (outer, len) = (dims[..axis].iter().product::<usize>(), dims[axis]);
    let inner: usize = dims[axis + 1..].iter().product();
    (0..outer * inner)
        .map(move |lane| (0..len).map(move |k| (lane / inner * len + k) * inner + lane % inner))
}

fn log_softmax(values: &[f64], dims: &[usize], axis: usize) -> Vec<f64> {
    let mut result = values.to_vec();
    for lane in lanes(dims, axis) {
        let largest = lane.clone().map(|i| values[i]).fold(f64::NEG_INFINITY, f64::max);
        let sum: f64 = lane.clone().map(|i| (values[i] - largest).exp()).sum();
        lane.for_each(|i| result[i] = values[i] - largest - sum.ln());
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axes_are_respected() {
        let (values, dims) = ([1000.0, 3.0, 1000.0, 4.0], [2, 2]);
        let (softmax, _) = Tail::Softmax { axis: 0 }.apply(&values, &dims);
        assert!((softmax[0] - 0.5).abs() < 1e-12);
        assert!((softmax[3] - Unary::Sigmoid.at(1.0)).abs() < 1e-12);
        let arg_max = |last| Tail::ArgMax { axis: 0, keep_axis: false, last }.apply(&values, &dims);
        assert_eq!(arg_max(false), (vec![0.0, 1.0], vec![2]));
        assert_eq!(arg_max(true).0, [1.0, 1.0]);
    }

    #[test]
    fn misfits_are_refused() {
        assert!(Tail::Softmax { axis: 2 }.validate(&[1, 4]).is_err());
        assert!(Tail::Reshape { dims: vec![usize::MAX, 2] }.validate(&[1, 4]).is_err());
        assert!(Tail::Select { dims: vec![1], indices: vec![4] }.validate(&[1, 4]).is_err());
    }
}
