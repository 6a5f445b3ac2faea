//! Gives each step its scale and each depth its primes, from the top of the chain down.
//!
//! Every source of noise gets an equal share of the allowed variance, which takes the fewest bits in
//! all. The multiplications at one depth share a prime, the most that any of them needs. A step with a plaintext then lands
//! exactly on its scale, and a bare product of ciphertexts is multiplied by an integer to get near.

use slotwise_ckks::{MAX_PRIME_BITS, noise, prime_below, prime_near};

use super::noise::Noise;
use super::types::{Analysed, Demands, Placement};
use crate::analysis::DEVIATIONS;
use crate::program::{Program, StepId, StepOp};

/// Bits of precision, short of the promise, that hold even where the samples showed no sensitivity.
const FLOOR_BITS: f64 = 3.0;
/// Those bits are of a magnitude of at least this. What is smaller and still reaches a logit gets its
/// scale from its gain, and what does not, such as a layer that has decayed, must not cost primes.
const FAINT: f64 = 1.0 / 65536.0;

/// The part of their equal share that sources keep when others are favoured.
const KEPT_SHARE: f64 = 0.25;
/// In a longer chain, one prime matters too little to search for.
pub const SHORT_DEPTH: u32 = 12;

/// The choices that are settled by trying them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    /// The most bits of a prime that two depths share.
    pub shared_bits: f64,
    /// The noise that scales leave room for in a key switch, in roundings.
    pub switch_noise: f64,
    /// A factor on the share of each source, since most get more bits than they ask for.
    pub slack: f64,
    /// A factor on that for inputs, whose rotations meet every digit.
    input_margin: f64,
    /// The depth up to which sources get most of the variance, or 0. The bits that they save may
    /// save a prime, where those that the others lose only lengthen theirs.
    favoured: u32,
}

impl Tuning {
    pub const PLAIN: Self =
        Self { shared_bits: 0.0, switch_noise: 1.0, slack: 1.0, input_margin: 1.0, favoured: 0 };

    /// For a chain of this depth.
    pub fn all(depth: u32) -> Vec<Self> {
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
                    favoured: 0,
                }));
            }
        }
        let sharing = |it: &&Self| it.shared_bits > MAX_PRIME_BITS.into() && it.slack >= 1.0;
        let sharing = Vec::from_iter(all.iter().filter(sharing).copied());
        for favoured in (1..depth).filter(|_| depth <= SHORT_DEPTH) {
            all.extend(sharing.iter().map(|&tuning| Self { favoured, ..tuning }));
        }
        all
    }

    /// Those between it and the next of [`Tuning::all`]. Each saves a fraction of a bit on every scale.
    pub fn slacker(self) -> [Self; 5] {
        [1.1, 1.2, 1.33, 1.5, 1.7].map(|factor| Self { slack: factor * self.slack, ..self })
    }
}

pub fn nonzero(magnitude: f64) -> f64 {
    if magnitude > 0.0 { magnitude } else { 1.0 }
}

pub struct Scales<'a> {
    program: &'a Program,
    log_degree: u32,
    depths: &'a [u32],
    owners: Vec<StepId>,
    /// The least scale of each step's result.
    pub targets: Vec<f64>,
    /// The same, however little the logits depend on it.
    floors: Vec<f64>,
    /// The least scale of each term's plaintexts, with the term's operand.
    weights: Vec<Vec<(StepId, f64)>>,
    /// The step whose scale a linear step must land on, to be added to it.
    ties: Vec<Option<StepId>>,
    /// Whether a bootstrap dictates the step's scale.
    pinned: Vec<bool>,
    /// The primes of bootstrapping.
    pub reserved: Vec<u64>,
    /// By depth: whether it leaves its rescale to the depth below.
    lazy: Vec<bool>,
    /// By depth: the divisor that it needs.
    wanted: Vec<f64>,
    /// By depth: its primes. Depth 0 is the base, which no step divides by.
    pub primes: Vec<Vec<u64>>,
    scales: Vec<f64>,
}

impl<'a> Scales<'a> {
    pub fn new(
        Analysed { program, depths, .. }: &'a Analysed,
        noise: &Noise,
        demands: &Demands,
        tuning: Tuning,
    ) -> Self {
        let (steps, log_degree) = (program.steps.len(), noise.log_degree);
        let is_favoured = |id: StepId| depths[id] < tuning.favoured;
        let (count, favoured) = (noise.count(|_| true).max(1.0), noise.count(is_favoured));
        let equal = tuning.slack * (demands.aim / DEVIATIONS).powi(2) / count;
        let share = |id: StepId| match is_favoured(id) {
            true => equal * (count - KEPT_SHARE * (count - favoured)) / favoured.max(1.0),
            false if tuning.favoured > 0 => equal * KEPT_SHARE,
            false => equal,
        };
        let (rounding, floor) = (noise::rounding(log_degree), demands.aim * FLOOR_BITS.exp2());
        let size = |largest: f64| nonzero(largest).max(FAINT);
        let mut floors =
            Vec::from_iter(noise.sources.iter().map(|it| rounding / floor / size(it.largest)));
        let (mut targets, mut weights) = (Vec::new(), Vec::new());
        for (id, sources) in noise.sources.iter().enumerate() {
            let share = share(id);
            let margin = if sources.fresh > 0.0 { tuning.input_margin } else { 1.0 };
            let variance = noise.settled(id, |_| margin * tuning.switch_noise * rounding);
            targets.push((variance / share).sqrt().max(floors[id]));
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
                for least in [&mut targets, &mut floors] {
                    least[owners[carried]] = least[owners[carried]].max(least[owners[linear]]);
                }
            }
        }
        let count = program
            .steps
            .iter()
            .zip(depths.iter())
            .map(|(step, depth)| depth + step.op.depth())
            .max()
            .unwrap_or(0);
        let count = count as usize + 1;
        let (lazy, wanted, primes) =
            (vec![false; count], vec![1.0; count], vec![Vec::new(); count]);
        Self {
            program,
            log_degree,
            depths,
            owners,
            targets,
            floors,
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

    /// Over given primes, which the steps drop as in `placements`. Only the floors hold the scales.
    pub fn over(
        analysed: &'a Analysed,
        noise: &Noise,
        demands: &Demands,
        mut primes: &[u64],
        placements: &[Placement],
    ) -> Self {
        let mut scales =
            Self::new(analysed, noise, demands, Tuning { slack: f64::INFINITY, ..Tuning::PLAIN });
        for depth in (1..scales.primes.len()).rev() {
            let count = scales.members(depth).first().map_or(0, |&id| placements[id].drop);
            let (lower, own) = primes.split_at(primes.len() - count as usize);
            (primes, scales.primes[depth]) = (lower, own.to_vec());
        }
        scales.primes[0] = primes.to_vec();
        scales
    }

    /// Keeps the primes, and aims for the scales of `placements`, moved by some bits at each depth.
    pub fn shift(&mut self, placements: &[Placement], bits: &[f64]) -> Option<()> {
        for (id, placement) in placements.iter().enumerate() {
            let is_free = self.program.lands_freely(id);
            let moved = placement.scale * bits[self.depths[id] as usize].exp2();
            self.targets[id] =
                if is_free { moved.max(self.floors[id]) } else { placement.least_scale };
        }
        self.scales = self.targets.clone();
        (1..self.primes.len()).rev().for_each(|depth| self.land(depth, self.members(depth)));
        self.land_cofactors()
    }

    /// Fixes the scales before and after each bootstrap, given the most that each one takes.
    pub fn pin(&mut self, most: Vec<(StepId, StepId, f64)>, gain: f64) {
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

    /// Fixes the scale of the steps that periodic bootstraps read.
    pub fn pin_exactly(&mut self, owners: &[StepId], scale: f64) {
        owners.iter().for_each(|&id| (self.targets[id], self.pinned[id]) = (scale, true));
    }

    pub fn taken(&self) -> Vec<u64> {
        [self.primes.concat(), self.reserved.clone()].concat()
    }

    pub fn scale(&self, id: StepId) -> f64 {
        self.scales[self.owners[id]]
    }

    /// The multiplications of a depth.
    fn members(&self, depth: usize) -> Vec<StepId> {
        let is_member = |&id: &StepId| {
            self.program.steps[id].op.depth() == 1 && self.depths[id] as usize + 1 == depth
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

    fn divisor(&self, depth: usize) -> f64 {
        self.primes[depth].iter().map(|&prime| prime as f64).product()
    }

    pub fn assign(&mut self) -> Option<()> {
        self.scales = self.targets.clone();
        self.primes.fill(Vec::new());
        for depth in (1..self.primes.len()).rev() {
            let members = self.members(depth);
            let wanted =
                |&id: &StepId| self.least_raw(id).1 / self.scales[self.ties[id].unwrap_or(id)];
            self.wanted[depth] = members.iter().map(wanted).fold(1.0, f64::max);
            if !self.lazy[depth] {
                let is_shared = self.lazy.get(depth + 1) == Some(&true);
                let most = if is_shared { f64::from(MAX_PRIME_BITS).exp2() } else { f64::INFINITY };
                self.primes[depth] = self.primes_of(self.wanted[depth].min(most), 2)?;
            }
            self.land(depth, members);
        }
        self.land_cofactors()
    }

    /// Gives the multiplications of a depth their scales, once it has its primes.
    fn land(&mut self, depth: usize, members: Vec<StepId>) {
        let divisor = self.divisor(depth);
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

    /// A cofactor takes whatever scale lands its product on that of the sum.
    fn land_cofactors(&mut self) -> Option<()> {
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

    /// Lets depths skip their rescale where only plaintexts multiply their results, and the next depth's
    /// prime can take both divisions. That saves a limb in everything above.
    pub fn share_primes(&mut self, most_bits: f64) -> bool {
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
                if self.program.steps[owner].op.depth() == 1 {
                    can_wait[self.depths[owner] as usize + 1] &= is_fine;
                }
            }
        }
        for &output in &self.program.outputs {
            let owner = self.owners[output];
            if self.program.steps[owner].op.depth() == 1 {
                can_wait[self.depths[owner] as usize + 1] = false;
            }
        }
        let mut carried = 1.0;
        for depth in (2..self.primes.len()).rev() {
            carried *= self.wanted[depth];
            self.lazy[depth] =
                can_wait[depth] && (carried * self.wanted[depth - 1]).log2() <= most_bits;
            carried = if self.lazy[depth] { carried } else { 1.0 };
        }
        self.lazy.contains(&true)
    }

    /// At most `most` unused primes whose product is near `product`, or as small as they come.
    pub fn primes_of(&self, product: f64, most: usize) -> Option<Vec<u64>> {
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

    pub fn placements(&self) -> Vec<Placement> {
        let level = |depth: u32| {
            self.primes[..=depth as usize].iter().map(Vec::len).sum::<usize>() as u32 - 1
        };
        let place = |(id, &end): (StepId, &u32)| {
            let (start, scale) = (end + self.program.steps[id].op.depth(), self.scale(id));
            let raw = if start > end { scale * self.divisor(start as usize) } else { scale };
            let least_scale = self.targets[self.owners[id]];
            Placement {
                level: level(start),
                drop: level(start) - level(end),
                raw,
                scale,
                least_scale,
            }
        };
        self.depths.iter().enumerate().map(place).collect()
    }
}
