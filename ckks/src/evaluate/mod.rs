//! Operations on ciphertexts. Each takes the level of its result, and ignores the primes above it.

mod arithmetic;
mod dots;
mod reduce;
mod switch;

pub use dots::Factor;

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
}
