//! Tries every chain with every kind of key switching.

use rayon::prelude::*;
use slotwise_ckks::ParameterSpec;

use super::bootstrap::{self, Bootstrapped};
use super::chain::Chain;
use super::gadget;
use super::noise::Noise;
use super::scales::Tuning;
use super::types::{Analysed, Demands, Parameters, Shortfall};
use crate::analysis::DEVIATIONS;
use crate::cost::{Ring, Target, Work};

/// The cheapest parameters whose sum of noise meets the demands.
pub fn choose(
    analysed: &Analysed,
    target: &Target,
    demands: &Demands,
) -> Result<Parameters, Shortfall> {
    let (program, noise) = (&analysed.program, Noise::new(analysed, target));
    let bootstrapped = Bootstrapped::new(analysed);
    let chains: Vec<Chain> = Tuning::all()
        .into_par_iter()
        .filter_map(|tuning| Chain::new(analysed, &noise, &bootstrapped, demands, tuning))
        .collect();
    let finish = |chain: &Chain| {
        let by_level = chain.work_by_level(analysed);
        let price = |spec: &ParameterSpec| {
            by_level
                .iter()
                .enumerate()
                .map(|(level, work)| Ring::at(spec, level).price(work, target.goal))
                .sum::<f64>()
        };
        let switches = by_level.iter().copied().sum::<Work>().switches > 0.0;
        let spec = chain.with_bootstrapping()?;
        let shapes = bootstrap::shapes(program, &chain.placements, &spec);
        let bootstraps = bootstrap::price(program, &shapes, &spec);
        let distortion = bootstrapped.distortion(&spec);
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
                shapes: shapes.clone(),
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
