//! What `inspect` says of a file. Nothing of a secret key's body is kept.

use std::fmt;
use std::path::Path;

use serde::Serialize;

use super::{Fingerprint, Header, Kind, Reader, Result};
use crate::extension::Compiled;
use crate::report::Bytes;

/// The facts of a file that has passed its checks.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// What it holds. A public key counts as [`Kind::EvalKeys`].
    #[serde(skip)]
    pub kind: Kind,
    #[serde(rename = "kind")]
    name: serde_json::Value,
    #[serde(skip)]
    contents: String,
    /// The version of its format.
    pub version: u32,
    /// Its size.
    pub file_bytes: u64,
    /// The circuit that it belongs to.
    pub circuit: Fingerprint,
    /// The secret key that it belongs to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Fingerprint>,
    /// The name under which a server knows these evaluation keys, or that vouches for a client file or
    /// a public key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digest: Option<Fingerprint>,
    /// The inputs in a request or a response.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<u64>,
    #[serde(flatten)]
    interface: Option<Interface>,
}

#[derive(Clone, Debug, Serialize)]
struct Interface {
    parameters: Ring,
    batch: u32,
    precision: u32,
    inputs: Vec<Port>,
    outputs: Vec<Port>,
    bytes: Bytes,
}

#[derive(Clone, Debug, Serialize)]
struct Ring {
    ring_degree: usize,
    slots: usize,
    log_qp: f64,
    levels: usize,
    security_bits: u32,
}

#[derive(Clone, Debug, Serialize)]
struct Port {
    name: String,
    dims: Vec<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    range: Option<(f64, f64)>,
}

impl Interface {
    fn of(interface: &super::Interface) -> Self {
        let spec = &interface.file.spec;
        let ring = &spec.parameters;
        let port = |name: &str, dims: &[usize], range| Port {
            name: name.into(),
            dims: dims.into(),
            range,
        };
        Self {
            parameters: Ring {
                ring_degree: ring.degree(),
                slots: ring.slots(),
                log_qp: ring.log_qp(),
                levels: ring.max_level(),
                security_bits: ring.security.bits(),
            },
            batch: spec.batch,
            precision: spec.promise.precision,
            inputs: spec.inputs.iter().map(|it| port(&it.name, &it.dims, Some(it.range))).collect(),
            outputs: spec.outputs.iter().map(|it| port(&it.name, &it.dims, None)).collect(),
            bytes: interface.sizes(),
        }
    }
}

/// Checks a file of any kind, and describes it.
pub fn describe(path: impl AsRef<Path>) -> Result<Description> {
    let mut reader = Reader::open(path)?;
    let Header { kind, circuit, key, length } = reader.header();
    let mut description = Description {
        kind,
        name: if reader.is_public_key() { "public_key".into() } else { serde_json::json!(kind) },
        contents: reader.contents(),
        version: reader.version(),
        file_bytes: Header::file_length(length),
        circuit,
        key: (!matches!(kind, Kind::Circuit | Kind::Client)).then_some(key),
        digest: None,
        samples: None,
        interface: None,
    };
    match kind {
        Kind::Circuit => {
            description.interface = Some(Interface::of(&Compiled::read(reader)?.interface()))
        }
        Kind::Client => {
            let (client, digest) = super::Interface::read_with_digest(reader)?;
            description.digest = Some(digest);
            description.interface = Some(Interface::of(&client))
        }
        Kind::SecretKey => drop(reader.finish()?),
        Kind::EvalKeys => description.digest = Some(reader.finish()?),
        Kind::Request | Kind::Response => {
            description.samples = Some(reader.inputs()?);
            reader.finish()?;
        }
    }
    Ok(description)
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, format version {}, {} bytes", self.contents, self.version, self.file_bytes)?;
        let mut line = |label: &str, text: &dyn fmt::Display| write!(f, "\n  {label:<10} {text}");
        line("circuit", &self.circuit)?;
        self.key.map_or(Ok(()), |key| line("key", &key))?;
        self.digest.map_or(Ok(()), |digest| line("digest", &digest))?;
        self.samples.map_or(Ok(()), |samples| line("inputs", &samples))?;
        let Some(interface) = &self.interface else { return Ok(()) };
        let Ring { ring_degree, log_qp, security_bits, .. } = interface.parameters;
        line(
            "ring",
            &format!("degree {ring_degree}, {log_qp:.1} bits, {security_bits}-bit security"),
        )?;
        for (label, ports) in [("input", &interface.inputs), ("output", &interface.outputs)] {
            for Port { name, dims, range } in ports {
                let range =
                    range.map(|(low, high)| format!(", from {} to {}", low as f32, high as f32));
                line(label, &format!("{name:?} {dims:?}{}", range.unwrap_or_default()))?;
            }
        }
        line("batch", &interface.batch)?;
        line("precision", &format!("{} bits", interface.precision))?;
        let Bytes { eval_keys, request, response } = interface.bytes;
        line(
            "bytes",
            &format!("evaluation keys {eval_keys}, request {request}, response {response}"),
        )
    }
}
