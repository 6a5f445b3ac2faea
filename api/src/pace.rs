//! A circuit holds the times of a reference processor. Users are told those of their own.

use slotwise_ir::report::Report;

/// Gives the factor in place of a measurement.
const VARIABLE: &str = "SLOTWISE_SLOWDOWN";

/// The report with this machine's times.
pub fn here(report: &Report) -> Report {
    let given = std::env::var(VARIABLE).ok().and_then(|text| text.parse().ok());
    let given = given.filter(|&factor: &f64| factor.is_normal() && factor > 0.0);
    let (factor, mut report) = (given.unwrap_or_else(slotwise_runtime::slowdown), report.clone());
    let whole = &mut report.predicted;
    let phases =
        [&mut whole.evaluate_ms, &mut whole.encrypt_ms, &mut whole.keygen_ms, &mut whole.encode_ms];
    phases.into_iter().for_each(|ms| *ms *= factor);
    for layer in &mut report.layers {
        layer.predicted_ms *= factor;
        layer.candidates.iter_mut().for_each(|candidate| candidate.predicted_ms *= factor);
    }
    report
}
