//! Choosing each site's degree.

use rayon::prelude::*;
use slotwise_ir::graph::{Matrix, NodeId, Op};

use super::fit::Profile;
use super::loss;
use super::survey::{Survey, Visit};
use super::trial::{Fit, Trial};

/// The highest degree that each depth allows.
const DEGREES: [usize; 6] = [3, 7, 15, 31, 63, 127];

/// How many rungs are tried in full.
const TRIALS: usize = 4;

/// About the most levels that a ring holds without bootstrapping, which is several times slower.
const SHALLOW: u32 = 22;

/// How far past the tolerance a network may go in order to stay shallow.
const LENIENCE: f64 = 1.75;

/// One choice of degrees.
struct Rung {
    degrees: Vec<usize>,
    /// In proportion to the error of a logit, to first order.
    error: f64,
}

/// The cheapest trial that keeps within the tolerance, or else the most exact one. A network
/// that is only just too deep gives up some accuracy instead.
pub(super) fn cheapest_trial(survey: &Survey) -> Trial {
    let (ladder, tolerance) = (ladder(survey), loss::tolerance(survey));
    // Rungs outside this range are known to fail, or to cost more than one that passes.
    let mut open = 0..ladder.len();
    let (mut best, mut correction): (Option<(f64, Trial)>, f64) = (None, 1.0);
    for attempt in 1..=TRIALS {
        let has_passed = open.end < ladder.len();
        // The last chance aims lower, so as not to miss again by a hair.
        let aim = if attempt == TRIALS && !has_passed { 0.8 * tolerance } else { tolerance };
        let promising = open.clone().find(|&rung| ladder[rung].error * correction <= aim);
        let Some(rung) = promising.or(open.clone().last().filter(|_| !has_passed)) else { break };
        let trial = Trial::run(survey, &ladder[rung].degrees);
        let error = loss::rms_error(survey, &trial.logits);
        correction = error / ladder[rung].error.max(f64::MIN_POSITIVE);
        open = if error <= tolerance { open.start..rung } else { rung + 1..open.end };
        if best.as_ref().is_none_or(|best| error <= tolerance.max(best.0)) {
            best = Some((error, trial));
        }
    }
    let (_, best) = best.expect("a ladder has a rung");
    if depth(survey, &best.degrees()) <= SHALLOW {
        return best;
    }
    (ladder.iter().take_while(|rung| depth(survey, &rung.degrees) <= SHALLOW).last())
        .filter(|rung| rung.error * correction <= LENIENCE * tolerance)
        .map(|rung| Trial::run(survey, &rung.degrees))
        .filter(|trial| loss::rms_error(survey, &trial.logits) <= LENIENCE * tolerance)
        .unwrap_or(best)
}

/// The levels that the network takes, if no two layers are fused.
fn depth(survey: &Survey, degrees: &[usize]) -> u32 {
    let (mut depths, mut degrees) = (Vec::<u32>::new(), degrees.iter());
    let levels = |degree: usize| (degree + 1).next_power_of_two().ilog2();
    for node in &survey.graph.nodes {
        let deepest = node.operands().iter().map(|id| depths[id.index()]).max().unwrap_or(0);
        depths.push(match &node.op {
            Op::Affine { terms, .. } => {
                let depth = |(id, matrix): &(NodeId, Matrix)| {
                    depths[id.index()] + u32::from(!matrix.is_identity())
                };
                terms.iter().map(depth).max().unwrap_or(0)
            }
            Op::Square { .. } | Op::Product { .. } => deepest + 1,
            Op::Polynomial { coefficients, .. } => deepest + levels(coefficients.len() - 1),
            Op::Function { .. } => deepest + degrees.next().map_or(0, |&degree| levels(degree)),
            Op::Input | Op::Max { .. } => deepest,
        });
    }
    depths.into_iter().max().unwrap_or(0)
}

/// From the least degrees up, each rung raises the site that removes the most error for its cost.
fn ladder(survey: &Survey) -> Vec<Rung> {
    let variances: Vec<_> = (0..survey.sites.len()).map(|site| variances(survey, site)).collect();
    // In levels. The products of one polynomial count too, and grow as the root of its degree.
    let cost = |step: usize| step as f64 + (DEGREES[step] as f64).sqrt() / 4.0;
    let mut steps = vec![0; variances.len()];
    let mut ladder = Vec::new();
    loop {
        let variance: f64 = variances.iter().zip(&steps).map(|(site, &step)| site[step]).sum();
        let degrees = steps.iter().map(|&step| DEGREES[step]).collect();
        ladder.push(Rung { degrees, error: variance.sqrt() });
        let gain = |&(site, to): &(usize, usize)| {
            (variances[site][steps[site]] - variances[site][to]) / (cost(to) - cost(steps[site]))
        };
        let raises = (steps.iter().enumerate())
            .flat_map(|(site, &step)| (step + 1..DEGREES.len()).map(move |to| (site, to)));
        let worthwhile = raises.filter(|raise| gain(raise) > 0.01 * variance / steps.len() as f64);
        match worthwhile.max_by(|a, b| gain(a).total_cmp(&gain(b))) {
            Some((site, _)) => steps[site] += 1,
            None => return ladder,
        }
    }
}

/// For each degree, the variance that replacing this site alone adds to a logit, to first order.
fn variances(survey: &Survey, position: usize) -> [f64; DEGREES.len()] {
    let visits: Vec<&Visit> = survey.traces.iter().map(|trace| &trace.visits[position]).collect();
    let arguments: Vec<_> = visits.par_iter().map(|visit| visit.exact_arguments()).collect();
    let profile = Profile::measure(survey, position, &arguments);
    let fits = DEGREES.map(|degree| Fit::new(&profile, degree));
    let changes = |sample: usize| {
        let exact = survey.sites[position].function.apply(&arguments[sample]);
        fits.each_ref().map(|fit| {
            let errors = fit.apply(&arguments[sample]).into_iter().zip(&exact).map(|(a, b)| a - b);
            errors.zip(&visits[sample].influence).map(|(e, &g)| e * f64::from(g)).sum::<f64>()
        })
    };
    let changes: Vec<_> = survey.judges().into_par_iter().map(changes).collect();
    let count = changes.len() * survey.traces[0].logits.iter().map(Vec::len).sum::<usize>();
    std::array::from_fn(|k| changes.iter().map(|c| c[k] * c[k]).sum::<f64>() / count as f64)
}
