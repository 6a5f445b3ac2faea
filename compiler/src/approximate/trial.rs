//! Fitting every site in order, at given degrees.

use rayon::prelude::*;
use slotwise_ir::graph::{Approximation, Field, Graph, NodeId, Op};

use super::fit::Profile;
use super::survey::{Site, Survey};
use crate::simplify::Emitter;

/// A network with polynomials in place of its functions.
pub(super) struct Trial {
    pub graph: Graph,
    pub approximations: Vec<Approximation>,
    /// For each trace of the survey, one tensor per output.
    pub logits: Vec<Vec<Vec<f64>>>,
}

impl Trial {
    /// `degrees` has one entry per site.
    pub fn run(survey: &Survey, degrees: &[usize]) -> Trial {
        let exact = survey.graph;
        let mut last_reader: Vec<_> = exact.consumers().iter().map(|c| c.last().copied()).collect();
        exact.outputs.iter().for_each(|port| last_reader[port.node.index()] = None);
        // For each node that is still needed, its elements in each sample.
        let mut values: Vec<Vec<Vec<f64>>> = vec![Vec::new(); exact.nodes.len()];
        for (position, port) in exact.inputs.iter().enumerate() {
            let samples = survey.traces.iter().map(|trace| trace.inputs[position].clone());
            values[port.node.index()] = samples.collect();
        }
        let mut graph = Graph { nodes: Vec::new(), ..exact.clone() };
        let (mut renamed, mut approximations) = (Vec::<NodeId>::new(), Vec::new());
        for (index, node) in exact.nodes.iter().enumerate() {
            let (id, position) = (NodeId(index as u32), approximations.len());
            if let Some(site) = survey.sites.get(position).filter(|site| site.id == id) {
                let arguments = &values[site.operand.index()];
                let profile = Profile::measure(survey, position, arguments);
                let fit = Fit::new(&profile, degrees[position]);
                let results: Vec<_> = arguments.par_iter().map(|x| fit.apply(x)).collect();
                approximations.push(summarize(site, degrees[position], arguments, &results));
                values[index] = results;
                renamed.push(fit.emit(&mut graph, site, renamed[site.operand.index()]));
            } else {
                if !matches!(node.op, Op::Input) {
                    let evaluate =
                        |sample: usize| node.op.evaluate(|id| &values[id.index()][sample]);
                    values[index] =
                        (0..survey.traces.len()).into_par_iter().map(evaluate).collect();
                }
                let mut node = node.clone();
                node.op.operands_mut().into_iter().for_each(|id| *id = renamed[id.index()]);
                renamed.push(graph.push(node));
            }
            for operand in node.operands().iter().filter(|o| last_reader[o.index()] == Some(id)) {
                values[operand.index()] = Vec::new();
            }
        }
        let logits = |sample: usize| {
            exact.outputs.iter().map(|port| values[port.node.index()][sample].clone()).collect()
        };
        graph.inputs.iter_mut().for_each(|port| port.node = renamed[port.node.index()]);
        graph.outputs.iter_mut().for_each(|port| port.node = renamed[port.node.index()]);
        Trial { graph, approximations, logits: (0..survey.traces.len()).map(logits).collect() }
    }

    pub fn degrees(&self) -> Vec<usize> {
        self.approximations.iter().map(|site| site.degree).collect()
    }
}

/// The polynomials of one site, with the map from its arguments to theirs.
pub(super) struct Fit {
    factors: Field,
    shifts: Field,
    coefficients: Vec<Field>,
}

impl Fit {
    pub fn new(profile: &Profile, degree: usize) -> Fit {
        let (factors, shifts) = profile.normalizer();
        Fit { factors, shifts, coefficients: profile.fit(degree) }
    }

    pub fn apply(&self, arguments: &[f64]) -> Vec<f64> {
        let mut normalized = arguments.to_vec();
        for (channel, row) in normalized.chunks_mut(self.factors.classes.len()).enumerate() {
            let (factor, shift) = (self.factors.values[channel], self.shifts.values[channel]);
            row.iter_mut().for_each(|x| *x = *x * factor + shift);
        }
        Field::chebyshev_series(&self.coefficients, &normalized)
    }

    fn emit(self, graph: &mut Graph, site: &Site, operand: NodeId) -> NodeId {
        let Fit { factors, shifts, mut coefficients } = self;
        let mut emitter = Emitter::new(graph, site.node);
        let operand = emitter.scale(operand, &factors, shifts);
        if coefficients.len() > 3 {
            let polynomial = Op::Polynomial { operand, coefficients, bounded: true };
            return emitter.push(site.node.shape.clone(), polynomial);
        }
        // T_2 = 2·x² − 1, and the lower ones are powers already.
        if let [constant, _, square] = &mut coefficients[..] {
            (*constant, *square) = (constant.zip(square, |c, s| c - s), square.map(|s| 2.0 * s));
        }
        emitter.power_series(operand, coefficients)
    }
}

fn summarize(
    site: &Site,
    degree: usize,
    arguments: &[Vec<f64>],
    results: &[Vec<f64>],
) -> Approximation {
    let errors = |(arguments, results): (&Vec<f64>, &Vec<f64>)| {
        let exact = site.function.apply(arguments);
        let errors =
            exact.iter().zip(results).map(|(a, b)| (a - b).abs()).filter(|e| e.is_finite());
        errors.fold((0.0, 0.0), |(largest, squares), e| (e.max(largest), squares + e * e))
    };
    let errors: Vec<(f64, f64)> = arguments.par_iter().zip(results).map(errors).collect();
    let count = (errors.len() * site.node.shape.len()) as f64;
    Approximation {
        name: site.node.name.clone(),
        onnx_nodes: site.node.onnx_nodes.clone(),
        function: site.function.name.clone(),
        degree,
        max_error: errors.iter().fold(0.0, |largest, error| error.0.max(largest)),
        rms_error: (errors.iter().map(|error| error.1).sum::<f64>() / count).sqrt(),
    }
}
