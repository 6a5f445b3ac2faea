//! Which columns of a table are a sample's values, which is its label, and which are neither.

mod roles;

use std::collections::HashMap;

use slotwise_runtime::input::InputShape;

use super::survey::{Column, Survey};
use crate::inputs::names::{self, LABELS, LIKELY_LABELS, POSSIBLE_LABELS, is_among};
use crate::inputs::options::Reading;
use crate::{Error, Result};

/// A table this wide holds pixels or the like, beside which an outer column of classes is plain.
const WIDE: usize = 256;

pub struct Choice<'a> {
    header: &'a [String],
    survey: &'a Survey,
    /// The columns of a sample's values.
    pub kept: Vec<usize>,
    pub label: Option<usize>,
    /// The other columns that hold anything, each with the reason.
    pub left_out: Vec<String>,
}

impl<'a> Choice<'a> {
    fn all(header: &'a [String], survey: &'a Survey) -> Self {
        let kept = (0..survey.columns.len()).collect();
        Self { header, survey, kept, label: None, left_out: Vec::new() }
    }

    /// For a file that holds only labels: its column of them, or all of its one-hot columns.
    pub fn of_labels(header: &'a [String], survey: &'a Survey) -> Self {
        let mut choice = Self::all(header, survey);
        choice.leave_out("an index", |it, column| it.is_index(column));
        let known = [LABELS, LIKELY_LABELS, POSSIBLE_LABELS];
        if let Some(column) = known.iter().find_map(|names| choice.named(names).first().copied()) {
            choice.kept = vec![column];
        }
        choice
    }

    /// For a table of samples for `shape`.
    pub fn of_samples(
        header: &'a [String],
        survey: &'a Survey,
        shape: &InputShape,
        reading: &Reading,
    ) -> Result<Self> {
        let (mut it, values) = (Self::all(header, survey), shape.values());
        let mut plain = Self::all(header, survey);
        plain.leave_out("an index", |it, column| it.is_index(column));
        let asked = reading.options.label_column.as_deref();
        let is_present = |name: &str| plain.named(&[name]).len() == 1;
        let mut named = reading.ignore_column.iter().map(String::as_str).chain(asked).peekable();
        if reading.is_shared
            && plain.kept.len() == values
            && named.peek().is_some()
            && !named.any(is_present)
        {
            return Self::of_samples(header, survey, shape, &Reading::default());
        }
        let ignored = reading.ignore_column.iter().map(|name| it.find(name, "--ignore-column"));
        let ignored = ignored.collect::<Result<Vec<_>>>()?;
        it.leave_out("as asked", |_, column| ignored.contains(&column));
        if let Some(name) = asked.filter(|name| !["first", "last", "none"].contains(name)) {
            it.take_label(Some(it.find(name, "--label-column")?));
        }
        it.leave_out("an index", |it, column| it.is_index(column));
        if let Some(features) = it.by_name(shape.columns()) {
            it.kept.retain(|column| !features.contains(column));
            let known = [LABELS, LIKELY_LABELS, POSSIBLE_LABELS];
            let label = match asked {
                None => known.iter().find_map(|names| it.named(names).pop()),
                Some("first") => it.kept.first().copied(),
                Some("last") => it.kept.last().copied(),
                Some(_) => it.label,
            };
            it.take_label(label);
            it.leave_out("not a feature", |_, _| true);
            return Ok(Self { kept: features, ..it });
        }
        // A spreadsheet's table need not start in its first column, and may have gaps.
        if it.kept.len() > values {
            let is_gap = |&column: &usize| {
                !survey.columns[column].is_filled && header.get(column).is_none_or(String::is_empty)
            };
            it.kept.retain(|column| !is_gap(column));
        }
        match (asked, &it.named(LABELS)[..]) {
            (Some("first"), _) => it.take_label(it.kept.first().copied()),
            (Some("last"), _) => it.take_label(it.kept.last().copied()),
            (None, &[only]) => it.take_label(Some(only)),
            (None, [_, _, ..]) => return Err(it.too_many(values)),
            (None, []) if it.kept.len() > values => {
                let mut likely = it.named(LIKELY_LABELS);
                it.take_label(likely.pop().filter(|_| likely.is_empty()));
            }
            _ => {}
        }
        if it.kept.len() > values {
            it.leave_out("an identifier", |it, column| it.is_identifier(column));
        }
        if it.kept.len() > values {
            it.leave_out("text", |it, column| it.is_aside(column));
        }
        if it.kept.len() == values + 1 && asked.is_none() && it.label.is_none() {
            let is_wide = shape.image().is_some() || values >= WIDE;
            it.take_label(it.possible_label().or_else(|| it.outer_label(is_wide)));
        }
        if it.kept.len() > values {
            return Err(it.too_many(values));
        }
        it.check_order(shape.columns())?;
        Ok(it)
    }

    /// The columns of these `names`, if each is there once.
    fn by_name(&self, names: &[String]) -> Option<Vec<usize>> {
        let mut places = HashMap::new();
        for &column in &self.kept {
            let place = places.entry(self.header.get(column)?);
            place.and_modify(|place| *place = None).or_insert(Some(column));
        }
        names
            .iter()
            .map(|name| *places.get(name)?)
            .collect::<Option<_>>()
            .filter(|_| !names.is_empty())
    }

    /// Columns under other `names` than the model's go by their place, unless a name shows that wrong.
    fn check_order(&self, names: &[String]) -> Result<()> {
        let places: HashMap<_, _> = names.iter().map(|name| name.to_lowercase()).zip(0..).collect();
        let is_moved = |(place, &column): (usize, &usize)| {
            let known = self.header.get(column).and_then(|name| places.get(&name.to_lowercase()));
            known.is_some_and(|&known: &usize| known != place)
        };
        if !self.kept.iter().enumerate().any(is_moved) {
            return Ok(());
        }
        let missing = names::list(
            names
                .iter()
                .filter(|name| !self.kept.iter().any(|&c| self.header.get(c) == Some(name)))
                .take(9),
        );
        Err(Error::new(format!(
            "its columns are {}, but the model's are {}",
            self.names().unwrap_or_default(),
            names::list(names)
        ))
        .help(format!("give it one column for each of the model's names; it lacks {missing}")))
    }

    /// The kept columns' names, if those are words.
    pub fn words(&self) -> Vec<String> {
        let word = |&column: &usize| {
            self.header.get(column).filter(|name| name.contains(char::is_alphabetic)).cloned()
        };
        self.kept.iter().map(word).collect::<Option<_>>().unwrap_or_default()
    }

    fn column(&self, column: usize) -> &Column {
        &self.survey.columns[column]
    }

    fn is_named(&self, column: usize, names: &[&str]) -> bool {
        self.header.get(column).is_some_and(|name| is_among(name, names))
    }

    fn named(&self, names: &[&str]) -> Vec<usize> {
        self.kept.iter().copied().filter(|&column| self.is_named(column, names)).collect()
    }

    /// A column as messages show it.
    pub fn show(&self, column: usize) -> String {
        match self.header.get(column).filter(|name| !name.is_empty()) {
            Some(name) => format!("column \"{}\"", names::short(name)),
            None => format!("column {}", column + 1),
        }
    }

    /// The names of the kept columns, if they have any.
    pub fn names(&self) -> Option<String> {
        let names: Option<Vec<_>> = self.kept.iter().map(|&at| self.header.get(at)).collect();
        names.map(names::list)
    }

    /// The column that a user names or numbers.
    fn find(&self, name: &str, option: &str) -> Result<usize> {
        let count = self.survey.columns.len();
        let numbered = name.parse::<usize>().ok().filter(|number| (1..=count).contains(number));
        let found = (self.header.iter().position(|known| known == name))
            .or_else(|| (0..count).find(|&column| self.is_named(column, &[name])))
            .or(numbered.map(|number| number - 1));
        found.ok_or_else(|| {
            let names = match self.header {
                [] => String::new(),
                header => format!(", or one of {}", names::list(header)),
            };
            Error::new(format!("it has no column \"{name}\""))
                .help(format!("give {option} a number from 1 to {count}{names}"))
        })
    }

    fn take_label(&mut self, label: Option<usize>) {
        self.kept.retain(|&column| Some(column) != label);
        self.label = label;
    }

    fn leave_out(&mut self, why: &str, is_extra: impl Fn(&Self, usize) -> bool) {
        let (extra, kept): (Vec<_>, _) = self.kept.iter().partition(|&&at| is_extra(self, at));
        for column in extra {
            if self.column(column).is_filled {
                self.left_out.push(format!("{} ({why})", self.show(column)));
            }
        }
        self.kept = kept;
    }

    /// How many columns are left for the samples, as the start of a refusal.
    pub fn misfit(&self, values: usize) -> String {
        let label = self.label.map(|label| format!("{} (labels)", self.show(label)));
        let aside: Vec<&String> = label.iter().chain(&self.left_out).collect();
        let count = self.kept.len();
        format!(
            "it has {count} column{}{}{}, but the model takes {values} value{}",
            if count == 1 { "" } else { "s" },
            self.names().filter(|_| count > 0).map_or(String::new(), |names| format!(" ({names})")),
            if aside.is_empty() {
                String::new()
            } else {
                format!(" besides {}", names::list(aside))
            },
            if values == 1 { "" } else { "s" },
        )
    }

    fn too_many(&self, values: usize) -> Error {
        Error::new(self.misfit(values)).help(match self.label {
            None => "name the column of labels or targets with --label-column first, last or NAME, and any other extra one with --ignore-column NAME",
            Some(_) => "leave out the extra columns with --ignore-column NAME",
        })
    }
}
