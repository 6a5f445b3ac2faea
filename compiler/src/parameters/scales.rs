//! Gives each step its scale and each tier its primes, from the top of the chain down.
//!
//! Every source of noise gets an equal share of the allowed variance, which takes the fewest bits in
//! all. A tier's prime is the most that any of its steps needs. A step with a plaintext then lands
//! exactly on its scale, and a bare product of ciphertexts is multiplied by an integer to get near.

use slotwise_ckks::{BootstrapPlan, MAX_PRIME_BITS, ParameterSpec, noise, prime_below, prime_near};

use super::bootstrap::Refreshed;
use super::noise::Noise;
use super::{DEVIATIONS, Demands, Shortfall};
use crate::cost::Work;
use crate::program::{Program, StepId, StepOp};

/// The least bits by which an overflow lands outside the values of an honest response.
const GUARD_BITS: f64 = 6.0;
/// An overflow goes unnoticed only if every coefficient wraps to a small value: 2^-this.
const UNNOTICED_BITS: f64 = 32.0;
/// Bits of precision, short of the promise, that hold even where the samples showed no sensitivity.
const FLOOR_BITS: f64 = 3.0;
/// Those bits are of a magnitude of at least this. What is smaller and still reaches a logit gets its
/// scale from its gain, and what does not, such as a layer that has decayed, must not cost primes.
const FAINT: f64 = 1.0 / 65536.0;

/// Where one step runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Placement {
    /// The level of its operations.
    pub level: u32,
    /// The primes that its rescale drops.
    pub drop: u32,
    /// Its scale before the rescale.
    pub raw: f64,
    pub scale: f64,
}

/// The choices that are settled by trying them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    /// The most bits of a prime that two tiers share.
    shared_bits: f64,
    /// The noise that scales leave room for in a key switch, in roundings.
    switch_noise: f64,
    /// A factor on the share of each source, since most get more bits than they ask for.
    slack: f64,
    /// A factor on that for inputs, whose rotations meet every digit.
    input_margin: f64,
}

impl Tuning {
    pub const PLAIN: Self =
        Self { shared_bits: 0.0, switch_noise: 1.0, slack: 1.0, input_margin: 1.0 };

    pub fn all() -> Vec<Self> {
        let mut all = Vec::new();
        // Past the largest prime, the rest of a division stays in the scale.
        for shared_bits in [0, 44, MAX_PRIME_BITS, MAX_PRIME_BITS + 3].map(f64::from) {
            for (switch_noise, input_margin) in
                [(1.0, 1.0), (1.0, 6.0), (3.0, 3.0), (12.0, 1.0), (64.0, 1.0)]
            {
                all.extend([3.0, 1.6, 1.0, 0.5, 0.125].map(|slack| Self {
                    shared_bits,
                    switch_noise,
                    slack,
                    input_margin,
                }));
            }
        }
        all
    }
}

/// A chain of primes, without its key switching.
pub struct Chain {
    pub tuning: Tuning,
    pub spec: ParameterSpec,
    pub placements: Vec<Placement>,
    pub fill_limit: f64,
    /// The primes that special primes must avoid.
    pub taken: Vec<u64>,
    plan: Option<BootstrapPlan>,
}

impl Chain {
    pub fn new(
        program: &Program,
        noise: &Noise,
        refreshed: &Refreshed,
        demands: &Demands,
        tuning: Tuning,
    ) -> Option<Self> {
        let mut scales = Scales::new(program, noise, demands, tuning);
        let plan = refreshed.plan(noise.log_degree, demands, &scales.targets).ok()?;
        if let Some((plan, gain)) = &plan {
            scales.pin(refreshed.source_scales(plan), *gain);
            scales.reserved = plan.taken();
        }
        let plan = plan.map(|(plan, _)| plan);
        scales.assign()?;
        if scales.share_primes(tuning.shared_bits) {
            scales.assign()?;
        } else if tuning.shared_bits > 0.0 {
            return None;
        }
        let logits: usize =
            program.outputs.iter().map(|&output| program.steps[output].layout.shape.len()).sum();
        let fill_limit = (-1.0 - (UNNOTICED_BITS / logits as f64).clamp(GUARD_BITS, 24.0)).exp2();
        let size =
            |&output: &StepId| scales.scale(output) * nonzero(program.steps[output].gains.largest);
        let base =
            program.outputs.iter().map(size).fold(1.0, f64::max) * demands.headroom / fill_limit;
        scales.primes[0] = match &plan {
            Some(plan) => Some(plan.base().to_vec()).filter(|primes| {
                primes.iter().map(|&prime| prime as f64).product::<f64>() >= base
            })?,
            None => scales.primes_of(base, 16)?,
        };
        let spec = ParameterSpec {
            log_degree: noise.log_degree,
            primes: scales.primes.concat(),
            special: Vec::new(),
            digits: Vec::new(),
            security: demands.security,
            bootstrap: None,
        };
        Some(Self {
            tuning,
            spec,
            placements: scales.placements(),
            fill_limit,
            taken: scales.taken(),
            plan,
        })
    }

    /// The chain with what its bootstraps need. None if that does not fit the modulus.
    pub fn with_bootstrapping(&self) -> Option<ParameterSpec> {
        let bootstrap =
            self.plan.as_ref().map(|plan| plan.complete(&self.spec.primes)).transpose().ok()?;
        Some(ParameterSpec { bootstrap, ..self.spec.clone() })
    }

    pub fn work_by_level(&self, program: &Program) -> Vec<Work> {
        let mut work = vec![Work::default(); self.spec.primes.len()];
        for (step, placement) in program.steps.iter().zip(&self.placements) {
            work[placement.level as usize] += step.work;
        }
        for &output in &program.outputs {
            work[0].responses += program.steps[output].layout.parts() as f64;
        }
        work
    }

    pub fn shortfall(&self, program: &Program) -> Shortfall {
        let bits = |level: usize| (self.spec.primes[level] as f64).log2();
        let of_layer = |steps: &[Placement]| {
            let dropped = |level: &usize| {
                steps.iter().any(|step| {
                    (step.level - step.drop + 1..=step.level).contains(&(*level as u32))
                })
            };
            (0..self.spec.primes.len()).filter(dropped).map(bits).sum::<f64>()
        };
        let special = (0..self.spec.primes.len()).map(bits).fold(0.0, f64::max);
        let layers = program.layers.iter().map(|layer| {
            (layer.report.name.clone(), of_layer(&self.placements[layer.steps.clone()]))
        });
        Shortfall {
            bits: self.spec.log_qp() + special,
            heaviest: layers.max_by(|a, b| a.1.total_cmp(&b.1)),
        }
    }
}

fn nonzero(magnitude: f64) -> f64 {
    if magnitude > 0.0 { magnitude } else { 1.0 }
}

struct Scales<'a> {
    program: &'a Program,
    log_degree: u32,
    depths: Vec<u32>,
    owners: Vec<StepId>,
    /// The least scale of each step's result.
    targets: Vec<f64>,
    /// The least scale of each term's plaintexts, with the term's operand.
    weights: Vec<Vec<(StepId, f64)>>,
    /// The step whose scale a linear step must land on, to be added to it.
    ties: Vec<Option<StepId>>,
    /// Whether a bootstrap dictates the step's scale.
    pinned: Vec<bool>,
    /// The primes of bootstrapping.
    reserved: Vec<u64>,
    /// By tier: whether it leaves its rescale to the tier below.
    lazy: Vec<bool>,
    /// By tier: the divisor that it needs.
    wanted: Vec<f64>,
    /// By tier: its primes. Tier 0 is the base, which no step divides by.
    primes: Vec<Vec<u64>>,
    scales: Vec<f64>,
}

impl<'a> Scales<'a> {
    fn new(program: &'a Program, noise: &Noise, demands: &Demands, tuning: Tuning) -> Self {
        let (steps, log_degree) = (program.steps.len(), noise.log_degree);
        let share = tuning.slack * (demands.error / DEVIATIONS).powi(2) / noise.count() as f64;
        let (rounding, floor) = (noise::rounding(log_degree), demands.error * FLOOR_BITS.exp2());
        let size = |largest: f64| nonzero(largest).max(FAINT);
        let (mut targets, mut weights) = (Vec::new(), Vec::new());
        for (id, sources) in noise.sources.iter().enumerate() {
            let margin = if sources.fresh > 0.0 { tuning.input_margin } else { 1.0 };
            let variance = noise.settled(id, |_| margin * tuning.switch_noise * rounding);
            targets.push((variance / share).sqrt().max(rounding / floor / size(sources.largest)));
            let terms = sources.weights.len() as f64;
            let least = |&(source, gain, largest): &(StepId, f64, f64)| {
                (
                    source,
                    noise.encoding * (terms * gain / share).sqrt().max(1.0 / floor / size(largest)),
                )
            };
            weights.push(sources.weights.iter().map(least).collect());
        }
        let owners: Vec<StepId> = (0..steps).map(|id| program.owner(id)).collect();
        let mut ties = vec![None; steps];
        for step in &program.steps {
            if let StepOp::Add { linear, carried } = step.op {
                ties[owners[linear]] = Some(owners[carried]);
                targets[owners[carried]] = targets[owners[carried]].max(targets[owners[linear]]);
            }
        }
        let depths = program.depths();
        let tiers = program
            .steps
            .iter()
            .zip(&depths)
            .map(|(step, depth)| depth + step.op.tiers())
            .max()
            .unwrap_or(0);
        let tiers = tiers as usize + 1;
        let (lazy, wanted, primes) =
            (vec![false; tiers], vec![1.0; tiers], vec![Vec::new(); tiers]);
        Self {
            program,
            log_degree,
            depths,
            owners,
            targets,
            weights,
            ties,
            pinned: vec![false; steps],
            reserved: Vec::new(),
            lazy,
            wanted,
            primes,
            scales: Vec::new(),
        }
    }

    /// Fixes the scales before and after each bootstrap, given the most that each one takes.
    fn pin(&mut self, most: Vec<(StepId, StepId, f64)>, gain: f64) {
        for &(_, source, scale) in &most {
            let owner = self.owners[source];
            self.targets[owner] =
                if self.pinned[owner] { self.targets[owner].min(scale) } else { scale };
            self.pinned[owner] = true;
        }
        most.into_iter().for_each(|(id, source, _)| {
            self.targets[id] = gain * self.targets[self.owners[source]]
        });
    }

    fn taken(&self) -> Vec<u64> {
        [self.primes.concat(), self.reserved.clone()].concat()
    }

    fn scale(&self, id: StepId) -> f64 {
        self.scales[self.owners[id]]
    }

    /// The multiplications of a tier.
    fn members(&self, tier: usize) -> Vec<StepId> {
        let is_member = |&id: &StepId| {
            self.program.steps[id].op.tiers() == 1 && self.depths[id] as usize + 1 == tier
        };
        (0..self.depths.len()).filter(is_member).collect()
    }

    /// The scale of a step's products of ciphertexts, and the least that its plaintexts allow.
    fn least_raw(&self, id: StepId) -> (f64, f64) {
        let products = match &self.program.steps[id].op {
            StepOp::Slotwise { products, .. } => &products[..],
            _ => &[],
        };
        let product = products
            .iter()
            .map(|p| self.scale(p.left) * self.scale(p.right) / p.factor)
            .fold(0.0, f64::max);
        (
            product,
            self.weights[id]
                .iter()
                .map(|&(source, least)| self.scale(source) * least)
                .fold(product, f64::max),
        )
    }

    fn divisor(&self, tier: usize) -> f64 {
        self.primes[tier].iter().map(|&prime| prime as f64).product()
    }

    fn assign(&mut self) -> Option<()> {
        self.scales = self.targets.clone();
        self.primes.fill(Vec::new());
        for tier in (1..self.primes.len()).rev() {
            let members = self.members(tier);
            let wanted =
                |&id: &StepId| self.least_raw(id).1 / self.scales[self.ties[id].unwrap_or(id)];
            self.wanted[tier] = members.iter().map(wanted).fold(1.0, f64::max);
            if !self.lazy[tier] {
                let is_shared = self.lazy.get(tier + 1) == Some(&true);
                let most = if is_shared { f64::from(MAX_PRIME_BITS).exp2() } else { f64::INFINITY };
                self.primes[tier] = self.primes_of(self.wanted[tier].min(most), 2)?;
            }
            let divisor = self.divisor(tier);
            for id in members {
                let ((product, least), target) = (self.least_raw(id), self.targets[id]);
                self.scales[id] = match self.ties[id] {
                    Some(carried) => self.scales[carried],
                    None if self.pinned[id] => target,
                    None if self.program.lands_freely(id) => target.max(least / divisor),
                    None => product * (least.max(target * divisor) / product).round() / divisor,
                };
            }
        }
        // A cofactor takes whatever scale lands its product on that of the sum.
        for (id, step) in self.program.steps.iter().enumerate().rev() {
            let StepOp::Slotwise { products, .. } = &step.op else { continue };
            let raw = self.scales[id] * self.divisor(self.depths[id] as usize + 1);
            for product in products.iter().filter(|product| product.owns_right) {
                self.scales[self.owners[product.right]] =
                    raw * product.factor / self.scale(product.left);
            }
        }
        self.scales.iter().all(|scale| scale.is_normal()).then_some(())
    }

    /// Lets tiers skip their rescale where only plaintexts multiply their results, and the next tier's
    /// prime can take both divisions. That saves a limb in everything above.
    fn share_primes(&mut self, most_bits: f64) -> bool {
        let mut can_wait = vec![true; self.primes.len()];
        for (id, step) in self.program.steps.iter().enumerate() {
            for operand in step.op.operands() {
                let owner = self.owners[operand];
                let is_next = self.depths[id] + 1 == self.depths[owner];
                let is_fine = match &step.op {
                    StepOp::Sum { .. } | StepOp::Bias { .. } => true,
                    StepOp::Linear { .. } => is_next,
                    _ => false,
                };
                if self.program.steps[owner].op.tiers() == 1 {
                    can_wait[self.depths[owner] as usize + 1] &= is_fine;
                }
            }
        }
        for &output in &self.program.outputs {
            let owner = self.owners[output];
            if self.program.steps[owner].op.tiers() == 1 {
                can_wait[self.depths[owner] as usize + 1] = false;
            }
        }
        let mut carried = 1.0;
        for tier in (2..self.primes.len()).rev() {
            carried *= self.wanted[tier];
            self.lazy[tier] =
                can_wait[tier] && (carried * self.wanted[tier - 1]).log2() <= most_bits;
            carried = if self.lazy[tier] { carried } else { 1.0 };
        }
        self.lazy.contains(&true)
    }

    /// At most `most` unused primes whose product is near `product`, or as small as they come.
    fn primes_of(&self, product: f64, most: usize) -> Option<Vec<u64>> {
        let count = ((product.log2() - 0.3) / f64::from(MAX_PRIME_BITS)).ceil().max(1.0);
        if count > most as f64 {
            return None;
        }
        let (mut taken, each) = (self.taken(), product.powf(count.recip()));
        for _ in 0..count as usize {
            let below = prime_below(self.log_degree, each, &taken)
                .filter(|&prime| prime as f64 > 0.7 * each);
            taken.push(below.or_else(|| prime_near(self.log_degree, each, &taken))?);
        }
        Some(taken.split_off(taken.len() - count as usize))
    }

    fn placements(&self) -> Vec<Placement> {
        let level = |depth: u32| {
            self.primes[..=depth as usize].iter().map(Vec::len).sum::<usize>() as u32 - 1
        };
        let place = |(id, &depth): (StepId, &u32)| {
            let (tier, scale) = (depth + self.program.steps[id].op.tiers(), self.scale(id));
            let raw = if tier > depth { scale * self.divisor(tier as usize) } else { scale };
            Placement { level: level(tier), drop: level(tier) - level(depth), raw, scale }
        };
        self.depths.iter().enumerate().map(place).collect()
    }
}
