//! Encoded weights: as many as fit stay in memory, and the others are encoded at each use.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;
use slotwise_ir::weights::Expander;

use crate::backend::Encoder;
use crate::monitor::Meter;
use crate::program::Plain;
use crate::{Monitor, Phase, Result};

pub(super) enum Encoded<P> {
    /// All slots are alike, so that it takes the backend's path for scalars.
    Scalar(f64),
    Plain(P),
}

pub(super) struct Store<P> {
    /// Dropped once every weight is resident.
    expander: Option<Expander>,
    resident: Vec<Option<Encoded<P>>>,
}

impl<P: Send + Sync> Store<P> {
    pub fn new(expander: Expander) -> Self {
        Self { expander: Some(expander), resident: Vec::new() }
    }

    pub fn resident(&self, index: u32) -> Option<&Encoded<P>> {
        self.resident.get(index as usize)?.as_ref()
    }

    /// Encodes a weight that is not resident.
    pub fn encode(&self, encoder: &impl Encoder<Plain = P>, plain: &Plain) -> Result<Encoded<P>> {
        let expander = self.expander.as_ref().expect("it is kept while any weight is not resident");
        let slots = expander.slots(plain.weight);
        match slots[..] {
            [value] => Ok(Encoded::Scalar(value)),
            _ => encoder.encode(slots, plain).map(Encoded::Plain),
        }
    }

    /// Encodes weights until `budget` bytes are spent. A second call changes nothing.
    pub fn fill<E: Encoder<Plain = P>>(
        &mut self,
        encoder: &E,
        plains: &[Plain],
        budget: u64,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        if self.resident.len() == plains.len() {
            return Ok(());
        }
        let (meter, spent) =
            (Meter::new(monitor, Phase::Weights, plains.len() as u64), AtomicU64::new(0));
        let keep = |plain| {
            let mut kept = None;
            if spent.load(Ordering::Relaxed) <= budget {
                let encoded = self.encode(encoder, plain)?;
                let bytes = match &encoded {
                    Encoded::Scalar(_) => 0,
                    Encoded::Plain(plain) => E::memory(plain),
                };
                kept = (spent.fetch_add(bytes, Ordering::Relaxed) + bytes <= budget)
                    .then_some(encoded);
            }
            meter.advance(1, "").map(|()| kept)
        };
        self.resident = plains.par_iter().map(keep).collect::<Result<_>>()?;
        if self.resident.iter().all(Option::is_some) {
            self.expander = None;
        }
        Ok(())
    }
}
