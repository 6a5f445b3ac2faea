//! JSON: nested lists of numbers, alone, under names, or in a list of records. JSON Lines too.

mod frame;
mod outline;
mod tidy;

use std::fmt;
use std::io::BufReader;

pub use frame::Frame;
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use slotwise_runtime::input::show_dims;
pub use tidy::tidy;

use super::array::Array;
use super::names::{SAMPLE_ARRAYS, is_among};
use super::number::{self, Mark};
use super::options::Decimal;
use super::store::{Spool, Store};
use crate::{Error, Result};

/// Arrays by name. A bare array has the empty name.
pub type Record = Vec<(String, Array)>;

/// A value whose numbers went to the spool.
enum Node {
    Tensor {
        first: usize,
        dims: Vec<usize>,
    },
    Object(Vec<(String, Node)>),
    List(Vec<Node>),
    /// Text or null, which may stand beside arrays.
    Other(&'static str),
    /// A list that is no array, and why.
    Broken(String),
}

struct Parser {
    spool: Spool,
    count: usize,
}

/// Whether text that starts with `head` is JSON.
pub fn is_json(head: &[u8]) -> bool {
    let mut lines = head.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_start);
    matches!(lines.find(|line| !line.is_empty() && !tidy::is_remark(line)), Some([b'[' | b'{', ..]))
}

/// Reads text that is [`tidy`].
pub fn read(text: Store) -> Result<Vec<Record>> {
    let mut parser = Parser { spool: Spool::new(), count: 0 };
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(text));
    let mut nodes = Vec::new();
    while json.end().is_err() {
        let node = parser.deserialize(&mut json);
        nodes.push(node.map_err(|error| Error::new(format!("it is not valid JSON: {error}")))?);
    }
    let store = parser.spool.finish()?;
    let top = if nodes.len() == 1 { nodes.remove(0) } else { join(nodes) };
    let mut records = Vec::new();
    collect(top, &store, &mut records)?;
    Ok(records)
}

fn collect(node: Node, store: &Store, records: &mut Vec<Record>) -> Result<()> {
    match node {
        Node::Tensor { first, dims } => {
            records.push(vec![(String::new(), Array::parsed(store.clone(), first, dims))]);
        }
        Node::List(nodes) => {
            return nodes.into_iter().try_for_each(|node| collect(node, store, records));
        }
        Node::Other(what) => return Err(Error::new(format!("it holds {what}, not numbers"))),
        Node::Broken(what) => return Err(Error::new(format!("it holds {what}"))),
        Node::Object(fields) => {
            let has_list =
                |node: &Node| matches!(node, Node::Tensor { dims, .. } if !dims.is_empty());
            let is_flat = fields.iter().any(|field| has_list(&field.1));
            let (mut record, mut nested, mut fault) = (Vec::new(), Vec::new(), None);
            for (name, node) in fields {
                match node {
                    Node::Tensor { first, dims } => {
                        record.push((name, Array::parsed(store.clone(), first, dims)))
                    }
                    Node::Broken(what) => fault = Some((name, what)),
                    Node::Other(_) => {}
                    node => nested.push(node),
                }
            }
            match fault {
                // An envelope, such as {"instances": [{...}, {...}]}.
                _ if !is_flat && nested.len() == 1 => collect(nested.remove(0), store, records)?,
                Some((name, what)) if !is_flat || is_among(&name, SAMPLE_ARRAYS) => {
                    return Err(Error::new(format!("\"{name}\" holds {what}")));
                }
                _ => records.push(record),
            }
        }
    }
    Ok(())
}

/// The items of a list as one tensor, if they are tensors of one shape: the spool has them in a row.
fn join(nodes: Vec<Node>) -> Node {
    let mut list = Items::default();
    nodes.into_iter().for_each(|node| list.push(node));
    list.finish()
}

#[derive(Default)]
struct Items {
    /// The start and shape of the first tensor, and how many there are.
    tensors: Option<(usize, Vec<usize>, usize)>,
    records: Vec<Node>,
    fault: Option<String>,
}

impl Items {
    fn push(&mut self, node: Node) {
        let fault = match (node, &mut self.tensors) {
            (Node::Tensor { first, dims }, None) => return self.tensors = Some((first, dims, 1)),
            (Node::Tensor { dims, .. }, Some((_, known, count))) if dims == *known => {
                return *count += 1;
            }
            (Node::Tensor { dims, .. }, Some((_, known, count))) => format!(
                "a list whose item {count} has the shape {}, where those before have {}",
                show_dims(&dims),
                show_dims(known)
            ),
            (Node::Broken(what), _) => what,
            (Node::Other(what), tensors) => {
                format!(
                    "a list with {what} as item {}",
                    tensors.as_ref().map_or(0, |found| found.2)
                )
            }
            (node, _) => return self.records.push(node),
        };
        self.fault.get_or_insert(fault);
    }

    fn finish(self) -> Node {
        match (self.fault, self.tensors, self.records.is_empty()) {
            (Some(fault), ..) => Node::Broken(fault),
            (_, Some((first, dims, count)), true) => {
                Node::Tensor { first, dims: [vec![count], dims].concat() }
            }
            (_, Some(_), false) => Node::Broken("a list that mixes numbers and objects".into()),
            (_, None, true) => Node::Broken("an empty list".into()),
            (_, None, false) => Node::List(self.records),
        }
    }
}

impl<'de> DeserializeSeed<'de> for &mut Parser {
    type Value = Node;

    fn deserialize<D: de::Deserializer<'de>>(self, json: D) -> Result<Node, D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Parser {
    type Value = Node;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("numbers")
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Node, E> {
        self.spool.push(value).map_err(E::custom)?;
        self.count += 1;
        Ok(Node::Tensor { first: self.count - 1, dims: Vec::new() })
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Node, E> {
        self.visit_f64(value as f64)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Node, E> {
        self.visit_f64(value as f64)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Node, E> {
        self.visit_u64(value.into())
    }

    fn visit_unit<E: de::Error>(self) -> Result<Node, E> {
        Ok(Node::Other("null"))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Node, E> {
        match number::parse(number::trim(text))
            .filter(|number| number.mark != Mark::Doubtful(Decimal::Comma))
        {
            Some(number) => self.visit_f64(number.value),
            None => Ok(Node::Other("text")),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Node, A::Error> {
        let mut items = Items::default();
        while let Some(node) = list.next_element_seed(&mut *self)? {
            items.push(node);
        }
        Ok(items.finish())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Node, A::Error> {
        let mut fields = Vec::new();
        while let Some(name) = object.next_key()? {
            fields.push((name, object.next_value_seed(&mut *self)?));
        }
        Ok(Node::Object(fields))
    }
}
