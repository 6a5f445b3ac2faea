//! Fitting every site in order at given degrees, and trying the result on other samples.

use rayon::prelude::*;
use slotwise_ir::graph::{Graph, NodeId, Op};

use super::fit::Profile;
use super::interval::Interval;
use super::series::Series;
use super::site::Basis;
use super::study::{Layer, Study};
use super::survey::{Logits, Span, Trace};
use crate::Result;
use crate::progress::Progress;
use crate::simplify::rebuilt;

const PHASE: &str = "fitting activations";

/// Samples that are tried between two reports of progress.
const BATCH: usize = 16;

/// One tensor for each of the samples that are fitted to.
type Tensors = Vec<Vec<f64>>;

/// A network with series in place of its functions.
pub(super) struct Trial {
    pub degrees: Vec<usize>,
    pub sites: Vec<Replaced>,
    /// For each of the survey's tests.
    pub logits: Vec<Logits>,
    /// For each output, in per cent.
    pub errors: Vec<f64>,
}

/// The series of one site.
pub(super) struct Replaced {
    pub series: Series,
    /// The rms distance of its results from the exact network's, over their standard deviation.
    pub drift: f64,
    /// Its largest and its rms distance from the function, on the tests.
    pub largest_error: f64,
    pub rms_error: f64,
}

impl Trial {
    /// `bases` and `degrees` have one entry per site.
    pub fn run(
        graph: &Graph,
        study: &Study,
        (bases, degrees): (&[Basis], &[usize]),
        progress: Progress,
    ) -> Result<Trial> {
        let tests = study.survey.tests();
        // A sample that is fitted to goes through both networks.
        let fitting = 2 * study.survey.fitted.len();
        let report = |done: usize| progress.report(PHASE, done, fitting + tests.len());
        let mut sites =
            fit_in_order(graph, study, (bases, degrees), |done, all| report(done * fitting / all))?;
        let mut logits = Vec::new();
        for batch in tests.chunks(BATCH) {
            report(fitting + logits.len())?;
            let outcomes: Vec<_> =
                batch.par_iter().map(|trace| test(graph, &sites, trace)).collect();
            for (own, errors) in outcomes {
                logits.push(own);
                for (site, (largest, mean_square)) in sites.iter_mut().zip(errors) {
                    site.largest_error = site.largest_error.max(largest);
                    site.rms_error += mean_square / tests.len() as f64;
                }
            }
        }
        sites.iter_mut().for_each(|site| site.rms_error = site.rms_error.sqrt());
        let mut trial = Trial { degrees: degrees.to_vec(), sites, logits, errors: Vec::new() };
        let outputs = study.outputs.iter().enumerate();
        trial.errors = outputs.map(|(at, output)| output.error(&trial.pairs(study, at))).collect();
        Ok(trial)
    }

    /// One output's exact elements and ours, for each test.
    pub fn pairs<'a>(&'a self, study: &'a Study, output: usize) -> Vec<(&'a [f64], &'a [f64])> {
        let pairs = study.survey.tests().iter().zip(&self.logits);
        pairs.map(|(trace, ours)| (&trace.logits[output][..], &ours[output][..])).collect()
    }

    /// The error of the worst output, in per cent.
    pub fn error(&self) -> f64 {
        self.errors.iter().copied().fold(0.0, f64::max)
    }

    /// The graph with the series in it.
    pub fn graph(&self, exact: &Graph, study: &Study) -> Graph {
        let mut sites = self.sites.iter().zip(&study.layers);
        rebuilt(exact.clone(), |graph, _, node| {
            let Op::Function { operand, .. } = node.op else { return graph.push(node) };
            let (Replaced { series, .. }, layer) = sites.next().expect("each function is a site");
            let parts = layer.site.parts(exact);
            series.emit(graph, parts, operand, &layer.probes.influence(parts))
        })
    }
}

/// Takes the samples through the exact network and ours side by side, a node at a time, so that each
/// series is fitted on what the earlier ones really give.
fn fit_in_order(
    graph: &Graph,
    study: &Study,
    (bases, degrees): (&[Basis], &[usize]),
    report: impl Fn(usize, usize) -> Result<()>,
) -> Result<Vec<Replaced>> {
    let traces = &study.survey.traces[study.survey.fitted.clone()];
    let site_nodes = || study.layers.iter().map(|layer| layer.site.node);
    let (is_needed, differs) = (graph.upstream(site_nodes()), graph.downstream(site_nodes()));
    let [mut exact, mut ours] = [(); 2].map(|()| vec![Tensors::new(); graph.nodes.len()]);
    let mut sites = Vec::new();
    for (index, (node, expired)) in graph.nodes.iter().zip(graph.expiries()).enumerate() {
        report(index, graph.nodes.len())?;
        if let Some(port) = graph.inputs.iter().position(|port| port.node.index() == index) {
            exact[index] = traces.iter().map(|trace| trace.inputs[port].clone()).collect();
        } else if is_needed[index] {
            let evaluate = |sample: usize| node.op.estimate(|id| &exact[id.index()][sample]);
            exact[index] = (0..traces.len()).into_par_iter().map(evaluate).collect();
        }
        let own =
            |id: NodeId| if differs[id.index()] { &ours[id.index()] } else { &exact[id.index()] };
        if let Op::Function { operand, .. } = node.op {
            let position = sites.len();
            let choice = (bases[position], degrees[position]);
            let series = fit(graph, &study.layers[position], choice, own(operand), &exact[index]);
            let results: Tensors = own(operand).par_iter().map(|x| series.apply(x)).collect();
            let drift = drift(&exact[index], &results, node.shape.pixels());
            sites.push(Replaced { series, drift, largest_error: 0.0, rms_error: 0.0 });
            ours[index] = results;
        } else if is_needed[index] && differs[index] {
            let evaluate = |sample: usize| node.op.estimate(|id| &own(id)[sample]);
            ours[index] = (0..traces.len()).into_par_iter().map(evaluate).collect();
        }
        for id in expired {
            (exact[id.index()], ours[id.index()]) = Default::default();
        }
    }
    Ok(sites)
}

/// The series that takes each sample's `arguments` nearest to what is `wanted`.
fn fit(
    graph: &Graph,
    layer: &Layer,
    (basis, degree): (Basis, usize),
    arguments: &Tensors,
    wanted: &Tensors,
) -> Series {
    let setting = layer.setting(graph);
    let parts = setting.parts;
    let deficits = |(arguments, wanted): (&Vec<f64>, &Vec<f64>)| {
        let mut held = arguments.clone();
        for (row, interval) in held.chunks_mut(parts.pixels).zip(&layer.intervals) {
            row.iter_mut().for_each(|x| *x = interval.hold(*x));
        }
        let deficits = parts.function.apply(&held).into_iter().zip(wanted).map(|(y, w)| w - y);
        deficits.map(|deficit| if deficit.is_finite() { deficit } else { 0.0 }).collect()
    };
    let deficits: Tensors = arguments.par_iter().zip(wanted).map(deficits).collect();
    let channel = |(channel, interval): (usize, &Interval)| {
        let rows = arguments.iter().zip(&deficits);
        let rows = rows.map(|(x, deficits)| (parts.row(x, channel), parts.row(deficits, channel)));
        let moved = rows.clone().map(|row| Span::of(row.0)).reduce(Span::widened);
        let interval = moved.map_or(*interval, |moved| interval.including(moved));
        Profile::new(setting, channel, interval, rows).fit(basis, degree)
    };
    Series::new(
        basis,
        layer.intervals.par_iter().enumerate().map(channel).collect(),
        &layer.classes.0,
    )
}

fn drift(exact: &Tensors, ours: &Tensors, pixels: usize) -> f64 {
    let channel = |channel: usize| {
        let row = channel * pixels..(channel + 1) * pixels;
        let pairs =
            exact.iter().zip(ours).flat_map(|(x, y)| x[row.clone()].iter().zip(&y[row.clone()]));
        let mean = pairs.clone().map(|pair| pair.0).sum::<f64>() / (exact.len() * pixels) as f64;
        let squares = pairs.map(|(x, y)| ((x - y).powi(2), (x - mean).powi(2)));
        squares.fold((0.0, 0.0), |sum, term| (sum.0 + term.0, sum.1 + term.1))
    };
    let channels: Vec<(f64, f64)> =
        (0..exact[0].len() / pixels).into_par_iter().map(channel).collect();
    let (errors, variance) = channels.iter().fold((0.0, 0.0), |sum, c| (sum.0 + c.0, sum.1 + c.1));
    if variance > 0.0 { (errors / variance).sqrt() } else { 0.0 }
}

/// Our logits, and for each site the largest and the mean squared distance from its function.
fn test(graph: &Graph, sites: &[Replaced], trace: &Trace) -> (Logits, Vec<(f64, f64)>) {
    let mut errors = Vec::with_capacity(sites.len());
    if sites.is_empty() {
        return (trace.logits.clone(), errors);
    }
    let logits = graph.stream_with(trace.inputs, |id, values| match &graph.node(id).op {
        Op::Input => values[id.index()].clone(),
        Op::Function { operand, function } => {
            let arguments = &values[operand.index()];
            let results = sites[errors.len()].series.apply(arguments);
            let distances =
                function.apply(arguments).into_iter().zip(&results).map(|(a, b)| (a - b).abs());
            let distances = distances.filter(|distance| distance.is_finite());
            let (largest, squares) =
                distances.fold((0.0, 0.0), |(most, sum), d| (d.max(most), sum + d * d));
            errors.push((largest, squares / results.len() as f64));
            results
        }
        op => op.estimate(|operand| &values[operand.index()]),
    });
    (logits, errors)
}
