//! The encoded transforms of each shape of bootstrap, within a budget.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use slotwise_ckks::{BootstrapShape, Bootstrapper, Context};

use crate::Result;
use crate::sync;

pub(super) struct Bootstrappers {
    budget: u64,
    /// The oldest first.
    kept: Mutex<VecDeque<(BootstrapShape, Arc<Bootstrapper>)>>,
}

impl Bootstrappers {
    pub fn new(budget: u64) -> Self {
        Self { budget, kept: Mutex::default() }
    }

    /// Encodes the first of `shapes`, as many as fit.
    pub fn fill(&self, cx: &Context, shapes: &[BootstrapShape]) -> Result<()> {
        let mut spent = 0;
        let mut fitting = shapes.iter().take_while(|shape| {
            spent += shape.memory(cx.spec());
            spent <= self.budget
        });
        fitting.try_for_each(|&shape| self.get(cx, shape).map(drop))
    }

    pub fn get(&self, cx: &Context, shape: BootstrapShape) -> Result<Arc<Bootstrapper>> {
        let lock = || sync::lock(&self.kept);
        let find = |kept: &VecDeque<_>| {
            kept.iter().find(|(known, _)| *known == shape).map(|(_, it)| Arc::clone(it))
        };
        {
            let mut kept = lock();
            if let Some(found) = find(&kept) {
                return Ok(found);
            }
            let bytes = |kept: &VecDeque<(BootstrapShape, _)>| {
                kept.iter().map(|it| it.0.memory(cx.spec())).sum::<u64>()
            };
            while bytes(&kept) + shape.memory(cx.spec()) > self.budget && kept.pop_front().is_some()
            {
            }
        }
        // Encoding runs on rayon's threads, and so must not hold the lock.
        let fresh = Arc::new(Bootstrapper::new(cx, shape)?);
        let mut kept = lock();
        Ok(find(&kept).unwrap_or_else(|| {
            kept.push_back((shape, fresh.clone()));
            fresh
        }))
    }
}
