//! What a column is, to judge by its name, its place and its values.

use super::Choice;
use crate::inputs::names::{COUNTERS, IDENTIFIERS, POSSIBLE_LABELS, is_unnamed};
use crate::inputs::table::survey::Column;

/// A column without a name is taken for labels only if it stays below this. Ages and counts do not.
const MOST_CLASSES: f64 = 20.0;

impl Choice<'_> {
    /// Whether it is the index that pandas or R wrote, which is never a sample's own.
    pub(super) fn is_index(&self, column: usize) -> bool {
        let is_nameless = |column: usize| self.header.get(column).is_some_and(|n| is_unnamed(n));
        self.kept.len() > 1
            && ((0..=column).all(is_nameless)
                || Some(&column) == self.kept.first()
                    && self.is_named(column, &["id", "index"])
                    && self.column(column).counts_rows())
    }

    pub(super) fn is_identifier(&self, column: usize) -> bool {
        let is_counter = self.is_named(column, COUNTERS)
            || self.header.get(column).is_some_and(|name| name.to_lowercase().ends_with("id"));
        self.is_named(column, IDENTIFIERS) || is_counter && self.column(column).counts_rows()
    }

    /// Whether it is text beside the numbers. Text between them is more likely a feature that was
    /// never encoded, whose place the target would then take.
    pub(super) fn is_aside(&self, column: usize) -> bool {
        let is_numeric = |other: &&usize| self.column(**other).has_numbers;
        let numeric = || self.kept.iter().filter(is_numeric);
        self.column(column).is_text()
            && (numeric().all(|&other| other > column) || numeric().all(|&other| other < column))
    }

    /// The outer column whose name suggests labels, in a table with a column too many.
    pub(super) fn possible_label(&self) -> Option<usize> {
        let (first, last) = (*self.kept.first()?, *self.kept.last()?);
        let is_coordinate = self.kept.len() > 2 && !self.named(&["x", "z"]).is_empty();
        let is_label = |column: usize, other: usize| {
            // Of a column of fractions and one of classes, either may be the target.
            let is_rivalled = !self.column(column).is_classes() && self.is_few_classes(other);
            match self.is_named(column, &["y"]) {
                true => !is_coordinate && (column == last || !is_rivalled),
                false => column == last && self.is_named(last, POSSIBLE_LABELS) && !is_rivalled,
            }
        };
        [(last, first), (first, last)].into_iter().find(|it| is_label(it.0, it.1)).map(|it| it.0)
    }

    fn is_few_classes(&self, column: usize) -> bool {
        self.column(column).is_classes() && self.column(column).largest < MOST_CLASSES
    }

    /// Of the two outer columns, the one that looks like classes where the other does not.
    pub(super) fn outer_label(&self, is_wide: bool) -> Option<usize> {
        let (first, last) = (*self.kept.first()?, *self.kept.last()?);
        if is_wide {
            // An image's corner is often zero throughout, and is written like the other pixels.
            let likeness = |it: &Column| (it.is_classes(), !it.has_decimals, it.largest > 0.0);
            let [left, right] = [first, last].map(|column| likeness(self.column(column)));
            return (left != right && left.max(right).0).then_some(if left > right {
                first
            } else {
                last
            });
        }
        // Names that say nothing of labels leave it open: a feature can be a small count too.
        let has_names = self.header.iter().any(|name| name.contains(char::is_alphabetic));
        let mut whole = self.kept.iter().copied().filter(|&at| self.column(at).is_classes());
        let only = whole.next().filter(|_| whole.next().is_none() && !has_names)?;
        let is_label = self.is_few_classes(only) || self.column(only).counts_rows();
        (is_label && (only == first || only == last)).then_some(only)
    }
}
