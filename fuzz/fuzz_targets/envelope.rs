//! Headers, lengths and checksums, of a file in memory and of a stream.

#![no_main]

use slotwise_ir::file::Reader;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut file = data.to_vec();
    if let Some((fields, check)) =
        file.first_chunk_mut::<96>().map(|header| header.split_at_mut(88))
    {
        check.copy_from_slice(&blake3::hash(fields).as_bytes()[..8]);
    }
    let read =
        |mut reader: Reader| reader.bytes(reader.header().length).and_then(|_| reader.finish());
    let (whole, stream) = (Reader::from_bytes("", &file), Reader::from_stream("", &file[..]));
    assert_eq!(whole.and_then(read).ok(), stream.and_then(read).ok());
});
