//! Both parties in one process, over any number of inputs.

mod check;
mod fidelity;
mod layers;
mod profile;

use std::sync::Mutex;
use std::time::{Duration, Instant};

use slotwise_ckks::{self as ckks, Context, Counters};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::client::ClientSpec;
use slotwise_ir::extension::{Compiled, Fidelity};
use slotwise_ir::file::{Interface, Reader};

pub use check::{Check, Failure, Reference, check};
pub use layers::{LayerError, layer_errors};
pub use profile::{Profile, Share};

use crate::batches::{Answers, answer_all, isolate, requests};
use crate::monitor::Meter;
use crate::program::{Program, Step};
use crate::server::spool;
use crate::{
    Answer, Client, Logits, Monitor, Phase, Result, Sample, Samples, Server, Simulator, sync,
};

/// Runs a circuit from samples to logits, under encryption or in simulation.
pub struct Runner {
    mode: Mode,
    setup: Setup,
    /// What the compiler measured, with the tasks and the tolerance.
    stated: Option<Fidelity>,
}

enum Mode {
    Encrypted(Box<Parties>),
    Simulated(Box<Simulator>),
}

struct Parties {
    client: Client,
    server: Server,
    keys: ckks::EvalKeys,
}

/// The time that a [`Runner`] took to start.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// Verifying the circuit and encoding its weights.
    pub load: Duration,
    /// Making the secret key and the evaluation keys.
    pub keygen: Duration,
}

/// The time that some requests took. Each phase is summed over them, even where they overlapped.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Timings {
    /// How many requests ran.
    pub requests: usize,
    /// Packing and encryption.
    pub encrypt: Duration,
    /// Evaluation.
    pub evaluate: Duration,
    /// Decryption and its guards.
    pub decrypt: Duration,
    /// From the start of the first to the end of the last.
    pub wall: Duration,
}

/// Sees each step once it has run, with its time.
type Watch<'a> = dyn Fn(&Step, Duration) -> Result<()> + Sync + 'a;

fn timed<T>(sum: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *sum += start.elapsed();
    result
}

impl Runner {
    /// Makes keys and encodes the weights, within `memory_limit` bytes or what the machine has.
    ///
    /// # Errors
    /// If the circuit does not pass the verifier or cannot fit, before any long work.
    pub fn encrypted(
        circuit: &Circuit,
        memory_limit: Option<u64>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        Self::encrypt_compiled(&circuit.clone().into(), memory_limit, monitor)
    }

    /// The same for a circuit of any format.
    #[doc(hidden)]
    pub fn encrypt_compiled(
        compiled: &Compiled,
        memory_limit: Option<u64>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut setup = Setup::default();
        let mut server = timed(&mut setup.load, || Server::for_compiled(compiled, memory_limit))?;
        let (client, keys) = timed(&mut setup.keygen, || keygen(&server, monitor))?;
        timed(&mut setup.load, || server.keep_weights(monitor))?;
        Ok(Self {
            mode: Mode::Encrypted(Box::new(Parties { client, server, keys })),
            setup,
            stated: compiled.findings.fidelity.clone(),
        })
    }

    /// Runs the circuit in the clear, with modelled noise and the same guards.
    ///
    /// # Errors
    /// If the circuit does not pass the verifier.
    pub fn simulated(
        circuit: &Circuit,
        memory_limit: Option<u64>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        Self::simulate_compiled(&circuit.clone().into(), memory_limit, monitor)
    }

    /// The same for a circuit of any format.
    #[doc(hidden)]
    pub fn simulate_compiled(
        compiled: &Compiled,
        memory_limit: Option<u64>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut setup = Setup::default();
        let simulator =
            timed(&mut setup.load, || Simulator::fast(compiled, memory_limit, monitor))?;
        Ok(Self {
            mode: Mode::Simulated(Box::new(simulator)),
            setup,
            stated: compiled.findings.fidelity.clone(),
        })
    }

    /// The time that it took to start.
    pub fn setup(&self) -> Setup {
        self.setup
    }

    /// Whether it only simulates encryption.
    pub fn is_simulated(&self) -> bool {
        self.context().is_none()
    }

    /// The ring that it computes in, unless it simulates.
    pub fn context(&self) -> Option<&Context> {
        match &self.mode {
            Mode::Encrypted(parties) => Some(parties.server.context()),
            Mode::Simulated(_) => None,
        }
    }

    /// The name of the code path that it runs on, or "simulated".
    pub fn kernel(&self) -> &'static str {
        self.context().map_or("simulated", |context| context.kernel().name())
    }

    fn interface(&self) -> &Interface {
        match &self.mode {
            Mode::Encrypted(parties) => parties.server.interface(),
            Mode::Simulated(simulator) => &simulator.interface,
        }
    }

    fn spec(&self) -> &ClientSpec {
        &self.interface().file.spec
    }

    fn program(&self) -> &Program {
        match &self.mode {
            Mode::Encrypted(parties) => &parties.server.engine.program,
            Mode::Simulated(simulator) => &simulator.engine.program,
        }
    }

    /// Hands `answer` the index and the logits of each sample, in order and on this thread. A sample
    /// that fails gets its own error, and the others go on.
    ///
    /// # Errors
    /// If the monitor cancels, or the machine fails.
    pub fn run(
        &self,
        samples: &dyn Samples,
        monitor: &dyn Monitor,
        answer: &mut dyn FnMut(usize, Result<Logits>),
    ) -> Result<Timings> {
        self.answers(samples, monitor, &mut |index, it| answer(index, it.map(|it| it.logits)))
    }

    /// The same, with the marks of uncertain answers.
    pub fn answers(
        &self,
        samples: &dyn Samples,
        monitor: &dyn Monitor,
        answer: &mut dyn FnMut(usize, Result<Answer>),
    ) -> Result<Timings> {
        self.run_noting(
            samples,
            monitor,
            |_| (),
            |index, it, _| {
                answer(index, it);
                Ok(())
            },
        )
    }

    fn run_noting<T: Send>(
        &self,
        samples: &dyn Samples,
        monitor: &dyn Monitor,
        note: impl Fn(&Sample) -> T + Sync,
        sink: impl FnMut(usize, Result<Answer>, Option<T>) -> Result<()>,
    ) -> Result<Timings> {
        let (start, spec, program) = (Instant::now(), self.spec(), self.program());
        let meter =
            Meter::new(monitor, Phase::Inputs, requests(spec, samples) as u64 * program.work);
        let sum = Mutex::new(Timings::default());
        let request = |batch: &[Sample]| {
            let mut own = Timings::default();
            let answers = match timed(&mut own.evaluate, || self.on_tensors(batch)) {
                Some(answers) => meter.advance(program.work, "").and(answers),
                None => {
                    let watch = |step: &Step, _| program.advance(&meter, step);
                    self.request(batch, &watch, &mut own, &mut Counters::default())
                }
            };
            let mut sum = sync::lock(&sum);
            sum.requests += 1;
            sum.encrypt += own.encrypt;
            sum.evaluate += own.evaluate;
            sum.decrypt += own.decrypt;
            answers
        };
        let lanes = match &self.mode {
            Mode::Encrypted(parties) => parties.server.memory().parallel_requests,
            Mode::Simulated(_) => rayon::current_num_threads(),
        };
        answer_all(self.interface(), samples, lanes, |batch| isolate(batch, &request), note, sink)?;
        Ok(Timings { wall: start.elapsed(), ..sync::into_inner(sum) })
    }

    fn on_tensors(&self, batch: &[Sample]) -> Option<Answers> {
        match &self.mode {
            Mode::Encrypted(_) => None,
            Mode::Simulated(simulator) => simulator.on_tensors(batch),
        }
    }

    /// One request of admitted samples, step by step.
    fn request(
        &self,
        batch: &[Sample],
        watch: &Watch,
        timings: &mut Timings,
        counters: &mut Counters,
    ) -> Answers {
        match &self.mode {
            Mode::Encrypted(parties) => {
                let Parties { client, server, keys } = &**parties;
                let request = timed(&mut timings.encrypt, || client.encrypt_batch(batch))?;
                let before = server.context().counters();
                let response = timed(&mut timings.evaluate, || {
                    server.respond(keys, request, &|step, _, time| watch(step, time))
                })?;
                *counters = server.context().counters() - before;
                timed(&mut timings.decrypt, || client.decrypt_batch(&response, batch.len()))
            }
            Mode::Simulated(simulator) => timed(&mut timings.evaluate, || {
                simulator.on_slots(batch, &|step, _, time| watch(step, time))
            }),
        }
    }
}

fn keygen(server: &Server, monitor: &dyn Monitor) -> Result<(Client, ckks::EvalKeys)> {
    let client = Client::within(server.interface().clone(), server.context().clone())?;
    let keys = if server.memory().keys_mapped {
        let mut file = spool()?;
        client.write_eval_keys(&mut file, monitor)?;
        server.read_keys(Reader::from_file("the evaluation keys", file)?)?.keys
    } else {
        let meter = Meter::new(monitor, Phase::Keys, 1);
        let keys = client.eval_keys()?;
        meter.advance(1, "")?;
        server.specialise(keys)?
    };
    Ok((client, keys))
}
