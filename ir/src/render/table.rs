//! The report in plain text.

use unicode_width::UnicodeWidthStr;

use super::grid::Grid;
use super::names::{short_name, short_names};
use super::summary::{COLUMNS, approximations_for, fidelity, labelled, summary};
use super::text::{head, printable, show_ms, show_number};
use crate::extension::Findings;
use crate::report::{Candidate, Layer, Report};
use crate::schedule::Totals;

/// The height of one screen.
const ROWS: usize = 46;

/// How much is said of each layer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Detail {
    Row,
    Rivals,
    Everything,
    Unabridged,
}

/// The layers, totals, parameters and sizes, in as much detail as fits one screen.
pub fn table(report: &Report) -> String {
    table_with(report, &Findings::default())
}

/// The same, with the error against the model.
pub fn table_with(report: &Report, findings: &Findings) -> String {
    let foot = footer(report, findings, 3);
    let room = ROWS.saturating_sub(foot.lines().count() + 2).max(8);
    let all: Vec<usize> = (0..report.layers.len()).collect();
    for detail in [Detail::Everything, Detail::Rivals, Detail::Row] {
        let layers = layers(report, findings, &all, detail);
        if layers.lines().count() <= room {
            return format!("{layers}(--all shows every node, layout and candidate)\n\n{foot}");
        }
    }
    let mut slowest = all;
    slowest
        .sort_by(|&a, &b| report.layers[b].predicted_ms.total_cmp(&report.layers[a].predicted_ms));
    slowest.truncate(room - 2);
    slowest.sort_unstable();
    let hint = format!(
        "(the {} slowest of {} layers; --all shows each)",
        slowest.len(),
        report.layers.len()
    );
    format!("{}{hint}\n\n{foot}", layers(report, findings, &slowest, Detail::Row))
}

/// Everything in the report, however long.
pub fn full_table(report: &Report) -> String {
    full_table_with(report, &Findings::default())
}

/// The same, with the error against the model.
pub fn full_table_with(report: &Report, findings: &Findings) -> String {
    let all: Vec<usize> = (0..report.layers.len()).collect();
    format!(
        "{}\n{}",
        layers(report, findings, &all, Detail::Unabridged),
        footer(report, findings, usize::MAX)
    )
}

fn counts(totals: &Totals) -> [String; 4] {
    let additions = totals.add_cipher.saturating_add(totals.add_plain);
    [totals.rotations, totals.mul_plain, totals.mul_cipher, additions]
        .map(|count| count.to_string())
}

/// The error of the last approximation in a layer, in per cent.
fn layer_error(layer: &Layer, findings: &Findings) -> Option<f64> {
    let mut errors = findings.layer_errors.iter();
    let own = errors.clone().rfind(|error| error.name == layer.name);
    let error = own.or_else(|| errors.rfind(|error| layer.onnx_nodes.contains(&error.name)));
    error.map(|error| error.error_percent)
}

fn layers(report: &Report, findings: &Findings, shown: &[usize], detail: Detail) -> String {
    let limit = |columns| if detail == Detail::Unabridged { usize::MAX } else { columns };
    // A packing's name is long, so it has a column only where it cannot have a line.
    let text_columns = if detail == Detail::Row { 4 } else { 3 };
    let mut grid = Grid::new(text_columns);
    let mut row = |text: [&str; 4],
                   level: &str,
                   counts: [String; 4],
                   time_and_error: [&str; 2],
                   remarks: &[String]| {
        let numbers =
            [level].into_iter().chain(counts.iter().map(String::as_str)).chain(time_and_error);
        grid.row(text.into_iter().take(text_columns).chain(numbers));
        remarks.iter().for_each(|text| grid.remark(&head(&format!("    {text}"), limit(COLUMNS))));
    };
    let error_title = if findings.layer_errors.is_empty() { "" } else { "error" };
    let kind_columns = if detail == Detail::Row { 23 } else { 38 } - error_title.len();
    let titles = ["rot", "ct×pt", "ct×ct", "add"].map(String::from);
    row(["layer", "kind", "output", "packing"], "level", titles, ["time", error_title], &[]);
    let names = report.layers.iter().map(|layer| match detail {
        Detail::Unabridged => &layer.name,
        _ => module(&layer.name),
    });
    let names = short_names(names, if detail == Detail::Unabridged { 40 } else { 18 });
    for (layer, name) in shown.iter().map(|&index| (&report.layers[index], &names[index])) {
        let kind = head(&layer.kind, limit(kind_columns));
        let text = [
            name.as_str(),
            &kind,
            &head(&layer.output_shape, limit(11)),
            &head(&layer.packing, 13),
        ];
        let (level, time) = (layer.level.to_string(), show_ms(layer.predicted_ms));
        let error = layer_error(layer, findings).map(|error| format!("{}%", show_number(error)));
        let last = [&*time, error.as_deref().unwrap_or_default()];
        row(text, &level, counts(&layer.totals), last, &remarks(layer, detail));
    }
    row(
        ["total", "", "", ""],
        "",
        counts(&report.totals),
        [&show_ms(report.predicted.evaluate_ms), ""],
        &[],
    );
    grid.to_string()
}

/// Exporters name a node `model/module/Operator`, of which its author knows the middle.
fn module(name: &str) -> &str {
    match name.split_once('/').and_then(|(_, rest)| rest.rsplit_once('/')) {
        Some((module, _)) if !module.is_empty() => module,
        _ => name,
    }
}

fn remarks(layer: &Layer, detail: Detail) -> Vec<String> {
    let (mut remarks, is_whole) = (Vec::new(), detail == Detail::Unabridged);
    let is_linear = !layer.transforms.is_empty() || !layer.candidates.is_empty();
    if detail >= Detail::Everything {
        let mut nodes = layer.onnx_nodes.clone();
        if !is_whole && nodes.join(", ").width() + 11 > COLUMNS {
            nodes = nodes.iter().map(|node| short_name(module(node), 30)).collect();
            nodes.dedup();
        }
        // Only here can the whole of a long name be read.
        if !nodes.is_empty()
            && (nodes != [layer.name.as_str()] || is_whole && layer.name.width() > 40)
        {
            remarks.push(format!("nodes  {}", nodes.join(", ")));
        }
        if is_whole || is_linear || layer.input_layout != layer.output_layout {
            if !layer.input_layout.is_empty() {
                remarks.push(format!("reads  {}, {}", layer.input_shape, layer.input_layout));
            }
            remarks.push(format!("writes {}, {}", layer.output_shape, layer.output_layout));
        }
    }
    if is_whole || is_linear && detail >= Detail::Rivals {
        remarks.push(format!("chose  {}", layer.packing));
    }
    let rival = |lost: &Candidate| {
        let (rotations, products, time) =
            (lost.rotations, lost.mul_plain, show_ms(lost.predicted_ms));
        let name = head(&lost.packing, if is_whole { usize::MAX } else { 62 });
        format!("beat   {name} ({rotations} rot, {products} ct×pt, {time})")
    };
    let most = if is_whole { usize::MAX } else { usize::from(detail >= Detail::Rivals) };
    remarks.extend(layer.candidates.iter().take(most).map(rival));
    if detail == Detail::Everything && layer.candidates.len() > 1 {
        // The published methods are the ones that readers know, and their names are proper names.
        let mut others: Vec<&Candidate> = layer.candidates[1..].iter().collect();
        others.sort_by_key(|lost| !lost.packing.starts_with(char::is_uppercase));
        let mut line = String::from("and   ");
        for lost in others {
            let next = format!(" {} ({} rot);", head(&lost.packing, 80), lost.rotations);
            if line.width() + next.width() + 3 <= COLUMNS {
                line += &next;
            }
        }
        remarks.push(line.trim_end_matches(';').into());
    }
    remarks
}

fn footer(report: &Report, findings: &Findings, most_approximations: usize) -> String {
    let mut text = summary(report)
        + &approximations_for(report, findings.fidelity.as_ref(), most_approximations)
        + &fidelity(findings);
    text.extend(
        report.notes.iter().map(|note| format!("{}\n", labelled("note", &printable(note)))),
    );
    text
}
