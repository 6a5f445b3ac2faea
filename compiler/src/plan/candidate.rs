//! One lowering of a node, with its price.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;
use slotwise_ir::layout::Layout;
use slotwise_ir::report;

use super::builder::Builder;
use crate::analysis::Depths;
use crate::cost::{self, Work};
use crate::program::StepOp;

#[derive(Debug)]
pub struct Candidate {
    pub builder: Builder,
    pub layout: Arc<Layout>,
    /// A hash of the layout.
    pub key: u64,
    /// The depth from each operand to the result.
    pub depths: Vec<u32>,
    /// Whether its result comes from a bootstrap.
    pub is_raised: bool,
    pub price: f64,
    /// What the price gains for each further level that the result must have left.
    pub slope: f64,
    pub summary: report::Candidate,
}

impl Candidate {
    pub fn new(builder: Builder, is_output: bool) -> Option<Self> {
        let layout = builder.steps.last()?.layout.clone();
        let responses = if is_output { layout.parts() as f64 } else { 0.0 };
        let (target, operands) = (builder.target, builder.operands);
        let mut price = target.price(&Work { responses, ..Work::default() }, 0);
        let (mut slope, mut nanoseconds, mut total) = (0.0, 0.0, Work::default());
        let mut charge = |work: Work, depth: u32| {
            price += target.price(&work, depth);
            slope += target.price(&work, depth + 1) - target.price(&work, depth);
            nanoseconds += target.ring(depth).evaluation(&work);
            total += work;
        };
        charge(builder.spared, builder.depth);
        let is_raised = builder.steps.last()?.op.is_bootstrap();
        let start = if is_raised { 0 } else { builder.depth };
        let (mut depths, mut from_client) = (Depths::zero(operands + builder.steps.len()), None);
        for (index, step) in builder.steps.iter().enumerate().rev() {
            let needed = depths.visit(operands + index, &step.op);
            charge(cost::of_step(step), start + needed);
            if matches!(step.op, StepOp::Input { .. }) {
                from_client = from_client.max(Some(needed));
            }
        }
        // An operand from the client enters as a step, and any one of them may stand for all.
        let depths = depths[..operands].iter().copied().chain(from_client).collect();
        let series = builder.steps.last().map_or(0.0, |step| target.series_time(step, 0));
        (price, nanoseconds) = (price + series, nanoseconds + series);
        let summary = report::Candidate {
            packing: builder.packing.clone(),
            rotations: total.rotations() as u64,
            mul_plain: total.plain_products() as u64,
            predicted_ms: nanoseconds / 1e6,
        };
        let key = FxBuildHasher.hash_one(&layout);
        Some(Self { builder, layout, key, depths, is_raised, price, slope, summary })
    }
}
