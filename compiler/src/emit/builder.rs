//! Appends instructions, and works out the types of their results.

use std::collections::BTreeMap;

use slotwise_ir::extension::Shortcuts;
use slotwise_ir::schedule::{Form, Instruction, Op, Term, Value, ValueId};
use slotwise_ir::weights::Weight;

use crate::rotations::KeySet;

/// A plaintext and the ciphertext that it multiplies.
pub type Row = Vec<(ValueId, Weight)>;

pub struct Builder {
    pub primes: Vec<u64>,
    /// None where each rotation has a key of its own.
    pub keys: Option<KeySet>,
    /// Those of the key switches that are pushed from now on, if fewer than the keys have.
    pub digits: Option<usize>,
    pub shortcuts: Shortcuts,
    pub values: Vec<Value>,
    /// Those of the current stage.
    pub instructions: Vec<Instruction>,
}

impl Builder {
    pub fn value(&self, id: ValueId) -> Value {
        self.values[id.0 as usize]
    }

    pub fn push_all(&mut self, op: Op, results: impl IntoIterator<Item = Value>) -> Vec<ValueId> {
        let instruction = Instruction { result: ValueId(self.values.len() as u32), op };
        let ids = instruction.results().collect();
        let switches = matches!(
            instruction.op,
            Op::Rotate { .. } | Op::RotateSum { .. } | Op::Relinearize { .. }
        );
        if let Some(digits) = self.digits.filter(|_| switches) {
            self.shortcuts.set_digits(instruction.result, digits);
        }
        self.values.extend(results);
        self.instructions.push(instruction);
        ids
    }

    pub fn push(&mut self, op: Op, result: Value) -> ValueId {
        self.push_all(op, [result])[0]
    }

    fn extended(&self, like: ValueId, level: u32) -> Value {
        Value { level, form: Form::Extended, ..self.value(like) }
    }

    pub fn rotate(&mut self, source: ValueId, steps: Vec<u32>, level: u32) -> Vec<ValueId> {
        let Some(paths) = self.keys.as_ref().map(|keys| keys.paths(level)) else {
            return self.rotate_with_keys(source, steps, level);
        };
        let mut rotated = BTreeMap::from([(0, source)]);
        for (from, hops) in paths.tree(&steps).expect("the keys were chosen to reach them") {
            if !hops.is_empty() {
                let results = self.rotate_with_keys(rotated[&from], hops.clone(), level);
                rotated.extend(hops.iter().map(|hop| (from + hop) % paths.width()).zip(results));
            }
        }
        steps.iter().map(|step| rotated[step]).collect()
    }

    fn rotate_with_keys(&mut self, source: ValueId, steps: Vec<u32>, level: u32) -> Vec<ValueId> {
        let results = vec![self.extended(source, level); steps.len()];
        self.push_all(Op::Rotate { source, steps }, results)
    }

    /// The sum of one or more ciphertexts, each rotated left by its step.
    pub fn sum(&mut self, mut terms: Vec<(ValueId, u32)>, level: u32) -> ValueId {
        while let Some(&(source, _)) =
            terms.iter().find(|term| self.keys.as_ref().is_some_and(|it| !it.has(term.1, level)))
        {
            let own = Vec::from_iter(terms.iter_mut().filter(|it| it.0 == source && it.1 != 0));
            let rotated = self.rotate(source, own.iter().map(|term| term.1).collect(), level);
            own.into_iter().zip(rotated).for_each(|(term, value)| *term = (value, 0));
        }
        if terms.iter().any(|term| term.1 != 0) {
            let result = self.extended(terms[0].0, level);
            return self.push(Op::RotateSum { terms }, result);
        }
        terms[1..].iter().fold(terms[0].0, |sum, term| self.add(sum, term.0, level))
    }

    pub fn add(&mut self, left: ValueId, right: ValueId, level: u32) -> ValueId {
        let form = [left, right]
            .map(|id| self.value(id).form)
            .into_iter()
            .find(|&form| form != Form::Normal);
        let result =
            Value { level, scale: self.value(left).scale, form: form.unwrap_or(Form::Normal) };
        self.push(Op::Add { left, right }, result)
    }

    /// One sum of products per row, at `scale`. `fallback` serves as the input if no row has any.
    pub fn dots(
        &mut self,
        rows: &[Row],
        fallback: ValueId,
        level: u32,
        scale: f64,
    ) -> Vec<ValueId> {
        let mut inputs: Vec<ValueId> = rows.iter().flatten().map(|term| term.0).collect();
        inputs.sort_unstable();
        inputs.dedup();
        if inputs.is_empty() {
            inputs.push(fallback);
        }
        let term = |&(id, weight): &(ValueId, Weight)| Term {
            input: inputs.partition_point(|&other| other < id) as u32,
            weight,
        };
        let rows: Vec<Vec<Term>> = rows.iter().map(|row| row.iter().map(term).collect()).collect();
        let form = inputs.iter().map(|&id| self.value(id).form).find(|&form| form != Form::Normal);
        let results = vec![Value { level, scale, form: form.unwrap_or(Form::Normal) }; rows.len()];
        self.push_all(Op::Dots { inputs, rows }, results)
    }

    pub fn mul(&mut self, left: ValueId, right: ValueId, level: u32) -> ValueId {
        let scale = self.value(left).scale * self.value(right).scale;
        self.push(Op::Mul { left, right }, Value { level, scale, form: Form::Quadratic })
    }

    pub fn relinearize(&mut self, source: ValueId) -> ValueId {
        match self.value(source) {
            Value { form: Form::Quadratic, level, .. } => {
                self.push(Op::Relinearize { source }, self.extended(source, level))
            }
            _ => source,
        }
    }

    /// Brings a value to normal form, and divides it by its highest `drop` primes.
    pub fn settle(&mut self, source: ValueId, drop: u32) -> ValueId {
        let source = self.relinearize(source);
        let Value { level, scale, form } = self.value(source);
        if form == Form::Normal && drop == 0 {
            return source;
        }
        let dropped = &self.primes[(level - drop + 1) as usize..=level as usize];
        let scale = dropped.iter().fold(scale, |scale, &prime| scale / prime as f64);
        self.push(
            Op::Reduce { source, drop },
            Value { level: level - drop, scale, form: Form::Normal },
        )
    }
}
