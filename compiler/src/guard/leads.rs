//! How far a class must lead for the circuit's error not to have changed it.

use slotwise_ir::extension::{Compiled, Ending};
use slotwise_ir::guard::Lead;

use super::outcomes::Outcomes;

/// The least and the most deviations of its error that a lead must have. If errors are normal, the
/// least leaves a tenth of the changed classes unmarked.
const DEVIATIONS: (f64, f64) = (1.4, 4.0);
/// Between those, the share of inputs that may be marked if leads are evenly spread up to a quantile
/// of the samples'. A network may know its samples by heart, which only the median is proof against.
const SHARES: [(f64, f64); 2] = [(0.04, 0.125), (0.07, 0.5)];

/// For each output. It is zero where there are no classes.
pub(super) fn least(compiled: &Compiled, outcomes: &Outcomes) -> Vec<f64> {
    let lead = |(index, ending): (usize, &Ending)| {
        let stated = compiled.findings.fidelity.as_ref().map(|it| &it.outputs[index]);
        let is_guessed = stated.map_or(ending.classifies().is_none(), |it| it.task == "classify");
        let classifies = is_guessed || ending.classifies() == Some(true);
        if !classifies || ending.class(&outcomes.exact[0][index]).is_none() {
            return 0.0;
        }
        let deviation = deviation(outcomes, index, ending, stated.map_or(0.0, |it| it.rms_error));
        let leads = outcomes.fitted.iter().map(|it| Lead::of(&ending.scores(&it[index])).size);
        let mut leads = Vec::from_iter(leads);
        leads.sort_by(f64::total_cmp);
        let affordable = SHARES.map(|(share, quantile)| {
            leads[(quantile * leads.len() as f64) as usize] * share / quantile
        });
        affordable
            .into_iter()
            .fold(DEVIATIONS.1 * deviation, f64::min)
            .max(DEVIATIONS.0 * deviation)
    };
    compiled.protocol.endings(&compiled.circuit.client).iter().enumerate().map(lead).collect()
}

/// Of the error of a lead. `held_out` is that of a logit, on the samples that no fit saw.
fn deviation(outcomes: &Outcomes, index: usize, ending: &Ending, held_out: f64) -> f64 {
    let pairs = || outcomes.exact.iter().zip(&outcomes.fitted).map(|(a, b)| (&a[index], &b[index]));
    let of_leads = mean_square(pairs().map(|(exact, fitted)| {
        let (exact, fitted) = (ending.scores(exact), ending.scores(fitted));
        Lead::of(&exact).within(&fitted) - Lead::of(&exact).within(&exact)
    }));
    let of_logits = mean_square(pairs().flat_map(|(a, b)| a.iter().zip(b).map(|(a, b)| a - b)));
    let noise = mean_square(outcomes.noise[index].iter().copied());
    let optimism = (held_out * held_out / (of_logits + noise)).max(1.0);
    (optimism * (of_leads + outcomes.noise[index].len().min(2) as f64 * noise)).sqrt()
}

/// Of those that are finite: the lead over a masked class is not.
fn mean_square(values: impl Iterator<Item = f64>) -> f64 {
    let finite = values.filter(|value| value.is_finite());
    let (count, sum) = finite.fold((0f64, 0.0), |(count, sum), x| (count + 1.0, sum + x * x));
    sum / count.max(1.0)
}
