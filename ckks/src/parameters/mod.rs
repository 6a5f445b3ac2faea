//! Plain parameters, their checks, and the sizes of the objects that they give.

mod bootstrap;
pub(crate) mod periodic;
pub(crate) mod sine;

use std::ops::Range;

pub(crate) use bootstrap::Kind;
pub use bootstrap::{BootstrapShape, BootstrapSpec};

use crate::error::ensure;
use crate::primes::{bit_length, is_prime, log_product};
use crate::wire::{Reader, put_counts, put_list, put_u32};
use crate::{
    Error, MAX_LOG_DEGREE, MAX_PRIME_BITS, MIN_LOG_DEGREE, Result, Security, max_modulus_bits,
};

pub(crate) const SEED_BYTES: usize = 32;
const LEVEL_BYTES: u64 = 4;

/// A ring and its primes. Level `l` is the modulus `primes[0] · … · primes[l]`.
///
/// In the size functions, a level past the top of the chain counts as the top.
#[derive(Clone, Debug, PartialEq)]
pub struct ParameterSpec {
    /// log2 of the ring degree N.
    pub log_degree: u32,
    /// The chain Q, from the prime that is dropped last.
    pub primes: Vec<u64>,
    /// The special primes P of key switching. Empty if no keys are switched.
    pub special: Vec<u64>,
    /// How many consecutive primes each gadget digit has, from `primes[0]` up. The digits cover
    /// the chain, or are empty together with `special`.
    pub digits: Vec<usize>,
    /// The level of security that the parameters claim, which [`Self::validate`] checks.
    pub security: Security,
    /// Present if ciphertexts can be bootstrapped.
    pub bootstrap: Option<BootstrapSpec>,
}

impl ParameterSpec {
    /// The ring degree N.
    pub fn degree(&self) -> usize {
        1 << self.log_degree.min(MAX_LOG_DEGREE)
    }

    /// The number of slots, N / 2.
    pub fn slots(&self) -> usize {
        self.degree() / 2
    }

    /// The highest level.
    pub fn max_level(&self) -> usize {
        self.primes.len().saturating_sub(1)
    }

    /// log2 of the modulus at `level`.
    pub fn log_q(&self, level: usize) -> f64 {
        log_product(self.primes_at(level))
    }

    /// log2 of the largest modulus of any key: the figure that the security table bounds.
    pub fn log_qp(&self) -> f64 {
        let own = log_product(&self.primes) + log_product(&self.special);
        self.bootstrap.as_ref().map_or(own, |bootstrap| own.max(bootstrap.log_qp(self)))
    }

    /// The number of gadget digits of a key switch at `level`.
    pub fn digit_count(&self, level: usize) -> usize {
        self.digit_ranges(level).count()
    }

    /// The indices of each digit's primes at `level`.
    pub(crate) fn digit_ranges(&self, level: usize) -> impl Iterator<Item = Range<usize>> {
        let end = self.primes_at(level).len();
        self.digits.iter().scan(0usize, move |next, &size| {
            let start = *next;
            *next = start.saturating_add(size).min(end);
            (start < end).then_some(start..*next)
        })
    }

    pub(crate) fn primes_at(&self, level: usize) -> &[u64] {
        &self.primes[..level.saturating_add(1).min(self.primes.len())]
    }

    pub(crate) fn bootstrap_kind(&self) -> Option<&Kind> {
        self.bootstrap.as_ref().map(|bootstrap| &bootstrap.0)
    }

    /// Another chain over the same ring.
    pub(crate) fn chain(&self, primes: Vec<u64>, special: &[u64], digits: &[usize]) -> Self {
        Self {
            primes,
            special: special.to_vec(),
            digits: digits.to_vec(),
            bootstrap: None,
            ..*self
        }
    }

    /// The chain without some primes. Its digits are what is left of these, so its keys are too.
    pub(crate) fn without(&self, skipped: Range<usize>) -> Self {
        let kept = |index: &usize| !skipped.contains(index);
        let primes = (0..self.primes.len()).filter(kept).map(|index| self.primes[index]);
        let digits = self.digit_ranges(usize::MAX).map(|digit| digit.filter(kept).count());
        let digits = Vec::from_iter(digits.filter(|&size| size > 0));
        self.chain(primes.collect(), &self.special, &digits)
    }

    /// The chain up to `level`, with only the special primes that it takes to exceed each digit by
    /// `margin` bits.
    pub(crate) fn cut(&self, level: usize, margin: f64) -> Self {
        let mut chain = self.without(level + 1..usize::MAX);
        let digits = chain.digit_ranges(level).map(|digit| log_product(&chain.primes[digit]));
        let bits = digits.fold(0.0, f64::max) + margin;
        let enough = (1..self.special.len()).find(|&n| log_product(&self.special[..n]) >= bits);
        chain.special.truncate(enough.unwrap_or(usize::MAX));
        chain
    }

    /// Checks that the primes are distinct, fit the ring, and stay within the security table.
    ///
    /// [`Security::InsecureForTests`] has no bound, so whoever takes parameters from another party
    /// must also check that `security` is the level that they want.
    pub fn validate(&self) -> Result<()> {
        let (log_degree, bits) = (self.log_degree, self.security.bits());
        ensure!(
            (MIN_LOG_DEGREE..=MAX_LOG_DEGREE).contains(&log_degree),
            Parameters,
            "ring degree 2^{log_degree} is outside 2^{MIN_LOG_DEGREE} to 2^{MAX_LOG_DEGREE}"
        );
        ensure!(!self.primes.is_empty(), Parameters, "the modulus has no primes");
        let degree = self.degree();
        let limit = max_modulus_bits(log_degree, self.security).ok_or_else(|| {
            Error::Parameters(format!(
                "ring degree {degree} is insecure: {bits}-bit security needs a degree of at least 2048"
            ))
        })?;
        let log_qp = self.log_qp();
        ensure!(
            log_qp <= f64::from(limit),
            Parameters,
            "a modulus of {log_qp:.1} bits is insecure at ring degree {degree}: {bits}-bit security \
             allows {limit} bits; use a larger ring or fewer primes"
        );
        self.validate_primes()?;
        self.validate_digits()?;
        self.bootstrap.as_ref().map_or(Ok(()), |bootstrap| bootstrap.validate(self))
    }

    fn validate_primes(&self) -> Result<()> {
        let order = 2 * self.degree() as u64;
        let mut seen = std::collections::HashSet::new();
        for &prime in self.primes.iter().chain(&self.special) {
            ensure!(
                prime >> MAX_PRIME_BITS == 0,
                Parameters,
                "the prime {prime} is not below 2^{MAX_PRIME_BITS}"
            );
            ensure!(is_prime(prime), Parameters, "the modulus factor {prime} is not a prime");
            ensure!(
                prime % order == 1,
                Parameters,
                "the prime {prime} is not 1 modulo {order}, twice the ring degree"
            );
            ensure!(seen.insert(prime), Parameters, "the prime {prime} appears twice");
        }
        Ok(())
    }

    fn validate_digits(&self) -> Result<()> {
        let (digits, special) = (self.digits.len(), self.special.len());
        ensure!(
            (digits == 0) == (special == 0),
            Parameters,
            "key switching needs both digits and special primes, but there are {digits} digits and {special} special primes"
        );
        ensure!(!self.digits.contains(&0), Parameters, "a gadget digit has no primes");
        let covered = self.digits.iter().fold(0usize, |sum, &size| sum.saturating_add(size));
        let primes = self.primes.len();
        ensure!(
            digits == 0 || covered == primes,
            Parameters,
            "the gadget digits cover {covered} primes, but the chain has {primes}"
        );
        Ok(())
    }

    /// The parameters as bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        put_u32(&mut out, self.log_degree);
        put_u32(&mut out, self.security.bits());
        put_list(&mut out, &self.primes);
        put_list(&mut out, &self.special);
        put_counts(&mut out, &self.digits);
        BootstrapSpec::write(self.bootstrap.as_ref(), &mut out);
        out
    }

    /// Reads what [`Self::to_bytes`] wrote, and [validates](Self::validate) it.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "parameters");
        let log_degree = reader.u32()?;
        let security = match reader.u32()? {
            0 => Security::InsecureForTests,
            bits => Security::from_bits(bits).ok_or_else(|| {
                Error::Malformed(format!("the security level {bits} is not 128, 192 or 256"))
            })?,
        };
        let (primes, special, digits) = (reader.list()?, reader.list()?, reader.counts()?);
        let bootstrap = BootstrapSpec::read(&mut reader)?;
        reader.finish()?;
        let spec = Self { log_degree, primes, special, digits, security, bootstrap };
        spec.validate()?;
        Ok(spec)
    }

    /// The sum of `size(bits of the prime)` over the limbs of a polynomial.
    fn sum_over_limbs(&self, level: usize, extended: bool, size: impl Fn(usize) -> usize) -> u64 {
        let special = if extended { &self.special[..] } else { &[] };
        self.primes_at(level)
            .iter()
            .chain(special)
            .map(|&prime| size(bit_length(prime)) as u64)
            .sum()
    }

    /// The serialized size of one polynomial.
    pub(crate) fn polynomial_bytes(&self, level: usize, extended: bool) -> u64 {
        self.sum_over_limbs(level, extended, |bits| self.degree() / 8 * bits)
    }

    /// The serialized size of one rotation or relinearisation key that is cut to `level`.
    pub fn key_bytes(&self, level: usize) -> u64 {
        SEED_BYTES as u64 + self.digit_count(level) as u64 * self.polynomial_bytes(level, true)
    }

    /// The serialized size of a fresh ciphertext, whose random half is a seed.
    pub fn seeded_ciphertext_bytes(&self, level: usize) -> u64 {
        LEVEL_BYTES + SEED_BYTES as u64 + self.polynomial_bytes(level, false)
    }

    /// The serialized size of a ciphertext.
    pub fn ciphertext_bytes(&self, level: usize) -> u64 {
        LEVEL_BYTES + 2 * self.polynomial_bytes(level, false)
    }

    /// The serialized size of a secret key.
    pub fn secret_key_bytes(&self) -> u64 {
        self.degree() as u64 / 4
    }

    /// The resident size of one key that is cut to `level`. Each residue takes whole bytes.
    pub fn key_memory(&self, level: usize) -> u64 {
        4 * self.digit_count(level) as u64 * self.plaintext_memory(level, true)
    }

    /// The resident size of a plaintext with a value for every slot. Real values need only half of
    /// the residues, and each takes whole bytes.
    pub fn plaintext_memory(&self, level: usize, extended: bool) -> u64 {
        self.periodic_plaintext_memory(self.slots(), level, extended)
    }

    /// The resident size of a plaintext whose values repeat every `period` slots.
    pub fn periodic_plaintext_memory(&self, period: usize, level: usize, extended: bool) -> u64 {
        let residues = period.max(1 << MIN_LOG_DEGREE).min(self.slots());
        self.sum_over_limbs(level, extended, |bits| residues * bits.div_ceil(8))
    }

    /// The resident size of a ciphertext in normal form. Each residue takes eight bytes.
    pub fn ciphertext_memory(&self, level: usize) -> u64 {
        2 * self.sum_over_limbs(level, false, |_| 8 * self.degree())
    }
}
