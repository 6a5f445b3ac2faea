//! What a circuit costs and reaches, in a few labelled lines.

use unicode_width::UnicodeWidthStr;

use super::names::short_name;
use super::text::{printable, show_bytes, show_count, show_ms, show_number};
use crate::extension::{Fidelity, Findings, OutputFidelity};
use crate::report::Report;

/// The width of one screen.
pub(super) const COLUMNS: usize = 110;

/// A paragraph with a label in the margin.
pub(super) fn labelled(label: &str, text: &str) -> String {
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
    approximations_for(report, None, most)
}

/// The same, with no word of classes if the fidelity is one of values.
pub fn approximations_for(report: &Report, fidelity: Option<&Fidelity>, most: usize) -> String {
    let all = &report.approximations;
    let mut lines: Vec<String> = Vec::new();
    if all.len() <= most {
        lines.extend(all.iter().map(|it| {
            let (name, error) = (short_name(&it.name, 40), show_number(it.max_error));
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
    let has_classes = fidelity.is_none_or(|it| it.task == "classify");
    lines.extend(report.approximation_loss.iter().filter(|_| has_classes).map(|loss| {
        format!(
            "{:.1}% of {} unseen in the fit keep their class; logits move by at most {}",
            100.0 * loss.agreement,
            show_count(loss.samples as u64, "sample"),
            show_number(loss.max_logit_error)
        )
    }));
    paragraphs("approximated", lines)
}

/// How far the answers are from the model's. Empty where there were no samples to tell.
pub fn fidelity(findings: &Findings) -> String {
    paragraphs("fidelity", fidelity_lines(findings))
}

/// The verdict, then each output's error where there are several.
pub(super) fn fidelity_lines(findings: &Findings) -> Vec<String> {
    const MOST_OUTPUTS: usize = 4;
    let Some(fidelity) = &findings.fidelity else { return Vec::new() };
    let measure = |task: &str, error: f64| match task {
        "classify" => format!("about {}% of inputs change class", show_number(error)),
        _ => format!("values are off by {}% of their standard deviation", show_number(error)),
    };
    let mut outputs: Vec<&OutputFidelity> = fidelity.outputs.iter().collect();
    outputs.sort_by(|a, b| b.error_percent.total_cmp(&a.error_percent));
    let verdict = format!(
        "{} the tolerance of {}%: {}, on {}",
        if fidelity.met { "within" } else { "MISSES" },
        fidelity.tolerance,
        measure(
            outputs.first().map_or(&fidelity.task, |worst| &worst.task),
            fidelity.error_percent
        ),
        show_count(fidelity.samples as u64, "sample")
    );
    outputs.truncate(if outputs.len() > 1 { MOST_OUTPUTS } else { 0 });
    let line = |it: &OutputFidelity| {
        format!("\"{}\": {}", short_name(&it.name, 40), measure(&it.task, it.error_percent))
    };
    [verdict].into_iter().chain(outputs.into_iter().map(line)).collect()
}

/// Lines of which only the first has the label.
fn paragraphs(label: &str, lines: Vec<String>) -> String {
    let labels = [label].into_iter().chain(std::iter::repeat(""));
    labels.zip(lines).map(|(label, line)| labelled(label, &printable(&line)) + "\n").collect()
}
