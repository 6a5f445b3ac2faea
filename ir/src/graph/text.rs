//! A graph as text, one line per node.

use std::fmt;

use super::{Graph, NodeId, Op};

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "n{}", self.0)
    }
}

impl fmt::Display for Op {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let operands: Vec<String> = self.operands().iter().map(NodeId::to_string).collect();
        let operands = operands.join(", ");
        match self {
            Op::Input => write!(f, "input"),
            Op::Affine { terms, kind, .. } => {
                let weights: usize = terms.iter().map(|term| term.1.weights()).sum();
                write!(f, "affine {operands} ({}; {weights} weights)", kind.escape_debug())
            }
            Op::Square { .. } => write!(f, "square {operands}"),
            Op::Product { .. } => write!(f, "product {operands}"),
            Op::Polynomial { coefficients, bounded, .. } => {
                let interval = if *bounded { " on [-1, 1]" } else { "" };
                let degree = coefficients.len().saturating_sub(1);
                write!(f, "polynomial {operands} (degree {degree}{interval})")
            }
            Op::Function { function, .. } => match function.fourier_terms() {
                Some((_, terms)) => write!(f, "fourier {operands} (degree {})", terms.len()),
                None => write!(f, "function {operands} ({})", function.name.escape_debug()),
            },
            Op::Max { .. } => write!(f, "max {operands}"),
        }
    }
}

impl fmt::Display for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for port in &self.inputs {
            writeln!(f, "input {:?} {:?} -> {}", port.name, port.dims, port.node)?;
        }
        for (index, node) in self.nodes.iter().enumerate() {
            writeln!(f, "n{index}: {} = {} {:?}", node.shape, node.op, node.name)?;
        }
        for port in &self.outputs {
            write!(f, "output {:?} {:?} <- {}", port.name, port.dims, port.node)?;
            port.tail.iter().try_for_each(|tail| write!(f, ", then {}", tail.name()))?;
            writeln!(f)?;
        }
        Ok(())
    }
}
