//! Matrix products.

use std::collections::BTreeMap;

use slotwise_ir::graph::{Binary, Field, Matrix, Op, Shape};

use super::elementwise::rounded_down;
use crate::import::call::{Call, ensure};
use crate::import::frame::Frame;
use crate::import::lowering::Lowering;
use crate::import::tensor::{Cell, Tensor, checked_len};
use crate::{Error, Result};

pub fn gemm(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let operand = |position, flag| {
        let x = call.input(position)?;
        // From operator set 29 on, the first may be a vector or a stack of matrices.
        let fits = x.rank() == 2 || position == 0 && call.opset >= 29 && x.rank() > 0;
        ensure(fits, || format!("needs matrices, not {:?}", x.dims))?;
        if call.flag(flag) && x.rank() > 1 { swap(x) } else { Ok(x.clone()) }
    };
    let product = lowering.multiply(&operand(0, "transA")?, &operand(1, "transB")?)?;
    let (alpha, beta) = (call.float("alpha", 1.0), call.float("beta", 1.0));
    let mut y = lowering.scale(&product, alpha)?;
    if let Some(addend) = call.optional(2).filter(|_| beta != 0.0) {
        let addend = lowering.scale(&addend.broadcast(&y.dims)?, beta)?;
        y = lowering.binary(Binary::Add, &y, &addend)?;
    }
    let rounds = call.input(0)?.integer && (alpha.fract() != 0.0 || beta.fract() != 0.0);
    if rounds { rounded_down(&y) } else { Ok(y) }
}

pub fn matmul(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    lowering.multiply(call.input(0)?, call.input(1)?)
}

/// One or two operands, as a transposition, a sum or a matrix product.
pub fn einsum(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let operands = call.all_inputs()?;
    let (labels, result) =
        einsum_labels(call.text("equation", ""), &operands).ok_or_else(|| {
            call.unknown("equation").help("write it with MatMul, Mul, Transpose and ReduceSum")
        })?;
    let (one, none) = (Tensor::scalar(1.0), Vec::new());
    let (a, b) = (operands[0], operands.get(1).copied().unwrap_or(&one));
    let (in_a, in_b) = (&labels[0], labels.get(1).unwrap_or(&none));
    let of = |labels: &[char], keep: &dyn Fn(&char) -> bool| -> Vec<char> {
        labels.iter().copied().filter(keep).collect()
    };
    let shared = of(in_a, &|l| in_b.contains(l) && result.contains(l));
    let summed = of(in_a, &|l| in_b.contains(l) && !result.contains(l));
    let rows = of(in_a, &|l| !in_b.contains(l) && result.contains(l));
    let columns = of(in_b, &|l| !in_a.contains(l) && result.contains(l));
    // An operand as [shared.., first, second], summed over the labels that only it has.
    let mut matrix = |x: &Tensor, own: &[char], first: &[char], second: &[char]| {
        let mut axes = positions(own, &[&shared, first, second].concat());
        let lone: Vec<usize> = (0..x.rank()).filter(|axis| !axes.contains(axis)).collect();
        let dims = |labels| positions(own, labels).iter().map(|&a| x.dims[a]).collect::<Vec<_>>();
        let sides = [dims(first), dims(second)];
        let flat =
            [dims(&shared), sides.iter().map(|side| side.iter().product()).collect()].concat();
        axes.extend(&lone);
        Ok::<_, Error>((
            lowering.sum_axes("sum", x, &lone)?.transpose(&axes)?.reshape(flat)?,
            sides,
        ))
    };
    let (a, [row_dims, _]) = matrix(a, in_a, &rows, &summed)?;
    let (b, [_, column_dims]) = matrix(b, in_b, &summed, &columns)?;
    let product = if operands.len() == 1 { a } else { lowering.multiply(&a, &b)? };
    let dims = [&product.dims[..shared.len()], &row_dims, &column_dims].concat();
    product.reshape(dims)?.transpose(&positions(&[shared, rows, columns].concat(), &result))
}

fn positions(among: &[char], labels: &[char]) -> Vec<usize> {
    labels.iter().filter_map(|label| among.iter().position(|other| other == label)).collect()
}

/// The labels of each operand and of the result, with digits for the axes under an ellipsis.
fn einsum_labels(equation: &str, operands: &[&Tensor]) -> Option<(Vec<Vec<char>>, Vec<char>)> {
    let equation = equation.replace(' ', "").replace("...", ".");
    let (terms, result) =
        equation.split_once("->").map_or((&*equation, None), |(t, r)| (t, Some(r)));
    let terms: Vec<&str> = terms.split(',').collect();
    let expand = |term: &str, extra: usize| {
        let digits: String = ('0'..='9').take(extra).collect::<Vec<_>>().iter().rev().collect();
        let labels: Vec<char> = term.replacen('.', &digits, 1).chars().collect();
        let is_new = |(k, label): (usize, &char)| !labels[..k].contains(label);
        (labels.len() <= 52 && labels.iter().enumerate().all(is_new)).then_some(labels)
    };
    let extra = |(term, x): (&&str, &&Tensor)| (x.rank() + 1).saturating_sub(term.len());
    let labels = (terms.iter().zip(operands))
        .map(|pair| expand(pair.0, extra(pair)).filter(|labels| labels.len() == pair.1.rank()))
        .collect::<Option<Vec<_>>>()?;
    let all = labels.concat();
    let mut once: Vec<char> = all.iter().copied().filter(char::is_ascii_alphabetic).collect();
    once.retain(|label| all.iter().filter(|&other| other == label).count() == 1);
    once.sort_unstable();
    let implicit: String = std::iter::once('.').chain(once).collect();
    let widest = ('0'..='9').filter(|digit| all.contains(digit)).count();
    let result = expand(result.unwrap_or(&implicit), widest)?;
    let fits = terms.len() == operands.len() && terms.len() <= 2;
    (fits && result.iter().all(|label| all.contains(label))).then_some((labels, result))
}

impl Lowering {
    /// The product by NumPy's rules.
    pub(super) fn multiply(&mut self, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        let inner =
            a.dims.last().filter(|&len| Some(len) == b.dims.get(b.rank().saturating_sub(2)));
        let Some(&inner) = inner.filter(|_| a.len() > 0 && b.len() > 0) else {
            return Err(Error::new(format!("cannot multiply {:?} by {:?}", a.dims, b.dims)));
        };
        if a.rank() == 1 || b.rank() == 1 {
            let (product, from_end) = match a.rank() {
                1 => (self.multiply(&a.reshape(vec![1, inner])?, b)?, b.rank().min(2)),
                _ => (self.multiply(a, &b.reshape(vec![inner, 1])?)?, 1),
            };
            let mut dims = product.dims.clone();
            dims.remove(dims.len() - from_end);
            return product.reshape(dims);
        }
        let is_one_matrix = |x: &Tensor| x.dims[..x.rank() - 2].iter().all(|&dim| dim == 1);
        match (a.values(), b.values()) {
            (None, Some(weights)) if is_one_matrix(b) => {
                let ones = vec![1; b.rank().saturating_sub(a.rank())];
                self.dense(&a.reshape([&ones[..], &a.dims].concat())?, weights)
            }
            (Some(_), None) if is_one_matrix(a) => swap(&self.multiply(&swap(b)?, &swap(a)?)?),
            _ => {
                // Every term of every sum, along a new axis between the rows and the columns.
                let a = a.reshape([&a.dims[..], &[1]].concat())?;
                let b =
                    b.reshape([&b.dims[..b.rank() - 2], &[1], &b.dims[b.rank() - 2..]].concat())?;
                let terms = self.binary(Binary::Mul, &a, &b)?;
                let mut dims = terms.dims.clone();
                dims.remove(terms.rank() - 2);
                self.sum_axes("dense", &terms, &[terms.rank() - 2])?.reshape(dims)
            }
        }
    }

    /// The last axis of `x` through row-major weights with one row per position on it.
    fn dense(&mut self, x: &Tensor, weights: &[f64]) -> Result<Tensor> {
        let last = x.rank() - 1;
        let outputs = weights.len() / x.dims[last];
        let dims = [&x.dims[..last], &[outputs]].concat();
        checked_len(&dims)?;
        self.spend(weights.len())?;
        let frame = Frame::along(&dims, last);
        if x.len() > x.dims[last] {
            let node = self.with_channels(x, last)?;
            let input = self.graph.node(node).shape.clone();
            let weight = |to, from| weights[from * outputs + to];
            let Matrix { pattern, blocks, .. } =
                Matrix::dense(&Shape::flat(input.channels), outputs, weight);
            let taps = blocks.len();
            let row = |pixel| (pixel, vec![(pixel, 0); taps]);
            let matrix = Matrix::from_rows(&input, &frame.shape, pattern, blocks, row);
            return Ok(
                frame.tensor(self.push_linear("dense", &frame.shape, vec![(node, matrix)]), dims)
            );
        }
        // One row reads its view directly, so that flattening never becomes a map of its own.
        let mut bias = vec![0.0; outputs];
        let mut rows_by_source = BTreeMap::new();
        for (cell, row) in x.view()?.cells.iter().zip(weights.chunks(outputs)) {
            match *cell {
                Cell::Constant(value) => {
                    bias.iter_mut().zip(row).for_each(|(b, w)| *b += value * w)
                }
                Cell::Element { source, element } => {
                    let empty = || vec![Vec::new(); self.shape(source).len()];
                    rows_by_source.entry(source).or_insert_with(empty)[element as usize].push(row);
                }
            }
        }
        let mut terms = Vec::new();
        for (source, rows) in rows_by_source {
            self.spend(rows.len() * outputs)?;
            let weight = |to: usize, from: usize| rows[from].iter().map(|row| row[to]).sum();
            let matrix = Matrix::dense(self.shape(source), outputs, weight);
            terms.push((self.realize(source), matrix));
        }
        if terms.is_empty() {
            return Ok(Tensor::constant(dims, bias, false));
        }
        let bias = Field::per_channel(&frame.shape, &bias);
        let source = self.push(&frame.shape, Op::Affine { terms, bias, kind: "dense".into() });
        Ok(frame.tensor(source, dims))
    }
}

/// The transpose of each matrix in a stack.
fn swap(x: &Tensor) -> Result<Tensor> {
    let mut axes: Vec<usize> = (0..x.rank()).collect();
    axes.swap(x.rank() - 2, x.rank() - 1);
    x.transpose(&axes)
}
