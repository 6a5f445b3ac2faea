//! Turns the JSON that people and Python write into strict JSON, line for line.

use std::io::{self, BufRead, BufReader};

use crate::inputs::store::{Spool, Store};

/// Whether a line, from its first visible byte on, is a comment or a Markdown fence.
pub fn is_remark(line: &[u8]) -> bool {
    line.starts_with(b"//") || line.starts_with(b"```")
}

/// Drops remarks and trailing commas, quotes `NaN` and `Infinity`, and repairs text that is not UTF-8.
pub fn tidy(text: Store) -> io::Result<Store> {
    let mut bytes = BufReader::new(text);
    let (mut out, mut token) = (Spool::new(), Vec::new());
    let mut has_comma = false;
    while let Some(&first) = bytes.fill_buf()?.first() {
        token.clear();
        token.push(first);
        bytes.consume(1);
        match first {
            b'"' => take_string(&mut bytes, &mut token)?,
            b'/' | b'`' => take_while(&mut bytes, &mut token, |byte| byte != b'\n')?,
            _ if is_in_word(first) => take_while(&mut bytes, &mut token, is_in_word)?,
            _ => {}
        }
        if first.is_ascii_whitespace() {
            out.write(&token)?;
        } else if !is_remark(&token) {
            if has_comma && first != b']' && first != b'}' {
                out.write(b",")?;
            }
            has_comma = first == b',';
            match &token[..] {
                b"," => {}
                b"NaN" | b"Infinity" | b"-Infinity" => {
                    out.write(&[b"\"", &token[..], b"\""].concat())?
                }
                _ => out.write(String::from_utf8_lossy(&token).as_bytes())?,
            }
        }
    }
    out.finish()
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"+-.".contains(&byte)
}

fn take_while(
    bytes: &mut impl BufRead,
    token: &mut Vec<u8>,
    wanted: fn(u8) -> bool,
) -> io::Result<()> {
    while let Some(&byte) = bytes.fill_buf()?.first().filter(|&&byte| wanted(byte)) {
        token.push(byte);
        bytes.consume(1);
    }
    Ok(())
}

/// Reads on to the first quote that no backslash escapes.
fn take_string(bytes: &mut impl BufRead, token: &mut Vec<u8>) -> io::Result<()> {
    let is_escaped = |token: &[u8]| {
        token.iter().rev().skip(1).take_while(|&&byte| byte == b'\\').count() % 2 == 1
    };
    while bytes.read_until(b'"', token)? > 0 && is_escaped(token) {}
    Ok(())
}
