//! The report as one page, with no script and nothing to fetch.

mod errors;
mod fusion;
mod picture;

use std::fmt::{self, Write};

use rayon::prelude::*;

use super::names::short_name;
use super::summary::approximations_for;
use super::text::{head, markup, show_bytes, show_count, show_ms, show_number};
use crate::circuit::Circuit;
use crate::extension::{Compiled, Findings, Operations};
use crate::report::{Layer, Report};
use crate::schedule::{Schedule, Stage};

const STYLE: &str = include_str!("html/style.css");
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";
/// Bytes of each layer's schedule that the page shows.
const MOST_SCHEDULE: usize = 16_000;

/// A self-contained page about a verified circuit.
pub fn html(circuit: &Circuit, title: &str) -> String {
    page(circuit, &Findings::default(), &Operations::default(), title)
}

/// The same for a circuit of any format.
pub fn html_of(compiled: &Compiled, title: &str) -> String {
    page(&compiled.circuit, &compiled.findings, &compiled.operations, title)
}

fn page(circuit: &Circuit, findings: &Findings, operations: &Operations, title: &str) -> String {
    let (report, title) = (&circuit.report, markup(title));
    let cards: String = report
        .layers
        .par_iter()
        .enumerate()
        .map(|(index, layer)| card(circuit, index, layer))
        .collect();
    let stages: String = circuit
        .schedule
        .stages
        .iter()
        .map(|stage| listing(&circuit.schedule, operations, stage))
        .collect();
    let paragraph = |class, text| format!("<p class=\"{class}\">{}</p>\n", markup(text));
    let warnings = findings.warnings.iter().map(|warning| paragraph("note warning", warning));
    let mut notes: String =
        warnings.chain(report.notes.iter().map(|note| paragraph("note", note))).collect();
    if !report.approximations.is_empty() {
        let lines: Vec<String> =
            approximations_for(report, findings.fidelity.as_ref(), 8).lines().map(markup).collect();
        notes += &format!("<pre class=\"note\">{}</pre>\n", lines.join("\n"));
    }
    format!(
        r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>{title} · Slotwise</title><style>{STYLE}</style></head><body><main>
<h1>{title} <small>compiled by Slotwise</small></h1>
<div class="tiles">{tiles}</div>
{notes}<div class="columns">
<section><h2>The graph, before and after fusion</h2><div class="scroll">{fusion}</div></section>
<div><section><h2>Where the time goes</h2><p>Predicted, for one thread.</p><div class="scroll short">{time}</div></section>
<section><h2>The modulus chain</h2>{chain}</section></div>
</div>
{errors}<h2>Layers <small>The planner weighs the whole network, with its keys and bytes, so a packing that lost may be quicker for its layer alone.</small></h2>
{cards}<section><h2>The schedule</h2>
{stages}</section></main></body></html>
"#,
        tiles = tiles(report, findings),
        errors = errors::section(findings),
        fusion = fusion::svg(report),
        time = time(report),
        chain = chain(report),
    )
}

/// The colour that stands for a layer throughout the page.
fn colour(layer: usize) -> &'static str {
    ["#2563eb", "#d97706", "#059669", "#db2777", "#7c3aed", "#0891b2", "#65a30d"][layer % 7]
}

fn tiles(report: &Report, findings: &Findings) -> String {
    let Report { parameters, totals, bytes, predicted, options, .. } = report;
    let mut tiles = vec![
        (
            show_ms(predicted.evaluate_ms),
            format!("predicted, in {}", show_bytes(predicted.memory_bytes)),
        ),
        (
            totals.rotations.to_string(),
            format!("rotations, with {}", show_count(parameters.rotation_keys.into(), "key")),
        ),
        (
            parameters.ring_degree.to_string(),
            format!("degree, {}-bit security", parameters.security_bits),
        ),
        (show_bytes(bytes.eval_keys), "of evaluation keys".into()),
        (show_bytes(bytes.request), format!("per request, {} back", show_bytes(bytes.response))),
        (
            format!("{} bits", options.precision),
            format!("promised, error {}", show_number(predicted.max_error)),
        ),
    ];
    tiles.extend(findings.fidelity.iter().map(|it| {
        let verdict = if it.met { "within" } else { "misses" };
        let caption = format!("from the model; {verdict} {}%", it.tolerance);
        (format!("{}%", show_number(it.error_percent)), caption)
    }));
    tiles.extend(
        (totals.bootstraps > 0).then(|| (totals.bootstraps.to_string(), "bootstraps".into())),
    );
    tiles.extend(
        (options.batch > 1).then(|| (options.batch.to_string(), "inputs per request".into())),
    );
    tiles.iter().map(|(figure, caption)| format!("<div><b>{figure}</b>{caption}</div>")).collect()
}

fn time(report: &Report) -> String {
    let longest =
        report.layers.iter().map(|layer| layer.predicted_ms).fold(f64::MIN_POSITIVE, f64::max);
    let row = |(index, layer): (usize, &Layer)| {
        format!(
            "<tr><td><a href=\"#layer{index}\">{}</a><td class=\"bar\"><i style=\"width:{:.1}%;background:{}\"></i><td class=\"number\">{}\n",
            markup(&head(&layer.kind, 28)),
            100.0 * layer.predicted_ms / longest,
            colour(index),
            show_ms(layer.predicted_ms)
        )
    };
    let rows: String = report
        .layers
        .iter()
        .enumerate()
        .filter(|(_, layer)| layer.predicted_ms > 0.0)
        .map(row)
        .collect();
    format!("<table class=\"time\">{rows}</table>")
}

fn chain(report: &Report) -> String {
    let parameters = &report.parameters;
    let segment = |bits: f64, colour: &str, label: &str| {
        format!(
            "<span style=\"flex:{bits:.2};background:{colour}\" title=\"{label}: {bits:.1} bits\">{bits:.0}</span>"
        )
    };
    let mut bar = String::new();
    for (level, &bits) in parameters.prime_bits.iter().enumerate() {
        let spender =
            report.layers.iter().rposition(|layer| layer.level as usize >= level && level > 0);
        bar += &segment(bits, spender.map_or("#64748b", colour), &format!("level {level}"));
    }
    bar.extend(
        parameters.special_bits.iter().map(|&bits| segment(bits, "#1e293b", "special prime")),
    );
    let listed: f64 = parameters.prime_bits.iter().chain(&parameters.special_bits).sum();
    let mut refreshing = "";
    if report.totals.bootstraps > 0 {
        bar += &segment((parameters.log_qp - listed).max(0.0), "#94a3b8", "bootstrapping");
        refreshing = " Bootstrapping adds the pale stretch.";
    }
    let spare = (f64::from(parameters.max_log_qp) - parameters.log_qp).max(0.0);
    format!(
        "<div class=\"chain\">{bar}<span style=\"flex:{spare:.2}\"></span></div>\
         <p>The bits of each prime, from level 0 up, in the colour of the layer that spends it. Key switching adds \
         the dark ones, and has {}.{refreshing} Together they take {:.1} of the {} bits that are secure in this ring.</p>",
        show_count(parameters.digits.into(), "digit"),
        parameters.log_qp,
        parameters.max_log_qp
    )
}

fn card(circuit: &Circuit, index: usize, layer: &Layer) -> String {
    let totals = &layer.totals;
    let mut facts = Vec::new();
    if !layer.input_layout.is_empty() {
        facts.push(("reads", format!("{}, {}", layer.input_shape, layer.input_layout)));
    }
    facts.push(("writes", format!("{}, {}", layer.output_shape, layer.output_layout)));
    let (scale, largest) = (layer.scale_bits, show_number(layer.largest_value));
    facts.push((
        "level",
        format!("{}, then a scale of {scale:.1} bits and values up to {largest}", layer.level),
    ));
    let operations = [
        (totals.rotations, "rotation"),
        (totals.mul_plain, "plaintext product"),
        (totals.mul_cipher, "ciphertext product"),
        (totals.relinearizations, "relinearisation"),
        (totals.add_cipher.saturating_add(totals.add_plain), "addition"),
        (totals.bootstraps, "bootstrap"),
    ];
    let operations: Vec<String> =
        operations.iter().filter(|it| it.0 > 0).map(|it| show_count(it.0, it.1)).collect();
    facts.extend([("runs", operations.join(", ")), ("nodes", layer.onnx_nodes.join(", "))]);
    let fact = |(label, text): &(&str, String)| format!("<dt>{label}<dd>{}", markup(text));
    let facts: String = facts.iter().filter(|fact| !fact.1.is_empty()).map(fact).collect();

    let mut figures =
        circuit.layouts.get(index).map(|layout| picture::slots(layout)).unwrap_or_default();
    let transforms =
        layer.transforms.iter().filter_map(|&at| circuit.weights.transforms.get(at as usize));
    figures.extend(transforms.take(2).filter_map(picture::diagonals));
    format!(
        "<section class=\"card\" id=\"layer{index}\" style=\"border-left-color:{}\"><h3>{} <small title=\"{}\">{}</small></h3>\
         <div class=\"columns\"><div><dl>{facts}</dl>{}</div><div>{figures}</div></div></section>\n",
        colour(index),
        markup(&layer.kind),
        markup(&layer.name),
        markup(&short_name(&layer.name, 60)),
        candidates(layer)
    )
}

fn candidates(layer: &Layer) -> String {
    if layer.transforms.is_empty() && layer.candidates.is_empty() {
        return String::new();
    }
    let row = |class: &str, packing: &str, rotations: u64, products: u64, ms: f64| {
        format!(
            "<tr class=\"{class}\"><td>{}<td>{rotations}<td>{products}<td>{}",
            markup(packing),
            show_ms(ms)
        )
    };
    let mut rows = row(
        "chosen",
        &layer.packing,
        layer.totals.rotations,
        layer.totals.mul_plain,
        layer.predicted_ms,
    );
    rows.extend(
        layer
            .candidates
            .iter()
            .map(|it| row("lost", &it.packing, it.rotations, it.mul_plain, it.predicted_ms)),
    );
    format!(
        "<table class=\"candidates\"><tr><th>packing<th>rotations<th>products<th>time{rows}</table>"
    )
}

/// Takes text until it is full, then fails, which stops whoever writes.
struct Excerpt(String);

impl Write for Excerpt {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let fits = text.floor_char_boundary(MOST_SCHEDULE - self.0.len());
        self.0.push_str(&text[..fits]);
        if fits == text.len() { Ok(()) } else { Err(fmt::Error) }
    }
}

fn listing(schedule: &Schedule, operations: &Operations, stage: &Stage) -> String {
    let mut excerpt = Excerpt(String::new());
    let comment = |id| operations.series(id).map(|series| format!("{id} is {series}"));
    let is_cut = schedule.write_stage(&mut excerpt, stage, &comment).is_err();
    let mut lines: Vec<String> = excerpt.0.lines().skip(1).map(markup).collect();
    if is_cut {
        lines.pop();
        lines.push("  … `slotwise inspect --schedule` prints the rest".into());
    }
    format!(
        "<details><summary>{} <small>{}</small></summary><pre>{}</pre></details>\n",
        markup(&short_name(&stage.name, 60)),
        show_count(stage.instructions.len() as u64, "instruction"),
        lines.join("\n")
    )
}
