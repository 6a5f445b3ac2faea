//! The client, the server, and the client of a running service.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use slotwise_ir::file::{Access, ClientFile, Pending};
use slotwise_runtime::{self as runtime, EvalKeys, RemoteOptions};

use crate::arrays::{Answers, Array, Data, answers};
use crate::circuit::{Circuit, Source};
use crate::work::work;

#[pyclass(frozen, module = "slotwise._native")]
pub struct Client(Arc<runtime::Client>);

#[pymethods]
impl Client {
    #[new]
    fn new(py: Python, spec: Source, secret_key: Option<Source>) -> PyResult<Self> {
        work(py, None, move |_| {
            let file = ClientFile::read(spec.reader("the client file")?)?;
            let client = match secret_key {
                Some(source) => runtime::Client::open(file, source.reader("the secret key")?)?,
                None => runtime::Client::new(file)?,
            };
            Ok(Self(client.into()))
        })
    }

    fn batch(&self) -> u32 {
        self.0.file().spec.batch
    }

    fn eval_keys(&self, py: Python) -> PyResult<Vec<u8>> {
        let client = self.0.clone();
        work(py, None, move |monitor| {
            let mut bytes = Vec::new();
            client.write_eval_keys(&mut bytes, monitor)?;
            Ok(bytes)
        })
    }

    fn save_eval_keys(&self, py: Python, path: PathBuf) -> PyResult<()> {
        let client = self.0.clone();
        work(py, None, move |monitor| {
            let mut file = Pending::create(path, Access::Shared)?;
            client.write_eval_keys(&mut file, monitor)?;
            Ok(file.commit()?)
        })
    }

    fn save_secret_key(&self, py: Python, path: PathBuf, replace: bool) -> PyResult<()> {
        let client = self.0.clone();
        work(py, None, move |_| {
            let mut file = Pending::create(path, Access::Secret { replace })?;
            client.write_secret_key(&mut file)?;
            Ok(file.commit()?)
        })
    }

    fn encrypt(&self, py: Python, arrays: Vec<Array>) -> PyResult<Vec<u8>> {
        let client = self.0.clone();
        work(py, None, move |monitor| {
            let mut request = Vec::new();
            client.encrypt(&Data::for_spec(arrays, &client.file().spec)?, &mut request, monitor)?;
            Ok(request)
        })
    }

    fn decrypt(&self, py: Python, response: Source, logits: bool) -> PyResult<Answers> {
        let client = self.0.clone();
        work(py, None, move |_| {
            Ok(answers(
                &client.file().spec,
                client.decrypt(response.reader("the response")?)?,
                logits,
            ))
        })
    }
}

#[pyclass(frozen, module = "slotwise._native")]
pub struct Server(Arc<(runtime::Server, EvalKeys)>);

#[pymethods]
impl Server {
    #[new]
    fn new(
        py: Python,
        circuit: &Circuit,
        eval_keys: Source,
        memory_limit: Option<u64>,
    ) -> PyResult<Self> {
        let circuit = circuit.0.clone();
        work(py, None, move |monitor| {
            let mut server = runtime::Server::new(&circuit, memory_limit)?;
            let keys = server.read_keys(eval_keys.reader("the file of keys")?)?;
            server.keep_weights(monitor)?;
            Ok(Self((server, keys).into()))
        })
    }

    fn evaluate(
        &self,
        py: Python,
        request: Source,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<Vec<u8>> {
        let shared = self.0.clone();
        work(py, progress, move |monitor| {
            let ((server, keys), mut response) = (&*shared, Vec::new());
            server.evaluate(keys, request.reader("the request")?, &mut response, monitor)?;
            Ok(response)
        })
    }
}

#[pyclass(frozen, module = "slotwise._native")]
pub struct Remote(Arc<runtime::Remote>);

#[pymethods]
impl Remote {
    #[new]
    fn new(
        py: Python,
        url: String,
        token: Option<String>,
        key_dir: Option<PathBuf>,
        retry_for: Option<f64>,
        timeout: Option<f64>,
    ) -> PyResult<Self> {
        let duration = |seconds: f64| {
            let duration = Duration::try_from_secs_f64(seconds)
                .ok()
                .filter(|it| it.as_secs() <= u32::MAX.into());
            duration
                .ok_or_else(|| PyValueError::new_err(format!("{seconds} is not a time in seconds")))
        };
        let mut options = RemoteOptions::default();
        options.token = token;
        options.key_folder = key_dir.or(options.key_folder);
        options.retry_for = retry_for.map_or(Ok(options.retry_for), duration)?;
        options.timeout = timeout.map_or(Ok(options.timeout), duration)?;
        work(py, None, move |_| Ok(Self(runtime::Remote::connect(&url, options)?.into())))
    }

    fn query(
        &self,
        py: Python,
        arrays: Vec<Array>,
        logits: bool,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<Answers> {
        let remote = self.0.clone();
        work(py, progress, move |monitor| {
            let (spec, mut all) = (&remote.file().spec, Vec::new());
            remote.query(&Data::for_spec(arrays, spec)?, monitor, &mut |_, answer| {
                all.push(answer)
            })?;
            Ok(answers(spec, all, logits))
        })
    }
}
