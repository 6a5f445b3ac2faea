//! Circuits, and running them in one process.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use slotwise_api::{self as api, CheckOptions, Control};

use crate::arrays::{Answers, Array, answers, inputs};
use crate::errors::{Result, keyword};
use crate::work::{Progress, work};

/// A file's contents, or its path.
#[derive(FromPyObject)]
pub enum Source {
    Bytes(PyBackedBytes),
    Path(PathBuf),
}

impl<'a> From<&'a Source> for api::Source<'a> {
    fn from(source: &'a Source) -> Self {
        match source {
            Source::Bytes(bytes) => bytes[..].into(),
            Source::Path(path) => path.into(),
        }
    }
}

#[pyclass(frozen, module = "slotwise._native")]
pub struct Circuit(pub Arc<api::Circuit>);

impl Circuit {
    pub fn with<T: Send + 'static>(
        &self,
        py: Python,
        progress: Progress,
        job: impl FnOnce(&api::Circuit, Control) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let circuit = self.0.clone();
        work(py, progress, move |control| job(&circuit, control))
    }
}

#[pymethods]
impl Circuit {
    #[new]
    fn new(py: Python, source: Source) -> PyResult<Self> {
        work(py, None, move |_| Ok(Self(api::Circuit::load(&source)?.into())))
    }

    fn to_bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        self.with(py, None, |circuit, _| Ok(circuit.to_bytes()))
    }

    fn client_spec(&self, py: Python) -> PyResult<Vec<u8>> {
        self.with(py, None, |circuit, _| Ok(circuit.client_spec()))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        self.with(py, None, |circuit, _| Ok(circuit.save(path)?))
    }

    /// The first output's labels, if they are numbers and if they are text.
    fn labels(&self) -> (Vec<i64>, Vec<String>) {
        let labels = self.0.ports().endings()[0].labels().cloned().unwrap_or_default();
        (labels.integers, labels.texts)
    }

    fn report(&self) -> String {
        self.0.report().to_string()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.worded_warnings(&keyword)
    }

    fn table(&self) -> String {
        self.0.to_string()
    }

    fn html(&self, py: Python, title: String) -> PyResult<String> {
        self.with(py, None, move |circuit, _| Ok(circuit.html(&title)))
    }

    fn run(
        &self,
        py: Python,
        arrays: Vec<Array>,
        simulate: bool,
        logits: bool,
        memory_limit: Option<u64>,
        progress: Progress,
    ) -> PyResult<Answers> {
        let run = if simulate { api::Circuit::simulate } else { api::Circuit::run };
        self.with(py, progress, move |circuit, control| {
            let all = run(circuit, &inputs(arrays), &control.with_memory_limit(memory_limit))?;
            Ok(answers(circuit.ports(), all, logits))
        })
    }

    fn check(
        &self,
        py: Python,
        arrays: Vec<Array>,
        labels: Option<Vec<usize>>,
        simulate_and_layers: (bool, bool),
        memory_limit: Option<u64>,
        progress: Progress,
    ) -> PyResult<String> {
        let mut options = CheckOptions::default();
        (options.simulate, options.layers) = simulate_and_layers;
        let inputs = labels.into_iter().fold(inputs(arrays), api::Inputs::labelled);
        self.with(py, progress, move |circuit, control| {
            let check =
                circuit.check(&inputs, options, &control.with_memory_limit(memory_limit))?;
            Ok(check.json(&keyword).to_string())
        })
    }
}
