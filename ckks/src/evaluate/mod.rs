//! Operations on ciphertexts. Each takes the level of its result, and ignores the primes above it.

mod arithmetic;
mod decomposed;
mod dots;
mod hoisted;
mod reduce;
mod switch;

pub use dots::Factor;

use std::sync::Arc;

use crate::kernel::{Input, Modulus};
use crate::pool::Limb;
use crate::{Ciphertext, Context, Form};

const ANY_FORM: &[Form] = &[Form::Normal, Form::Extended, Form::Quadratic];
const LINEAR: &[Form] = &[Form::Normal, Form::Extended];

/// Turns rows of equal length into columns.
fn transpose<T>(rows: impl IntoIterator<Item = Vec<T>>) -> Vec<Vec<T>> {
    let mut columns = Vec::new();
    for row in rows {
        columns.resize_with(row.len(), Vec::new);
        columns.iter_mut().zip(row).for_each(|(column, item)| column.push(item));
    }
    columns
}

impl Context {
    /// What a term's limb is multiplied by in a sum of the given form: P where the sum is extended
    /// and the term is not, and otherwise 1.
    fn lifting_factor(&self, term: &Ciphertext, sum: Form, position: usize) -> f64 {
        let lifts = sum == Form::Extended && term.form() != sum;
        self.special_product.get(position).copied().filter(|_| lifts).unwrap_or(1.0)
    }

    /// A term's first `parts` at a position, as they enter a sum of the given form.
    fn lifted(
        &self,
        term: &Ciphertext,
        parts: usize,
        sum: Form,
        level: usize,
        position: usize,
    ) -> Vec<Arc<Limb>> {
        let factor = self.lifting_factor(term, sum, position);
        let lift = |limb| self.scaled(self.modulus(level, position), limb, factor);
        term.at(level, position).iter().take(parts).map(lift).collect()
    }

    fn scaled(&self, modulus: &Modulus, limb: &Arc<Limb>, factor: f64) -> Arc<Limb> {
        if factor == 1.0 {
            return Arc::clone(limb);
        }
        self.affine(modulus, [Input::Limb(limb), Input::Constant(factor), Input::Constant(0.0)])
            .into()
    }
}
