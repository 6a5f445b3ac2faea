//! The choice of primes for a wanted precision.

use std::f64::consts::TAU;

use super::cost::Costs;
use super::scales;
use crate::error::ensure;
use crate::parameters::sine::{LEAST_RATIO, SERIES_DEPTH, SineSpec};
use crate::primes::log_product;
use crate::{
    BootstrapShape, Error, MAX_PRIME_BITS, ParameterSpec, Result, Security, deviation, prime_below,
    prime_near,
};

const LARGEST_PRIME: f64 = (1u64 << MAX_PRIME_BITS) as f64;
/// Below this, primes are scarce in large rings.
const SMALLEST_PRIME: f64 = (1u64 << 24) as f64;
/// How much larger than a digit the special primes are, so that a switch adds less than a rounding.
const SPECIAL_MARGIN: f64 = 8.0;

/// The part of the allowed error that the sine's curvature takes. Noise takes the rest.
const DISTORTION_SHARE: f64 = 0.35;
/// The parts of the allowed deviation of noise. Their squares, by number of uses, sum to below 1.
const SINE_SHARE: f64 = 0.7;
const INPUT_SHARE: f64 = 0.4;
const TO_COEFFICIENTS_SHARE: f64 = 0.3;
const TO_SLOTS_SHARE: f64 = 0.15;
const MINOR_SHARE: f64 = 0.15;

/// The primes that bootstrapping needs, before those of the computation are known.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Plan {
    /// With the base as its chain.
    ring: ParameterSpec,
    limit: f64,
    /// Without special primes and digits.
    pub spec: SineSpec,
}

/// Hands out distinct primes.
struct Primes {
    log_degree: u32,
    taken: Vec<u64>,
}

impl Primes {
    fn near(&mut self, target: f64) -> Result<u64> {
        let prime =
            prime_near(self.log_degree, target.clamp(SMALLEST_PRIME, LARGEST_PRIME), &self.taken);
        self.taken.extend(prime);
        prime.ok_or_else(|| Error::Parameters(format!("no prime is near {target}")))
    }
}

impl Plan {
    pub fn new(
        log_degree: u32,
        security: Security,
        limit: u32,
        precision: f64,
        output_magnitude: f64,
    ) -> Result<Self> {
        ensure!(
            precision.is_finite(),
            Parameters,
            "the precision of a bootstrap cannot be {precision}"
        );
        ensure!(
            (1.0..=LARGEST_PRIME * 1024.0).contains(&output_magnitude),
            Parameters,
            "the magnitude {output_magnitude} of a bootstrap's results is outside 1 to 2^60"
        );
        let design = |precision: f64| {
            [false, true]
                .into_iter()
                .find_map(|corrected| Design::new(log_degree, precision, corrected))
        };
        let Some(design) = design(precision) else {
            let most = (0..64).rfind(|&bits| design(bits.into()).is_some()).unwrap_or(0);
            return Err(Error::Parameters(format!(
                "a bootstrap at ring degree 2^{log_degree} keeps at most {most} bits, not {precision:.1}; ask for less precision"
            )));
        };
        let (primes, spec) = design.choose_primes(output_magnitude)?;
        let ring = ParameterSpec {
            log_degree,
            primes,
            special: Vec::new(),
            digits: Vec::new(),
            security,
            bootstrap: None,
        };
        let plan = Self { ring, limit: limit.into(), spec };
        let left = plan.modulus_bits_left();
        ensure!(
            left > 0.0,
            Parameters,
            "a bootstrap of {precision:.1} bits needs {:.0} bits of modulus, but ring degree 2^{log_degree} allows {limit}; use a larger ring",
            plan.limit - left
        );
        Ok(plan)
    }

    /// The primes that the chain must start with.
    pub fn base(&self) -> &[u64] {
        &self.ring.primes
    }

    /// The primes that the rest of the chain must avoid.
    pub fn taken(&self) -> Vec<u64> {
        [self.base(), &self.spec.primes].concat()
    }

    /// The bits that the chain may have above the base, with room for about four digits of keys.
    pub fn modulus_bits_left(&self) -> f64 {
        let special = ((self.limit - 400.0) / 4.0).max(100.0);
        self.limit - special - log_product(&self.taken())
    }

    /// Adds the special primes and digits that are fastest with this chain, if any fit.
    pub fn complete(&self, chain: &[u64]) -> Option<SineSpec> {
        let whole = [chain, &self.spec.primes].concat();
        let room = self.limit - log_product(&whole);
        let log_degree = self.ring.log_degree;
        let mut largest = Vec::new();
        while (largest.len() * MAX_PRIME_BITS as usize)
            < room.min(log_product(&whole) + 50.0) as usize
        {
            let below = largest.last().map_or(LARGEST_PRIME, |&prime| prime as f64 - 1.0);
            let Some(prime) = prime_below(log_degree, below, &whole) else { break };
            largest.push(prime);
        }
        let shape = BootstrapShape { log_slots: log_degree - 1, level: chain.len() as u32 - 1 };
        let candidates = (1..=largest.len()).filter_map(|count| {
            // Only the last candidate can exceed the room, and then its last prime is smaller.
            let mut special = largest[..count - 1].to_vec();
            let last = (room - log_product(&special)).exp2().min(largest[count - 1] as f64);
            special.push(prime_below(log_degree, last, &whole)?);
            let digits = digits(&whole, log_product(&special) - SPECIAL_MARGIN.log2())?;
            let bootstrap = SineSpec { special, digits, ..self.spec.clone() };
            let spec = self.ring.chain(chain.to_vec(), &[], &[]);
            Some((Costs::new(&spec, &bootstrap, shape).milliseconds(1), bootstrap))
        });
        candidates.min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }
}

/// The fewest digits of at most `most_bits` each.
fn digits(primes: &[u64], most_bits: f64) -> Option<Vec<usize>> {
    let (mut digits, mut rest) = (Vec::new(), primes);
    while !rest.is_empty() {
        let size =
            (1..=rest.len()).take_while(|&size| log_product(&rest[..size]) <= most_bits).last()?;
        digits.push(size);
        rest = &rest[size..];
    }
    Some(digits)
}

/// The magnitudes that a precision needs.
struct Design {
    log_degree: u32,
    corrected: bool,
    ratio: f64,
    squarings: u32,
    /// The allowed deviation, over the largest value.
    deviation: f64,
    /// Of each step of the sine.
    scale: f64,
}

impl Design {
    /// `None` if the primes would be too large.
    fn new(log_degree: u32, precision: f64, corrected: bool) -> Option<Self> {
        let error = (-precision.max(4.0)).exp2();
        let distortion = DISTORTION_SHARE * error;
        let angle =
            if corrected { (30.0 * distortion).powf(0.25) } else { (6.0 * distortion).sqrt() };
        let ratio = (TAU / angle).max(LEAST_RATIO);
        // One bootstrap in sixteen would have a slot this far out in a Laplace tail.
        let tail = f64::from(log_degree + 3) * 2f64.ln() / 2f64.sqrt();
        let deviation = (error - distortion) / tail;
        let squarings =
            (4..=6).find(|&squarings| scales::series_error(squarings) * ratio < 0.5 * deviation)?;
        let [series, per_radian] = scales::sensitivities(squarings);
        let scale = series.hypot(1.2 * per_radian) * deviation::rounding(log_degree) * ratio
            / (SINE_SHARE * deviation);
        let scale = scale.max(SMALLEST_PRIME);
        (scale <= LARGEST_PRIME).then_some(Self {
            log_degree,
            corrected,
            ratio,
            squarings,
            deviation,
            scale,
        })
    }

    fn choose_primes(&self, output_magnitude: f64) -> Result<(Vec<u64>, SineSpec)> {
        let Self { log_degree, corrected, ratio, squarings, deviation, scale } = *self;
        let (factors, rounding) =
            (SineSpec::factors(log_degree, log_degree - 1), deviation::rounding(log_degree));
        let mut primes = Primes { log_degree, taken: Vec::new() };
        let low_special = primes.near(LARGEST_PRIME)?;

        let input_magnitude = (rounding / (INPUT_SHARE * deviation)).ceil();
        let diagonals = factors
            .to_coefficients
            .iter()
            .map(|stages| stages.rounding_error() / (TO_COEFFICIENTS_SHARE * deviation));
        let whole = 2.0 * input_magnitude * ratio * diagonals.product::<f64>();
        let least = 2.0 * deviation::in_coefficient(log_degree, rounding) * ratio
            / (MINOR_SHARE * deviation);
        let most = LARGEST_PRIME / SPECIAL_MARGIN;
        let input_level = ((whole.ln() / most.ln()).ceil() as usize).max(2) - 1;
        let mut base = vec![primes.near(least.max(whole / most.powi(input_level as i32)))?];
        for _ in 0..input_level {
            base.push(primes.near((whole / base[0] as f64).powf(1.0 / input_level as f64))?);
        }

        let mut spec = SineSpec {
            input_level,
            input_magnitude,
            output_magnitude,
            ratio,
            squarings,
            corrected,
            low_special,
            primes: Vec::new(),
            special: Vec::new(),
            digits: Vec::new(),
        };
        let mut below = spec.last_scale();
        for _ in 0..squarings + u32::from(corrected) {
            let prime = primes.near(scale * scale / below)?;
            below = (below * prime as f64).sqrt();
            spec.primes.push(prime);
        }
        for _ in 0..SERIES_DEPTH {
            spec.primes.push(primes.near(scale)?);
        }
        let ratios = scales::to_slots_ratios(&factors, log_degree, base[0] as f64, scale);
        let amplification =
            deviation::wrap_deviation() * 2f64.sqrt() * ratio / (TO_SLOTS_SHARE * deviation);
        for (stages, ratio) in factors.to_slots.iter().zip(ratios).rev() {
            spec.primes.push(primes.near(stages.rounding_error() * amplification / ratio)?);
        }
        Ok((base, spec))
    }
}
