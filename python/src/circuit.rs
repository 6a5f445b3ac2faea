//! Circuits, and running them in one process.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use slotwise_compiler::{Model, Reference};
use slotwise_ir::file::{self, ClientFile, Reader};
use slotwise_ir::{circuit, render};
use slotwise_runtime::{self as runtime, Sample, Samples};

use crate::arrays::{Answers, Array, Data, answers};
use crate::errors::{Failure, Result};
use crate::work::work;

/// A file's contents, or its path.
#[derive(FromPyObject)]
pub enum Source {
    Bytes(PyBackedBytes),
    Path(PathBuf),
}

impl Source {
    /// Errors call the contents `name`.
    pub fn reader(&self, name: &str) -> Result<Reader<'_>> {
        Ok(match self {
            Self::Bytes(bytes) => Reader::from_bytes(name, bytes)?,
            Self::Path(path) => Reader::open(path)?,
        })
    }
}

#[pyclass(frozen, module = "slotwise._native")]
pub struct Circuit(pub Arc<circuit::Circuit>);

impl From<circuit::Circuit> for Circuit {
    fn from(circuit: circuit::Circuit) -> Self {
        Self(circuit.into())
    }
}

impl Circuit {
    fn with<T: Send + 'static>(
        &self,
        py: Python,
        job: impl FnOnce(&circuit::Circuit) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let circuit = self.0.clone();
        work(py, None, move |_| job(&circuit))
    }
}

#[pymethods]
impl Circuit {
    #[new]
    fn new(py: Python, source: Source) -> PyResult<Self> {
        work(py, None, move |_| Ok(file::circuit_from(source.reader("the circuit")?)?.into()))
    }

    fn to_bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        self.with(py, |circuit| Ok(file::circuit_to_bytes(circuit)))
    }

    fn client_file(&self, py: Python) -> PyResult<Vec<u8>> {
        self.with(py, |circuit| Ok(ClientFile::of(circuit).to_bytes()))
    }

    fn save(&self, py: Python, path: PathBuf, client_path: PathBuf) -> PyResult<()> {
        self.with(py, |circuit| {
            file::write_circuit(path, circuit)?;
            Ok(file::write_client(client_path, circuit)?)
        })
    }

    fn report(&self) -> String {
        serde_json::json!(self.0.report).to_string()
    }

    fn table(&self) -> String {
        render::table(&self.0.report)
    }

    fn html(&self, py: Python, title: String) -> PyResult<String> {
        self.with(py, move |circuit| Ok(render::html(circuit, &title)))
    }
}

#[pyclass(frozen, module = "slotwise._native")]
pub struct Runner {
    circuit: Arc<circuit::Circuit>,
    runner: Arc<runtime::Runner>,
}

#[pymethods]
impl Runner {
    #[new]
    fn new(
        py: Python,
        circuit: &Circuit,
        simulated: bool,
        memory_limit: Option<u64>,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<Self> {
        let circuit = circuit.0.clone();
        let start = if simulated { runtime::Runner::simulated } else { runtime::Runner::encrypted };
        work(py, progress, move |monitor| {
            Ok(Self { runner: start(&circuit, memory_limit, monitor)?.into(), circuit })
        })
    }

    fn run(
        &self,
        py: Python,
        arrays: Vec<Array>,
        logits: bool,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<Answers> {
        let (circuit, runner) = (self.circuit.clone(), self.runner.clone());
        work(py, progress, move |monitor| {
            let mut all = Vec::new();
            runner.run(&Data::for_spec(arrays, &circuit.client)?, monitor, &mut |_, answer| {
                all.push(answer)
            })?;
            Ok(answers(&circuit.client, all, logits))
        })
    }

    fn check(
        &self,
        py: Python,
        arrays: Vec<Array>,
        labels: Option<Vec<usize>>,
        layers: bool,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<String> {
        let (circuit, runner) = (self.circuit.clone(), self.runner.clone());
        work(py, progress, move |monitor| {
            let data = Data::for_spec(arrays, &circuit.client)?.labelled(labels)?;
            let source = &circuit.source;
            let tract = Model::from_bytes(&source.onnx)
                .and_then(|model| Reference::new(&model, &source.input_shapes))
                .ok();
            let reference = tract.map(|tract| {
                move |sample: &Sample| tract.run(sample).map_err(|error| error.to_string())
            });
            let outcome = runtime::check(
                &runner,
                &circuit,
                &data,
                reference.as_ref().map(|it| it as _),
                monitor,
            )?;
            let mut json = serde_json::json!(outcome);
            json["reference"] = if reference.is_some() { "tract" } else { "graph" }.into();
            let answered = (0..data.count())
                .find(|&index| outcome.failures.iter().all(|failure| failure.index != index));
            if let Some(index) = answered.filter(|_| layers) {
                let sample = data.sample(index).map_err(Failure::input)?;
                json["layers"] =
                    serde_json::json!(runtime::layer_errors(&runner, &circuit, &sample)?);
            }
            Ok(json.to_string())
        })
    }
}
