//! Chebyshev series by baby and giant steps, at the least depth.
//!
//! The series is divided by T_g for the largest power of two g, and so on down. Each quotient is a
//! step, while the remainders join one sum, which so needs a single relinearisation. A quotient that
//! is out of depth is divided further (Bossuat, Mouchet, Troncoso-Pastoriza and Hubaux, 2021).

use std::collections::BTreeMap;

use slotwise_ir::graph::Field;

use super::builder::{Builder, Tensor};
use super::layouts;
use crate::program::{Factor, Product, StepId, StepOp};

/// The multiplicative depth of a polynomial of this degree.
pub fn depth(degree: usize) -> u32 {
    (degree + 1).next_power_of_two().ilog2().max(1)
}

/// The series of a tensor that has no junk, which the powers would blow up.
pub fn lower(builder: &mut Builder, argument: &Tensor, coefficients: &[Field]) -> Tensor {
    let coefficients = trimmed(coefficients.to_vec());
    let depth = depth(coefficients.len() - 1);
    let basis = BTreeMap::from([(1, argument.id)]);
    let mut series = Series { builder, argument, babies: 1 << depth.div_ceil(2), basis };
    let result = series.step(coefficients, depth);
    if let Some((2.., top)) = series.basis.pop_last() {
        builder.highest_power = Some(top);
    }
    result
}

/// A sum of products of ciphertexts and of products with plaintexts.
pub fn slotwise(
    builder: &mut Builder,
    like: &Tensor,
    products: Vec<Product>,
    terms: Vec<(StepId, Factor)>,
) -> Tensor {
    builder.push(StepOp::Slotwise { products, terms }, &like.layout)
}

fn trimmed(mut coefficients: Vec<Field>) -> Vec<Field> {
    while coefficients.len() > 1 && coefficients.last().is_some_and(Field::is_zero) {
        coefficients.pop();
    }
    coefficients
}

struct Series<'a> {
    builder: &'a mut Builder,
    argument: &'a Tensor,
    /// T_k is computed for each k below this, and for powers of two.
    babies: usize,
    basis: BTreeMap<usize, StepId>,
}

impl Series<'_> {
    /// T_k, as 2 T_a T_b − T_(a−b).
    fn chebyshev(&mut self, k: usize) -> StepId {
        if let Some(&known) = self.basis.get(&k) {
            return known;
        }
        let (a, b) = (k.div_ceil(2), k / 2);
        let product = Product {
            left: self.chebyshev(a),
            right: self.chebyshev(b),
            factor: 2.0,
            owns_right: false,
        };
        let terms =
            if a == b { Vec::new() } else { vec![(self.argument.id, Factor::Scalar(-1.0))] };
        let mut result = slotwise(self.builder, self.argument, vec![product], terms);
        if a == b {
            let bias = StepOp::Bias { source: result.id, factor: Factor::Scalar(-1.0) };
            result = self.builder.push(bias, &result.layout);
        }
        self.basis.insert(k, result.id);
        result.id
    }

    /// A step that holds the series within `depth` multiplications.
    fn step(&mut self, mut series: Vec<Field>, depth: u32) -> Tensor {
        let (mut products, mut terms) = (Vec::new(), Vec::new());
        loop {
            series = trimmed(series);
            let degree = series.len() - 1;
            if degree < self.babies && degree.next_power_of_two().ilog2() < depth {
                break;
            }
            let giant = 1 << degree.ilog2();
            let mut quotient = series.split_off(giant);
            for j in 1..quotient.len() {
                series[giant - j] = series[giant - j].zip(&quotient[j], |low, high| low - high);
                quotient[j] = quotient[j].map(|high| 2.0 * high);
            }
            let left = self.chebyshev(giant);
            if let [constant] = &quotient[..] {
                terms.push((left, self.factor(constant)));
            } else {
                let right = self.step(quotient, depth - 1).id;
                products.push(Product { left, right, factor: 1.0, owns_right: true });
            }
        }
        for (k, coefficient) in
            series.iter().enumerate().skip(1).filter(|(_, field)| !field.is_zero())
        {
            terms.push((self.chebyshev(k), self.factor(coefficient)));
        }
        if products.is_empty() && terms.is_empty() {
            terms.push((self.argument.id, Factor::Scalar(0.0)));
        }
        let sum = slotwise(self.builder, self.argument, products, terms);
        self.builder.bias(sum, &series[0])
    }

    fn factor(&self, coefficient: &Field) -> Factor {
        Factor::Field(layouts::fitted(coefficient, &self.argument.layout))
    }
}
