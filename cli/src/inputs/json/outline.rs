//! Looks into JSON of any size without holding it: its outline, or one item at a time.

use std::fmt;
use std::io::BufReader;

use serde::de::{self, Deserialize, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use crate::inputs::store::Store;
use crate::{Error, Result};

/// An object's outline shows what is inside only so many of its objects.
const MOST_OPENED: usize = 8;

pub enum Outline {
    /// A number, text, truth value or null.
    Cell,
    /// The length, and the first item.
    List(usize, Box<Outline>),
    Object(Vec<(String, Outline)>),
}

impl Outline {
    /// That of the first value in `text`, if it is valid.
    pub fn of(text: &Store) -> Option<Self> {
        Self::deserialize(&mut parser(text)).ok()
    }

    /// The keys of an object that holds only cells.
    pub fn record_keys(&self) -> Option<Vec<String>> {
        let Self::Object(fields) = self else { return None };
        let is_flat = !fields.is_empty() && fields.iter().all(|it| matches!(it.1, Self::Cell));
        is_flat.then(|| fields.iter().map(|field| field.0.clone()).collect())
    }

    /// The length of a list that starts with a cell.
    pub fn cells(&self) -> Option<usize> {
        match self {
            Self::List(len, first) if *len > 0 && matches!(**first, Self::Cell) => Some(*len),
            _ => None,
        }
    }
}

fn parser(text: &Store) -> serde_json::Deserializer<serde_json::de::IoRead<BufReader<Store>>> {
    serde_json::Deserializer::from_reader(BufReader::new(text.clone()))
}

impl<'de> Deserialize<'de> for Outline {
    fn deserialize<D: de::Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_any(Outliner)
    }
}

struct Outliner;

macro_rules! cells {
    ($($visit:ident($($kind:ty)?)),*) => {$(
        fn $visit<E>(self $(, _: $kind)?) -> Result<Outline, E> {
            Ok(Outline::Cell)
        }
    )*};
}

impl<'de> Visitor<'de> for Outliner {
    type Value = Outline;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    cells!(
        visit_f64(f64),
        visit_u64(u64),
        visit_i64(i64),
        visit_bool(bool),
        visit_str(&str),
        visit_unit()
    );

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Outline, A::Error> {
        let first = list.next_element()?;
        let mut len = usize::from(first.is_some());
        while len > 0 && list.next_element::<IgnoredAny>()?.is_some() {
            len += 1;
        }
        Ok(Outline::List(len, Box::new(first.unwrap_or(Outline::Cell))))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Outline, A::Error> {
        let mut fields = Vec::new();
        while let Some((key, value)) = object.next_entry()? {
            fields.push(match value {
                Outline::Object(_) if fields.len() >= MOST_OPENED => {
                    (key, Outline::Object(Vec::new()))
                }
                value => (key, value),
            });
        }
        Ok(Outline::Object(fields))
    }
}

/// Where the items of a file are.
#[derive(Clone)]
pub enum Items {
    /// One after another, as in JSON Lines.
    Lines,
    /// In the list or the object that the file is.
    Top,
    /// In the list or the object under this key.
    Under(String),
}

impl Items {
    /// Gives each item to `visit`.
    pub fn for_each(&self, text: &Store, visit: &mut dyn FnMut(Value) -> Result<()>) -> Result<()> {
        let (mut json, mut refusal) = (parser(text), None);
        let mut visit = |item| visit(item).map_err(|error| refusal = Some(error)).is_ok();
        let walked = match self {
            Self::Lines => json.into_iter().try_for_each(|item| stop_unless(visit(item?))),
            Self::Top => Walk(None, &mut visit).deserialize(&mut json).and_then(|()| json.end()),
            Self::Under(key) => {
                Walk(Some(key), &mut visit).deserialize(&mut json).and_then(|()| json.end())
            }
        };
        walked.map_err(|why| refusal.unwrap_or(Error::new(format!("it is not valid JSON: {why}"))))
    }
}

fn stop_unless<E: de::Error>(goes_on: bool) -> Result<(), E> {
    if goes_on { Ok(()) } else { Err(E::custom("refused")) }
}

/// Visits the items of a list or an object, or of the one under a key.
struct Walk<'a>(Option<&'a str>, &'a mut dyn FnMut(Value) -> bool);

impl<'de> DeserializeSeed<'de> for Walk<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Walk<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list or an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while let Some(item) = list.next_element()? {
            stop_unless(self.1(item))?;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<(), A::Error> {
        while let Some(key) = object.next_key::<String>()? {
            match self.0 {
                None => stop_unless(self.1(object.next_value()?))?,
                Some(wanted) if wanted == key => object.next_value_seed(Walk(None, self.1))?,
                Some(_) => drop(object.next_value::<IgnoredAny>()?),
            }
        }
        Ok(())
    }
}
