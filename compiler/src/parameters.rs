//! Chooses the scales, primes and key switching that keep the precision at the lowest cost.

mod bootstrap;
mod gadget;
mod noise;
mod refresh;
mod scales;

use rayon::prelude::*;
use slotwise_ckks::{ParameterSpec, Security};

use crate::analysis::DEVIATIONS;
use crate::cost::{Ring, Work};
use crate::plan::Target;
use crate::program::Program;
use bootstrap::Refreshed;
pub use bootstrap::shapes;
use noise::Noise;
pub use scales::Placement;
use scales::{Chain, Tuning};

/// No ring has room for more beside the primes of bootstrapping.
const MOST_TIERS_PER_BOOTSTRAP: u32 = 64;

/// The shorter chains that may fail to be cheaper before the search ends.
const PATIENCE: u32 = 3;

/// What the parameters must achieve.
#[derive(Clone, Copy, Debug)]
pub struct Demands {
    pub security: Security,
    /// The most bits of the whole modulus.
    pub modulus_bits: f64,
    /// The largest error, relative to the largest logit.
    pub error: f64,
    /// How many times larger than over the samples an output may get.
    pub headroom: f64,
}

#[derive(Clone, Debug)]
pub struct Parameters {
    pub spec: ParameterSpec,
    /// One for each step.
    pub placements: Vec<Placement>,
    /// The predicted largest error, relative to the largest logit.
    pub error: f64,
    pub price: f64,
    /// The largest share of the modulus that a response fills.
    pub fill_limit: f64,
}

/// Why no parameters fit.
#[derive(Clone, Debug)]
pub struct Shortfall {
    /// The bits of the smallest modulus that would do.
    pub bits: f64,
    /// The layer that takes the most of them, and how many.
    pub heaviest: Option<(String, f64)>,
}

impl Shortfall {
    pub const HOPELESS: Self = Self { bits: f64::INFINITY, heaviest: None };
}

/// The program, with bootstraps if the target has them, and its parameters.
pub fn fit(
    program: &Program,
    target: &Target,
    demands: &Demands,
) -> Result<(Program, Parameters), Shortfall> {
    if !target.bootstraps {
        return Ok((program.clone(), choose(program, target, demands)?));
    }
    // Placement does not see that a longer chain enlarges every key, so shorter ones are tried too.
    let (mut most, mut shortfall, mut patience) =
        (MOST_TIERS_PER_BOOTSTRAP, Shortfall::HOPELESS, PATIENCE);
    let mut best: Option<(Program, Parameters)> = None;
    while let Some(refreshed) = refresh::place(program, target, most).filter(|_| patience > 0) {
        let depth = refreshed.depths().into_iter().max().unwrap_or(0).min(most);
        match choose(&refreshed, target, demands) {
            Ok(parameters) if best.as_ref().is_none_or(|best| parameters.price < best.1.price) => {
                (best, patience) = (Some((refreshed, parameters)), PATIENCE);
            }
            Ok(_) => patience -= 1,
            Err(why) => shortfall = why,
        }
        let Some(fewer) = depth.checked_sub(1) else { break };
        most = fewer;
    }
    best.ok_or(shortfall)
}

fn choose(program: &Program, target: &Target, demands: &Demands) -> Result<Parameters, Shortfall> {
    let noise = Noise::new(program, target);
    let refreshed = Refreshed::new(program);
    let chains: Vec<Chain> = Tuning::all()
        .into_par_iter()
        .filter_map(|tuning| Chain::new(program, &noise, &refreshed, demands, tuning))
        .collect();
    let finish = |chain: &Chain| {
        let by_level = chain.work_by_level(program);
        let price = |spec: &ParameterSpec| {
            by_level
                .iter()
                .enumerate()
                .map(|(level, work)| Ring::at(spec, level).price(work, target.goal))
                .sum::<f64>()
        };
        let switches = by_level.iter().copied().sum::<Work>().switches > 0.0;
        let spec = chain.with_bootstrapping()?;
        let bootstraps = bootstrap::price(program, &chain.placements, &spec);
        let distortion = refreshed.distortion(&spec);
        let mut specs: Vec<(f64, ParameterSpec)> =
            gadget::options(&spec, &chain.taken, switches, demands)
                .into_iter()
                .map(|spec| (price(&spec) + bootstraps, spec))
                .collect();
        specs.sort_by(|a, b| a.0.total_cmp(&b.0));
        specs.into_iter().find_map(|(price, spec)| {
            let error = distortion + DEVIATIONS * noise.deviation(&spec, &chain.placements);
            (error <= demands.error).then(|| Parameters {
                spec,
                placements: chain.placements.clone(),
                error,
                price,
                fill_limit: chain.fill_limit,
            })
        })
    };
    let fitting: Vec<Parameters> = chains.par_iter().filter_map(finish).collect();
    fitting.into_iter().min_by(|a, b| a.price.total_cmp(&b.price)).ok_or_else(|| {
        let plain = chains.iter().find(|chain| chain.tuning == Tuning::PLAIN);
        plain.map_or(Shortfall::HOPELESS, |chain| chain.shortfall(program))
    })
}
