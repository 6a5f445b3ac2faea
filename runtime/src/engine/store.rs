//! Encoded weights: as many as fit stay in memory, and the others are encoded at each use.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;
use slotwise_ckks::PLAINTEXTS_TOGETHER;
use slotwise_ir::weights::{Expander, Weight};

use crate::backend::Encoder;
use crate::monitor::Meter;
use crate::program::{Plain, Program};
use crate::{Monitor, Phase, Result};

pub(super) enum Encoded<P> {
    /// All slots are alike, so that it takes the backend's path for scalars.
    Scalar(f64),
    Plain(P),
}

pub(super) struct Store<E: Encoder> {
    /// Dropped once everything is resident.
    expander: Option<Expander>,
    resident: Vec<Option<Encoded<E::Plain>>>,
    series: Vec<Option<Arc<E::Series>>>,
}

/// The bytes that may still be kept.
struct Budget<'a> {
    most: u64,
    spent: AtomicU64,
    meter: Meter<'a>,
}

impl Budget<'_> {
    /// What `encode` gives for so many weights, if it fits.
    fn keep<T>(
        &self,
        count: usize,
        encode: impl FnOnce() -> Result<T>,
        bytes: fn(&T) -> u64,
    ) -> Result<Option<T>> {
        let encoded = (self.spent.load(Ordering::Relaxed) <= self.most).then(encode).transpose()?;
        self.meter.advance(count as u64, "")?;
        Ok(encoded.filter(|it| {
            self.spent.fetch_add(bytes(it), Ordering::Relaxed) + bytes(it) <= self.most
        }))
    }
}

impl<E: Encoder> Store<E> {
    pub fn new(expander: Expander) -> Self {
        Self { expander: Some(expander), resident: Vec::new(), series: Vec::new() }
    }

    pub fn resident(&self, index: u32) -> Option<&Encoded<E::Plain>> {
        self.resident.get(index as usize)?.as_ref()
    }

    fn slots(&self, weight: Weight) -> Vec<f64> {
        self.expander.as_ref().expect("it is kept while anything is not resident").slots(weight)
    }

    /// Encodes weights that are not resident, to lie in memory together.
    pub fn encode(&self, encoder: &E, plains: &[Plain]) -> Result<Vec<Encoded<E::Plain>>> {
        let weights = plains.par_iter().map(|plain| (self.slots(plain.weight), plain));
        let mut weights: Vec<_> = weights.collect();
        let scalars = weights.iter().map(|(slots, _)| (slots.len() == 1).then(|| slots[0]));
        let scalars = Vec::from_iter(scalars);
        weights.retain(|(slots, _)| slots.len() > 1);
        let mut others = encoder.encode(weights)?.into_iter().map(Encoded::Plain);
        let encoded = |scalar: Option<f64>| scalar.map(Encoded::Scalar).or_else(|| others.next());
        Ok(scalars.into_iter().filter_map(encoded).collect())
    }

    /// A series, which is encoded unless it is resident.
    pub fn series(&self, encoder: &E, program: &Program, index: usize) -> Result<Arc<E::Series>> {
        if let Some(Some(resident)) = self.series.get(index) {
            return Ok(Arc::clone(resident));
        }
        let series = &program.series[index];
        let coefficients = series.weights.par_iter().map(|&weight| self.slots(weight)).collect();
        encoder.encode_series(coefficients, series.result).map(Arc::new)
    }

    /// Encodes weights, then series, until `budget` bytes are spent. A second call changes nothing.
    pub fn fill(
        &mut self,
        encoder: &E,
        program: &Program,
        budget: u64,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let count = program.plains.len() + program.series.len();
        if self.resident.len() + self.series.len() == count {
            return Ok(());
        }
        let meter = Meter::new(monitor, Phase::Weights, count as u64);
        let budget = Budget { most: budget, spent: AtomicU64::new(0), meter };
        let bytes = |group: &Vec<Encoded<E::Plain>>| {
            let of_one = |encoded: &Encoded<E::Plain>| match encoded {
                Encoded::Scalar(_) => 0,
                Encoded::Plain(plain) => E::memory(plain),
            };
            group.iter().map(of_one).sum()
        };
        let groups = program.plains.par_chunks(PLAINTEXTS_TOGETHER).map(|plains| {
            Ok(match budget.keep(plains.len(), || self.encode(encoder, plains), bytes)? {
                Some(group) => Vec::from_iter(group.into_iter().map(Some)),
                None => plains.iter().map(|_| None).collect(),
            })
        });
        let resident = groups.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        let series = (0..program.series.len()).map(|index| {
            budget.keep(1, || self.series(encoder, program, index), |it| E::series_memory(it))
        });
        (self.series, self.resident) = (series.collect::<Result<_>>()?, resident);
        if self.resident.iter().all(Option::is_some) && self.series.iter().all(Option::is_some) {
            self.expander = None;
        }
        Ok(())
    }
}
