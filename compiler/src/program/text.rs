//! The text form of a program, which `inspect --program` prints.

use std::fmt::{self, Display, Formatter};

use super::steps::{Factor, Product, Program, StepOp, Term};
use crate::slots::describe;

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let width = self.steps.first().map_or(0, |step| step.layout.width);
        writeln!(f, "program in {width} slots")?;
        for layer in &self.layers {
            let report = &layer.report;
            let about = format!("{}; {}", report.kind, report.packing);
            writeln!(f, "\nlayer {:?}: {}", report.name, about.escape_debug())?;
            let mut shown = String::new();
            for id in layer.steps.clone() {
                let step = &self.steps[id];
                write!(f, "  s{id} = {}", step.op)?;
                let layout = format!("{} in {}", step.layout.shape, describe(&step.layout));
                if layout != shown {
                    write!(f, "  : {layout}")?;
                    shown = layout;
                }
                writeln!(f)?;
            }
        }
        writeln!(f, "\noutputs {}", joined(self.outputs.iter().map(|id| format!("s{id}")), ", "))
    }
}

fn joined(items: impl Iterator<Item = String>, separator: &str) -> String {
    Vec::from_iter(items).join(separator)
}

impl Display for StepOp {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Input { port, gather: None } => write!(f, "input {port}"),
            Self::Input { port, .. } => write!(f, "input {port}, rearranged"),
            Self::Linear { terms, .. } => {
                write!(f, "linear {}", joined(terms.iter().map(Term::to_string), " + "))
            }
            Self::Sum { source, rows } => match &rows[..] {
                [row] if row.len() <= 8 && row.iter().all(|term| term.0 == 0) => {
                    let steps = joined(row.iter().map(|term| term.1.to_string()), " ");
                    write!(f, "sum s{source} rotated by {steps}")
                }
                _ => write!(f, "sum s{source} in {} terms", rows.iter().flatten().count()),
            },
            Self::Slotwise { products, terms } => {
                let terms = terms.iter().map(|(source, factor)| format!("{factor}*s{source}"));
                f.write_str(&joined(products.iter().map(Product::to_string).chain(terms), " + "))
            }
            Self::Add { linear, carried } => write!(f, "s{linear} + s{carried}"),
            Self::Bias { source, factor } => write!(f, "s{source} + {factor}"),
            Self::Bootstrap { source } => write!(f, "bootstrap s{source}"),
            Self::Fourier { source, series } => {
                write!(f, "bootstrap s{source} into a series of degree {}", series.degree())
            }
        }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { source, rotations, split, .. } = self;
        write!(f, "s{source} [diagonals {}", rotations.diagonals)?;
        if rotations.babies > 0 {
            let hoisting = if split.double_hoisted { " double-hoisted" } else { "" };
            write!(f, ", baby steps {}{hoisting}", rotations.babies)?;
        }
        if rotations.giants > 0 {
            write!(f, ", giant steps {}", rotations.giants)?;
        }
        f.write_str("]")
    }
}

impl Display for Product {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.factor != 1.0 {
            write!(f, "{}*", self.factor)?;
        }
        write!(f, "s{}*s{}", self.left, self.right)
    }
}

impl Display for Factor {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(value) => write!(f, "{value}"),
            Self::Field(_) => f.write_str("plain"),
        }
    }
}
