//! How far the answers are from the model's, and which layers that comes from.

use crate::extension::{Findings, LayerError};
use crate::render::names::short_names;
use crate::render::summary::fidelity_lines;
use crate::render::text::{markup, show_number};

/// Empty where nothing was measured.
pub fn section(findings: &Findings) -> String {
    let lines = fidelity_lines(findings);
    let verdict: String = lines.iter().map(|line| format!("<p>{}.</p>", markup(line))).collect();
    if verdict.is_empty() && findings.layer_errors.is_empty() {
        return String::new();
    }
    format!(
        "<section><h2>The error against the model</h2>{verdict}{}</section>\n",
        table(&findings.layer_errors)
    )
}

fn table(errors: &[LayerError]) -> String {
    if errors.is_empty() {
        return String::new();
    }
    let bars = |value: fn(&LayerError) -> f64, colour: &'static str| {
        let longest = errors.iter().map(value).fold(f64::MIN_POSITIVE, f64::max);
        move |error: &LayerError| {
            format!(
                "<td class=\"half bar\"><i style=\"width:{:.1}%;background:{colour}\"></i><td class=\"number\">{}%",
                100.0 * value(error) / longest,
                show_number(value(error))
            )
        }
    };
    let here = bars(|error| error.error_percent, "#2563eb");
    let in_answers = bars(|error| error.output_percent, "#d97706");
    let names = short_names(errors.iter().map(|error| error.name.as_str()), 32);
    let row = |(error, name): (&LayerError, String)| {
        format!(
            "<tr><td title=\"{}\">{}<td>{} of degree {}{}{}\n",
            markup(&error.name),
            markup(&name),
            markup(&error.basis),
            error.degree,
            here(error),
            in_answers(error)
        )
    };
    let rows: String = errors.iter().zip(names).map(row).collect();
    format!(
        "<div class=\"scroll short\"><table class=\"time errors\"><tr><th>activation<th>series\
         <th colspan=\"2\">error per layer<th colspan=\"2\">its part in the answers{rows}</table></div>\
         <p>The error per layer is the rms error of its results over their standard deviation, with that of \
         earlier layers. Its part is about what the answers' error would be if it alone were approximated.</p>"
    )
}
