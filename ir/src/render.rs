//! Reports for people: a table, a DOT graph, an HTML page and a plot.
//!
//! Names come from a model and are untrusted. Each format escapes them, so they stay text.

mod dot;
mod grid;
mod html;
mod names;
mod plot;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod text;

pub use dot::dot;
pub use grid::Grid;
pub use html::html;
pub use plot::{CostCurves, cost_svg};
pub use summary::{approximations, summary};
pub use table::{full_table, table};
pub use text::{printable, show_bytes, show_count, show_ms, show_number};
#[doc(hidden)]
pub use {
    html::html_of,
    names::{short_name, short_names},
    summary::{approximations_for, fidelity},
    table::{full_table_with, table_with},
};
