//! Tries every chain with every kind of key switching.

use std::borrow::Cow;

use rayon::prelude::*;
use slotwise_ckks::{KeyRequest, ParameterSpec};

use super::chain::{Chain, work_by_level};
use super::noise::Noise;
use super::periodic::Periodic;
use super::scales::Tuning;
use super::shapes::Shapes;
use super::sine::Sine;
use super::types::{Analysed, Demands, Digits, Parameters, Shortfall};
use super::{digits, gadget};
use crate::analysis::DEVIATIONS;
use crate::cost::{Ring, Target, Work, burden};

/// A gigabyte for bootstrapping is worth this share of a second, where sizes do not count otherwise.
const NANOSECONDS_PER_RESIDENT_BYTE: f64 = 0.5;

/// So many of the best tunings are tried again in finer steps, and with merged digits.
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
    let plain = &vec![Digits::default(); program.steps.len()];
    let finish = |chain: &Chain, allowances: &[f64]| {
        let by_level = work_by_level(analysed, &chain.spec, &chain.placements);
        let switches = by_level.iter().copied().sum::<Work>().switches > 0.0;
        let spec = chain.with_bootstrapping()?;
        let shapes = Shapes::options(program, &chain.placements, &spec);
        let distortion = sine.distortion(&spec);
        let arguments = periodic.as_ref().map_or(0.0, |periodic| periodic.variance(&spec));
        let specs = gadget::options(&spec, &chain.taken, switches, demands);
        let mut priced: Vec<(f64, &ParameterSpec, &Shapes, Cow<[Digits]>)> = Vec::new();
        for spec in &specs {
            let merged = allowances.iter().map(|&allowance| {
                let digits = digits::fewest(analysed, (spec, &chain.placements), allowance);
                let saved = digits::saved(analysed, (spec, &chain.placements), &digits);
                (Cow::from(digits), saved)
            });
            for (digits, saved) in [(Cow::from(plain), 0.0)].into_iter().chain(merged) {
                let price = |shapes| price(spec, (&by_level, saved), shapes, target, demands);
                priced.extend(shapes.iter().map(|it| (price(it), spec, it, digits.clone())));
            }
        }
        priced.sort_by(|a, b| a.0.total_cmp(&b.0));
        priced.into_iter().find_map(|(price, spec, shapes, digits)| {
            let deviation =
                noise.deviation(spec, &chain.placements, &digits).hypot(arguments.sqrt());
            let error = distortion + DEVIATIONS * deviation;
            (error <= demands.error).then(|| Parameters {
                spec: spec.clone(),
                placements: chain.placements.clone(),
                digits: digits.into_owned(),
                shapes: shapes.shapes.clone(),
                error,
                price,
                fill_limit: chain.fill_limit,
                response_level: chain.response_level,
            })
        })
    };
    let ranked = |chains: &[Chain], allowances| {
        let fitting =
            chains.par_iter().filter_map(|chain| Some((chain.tuning, finish(chain, allowances)?)));
        let mut fitting: Vec<(Tuning, Parameters)> = fitting.collect();
        fitting.sort_by(|a, b| a.1.price.total_cmp(&b.1.price));
        fitting
    };
    let chains = build(Tuning::all(depth));
    let coarse = ranked(&chains, &[][..]);
    let best = |count: usize| coarse.iter().take(count).map(|it| it.0);
    let refined = match has_bootstraps {
        true => best(1).collect(),
        false => best(REFINED).chain(best(REFINED).flat_map(Tuning::slacker)).collect(),
    };
    let fine = ranked(&build(refined), &digits::ALLOWANCES);
    let both = coarse.into_iter().chain(fine).map(|it| it.1);
    both.min_by(|a, b| a.price.total_cmp(&b.price)).ok_or_else(|| {
        let plain = chains.iter().find(|chain| chain.tuning == Tuning::PLAIN);
        plain.map_or(Shortfall::HOPELESS, |chain| chain.shortfall(program))
    })
}

/// The price of the work at each level less the nanoseconds that are saved, and of the bootstraps.
pub fn price(
    spec: &ParameterSpec,
    (by_level, saved): (&[Work], f64),
    shapes: &Shapes,
    target: &Target,
    demands: &Demands,
) -> f64 {
    let levels = || by_level.iter().enumerate();
    let time = shapes.nanoseconds - saved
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
