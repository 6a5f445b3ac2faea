//! The invariants of what a client receives.

use super::is_scale;
use crate::client::{ClientSpec, Input, Output, Pixels, Promise};
use crate::graph::Shape;

/// Checks a client's part of a circuit, and names the first invariant that fails.
pub fn client(spec: &ClientSpec) -> Result<(), String> {
    let ClientSpec { parameters, batch, width, .. } = spec;
    parameters.validate().map_err(|error| error.to_string())?;
    spec.keys.validate(parameters).map_err(|error| error.to_string())?;
    let slots = parameters.slots();
    require!(
        width.is_power_of_two() && *batch > 0 && *batch as usize <= slots / *width as usize,
        "a batch of {batch} with {width} slots each does not fit {slots} slots"
    );
    require!(!spec.inputs.is_empty() && !spec.outputs.is_empty(), "there is no input or no output");
    require!(
        !spec.request.is_empty() && !spec.response.is_empty(),
        "the request or the response has no ciphertext"
    );
    let lengths = (spec.inputs.iter())
        .map(|port| input(port).map_err(|why| format!("input {:?}: {why}", port.name)))
        .collect::<Result<Vec<_>, _>>()?;
    let exists = |level: u32, scale| level as usize <= parameters.max_level() && is_scale(scale);
    for (index, part) in spec.request.iter().enumerate() {
        let fits = lengths.get(part.input as usize).is_some_and(|&length| {
            part.slots.len() == *width as usize
                && part.slots.iter().flatten().all(|&value| (value as usize) < length)
        });
        require!(fits, "ciphertext {index} of the request does not fit its input");
        require!(
            exists(part.level, part.scale),
            "ciphertext {index} of the request has an impossible level or scale"
        );
    }
    require!(
        spec.response.iter().all(|part| exists(part.level, part.scale)),
        "a ciphertext of the response has an impossible level or scale"
    );
    for port in &spec.outputs {
        output(spec, port).map_err(|why| format!("output {:?}: {why}", port.name))?;
    }
    pixels(&spec.pixels)?;
    promise(&spec.promise)
}

/// The number of values in a tensor.
fn length(dims: &[usize], batch_axis: Option<usize>) -> Result<usize, String> {
    let shape = Shape { grid: dims.to_vec(), channels: 1 };
    shape.validate()?;
    require!(
        batch_axis.is_none_or(|axis| dims.get(axis) == Some(&1)),
        "its batch axis does not exist"
    );
    Ok(shape.len())
}

fn input(input: &Input) -> Result<usize, String> {
    require!(input.channel_axis < Some(input.dims.len()), "its channel axis does not exist");
    let bounds = [input.accepted.0, input.range.0, input.range.1, input.accepted.1];
    require!(
        bounds.is_sorted() && bounds.iter().all(|bound| bound.is_finite()),
        "its range {:?} does not lie within the finite interval {:?}",
        input.range,
        input.accepted
    );
    length(&input.dims, input.batch_axis)
}

fn output(spec: &ClientSpec, output: &Output) -> Result<(), String> {
    let exists =
        |&(part, slot): &(u32, u32)| (part as usize) < spec.response.len() && slot < spec.width;
    require!(
        output.places.len() == length(&output.dims, output.batch_axis)?
            && output.places.iter().all(exists),
        "its logits do not fit the response"
    );
    output.tail.iter().try_fold(output.dims.clone(), |dims, step| step.validate(&dims)).map(drop)
}

fn pixels(Pixels { divide, mean, std }: &Pixels) -> Result<(), String> {
    require!(
        !mean.is_empty()
            && !std.is_empty()
            && mean.iter().all(|mean| mean.is_finite())
            && std.iter().chain([divide]).all(|divisor| divisor.is_normal()),
        "pixels cannot be scaled by (p / {divide} − {mean:?}) / {std:?}"
    );
    Ok(())
}

fn promise(promise: &Promise) -> Result<(), String> {
    require!(
        promise.precision <= 64
            && promise.largest_logit.is_none_or(|logit| logit.is_finite() && logit >= 0.0)
            && promise.logit_limit > 0.0
            && promise.fill_limit > 0.0
            && promise.fill_limit <= 1.0,
        "the limits of an answer are impossible: {promise:?}"
    );
    Ok(())
}
