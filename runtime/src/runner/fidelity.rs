//! How far answers are from the model's, and whether that shows a missed tolerance beyond chance.

use slotwise_ir::client;
use slotwise_ir::extension::{Ending, Fidelity, OutputFidelity};
use slotwise_ir::file::Interface;
use slotwise_ir::graph::Tail;

use crate::Logits;

/// That of circuits which state none, in per cent.
const DEFAULT_TOLERANCE: f64 = 2.0;
/// A circuit that only just keeps its tolerance fails this often, which is two deviations out.
const CHANCE: f64 = 0.025;
const DEVIATIONS: f64 = 2.0;
/// An output of at most this many values is held to the tolerance in each.
const NARROW: usize = 32;

/// Sums over the inputs so far.
pub(super) struct Errors {
    tolerance: f64,
    samples: usize,
    refused: usize,
    outputs: Vec<Output>,
}

struct Output {
    port: client::Output,
    ending: Ending,
    classifies: bool,
    /// Whether the values only name the class. The scores then stand in for them.
    is_label: bool,
    /// The inputs that changed class. One with a class for each pixel counts by the share of them.
    changed: f64,
    /// The sum of the logits' mean squared errors.
    logit_squares: f64,
    /// One for each value of a narrow output, or one for all.
    columns: Vec<Column>,
    /// The mean of each of the model's values.
    means: Vec<f64>,
}

#[derive(Clone, Default)]
struct Column {
    /// The sums of each input's squared error, and of its square.
    errors: [f64; 2],
    /// The sums of the squares of the model's values, about their mean and about zero.
    spread: f64,
    size: f64,
}

/// Fewer answers say too little of how much the model's values vary.
const FEWEST_ANSWERS: usize = 8;

impl Errors {
    /// The tasks and the tolerance are those that the compiler `stated`, if it did.
    pub fn new(interface: &Interface, stated: Option<&Fidelity>) -> Self {
        let spec = &interface.file.spec;
        let output = |(index, (port, ending)): (usize, (&client::Output, Ending))| {
            let len = port.places.len();
            let is_input = spec.inputs.iter().any(|it| it.dims.iter().product::<usize>() == len);
            let is_list = ending.class(&vec![0.0; len]).is_some() && !(is_input && len > NARROW);
            let task = stated.and_then(|it| it.outputs.get(index)).map(|it| it.task == "classify");
            let classifies = task.or(ending.classifies()).unwrap_or(is_list);
            Output::new(port.clone(), ending, classifies)
        };
        let outputs =
            spec.outputs.iter().zip(interface.endings()).enumerate().map(output).collect();
        let tolerance = stated.map_or(DEFAULT_TOLERANCE, |it| it.tolerance);
        Self { tolerance, samples: 0, refused: 0, outputs }
    }

    /// Takes the circuit's logits and the model's, or nothing for an input without an answer.
    pub fn add(&mut self, both: Option<(&Logits, &Logits)>) {
        self.samples += 1;
        let Some((ours, exact)) = both else {
            self.refused += 1;
            return;
        };
        for (output, (ours, exact)) in self.outputs.iter_mut().zip(ours.iter().zip(exact)) {
            output.add(ours, exact, (self.samples - self.refused) as f64);
        }
    }

    /// The fidelity, and whether it misses the tolerance by more than chance would.
    pub fn finish(self) -> (Fidelity, bool) {
        let Self { tolerance, samples, refused, outputs } = self;
        let (answered, mut fidelity, mut missed) = (samples - refused, Fidelity::default(), false);
        for output in &outputs {
            // An input without an answer is a wrong one, whatever the task.
            let wrong = refused as f64 + output.changed;
            let mut own = OutputFidelity::default();
            own.error_percent = 100.0 * wrong / samples.max(1) as f64;
            missed |= at_least(wrong as usize, samples, tolerance / 100.0) < CHANCE;
            for column in output.columns.iter().filter(|_| !output.classifies && answered > 0) {
                let (error, least) = column.error_percent(answered as f64);
                own.error_percent = own.error_percent.max(error);
                missed |= least > tolerance && answered >= FEWEST_ANSWERS;
            }
            (own.name, own.task) = (output.port.name.clone(), task(output.classifies));
            own.rms_error = (output.logit_squares / answered.max(1) as f64).sqrt();
            fidelity.error_percent = fidelity.error_percent.max(own.error_percent);
            fidelity.outputs.push(own);
        }
        fidelity.task = task(outputs.iter().all(|output| output.classifies));
        (fidelity.tolerance, fidelity.samples) = (tolerance, samples);
        fidelity.met = fidelity.error_percent <= tolerance;
        (fidelity, missed)
    }
}

fn task(classifies: bool) -> String {
    if classifies { "classify" } else { "values" }.into()
}

impl Output {
    fn new(port: client::Output, ending: Ending, classifies: bool) -> Self {
        // Nearly equal logits give no whole probabilities.
        let logits = Vec::from_iter((0..port.places.len()).map(|at| 0.1 + 1e-3 * at as f64));
        let values = ending.values(&logits);
        let is_label = ending.chooses() && values.iter().all(|value| value.fract() == 0.0);
        let len = if is_label { ending.scores(&logits).len() } else { values.len() };
        let columns = vec![Column::default(); if len <= NARROW { len } else { 1 }];
        let (changed, logit_squares, means) = (0.0, 0.0, vec![0.0; len]);
        Self { port, ending, classifies, is_label, changed, logit_squares, columns, means }
    }

    /// The class, or that of each pixel.
    fn classes(&self, logits: &[f64]) -> Vec<f64> {
        match (self.ending.class(logits), self.port.tail.first()) {
            (Some(class), _) => vec![class as f64],
            (None, Some(&(Tail::Softmax { axis } | Tail::LogSoftmax { axis }))) => {
                Tail::ArgMax { axis, keep_axis: true, last: false }.apply(logits, &self.port.dims).0
            }
            (None, _) if self.is_label => self.ending.values(logits),
            (None, _) => vec![crate::class(&self.ending.scores(logits)) as f64],
        }
    }

    /// `count` is the number of answers, with this one.
    fn add(&mut self, ours: &[f64], exact: &[f64], count: f64) {
        let squares = ours.iter().zip(exact).map(|(a, b)| (a - b).powi(2));
        self.logit_squares += squares.sum::<f64>() / ours.len() as f64;
        if self.classifies {
            let (ours, exact) = (self.classes(ours), self.classes(exact));
            let changed = ours.iter().zip(&exact).filter(|(a, b)| a != b).count();
            self.changed += changed as f64 / ours.len() as f64;
            return;
        }
        let read = if self.is_label { Ending::scores } else { Ending::values };
        let (mut errors, width) = (vec![0.0; self.columns.len()], self.columns.len());
        let [ours, exact] = [ours, exact].map(|logits| read(&self.ending, logits));
        let values = ours.into_iter().zip(exact).zip(&mut self.means);
        for (at, ((ours, exact), mean)) in values.enumerate().filter(|it| it.1.0.1.is_finite()) {
            let (column, step) = (&mut self.columns[at % width], exact - *mean);
            *mean += step / count;
            column.spread += step * (exact - *mean);
            column.size += exact * exact;
            errors[at % width] +=
                if ours.is_nan() { f64::INFINITY } else { (ours - exact).powi(2) };
        }
        for (column, error) in self.columns.iter_mut().zip(errors) {
            column.errors = [column.errors[0] + error, column.errors[1] + error * error];
        }
    }
}

impl Column {
    /// The rms error over the deviation on `count` inputs, and the least that it may be on others.
    fn error_percent(&self, count: f64) -> (f64, f64) {
        let [errors, squares] = self.errors;
        // A value that never varies is measured against its size, and zero against one.
        let measures = [self.spread, self.size];
        let spread = measures.into_iter().find(|&it| it > 1e-12 * self.size).unwrap_or(count);
        let error = 100.0 * (errors / spread).sqrt();
        if error == 0.0 || !error.is_finite() {
            return (error, error);
        }
        // The variance of the logarithm of each sum. That of a few values can be far too small.
        let freedom = (count - 1.0).max(1.0);
        let variance = (squares / (errors * errors) - 1.0 / count).max(0.0) + 2.0 / freedom;
        (error, error * (-(DEVIATIONS * variance.sqrt() + 4.0 / freedom) / 2.0).exp())
    }
}

/// The chance of `count` or more events in `trials`, each of which has the chance `share`.
fn at_least(count: usize, trials: usize, share: f64) -> f64 {
    if share >= 1.0 {
        return 1.0;
    }
    let (mut log_chance, mut fewer) = (trials as f64 * (-share).ln_1p(), 0.0);
    for events in 0..count {
        fewer += log_chance.exp();
        log_chance += ((trials - events) as f64 / (events + 1) as f64 * share / (1.0 - share)).ln();
    }
    1.0 - fewer
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn binomial_tails_are_right_for_few_trials_and_for_many() {
        let cases = [(0, 5, 1.0), (1, 1, 0.02), (2, 3, 0.001184), (2100, 100_000, 0.012769)];
        for (count, trials, chance) in cases {
            assert!((at_least(count, trials, 0.02) / chance - 1.0).abs() < 1e-3, "{count}");
        }
    }

    #[test]
    fn two_close_values_show_no_miss_but_many_do() {
        let errors = |count: usize| {
            let ending = Ending::of_tail(&[1], None, &[]).unwrap();
            let (dims, places, tail) = (vec![1], vec![(0, 0)], Vec::new());
            let port = client::Output { name: "y".into(), dims, batch_axis: None, places, tail };
            let outputs = vec![Output::new(port, ending, false)];
            let mut errors = Errors { tolerance: 2.0, samples: 0, refused: 0, outputs };
            for exact in (0..count).map(|at| 7.0 + 2.0 * (at % 2) as f64) {
                errors.add(Some((&vec![vec![exact + 0.05]], &vec![vec![exact]])));
            }
            let (fidelity, missed) = errors.finish();
            assert!((fidelity.error_percent - 5.0).abs() < 1e-9 && !fidelity.met);
            missed
        };
        assert_eq!([errors(2), errors(40)], [false, true]);
    }
}
