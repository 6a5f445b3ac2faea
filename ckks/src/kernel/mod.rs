//! Vectorised loops over one limb, each written once and compiled for every instruction set.
//!
//! A residue is an integer held in an `f64`. At rest it is *reduced*: at most q/2 + 2 in
//! magnitude. The kernels may differ in which of two reduced values they give, so whatever reads a
//! residue as an integer takes it from [`Inverse`], whose results are exactly centred.
#![allow(unsafe_code)]

mod affine;
mod combine;
mod dot;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod fused;
mod lanes;
mod layout;
mod modulus;
#[cfg(target_arch = "aarch64")]
mod neon;
mod ntt;
mod packed;
mod portable;
mod rotations;
mod sweep;
#[cfg(test)]
mod tests;
mod upcoming;
mod weigh;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use affine::{Affine, Input, Tensor};
pub(crate) use combine::{Combine, Quotient, Row};
pub(crate) use dot::{Base, Dot, Permutation};
pub(crate) use lanes::{Job, Lanes, Sum};
pub(crate) use modulus::Modulus;
pub(crate) use ntt::{Forward, ForwardHalf, Inverse, MAX_NTT_INPUT};
pub(crate) use packed::{AddPacked, Pack, PackedLimb, Strand, packed_size};
pub(crate) use rotations::{Rotation, Rotations};
pub(crate) use sweep::Term;
pub(crate) use upcoming::{Share, Upcoming};
pub(crate) use weigh::{Weigh, WeighedRow, halves};

use crate::{Error, Result};
#[cfg(target_arch = "aarch64")]
use neon::Extension;
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
use portable::Extension;
#[cfg(target_arch = "x86_64")]
use x86::Extension;

/// Every limb's length is a multiple of this, so that no kernel has a remainder loop.
const BLOCK: usize = 1 << crate::MIN_LOG_DEGREE;

const VARIABLE: &str = "SLOTWISE_KERNEL";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Path {
    Vector(Extension),
    Portable,
}

/// An instruction set that this CPU has. All kernels give the same serialized bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Path);

impl Kernel {
    /// The kernels that this CPU can run, the fastest first.
    pub fn available() -> Vec<Self> {
        Extension::detected().map(Path::Vector).chain([Path::Portable]).map(Self).collect()
    }

    /// The kernel that `SLOTWISE_KERNEL` names, or else the fastest.
    pub fn select() -> Result<Self> {
        match std::env::var_os(VARIABLE).filter(|name| !name.is_empty()) {
            None => Ok(Self::available()[0]),
            Some(name) => Self::named(&name.to_string_lossy())
                .map_err(|error| Error::Unsupported(format!("{VARIABLE}: {error}"))),
        }
    }

    /// The kernel `ifma`, `avx512`, `avx2`, `neon` or `portable`, if this CPU has it.
    pub fn named(name: &str) -> Result<Self> {
        let available = Self::available();
        available.iter().copied().find(|kernel| kernel.name() == name).ok_or_else(|| {
            let problem = match name {
                "ifma" | "avx512" | "avx2" | "neon" => {
                    format!("this CPU cannot run the kernel {name}")
                }
                _ => format!("there is no kernel {name:?}"),
            };
            let names: Vec<_> = available.iter().map(|kernel| kernel.name()).collect();
            Error::Unsupported(format!("{problem}; choose from {}", names.join(", ")))
        })
    }

    /// The name that [`Kernel::named`] takes.
    pub fn name(self) -> &'static str {
        match self.0 {
            Path::Vector(extension) => extension.name(),
            Path::Portable => "portable",
        }
    }

    /// This kernel, or the widest within it that has at most so many lanes.
    fn narrowed(self, lanes: usize) -> Self {
        match self.0 {
            Path::Vector(extension) => {
                Self(extension.narrowed(lanes).map_or(Path::Portable, Path::Vector))
            }
            Path::Portable => self,
        }
    }

    pub(crate) fn run<J: Job>(self, job: J) -> J::Output {
        match self.0 {
            Path::Vector(extension) => extension.run(job),
            Path::Portable => portable::run(job),
        }
    }
}
