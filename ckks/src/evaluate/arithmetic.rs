//! Sums, and products of ciphertexts.

use std::sync::Arc;

use super::ANY_FORM;
use crate::context::meter::Event;
use crate::error::ensure;
use crate::kernel::{AddPacked, Input, Modulus, Tensor};
use crate::pool::Limb;
use crate::{Ciphertext, Context, Form, Plaintext, Result};

impl Context {
    /// A sum. A normal operand takes the other's form; extended and quadratic do not mix.
    pub fn add(&self, left: &Ciphertext, right: &Ciphertext, level: usize) -> Result<Ciphertext> {
        left.check(self, level, ANY_FORM)?;
        right.check(self, level, ANY_FORM)?;
        let form = left.form().join(right.form())?;
        let (full, other) = if left.form() == form { (left, right) } else { (right, left) };
        let limbs = self.map(0..self.positions(level, form == Form::Extended), |position| {
            let factor = Input::Constant(self.lifting_factor(other, form, position));
            let mut parts = full.at(level, position).to_vec();
            for (part, other) in parts.iter_mut().zip(other.at(level, position)) {
                let operands = [Input::Limb(other), factor, Input::Limb(part)];
                *part = self.affine(self.modulus(level, position), operands).into();
            }
            parts
        });
        Ok(Ciphertext::new(self, level, form, limbs))
    }

    /// Adds a plaintext of the ciphertext's scale, in any form. The plaintext need not be extended.
    pub fn add_plain(
        &self,
        source: &Ciphertext,
        plaintext: &Plaintext,
        level: usize,
    ) -> Result<Ciphertext> {
        plaintext.check(self, level, false)?;
        self.add_to_body(source, level, |position, modulus, factor, addend| {
            let (limb, mut sum) = (plaintext.limb(self, level, position), self.limb());
            self.count(Event::Streamed, limb.size());
            self.count(Event::Multiplied, self.degree());
            self.kernel.run(AddPacked { modulus, limb, factor, addend, output: &mut sum });
            sum
        })
    }

    /// Adds a number to every slot, in any form. `scaled` is the number times the scale.
    pub fn add_scalar(&self, source: &Ciphertext, scaled: f64, level: usize) -> Result<Ciphertext> {
        ensure!(scaled.is_finite(), Operand, "cannot add {scaled} to a ciphertext");
        self.add_to_body(source, level, |_, modulus, factor, body| {
            let scalar = Input::Constant(modulus.residue(scaled.round()));
            self.affine(modulus, [scalar, Input::Constant(factor), Input::Limb(body)])
        })
    }

    /// Replaces the first part at each prime of the chain. `sum` gets the factor that lifts a
    /// plaintext to the ciphertext's form, and that part.
    fn add_to_body(
        &self,
        source: &Ciphertext,
        level: usize,
        sum: impl Fn(usize, &Modulus, f64, &[f64]) -> Limb + Sync,
    ) -> Result<Ciphertext> {
        source.check(self, level, ANY_FORM)?;
        self.count(Event::AddPlain, 1);
        let extended = source.form() == Form::Extended;
        let limbs = self.map(0..self.positions(level, extended), |position| {
            let mut parts = source.at(level, position).to_vec();
            if position <= level {
                let factor = if extended { self.special_product[position] } else { 1.0 };
                parts[0] = sum(position, &self.primes[position], factor, &parts[0]).into();
            }
            parts
        });
        Ok(Ciphertext::new(self, level, source.form(), limbs))
    }

    /// The quadratic product of two normal ciphertexts. The same reference twice is a faster square.
    pub fn mul(&self, left: &Ciphertext, right: &Ciphertext, level: usize) -> Result<Ciphertext> {
        fn pair(parts: &[Arc<Limb>]) -> [&[f64]; 2] {
            [&parts[0], &parts[1]]
        }
        left.check(self, level, &[Form::Normal])?;
        right.check(self, level, &[Form::Normal])?;
        let square = std::ptr::eq(left, right);
        self.count(Event::MulCipher, 1);
        self.count(Event::Multiplied, (4 - usize::from(square)) * (level + 1) * self.degree());
        let limbs = self.map(0..=level, |position| {
            let mut parts = [(); 3].map(|()| self.limb());
            self.kernel.run(Tensor {
                modulus: &self.primes[position],
                left: pair(left.at(level, position)),
                right: (!square).then(|| pair(right.at(level, position))),
                output: parts.each_mut().map(|part| &mut part[..]),
            });
            parts
        });
        Ok(Ciphertext::new(self, level, Form::Quadratic, limbs))
    }
}
