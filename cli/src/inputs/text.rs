//! Text in the encodings that people's tools write.

use std::io::{self, BufReader, Read, Seek, SeekFrom};

use super::store::{Spool, Store};

/// The text of `store` as UTF-8, without a byte-order mark. Bytes of a legacy code page pass
/// through: they can stand only in names, never in numbers.
pub fn utf8(mut store: Store) -> io::Result<Store> {
    let (size, big_endian) = match store.slice(0, 4)?[..] {
        [0xef, 0xbb, 0xbf, ..] => {
            store.seek(SeekFrom::Start(3))?;
            return Store::spool(store);
        }
        [0xff, 0xfe, 0, 0] | [1..=255, 0, 0, 0] => (4, false),
        [0, 0, 0xfe, 0xff] | [0, 0, 0, 1..=255] => (4, true),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => (2, false),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => (2, true),
        _ => return Ok(store),
    };
    let mut count = store.len() / size as u64;
    let mut units = BufReader::new(store);
    let mut next = || -> io::Result<Option<u32>> {
        let Some(left) = count.checked_sub(1) else { return Ok(None) };
        count = left;
        let mut bytes = [0; 4];
        units.read_exact(&mut bytes[..size])?;
        if big_endian {
            bytes[..size].reverse();
        }
        Ok(Some(u32::from_le_bytes(bytes)))
    };
    let mut text = Spool::new();
    while let Some(mut code) = next()? {
        if (0xd800..0xdc00).contains(&code) {
            code = 0x10000 + ((code & 0x3ff) << 10) + (next()?.unwrap_or(0) & 0x3ff);
        }
        if code != 0xfeff {
            let character = char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER);
            text.write(character.encode_utf8(&mut [0; 4]).as_bytes())?;
        }
    }
    text.finish()
}
