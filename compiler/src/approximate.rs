//! Replaces each function and maximum by polynomials fitted to sample inputs.
//!
//! 1. Maxima become rounds of ReLUs of differences, which leaves only functions: the *sites*.
//! 2. A survey of the exact network finds each site's arguments, and how much the logits depend on
//!    each of its results.
//! 3. From those, a ladder ranks choices of degrees from cheap to exact.
//! 4. A trial of one rung fits the sites in order, each to the arguments that the polynomials
//!    before it really give. Samples that no fit saw then decide whether the rung will do.
//! 5. Where the samples were too many to survey, those that would leave an interval join the rest.
//!
//! Sums over samples always run in one order, so the result is the same on any number of threads.

mod degrees;
mod fit;
mod interval;
mod loss;
mod maxima;
mod survey;
mod trial;

use slotwise_ir::graph::{Approximation, Graph, Loss, Op};

use crate::simplify::simplify;
use crate::{Error, Result};
use survey::Survey;
use trial::Trial;

/// The highest degree that may be asked for.
const MAX_DEGREE: usize = 255;

/// A graph of affine maps and polynomials only, with what was replaced and at what loss.
///
/// Each sample is as [`Graph::evaluate`] takes it. `degree` overrides the choice of degrees. There
/// is no loss to report where nothing was replaced, or the samples were too few to hold some out.
///
/// # Errors
/// If there is something to replace and no sample, or the network is not finite on the samples.
pub fn approximate(
    graph: Graph,
    samples: &[Vec<Vec<f64>>],
    degree: Option<usize>,
) -> Result<(Graph, Vec<Approximation>, Option<Loss>)> {
    if let Some(degree) = degree.filter(|degree| !(1..=MAX_DEGREE).contains(degree)) {
        return Err(Error::new(format!("an activation cannot have the degree {degree}"))
            .help(format!("give --activation-degree a value from 1 to {MAX_DEGREE}")));
    }
    let Some((name, function)) = graph.nodes.iter().find_map(|node| match &node.op {
        Op::Function { function, .. } => Some((&node.name, function.name.as_str())),
        Op::Max { .. } => Some((&node.name, "Max")),
        _ => None,
    }) else {
        return Ok((graph, Vec::new(), None));
    };
    if samples.is_empty() {
        let problem = "needs the range of its input to be approximated";
        return Err(Error::new(format!("node {name:?} ({function}) {problem}"))
            .help("pass sample inputs with --calibration DATA"));
    }
    let graph = maxima::as_functions(graph);
    let mut survey = Survey::take(&graph, samples)?;
    let mut trial = match degree {
        Some(degree) => Trial::run(&survey, &vec![degree; survey.sites.len()]),
        None => degrees::cheapest_trial(&survey),
    };
    if survey.admit_outliers(&trial.graph)? {
        trial = Trial::run(&survey, &trial.degrees());
    }
    let loss = loss::on_held_out(&survey, &trial.logits);
    let graph = simplify(trial.graph);
    graph.verify().map_err(|why| {
        Error::new(format!("the activations cannot be approximated: {why}"))
            .help("check that the samples are scaled as in training")
    })?;
    Ok((graph, trial.approximations, loss))
}
