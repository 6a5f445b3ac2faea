//! Answers, batches, memory limits, counts, progress and `check`.

use std::sync::Mutex;

use slotwise_compiler::Packing;
use slotwise_runtime::{
    ErrorKind, Memory, Monitor, Phase, Progress, Runner, Sample, Samples, Simulator, check, class,
    layer_errors,
};

use super::network::{
    answers, assert_right, assert_says, both_runners, circuit, compile, error, samples,
};

#[test]
fn every_batch_size_gives_right_answers_with_a_last_batch_that_is_part_full() {
    let cases = [
        (1, Packing::Auto, 3),
        (1, Packing::Paper, 2),
        (6, Packing::Auto, 15),
        (50, Packing::Simd, 53),
    ];
    for (batch, packing, count) in cases {
        let (circuit, samples) = (
            compile(1, |options| (options.batch, options.packing) = (batch, packing)),
            samples(count),
        );
        let exact = Simulator::exact(&circuit).unwrap().logits(&samples[0]).unwrap();
        assert!(error(&circuit, &samples[0], &exact) < 1e-9);
        for runner in both_runners(&circuit) {
            for (sample, answer) in samples.iter().zip(answers(&runner, &samples)) {
                assert_right(&circuit, sample, &answer);
            }
        }
    }
}

#[test]
fn simulated_noise_is_of_the_size_of_the_real_one_and_repeats() {
    let (circuit, samples) = (circuit(), samples(40));
    let runners = both_runners(&circuit);
    let [real, simulated] = runners.each_ref().map(|runner| {
        let answers = samples.iter().zip(answers(runner, &samples));
        answers.map(|(sample, answer)| error(&circuit, sample, &answer.unwrap())).sum::<f64>()
    });
    assert!((0.25..4.0).contains(&(real / simulated)), "{real} against {simulated}");
    assert_eq!(answers(&runners[1], &samples), answers(&runners[1], &samples));
}

#[test]
fn the_counts_of_the_report_are_those_that_the_backend_ran() {
    for packing in [Packing::Auto, Packing::Paper, Packing::Lola, Packing::Simd] {
        let circuit = compile(1, |options| options.packing = packing);
        let profile = Runner::encrypted(&circuit, None, &()).unwrap().profile(&samples(1)).unwrap();
        assert_eq!(profile.totals, circuit.report.totals, "{packing}");
        assert_eq!(profile.counters.rotations, circuit.report.totals.rotations);
        assert!(
            profile.layers.iter().map(|it| it.totals).eq(circuit
                .report
                .layers
                .iter()
                .map(|it| it.totals))
        );
    }
}

#[test]
fn at_the_least_limit_keys_are_mapped_and_weights_are_encoded_as_they_are_used() {
    let (circuit, samples) = (compile(1, |options| options.packing = Packing::Paper), samples(2));
    let roomy = Memory::plan(&circuit, Some(1 << 32)).unwrap();
    assert!(!roomy.keys_mapped && roomy.resident_weights == roomy.weights && roomy.weights > 0);
    let least = (1..)
        .map(|step| step << 14)
        .find(|&limit| limit > 1 << 24 && Memory::plan(&circuit, Some(limit)).is_ok());
    let tight = Memory::plan(&circuit, least).unwrap();
    assert!(tight.keys_mapped && tight.resident_weights < 1 << 14 && tight.parallel_requests == 1);
    let runners =
        [Runner::encrypted(&circuit, least, &()), Runner::simulated(&circuit, Some(1), &())];
    for runner in runners {
        for (sample, answer) in samples.iter().zip(answers(&runner.unwrap(), &samples)) {
            assert_right(&circuit, sample, &answer);
        }
    }
    let refusal = Runner::encrypted(&circuit, Some(1_000_000), &()).err().unwrap();
    assert_eq!(refusal.kind(), ErrorKind::Memory);
    assert_says(Err::<(), _>(refusal), "the limit is 1.0 MB");
}

/// Cancels once that share of the inputs is done.
struct Watcher(f64, Mutex<Vec<(Phase, f64, String)>>);

impl Monitor for Watcher {
    fn progress(&self, progress: Progress<'_>) {
        self.1.lock().unwrap().push((progress.phase, progress.done, progress.layer.into()));
    }

    fn cancelled(&self) -> bool {
        self.1.lock().unwrap().iter().any(|seen| seen.0 == Phase::Inputs && seen.1 > self.0)
    }
}

#[test]
fn progress_reaches_the_end_of_each_phase_unless_it_is_cancelled() {
    let watcher = Watcher(2.0, Mutex::default());
    let runner = Runner::encrypted(&circuit(), None, &watcher).unwrap();
    assert_eq!(runner.run(&samples(3), &watcher, &mut |_, _| {}).unwrap().requests, 3);
    let seen = watcher.1.into_inner().unwrap();
    for phase in [Phase::Keys, Phase::Weights, Phase::Inputs] {
        assert!(seen.iter().any(|seen| (seen.0, seen.1) == (phase, 1.0)), "{phase}");
    }
    assert!(seen.iter().any(|seen| seen.2 == "hidden"));
    let mut answered = 0;
    let outcome =
        runner.run(&samples(200), &Watcher(0.02, Mutex::default()), &mut |_, _| answered += 1);
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(answered < 100);
}

struct Labelled(Vec<Sample>, Vec<usize>);

impl Samples for Labelled {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn sample(&self, index: usize) -> Result<Sample, String> {
        if index == 3 { Err("it is unreadable".into()) } else { self.0.sample(index) }
    }

    fn label(&self, index: usize) -> Option<usize> {
        Some(self.1[index])
    }
}

#[test]
fn check_counts_failures_as_wrong_and_sees_a_missed_promise() {
    let (circuit, samples) = (circuit(), samples(8));
    let mut labels: Vec<_> =
        samples.iter().map(|sample| class(&circuit.graph.logits(sample)[0])).collect();
    labels[0] = (labels[0] + 1) % 5;
    let data = Labelled(samples, labels);
    for runner in both_runners(&circuit) {
        let outcome = check(&runner, &circuit, &data, None, &()).unwrap();
        assert!(outcome.kept && outcome.precision_bits >= 10.0 && outcome.max_error > 0.0);
        assert_eq!((outcome.samples, outcome.agreement, outcome.accuracy), (8, 0.875, Some(0.75)));
        assert_eq!(
            Vec::from_iter(outcome.failures.iter().map(|it| (it.index, &*it.error))),
            [(3, "it is unreadable")]
        );
        let shifted = |sample: &Sample| {
            Ok(vec![circuit.graph.logits(sample)[0].iter().map(|x| x + 0.5).collect()])
        };
        let outcome = check(&runner, &circuit, &data, Some(&shifted), &()).unwrap();
        assert!(!outcome.kept && (outcome.max_error - 0.5).abs() < 0.01);
        assert_says(check(&runner, &circuit, &data, Some(&|_| Ok(vec![vec![0.0]])), &()), "sizes");
    }
}

#[test]
fn each_layer_is_measured_against_its_own_node() {
    let circuit = circuit();
    for runner in both_runners(&circuit) {
        let errors = layer_errors(&runner, &circuit, &samples(1)[0]).unwrap();
        for name in ["hidden", "square", "logits"] {
            let layer = errors.iter().find(|layer| layer.name == name).unwrap();
            assert!(layer.max_error > 0.0 && layer.precision_bits > 7.0, "{layer:?}");
        }
    }
}
