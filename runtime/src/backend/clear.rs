//! Slots in the clear: exact, or complex and with the noise that CKKS would add.

use std::f64::consts::PI;

use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;
use slotwise_ckks::noise;
use slotwise_ir::client::ClientSpec;
use slotwise_ir::schedule::{Form, Value, ValueId};

use super::noise::{Noise, Tails, mix, seed_of};
use super::series::{self, Coefficients};
use super::{Backend, Encoder, Factor, Row, Target, Typed};
use crate::program::Plain;
use crate::slots::{Opened, pack};
use crate::{Result, Sample};

/// Slots that a sum of products works on at a time, so that its inputs stay in the cache.
const BLOCK: usize = 1024;

/// The real parts of the slots, then the imaginary parts if there is noise.
pub(crate) type Slots = Vec<f64>;

/// What all simulated requests share.
pub(crate) struct Clear {
    pub spec: ClientSpec,
    noise: Option<Noise>,
}

impl Clear {
    pub fn new(spec: &ClientSpec, noisy: bool) -> Self {
        let ring = &spec.parameters;
        Self { spec: spec.clone(), noise: noisy.then(|| Noise::new(ring.degree())) }
    }

    /// One request.
    pub fn request<'a>(&'a self, samples: &'a [Sample]) -> Request<'a> {
        let (seed, stride) = (seed_of(samples), samples.len().next_power_of_two());
        Request { clear: self, samples, seed, stride, slots: stride * self.spec.width as usize }
    }

    fn round(&self, value: f64, scale: f64) -> f64 {
        if self.noise.is_some() { (value * scale).round() / scale } else { value }
    }
}

impl Encoder for Clear {
    type Plain = Vec<f64>;
    type Series = (Coefficients, f64);

    fn encode(&self, weights: Vec<(Vec<f64>, &Plain)>) -> Result<Vec<Vec<f64>>> {
        let encode = |(mut slots, plain): (Vec<f64>, &Plain)| {
            if let Some(noise) = &self.noise {
                let seed = slots
                    .iter()
                    .fold(plain.scale.to_bits(), |seed, it| seed.rotate_left(7) ^ it.to_bits());
                let period = slots.len() * self.spec.stride() as usize;
                let deviation = noise::encoding(period.ilog2() + 1) / plain.scale;
                noise.add(&mut slots, Tails::Gaussian, deviation, mix(seed, 0));
            }
            // A short period would make for short loops.
            let shortest = (self.spec.width as usize).min(BLOCK);
            slots.repeat((shortest / slots.len()).max(1))
        };
        Ok(weights.into_iter().map(encode).collect())
    }

    fn memory(plain: &Vec<f64>) -> u64 {
        size_of_val(&plain[..]) as u64
    }

    /// With the scale of the result.
    fn encode_series(&self, coefficients: Coefficients, result: Value) -> Result<Self::Series> {
        Ok((coefficients, result.scale))
    }

    fn series_memory((coefficients, _): &Self::Series) -> u64 {
        coefficients.iter().map(Self::memory).sum()
    }
}

/// One simulated request. A batch that is part full takes only the slots that it needs.
pub(crate) struct Request<'a> {
    clear: &'a Clear,
    samples: &'a [Sample],
    seed: u64,
    stride: usize,
    slots: usize,
}

impl Request<'_> {
    fn log_degree(&self) -> u32 {
        self.clear.spec.parameters.log_degree
    }

    fn switch_noise(&self, to: Target) -> f64 {
        self.clear.spec.parameters.merged_noise(to.level(), to.digits)
    }

    fn zeros(&self) -> Slots {
        vec![0.0; if self.clear.noise.is_some() { 2 * self.slots } else { self.slots }]
    }

    /// Adds noise of an absolute `deviation`. `draw` tells apart the uses within one operation.
    fn disturb(&self, slots: &mut [f64], tails: Tails, deviation: f64, to: Target, draw: usize) {
        if let Some(noise) = self.clear.noise.as_ref().filter(|_| deviation > 0.0) {
            let seed = mix(mix(self.seed, to.id.0.into()), draw as u64);
            noise.add(slots, tails, deviation / to.value.scale, seed);
        }
    }

    /// Adds `source`, rotated left by `step`, and the noise of that rotation.
    fn add_rotated(
        &self,
        sum: &mut [f64],
        (source, value): Typed<Slots>,
        step: u32,
        to: Target,
        draw: usize,
    ) {
        for (sum, source) in sum.chunks_mut(self.slots).zip(source.chunks(self.slots)) {
            let (front, back) = source.split_at(step as usize * self.stride);
            let (start, end) = sum.split_at_mut(back.len());
            for (sum, source) in [(start, back), (end, front)] {
                sum.iter_mut().zip(source).for_each(|(sum, value)| *sum += value);
            }
        }
        if step != 0 {
            // An extended ciphertext is divided by the special primes before its key is switched.
            let divided =
                f64::from(value.form == Form::Extended) * noise::rounding(self.log_degree());
            self.disturb(sum, Tails::Laplace, self.switch_noise(to).hypot(divided), to, draw);
        }
    }

    /// Calls `apply(slot, other, weight)` along `slots`, which start at slot `start` of a plane.
    fn weigh(
        &self,
        slots: &mut [f64],
        others: &[f64],
        start: usize,
        factor: &Factor<Vec<f64>>,
        apply: impl Fn(&mut f64, f64, f64),
    ) {
        let uniform = |slots: &mut [f64], others: &[f64], weight| {
            slots.iter_mut().zip(others).for_each(|(slot, &other)| apply(slot, other, weight));
        };
        match *factor {
            Factor::Scalar { value, scale } => {
                uniform(slots, others, self.clear.round(value, scale))
            }
            Factor::Plain(weights) => {
                let weights = &weights[start / self.stride % weights.len()..];
                if self.stride == 1 {
                    let terms = slots.iter_mut().zip(others).zip(weights);
                    terms.for_each(|((slot, &other), &weight)| apply(slot, other, weight));
                } else {
                    let runs =
                        slots.chunks_mut(self.stride).zip(others.chunks(self.stride)).zip(weights);
                    runs.for_each(|((slots, others), &weight)| uniform(slots, others, weight));
                }
            }
        }
    }

    /// The result of a periodic bootstrap, from one period of its source's real parts.
    fn series(&self, coefficients: &Coefficients, mut x: Vec<f64>, to: Target) -> Slots {
        let rms = (x.iter().map(|x| x * x).sum::<f64>() / x.len() as f64).sqrt();
        let ring = &self.clear.spec.parameters;
        let noise =
            self.clear.noise.as_ref().map(|_| noise::periodic(ring, rms)).unwrap_or_default();
        let mut radial = vec![0.0; x.len()];
        self.disturb(&mut x, Tails::Laplace, 2.0 * noise.argument * to.value.scale, to, 0);
        self.disturb(&mut radial, Tails::Laplace, noise.radial * to.value.scale, to, 1);
        let z =
            Vec::from_iter(x.iter().zip(radial).map(|(&x, radial)| series::exponential(x, radial)));
        let mut slots = series::evaluate(coefficients, &z, self.slots, self.stride);
        slots.resize(self.zeros().len(), 0.0);
        self.disturb(&mut slots, Tails::Laplace, noise.result, to, 2);
        slots
    }

    /// What decryption at `level` would give.
    pub fn open(&self, slots: &Slots, level: u32, scale: f64) -> Opened {
        let (real, imaginary) = slots.split_at(self.slots);
        let spec = &self.clear.spec;
        let unit = (scale.log2() - spec.parameters.log_q(level as usize)).exp2();
        let fill = self.largest_coefficient(slots, spec.promise.fill_limit / unit) * unit;
        Opened { real: real.to_vec(), imaginary: imaginary.to_vec(), fill }
    }

    /// The largest coefficient of the polynomial with these slots, or a bound on it below `enough`.
    fn largest_coefficient(&self, slots: &Slots, enough: f64) -> f64 {
        let bound = slots.iter().map(|slot| slot.abs()).sum::<f64>() / self.slots as f64;
        if bound <= enough || !bound.is_finite() {
            return bound;
        }
        // Slot j is the value at ζ^(5^j), so coefficients k and k + n come from one transform.
        let (n, ring_stride) =
            (self.clear.spec.parameters.slots(), self.clear.spec.stride() as usize);
        let (mut points, mut power) = (vec![Complex64::ZERO; n], 1);
        for slot in 0..n {
            let at = slot / ring_stride * self.stride + slot % self.stride;
            points[power / 4] =
                Complex64::new(slots[at], slots.get(self.slots + at).copied().unwrap_or(0.0));
            power = power * 5 % (4 * n);
        }
        FftPlanner::new().plan_fft_forward(n).process(&mut points);
        let untwist = |(k, point)| point * Complex64::cis(-PI * k as f64 / (2 * n) as f64);
        let pairs = points.into_iter().enumerate().map(untwist);
        crate::sample::largest(pairs.flat_map(|pair: Complex64| [pair.re, pair.im])) / n as f64
    }
}

impl Backend for Request<'_> {
    type Cipher = Slots;
    type Plain = Vec<f64>;
    type Series = (Coefficients, f64);

    fn input(&self, index: usize, to: Target) -> Result<Slots> {
        let mut slots = pack(&self.clear.spec.request[index], self.samples, self.stride);
        self.disturb(&mut slots, Tails::Gaussian, noise::encoding(self.log_degree()), to, 0);
        slots.resize(self.zeros().len(), 0.0);
        self.disturb(&mut slots, Tails::Gaussian, noise::fresh(self.log_degree()), to, 1);
        Ok(slots)
    }

    fn rotate(&self, source: Typed<Slots>, steps: &[u32], to: Target) -> Result<Vec<Slots>> {
        // All the rotations share the one division of an extended source.
        let divided =
            (source.1.form == Form::Extended).then(|| self.reduce(source, 0, to)).transpose()?;
        let source =
            (divided.as_ref().unwrap_or(source.0), Value { form: Form::Normal, ..source.1 });
        let rotated = |(draw, &step): (usize, &u32)| {
            let mut slots = self.zeros();
            self.add_rotated(&mut slots, source, step, to, draw + 1);
            slots
        };
        Ok(steps.iter().enumerate().map(rotated).collect())
    }

    fn rotate_sum(&self, terms: &[Typed<Slots>], steps: &[u32], to: Target) -> Result<Slots> {
        let mut sum = self.zeros();
        for (draw, (&term, &step)) in terms.iter().zip(steps).enumerate() {
            self.add_rotated(&mut sum, term, step, to, draw);
        }
        Ok(sum)
    }

    fn dots(&self, inputs: &[&Slots], rows: &[Row<Vec<f64>>], _: Target) -> Result<Vec<Slots>> {
        let (mut sums, block) = (vec![self.zeros(); rows.len()], BLOCK.min(self.slots));
        for start in (0..self.slots).step_by(block) {
            for (sum, row) in sums.iter_mut().zip(rows) {
                for (input, factor) in row {
                    for at in (start..sum.len()).step_by(self.slots) {
                        let (sum, input) =
                            (&mut sum[at..][..block], &inputs[*input][at..][..block]);
                        self.weigh(sum, input, start, factor, |sum, value, weight| {
                            *sum += value * weight
                        });
                    }
                }
            }
        }
        Ok(sums)
    }

    fn mul(&self, left: &Slots, right: &Slots, _: Target) -> Result<Slots> {
        let ((a, b), (c, d)) = (left.split_at(self.slots), right.split_at(self.slots));
        if b.is_empty() {
            return Ok(a.iter().zip(c).map(|(a, c)| a * c).collect());
        }
        let factors = || a.iter().zip(b).zip(c.iter().zip(d));
        let real = factors().map(|((a, b), (c, d))| a * c - b * d);
        Ok(real.chain(factors().map(|((a, b), (c, d))| a * d + b * c)).collect())
    }

    fn relinearize(&self, source: &Slots, to: Target) -> Result<Slots> {
        let mut slots = source.clone();
        self.disturb(&mut slots, Tails::Laplace, self.switch_noise(to), to, 0);
        Ok(slots)
    }

    fn reduce(&self, (source, value): Typed<Slots>, drop: u32, to: Target) -> Result<Slots> {
        let mut slots = source.clone();
        if drop > 0 || value.form == Form::Extended {
            self.disturb(&mut slots, Tails::Laplace, noise::rounding(self.log_degree()), to, 0);
        }
        Ok(slots)
    }

    fn add(&self, left: &Slots, right: &Slots, _: Target) -> Result<Slots> {
        Ok(left.iter().zip(right).map(|(left, right)| left + right).collect())
    }

    fn add_plain(&self, source: &Slots, term: Factor<Vec<f64>>, _: Target) -> Result<Slots> {
        let (mut slots, block) = (source.clone(), BLOCK.min(self.slots));
        for start in (0..self.slots).step_by(block) {
            let (slots, source) = (&mut slots[start..][..block], &source[start..][..block]);
            self.weigh(slots, source, start, &term, |slot, value, term| *slot = value + term);
        }
        Ok(slots)
    }

    fn bootstrap(
        &self,
        sources: &[Typed<Slots>],
        series: &[&Self::Series],
        log_slots: u32,
        to: Target,
    ) -> Result<Vec<Slots>> {
        let (spec, ring) = (&self.clear.spec, &self.clear.spec.parameters);
        let period = (1 << log_slots) / spec.stride() as usize * self.stride;
        let refresh = |(draw, &(source, value)): (usize, &Typed<Slots>)| {
            // Only the real parts survive, and only what repeats with the period.
            let (mut real, share) = (vec![0.0; period], period as f64 / self.slots as f64);
            for copy in source[..self.slots].chunks(period) {
                real.iter_mut().zip(copy).for_each(|(mean, slot)| *mean += share * slot);
            }
            if let Some((coefficients, scale)) = series.get(draw) {
                let to = Target {
                    id: ValueId(to.id.0 + draw as u32),
                    value: Value { scale: *scale, ..to.value },
                    ..to
                };
                return self.series(coefficients, real, to);
            }
            if let Some(bootstrap) = ring.bootstrap.as_ref().filter(|_| self.clear.noise.is_some())
            {
                let scale = value.scale * bootstrap.gain();
                real.iter_mut()
                    .for_each(|slot| *slot = bootstrap.response(*slot * value.scale) / scale);
                let to = Target { value: Value { scale, ..to.value }, ..to };
                self.disturb(&mut real, Tails::Laplace, noise::bootstrap(ring), to, draw);
            }
            let mut slots = real.repeat(self.slots / period);
            slots.resize(source.len(), 0.0);
            slots
        };
        Ok(sources.iter().enumerate().map(refresh).collect())
    }
}
