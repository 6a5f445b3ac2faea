//! The encoded transforms of each shape of bootstrap, within a budget.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Mutex};

use slotwise_ckks::{BootstrapShape, BootstrapSpec, Bootstrapper, Context, ParameterSpec};

use crate::Result;
use crate::sync;

/// The shape whose transforms serve this one. Those of a periodic bootstrap serve every level.
fn serving(ring: &ParameterSpec, shape: BootstrapShape) -> BootstrapShape {
    let is_periodic = ring.bootstrap.as_ref().is_some_and(BootstrapSpec::is_periodic);
    BootstrapShape { level: if is_periodic { 0 } else { shape.level }, ..shape }
}

/// One shape for each set of transforms that `shapes` need, in their order.
pub(crate) fn distinct(ring: &ParameterSpec, shapes: &[BootstrapShape]) -> Vec<BootstrapShape> {
    let mut seen = BTreeSet::new();
    shapes.iter().map(|&shape| serving(ring, shape)).filter(|&shape| seen.insert(shape)).collect()
}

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
        let mut fitting = distinct(cx.spec(), shapes).into_iter().take_while(|shape| {
            spent += shape.memory(cx.spec());
            spent <= self.budget
        });
        fitting.try_for_each(|shape| self.get(cx, shape).map(drop))
    }

    pub fn get(&self, cx: &Context, shape: BootstrapShape) -> Result<Arc<Bootstrapper>> {
        let shape = serving(cx.spec(), shape);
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
