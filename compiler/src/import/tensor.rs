//! What the importer knows about an ONNX tensor, and the index arithmetic on it.

mod decrypted;

use std::cell::OnceCell;
use std::rc::Rc;

use slotwise_ir::extension::{Labels, Operation};
use slotwise_ir::graph::Tail;

use super::link::Source;
use crate::{Error, Result};

/// The most elements that a computed tensor may have.
pub(super) const MAX_ELEMENTS: usize = 1 << 24;

/// The most axes that a tensor may have.
pub(super) const MAX_RANK: usize = 12;

/// In a list of indices or offsets, a place that takes the fill value.
pub(super) const HOLE: usize = usize::MAX;

/// One element of a tensor that depends on the inputs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell {
    Element { source: Source, element: u32 },
    Constant(f64),
}

/// The row-major elements of a tensor that depends on the inputs.
#[derive(Debug, Default)]
pub(super) struct View {
    pub cells: Vec<Cell>,
    /// Whether it went through a Pad.
    pub padded: bool,
    /// The same values as all of one source, once some operator has needed that. Sharing it keeps
    /// two elementwise uses of one view in one chain.
    pub gathered: OnceCell<Rc<View>>,
}

#[derive(Clone, Debug)]
pub(super) enum Data {
    Constant(Rc<Vec<f64>>),
    Encrypted(Rc<View>),
    Decrypted(Rc<Expression>),
}

/// How the client comes by a tensor.
#[derive(Debug)]
pub(super) enum Expression {
    /// The server's tensor of that name.
    Logits { name: String, tensor: Tensor },
    /// An operation on constants and on other tensors of the client's.
    Step { operation: Operation, operands: Vec<Tensor>, depth: usize, labels: Option<Rc<Labels>> },
}

#[derive(Clone, Debug)]
pub(super) struct Tensor {
    pub dims: Vec<usize>,
    pub integer: bool,
    pub data: Data,
    /// The ONNX nodes that rearranged it since a graph node or a chain last held it.
    pub via: Vec<String>,
}

impl Tensor {
    pub fn constant(dims: Vec<usize>, values: Vec<f64>, integer: bool) -> Tensor {
        Tensor { dims, integer, data: Data::Constant(Rc::new(values)), via: Vec::new() }
    }

    pub fn scalar(value: f64) -> Tensor {
        Tensor::constant(Vec::new(), vec![value], false)
    }

    pub fn encrypted(dims: Vec<usize>, cells: Vec<Cell>, padded: bool) -> Tensor {
        let view = Rc::new(View { cells, padded, gathered: OnceCell::new() });
        Tensor { dims, integer: false, data: Data::Encrypted(view), via: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.dims.iter().product()
    }

    pub fn rank(&self) -> usize {
        self.dims.len()
    }

    /// The values, if they don't depend on the inputs.
    pub fn values(&self) -> Option<&[f64]> {
        if let Data::Constant(values) = &self.data { Some(values) } else { None }
    }

    /// The value, if this is a constant whose elements are all the same.
    pub fn uniform(&self) -> Option<f64> {
        let values = self.values()?;
        values.first().copied().filter(|&first| values.iter().all(|&value| value == first))
    }

    /// The elements of a tensor that the server computes on.
    pub fn view(&self) -> Result<Rc<View>> {
        match &self.data {
            Data::Encrypted(view) => Ok(view.clone()),
            Data::Constant(values) => {
                let cells = values.iter().map(|&value| Cell::Constant(value)).collect();
                Ok(Rc::new(View { cells, ..View::default() }))
            }
            Data::Decrypted(..) => Err(Error::new("reads a value that only the client has")),
        }
    }

    fn with(&self, dims: Vec<usize>, data: Data) -> Tensor {
        Tensor { dims, integer: self.integer, data, via: Vec::new() }
    }

    /// This tensor after a step of a tail, which it must be the client's or a constant for.
    pub fn then(&self, step: Tail) -> Result<Tensor> {
        let Some(values) = self.values() else {
            let result = Tensor::on_client(Operation::Tail(step), &[self])?;
            return Ok(Tensor { integer: self.integer, ..result });
        };
        step.validate(&self.dims).map_err(|why| Error::new(format!("fails: {why}")))?;
        let (values, dims) = step.apply(values, &self.dims);
        Ok(Tensor::constant(dims, values, self.integer))
    }

    /// The same elements under other dimensions.
    pub fn reshape(&self, dims: Vec<usize>) -> Result<Tensor> {
        let len = dims.iter().try_fold(1usize, |len, &dim| len.checked_mul(dim));
        if len != Some(self.len()) || dims.len() > MAX_RANK {
            return Err(Error::new(format!("cannot reshape {:?} to {dims:?}", self.dims)));
        } else if len == Some(0) {
            checked_len(&dims)?;
        }
        match self.data {
            Data::Decrypted(..) if dims != self.dims => self.then(Tail::Reshape { dims }),
            _ => Ok(self.with(dims, self.data.clone())),
        }
    }

    /// A tensor of `dims` with the elements at `indices`, and `fill` at each [`HOLE`].
    pub fn take(&self, dims: Vec<usize>, indices: &[usize], fill: f64) -> Result<Tensor> {
        fn pick<T: Copy>(from: &[T], indices: &[usize], fill: T) -> Vec<T> {
            indices.iter().map(|&index| if index == HOLE { fill } else { from[index] }).collect()
        }
        if indices.iter().copied().eq(0..self.len()) {
            return self.reshape(dims);
        }
        let data = match &self.data {
            Data::Constant(values) => Data::Constant(Rc::new(pick(values, indices, fill))),
            Data::Encrypted(_) if indices.is_empty() => Data::Constant(Rc::default()),
            Data::Encrypted(view) => {
                let cells = pick(&view.cells, indices, Cell::Constant(fill));
                Data::Encrypted(Rc::new(View { cells, padded: view.padded, ..View::default() }))
            }
            Data::Decrypted(..) => {
                let indices = indices.iter().map(|&index| index as u32).collect();
                return self.then(Tail::Select { dims, indices });
            }
        };
        Ok(self.with(dims, data))
    }

    /// For each axis, the elements at `positions(axis)`, which may hold [`HOLE`]s for `fill`.
    pub fn select(&self, positions: &[Vec<usize>], fill: f64) -> Result<Tensor> {
        let dims: Vec<usize> = positions.iter().map(Vec::len).collect();
        checked_len(&dims)?;
        let offset = |p: usize, stride: usize| if p == HOLE { HOLE } else { p * stride };
        let offsets = (positions.iter().zip(strides(&self.dims)))
            .map(|(positions, stride)| positions.iter().map(|&p| offset(p, stride)).collect());
        self.take(dims, &outer_sum(offsets), fill)
    }

    /// The elements at `positions` along one axis.
    pub fn select_along(&self, axis: usize, positions: Vec<usize>) -> Result<Tensor> {
        let mut all = self.all_positions();
        all[axis] = positions;
        self.select(&all, 0.0)
    }

    /// The argument of [`Tensor::select`] that changes nothing.
    pub fn all_positions(&self) -> Vec<Vec<usize>> {
        self.dims.iter().map(|&dim| (0..dim).collect()).collect()
    }

    /// Axis k of the result is axis `permutation[k]` of this tensor.
    pub fn transpose(&self, permutation: &[usize]) -> Result<Tensor> {
        let dims = permutation.iter().map(|&axis| self.dims[axis]).collect();
        self.take(dims, &walk(&self.dims, permutation.iter().copied()), 0.0)
    }

    /// This tensor repeated along its missing axes and those of length 1.
    pub fn broadcast(&self, dims: &[usize]) -> Result<Tensor> {
        if broadcast_dims(&self.dims, dims)? != dims {
            return Err(Error::new(format!("cannot broadcast {:?} to {dims:?}", self.dims)));
        }
        let own = [&vec![1; dims.len() - self.rank()][..], &self.dims].concat();
        let tensor = self.reshape(own.clone())?;
        if own == dims {
            return Ok(tensor);
        }
        let positions = |(&dim, &own): (&usize, &usize)| (0..dim).map(|p| p % own).collect();
        tensor.select(&dims.iter().zip(&own).map(positions).collect::<Vec<_>>(), 0.0)
    }
}

/// The number of elements, if a computed tensor may have that many.
pub(super) fn checked_len(dims: &[usize]) -> Result<usize> {
    let bound = dims.iter().try_fold(1usize, |len, &dim| len.checked_mul(dim.max(1)));
    if bound.is_some_and(|len| len <= MAX_ELEMENTS) && dims.len() <= MAX_RANK {
        return Ok(dims.iter().product());
    }
    let shown = &dims[..dims.len().min(MAX_RANK + 1)];
    let limits = format!("{MAX_RANK} axes and {MAX_ELEMENTS} elements");
    Err(too_large(format!("needs a tensor of shape {shown:?}, and the limits are {limits}")))
}

pub(super) fn too_large(message: String) -> Error {
    Error::new(message).help("use a smaller input or a smaller network")
}

/// The dimensions that two tensors broadcast to, by NumPy's rules.
pub(super) fn broadcast_dims(a: &[usize], b: &[usize]) -> Result<Vec<usize>> {
    let from_end = |dims: &[usize], k: usize| dims.iter().rev().nth(k).copied().unwrap_or(1);
    let dims = (0..a.len().max(b.len()))
        .rev()
        .map(|k| match (from_end(a, k), from_end(b, k)) {
            (1, dim) | (dim, 1) => Ok(dim),
            (x, y) if x == y => Ok(x),
            _ => Err(Error::new(format!("cannot broadcast {a:?} with {b:?}"))),
        })
        .collect::<Result<Vec<_>>>()?;
    checked_len(&dims).map(|_| dims)
}

pub(super) fn strides(dims: &[usize]) -> Vec<usize> {
    (1..=dims.len()).map(|axis| dims[axis..].iter().product()).collect()
}

/// Every sum of one offset from each list, row-major. A [`HOLE`] makes the sum one.
pub(super) fn outer_sum(offsets: impl IntoIterator<Item = Vec<usize>>) -> Vec<usize> {
    offsets.into_iter().fold(vec![0], |sums, offsets| {
        let mut next = Vec::with_capacity(sums.len() * offsets.len());
        for sum in sums {
            next.extend(offsets.iter().map(|&offset| offset.saturating_add(sum)));
        }
        next
    })
}

/// The row-major indices that moving along `axes` visits, the last of them fastest.
pub(super) fn walk(dims: &[usize], axes: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let strides = strides(dims);
    outer_sum(axes.into_iter().map(|axis| (0..dims[axis]).map(|p| p * strides[axis]).collect()))
}
