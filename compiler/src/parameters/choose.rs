//! Tries every chain with every kind of key switching.

use rayon::prelude::*;
use slotwise_ckks::{KeyRequest, ParameterSpec};

use super::chain::Chain;
use super::gadget;
use super::noise::Noise;
use super::periodic::Periodic;
use super::scales::Tuning;
use super::shapes::Shapes;
use super::sine::Sine;
use super::types::{Analysed, Demands, Parameters, Shortfall};
use crate::analysis::DEVIATIONS;
use crate::cost::{Ring, Target, Work, burden};

/// A gigabyte for bootstrapping is worth this share of a second, where sizes do not count otherwise.
const NANOSECONDS_PER_RESIDENT_BYTE: f64 = 0.5;

/// So many of the best tunings are tried again in finer steps.
const REFINED: usize = 8;

/// The cheapest parameters whose sum of noise meets the demands.
pub fn choose(
    analysed: &Analysed,
    target: &Target,
    demands: &Demands,
) -> Result<Parameters, Shortfall> {
    let (program, noise) = (&analysed.program, Noise::new(analysed, target));
    let (sine, periodic) = (Sine::new(analysed), Periodic::new(analysed));
    let bootstraps = (&sine, periodic.as_ref());
    let has_bootstraps = program.steps.iter().any(|step| step.op.is_bootstrap());
    let depth = if has_bootstraps { 0 } else { analysed.depths.deepest() };
    let build = |tunings: Vec<Tuning>| -> Vec<Chain> {
        let chain = |tuning| Chain::new(analysed, &noise, bootstraps, demands, tuning);
        tunings.into_par_iter().filter_map(chain).collect()
    };
    let finish = |chain: &Chain| {
        let by_level = chain.work_by_level(analysed);
        let switches = by_level.iter().copied().sum::<Work>().switches > 0.0;
        let spec = chain.with_bootstrapping()?;
        let shapes = Shapes::options(program, &chain.placements, &spec);
        let distortion = sine.distortion(&spec);
        let arguments = periodic.as_ref().map_or(0.0, |periodic| periodic.variance(&spec));
        let specs = gadget::options(&spec, &chain.taken, switches, demands);
        let mut priced: Vec<(f64, &ParameterSpec, &Shapes)> = Vec::new();
        for spec in &specs {
            let price = |shapes| price(spec, &by_level, shapes, target, demands);
            priced.extend(shapes.iter().map(|shapes| (price(shapes), spec, shapes)));
        }
        priced.sort_by(|a, b| a.0.total_cmp(&b.0));
        priced.into_iter().find_map(|(price, spec, shapes)| {
            let deviation = noise.deviation(spec, &chain.placements).hypot(arguments.sqrt());
            let error = distortion + DEVIATIONS * deviation;
            (error <= demands.error).then(|| Parameters {
                spec: spec.clone(),
                placements: chain.placements.clone(),
                shapes: shapes.shapes.clone(),
                error,
                price,
                fill_limit: chain.fill_limit,
                response_level: chain.response_level,
            })
        })
    };
    let ranked = |chains: &[Chain]| {
        let fitting = chains.par_iter().filter_map(|chain| Some((chain.tuning, finish(chain)?)));
        let mut fitting: Vec<(Tuning, Parameters)> = fitting.collect();
        fitting.sort_by(|a, b| a.1.price.total_cmp(&b.1.price));
        fitting
    };
    let chains = build(Tuning::all(depth));
    let coarse = ranked(&chains);
    let refined = coarse.iter().take(if has_bootstraps { 0 } else { REFINED });
    let fine = ranked(&build(refined.flat_map(|best| best.0.slacker()).collect()));
    let both = coarse.into_iter().chain(fine).map(|it| it.1);
    both.min_by(|a, b| a.price.total_cmp(&b.price)).ok_or_else(|| {
        let plain = chains.iter().find(|chain| chain.tuning == Tuning::PLAIN);
        plain.map_or(Shortfall::HOPELESS, |chain| chain.shortfall(program))
    })
}

/// The price of the work at each level, and of the bootstraps.
fn price(
    spec: &ParameterSpec,
    by_level: &[Work],
    shapes: &Shapes,
    target: &Target,
    demands: &Demands,
) -> f64 {
    let levels = || by_level.iter().enumerate();
    let time = shapes.nanoseconds
        + levels().map(|(level, work)| Ring::at(spec, level).price(work, target.goal)).sum::<f64>();
    if !demands.weighs_sizes {
        return time + shapes.memory as f64 * NANOSECONDS_PER_RESIDENT_BYTE;
    }
    let (mut keys, mut memory) = (shapes.keys as f64, shapes.memory as f64);
    for (level, work) in levels() {
        if work.keys > 0.0 {
            let key = KeyRequest { relinearize: Some(level as u32), ..KeyRequest::default() };
            keys += work.keys * key.bytes(spec) as f64;
            memory += work.keys * key.memory(spec) as f64;
        }
        let is_wide = work.wide_products > work.products;
        memory +=
            work.plaintexts * spec.periodic_plaintext_memory(spec.slots(), level, is_wide) as f64;
    }
    time * burden(keys, memory)
}
