//! Where the time goes, and how little it could be.

use std::fmt;
use std::time::{Duration, Instant};

use serde::Serialize;
use slotwise_ckks::{Context, Counters};
use slotwise_ir::render::{Grid, short_names, show_bytes, show_count, show_ms};
use slotwise_ir::report::{Bytes, Parameters};
use slotwise_ir::schedule::Totals;
use slotwise_runtime::{Profile, Runner, Sample, Setup, Share, peak_memory};

use crate::circuit::Circuit;
use crate::control::Control;
use crate::error::Result;
use crate::forecast::Forecast;
use crate::pace;

/// Work that is predicted to take longer is not repeated unasked.
const PATIENCE_MS: f64 = 3000.0;

/// It prints and serialises as `slotwise bench` does.
#[derive(Serialize)]
pub struct Benchmark {
    load_ms: f64,
    keygen_ms: f64,
    encrypt_ms: f64,
    evaluate_ms: f64,
    decrypt_ms: f64,
    least_evaluate_ms: f64,
    predicted_evaluate_ms: f64,
    peak_memory_bytes: Option<u64>,
    kernel: &'static str,
    threads: usize,
    batch: u32,
    runs: usize,
    parameters: Parameters,
    bytes: Bytes,
    /// What the backend ran.
    totals: Totals,
    layers: Vec<Part>,
    operations: Vec<Part>,
    floor: Option<Floor>,
}

/// The work that the kernels did, at their bare rates on one thread. A limb is one polynomial
/// modulo one prime.
#[derive(Serialize)]
struct Floor {
    limb_ntts: u64,
    limb_multiply_adds: u64,
    streamed_bytes: u64,
    arithmetic_ms: f64,
    memory_ms: f64,
    /// Keys and weights can stream in during the arithmetic, so the slower of the two counts.
    ms: f64,
}

impl Floor {
    fn measure(context: &Context, counters: &Counters) -> Self {
        let floor = context.measure().floor(counters);
        Self {
            limb_ntts: counters.ntts,
            limb_multiply_adds: counters.multiply_adds,
            streamed_bytes: counters.bytes,
            arithmetic_ms: floor.arithmetic_ms,
            memory_ms: floor.memory_ms,
            ms: floor.arithmetic_ms.max(floor.memory_ms),
        }
    }

    fn describe(&self, evaluate_ms: f64) -> String {
        format!(
            "floor for one thread\n  {:>8}  {} NTTs and {} multiply-adds of one limb, at the bare kernels' rates\n  \
             {:>8}  {} of keys and weights, at the memory's bandwidth\nevaluation takes {:.2} times the floor\n",
            show_ms(self.arithmetic_ms),
            self.limb_ntts,
            self.limb_multiply_adds,
            show_ms(self.memory_ms),
            show_bytes(self.streamed_bytes),
            evaluate_ms / self.ms
        )
    }
}

#[derive(Serialize)]
struct Part {
    name: String,
    ms: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    predicted_ms: Option<f64>,
    #[serde(flatten)]
    totals: Totals,
}

/// Times so many `runs`, or as many as are quick. `announce` hears first what they will take.
pub fn bench(
    whole: &Circuit,
    runs: Option<u32>,
    control: &Control,
    announce: impl FnOnce(Forecast),
) -> Result<Benchmark> {
    let circuit = &whole.compiled().circuit;
    let report = pace::here(&circuit.report);
    let (predicted, batch) = (report.predicted, circuit.client.batch);
    let each_ms = predicted.encrypt_ms + predicted.evaluate_ms;
    let runs =
        runs.map_or((PATIENCE_MS / each_ms).clamp(1.0, 21.0) as usize | 1, |runs| runs as usize);
    let warm_ups = usize::from(each_ms < PATIENCE_MS);
    announce(Forecast::new(whole, control.memory_limit, (runs + warm_ups) * batch as usize)?);

    let (runner, setups) = set_up(whole, runs.min(3), control)?;
    // The time does not depend on the values.
    let constant = |(at, input): (usize, &slotwise_ir::client::Input)| {
        let ranges =
            (0..input.dims.iter().product()).map(|it| whole.ports().interface().range(at, it));
        ranges.map(|(low, high)| low.midpoint(high)).collect()
    };
    let samples: Vec<Sample> =
        vec![circuit.client.inputs.iter().enumerate().map(constant).collect(); batch as usize];
    let mut profiles = Vec::new();
    for run in 0..warm_ups + runs {
        control.proceed()?;
        control.report("timing", run as f64 / (warm_ups + runs) as f64, "");
        profiles.push(runner.profile(&samples)?);
    }
    let profiles = &profiles[warm_ups..];
    let (kernel, peak_memory_bytes) = (runner.kernel(), peak_memory());
    // The floor's buffers would otherwise add to the peak of the process.
    drop(runner);
    let floor = Context::new(&circuit.client.parameters).ok();
    let floor = floor.map(|context| Floor::measure(&context, &profiles[0].counters));

    let mut layers = parts(profiles, |profile| &profile.layers);
    layers
        .iter_mut()
        .zip(&report.layers)
        .for_each(|(part, layer)| part.predicted_ms = Some(layer.predicted_ms));
    Ok(Benchmark {
        load_ms: median(&setups, |setup| setup.load),
        keygen_ms: median(&setups, |setup| setup.keygen),
        encrypt_ms: median(profiles, |profile| profile.encrypt),
        evaluate_ms: median(profiles, |profile| profile.evaluate),
        decrypt_ms: median(profiles, |profile| profile.decrypt),
        least_evaluate_ms: 1e3
            * profiles
                .iter()
                .map(|profile| profile.evaluate)
                .min()
                .unwrap_or_default()
                .as_secs_f64(),
        predicted_evaluate_ms: predicted.evaluate_ms,
        peak_memory_bytes,
        kernel,
        threads: rayon::current_num_threads(),
        batch,
        runs,
        parameters: circuit.report.parameters.clone(),
        bytes: circuit.report.bytes,
        totals: profiles[0].totals,
        layers,
        operations: parts(profiles, |profile| &profile.operations),
        floor,
    })
}

/// Makes keys and encodes the weights up to `times` times, while that is quick.
fn set_up(circuit: &Circuit, times: usize, control: &Control) -> Result<(Runner, Vec<Setup>)> {
    let (start, mut setups) = (Instant::now(), Vec::new());
    loop {
        let runner =
            Runner::encrypt_compiled(circuit.compiled(), control.memory_limit, &control.monitor())?;
        setups.push(runner.setup());
        if setups.len() == times || start.elapsed() > Duration::from_secs(1) {
            return Ok((runner, setups));
        }
    }
}

/// In milliseconds.
fn median<T>(runs: &[T], time: impl Fn(&T) -> Duration) -> f64 {
    let mut times: Vec<Duration> = runs.iter().map(time).collect();
    times.sort_unstable();
    1e3 * (times[(times.len() - 1) / 2] + times[times.len() / 2]).as_secs_f64() / 2.0
}

fn parts(profiles: &[Profile], shares: impl Fn(&Profile) -> &[Share]) -> Vec<Part> {
    let part = |(index, share): (usize, &Share)| Part {
        name: share.name.clone(),
        ms: median(profiles, |profile| shares(profile)[index].time),
        predicted_ms: None,
        totals: share.totals,
    };
    shares(&profiles[0]).iter().enumerate().map(part).collect()
}

impl fmt::Display for Benchmark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&describe(self))
    }
}

fn describe(outcome: &Benchmark) -> String {
    let mut phases = Grid::new(1);
    phases.row(["phase", "median", if outcome.batch > 1 { "per input" } else { "" }]);
    phases.row(["load".into(), show_ms(outcome.load_ms)]);
    phases.row(["keygen".into(), show_ms(outcome.keygen_ms)]);
    for (name, ms) in [
        ("encrypt", outcome.encrypt_ms),
        ("evaluate", outcome.evaluate_ms),
        ("decrypt", outcome.decrypt_ms),
    ] {
        let each = (outcome.batch > 1).then(|| show_ms(ms / f64::from(outcome.batch)));
        phases.row([name.into(), show_ms(ms), each.unwrap_or_default()]);
    }
    let split = |title: &str, parts: &[Part]| {
        let (mut grid, sum) = (Grid::new(1), parts.iter().map(|part| part.ms).sum::<f64>());
        grid.row([title, "median", "share", if title == "layer" { "predicted" } else { "" }]);
        let names = short_names(parts.iter().map(|part| part.name.as_str()), 40);
        for (part, name) in parts.iter().zip(names).filter(|it| it.0.ms > 5e-4 * sum) {
            let (share, predicted) =
                (format!("{:.0}%", 100.0 * part.ms / sum), part.predicted_ms.map(show_ms));
            grid.row([name, show_ms(part.ms), share, predicted.unwrap_or_default()]);
        }
        grid
    };
    let peak = outcome
        .peak_memory_bytes
        .map(|bytes| format!(", {} of memory at the peak", show_bytes(bytes)));
    format!(
        "{} on {}, {} kernels{}\n\n{phases}\n{}\n{}\n{}",
        show_count(outcome.runs as u64, "run"),
        show_count(outcome.threads as u64, "thread"),
        outcome.kernel,
        peak.unwrap_or_default(),
        split("layer", &outcome.layers),
        split("operation", &outcome.operations),
        outcome.floor.as_ref().map(|floor| floor.describe(outcome.evaluate_ms)).unwrap_or_default()
    )
}
