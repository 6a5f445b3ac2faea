//! Vectorised loops over one limb, each written once and compiled for every instruction set.
//!
//! A residue is an integer held in an `f64`. At rest it is *reduced*: at most q/2 + 2 in
//! magnitude. The kernels may differ in which of two reduced values they give, so whatever reads a
//! residue as an integer takes it from [`Inverse`], whose results are exactly centred.
#![allow(unsafe_code)]

mod affine;
mod combine;
mod dot;
#[cfg(target_arch = "x86_64")]
mod fused;
mod lanes;
mod layout;
mod modulus;
mod ntt;
mod packed;
mod portable;
#[cfg(test)]
mod tests;
mod weigh;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use affine::{Affine, Input, Tensor};
pub(crate) use combine::{Combine, Quotient, Row};
pub(crate) use dot::{Base, Dot, Permutation};
pub(crate) use lanes::{Job, Lanes, Sum};
pub(crate) use modulus::Modulus;
pub(crate) use ntt::{Forward, ForwardHalf, Inverse, MAX_NTT_INPUT};
pub(crate) use packed::{AddPacked, Pack, PackedLimb, packed_size};
pub(crate) use weigh::{Weigh, WeighedRow};

use crate::{Error, Result};

/// Every limb's length is a multiple of this, so that no kernel has a remainder loop.
const BLOCK: usize = 1 << crate::MIN_LOG_DEGREE;

const VARIABLE: &str = "SLOTWISE_KERNEL";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Path {
    #[cfg(target_arch = "x86_64")]
    X86(x86::Extension),
    Portable,
}

/// An instruction set that this CPU has. All kernels give the same serialized bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Path);

impl Kernel {
    /// The kernels that this CPU can run, the fastest first.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let vector = x86::Extension::detected().map(Path::X86);
        #[cfg(not(target_arch = "x86_64"))]
        let vector = std::iter::empty();
        vector.chain([Path::Portable]).map(Self).collect()
    }

    /// The kernel that `SLOTWISE_KERNEL` names, or else the fastest.
    pub fn select() -> Result<Self> {
        match std::env::var_os(VARIABLE).filter(|name| !name.is_empty()) {
            None => Ok(Self::available()[0]),
            Some(name) => Self::named(&name.to_string_lossy())
                .map_err(|error| Error::Unsupported(format!("{VARIABLE}: {error}"))),
        }
    }

    /// The kernel `ifma`, `avx512`, `avx2` or `portable`, if this CPU has it.
    pub fn named(name: &str) -> Result<Self> {
        let available = Self::available();
        available.iter().copied().find(|kernel| kernel.name() == name).ok_or_else(|| {
            let problem = match name {
                "ifma" | "avx512" | "avx2" => format!("this CPU cannot run the kernel {name}"),
                _ => format!("there is no kernel {name:?}"),
            };
            let names: Vec<_> = available.iter().map(|kernel| kernel.name()).collect();
            Error::Unsupported(format!("{problem}; choose from {}", names.join(", ")))
        })
    }

    /// The name that [`Kernel::named`] takes.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Path::X86(extension) => extension.name(),
            Path::Portable => "portable",
        }
    }

    /// This kernel, or the widest within it that has at most so many lanes.
    fn narrowed(self, lanes: usize) -> Self {
        match (self.0, lanes) {
            (_, 8..) => self,
            #[cfg(target_arch = "x86_64")]
            (Path::X86(extension), 4..) => Self(Path::X86(extension.narrow())),
            _ => Self(Path::Portable),
        }
    }

    pub(crate) fn run<J: Job>(self, job: J) -> J::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Path::X86(extension) => extension.run(job),
            Path::Portable => portable::run(job),
        }
    }
}
