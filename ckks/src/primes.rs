//! Scalar modular arithmetic, and the search for primes that have a negacyclic NTT.

/// log2 of the smallest ring degree. Rings below 2^11 need [`Security::InsecureForTests`].
pub const MIN_LOG_DEGREE: u32 = 6;
/// log2 of the largest ring degree.
pub const MAX_LOG_DEGREE: u32 = 17;

/// Every prime is below 2 to this power, so that residues are exact in double precision.
pub const MAX_PRIME_BITS: u32 = 50;

pub(crate) fn mul_mod(a: u64, b: u64, modulus: u64) -> u64 {
    (u128::from(a) * u128::from(b) % u128::from(modulus)) as u64
}

pub(crate) fn pow_mod(mut base: u64, mut exponent: u64, modulus: u64) -> u64 {
    let mut power = 1;
    while exponent > 0 {
        if exponent & 1 == 1 {
            power = mul_mod(power, base, modulus);
        }
        base = mul_mod(base, base, modulus);
        exponent >>= 1;
    }
    power
}

/// Miller-Rabin. These bases decide every number below 3.8·10^18 (Jiang and Deng, 2014).
pub(crate) fn is_prime(candidate: u64) -> bool {
    const BASES: [u64; 9] = [2, 3, 5, 7, 11, 13, 17, 19, 23];
    if candidate < 2 || BASES.iter().any(|&base| candidate.is_multiple_of(base)) {
        return BASES.contains(&candidate);
    }
    let twos = (candidate - 1).trailing_zeros();
    BASES.iter().all(|&base| {
        let first = pow_mod(base, (candidate - 1) >> twos, candidate);
        let squares = std::iter::successors(Some(first), |&x| Some(mul_mod(x, x, candidate)));
        first == 1 || squares.take(twos as usize).any(|x| x == candidate - 1)
    })
}

/// The number of bits that hold any residue of `prime`.
pub(crate) fn bit_length(prime: u64) -> usize {
    (u64::BITS - prime.leading_zeros()) as usize
}

pub(crate) fn log_product(primes: &[u64]) -> f64 {
    primes.iter().map(|&prime| (prime as f64).log2()).sum()
}

/// The first usable prime of the form `multiple` · 2N + 1.
fn first_prime(
    log_degree: u32,
    multiples: impl Iterator<Item = u64>,
    taken: &[u64],
) -> Option<u64> {
    multiples
        .map(|multiple| (multiple << (log_degree + 1)) + 1)
        .find(|candidate| !taken.contains(candidate) && is_prime(*candidate))
}

/// The largest multiple whose candidate is at most `target`, and the end of all multiples.
fn multiples(log_degree: u32, target: f64) -> Option<(u64, u64)> {
    if log_degree > MAX_LOG_DEGREE || target.is_nan() {
        return None;
    }
    let end = 1 << (MAX_PRIME_BITS - log_degree - 1);
    Some((((target as u64).saturating_sub(1) >> (log_degree + 1)).min(end - 1), end))
}

/// The largest prime for this ring that is at most `target`, below 2^50 and not in `taken`.
pub fn prime_below(log_degree: u32, target: f64, taken: &[u64]) -> Option<u64> {
    let (last, _) = multiples(log_degree, target)?;
    first_prime(log_degree, (1..=last).rev(), taken)
}

/// The smallest prime for this ring that is above `target`, below 2^50 and not in `taken`.
pub(crate) fn prime_above(log_degree: u32, target: f64, taken: &[u64]) -> Option<u64> {
    let (last, end) = multiples(log_degree, target)?;
    first_prime(log_degree, last + 1..end, taken)
}

/// The prime for this ring, below 2^50 and not in `taken`, whose ratio to `target` is nearest 1.
///
/// Small primes are scarce in large rings, so the answer can be far from the target.
pub fn prime_near(log_degree: u32, target: f64, taken: &[u64]) -> Option<u64> {
    match (prime_below(log_degree, target, taken), prime_above(log_degree, target, taken)) {
        (Some(below), Some(above)) if above as f64 / target < target / below as f64 => Some(above),
        (below, above) => below.or(above),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn primality_agrees_with_trial_division() {
        for n in (0..3000u64).chain([3_215_031_751, 341_550_071_728_321]) {
            let by_trial = n >= 2 && (2..=n.isqrt()).all(|d| n % d != 0);
            assert_eq!(is_prime(n), by_trial, "{n}");
        }
    }

    #[test]
    fn searches_skip_taken_primes_and_stay_in_range() {
        assert_eq!(prime_below(13, 65537.0, &[]), Some(65537));
        assert_eq!(prime_below(13, 65536.0, &[]), None);
        assert_eq!(prime_near(13, 70000.0, &[]), Some(65537));
        assert_eq!(prime_near(13, 70000.0, &[65537]), Some(114_689));
        assert_eq!(prime_near(13, f64::NAN, &[]), None);
        assert_eq!(prime_near(13, f64::INFINITY, &[]).map(bit_length), Some(50));
    }
}
