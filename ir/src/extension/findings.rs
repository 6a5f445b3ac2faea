//! The keys of the report's JSON that [`Report`](crate::report::Report) lacks.

use serde::{Deserialize, Serialize};

/// Serialised, its keys stand beside those of the report.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Findings {}
