//! Replaces each function and maximum by series fitted to sample inputs, within a tolerance.
//!
//! 1. Maxima become rounds of ReLUs of differences, which leaves only functions: the *sites*.
//! 2. A survey of the exact network finds each site's arguments, and probes find how much the
//!    outputs depend on each of its results.
//! 3. From those and the caller's costs, candidates for the degrees are ranked from cheap to exact.
//! 4. A trial of one candidate fits the sites in order, each to the arguments that the series before
//!    it really give. Samples that no fit saw then decide whether the candidate will do.
//!
//! Sums over samples always run in one order, so the result is the same on any number of threads.

mod circle;
mod corners;
mod degrees;
mod fit;
mod fitted;
mod interval;
mod maxima;
mod outputs;
mod probes;
mod series;
mod site;
mod study;
mod survey;
mod task;
mod trial;
mod variances;

use slotwise_ir::extension::Ending;
use slotwise_ir::graph::{Approximation, Graph, Loss, Op};

use crate::progress::Progress;
use crate::{Error, Options, Result, Task, samples};
use degrees::Candidates;
pub use fitted::Fitted;
pub use site::{Basis, Site};
use study::Study;
use trial::Trial;
use variances::Variances;

type Sample = Vec<Vec<f64>>;

/// The highest degree that each depth allows. A Chebyshev series has the last only at a pole.
const DEGREES: [usize; 7] = [3, 7, 15, 31, 63, 127, MAX_DEGREE];

/// The highest degree that may be asked for.
const MAX_DEGREE: usize = 255;

/// What a fit is to achieve, and what it may use.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// For series and noise together, in per cent.
    pub tolerance: f64,
    /// One per site.
    pub bases: &'a [Basis],
    /// The cost of a site at a degree, in any unit. Infinity forbids the degree.
    pub cost: &'a dyn Fn(usize, usize) -> f64,
}

/// A network that has been surveyed, and can be fitted to any request.
pub struct Approximator<'a> {
    graph: Graph,
    sites: Vec<Site>,
    /// None where there are no sites, and the samples show nothing.
    study: Option<Study<'a>>,
    variances: Variances,
    endings: Vec<Ending>,
    samples: &'a [Sample],
    task: Option<Task>,
    progress: Progress<'a>,
}

impl<'a> Approximator<'a> {
    /// Runs the exact network on the samples, each as [`Graph::evaluate`] takes it. `task`
    /// overrides the guess at what the outputs are for.
    ///
    /// # Errors
    /// If there is something to replace and no sample, or the network is not finite on the samples.
    pub fn survey(graph: Graph, samples: &'a [Sample], task: Option<Task>) -> Result<Self> {
        let ending = |port: &slotwise_ir::graph::OutputPort| {
            Ending::of_tail(&port.dims, port.batch_axis, &port.tail).map_err(Error::new)
        };
        let endings = graph.outputs.iter().map(ending).collect::<Result<_>>()?;
        Self::observed(graph, endings, samples, task, Progress::UNOBSERVED)
    }

    /// The same, with what the client does to each output.
    pub(crate) fn observed(
        graph: Graph,
        endings: Vec<Ending>,
        samples: &'a [Sample],
        task: Option<Task>,
        progress: Progress<'a>,
    ) -> Result<Self> {
        let first = graph.nodes.iter().find_map(|node| match &node.op {
            Op::Function { function, .. } => Some((&node.name, function.name.as_str())),
            Op::Max { .. } => Some((&node.name, "Max")),
            _ => None,
        });
        if let Some((name, function)) = first.filter(|_| samples.is_empty()) {
            let problem = "needs the range of its input to be approximated";
            return Err(Error::new(format!("node {name:?} ({function}) {problem}"))
                .help("pass sample inputs with --calibration DATA"));
        }
        let graph = if first.is_some() { maxima::as_functions(graph) } else { graph };
        let sites = Site::all(&graph);
        Self::of_sites((graph, sites), endings, samples, task, progress)
    }

    fn of_sites(
        (graph, sites): (Graph, Vec<Site>),
        endings: Vec<Ending>,
        samples: &'a [Sample],
        task: Option<Task>,
        progress: Progress<'a>,
    ) -> Result<Self> {
        let study = (!samples.is_empty())
            .then(|| Study::new(&graph, &sites, endings.clone(), samples, task, progress));
        // A network of polynomials may reach values that a survey refuses, and needs none.
        let study =
            if sites.is_empty() { study.and_then(Result::ok) } else { study.transpose()? };
        let variances = Variances::default();
        Ok(Approximator { graph, sites, study, variances, endings, samples, task, progress })
    }

    /// The same network with three sites for each ReLU, which are far more exact together. None if
    /// it has no ReLU.
    pub(crate) fn with_split_corners(&self) -> Option<Result<Self>> {
        let (graph, pieces) = corners::split(&self.graph, self.study.as_ref()?)?;
        let sites = pieces.sites(&graph);
        let split = Self::of_sites(
            (graph, sites),
            self.endings.clone(),
            self.samples,
            self.task,
            self.progress,
        );
        Some(split.map(|mut split| {
            split.study.iter_mut().for_each(|study| pieces.make_room(study));
            split
        }))
    }

    /// The exact network, with its maxima as functions.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The nodes that become series, in order.
    pub fn sites(&self) -> &[Site] {
        &self.sites
    }

    /// About the degrees that [`Approximator::fit`] chooses, without a pass over the samples.
    pub fn estimate(&self, request: &Request) -> Vec<usize> {
        let variance = |site, degree| self.variance(request, site, degree);
        Candidates::new(self.choices(request), &variance).estimate(self.aim(request))
    }

    /// The cheapest series that keep the tolerance, or else the most exact.
    ///
    /// # Errors
    /// If the series are not finite.
    pub fn fit(&self, request: &Request) -> Result<Fitted> {
        self.finish(request, |run| {
            let variance = |site, degree| self.variance(request, site, degree);
            let mut candidates = Candidates::new(self.choices(request), &variance);
            match samples::is_large(&self.graph) {
                true => candidates.search_briefly(self.aim(request), run),
                false => candidates.search(self.aim(request), run),
            }
        })
    }

    /// The series of these degrees, one per site, whether or not they keep the tolerance.
    ///
    /// # Errors
    /// If there is no such degree, or the series are not finite.
    pub fn fit_degrees(&self, request: &Request, degrees: &[usize]) -> Result<Fitted> {
        degrees.iter().try_for_each(|&degree| check_degree(degree))?;
        self.finish(request, |run| run(degrees))
    }

    fn finish(
        &self,
        request: &Request,
        choose: impl FnOnce(&dyn Fn(&[usize]) -> Result<Trial>) -> Result<Trial>,
    ) -> Result<Fitted> {
        let Request { tolerance, bases, .. } = *request;
        let Some(study) = &self.study else {
            return Ok(Fitted::unmeasured(self.graph.clone(), tolerance));
        };
        let trial =
            choose(&|degrees| Trial::run(&self.graph, study, (bases, degrees), self.progress))?;
        let variance = |site: usize| self.variance(request, site, trial.degrees[site]);
        Fitted::new(&self.graph, study, &trial, (tolerance, bases), variance)
    }

    fn aim(&self, Request { tolerance, bases, .. }: &Request) -> f64 {
        self.study.as_ref().map_or(0.0, |study| fitted::aim(*tolerance, study, bases))
    }

    fn variance(&self, request: &Request, site: usize, degree: usize) -> f64 {
        let of = |study: &Study| {
            self.variances.of(&self.graph, &study.layers[site], request.bases[site], degree)
        };
        self.study.as_ref().map_or(0.0, of)
    }

    /// For each site, the degrees that it may have, with their costs.
    fn choices(&self, request: &Request) -> Vec<Vec<(usize, f64)>> {
        let choices = |(position, site): (usize, &Site)| {
            let is_steep = site.has_pole || request.bases[position] == Basis::Fourier;
            let degrees = DEGREES.into_iter().filter(|&degree| is_steep || degree < MAX_DEGREE);
            let costs = degrees.map(|degree| (degree, (request.cost)(position, degree)));
            let allowed = Vec::from_iter(costs.filter(|choice| choice.1.is_finite()));
            if allowed.is_empty() { vec![(DEGREES[0], 0.0)] } else { allowed }
        };
        self.sites.iter().enumerate().map(choices).collect()
    }
}

/// The cost of a Chebyshev series, in levels. Its products count too, and grow as the root of its degree.
pub(crate) fn chain_cost(degree: usize) -> f64 {
    f64::from((degree + 1).ilog2()) + (degree as f64).sqrt() / 4.0
}

fn check_degree(degree: usize) -> Result<()> {
    if (1..=MAX_DEGREE).contains(&degree) {
        return Ok(());
    }
    Err(Error::new(format!("an activation cannot have the degree {degree}"))
        .help(format!("give --activation-degree a value from 1 to {MAX_DEGREE}")))
}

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
    degree.into_iter().try_for_each(check_degree)?;
    if !graph.nodes.iter().any(|node| matches!(node.op, Op::Function { .. } | Op::Max { .. })) {
        return Ok((graph, Vec::new(), None));
    }
    graph.verify().map_err(Error::new)?;
    let approximator = Approximator::survey(graph, samples, None)?;
    let sites = approximator.sites().len();
    let cost = |_, degree| chain_cost(degree);
    let (tolerance, bases) = (Options::default().tolerance, &vec![Basis::Chebyshev; sites]);
    let request = Request { tolerance, bases, cost: &cost };
    let fitted = match degree {
        Some(degree) => approximator.fit_degrees(&request, &vec![degree; sites])?,
        None => approximator.fit(&request)?,
    };
    Ok((fitted.graph, fitted.approximations, fitted.loss))
}
