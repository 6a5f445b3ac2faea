//! The x86-64 instruction sets, and the choice between them at run time.

mod avx2;
mod avx512;
mod hints;
mod ifma;

use super::Job;
use super::fused::SplitSum;
use avx2::Avx2;
use avx512::Avx512;
use ifma::{Ifma, IfmaSum};

/// An instruction set that was detected. The lanes are private to this module and are used only by
/// [`Extension::run`], which is why their methods may call intrinsics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Extension(Set);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Set {
    Ifma,
    Avx512,
    Avx2,
}

impl Extension {
    pub fn detected() -> impl Iterator<Item = Self> {
        let avx2 = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
        let avx512 =
            avx2 && is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw");
        let ifma = avx512
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512ifma")
            && is_x86_feature_detected!("avx512vbmi");
        [(ifma, Set::Ifma), (avx512, Set::Avx512), (avx2, Set::Avx2)]
            .into_iter()
            .filter_map(|(present, set)| present.then_some(Self(set)))
    }

    /// This set, or the widest within it that has at most so many lanes. Every set includes AVX2.
    pub fn narrowed(self, lanes: usize) -> Option<Self> {
        match lanes {
            8.. => Some(self),
            4.. => Some(Self(Set::Avx2)),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Set::Ifma => "ifma",
            Set::Avx512 => "avx512",
            Set::Avx2 => "avx2",
        }
    }

    pub fn run<J: Job>(self, job: J) -> J::Output {
        // SAFETY: only `detected` makes an `Extension`, and it saw these features.
        unsafe {
            if J::SUMS && self.0 == Set::Ifma {
                run_ifma(job)
            } else if self.0 == Set::Avx2 {
                run_avx2(job)
            } else {
                run_avx512(job)
            }
        }
    }
}

#[target_feature(enable = "avx2,fma")]
fn run_avx2<J: Job>(job: J) -> J::Output {
    job.run::<Avx2, SplitSum<Avx2>>()
}

#[target_feature(enable = "avx512f,avx512bw")]
fn run_avx512<J: Job>(job: J) -> J::Output {
    job.run::<Avx512<false>, SplitSum<_>>()
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512ifma,avx512vbmi")]
fn run_ifma<J: Job>(job: J) -> J::Output {
    job.run::<Ifma, IfmaSum>()
}
