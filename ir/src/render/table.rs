//! The report in plain text.

use unicode_width::UnicodeWidthStr;

use super::grid::Grid;
use super::text::{head, printable, show_bytes, show_count, show_ms, show_number, tail};
use crate::report::{Candidate, Layer, Report};
use crate::schedule::Totals;

/// The size of one screen.
const COLUMNS: usize = 110;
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
    let foot = footer(report, 3);
    let room = ROWS.saturating_sub(foot.lines().count() + 2).max(8);
    let all: Vec<usize> = (0..report.layers.len()).collect();
    for detail in [Detail::Everything, Detail::Rivals, Detail::Row] {
        let layers = layers(report, &all, detail);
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
    format!("{}{hint}\n\n{foot}", layers(report, &slowest, Detail::Row))
}

/// Everything in the report, however long.
pub fn full_table(report: &Report) -> String {
    let all: Vec<usize> = (0..report.layers.len()).collect();
    format!("{}\n{}", layers(report, &all, Detail::Unabridged), footer(report, usize::MAX))
}

fn counts(totals: &Totals) -> [String; 4] {
    let additions = totals.add_cipher.saturating_add(totals.add_plain);
    [totals.rotations, totals.mul_plain, totals.mul_cipher, additions]
        .map(|count| count.to_string())
}

fn layers(report: &Report, shown: &[usize], detail: Detail) -> String {
    let limit = |columns| if detail == Detail::Unabridged { usize::MAX } else { columns };
    // A packing's name is long, so it has a column only where it cannot have a line.
    let text_columns = if detail == Detail::Row { 4 } else { 3 };
    let mut grid = Grid::new(text_columns);
    let mut row = |text: [&str; 4],
                   level: &str,
                   counts: [String; 4],
                   time: &str,
                   remarks: &[String]| {
        let numbers = [level].into_iter().chain(counts.iter().map(String::as_str)).chain([time]);
        grid.row(text.into_iter().take(text_columns).chain(numbers));
        remarks.iter().for_each(|text| grid.remark(&head(&format!("    {text}"), limit(COLUMNS))));
    };
    let titles = ["rot", "ct×pt", "ct×ct", "add"].map(String::from);
    row(["layer", "kind", "output", "packing"], "level", titles, "time", &[]);
    for layer in shown.iter().map(|&index| &report.layers[index]) {
        let name = tail(
            if detail == Detail::Unabridged { &layer.name } else { module(&layer.name) },
            limit(18),
        );
        let kind = head(&layer.kind, limit(if detail == Detail::Row { 23 } else { 38 }));
        let text =
            [&*name, &kind, &head(&layer.output_shape, limit(11)), &head(&layer.packing, 13)];
        let (level, time) = (layer.level.to_string(), show_ms(layer.predicted_ms));
        row(text, &level, counts(&layer.totals), &time, &remarks(layer, detail));
    }
    row(
        ["total", "", "", ""],
        "",
        counts(&report.totals),
        &show_ms(report.predicted.evaluate_ms),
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
        let mut nodes: Vec<&str> = layer.onnx_nodes.iter().map(String::as_str).collect();
        if !is_whole && nodes.join(", ").width() + 11 > COLUMNS {
            nodes = nodes.into_iter().map(module).collect();
            nodes.dedup();
        }
        if !nodes.is_empty() && nodes != [layer.name.as_str()] {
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

fn footer(report: &Report, most_approximations: usize) -> String {
    let mut text = summary(report) + &approximations(report, most_approximations);
    text.extend(
        report.notes.iter().map(|note| format!("{}\n", labelled("note", &printable(note)))),
    );
    text
}

/// A paragraph with a label in the margin.
fn labelled(label: &str, text: &str) -> String {
    const MARGIN: usize = 12;
    let (mut lines, mut used) = (format!("{label:<MARGIN$}"), MARGIN);
    for word in text.split(' ') {
        if used > MARGIN && used + word.width() >= COLUMNS {
            lines += &format!("\n{:MARGIN$}", "");
            used = MARGIN;
        }
        lines += &format!(" {word}");
        used += word.width() + 1;
    }
    lines
}

/// The totals, parameters, sizes and predictions, in a few lines.
pub fn summary(report: &Report) -> String {
    let Report { parameters, totals, bytes, predicted, options, .. } = report;
    let mut operations = vec![
        format!(
            "{} with {}",
            show_count(totals.rotations, "rotation"),
            show_count(parameters.rotation_keys.into(), "key")
        ),
        show_count(totals.mul_plain, "plaintext product"),
        show_count(totals.mul_cipher, "ciphertext product"),
    ];
    operations.extend((totals.bootstraps > 0).then(|| show_count(totals.bootstraps, "bootstrap")));
    let ring = format!(
        "degree {}, {} slots, {}, modulus {:.1} of {} bits, {}-bit security",
        parameters.ring_degree,
        parameters.slots,
        show_count(parameters.levels.into(), "level"),
        parameters.log_qp,
        parameters.max_log_qp,
        parameters.security_bits
    );
    let [keys, request, response] =
        [bytes.eval_keys, bytes.request, bytes.response].map(show_bytes);
    let batch =
        if options.batch > 1 { format!(" for {} inputs", options.batch) } else { String::new() };
    let forecast = format!(
        "{} to evaluate on one thread, {} of memory, error {} ({} bits promised)",
        show_ms(predicted.evaluate_ms),
        show_bytes(predicted.memory_bytes),
        show_number(predicted.max_error),
        options.precision
    );
    let lines = [
        ("operations", operations.join(", ")),
        ("ring", ring),
        ("sizes", format!("evaluation keys {keys}, request {request}{batch}, response {response}")),
        ("predicted", forecast),
    ];
    lines.iter().map(|(label, text)| labelled(label, text) + "\n").collect()
}

/// What polynomials stand in for, and at what loss. Past `most` of them, they are summed up by
/// function. Empty where nothing was approximated.
pub fn approximations(report: &Report, most: usize) -> String {
    let all = &report.approximations;
    let mut lines: Vec<String> = Vec::new();
    if all.len() <= most {
        lines.extend(all.iter().map(|it| {
            let (name, error) = (tail(&it.name, 40), show_number(it.max_error));
            format!("{} in \"{name}\" by degree {}, off by at most {error}", it.function, it.degree)
        }));
    } else {
        let mut sorted: Vec<_> = all.iter().collect();
        sorted.sort_by_key(|it| (&it.function, it.degree));
        lines.extend(sorted.chunk_by(|a, b| a.function == b.function).map(|same| {
            let (least, greatest) = (same[0].degree, same[same.len() - 1].degree);
            let degrees = if least == greatest {
                least.to_string()
            } else {
                format!("{least} to {greatest}")
            };
            let error = show_number(same.iter().map(|it| it.max_error).fold(0.0, f64::max));
            format!(
                "{} × {} by degree {degrees}, off by at most {error}",
                same.len(),
                same[0].function
            )
        }));
    }
    lines.extend(report.approximation_loss.iter().map(|loss| {
        format!(
            "{:.1}% of {} unseen in the fit keep their class; logits move by at most {}",
            100.0 * loss.agreement,
            show_count(loss.samples as u64, "sample"),
            show_number(loss.max_logit_error)
        )
    }));
    let labels = ["approximated"].into_iter().chain(std::iter::repeat(""));
    labels.zip(lines).map(|(label, line)| labelled(label, &printable(&line)) + "\n").collect()
}
