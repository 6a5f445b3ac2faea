//! The list of evaluation keys that a computation needs.

mod bootstrap;

use crate::error::ensure;
use crate::key_plan::{Chain, KeyPlan, Purpose};
use crate::wire::{Reader, put_counts};
use crate::{BootstrapShape, Error, ParameterSpec, Result};

/// The evaluation keys to make. A key serves its own level and every lower one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyRequest {
    /// `(step, level)` of each left rotation. No step appears twice.
    pub rotations: Vec<(u32, u32)>,
    /// The level of the relinearisation key.
    pub relinearize: Option<u32>,
    /// The bootstraps that will be run. They have keys of their own.
    pub bootstraps: Vec<BootstrapShape>,
}

impl KeyRequest {
    /// The keys in the order of their file.
    pub(crate) fn plans(&self, spec: &ParameterSpec) -> Vec<KeyPlan> {
        let rotations = self.rotations.iter().map(|&(step, level)| (Purpose::Rotate(step), level));
        (rotations.chain(self.relinearize.map(|level| (Purpose::Relinearize, level))))
            .map(|(purpose, level)| KeyPlan::new(spec, Chain::User, purpose, level as usize))
            .chain(bootstrap::key_plans(spec, &self.bootstraps))
            .collect()
    }

    fn levels(&self) -> impl Iterator<Item = usize> {
        let rotations = self.rotations.iter().map(|&(_, level)| level);
        rotations.chain(self.relinearize).map(|level| level as usize)
    }

    /// Checks that these keys exist for `spec`.
    pub fn validate(&self, spec: &ParameterSpec) -> Result<()> {
        let (slots, top) = (spec.slots(), spec.max_level());
        let mut seen = std::collections::HashSet::new();
        for &(step, _) in &self.rotations {
            ensure!(
                (1..slots).contains(&(step as usize)),
                Parameters,
                "a key rotates by {step}, which is outside 1 to {}",
                slots - 1
            );
            ensure!(seen.insert(step), Parameters, "two keys rotate by {step}");
        }
        for level in self.levels() {
            ensure!(level <= top, Parameters, "a key is at level {level}, above the top, {top}");
            ensure!(!spec.special.is_empty(), Parameters, "keys need special primes");
        }
        self.bootstraps.iter().try_for_each(|shape| shape.validate(spec).map(drop))
    }

    /// The exact serialized size of the keys.
    pub fn bytes(&self, spec: &ParameterSpec) -> u64 {
        self.plans(spec).iter().map(KeyPlan::bytes).sum()
    }

    /// The resident size of the keys.
    pub fn memory(&self, spec: &ParameterSpec) -> u64 {
        self.plans(spec).iter().map(KeyPlan::memory).sum()
    }

    /// The request as bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let rotations = self.rotations.iter().flat_map(|&(step, level)| [step, level]);
        let shapes = self.bootstraps.iter().flat_map(|shape| [shape.log_slots, shape.level]);
        let mut out = Vec::new();
        for list in [rotations.collect(), Vec::from_iter(self.relinearize), shapes.collect()] {
            put_counts(&mut out, &list.into_iter().map(|n| n as usize).collect::<Vec<_>>());
        }
        out
    }

    /// Reads what [`Self::to_bytes`] wrote. It is still to be [validated](Self::validate).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let malformed = || Error::Malformed("the list of keys is malformed".into());
        let mut reader = Reader::new(bytes, "list of keys");
        let mut list = || -> Result<Vec<u32>> {
            reader.list()?.into_iter().map(|n| n.try_into().map_err(|_| malformed())).collect()
        };
        let (rotations, relinearize, shapes) = (list()?, list()?, list()?);
        reader.finish()?;
        let ((rotations, []), [] | [_], (shapes, [])) =
            (rotations.as_chunks(), &relinearize[..], shapes.as_chunks())
        else {
            return Err(malformed());
        };
        Ok(Self {
            rotations: rotations.iter().map(|&[step, level]| (step, level)).collect(),
            relinearize: relinearize.first().copied(),
            bootstraps: Vec::from_iter(
                shapes.iter().map(|&[log_slots, level]| BootstrapShape { log_slots, level }),
            ),
        })
    }
}
