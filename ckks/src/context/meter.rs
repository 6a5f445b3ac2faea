//! Counts of the work that was done, and the least time that it could take.

use std::hint::black_box;
use std::ops::Sub;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::Context;
use crate::kernel::{Combine, Forward, Inverse, Row};
use crate::key_plan::Chain;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Event {
    Rotation,
    Relinearization,
    MulPlain,
    MulCipher,
    AddPlain,
    Bootstrap,
    /// A residue went through an NTT.
    Transformed,
    /// A residue was multiplied and added.
    Multiplied,
    /// A byte of a key or a plaintext was read.
    Streamed,
}

#[derive(Default)]
pub(crate) struct Meter([AtomicU64; Event::Streamed as usize + 1]);

/// The operations that a [`Context`] has run. Subtract two readings for those in between.
///
/// Within a bootstrap, only rotations and the last three fields count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// Key-switched automorphisms, hoisted or not.
    pub rotations: u64,
    /// Relinearisations.
    pub relinearizations: u64,
    /// Products with a plaintext or a scalar.
    pub mul_plain: u64,
    /// Products of two ciphertexts.
    pub mul_cipher: u64,
    /// Sums with a plaintext or a scalar.
    pub add_plain: u64,
    /// Bootstraps; one may refresh two ciphertexts.
    pub bootstraps: u64,
    /// Transforms of one limb, in either direction.
    pub ntts: u64,
    /// Multiply-adds of one limb.
    pub multiply_adds: u64,
    /// Bytes of keys and plaintexts that were read.
    pub bytes: u64,
}

impl Sub for Counters {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        macro_rules! differences {
            ($($field:ident),+) => { Self { $($field: self.$field.saturating_sub(earlier.$field)),+ } };
        }
        differences!(
            rotations,
            relinearizations,
            mul_plain,
            mul_cipher,
            add_plain,
            bootstraps,
            ntts,
            multiply_adds,
            bytes
        )
    }
}

/// The speed of the bare kernels on one thread.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rates {
    /// The mean of a forward and an inverse transform of one limb, in cache.
    pub ntt_ns: f64,
    /// One multiply-add of one limb within a sum, in cache.
    pub multiply_add_ns: f64,
    /// The rate at which keys stream from main memory.
    pub bytes_per_ns: f64,
}

/// The time of some work at the bare [`Rates`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Floor {
    /// Its transforms and multiply-adds.
    pub arithmetic_ms: f64,
    /// Its bytes of keys and plaintexts.
    pub memory_ms: f64,
}

impl Rates {
    /// The time of the counted work at these rates.
    pub fn floor(&self, work: &Counters) -> Floor {
        let arithmetic =
            work.ntts as f64 * self.ntt_ns + work.multiply_adds as f64 * self.multiply_add_ns;
        Floor {
            arithmetic_ms: arithmetic / 1e6,
            memory_ms: work.bytes as f64 / self.bytes_per_ns / 1e6,
        }
    }
}

/// The shortest of some runs, in nanoseconds. They go on long enough to outlast a brief slow spell.
fn fastest(mut run: impl FnMut()) -> f64 {
    let (began, mut best, mut runs) = (Instant::now(), Duration::MAX, 0);
    while runs < 3 || began.elapsed() < Duration::from_millis(60) {
        let start = Instant::now();
        run();
        (best, runs) = (best.min(start.elapsed()), runs + 1);
    }
    (best.as_nanos() as f64).max(1.0)
}

impl Context {
    pub(crate) fn count(&self, event: Event, amount: usize) {
        use Event::{AddPlain, MulCipher, MulPlain, Relinearization};
        if !(self.chain != Chain::User
            && matches!(event, Relinearization | MulPlain | MulCipher | AddPlain))
        {
            self.shared.meter.0[event as usize].fetch_add(amount as u64, Relaxed);
        }
    }

    /// The operations run so far, on all threads.
    pub fn counters(&self) -> Counters {
        let read = |event: Event| self.shared.meter.0[event as usize].load(Relaxed);
        Counters {
            rotations: read(Event::Rotation),
            relinearizations: read(Event::Relinearization),
            mul_plain: read(Event::MulPlain),
            mul_cipher: read(Event::MulCipher),
            add_plain: read(Event::AddPlain),
            bootstraps: read(Event::Bootstrap),
            ntts: read(Event::Transformed) / self.degree() as u64,
            multiply_adds: read(Event::Multiplied) / self.degree() as u64,
            bytes: read(Event::Streamed),
        }
    }

    /// Times the bare kernels on the calling thread. It takes about 0.2 s, and 64 MB meanwhile.
    pub fn measure(&self) -> Rates {
        /// The most that a sum holds at any prime.
        const TERMS: usize = 7;
        const ROWS: usize = 8;
        /// Residues of each term and row, so that all stay in the second-level cache.
        const SHORT: usize = 2048;
        const REPEATS: usize = 4;

        let (kernel, modulus, mut limb) = (self.kernel, &*self.primes[0], self.zero_limb());
        let round_trip = fastest(|| {
            Forward { modulus, input: None, subtract_from: None, output: &mut limb }.run(kernel);
            Inverse { modulus, input: None, factor: 1, output: &mut limb }.run(kernel);
        });

        let mut short = self.shared.pool.take::<f64>((TERMS + ROWS) * SHORT);
        short.fill(1.0);
        let (outputs, inputs) = short.split_at_mut(ROWS * SHORT);
        let inputs = Vec::from_iter(inputs.chunks(SHORT));
        let terms = &Vec::from_iter((0..TERMS).map(|input| (input, 3.0)))[..];
        let rows = &mut Vec::from_iter(outputs.chunks_mut(SHORT).map(|output| Row {
            modulus,
            terms,
            output,
        }));
        let sums = fastest(|| {
            for _ in 0..REPEATS {
                kernel.run(Combine {
                    inputs: black_box(&inputs),
                    bound: modulus.bound(),
                    last_bound: None,
                    rows,
                });
            }
        });
        let multiply_add_ns = sums * self.degree() as f64 / (REPEATS * ROWS * TERMS * SHORT) as f64;
        Rates { ntt_ns: round_trip / 2.0, multiply_add_ns, bytes_per_ns: bandwidth() }
    }
}

/// Reads more memory than a last-level cache holds, in several streams as a key switch does.
fn bandwidth() -> f64 {
    const BYTES: usize = 64 << 20;
    const STREAMS: usize = 4;
    let mut memory = crate::pool::Pool::default().take::<u8>(BYTES);
    memory.fill(1);
    let time = fastest(|| {
        let (memory, mut sum) = (black_box(&memory[..]), 0u8);
        for offset in (0..BYTES / STREAMS).step_by(64) {
            for stream in 0..STREAMS {
                sum ^= memory[stream * (BYTES / STREAMS) + offset];
            }
        }
        black_box(sum);
    });
    BYTES as f64 / time
}
