//! The model's nodes beside the layers that they became: one box to a row, in the order of the work.

use rustc_hash::FxHashMap;

use super::colour;
use crate::render::text::{head, markup, tail};
use crate::report::Report;

const PITCH: f64 = 24.0;
const HALF_HEIGHT: f64 = 9.0;
/// The left edge and the width of each column's boxes.
const NODES: (f64, f64) = (34.0, 140.0);
const LAYERS: (f64, f64) = (270.0, 226.0);

pub fn svg(report: &Report) -> String {
    let nodes = &report.onnx_nodes;
    let row_of: FxHashMap<&str, usize> =
        nodes.iter().enumerate().map(|(row, node)| (&*node.name, row)).collect();
    let node_y = |row: usize| 36.0 + PITCH * row as f64;
    let rows = |names: &[String]| {
        names.iter().filter_map(|name| row_of.get(&**name).copied()).collect::<Vec<_>>()
    };
    let (mut lines, mut boxes) = (String::new(), String::new());
    let mut owner = vec![None; nodes.len()];
    let mut layer_y: Vec<f64> = Vec::new();

    for (index, layer) in report.layers.iter().enumerate() {
        let members = rows(&layer.onnx_nodes);
        let middle =
            members.iter().map(|&row| node_y(row)).sum::<f64>() / members.len().max(1) as f64;
        let y = middle.max(layer_y.last().map_or(node_y(0), |above| above + PITCH));
        for row in members {
            owner[row] = Some(index);
            let (from, to) = (NODES.0 + NODES.1, LAYERS.0);
            let (bend, start) = ((from + to) / 2.0, node_y(row));
            lines += &format!(
                "<path d=\"M{from} {start}C{bend} {start} {bend} {y:.0} {to} {y:.0}\" stroke=\"{}\" opacity=\".4\"/>",
                colour(index)
            );
        }
        for (input, &source) in
            layer.inputs.iter().filter_map(|&input| Some((input, layer_y.get(input)?)))
        {
            lines += &edge(LAYERS, source, y, input + 1 == index, 1.0);
        }
        let label = format!("{} → {}", head(&layer.kind, 24), head(&layer.output_shape, 12));
        boxes += &format!(
            "<a href=\"#layer{index}\">{}</a>",
            labelled_box(LAYERS, y, colour(index), &label, &layer.name)
        );
        layer_y.push(y);
    }
    for (row, node) in nodes.iter().enumerate() {
        for input in rows(&node.inputs) {
            lines += &edge(NODES, node_y(input), node_y(row), input + 1 == row, -1.0);
        }
        boxes += &labelled_box(
            NODES,
            node_y(row),
            owner[row].map_or("#94a3b8", colour),
            &tail(&node.operator, 22),
            &node.name,
        );
    }

    let height = layer_y.last().copied().unwrap_or(0.0).max(node_y(nodes.len().saturating_sub(1)))
        + PITCH / 2.0;
    let heading = |(left, width): (f64, f64), text: String| {
        format!("<text x=\"{}\" y=\"14\" fill=\"#5b6779\">{text}</text>", left + width / 2.0)
    };
    format!(
        "<svg viewBox=\"0 0 530 {height:.0}\" text-anchor=\"middle\">{}{}<g fill=\"none\" stroke=\"#94a3b8\">{lines}</g>{boxes}</svg>",
        heading(NODES, format!("ONNX nodes: {}", nodes.len())),
        heading(LAYERS, format!("layers: {}", report.layers.len()))
    )
}

/// A straight line between neighbours; otherwise an arc on the left (`side` -1) or the right (1).
fn edge((left, width): (f64, f64), from: f64, to: f64, neighbours: bool, side: f64) -> String {
    let middle = left + width / 2.0;
    if neighbours {
        return format!(
            "<path d=\"M{middle} {:.0}V{:.0}\"/>",
            from + HALF_HEIGHT,
            to - HALF_HEIGHT
        );
    }
    let x = middle + side * width / 2.0;
    let bend = x + side * (12.0 + (to - from) / 8.0).min(42.0);
    format!("<path d=\"M{x} {from:.0}C{bend:.0} {from:.0} {bend:.0} {to:.0} {x} {to:.0}\"/>")
}

fn labelled_box(
    (left, width): (f64, f64),
    y: f64,
    colour: &str,
    label: &str,
    name: &str,
) -> String {
    format!(
        "<g><title>{}</title><rect x=\"{left}\" y=\"{:.0}\" width=\"{width}\" height=\"{}\" rx=\"4\" fill=\"{colour}\" \
         fill-opacity=\".13\" stroke=\"{colour}\"/><text x=\"{}\" y=\"{:.0}\">{}</text></g>\n",
        markup(name),
        y - HALF_HEIGHT,
        2.0 * HALF_HEIGHT,
        left + width / 2.0,
        y + 4.0,
        markup(label)
    )
}
