//! Numbers as spreadsheets spell them.

use super::names::is_among;
use super::options::Decimal;

/// As pandas, R and Excel in the larger European languages write them.
const TRUE: &[&str] = &["true", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar"];
const FALSE: &[&str] = &["false", "falsch", "faux", "falso", "onwaar"];

/// What a number shows of its file's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    None,
    Sure(Decimal),
    /// As in 1.234, which means 1234 where the other mark is the decimal one.
    Doubtful(Decimal),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number {
    /// With a doubtful mark taken as the decimal one.
    pub value: f64,
    pub mark: Mark,
    /// Whether it is written with decimals, if only with zeros.
    pub has_decimals: bool,
}

impl Number {
    /// A number whose spelling leaves no doubt, and says nothing of the others.
    pub fn plain(value: f64) -> Self {
        Self { value, mark: Mark::None, has_decimals: value.fract() != 0.0 }
    }

    /// Its value in a file whose decimal mark is known.
    pub fn read_with(self, decimal: Decimal) -> f64 {
        match self.mark {
            Mark::Doubtful(mark) if mark != decimal => (self.value * 1000.0).round(),
            _ => self.value,
        }
    }
}

/// A cell without the spaces and invisible characters around it.
pub fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a'))
}

/// Reads a trimmed cell.
pub fn parse(cell: &str) -> Option<Number> {
    if let Ok(value) = cell.parse() {
        return Some(Number { value, mark: mark(cell, '.'), has_decimals: cell.contains('.') });
    }
    if is_among(cell, TRUE) || is_among(cell, FALSE) {
        return Some(Number::plain(is_among(cell, TRUE).into()));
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
        (true, _, ',') if cell.contains(',') => Mark::Sure(Decimal::Point),
        (true, ..) if cell.contains('.') => Mark::Sure(Decimal::Comma),
        (true, ..) => Mark::None,
        (_, 1, _) => mark(&cell, decimal),
        (_, _, ',') => Mark::Sure(Decimal::Comma),
        _ => Mark::Sure(Decimal::Point),
    };
    Some(Number { value, mark, has_decimals: !fraction.is_empty() })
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
    let decimal = if decimal == ',' { Decimal::Comma } else { Decimal::Point };
    if doubtful { Mark::Doubtful(decimal) } else { Mark::Sure(decimal) }
}

#[cfg(test)]
mod tests {
    use super::Decimal::{Comma, Point};
    use super::*;

    #[test]
    fn spellings_give_their_values() {
        for (cell, value, mark) in [
            ("12", 12.0, Mark::None),
            ("-2.5e-1", -0.25, Mark::Sure(Point)),
            ("\u{2212}0,125", -0.125, Mark::Sure(Comma)),
            ("2,5E+01", 25.0, Mark::Sure(Comma)),
            ("1,250", 1.25, Mark::Doubtful(Comma)),
            ("０．５", 0.5, Mark::Sure(Point)),
            ("1.250", 1.25, Mark::Doubtful(Point)),
            ("1.234,5", 1234.5, Mark::Sure(Comma)),
            ("1,234.5", 1234.5, Mark::Sure(Point)),
            ("1,234,567", 1_234_567.0, Mark::Sure(Point)),
            ("TRUE", 1.0, Mark::None),
            ("False", 0.0, Mark::None),
            ("1\u{a0}234", 1234.0, Mark::None),
            ("=\"7\"", 7.0, Mark::None),
        ] {
            assert_eq!(parse(cell).map(|it| (it.value, it.mark)), Some((value, mark)), "{cell}");
        }
        for cell in ["", "NA", "7,", "1,2,3", "0,5 0,25", "1.2.3", "0 255", "5%"] {
            assert_eq!(parse(cell), None, "{cell}");
        }
    }
}
