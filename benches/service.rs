//! The service under load, on the loopback address, against the same work in one process.
//!
//! `cargo bench -p slotwise --bench service -- NAME.circuit [REQUESTS]`
//!
//! Sixteen clients with their own keys send distinct inputs, and each answer is compared with the
//! circuit's graph. Other connections stall or vanish meanwhile. In a second, shorter round the
//! server is killed and restarted. The clients share the cores with the server, so both figures
//! cover encryption, evaluation and decryption.

#[path = "../tests/parties/harness.rs"]
mod harness;

use std::path::Path;
use std::process::ExitCode;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use harness::Service;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::file::{read_circuit, sizes};
use slotwise_runtime::{Logits, Monitor, Remote, RemoteOptions, Runner, Sample, Simulator};

const CLIENTS: usize = 16;
const LONGEST: Duration = Duration::from_secs(1200);

struct Deadline(Instant);

impl Monitor for Deadline {
    fn cancelled(&self) -> bool {
        Instant::now() > self.0
    }
}

/// Random inputs near zero, or near the closest value in range, so that none overflows.
fn samples(circuit: &Circuit, seed: usize, requests: usize) -> Vec<Sample> {
    let mut rng = StdRng::seed_from_u64(seed as u64);
    let mut tensor = |input: &slotwise_ir::client::Input| {
        let ((low, high), values) = (input.range, input.dims.iter().product());
        Vec::from_iter(
            (0..values).map(|_| 0.8 * 0f64.clamp(low, high) + 0.2 * rng.random_range(low..=high)),
        )
    };
    (0..requests * circuit.client.batch as usize)
        .map(|_| circuit.client.inputs.iter().map(&mut tensor).collect())
        .collect()
}

/// Each client's answers. `each` is told how many there are so far, and of how many.
fn round(
    remotes: &[Remote],
    work: &[Vec<Sample>],
    mut each: impl FnMut(usize, usize),
) -> Vec<Vec<Logits>> {
    let (deadline, (sender, receiver)) = (&Deadline(Instant::now() + LONGEST), mpsc::channel());
    let (mut answers, total) = (vec![Vec::new(); remotes.len()], work.iter().map(Vec::len).sum());
    thread::scope(|scope| {
        for (client, (remote, samples)) in remotes.iter().zip(work).enumerate() {
            let sender = sender.clone();
            scope.spawn(move || {
                remote
                    .query(samples, deadline, &mut |_, logits| {
                        sender.send((client, logits.unwrap())).unwrap()
                    })
                    .unwrap()
            });
        }
        drop(sender);
        for (count, (client, logits)) in receiver.into_iter().enumerate() {
            answers[client].push(logits);
            each(count + 1, total);
        }
    });
    answers
}

fn count_wrong(circuit: &Circuit, work: &[Vec<Sample>], answers: &[Vec<Logits>]) -> usize {
    let (exact, promise) = (Simulator::exact(circuit).unwrap(), circuit.client.promise);
    let is_wrong = |(sample, logits): &(&Sample, &Logits)| {
        let exact = exact.logits(sample).unwrap().concat();
        let largest =
            exact.iter().fold(promise.largest_logit.unwrap_or(1.0), |most, it| it.abs().max(most));
        !exact
            .iter()
            .zip(logits.concat())
            .all(|(a, b)| (a - b).abs() <= largest / f64::from(promise.precision).exp2())
    };
    work.iter().flatten().zip(answers.iter().flatten()).filter(is_wrong).count()
}

fn main() -> ExitCode {
    let arguments =
        Vec::from_iter(std::env::args().skip(1).filter(|argument| argument != "--bench"));
    let Some(path) = arguments.first().map(|path| harness::repository().join(Path::new(path)))
    else {
        println!("usage: cargo bench -p slotwise --bench service -- NAME.circuit [REQUESTS]");
        return ExitCode::SUCCESS;
    };
    let each =
        arguments.get(1).map_or(2000, |count| count.parse::<usize>().unwrap()).div_ceil(CLIENTS);
    let circuit = read_circuit(&path).unwrap();
    let work =
        |requests| Vec::from_iter((0..CLIENTS).map(|client| samples(&circuit, client, requests)));
    let runner = Runner::encrypted(&circuit, None, &()).unwrap();
    let alone = || {
        let timings = runner
            .run(&samples(&circuit, 0, 2 * each), &(), &mut |_, logits| drop(logits.unwrap()))
            .unwrap();
        timings.requests as f64 / timings.wall.as_secs_f64()
    };

    let mut service = Service::start(&path, "");
    let mut options = RemoteOptions::default();
    options.key_folder = None;
    let remotes =
        [(); CLIENTS].map(|()| Remote::connect(&service.address, options.clone()).unwrap());
    round(&remotes, &work(1), |_, _| {});
    let (before, steady) = (alone(), work(each));
    let (start, request_bytes) = (Instant::now(), sizes(&circuit.client).request as usize);
    let (mut stalled, mut memory) = (Vec::new(), Vec::new());
    let answers = round(&remotes, &steady, |done, total| {
        if done % total.div_ceil(8) == 0 || done == total {
            let line = format!("POST /v1/evaluate/{}", "0".repeat(64));
            let [slow, _vanishing] =
                [(); 2].map(|()| service.begin(&line, request_bytes, &vec![0; request_bytes / 2]));
            stalled.push(slow);
            memory.push((service.metric("peak_memory_bytes") / 1e6).round());
        }
    });
    let served = (CLIENTS * each) as f64 / start.elapsed().as_secs_f64();
    let alone = f64::midpoint(before, alone());
    let mut wrong = count_wrong(&circuit, &steady, &answers);
    println!("{} requests from {CLIENTS} clients, {wrong} wrong answers", CLIENTS * each);
    println!(
        "{served:.1} requests/s, against {alone:.1} in one process: {:.0}%",
        100.0 * served / alone
    );
    println!("the server's peak memory after each eighth, in MB: {memory:?}");

    let interrupted = work(each.div_ceil(8));
    let answers = round(&remotes, &interrupted, |done, total| {
        if done == total / 4 {
            service.restart();
        }
    });
    wrong += count_wrong(&circuit, &interrupted, &answers);
    let uploads = remotes.iter().map(Remote::uploads).sum::<u64>();
    println!(
        "with a kill and a restart: {wrong} wrong answers in all, and {uploads} uploads of keys"
    );
    ExitCode::from(u8::from(wrong > 0))
}
