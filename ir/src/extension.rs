//! What circuits and client files hold beyond the released types, which can gain no field.
//!
//! | part | holder | in the fingerprint | format |
//! |---|---|---|---|
//! | [`Advice`] | client | no | 1: a reader may skip it |
//! | [`Findings`] | report | no | 1: a reader may skip them |
//! | [`Shortcuts`] | server | no | 1: a reader may skip them |
//! | [`Protocol`] | client | yes | 2 |
//! | [`Operations`] | server | yes | 2 |
//!
//! The wrappers do not dereference to the released types, since dropping a part of format 2 would
//! change the answers.

mod advice;
mod columns;
mod findings;
mod operations;
mod protocol;
mod resize;
mod rounding;
mod shortcuts;

pub use advice::Advice;
#[doc(hidden)]
pub use columns::{ColumnRange, Columns};
pub use findings::{Fidelity, Findings, LayerError, OutputFidelity};
pub use operations::{Operations, Series};
pub use protocol::Protocol;
#[doc(hidden)]
pub use protocol::{Ending, Label, Labels, Operation, Program, Rounding, Units, class};
pub use resize::Resize;
#[doc(hidden)]
pub use shortcuts::Shortcuts;

use crate::circuit::Circuit;

/// A circuit of any format.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Compiled {
    /// What format 1 can express.
    pub circuit: Circuit,
    /// What a client may use.
    pub advice: Advice,
    /// What a client must follow.
    pub protocol: Protocol,
    /// What a server must follow.
    pub operations: Operations,
    /// What a server may use.
    #[doc(hidden)]
    pub shortcuts: Shortcuts,
    /// The rest of the report.
    pub findings: Findings,
}

impl From<Circuit> for Compiled {
    fn from(circuit: Circuit) -> Self {
        Self {
            circuit,
            advice: Advice::default(),
            protocol: Protocol::default(),
            operations: Operations::default(),
            shortcuts: Shortcuts::default(),
            findings: Findings::default(),
        }
    }
}

impl Compiled {
    /// The oldest format version that holds it.
    pub fn format(&self) -> u32 {
        let has_fourier = self.circuit.graph.nodes.iter().any(|node| node.op.is_fourier());
        if self.operations == Operations::default() && !has_fourier {
            self.protocol.format(&self.circuit.client)
        } else {
            2
        }
    }

    /// The schedule as text, with each series and each shortcut as a comment.
    pub fn schedule_text(&self) -> String {
        let comment = |id| {
            let series = self.operations.series(id).map(|series| format!("{id} is {series}"));
            series.or_else(|| self.shortcuts.describe(id))
        };
        std::fmt::from_fn(|f| self.circuit.schedule.write(f, &comment)).to_string()
    }

    /// The report as the JSON of `inspect` and `compile`.
    pub fn report_json(&self) -> serde_json::Value {
        let mut report = serde_json::json!(self.circuit.report);
        if let (Some(report), serde_json::Value::Object(findings)) =
            (report.as_object_mut(), serde_json::json!(self.findings))
        {
            report.extend(findings);
        }
        report
    }
}
