//! Building the nodes of an elementwise polynomial.

use slotwise_ir::graph::{Field, Graph, Matrix, Node, NodeId, Op, Shape};

/// Completing a square that is centred further out would cancel more than a few bits.
const MAX_SHIFT: f64 = 32.0;

/// Appends nodes that all stand for one original node.
pub(crate) struct Emitter<'a> {
    graph: &'a mut Graph,
    original: &'a Node,
}

impl<'a> Emitter<'a> {
    pub fn new(graph: &'a mut Graph, original: &'a Node) -> Self {
        Emitter { graph, original }
    }

    pub fn push(&mut self, shape: Shape, op: Op) -> NodeId {
        let (name, onnx_nodes) = (self.original.name.clone(), self.original.onnx_nodes.clone());
        self.graph.push(Node { name, onnx_nodes, shape, op })
    }

    fn shape(&self, node: NodeId) -> Shape {
        self.graph.node(node).shape.clone()
    }

    /// `factors * operand + bias`.
    pub fn scale(&mut self, operand: NodeId, factors: &Field, bias: Field) -> NodeId {
        let shape = self.shape(operand);
        let terms = vec![(operand, Matrix::diagonal(&shape, factors))];
        self.push(shape, Op::Affine { terms, bias, kind: "scale".into() })
    }

    /// The sum of `coefficients[k]` times the k-th power of the operand.
    pub fn power_series(&mut self, operand: NodeId, mut coefficients: Vec<Field>) -> NodeId {
        let shape = self.shape(operand);
        while coefficients.pop_if(|last| last.is_zero()).is_some() {}
        coefficients.resize(coefficients.len().max(2), Field::constant(&shape, 0.0));
        match &coefficients[..] {
            [c, b] => self.scale(operand, b, c.clone()),
            [c, b, a] => self.quadratic(operand, a, b, c),
            _ => {
                let coefficients = to_chebyshev(&coefficients, &shape);
                self.push(shape, Op::Polynomial { operand, coefficients, bounded: false })
            }
        }
    }

    /// a·x² + b·x + c as a·(x + h)² + k, or as x·(a·x + b) + c where a is too small for that.
    fn quadratic(&mut self, operand: NodeId, a: &Field, b: &Field, c: &Field) -> NodeId {
        let shape = self.shape(operand);
        let one = Field::constant(&shape, 1.0);
        let shift = b.zip(a, |b, a| if b == 0.0 { 0.0 } else { b / (2.0 * a) });
        if shift.values.iter().all(|shift| shift.abs() <= MAX_SHIFT) {
            let rest = c.zip(&shift.zip(b, |shift, b| shift * b / 2.0), |c, moved| c - moved);
            let operand = self.scale(operand, &one, shift);
            let square = self.push(shape, Op::Square { operand });
            self.scale(square, a, rest)
        } else {
            let right = self.scale(operand, a, b.clone());
            let product = self.push(shape, Op::Product { left: operand, right });
            self.scale(product, &one, c.clone())
        }
    }
}

/// Horner's rule in the Chebyshev basis, where x·T_k = (T_{k+1} + T_{|k−1|}) / 2.
fn to_chebyshev(powers: &[Field], shape: &Shape) -> Vec<Field> {
    let mut series: Vec<Field> = Vec::new();
    for power in powers.iter().rev() {
        let mut next = vec![Field::constant(shape, 0.0); series.len() + 1];
        next[0] = power.clone();
        for (k, term) in series.iter().enumerate() {
            for target in [k + 1, k.abs_diff(1)] {
                next[target] = next[target].zip(term, |sum, term| sum + term / 2.0);
            }
        }
        series = next;
    }
    series
}
