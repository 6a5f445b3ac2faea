//! The layers as a Graphviz graph.

use super::names::short_name;
use super::text::{head, show_count, show_ms};
use crate::report::Report;

/// The fused layers and the tensors between them, in the DOT language.
pub fn dot(report: &Report) -> String {
    let mut text = String::from("digraph circuit {\n");
    text += "  node [shape=box, style=\"rounded,filled\", fontname=\"Helvetica\", fontsize=11];\n";
    text += "  edge [fontname=\"Helvetica\", fontsize=10];\n";
    for (index, layer) in report.layers.iter().enumerate() {
        let mut lines =
            vec![short_name(&layer.name, 60), layer.kind.clone(), layer.packing.clone()];
        if layer.predicted_ms > 0.0 {
            let rotations = show_count(layer.totals.rotations, "rotation");
            lines.push(format!(
                "level {}, {rotations}, {}",
                layer.level,
                show_ms(layer.predicted_ms)
            ));
        }
        lines.retain(|line| !line.is_empty());
        lines.dedup();
        let label = lines.iter().map(|line| quoted(line)).collect::<Vec<_>>().join("\\n");
        let fill = if layer.transforms.is_empty() { "#f3f4f6" } else { "#dbeafe" };
        text += &format!("  n{index} [label=\"{label}\", fillcolor=\"{fill}\"];\n");
        for (input, source) in
            layer.inputs.iter().filter_map(|&at| Some((at, report.layers.get(at)?)))
        {
            text +=
                &format!("  n{input} -> n{index} [label=\" {}\"];\n", quoted(&source.output_shape));
        }
    }
    text + "}\n"
}

/// Graphviz expands backslash escapes and HTML entities within a quoted label.
fn quoted(text: &str) -> String {
    head(text, 200).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
