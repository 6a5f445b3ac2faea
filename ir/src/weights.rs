//! The plaintext operands of a schedule, in compact form.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::graph::Field;
use crate::layout::Layout;
use crate::transform::{Diagonal, Diagonals, Transform};

/// A plaintext operand. The types of the values around it give the scale to encode it at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weight {
    /// The same number in every slot.
    Scalar(f64),
    /// One diagonal of a transform.
    Diagonal {
        /// An index into [`Weights::transforms`].
        transform: u32,
        /// Which of its diagonals.
        diagonal: Diagonal,
        /// Slots that it is rotated to the right.
        shift: u32,
    },
    /// One ciphertext's share of a constant tensor.
    Constant {
        /// An index into [`Weights::constants`].
        constant: u32,
        /// The ciphertext of its layout.
        part: u32,
    },
}

/// Sound because the verifier admits only finite scalars.
impl Eq for Weight {}

impl Hash for Weight {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match *self {
            Self::Scalar(value) => (value + 0.0).to_bits().hash(state),
            Self::Diagonal { transform, diagonal, shift } => {
                (transform, diagonal, shift).hash(state)
            }
            Self::Constant { constant, part } => (constant, part).hash(state),
        }
    }
}

/// A constant tensor in the slots of a layout: a bias, or a polynomial's coefficient.
#[derive(Clone, Debug, PartialEq)]
pub struct Constant {
    /// Where its elements go.
    pub layout: Arc<Layout>,
    /// Its values, in the layout's shape.
    pub field: Field,
}

/// Everything that a schedule's weights refer to.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Weights {
    /// The linear maps.
    pub transforms: Vec<Transform>,
    /// The constant tensors.
    pub constants: Vec<Constant>,
}

/// Turns weights into slots.
#[derive(Debug)]
pub struct Expander {
    diagonals: Vec<Diagonals>,
    constants: Vec<Constant>,
}

impl Weights {
    /// The most pairs of pixel and lane classes in one transform, which bounds the memory of loading.
    pub const MOST_PAIRS: usize = 1 << 26;

    /// For weights that the verifier has passed, a number of one sample's slots after which each repeats.
    #[doc(hidden)]
    pub fn periods(&self) -> impl Fn(Weight) -> u32 + use<> {
        let mut known = FxHashMap::default();
        let mut period = |layout: &Arc<Layout>| {
            *known.entry(Arc::as_ptr(layout)).or_insert_with(|| layout.period())
        };
        let transforms = Vec::from_iter(
            self.transforms.iter().map(|it| period(&it.input).max(period(&it.output))),
        );
        let constants = Vec::from_iter(self.constants.iter().map(|it| period(&it.layout)));
        move |weight| match weight {
            Weight::Scalar(_) => 1,
            Weight::Diagonal { transform, .. } => transforms[transform as usize],
            Weight::Constant { constant, .. } => constants[constant as usize],
        }
    }

    /// Indexes the diagonals of weights that the verifier has passed.
    pub fn expander(&self) -> Result<Expander, String> {
        let diagonals: Option<_> = self
            .transforms
            .par_iter()
            .map(|transform| transform.diagonals(Self::MOST_PAIRS))
            .collect();
        let diagonals = diagonals
            .ok_or_else(|| format!("a layer has more than {} diagonals", Self::MOST_PAIRS))?;
        Ok(Expander { diagonals, constants: self.constants.clone() })
    }
}

impl Expander {
    /// One period of a weight's slots for one sample: the shortest whose length is a power of two.
    pub fn slots(&self, weight: Weight) -> Vec<f64> {
        let mut slots = match weight {
            Weight::Scalar(value) => vec![value],
            Weight::Diagonal { transform, diagonal, shift } => {
                self.diagonals[transform as usize].vector(diagonal, shift)
            }
            Weight::Constant { constant, part } => {
                let Constant { layout, field } = &self.constants[constant as usize];
                layout.spread(field, part)
            }
        };
        while slots.len() > 1 && slots[..slots.len() / 2] == slots[slots.len() / 2..] {
            slots.truncate(slots.len() / 2);
        }
        slots
    }
}
