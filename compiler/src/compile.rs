//! The passes, in order.

use slotwise_ir::circuit::{Circuit, Source};
use slotwise_ir::extension::{Compiled, Protocol};
use slotwise_ir::graph::Graph;

use crate::analysis::Calibration;
use crate::approximate::Approximator;
use crate::design::{Design, Network};
use crate::emit::emit;
use crate::program::Program;
use crate::progress::{Observer, Progress};
use crate::rings::Rings;
use crate::{Error, Imported, Model, Options, Result, guard, public_key, samples, strategy, units};

/// Compiles an ONNX model to a circuit of format 1.
pub fn compile(model: &Model, options: &Options) -> Result<Circuit> {
    Ok(build(model, &options.for_format_1())?.circuit)
}

/// Compiles a network that is already in the graph IR to a circuit of format 1.
pub fn compile_graph(graph: Graph, options: &Options) -> Result<Circuit> {
    Ok(build_graph(graph, &options.for_format_1())?.circuit)
}

/// Compiles an ONNX model, to the newest format that the options allow.
pub fn build(model: &Model, options: &Options) -> Result<Compiled> {
    Ok(build_observed(model, options, Progress::UNOBSERVED.0)?.0)
}

/// The same for a network that is already in the graph IR.
pub fn build_graph(graph: Graph, options: &Options) -> Result<Compiled> {
    options.validate()?;
    Ok(run_passes(graph, Protocol::default(), options, Progress::UNOBSERVED)?.0)
}

/// As [`build`], under an observer. Also gives the text of the program that the schedule came from.
pub fn build_observed(
    model: &Model,
    options: &Options,
    observer: &Observer,
) -> Result<(Compiled, String)> {
    options.validate()?;
    let progress = Progress(observer);
    progress.report("importing", 0, 1)?;
    let Imported { graph, protocol, logit_tensors } = model.import_calibrated(options)?;
    let (mut compiled, program) = run_passes(graph, protocol, options, progress)?;
    if logit_tensors != model.logit_tensors(Some(&compiled.circuit.graph.outputs))? {
        compiled.findings.logit_tensors = logit_tensors;
    }
    let circuit = &mut compiled.circuit;
    circuit.source = Source { onnx: model.to_bytes(), input_shapes: options.input_shapes.clone() };
    circuit.report.onnx_nodes = model.onnx_nodes();
    Ok((compiled, program.to_string()))
}

fn run_passes(
    graph: Graph,
    protocol: Protocol,
    options: &Options,
    progress: Progress,
) -> Result<(Compiled, Program)> {
    graph.verify().map_err(|why| Error::new(format!("the graph is not valid: {why}")))?;
    let mut samples = samples::checked(&graph, options)?;
    let (graph, ends) = units::normalise(graph, protocol, &mut samples, options)?;
    let is_silent = Calibration::is_silent(&graph, &samples);

    let (exact, endings) = (graph.clone(), ends.protocol.endings_of(&graph));
    let approximator = Approximator::observed(graph, endings, &samples, options.task, progress)?;

    let (mut compiled, (program, tested)) = strategy::cheapest(&approximator, options, |fitted| {
        progress.report("measuring ranges", 0, 1)?;
        let (graph, noise) = (&fitted.graph, Network::allowed_noise(&fitted, options));
        let samples = (&samples[..], &fitted.known);
        let calibration =
            Calibration::new(graph, samples, ends.input_range, is_silent, noise.is_none())?;
        let network = Network::new(graph, options, calibration, noise, progress);

        let finalists = Rings::new(&network).finalists()?;

        progress.report("emitting", 0, 1)?;
        let finished = finalists.into_iter().map(|design| finish(&network, design));
        let (design, mut compiled) = (finished.collect::<Result<Vec<_>>>()?.into_iter())
            .min_by_key(|(_, it)| {
                it.circuit.report.bytes.request + it.circuit.report.bytes.response
            })
            .expect("the best design is a finalist");
        fitted.record(network.noise_rms(&design), &mut compiled.findings);
        let report = &mut compiled.circuit.report;
        (report.approximations, report.approximation_loss) = (fitted.approximations, fitted.loss);
        Ok((compiled, (design.analysed.program, fitted.known.tested)))
    })?;

    ends.complete(&mut compiled);
    guard::add(&mut compiled, &exact, &tested, options);
    Ok((compiled, program))
}

/// Settles the primes of a design, and emits it.
fn finish(network: &Network, design: Design) -> Result<(Design, Compiled)> {
    let (design, has_room) = public_key::make_room(network, design);
    let design = network.trimmed(design, has_room);
    let mut compiled = emit(network, &design)?;
    compiled.advice.suits_public_keys = has_room;
    Ok((design, compiled))
}
