//! Where the time of one request goes, and which operations really ran.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::Duration;

use slotwise_ckks::Counters;
use slotwise_ir::schedule::{Op, Totals};

use super::{Runner, Timings};
use crate::batches::spread;
use crate::guard::admit;
use crate::program::Step;
use crate::{Error, ErrorKind, Result, Sample, sync};

/// One request, measured.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// Packing and encryption.
    pub encrypt: Duration,
    /// Evaluation.
    pub evaluate: Duration,
    /// Decryption and its guards.
    pub decrypt: Duration,
    /// The operations that ran. Under encryption, CKKS itself counted all but the sums of ciphertexts.
    pub totals: Totals,
    /// All that CKKS counted during evaluation; zeros in simulation.
    pub counters: Counters,
    /// Evaluation by layer, in order.
    pub layers: Vec<Share>,
    /// Evaluation by kind of operation, the slowest first.
    pub operations: Vec<Share>,
}

/// A part of an evaluation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Share {
    /// The layer, or the kind of operation.
    pub name: String,
    /// Its time. Where operations overlap, all are scaled so that they add up to the evaluation.
    pub time: Duration,
    /// Its operations, without those inside bootstraps.
    pub totals: Totals,
}

fn kind(step: &Step) -> &'static str {
    match step.instruction.op {
        Op::Dots { .. } if !step.rotations.is_empty() => "hoisted rotations and products",
        Op::Input { .. } => "expand inputs",
        Op::Rotate { .. } => "hoisted rotations",
        Op::RotateSum { .. } => "rotate and sum",
        Op::Dots { .. } => "plaintext products",
        Op::Mul { .. } => "ciphertext products",
        Op::Relinearize { .. } => "relinearise",
        Op::Reduce { .. } => "rescale",
        Op::Add { .. } | Op::AddPlain { .. } => "additions",
        Op::Bootstrap { .. } => "bootstraps",
    }
}

impl Runner {
    /// Runs one request and measures it. The counts are right only while nothing else uses the runner.
    ///
    /// # Errors
    /// If there are no samples or more than a batch, or if encryption refuses one.
    pub fn profile(&self, batch: &[Sample]) -> Result<Profile> {
        let (spec, program) = (self.spec(), self.program());
        if !(1..=spec.batch as usize).contains(&batch.len()) {
            let why = format!("a request holds 1 to {} inputs, not {}", spec.batch, batch.len());
            return Err(Error::new(ErrorKind::Input, why));
        }
        batch.iter().try_for_each(|sample| admit(self.interface(), sample))?;
        let times = Mutex::new(vec![None; program.values.len()]);
        let mut timings = Timings::default();
        let watch = |step: &Step, time| {
            sync::lock(&times)[step.instruction.result.0 as usize] = Some(time);
            Ok(())
        };
        let mut counters = Counters::default();
        // An answer that fails a guard took the same time.
        spread(self.request(batch, &watch, &mut timings, &mut counters), 1)?;
        let times = sync::into_inner(times);
        let ran = program
            .steps
            .iter()
            .filter_map(|step| Some((step, times[step.instruction.result.0 as usize]?)));
        let ran: Vec<(&Step, Duration)> = ran.collect();
        let busy: Duration = ran.iter().map(|step| step.1).sum();
        let stretch = timings.evaluate.div_duration_f64(busy.max(Duration::from_nanos(1)));
        let share = |name: &str, belongs: &dyn Fn(&Step) -> bool| {
            let steps = || ran.iter().filter(|step| belongs(step.0));
            Share {
                name: name.to_owned(),
                time: steps().map(|step| step.1).sum::<Duration>().mul_f64(stretch),
                totals: Totals::of(steps().flat_map(|step| step.0.instructions()), |_| 0),
            }
        };
        let layer = |(index, name): (usize, &String)| share(name, &|step| step.stage == index);
        let kinds = BTreeSet::from_iter(ran.iter().map(|step| kind(step.0)));
        let mut operations =
            Vec::from_iter(kinds.into_iter().map(|name| share(name, &|step| kind(step) == name)));
        operations.sort_by_key(|share| std::cmp::Reverse(share.time));
        let mut totals = share("", &|_| true).totals;
        if !self.is_simulated() {
            let Counters {
                rotations,
                relinearizations,
                mul_plain,
                mul_cipher,
                add_plain,
                bootstraps,
                ..
            } = counters;
            totals = Totals {
                rotations,
                relinearizations,
                mul_plain,
                mul_cipher,
                add_plain,
                bootstraps,
                ..totals
            };
        }
        let Timings { encrypt, evaluate, decrypt, .. } = timings;
        let layers = program.stage_names.iter().enumerate().map(layer).collect();
        Ok(Profile { encrypt, evaluate, decrypt, totals, counters, layers, operations })
    }
}
