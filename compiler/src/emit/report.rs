//! The report. Its counts and predictions come from the emitted instructions.

use slotwise_ckks::{BootstrapShape, ParameterSpec, max_modulus_bits};
use slotwise_ir::client::ClientSpec;
use slotwise_ir::extension::Series;
use slotwise_ir::report::{Layer, Parameters, Predicted, Report, Settings};
use slotwise_ir::schedule::{Form, Instruction, Op, Totals};

use super::steps::Emitted;
use crate::cost::{self, Ring, Work, schedule};
use crate::design::{Design, Network};

const NANOSECONDS_PER_MS: f64 = 1e6;

pub fn report(
    network: &Network,
    design: &Design,
    emitted: &Emitted,
    client: &ClientSpec,
) -> Report {
    let Network { options, calibration, .. } = network;
    let layers: Vec<Layer> = (0..design.analysed.program.layers.len())
        .map(|index| layer(design, emitted, index))
        .collect();
    let mut notes = Vec::new();
    if calibration.is_synthetic {
        notes.push(format!("compiling with sample inputs (--calibration DATA) would make this circuit cheaper; without them, the predicted error is for logits up to {:.1e}", calibration.largest_logit));
    }
    Report {
        parameters: parameters(&client.parameters, client.keys.rotations.len()),
        totals: totals(emitted, &client.parameters, emitted.schedule.instructions()),
        bytes: slotwise_ir::file::sizes(client),
        predicted: Predicted {
            evaluate_ms: layers.iter().map(|layer| layer.predicted_ms).sum(),
            // The margin for rare inputs guards the promise, and is no part of the prediction.
            max_error: design.parameters.error * calibration.largest_logit
                / calibration.sensitivity,
            ..predicted(emitted, client)
        },
        layers,
        options: Settings {
            packing: options.packing.to_string(),
            optimize: options.optimize.to_string(),
            precision: client.promise.precision,
            batch: client.batch,
            samples: options.calibration.len() as u64,
        },
        notes,
        ..Report::default()
    }
}

fn totals<'a>(
    emitted: &Emitted,
    spec: &ParameterSpec,
    instructions: impl IntoIterator<Item = &'a Instruction>,
) -> Totals {
    Totals::of(instructions, |instruction| {
        bootstrap(emitted, instruction).map_or(0, |(shape, sources)| shape.rotations(spec, sources))
    })
}

/// The shape of a bootstrap, and how many ciphertexts it takes.
fn bootstrap(emitted: &Emitted, instruction: &Instruction) -> Option<(BootstrapShape, usize)> {
    let Op::Bootstrap { sources, log_slots } = &instruction.op else { return None };
    Some((
        BootstrapShape {
            log_slots: *log_slots,
            level: emitted.schedule.value(instruction.result).level,
        },
        sources.len(),
    ))
}

fn layer(design: &Design, emitted: &Emitted, index: usize) -> Layer {
    let Design { analysed, parameters, target, .. } = design;
    let program = &analysed.program;
    let (planned, stage) = (&program.layers[index], &emitted.schedule.stages[index]);
    let read = program.steps[planned.steps.clone()].iter().flat_map(|step| step.op.operands());
    let mut inputs: Vec<usize> =
        read.map(|id| program.layer_of(id)).filter(|&other| other != index).collect();
    inputs.sort_unstable();
    inputs.dedup();
    let time = |instruction: &Instruction| {
        let (ring, work) =
            schedule::work(&emitted.schedule, &parameters.spec, target.width, instruction);
        let degree = emitted.operations.series(instruction.result).map_or(1, Series::degree);
        let refresh = bootstrap(emitted, instruction).map(|(shape, sources)| {
            cost::bootstrap::time(shape, &parameters.spec, sources, degree)
        });
        let ring = ring.merged(emitted.shortcuts.digits(instruction.result));
        refresh.unwrap_or(ring.evaluation(&work)) / NANOSECONDS_PER_MS
    };
    let (placements, last) = (&parameters.placements[planned.steps.clone()], planned.steps.end - 1);
    Layer {
        inputs,
        totals: totals(emitted, &parameters.spec, &stage.instructions),
        level: placements.iter().map(|placement| placement.level).max().unwrap_or(0),
        scale_bits: parameters.placements[last].scale.log2(),
        largest_value: analysed.gains[last].largest,
        predicted_ms: stage.instructions.iter().map(time).sum(),
        transforms: emitted.transforms[index].clone().collect(),
        ..planned.report.clone()
    }
}

fn parameters(spec: &ParameterSpec, rotation_keys: usize) -> Parameters {
    let bits = |primes: &[u64]| primes.iter().map(|&prime| (prime as f64).log2()).collect();
    Parameters {
        ring_degree: spec.degree() as u64,
        slots: spec.slots() as u64,
        log_qp: spec.log_qp(),
        max_log_qp: max_modulus_bits(spec.log_degree, spec.security).unwrap_or(0),
        levels: spec.max_level() as u32,
        security_bits: spec.security.bits(),
        prime_bits: bits(&spec.primes),
        special_bits: bits(&spec.special),
        digits: spec.digits.len() as u32,
        rotation_keys: rotation_keys as u32,
    }
}

/// The memory, and the times of everything but evaluation.
fn predicted(emitted: &Emitted, client: &ClientSpec) -> Predicted {
    let Emitted { schedule, weights, operations, .. } = emitted;
    let (spec, mut predicted) = (&client.parameters, Predicted::default());
    let period_of = weights.periods();
    for instruction in schedule.instructions() {
        let (ring, work) = schedule::work(schedule, spec, client.width, instruction);
        predicted.encrypt_ms += ring.client(&work) / NANOSECONDS_PER_MS;
        let result = schedule.value(instruction.result);
        if let Some((shape, _)) = bootstrap(emitted, instruction) {
            for series in instruction.results().filter_map(|id| operations.series(id)) {
                let slots = series.weights().map(&period_of).max().unwrap_or(1) * client.stride();
                let shape = BootstrapShape { log_slots: slots.ilog2(), ..shape };
                predicted.weight_memory_bytes += shape.series_memory(spec, series.degree());
                predicted.encode_ms += shape.series_encoding_ms(spec, series.degree());
            }
        }
        for weight in schedule::plaintexts(&instruction.op, client.width) {
            let period = period_of(weight);
            let (slots, is_extended) =
                ((period * client.stride()) as usize, result.form == Form::Extended);
            predicted.weight_memory_bytes +=
                spec.periodic_plaintext_memory(slots, result.level as usize, is_extended);
            let share =
                Work { plaintexts: f64::from(period) / f64::from(client.width), ..Work::default() };
            predicted.encode_ms += ring.encoding(&share) / NANOSECONDS_PER_MS;
        }
    }
    let levels = client.keys.rotations.iter().map(|key| key.1).chain(client.keys.relinearize);
    let key = Work { keys: 1.0, ..Work::default() };
    predicted.keygen_ms = levels
        .map(|level| Ring::at(spec, level as usize).key_generation(&key) / NANOSECONDS_PER_MS)
        .sum();
    predicted.key_memory_bytes = client.keys.memory(spec);
    predicted.memory_bytes = cost::bootstrap::memory(&client.keys.bootstraps, spec)
        + predicted.key_memory_bytes
        + predicted.weight_memory_bytes
        + schedule::live_bytes(schedule, spec);
    predicted
}
