//! A compiled model, and running it in one process.

use std::fmt;
use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use slotwise_ir::extension::Compiled;
use slotwise_ir::file::{Access, Pending};
use slotwise_ir::render;
use slotwise_runtime::{Runner, Setup, Timings};

use crate::answer::Answer;
use crate::control::Control;
use crate::error::{Error, ErrorKind, Result};
use crate::inputs::Inputs;
use crate::pace;
use crate::ports::Ports;
use crate::source::Source;
use crate::wording::{Text, Wording, plain};

/// A compiled model. It holds the weights, and prints as the compiler's report.
pub struct Circuit {
    compiled: Compiled,
    ports: OnceLock<Ports>,
    /// The encrypted and the simulated runner, once they have been needed.
    runners: Mutex<[Option<KeptRunner>; 2]>,
}

#[derive(Clone)]
struct KeptRunner {
    memory_limit: Option<u64>,
    runner: Arc<Runner>,
}

/// What a run took.
pub struct RunFacts {
    /// Before the first request.
    pub setup: Setup,
    /// The requests.
    pub timings: Timings,
    /// The name of the code path that it ran on.
    pub kernel: &'static str,
}

impl Circuit {
    pub(crate) fn new(compiled: Compiled) -> Self {
        Self { compiled, ports: OnceLock::new(), runners: Mutex::default() }
    }

    /// Reads and verifies a circuit file.
    ///
    /// # Errors
    /// [`ErrorKind::File`] if it cannot be read, is damaged, or is of another kind.
    pub fn load<'a>(source: impl Into<Source<'a>>) -> Result<Self> {
        Ok(Self::new(Compiled::read(source.into().reader("the circuit")?)?))
    }

    /// Writes the circuit file, and beside it the client file, whose name ends in `.client`. Each
    /// appears whole or not at all.
    ///
    /// # Errors
    /// [`ErrorKind::File`] if they cannot be written, or `path` ends in `.client` or `.onnx`.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let extension = path.extension().unwrap_or_default();
        if ["client", "onnx"].iter().any(|other| extension.eq_ignore_ascii_case(other)) {
            let cause = format!("{} is not the name of a circuit", path.display());
            return Err(Error::new(ErrorKind::File, cause).help("end it in .circuit"));
        }
        let client = if extension == "circuit" {
            path.with_extension("client")
        } else {
            path.with_added_extension("client")
        };
        let create = |path| Pending::create(path, Access::Shared);
        self.write_files([create(path)?, create(&client)?]).map(drop)
    }

    /// The circuit file.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.compiled.to_bytes()
    }

    /// The client file: all that a [`Client`](crate::Client) needs, and no weights.
    pub fn client_spec(&self) -> Vec<u8> {
        self.ports().interface().to_bytes()
    }

    /// What the compiler chose, reached and predicts, with the keys of `slotwise inspect --json`.
    pub fn report(&self) -> serde_json::Value {
        self.timed_here().report_json()
    }

    /// What to know before trusting its answers: a missed tolerance, or too few samples to tell.
    pub fn warnings(&self) -> Vec<String> {
        self.worded_warnings(&plain)
    }

    /// The report as a self-contained page.
    pub fn html(&self, title: &str) -> String {
        render::html_of(&self.timed_here(), title)
    }

    /// Encrypts, evaluates and decrypts in this process. Keys are made at the first call.
    ///
    /// An input that fails gets its own error, and the others get their answers.
    ///
    /// # Errors
    /// If the arrays do not fit the model, or the circuit does not fit the memory limit.
    pub fn run(&self, inputs: &Inputs, control: &Control) -> Result<Vec<Result<Answer>>> {
        let mut answers = Vec::new();
        self.run_each(inputs, false, control, &mut |_, answer| answers.push(answer))?;
        Ok(answers)
    }

    /// As [`run`](Self::run), but on clear slots with modelled noise: much faster, and not
    /// encrypted.
    pub fn simulate(&self, inputs: &Inputs, control: &Control) -> Result<Vec<Result<Answer>>> {
        let mut answers = Vec::new();
        self.run_each(inputs, true, control, &mut |_, answer| answers.push(answer))?;
        Ok(answers)
    }

    /// Hands `each` the index and the answer of each input as they come, in order.
    #[doc(hidden)]
    pub fn run_each(
        &self,
        inputs: &Inputs,
        simulate: bool,
        control: &Control,
        each: &mut dyn FnMut(usize, Result<Answer>),
    ) -> Result<RunFacts> {
        let _span = tracing::info_span!("run", simulate).entered();
        let ports = self.ports();
        let samples = inputs.fit(&ports.inputs())?;
        let runner = self.runner(simulate, control)?;
        let timings = runner.answers(&samples, &control.monitor(), &mut |index, answer| {
            each(index, Answer::new(ports, answer))
        })?;
        tracing::debug!(requests = timings.requests, wall = ?timings.wall, "the run is over");
        Ok(RunFacts { setup: runner.setup(), timings, kernel: runner.kernel() })
    }

    /// Writes the circuit and its client file before either replaces a file. Gives their sizes.
    #[doc(hidden)]
    pub fn write_files(&self, mut files: [Pending; 2]) -> Result<[u64; 2]> {
        let contents = [self.to_bytes(), self.client_spec()];
        for (file, bytes) in files.iter_mut().zip(&contents) {
            file.write_all(bytes).map_err(slotwise_runtime::Error::from)?;
        }
        files.into_iter().try_for_each(Pending::commit)?;
        Ok(contents.map(|bytes| bytes.len() as u64))
    }

    /// The compiler's advice.
    #[doc(hidden)]
    pub fn notes(&self, wording: Wording) -> Vec<String> {
        let notes = self.compiled.circuit.report.notes.iter();
        notes.map(|note| Text::import(note).worded(wording)).collect()
    }

    /// The compiler's warnings.
    #[doc(hidden)]
    pub fn worded_warnings(&self, wording: Wording) -> Vec<String> {
        let warnings = self.compiled.findings.warnings.iter();
        warnings.map(|warning| Text::import(warning).worded(wording)).collect()
    }

    /// All of it, for reports.
    #[doc(hidden)]
    pub fn compiled(&self) -> &Compiled {
        &self.compiled
    }

    /// A copy whose report has this machine's times.
    #[doc(hidden)]
    pub fn timed_here(&self) -> Compiled {
        let mut compiled = self.compiled.clone();
        compiled.circuit.report = pace::here(&compiled.circuit.report);
        compiled
    }

    /// What it takes and gives.
    #[doc(hidden)]
    pub fn ports(&self) -> &Ports {
        self.ports.get_or_init(|| self.compiled.interface().into())
    }

    /// The lock is not held while a runner starts, since rayon may hand this thread another call.
    pub(crate) fn runner(&self, simulate: bool, control: &Control) -> Result<Arc<Runner>> {
        let (slot, memory_limit) = (usize::from(simulate), control.memory_limit);
        self.runners()[slot].take_if(|kept| kept.memory_limit != memory_limit);
        if let Some(kept) = self.runners()[slot].clone() {
            return Ok(kept.runner);
        }
        let start = if simulate { Runner::simulate_compiled } else { Runner::encrypt_compiled };
        let runner = Arc::new(start(&self.compiled, memory_limit, &control.monitor())?);
        self.runners()[slot] = Some(KeptRunner { memory_limit, runner: runner.clone() });
        Ok(runner)
    }

    fn runners(&self) -> MutexGuard<'_, [Option<KeptRunner>; 2]> {
        self.runners.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Display for Circuit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&render::table_with(
            &pace::here(&self.compiled.circuit.report),
            &self.compiled.findings,
        ))
    }
}

impl fmt::Debug for Circuit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Circuit").field("format", &self.compiled.format()).finish_non_exhaustive()
    }
}
