//! From the expression that the client computes for an output to its logits and its program.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use slotwise_ir::extension::{Operation, Program};
use slotwise_ir::graph::Tail;

use super::tensor::{Data, Expression, Tensor};
use crate::{Error, Result};

/// The server's tensors that `output` is computed from, each once and with its name.
pub(super) fn logits_of(output: &Tensor) -> Vec<(String, Tensor)> {
    let (mut logits, mut seen) = (Vec::<(String, Tensor)>::new(), rustc_hash::FxHashSet::default());
    let mut open = vec![output];
    while let Some(tensor) = open.pop() {
        let Data::Decrypted(expression) = &tensor.data else { continue };
        match &**expression {
            Expression::Logits { name, tensor } if logits.iter().all(|it| it.0 != *name) => {
                logits.push((name.clone(), tensor.clone()));
            }
            Expression::Step { operands, .. } if seen.insert(Rc::as_ptr(expression)) => {
                open.extend(operands.iter().rev());
            }
            _ => {}
        }
    }
    logits
}

/// The program that computes `output` from one tensor of `dims`, which holds `logits` end to end.
pub(super) fn program(
    output: &Tensor,
    logits: &[(String, Tensor)],
    dims: &[usize],
) -> Result<Program> {
    let mut writer = Writer {
        program: Program::new(dims),
        logits: FxHashMap::default(),
        steps: FxHashMap::default(),
    };
    let mut end = 0;
    for (name, tensor) in logits {
        let indices = (end..end + tensor.len() as u32).collect();
        let part = Operation::Tail(Tail::Select { dims: tensor.dims.clone(), indices });
        let value = if logits.len() == 1 { 0 } else { writer.push(part, vec![0])? };
        writer.logits.insert(name, value);
        end += tensor.len() as u32;
    }
    writer.value(output)?;
    Ok(writer.program)
}

struct Writer<'a> {
    program: Program,
    /// The values that are written already.
    logits: FxHashMap<&'a str, usize>,
    steps: FxHashMap<*const Expression, usize>,
}

impl Writer<'_> {
    fn push(&mut self, operation: Operation, operands: Vec<usize>) -> Result<usize> {
        self.program.push(operation, operands).map_err(|why| {
            Error::new(format!("cannot be finished by the client: {why}"))
                .help("export the model up to its scores, and do what follows after decrypting")
        })
    }

    fn value(&mut self, tensor: &Tensor) -> Result<usize> {
        let Data::Decrypted(expression) = &tensor.data else {
            let values = tensor.values().expect("an expression reads no encrypted tensor");
            let (dims, values) = (tensor.dims.clone(), values.to_vec());
            return self.push(Operation::Constant { dims, values }, Vec::new());
        };
        match &**expression {
            Expression::Logits { name, .. } => Ok(self.logits[name.as_str()]),
            Expression::Step { operation, operands, .. } => {
                if let Some(&value) = self.steps.get(&Rc::as_ptr(expression)) {
                    return Ok(value);
                }
                let operands = operands.iter().map(|x| self.value(x)).collect::<Result<_>>()?;
                let value = self.push(operation.clone(), operands)?;
                self.steps.insert(Rc::as_ptr(expression), value);
                Ok(value)
            }
        }
    }
}
