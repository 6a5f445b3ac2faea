//! Reading a model's files, and saying what a file is when it is no ONNX model.

use std::fs::{self, File};
use std::io::{ErrorKind, Read, Seek, SeekFrom};
use std::path::{Component, Path};

use prost::Message;
use tract_onnx::pb::tensor_proto::DataLocation;
use tract_onnx::pb::{AttributeProto, GraphProto, ModelProto, NodeProto, TensorProto};

use super::functions::{self, Function};
use crate::{Error, Result};

/// The most bytes that a model may have, external data included: what one protobuf message holds.
const MAX_BYTES: u64 = (1 << 31) - 1;

const FROM_KERAS: &str =
    "load it in Keras and export it: model.export(\"model.onnx\", format=\"onnx\")";
const FROM_PYTORCH: &str = "load it in PyTorch and export it: \
                            torch.onnx.export(model.eval(), (example,), \"model.onnx\")";
const FROM_SAVED_MODEL: &str =
    "convert it: python -m tf2onnx.convert --saved-model FOLDER --output model.onnx";
const FROM_TFLITE: &str = "convert it: python -m tf2onnx.convert --tflite FILE --output model.onnx";
const FROM_LFS: &str = "fetch the real file with: git lfs pull";
const LFS_POINTER: &[u8] = b"version https://git-lfs";

/// A model, and the functions that were taken out of it.
pub(super) type Parsed = (ModelProto, Vec<Function>);

pub(super) fn load(path: &Path) -> Result<Parsed> {
    let subject = format!("{path:?}");
    let unreadable = |error| Error::new(format!("cannot read {subject}: {error}"));
    if path.join("saved_model.pb").exists() || path.ends_with("saved_model.pb") && path.exists() {
        let message = format!("{subject} is a TensorFlow SavedModel, not an ONNX model");
        return Err(Error::new(message).help(FROM_SAVED_MODEL));
    }
    if path.is_dir() {
        return Err(Error::new(format!("{subject} is a folder, not an ONNX model"))
            .help("name the .onnx file itself"));
    }
    let file = File::open(path).map_err(unreadable)?;
    check_size(&subject, file.metadata().map_err(unreadable)?.len())?;
    let mut bytes = Vec::new();
    file.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    parse(&bytes, &subject, path.parent())
}

fn check_size(subject: &str, bytes: u64) -> Result<()> {
    if bytes <= MAX_BYTES {
        return Ok(());
    }
    Err(Error::new(format!("{subject} has {bytes} bytes or more, and the limit is {MAX_BYTES}"))
        .help("a network of that size is out of reach under encryption: use a smaller one"))
}

/// Decodes a model, and reads its external data from `folder`.
pub(super) fn parse(bytes: &[u8], subject: &str, folder: Option<&Path>) -> Result<Parsed> {
    check_size(subject, bytes.len() as u64)?;
    let decoded = ModelProto::decode(bytes)
        .and_then(|mut model| functions::take(&mut model, bytes).map(|taken| (model, taken)));
    let (mut model, mut functions) = match decoded {
        Ok(parsed) if parsed.0.graph.is_some() => parsed,
        other => {
            return Err(match recognize(bytes) {
                Some((what, help)) => {
                    Error::new(format!("{subject} is {what}, not an ONNX model")).help(help)
                }
                None => {
                    let why = other.map_or_else(|e| e.to_string(), |_| "it has no graph".into());
                    Error::new(format!("{subject} is not an ONNX model, or is damaged: {why}"))
                        .help("if it was cut short, copy it again; otherwise export it again")
                }
            });
        }
    };
    let mut total = bytes.len() as u64;
    let mut inline = |tensor: &mut TensorProto| {
        if tensor.data_location == Some(DataLocation::External as i32) {
            tensor.raw_data = read_external(tensor, subject, folder, &mut total)?;
            (tensor.data_location, tensor.external_data) = (None, Vec::new());
        }
        Ok(())
    };
    model.graph.iter_mut().try_for_each(|graph| visit_graph(graph, &mut inline))?;
    for Function { proto, defaults } in &mut functions {
        visit_nodes(&mut proto.node, &mut inline)?;
        defaults.iter_mut().try_for_each(|default| visit_attribute(default, &mut inline))?;
    }
    Ok((model, functions))
}

type Visitor<'a> = dyn FnMut(&mut TensorProto) -> Result<()> + 'a;

fn visit_graph(graph: &mut GraphProto, visit: &mut Visitor) -> Result<()> {
    graph.initializer.iter_mut().try_for_each(&mut *visit)?;
    visit_nodes(&mut graph.node, visit)
}

fn visit_nodes(nodes: &mut [NodeProto], visit: &mut Visitor) -> Result<()> {
    let mut attributes = nodes.iter_mut().flat_map(|node| &mut node.attribute);
    attributes.try_for_each(|attribute| visit_attribute(attribute, visit))
}

fn visit_attribute(attribute: &mut AttributeProto, visit: &mut Visitor) -> Result<()> {
    attribute.t.iter_mut().try_for_each(&mut *visit)?;
    attribute.g.iter_mut().try_for_each(|graph| visit_graph(graph, visit))
}

/// Whether `file` is a blob of the Hugging Face cache that `folder` is a snapshot in, or lies in.
/// Such a cache holds every file as a link from REPOSITORY/snapshots/REVISION into REPOSITORY/blobs.
fn is_cached_blob(file: &Path, folder: &Path) -> bool {
    let blobs = file.parent().filter(|blobs| blobs.ends_with("blobs"));
    let snapshots = blobs.map(|blobs| blobs.with_file_name("snapshots"));
    snapshots.is_some_and(|snapshots| folder.starts_with(&snapshots) && folder != snapshots)
}

fn read_external(
    tensor: &TensorProto,
    subject: &str,
    folder: Option<&Path>,
    total: &mut u64,
) -> Result<Vec<u8>> {
    let entry = |key| tensor.external_data.iter().find(|e| e.key == key).map(|e| e.value.as_str());
    let number = |key| {
        entry(key).map(str::parse::<u64>).transpose().map_err(|_| {
            Error::new(format!("weight {:?} has an external {key} that is no number", tensor.name))
        })
    };
    let location = Path::new(entry("location").unwrap_or_default());
    let refuse = |why: &str| Error::new(format!("{subject} keeps weights in {location:?}, {why}"));
    let Some(folder) = folder else {
        return Err(refuse("which cannot be found from its bytes alone")
            .help("pass the path of the .onnx file, or export with external_data=False"));
    };
    // A model from elsewhere must not pull other files of this machine into a circuit.
    let outside = || {
        refuse("which is not a file inside the model's folder")
            .help("copy the data beside the model, and save the model with that relative location")
    };
    if !location.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
        return Err(outside());
    }
    let unreadable = |error: std::io::Error| match error.kind() {
        ErrorKind::NotFound => refuse("which is missing")
            .help("the exporter wrote that file beside the model: copy both, and keep its name"),
        _ => refuse(&format!("which cannot be read: {error}")),
    };
    let folder = Path::new(".").join(folder).canonicalize().map_err(unreadable)?;
    let path = folder.join(location).canonicalize().map_err(unreadable)?;
    if !(path.starts_with(&folder) || is_cached_blob(&path, &folder)) || !path.is_file() {
        return Err(outside());
    }
    let size = fs::metadata(&path).map_err(unreadable)?.len();
    let mut file = File::open(&path).map_err(unreadable)?;
    let mut start = [0; LFS_POINTER.len()];
    if file.read_exact(&mut start).is_ok() && start == LFS_POINTER {
        return Err(refuse("which is a Git LFS pointer").help(FROM_LFS));
    }
    let offset = number("offset")?.unwrap_or(0);
    let length = number("length")?.unwrap_or(size.saturating_sub(offset));
    let end = offset.saturating_add(length);
    if end > size {
        return Err(refuse(&format!("which has {size} bytes where {end} are needed"))
            .help("it was cut short or belongs to another export: copy both files again"));
    }
    *total += length;
    check_size(subject, *total)?;
    let mut data = vec![0; length as usize];
    file.seek(SeekFrom::Start(offset))
        .and_then(|_| file.read_exact(&mut data))
        .map_err(unreadable)?;
    Ok(data)
}

/// What the bytes are, and the way from there to ONNX.
fn recognize(bytes: &[u8]) -> Option<(&'static str, &'static str)> {
    // Archives name their first members at the start, and all of them at the end.
    let ends = [&bytes[..bytes.len().min(1 << 16)], &bytes[bytes.len().saturating_sub(1 << 16)..]];
    let holds = |text: &[u8]| ends.iter().any(|end| end.windows(text.len()).any(|w| w == text));
    let zip = bytes.starts_with(b"PK\x03\x04");
    let lowered = ends[0].trim_ascii_start().to_ascii_lowercase();
    Some(match bytes {
        [] => ("empty", "export or copy the model again"),
        _ if bytes.starts_with(LFS_POINTER) => ("a Git LFS pointer", FROM_LFS),
        _ if bytes.starts_with(b"\x89HDF") => ("a Keras HDF5 checkpoint", FROM_KERAS),
        _ if zip && holds(b"model.weights.h5") => ("a Keras checkpoint", FROM_KERAS),
        _ if zip && (holds(b"data.pkl") || holds(b"archive_format")) => {
            ("a PyTorch checkpoint", FROM_PYTORCH)
        }
        _ if zip && holds(b".npy") => ("a NumPy archive", "name the model first, then its inputs"),
        _ if zip || bytes.starts_with(b"\x1f\x8b") => {
            ("a compressed archive", "unpack it, and name the .onnx file inside")
        }
        [0x80, 2..=5, ..] => ("a PyTorch checkpoint or another Python pickle", FROM_PYTORCH),
        [_, _, _, _, b'T', b'F', b'L', b'3', ..] => ("a TensorFlow Lite model", FROM_TFLITE),
        [_, _, _, _, b'O', b'R', b'T', b'M', ..] => {
            ("in ONNX Runtime's own format", "use the .onnx file that it was converted from")
        }
        [_, _, _, _, 0, 0, 0, 0, b'{', ..] => ("a safetensors checkpoint", FROM_PYTORCH),
        [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] | [0x93, b'N', b'U', b'M', ..] => {
            ("an image or an array", "name the model first, then its inputs")
        }
        _ if lowered.starts_with(b"<!doctype html") || lowered.starts_with(b"<html") => {
            ("a web page", "download the raw file, not the page that shows it")
        }
        _ if holds(b"StatefulPartitionedCall") && holds(b"saver_filename") => {
            ("a TensorFlow SavedModel", FROM_SAVED_MODEL)
        }
        _ => return None,
    })
}
