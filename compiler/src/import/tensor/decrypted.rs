//! Tensors that only the client has.

use std::rc::Rc;

use slotwise_ir::extension::{Labels, Operation};
use slotwise_ir::graph::{Binary, Tail};

use super::{Data, Expression, Tensor, checked_len};
use crate::{Error, Result};

impl Tensor {
    /// The server's tensor of that name, once the client has decrypted it.
    pub fn decrypted(&self, name: &str) -> Tensor {
        let logits = Expression::Logits { name: name.to_owned(), tensor: self.clone() };
        self.with(self.dims.clone(), Data::Decrypted(Rc::new(logits)))
    }

    pub fn is_decrypted(&self) -> bool {
        matches!(self.data, Data::Decrypted(_))
    }

    /// Whether it comes straight from the server, noise and all.
    pub fn is_logits(&self) -> bool {
        self.is_decrypted() && self.last_step().0 == 0
    }

    fn last_step(&self) -> (usize, Option<&Rc<Labels>>) {
        match &self.data {
            Data::Decrypted(step) if let Expression::Step { depth, labels, .. } = &**step => {
                (*depth, labels.as_ref())
            }
            _ => (0, None),
        }
    }

    /// The classes that it holds, or holds the scores of.
    pub fn labels(&self) -> Option<&Labels> {
        self.last_step().1.map(Rc::as_ref)
    }

    pub fn labelled(&self, labels: Labels) -> Result<Tensor> {
        let unchanged = Operation::Tail(Tail::Reshape { dims: self.dims.clone() });
        let result = Tensor::step(unchanged, &[self], Some(Rc::new(labels)))?;
        Ok(Tensor { integer: self.integer, ..result })
    }

    pub fn on_client(operation: Operation, operands: &[&Tensor]) -> Result<Tensor> {
        let labels = operands.iter().find_map(|operand| operand.last_step().1);
        let is_text = labels.is_some_and(|labels| !labels.texts.is_empty());
        let keeps_labels = match operation {
            Operation::Tail(Tail::Reshape { .. } | Tail::Select { .. }) => true,
            Operation::Round(_) => !is_text,
            _ => false,
        };
        if is_text && !keeps_labels {
            return Err(Error::new("computes on labels that are text"));
        }
        Tensor::step(operation, operands, labels.filter(|_| keeps_labels).cloned())
    }

    fn step(operation: Operation, all: &[&Tensor], labels: Option<Rc<Labels>>) -> Result<Tensor> {
        /// This bounds the recursion over an expression.
        const MAX_DEPTH: usize = 256;
        let depth = 1 + all.iter().map(|operand| operand.last_step().0).max().unwrap_or(0);
        let is_encrypted = |operand: &&Tensor| matches!(operand.data, Data::Encrypted(_));
        if depth > MAX_DEPTH
            || all.iter().any(is_encrypted)
            || !all.iter().any(|x| x.is_decrypted())
        {
            return Err(Error::new("is supported only among the last operations of a model"));
        }
        let dims = operation.validate(&Vec::from_iter(all.iter().map(|operand| &operand.dims[..])));
        let dims = dims.map_err(|why| Error::new(format!("fails: {why}")))?;
        checked_len(&dims)?;
        let operands = all.iter().map(|&operand| operand.clone()).collect();
        let data =
            Data::Decrypted(Rc::new(Expression::Step { operation, operands, depth, labels }));
        Ok(Tensor { dims, integer: false, data, via: Vec::new() })
    }

    /// This tensor folded along `axes`, which keep length 1.
    pub fn reduce_on_client(&self, function: Binary, axes: &[usize]) -> Result<Tensor> {
        let reduce =
            |x: Tensor, &axis| Tensor::on_client(Operation::Reduce { function, axis }, &[&x]);
        Ok(Tensor { integer: self.integer, ..axes.iter().try_fold(self.clone(), reduce)? })
    }
}
