//! Numbers as spreadsheets spell them.

/// The decimal mark of a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    None,
    Point,
    Comma,
    /// As in 1.234, which may mean 1234 where the comma is the decimal mark.
    PointOrThousands,
    /// As in 1,234.
    CommaOrThousands,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number {
    /// With a doubtful mark taken as the decimal one.
    pub value: f64,
    pub mark: Mark,
}

/// A cell without the spaces and invisible characters around it.
pub fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a'))
}

/// Reads a trimmed cell.
pub fn parse(cell: &str) -> Option<Number> {
    if let Ok(value) = cell.parse() {
        return Some(Number { value, mark: mark(cell, '.') });
    }
    let cell = trim(cell.trim_start_matches(['=', '\'', '"']).trim_end_matches(['\'', '"']));
    let cell: String = cell.chars().map(narrow).collect();
    // That comma separates cells.
    if cell.ends_with(',') {
        return None;
    }
    let decimal = match cell.rfind(['.', ',']) {
        Some(last) if cell[last..].starts_with(',') => ',',
        _ => '.',
    };
    let (whole, fraction) = cell.split_at(cell.rfind(decimal).unwrap_or(cell.len()));
    // With a second mark of the same kind, both separate thousands.
    let (whole, fraction) =
        if whole.contains(decimal) { (&cell[..], "") } else { (whole, fraction) };
    let groups: Vec<&str> = whole.split(['.', ',', '\'', '’', ' ', '\u{a0}', '\u{202f}']).collect();
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    if groups.len() > 1
        && !(opens_thousands(groups[0]) && groups[1..].iter().all(|g| g.len() == 3 && is_digits(g)))
    {
        return None;
    }
    let value = (groups.concat() + &fraction.replace(',', ".")).parse().ok()?;
    let mark = match (fraction.is_empty(), groups.len(), decimal) {
        (true, ..) => Mark::None,
        (_, 1, _) => mark(&cell, decimal),
        (_, _, ',') => Mark::Comma,
        _ => Mark::Point,
    };
    Some(Number { value, mark })
}

/// The ASCII form of a minus sign or a full-width character.
fn narrow(character: char) -> char {
    match character {
        '\u{2212}' => '-',
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(character) - 0xfee0) as u8),
        _ => character,
    }
}

fn opens_thousands(whole: &str) -> bool {
    let digits = whole.trim_start_matches(['-', '+']).as_bytes();
    matches!(digits, [b'1'..=b'9', rest @ ..] if rest.len() < 3 && rest.iter().all(u8::is_ascii_digit))
}

fn mark(cell: &str, decimal: char) -> Mark {
    let Some((whole, fraction)) = cell.split_once(decimal) else { return Mark::None };
    let doubtful = fraction.len() == 3
        && fraction.bytes().all(|b| b.is_ascii_digit())
        && opens_thousands(whole);
    match (decimal, doubtful) {
        (',', true) => Mark::CommaOrThousands,
        (',', false) => Mark::Comma,
        (_, true) => Mark::PointOrThousands,
        (_, false) => Mark::Point,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_give_their_values() {
        for (cell, value, mark) in [
            ("12", 12.0, Mark::None),
            ("-2.5e-1", -0.25, Mark::Point),
            ("\u{2212}0,125", -0.125, Mark::Comma),
            ("2,5E+01", 25.0, Mark::Comma),
            ("1,250", 1.25, Mark::CommaOrThousands),
            ("０．５", 0.5, Mark::Point),
            ("1.250", 1.25, Mark::PointOrThousands),
            ("1.234,5", 1234.5, Mark::Comma),
            ("1,234.5", 1234.5, Mark::Point),
            ("1,234,567", 1_234_567.0, Mark::None),
            ("1\u{a0}234", 1234.0, Mark::None),
            ("=\"7\"", 7.0, Mark::None),
        ] {
            assert_eq!(parse(cell), Some(Number { value, mark }), "{cell}");
        }
        for cell in ["", "NA", "7,", "1,2,3", "0,5 0,25", "1.2.3", "0 255", "5%"] {
            assert_eq!(parse(cell), None, "{cell}");
        }
    }
}
