//! The client, the server, and the client of a running service.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use slotwise_api::{self as api, EvalKeys, RemoteOptions, Requirements};

use crate::arrays::{Answers, Array, answers, inputs};
use crate::circuit::{Circuit, Source};
use crate::work::{Progress, work};

/// The most bytes of keys, the least bits of security and the client file's digest, where given.
type Required = (Option<u64>, Option<u32>, Option<String>);

fn requirements((max_key_size, min_security, digest): Required) -> PyResult<Requirements> {
    let parse = |digest: String| {
        let why = || format!("client_digest must be 64 hexadecimal digits, not {digest:?}");
        digest.trim().parse().map_err(|_| PyValueError::new_err(why()))
    };
    let mut requirements = Requirements::default();
    requirements.max_key_size = max_key_size.unwrap_or(requirements.max_key_size);
    requirements.min_security = min_security.unwrap_or(requirements.min_security);
    requirements.client_digest = digest.map(parse).transpose()?;
    Ok(requirements)
}

#[pyclass(frozen, module = "slotwise._native")]
pub struct Client(Arc<api::Client>);

#[pymethods]
impl Client {
    #[new]
    fn new(
        py: Python,
        spec: Source,
        secret_key: Option<Source>,
        mut required: Required,
    ) -> PyResult<Self> {
        // Whoever made the key has accepted the sizes.
        required.0 = required.0.or(secret_key.is_some().then_some(u64::MAX));
        let requirements = requirements(required)?;
        work(py, None, move |_| {
            let client = match secret_key {
                Some(secret_key) => api::Client::open_requiring(&spec, &secret_key, &requirements)?,
                None => api::Client::requiring(&spec, &requirements)?,
            };
            Ok(Self(client.into()))
        })
    }

    fn batch(&self) -> u32 {
        self.0.ports().spec().batch
    }

    fn eval_keys(&self, py: Python) -> PyResult<Vec<u8>> {
        let client = self.0.clone();
        work(py, None, move |control| {
            let mut bytes = Vec::new();
            client.write_eval_keys(&mut bytes, &control)?;
            Ok(bytes)
        })
    }

    fn public_key(&self, py: Python) -> PyResult<(Vec<u8>, Option<&'static str>)> {
        let client = self.0.clone();
        work(py, None, move |_| Ok((client.public_key()?, client.ports().public_key_warning())))
    }

    fn save_eval_keys(&self, py: Python, path: PathBuf, progress: Progress) -> PyResult<()> {
        let client = self.0.clone();
        work(py, progress, move |control| Ok(client.save_eval_keys(&path, &control)?))
    }

    fn save_secret_key(&self, py: Python, path: PathBuf, force: bool) -> PyResult<()> {
        let client = self.0.clone();
        work(py, None, move |_| Ok(client.save_secret_key(path, force)?))
    }

    fn encrypt(&self, py: Python, arrays: Vec<Array>) -> PyResult<Vec<u8>> {
        let client = self.0.clone();
        work(py, None, move |control| Ok(client.encrypt(&inputs(arrays), &control)?))
    }

    fn decrypt(&self, py: Python, response: Source, logits: bool) -> PyResult<Answers> {
        let client = self.0.clone();
        work(py, None, move |_| Ok(answers(client.ports(), client.decrypt(&response)?, logits)))
    }
}

#[pyclass(frozen, module = "slotwise._native")]
pub struct Encryptor(Arc<api::Encryptor>);

#[pymethods]
impl Encryptor {
    #[new]
    fn new(py: Python, spec: Source, public_key: Source) -> PyResult<Self> {
        work(py, None, move |_| Ok(Self(api::Encryptor::new(&spec, &public_key)?.into())))
    }

    fn warning(&self) -> Option<&'static str> {
        self.0.ports().public_key_warning()
    }

    fn encrypt(&self, py: Python, arrays: Vec<Array>) -> PyResult<Vec<u8>> {
        let encryptor = self.0.clone();
        work(py, None, move |control| Ok(encryptor.encrypt(&inputs(arrays), &control)?))
    }
}

#[pyclass(frozen, module = "slotwise._native")]
pub struct Server(Arc<(api::Server, EvalKeys)>);

#[pymethods]
impl Server {
    #[new]
    fn new(
        py: Python,
        circuit: &Circuit,
        eval_keys: Source,
        memory_limit: Option<u64>,
    ) -> PyResult<Self> {
        circuit.with(py, None, move |circuit, control| {
            // Keys that do not fit are refused before the long work on the weights.
            let mut server = api::Server::without_weights(circuit, memory_limit)?;
            let keys = server.load_keys(&eval_keys)?;
            server.keep_weights(&control)?;
            Ok(Self((server, keys).into()))
        })
    }

    fn evaluate(&self, py: Python, request: Source, progress: Progress) -> PyResult<Vec<u8>> {
        let shared = self.0.clone();
        work(py, progress, move |control| {
            let (server, keys) = &*shared;
            Ok(server.evaluate(keys, &request, &control)?)
        })
    }
}

#[pyclass(frozen, module = "slotwise._native")]
pub struct Remote(Arc<api::Remote>);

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
        required: Required,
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
        options.requirements = requirements(required)?;
        work(py, None, move |control| {
            Ok(Self(api::Remote::connect_watched(&url, options, &control)?.into()))
        })
    }

    fn query(
        &self,
        py: Python,
        arrays: Vec<Array>,
        logits: bool,
        progress: Progress,
    ) -> PyResult<Answers> {
        let remote = self.0.clone();
        work(py, progress, move |control| {
            Ok(answers(remote.ports(), remote.query(&inputs(arrays), &control)?, logits))
        })
    }
}
