//! The report in plain text.

use unicode_width::UnicodeWidthStr;

use super::grid::Grid;
use super::text::{head, printable, show_bytes, show_count, show_ms, show_number, tail};
use crate::report::{Layer, Report};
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
            let hint = if detail == Detail::Everything {
                ""
            } else {
                "(--all adds nodes, layouts and candidates)\n"
            };
            return format!("{layers}{hint}\n{foot}");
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
    let mut grid = Grid::new(4);
    grid.row([
        "layer", "kind", "output", "packing", "level", "rot", "ct×pt", "ct×ct", "add", "time",
    ]);
    for layer in shown.iter().map(|&index| &report.layers[index]) {
        let text = [
            tail(&layer.name, limit(20)),
            head(&layer.kind, limit(18)),
            head(&layer.output_shape, limit(11)),
            head(&layer.packing, limit(16)),
            layer.level.to_string(),
        ];
        grid.row(
            text.into_iter().chain(counts(&layer.totals)).chain([show_ms(layer.predicted_ms)]),
        );
        for remark in remarks(layer, detail) {
            grid.remark(&head(&format!("    {remark}"), limit(COLUMNS)));
        }
    }
    let label = ["total", "", "", "", ""].map(String::from);
    grid.row(
        label
            .into_iter()
            .chain(counts(&report.totals))
            .chain([show_ms(report.predicted.evaluate_ms)]),
    );
    grid.to_string()
}

fn remarks(layer: &Layer, detail: Detail) -> Vec<String> {
    let mut remarks = Vec::new();
    if detail >= Detail::Everything {
        let nodes = &layer.onnx_nodes;
        let mut listed = nodes.join(", ");
        if detail == Detail::Everything && listed.width() + 11 > COLUMNS {
            let last_part = |name: &String| tail(name.rsplit('/').next().unwrap_or(name), 24);
            listed = nodes.iter().map(last_part).collect::<Vec<_>>().join(", ");
        }
        if !nodes.is_empty() && *nodes != [layer.name.as_str()] {
            remarks.push(format!("nodes  {listed}"));
        }
        let output = format!("{}, {}", layer.output_shape, layer.output_layout);
        if layer.inputs.is_empty()
            || layer.input_layout != layer.output_layout
            || detail == Detail::Unabridged
        {
            if !layer.inputs.is_empty() {
                remarks.push(format!("reads  {}, {}", layer.input_shape, layer.input_layout));
            }
            remarks.push(format!("writes {output}"));
        }
    }
    if detail == Detail::Unabridged {
        remarks.extend(layer.candidates.iter().map(|lost| {
            let (rotations, products) =
                (show_count(lost.rotations, "rotation"), show_count(lost.mul_plain, "product"));
            format!(
                "beat   {}: {rotations}, {products}, {}",
                lost.packing,
                show_ms(lost.predicted_ms)
            )
        }));
    } else if detail >= Detail::Rivals && !layer.candidates.is_empty() {
        let mut line = String::from("beat  ");
        for lost in &layer.candidates {
            let next =
                format!(" {} ({} rot, {} ct×pt),", lost.packing, lost.rotations, lost.mul_plain);
            if line.ends_with(',') && line.width() + next.width() + 3 > COLUMNS {
                break;
            }
            line += &next;
        }
        line.pop();
        remarks.push(line);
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
