//! Chains of elementwise operations over one node.
//!
//! A chain makes no node until something else needs its value. By then it is known whole, and
//! becomes a scale and a shift, a polynomial, or one function to approximate.

use std::collections::BTreeSet;

use slotwise_ir::graph::{Binary, Field, Function, Node, NodeId, Op, Shape, Step};

use super::link::{Link, Source};
use super::lowering::Lowering;
use crate::simplify::Emitter;

/// A polynomial of a higher degree is approximated like any other function.
pub(super) const MAX_DEGREE: usize = 63;

/// A longer chain is cut, which bounds the recursion in [`Lowering::realize`].
const MAX_DEPTH: usize = 64;

fn operands(step: &Step) -> Vec<usize> {
    match *step {
        Step::Argument | Step::Constant(_) => Vec::new(),
        Step::Unary(_, a) => vec![a],
        Step::Binary(_, a, b) => vec![a, b],
    }
}

fn degree(step: &Step, of: impl Fn(usize) -> Option<usize>) -> Option<usize> {
    match *step {
        Step::Argument => Some(1),
        Step::Constant(_) => Some(0),
        Step::Binary(Binary::Add | Binary::Sub, a, b) => Some(of(a)?.max(of(b)?)),
        Step::Binary(Binary::Mul, a, b) => Some(of(a)? + of(b)?).filter(|&d| d <= MAX_DEGREE),
        _ => None,
    }
}

impl Lowering {
    pub fn start_chain(&mut self, node: NodeId) -> Source {
        let source = self.link(node, Step::Argument);
        self.links[source.index()].node = Some(node);
        source
    }

    /// Adds a step to the chain that starts at `root`.
    pub fn link(&mut self, root: NodeId, step: Step) -> Source {
        let depth = operands(&step).iter().map(|&a| self.links[a].depth + 1).max().unwrap_or(0);
        let degree = degree(&step, |operand| self.links[operand].degree);
        let (operator, origin) = (self.operator.clone(), self.origin.clone());
        self.links.push(Link { step, root, node: None, depth, degree, operator, origin });
        let source = Source(self.links.len() as u32 - 1);
        if depth < MAX_DEPTH {
            return source;
        }
        let node = self.realize(source);
        self.start_chain(node)
    }

    pub fn root(&self, source: Source) -> NodeId {
        self.links[source.index()].root
    }

    pub fn shape(&self, source: Source) -> &Shape {
        &self.graph.node(self.root(source)).shape
    }

    /// The node that holds a source's value.
    pub fn realize(&mut self, source: Source) -> NodeId {
        if let Some(node) = self.links[source.index()].node {
            return node;
        }
        let (members, steps) = self.last_stage(source);
        let operand = self.realize(Source(members[0] as u32));
        let links = || members[1..].iter().map(|&member| &self.links[member]);
        let mut node = Node {
            name: self.links[source.index()].origin.last().cloned().unwrap_or_default(),
            onnx_nodes: distinct(links().flat_map(|link| &link.origin)),
            shape: self.shape(source).clone(),
            op: Op::Input,
        };
        let id = if steps_degree(&steps).is_some() {
            let coefficients = expand(&steps, &node.shape);
            Emitter::new(&mut self.graph, &node).power_series(operand, coefficients)
        } else {
            let name = distinct(links().map(|link| &link.operator)).join(", ");
            node.op = Op::Function { operand, function: Function { name, steps } };
            self.graph.push(node)
        };
        self.links[source.index()].node = Some(id);
        id
    }

    /// The end of a chain that becomes one operation: its links, argument first, and its steps.
    ///
    /// It starts at a link that every path from the root passes. Scales and shifts on either side
    /// are stages of their own, so that they fold into the layers around. A polynomial starts at
    /// the nearest such link, since a square of a square is shallower than a quartic; any other
    /// function takes in all that it can, since it costs the same however it is composed.
    fn last_stage(&self, source: Source) -> (Vec<usize>, Vec<Step>) {
        let is_polynomial = self.links[source.index()].degree.is_some();
        let (mut open, mut members) = (BTreeSet::from([source.index()]), BTreeSet::new());
        loop {
            let last = open.pop_last().expect("every chain leads back to its root");
            members.insert(last);
            for operand in operands(&self.links[last].step) {
                let is_constant = matches!(self.links[operand].step, Step::Constant(_));
                if is_constant {
                    members.insert(operand)
                } else {
                    open.insert(operand)
                };
            }
            let (Some(&start), 1) = (open.first(), open.len()) else { continue };
            let members: Vec<usize> = [start].into_iter().chain(members.iter().copied()).collect();
            let position = |link| members.iter().position(|&m| m == link).expect("a member");
            let renumber = |&member: &usize| match self.links[member].step {
                _ if member == start => Step::Argument,
                Step::Unary(f, a) => Step::Unary(f, position(a)),
                Step::Binary(f, a, b) => Step::Binary(f, position(a), position(b)),
                ref other => other.clone(),
            };
            let steps: Vec<Step> = members.iter().map(renumber).collect();
            if is_polynomial
                || self.links[start].degree == Some(1)
                || steps_degree(&steps) == Some(1)
            {
                return (members, steps);
            }
        }
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut seen = BTreeSet::new();
    names.filter(|&name| seen.insert(name)).cloned().collect()
}

fn steps_degree(steps: &[Step]) -> Option<usize> {
    let mut degrees: Vec<Option<usize>> = Vec::new();
    for step in steps {
        degrees.push(degree(step, |operand| degrees[operand]));
    }
    degrees.pop()?
}

/// The coefficients of the powers of the argument, for steps that make a polynomial.
fn expand(steps: &[Step], shape: &Shape) -> Vec<Field> {
    let zero = Field::constant(shape, 0.0);
    let mut results: Vec<Vec<Field>> = Vec::new();
    for step in steps {
        results.push(match *step {
            Step::Constant(ref field) => vec![field.clone()],
            Step::Binary(Binary::Mul, a, b) => {
                let mut product = vec![zero.clone(); results[a].len() + results[b].len() - 1];
                for (i, a) in results[a].iter().enumerate().filter(|(_, a)| !a.is_zero()) {
                    for (j, b) in results[b].iter().enumerate() {
                        product[i + j] = product[i + j].zip(&a.zip(b, |a, b| a * b), |s, p| s + p);
                    }
                }
                product
            }
            Step::Binary(sum, a, b) => (0..results[a].len().max(results[b].len()))
                .map(|power| {
                    let term = |of: usize| results[of].get(power).unwrap_or(&zero);
                    term(a).zip(term(b), |a, b| sum.at(a, b))
                })
                .collect(),
            _ => vec![zero.clone(), Field::constant(shape, 1.0)],
        });
    }
    results.pop().unwrap_or_default()
}
