//! What the targets share. They put right checksums around their input, so that it gets past the
//! envelope.

use slotwise_compiler::{Model, Options, build};
use slotwise_ir::extension::Compiled;
use slotwise_ir::file::{Fingerprint, Reader};

/// The contents of one of the golden files.
#[macro_export]
macro_rules! golden {
    ($name:literal) => {
        include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/golden/", $name)).as_slice()
    };
}

/// Opens a file whose header is right.
pub fn open(file: &[u8]) -> Reader<'_> {
    Reader::from_bytes("the file", file).unwrap()
}

/// The bytes between a file's header and its checksum.
pub fn body(file: &[u8]) -> &[u8] {
    &file[96..file.len() - 32]
}

/// The fields of a header that depend on the body.
#[derive(Default)]
pub struct Claims {
    pub version: Option<u32>,
    pub circuit: Option<Fingerprint>,
    pub key: Option<Fingerprint>,
}

/// A file with this body, and the header of `model` but for its length and the `claims`.
pub fn seal(model: &[u8], claims: Claims, body: &[u8]) -> Vec<u8> {
    let mut file = model[..80].to_vec();
    let mut set = |at: usize, bytes: &[u8]| file[at..at + bytes.len()].copy_from_slice(bytes);
    claims.version.inspect(|version| set(12, &version.to_le_bytes()));
    claims.circuit.inspect(|circuit| set(16, &circuit.0));
    claims.key.inspect(|key| set(48, &key.0));
    file.extend((body.len() as u64).to_le_bytes());
    file.extend(&blake3::hash(&file).as_bytes()[..8]);
    file.extend(body);
    file.extend(blake3::hash(&file).as_bytes());
    file
}

/// Whether this input is among the one in `count` that get the slow work.
pub fn is_one_in(count: u16, input: &[u8]) -> bool {
    u16::from_le_bytes(*blake3::hash(input).as_bytes().first_chunk().unwrap()) % count == 0
}

/// Keeps all work on this thread, since handing it over takes longer than most runs.
pub fn stay_on_this_thread() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
}

/// Today's circuit for a model with one input of `width` values from 0 to 1.
pub fn compile(onnx: &[u8], width: usize, mut options: Options) -> Compiled {
    let value = |index: usize| (index * index) as f64 * 0.618_033_988_7 % 1.0;
    let sample = |row: usize| vec![(row * width..(row + 1) * width).map(value).collect()];
    options.calibration = (0..64).map(sample).collect();
    build(&Model::from_bytes(onnx).unwrap(), &options).unwrap()
}
