//! The client's part of a circuit.

use std::collections::BTreeMap;

use slotwise_ckks::{BootstrapShape, KeyRequest};
use slotwise_ir::client::{ClientSpec, Input, Output, Promise, RequestPart, ResponsePart};
use slotwise_ir::graph::{InputPort, OutputPort};
use slotwise_ir::schedule::{Op, Schedule};

use super::steps::Emitted;
use crate::Packing;
use crate::design::{Design, Network};
use crate::program::{StepId, StepOp};
use crate::slots::first_copies;

pub fn spec(network: &Network, design: &Design, emitted: &Emitted) -> ClientSpec {
    let Network { graph, options, calibration, .. } = network;
    let Design { analysed, parameters, target, .. } = design;
    let program = &analysed.program;
    let stride = parameters.spec.slots() as u32 / target.width;
    // With one slot per sample every slot is paid for, so every slot may as well take a sample.
    let fills_ring = options.packing == Packing::Simd && options.batch == 1;
    let batch = if fills_ring { stride } else { options.batch };
    let level = parameters.response_level;
    let response: Vec<ResponsePart> = emitted
        .schedule
        .outputs
        .iter()
        .map(|&id| ResponsePart { level, scale: emitted.schedule.value(id).scale })
        .collect();
    let room = parameters.fill_limit * parameters.spec.log_q(level as usize).exp2();
    // One limit serves all outputs, so it is that of the roomiest. The fill guards the others.
    let least_scale = response.iter().map(|part| part.scale).fold(f64::INFINITY, f64::min);
    let most = calibration.followed.iter().map(|sample| sample.1).fold(0.0, f64::max)
        * calibration.headroom;
    let output = |(port, &id): (&OutputPort, &StepId)| {
        let places = first_copies(&program.steps[id].layout);
        let place = |&element: &u32| {
            (emitted.responses[&id] + places[element as usize].0, places[element as usize].1)
        };
        let OutputPort { name, dims, batch_axis, tail, .. } = port.clone();
        Output { name, dims, batch_axis, places: port.order.iter().map(place).collect(), tail }
    };
    ClientSpec {
        parameters: parameters.spec.clone(),
        batch,
        width: target.width,
        keys: keys(&emitted.schedule, stride),
        pixels: options.pixels.clone(),
        inputs: graph.inputs.iter().zip(&calibration.ranges).map(input).collect(),
        request: emitted.inputs.iter().flat_map(|&id| request(&graph.inputs, design, id)).collect(),
        outputs: graph.outputs.iter().zip(&program.outputs).map(output).collect(),
        promise: Promise {
            precision: network.promised_bits(parameters),
            largest_logit: (!calibration.is_synthetic).then_some(calibration.largest_logit),
            logit_limit: most.min(room / least_scale),
            fill_limit: parameters.fill_limit,
        },
        response,
    }
}

fn input((port, &(low, high)): (&InputPort, &(f64, f64))) -> Input {
    let InputPort { name, dims, batch_axis, channel_axis, .. } = port.clone();
    Input {
        name,
        dims,
        batch_axis,
        channel_axis,
        range: (low, high),
        accepted: crate::units::accepted((low, high)),
    }
}

fn request(ports: &[InputPort], design: &Design, id: StepId) -> Vec<RequestPart> {
    let (step, placement) = (&design.analysed.program.steps[id], design.parameters.placements[id]);
    let StepOp::Input { port, gather } = &step.op else { return Vec::new() };
    let order = &ports[*port].order;
    let mut row_major = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&element, index)| row_major[element as usize] = index);
    let source =
        |element: u32| gather.as_ref().map_or(Some(element), |gather| gather[element as usize]);
    let part = |elements: Vec<Option<u32>>| RequestPart {
        level: placement.level,
        scale: placement.scale,
        input: *port as u32,
        slots: elements
            .into_iter()
            .map(|element| Some(row_major[source(element?)? as usize]))
            .collect(),
    };
    step.layout.slot_map().into_iter().map(part).collect()
}

/// The keys that the schedule uses, each at the highest level that it is used at.
fn keys(schedule: &Schedule, stride: u32) -> KeyRequest {
    let (mut request, mut rotations) = (KeyRequest::default(), BTreeMap::new());
    for instruction in schedule.instructions() {
        let level = schedule.value(instruction.result).level;
        let steps = match &instruction.op {
            Op::Rotate { steps, .. } => steps.clone(),
            Op::RotateSum { terms } => terms.iter().map(|term| term.1).collect(),
            Op::Relinearize { .. } => {
                request.relinearize = request.relinearize.max(Some(level));
                continue;
            }
            Op::Bootstrap { log_slots, .. } => {
                let shape = BootstrapShape { log_slots: *log_slots, level };
                request.bootstraps.extend((!request.bootstraps.contains(&shape)).then_some(shape));
                continue;
            }
            _ => continue,
        };
        for step in steps.into_iter().filter(|&step| step != 0) {
            let highest = rotations.entry(step * stride).or_insert(level);
            *highest = level.max(*highest);
        }
    }
    request.rotations = rotations.into_iter().collect();
    request
}
