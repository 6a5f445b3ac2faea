//! Text in which settings are data, so that each caller can word them as its users write them.

use std::fmt;

/// The settings that a text may name. The crates below write `input_range` as `--input-range`.
const SETTINGS: &[&str] = &[
    "activation_degree",
    "batch",
    "calibration",
    "client_digest",
    "divide",
    "force",
    "format",
    "input_range",
    "input_shape",
    "key_dir",
    "max_key_size",
    "mean",
    "memory_limit",
    "min_security",
    "optimize",
    "packing",
    "precision",
    "resize",
    "security",
    "slots",
    "std",
    "task",
    "timeout",
    "token",
    "tolerance",
];

/// The values of settings that are words.
const CHOICES: &[&str] =
    &["auto", "classify", "crop", "keys", "latency", "simd", "stretch", "traffic", "values"];

/// Words a setting's name and, if one is proposed, its value.
pub type Wording<'a> = &'a dyn Fn(&str, Option<&str>) -> String;

#[derive(Clone, Debug, PartialEq)]
enum Piece {
    Words(String),
    Setting { name: &'static str, value: Option<String> },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Text(Vec<Piece>);

impl From<String> for Text {
    fn from(words: String) -> Self {
        Self(vec![Piece::Words(words)])
    }
}

impl From<&str> for Text {
    fn from(words: &str) -> Self {
        words.to_owned().into()
    }
}

impl Text {
    /// Takes in a text of the crates below, whose released messages give settings as flags.
    pub fn import(text: &str) -> Self {
        let (mut pieces, mut taken) = (Vec::new(), 0);
        for (at, _) in text.match_indices("--") {
            let before = &text[..at];
            // Users' own names come in quotes, and stay as they are.
            let is_quoted = before.replace("\\\"", "").matches('"').count() % 2 == 1;
            if at < taken || is_quoted || !(at == 0 || before.ends_with([' ', '(', '\n'])) {
                continue;
            }
            if let Some((setting, length)) = leading_setting(&text[at + 2..]) {
                pieces.extend([Piece::Words(text[taken..at].into()), setting]);
                taken = at + 2 + length;
            }
        }
        pieces.push(Piece::Words(text[taken..].into()));
        Self(pieces)
    }

    /// The same text, followed by a setting.
    pub fn setting(mut self, name: &'static str, value: Option<&str>) -> Self {
        self.0.push(Piece::Setting { name, value: value.map(Into::into) });
        self
    }

    /// The same text, followed by another.
    pub fn then(mut self, next: impl Into<Self>) -> Self {
        self.0.extend(next.into().0);
        self
    }

    pub fn worded(&self, wording: Wording) -> String {
        let word = |piece: &Piece| match piece {
            Piece::Words(words) => words.clone(),
            Piece::Setting { name, value } => wording(name, value.as_deref()),
        };
        self.0.iter().map(word).collect()
    }
}

/// The setting with which `text` opens, and its length.
fn leading_setting(text: &str) -> Option<(Piece, usize)> {
    let end = text.find(|c: char| !c.is_ascii_lowercase() && c != '-').unwrap_or(text.len());
    let name = *SETTINGS.iter().find(|&&name| name == text[..end].replace('-', "_"))?;
    let next = text[end..].strip_prefix(' ').and_then(|rest| rest.split([' ', '\n']).next());
    let is_value = |word: &&str| {
        word.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit())
            || word.contains('=')
            || word.len() > 1 && word.bytes().all(|byte| byte.is_ascii_uppercase())
            || CHOICES.contains(word)
    };
    let value = next.map(|word| word.trim_end_matches([',', ';', ':', '.', ')'])).filter(is_value);
    let length = end + value.map_or(0, |value| value.len() + 1);
    Some((Piece::Setting { name, value: value.map(Into::into) }, length))
}

/// A word in capitals only stands for a value.
fn proposed(value: Option<&str>) -> Option<&str> {
    value.filter(|value| !value.bytes().all(|byte| byte.is_ascii_uppercase()))
}

/// The wording for Rust's users.
pub(crate) fn plain(name: &str, value: Option<&str>) -> String {
    proposed(value).map_or(format!("`{name}`"), |value| format!("`{name}` = {value}"))
}

/// The way out of an [`Error`](crate::Error). It prints as a sentence.
#[derive(Clone, Debug, PartialEq)]
pub struct Remedy(pub(crate) Text);

impl Remedy {
    /// The settings that it would change, such as `input_range`, each with the value that it
    /// proposes, such as `0:255`.
    pub fn settings(&self) -> impl Iterator<Item = (&'static str, Option<&str>)> {
        self.0.0.iter().filter_map(|piece| match piece {
            Piece::Setting { name, value } => Some((*name, proposed(value.as_deref()))),
            Piece::Words(_) => None,
        })
    }
}

impl fmt::Display for Remedy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.worded(&plain))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_become_settings_and_other_text_stays() {
        let text = "node \"a --batch 2\": try --input-range -1:2.5, a lower --precision or \
                    --packing auto (--calibration DATA); tf2onnx --output x--slots";
        let remedy = Remedy(Text::import(text));
        assert_eq!(
            Vec::from_iter(remedy.settings()),
            [
                ("input_range", Some("-1:2.5")),
                ("precision", None),
                ("packing", Some("auto")),
                ("calibration", None)
            ]
        );
        assert_eq!(
            remedy.to_string(),
            "node \"a --batch 2\": try `input_range` = -1:2.5, a lower `precision` or \
             `packing` = auto (`calibration`); tf2onnx --output x--slots"
        );
        let flag = |name: &str, value: Option<&str>| {
            format!(
                "--{}{}",
                name.replace('_', "-"),
                value.map_or("".into(), |it| format!(" {it}"))
            )
        };
        assert_eq!(remedy.0.worded(&flag), text);
    }
}
