//! All that is wrong with a model, as one error with a line for each cause.

use tract_onnx::pb::NodeProto;

use crate::{Error, Result};

/// The way out of a problem that has none of its own, since it breaks ONNX's rules.
pub(super) const CHECK: &str = "check the model with onnx.checker, and export it again";

struct Problem {
    subject: String,
    /// The operator, if the subject is a node.
    operator: Option<String>,
    /// Its message is a predicate.
    error: Error,
    /// How many later nodes of that operator have the same error.
    repeats: usize,
}

#[derive(Default)]
pub(super) struct Problems(Vec<Problem>);

impl Problems {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, subject: String, error: Error) {
        self.0.push(Problem { subject, operator: None, error, repeats: 0 });
    }

    pub fn add_node(&mut self, node: &NodeProto, error: Error) {
        let operator = Some(node.op_type.clone());
        let subject = format!("node {:?} ({})", node.name, node.op_type.escape_debug());
        match self.0.iter_mut().find(|known| known.operator == operator && known.error == error) {
            Some(known) => known.repeats += 1,
            None => self.0.push(Problem { subject, operator, error, repeats: 0 }),
        }
    }

    /// An error that lists them all and gives each way out once, unless there are none.
    pub fn into_result(self) -> Result<()> {
        let (mut lines, mut helps) = (Vec::new(), Vec::new());
        for Problem { subject, error, repeats, .. } in &self.0 {
            let others = if *repeats > 0 {
                format!(" ({} nodes like it in all)", repeats + 1)
            } else {
                "".into()
            };
            lines.push(format!("{subject} {}{others}", error.message));
            let help = error.help.as_deref().unwrap_or(CHECK);
            if !helps.contains(&help) {
                helps.push(help);
            }
        }
        match lines.len() {
            0 => return Ok(()),
            1 => {}
            count => lines.insert(0, format!("{count} parts of the model cannot be compiled:")),
        }
        Err(Error::new(lines.join("\n  ")).help(helps.join("\n  help: ")))
    }
}
