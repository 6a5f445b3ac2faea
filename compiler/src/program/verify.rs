//! The invariants of a program, which hold after every pass.
//!
//! 1. Each step reads only earlier ones.
//! 2. The layers cover the steps in order, none is empty, and a highest power lies in its layer.
//! 3. Each output is the result of a layer.
//! 4. Every layout is valid, and all have one width.
//! 5. A gather names a value for each element of its input.
//! 6. A linear step has terms, and each term's transform is valid, reads as many ciphertexts as its
//!    source has, and writes as many as the step has.
//! 7. A sum has one row per ciphertext, and each row names ciphertexts and rotations that exist.
//! 8. The operands of any other step have as many ciphertexts as it has, and its constants have its
//!    shape.
//! 9. Nothing else reads a factor that a product owns.
//! 10. The scale of a bootstrap's source, and of the linear side of an addition, is free.
//! 11. All bootstraps are of one kind.

use std::sync::Arc;

use slotwise_ir::graph::Field;

use super::steps::{Factor, Program, Step, StepId, StepOp};

fn require(holds: bool, otherwise: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise.to_owned()) }
}

impl Program {
    /// Names the first invariant that fails.
    pub fn verify(&self) -> Result<(), String> {
        for (id, step) in self.steps.iter().enumerate() {
            if let Some(later) = step.op.operands().into_iter().find(|&operand| operand >= id) {
                return Err(format!("s{id} reads s{later}, which does not precede it"));
            }
        }
        self.verify_layers()?;
        let mut periodic = self
            .steps
            .iter()
            .filter(|step| step.op.is_bootstrap())
            .map(|step| step.op.fourier_degree().is_some());
        let first = periodic.next();
        require(periodic.all(|is| Some(is) == first), "the bootstraps are of two kinds")?;
        let consumers = self.consumers();
        let step = |id| self.verify_step(id, &consumers).map_err(|why| format!("s{id} {why}"));
        (0..self.steps.len()).try_for_each(step)
    }

    fn verify_layers(&self) -> Result<(), String> {
        let mut end = 0;
        for layer in &self.layers {
            let follows = layer.steps.start == end && !layer.steps.is_empty();
            require(follows, "the layers do not cover the steps in order")?;
            let inside = layer.highest_power.is_none_or(|id| layer.steps.contains(&id));
            require(inside, "a highest power lies outside its layer")?;
            end = layer.steps.end;
        }
        require(end == self.steps.len(), "the layers do not cover the steps in order")?;
        let ends_layer = |&id: &StepId| self.layers.iter().any(|layer| layer.steps.end == id + 1);
        require(self.outputs.iter().all(ends_layer), "an output is not the result of a layer")
    }

    fn verify_step(&self, id: StepId, consumers: &[Vec<StepId>]) -> Result<(), String> {
        let Step { op, layout } = &self.steps[id];
        if id == 0 || !Arc::ptr_eq(layout, &self.steps[id - 1].layout) {
            layout.validate().map_err(|why| format!("is invalid: {why}"))?;
        }
        require(layout.width == self.steps[0].layout.width, "has another width than s0")?;
        let parts = |id: StepId| self.steps[id].layout.parts();
        let has_shape = |field: &Field| {
            let shape = (layout.shape.channels, layout.shape.pixels());
            require(
                (field.channels, field.classes.len()) == shape,
                "has a constant of another shape",
            )
        };
        let fits = |factor: &Factor| match factor {
            Factor::Scalar(_) => Ok(()),
            Factor::Field(field) => has_shape(field),
        };
        let is_free = |id| require(self.lands_freely(id), "needs an operand whose scale is free");
        match op {
            StepOp::Input { gather, .. } => {
                let is_whole = gather.as_ref().is_none_or(|all| all.len() == layout.shape.len());
                return require(is_whole, "gathers another number of elements than it has");
            }
            StepOp::Linear { terms, .. } => {
                require(!terms.is_empty(), "has no term")?;
                return terms.iter().try_for_each(|term| {
                    term.transform.validate().map_err(|why| format!("is invalid: {why}"))?;
                    let ends = (term.transform.input.parts(), term.transform.output.parts());
                    let joins = ends == (parts(term.source), parts(id));
                    require(joins, "has a transform between other ciphertexts")
                });
            }
            StepOp::Sum { source, rows } => {
                let exists = |&(part, step): &(u32, u32)| {
                    (part as usize) < parts(*source) && step < layout.width
                };
                let is_whole = rows.len() == parts(id)
                    && rows.iter().all(|row| !row.is_empty() && row.iter().all(exists));
                return require(is_whole, "has rows that do not fit its ciphertexts");
            }
            StepOp::Slotwise { products, terms } => {
                terms.iter().try_for_each(|term| fits(&term.1))?;
                let mut owned = products.iter().filter(|product| product.owns_right);
                let is_alone = owned.all(|product| consumers[product.right].len() == 1);
                require(is_alone, "owns a factor that another step reads")?;
            }
            StepOp::Bias { factor, .. } => fits(factor)?,
            StepOp::Add { linear: source, .. } | StepOp::Bootstrap { source } => is_free(*source)?,
            StepOp::Fourier { source, series } => {
                series.cosines.iter().chain(&series.sines).try_for_each(has_shape)?;
                is_free(*source)?;
            }
        }
        let is_alike = op.operands().into_iter().all(|operand| parts(operand) == parts(id));
        require(is_alike, "reads another number of ciphertexts than it has")
    }
}
