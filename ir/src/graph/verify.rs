//! The invariants of a graph:
//!
//! 1. Operands stand before their consumers.
//! 2. Every matrix and field is valid and has exactly the shapes of the nodes that it joins; an
//!    elementwise node has its operands' shape.
//! 3. An affine node has a term, and no operand twice. A polynomial has degree 3 or more, and a
//!    maximum has two candidates or more.
//! 4. Input nodes and input ports pair off, and there is an output.
//! 5. A port's order is a permutation of its node's elements, and its axes and tail fit its
//!    dimensions.

use super::{Graph, Matrix, Node, NodeId, Op, Shape, Step};

fn require(holds: bool, problem: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(problem.to_owned()) }
}

impl Graph {
    /// Checks the graph's invariants, and names the first that fails.
    pub fn verify(&self) -> Result<(), String> {
        for (index, node) in self.nodes.iter().enumerate() {
            self.verify_node(index, node).map_err(|why| format!("node {:?}: {why}", node.name))?;
        }
        let mut ported: Vec<usize> = self.inputs.iter().map(|port| port.node.index()).collect();
        ported.sort_unstable();
        let inputs = (0..self.nodes.len()).filter(|&i| matches!(self.nodes[i].op, Op::Input));
        require(inputs.eq(ported), "input nodes and input ports do not pair off")?;
        require(!self.outputs.is_empty(), "there is no output")?;
        for port in &self.inputs {
            self.verify_port(port.node, &port.dims, port.batch_axis, &port.order)
                .and(require(port.channel_axis < Some(port.dims.len()), "no such channel axis"))
                .map_err(|why| format!("input {:?}: {why}", port.name))?;
        }
        for port in &self.outputs {
            let tail = port.tail.iter().try_fold(port.dims.clone(), |dims, t| t.validate(&dims));
            self.verify_port(port.node, &port.dims, port.batch_axis, &port.order)
                .and(tail)
                .map_err(|why| format!("output {:?}: {why}", port.name))?;
        }
        Ok(())
    }

    fn verify_node(&self, index: usize, node: &Node) -> Result<(), String> {
        node.shape.validate()?;
        let mut operands = node.operands();
        require(operands.iter().all(|id| id.index() < index), "an operand does not precede it")?;
        match &node.op {
            Op::Affine { terms, bias, .. } => {
                operands.sort_unstable();
                operands.dedup();
                require(!terms.is_empty(), "it has no term")?;
                require(operands.len() == terms.len(), "two terms have one operand")?;
                bias.validate(&node.shape)?;
                return self.verify_terms(terms, &node.shape);
            }
            Op::Max { candidates } => {
                require(candidates.len() >= 2, "it has fewer than two candidates")?;
                return self.verify_terms(candidates, &node.shape);
            }
            Op::Polynomial { coefficients, .. } => {
                require(coefficients.len() > 3, "its degree is below 3")?;
                coefficients.iter().try_for_each(|field| field.validate(&node.shape))?;
            }
            Op::Function { function, .. } => {
                require(!function.steps.is_empty(), "it has no step")?;
                for (position, step) in function.steps.iter().enumerate() {
                    match *step {
                        Step::Argument => {}
                        Step::Constant(ref field) => field.validate(&node.shape)?,
                        Step::Unary(_, a) => require(a < position, "a step looks ahead")?,
                        Step::Binary(_, a, b) => {
                            require(a.max(b) < position, "a step looks ahead")?
                        }
                    }
                }
            }
            Op::Input | Op::Square { .. } | Op::Product { .. } => {}
        }
        let alike = operands.iter().all(|&id| self.node(id).shape == node.shape);
        require(alike, "its shape differs from an operand's")
    }

    fn verify_terms(&self, terms: &[(NodeId, Matrix)], output: &Shape) -> Result<(), String> {
        for (operand, matrix) in terms {
            matrix.validate()?;
            let input = &self.node(*operand).shape;
            if (&matrix.input, &matrix.output) != (input, output) {
                let (from, to) = (&matrix.input, &matrix.output);
                return Err(format!("a map from {from} to {to} joins {input} to {output}"));
            }
        }
        Ok(())
    }

    fn verify_port(
        &self,
        node: NodeId,
        dims: &[usize],
        batch_axis: Option<usize>,
        order: &[u32],
    ) -> Result<(), String> {
        let len = self.nodes.get(node.index()).ok_or("there is no such node")?.shape.len();
        let declared = dims.iter().try_fold(1usize, |len, &dim| len.checked_mul(dim));
        require(declared == Some(len), "its dimensions do not fit its node")?;
        require(batch_axis.is_none_or(|axis| dims.get(axis) == Some(&1)), "no such batch axis")?;
        let mut sorted = order.to_vec();
        sorted.sort_unstable();
        require(sorted.into_iter().eq(0..len as u32), "its order is no permutation")
    }
}
