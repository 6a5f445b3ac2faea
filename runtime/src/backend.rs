//! What the executor needs of the ciphertexts that it runs on: CKKS, or slots in the clear.

pub(crate) mod bootstrappers;
pub(crate) mod cipher;
pub(crate) mod clear;
pub(crate) mod noise;
mod series;

use slotwise_ir::schedule::{Value, ValueId};

use crate::Result;
use crate::program::Plain;

/// Turns weights into a backend's plaintexts.
pub(crate) trait Encoder: Sync {
    type Plain: Send + Sync;
    type Series: Send + Sync;

    /// Encodes weights that are read in this order, and kept together. Each is one period of one
    /// sample's slots, of length two or more.
    fn encode(&self, weights: Vec<(Vec<f64>, &Plain)>) -> Result<Vec<Self::Plain>>;

    fn memory(plain: &Self::Plain) -> u64;

    /// Encodes a periodic bootstrap's coefficients, each one period of one sample's slots.
    fn encode_series(&self, coefficients: Vec<Vec<f64>>, result: Value) -> Result<Self::Series>;

    fn series_memory(series: &Self::Series) -> u64;
}

/// A plaintext operand.
pub(crate) enum Factor<'a, P> {
    /// The same number in every slot, and the scale at which it is rounded.
    Scalar {
        value: f64,
        scale: f64,
    },
    Plain(&'a P),
}

/// The products of one result of [`Backend::dots`]: an index into the inputs, and a factor.
pub(crate) type Row<'a, P> = Vec<(usize, Factor<'a, P>)>;

/// A ciphertext and its type.
pub(crate) type Typed<'a, C> = (&'a C, Value);

/// The first value that an operation defines. The others have its level and form.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub id: ValueId,
    pub value: Value,
    /// The most digits of its key switches.
    pub digits: usize,
}

impl Target {
    pub fn level(self) -> usize {
        self.value.level as usize
    }
}

/// The operations of [`Op`](slotwise_ir::schedule::Op), for one request. Steps count within a sample.
pub(crate) trait Backend: Sync {
    type Cipher: Send + Sync;
    type Plain: Send + Sync;
    type Series: Send + Sync;

    fn input(&self, index: usize, to: Target) -> Result<Self::Cipher>;

    fn rotate(
        &self,
        source: Typed<Self::Cipher>,
        steps: &[u32],
        to: Target,
    ) -> Result<Vec<Self::Cipher>>;

    fn rotate_sum(
        &self,
        terms: &[Typed<Self::Cipher>],
        steps: &[u32],
        to: Target,
    ) -> Result<Self::Cipher>;

    fn dots(
        &self,
        inputs: &[&Self::Cipher],
        rows: &[Row<Self::Plain>],
        to: Target,
    ) -> Result<Vec<Self::Cipher>>;

    /// [`Backend::dots`] of rotations by steps that may be 0, if that is quicker than one after the other.
    fn rotate_dots(
        &self,
        _rotations: &[(&Self::Cipher, u32)],
        _rows: &[Row<Self::Plain>],
        _to: Target,
    ) -> Option<Result<Vec<Self::Cipher>>> {
        None
    }

    fn mul(&self, left: &Self::Cipher, right: &Self::Cipher, to: Target) -> Result<Self::Cipher>;

    fn relinearize(&self, source: &Self::Cipher, to: Target) -> Result<Self::Cipher>;

    fn reduce(&self, source: Typed<Self::Cipher>, drop: u32, to: Target) -> Result<Self::Cipher>;

    fn add(&self, left: &Self::Cipher, right: &Self::Cipher, to: Target) -> Result<Self::Cipher>;

    fn add_plain(
        &self,
        source: &Self::Cipher,
        term: Factor<Self::Plain>,
        to: Target,
    ) -> Result<Self::Cipher>;

    /// `series` has one for each source if the bootstrap is periodic, and is empty otherwise.
    fn bootstrap(
        &self,
        sources: &[Typed<Self::Cipher>],
        series: &[&Self::Series],
        log_slots: u32,
        to: Target,
    ) -> Result<Vec<Self::Cipher>>;
}
