//! Reports for people: a table, a DOT graph, an HTML page and a plot.
//!
//! Names come from a model and are untrusted. Each format escapes them, so they stay text.

mod dot;
mod grid;
mod html;
mod plot;
mod table;
#[cfg(test)]
mod tests;
mod text;

pub use dot::dot;
pub use grid::Grid;
pub use html::html;
pub use plot::{CostCurves, cost_svg};
pub use table::{approximations, full_table, summary, table};
pub use text::{printable, show_bytes, show_count, show_ms, show_number};
