//! The names of a classifier's classes.

use std::fmt;

use prost::Message;
use serde::Serialize;

/// The name of one class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum Label<'a> {
    /// A number.
    Integer(i64),
    /// Text from the model, which is untrusted.
    Text(&'a str),
}

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Label::Integer(number) => number.fmt(f),
            Label::Text(text) => text.fmt(f),
        }
    }
}

/// The classes of an output in order, as numbers or as text.
#[derive(Clone, PartialEq, Message)]
pub struct Labels {
    /// Empty where the labels are text.
    #[prost(sint64, repeated, tag = 1)]
    pub integers: Vec<i64>,
    /// Empty where they are numbers.
    #[prost(string, repeated, tag = 2)]
    pub texts: Vec<String>,
    /// Whether the output holds labels, text by its position here, or else a score for each.
    #[prost(bool, tag = 3)]
    pub are_values: bool,
}

impl Labels {
    pub(super) fn verify(&self) -> Result<(), String> {
        match self.integers.is_empty() != self.texts.is_empty() {
            true => Ok(()),
            false => Err("its labels are neither numbers nor text".into()),
        }
    }

    /// The label at a position.
    pub fn get(&self, class: usize) -> Option<Label<'_>> {
        let text = || self.texts.get(class).map(|text| Label::Text(text));
        self.integers.get(class).copied().map(Label::Integer).or_else(text)
    }

    /// The label that a value of the output stands for.
    pub fn of_value(&self, value: f64) -> Option<Label<'_>> {
        match self.texts.is_empty() {
            true => value.is_finite().then_some(Label::Integer(value as i64)),
            false => self.get(value as usize).filter(|_| value >= 0.0),
        }
    }

    /// All of them.
    pub fn iter(&self) -> impl Iterator<Item = Label<'_>> {
        (0..).map_while(|class| self.get(class))
    }
}
