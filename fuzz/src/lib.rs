//! What the targets share. They put right checksums around their input, so that it gets past the
//! envelope, and they take the files of `tests/golden/v1` as the rest of an exchange.

use std::io::Write;

use slotwise_ir::file::{Header, Reader, Writer};

/// The contents of one of the golden files.
#[macro_export]
macro_rules! golden {
    ($name:literal) => {
        include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/golden/v1/", $name))
            .as_slice()
    };
}

/// Opens a file whose header is right.
pub fn open(file: &[u8]) -> Reader<'_> {
    Reader::from_bytes("the file", file).unwrap()
}

/// A file with this body, and this header but for its length.
pub fn seal(header: Header, body: &[u8]) -> Vec<u8> {
    let mut file = Vec::new();
    let mut writer =
        Writer::new(&mut file, Header { length: body.len() as u64, ..header }).unwrap();
    writer.write_all(body).unwrap();
    writer.finish().unwrap();
    file
}
