//! Resizing by fixed factors.

use crate::import::call::{Call, axis_indices, ensure, sizes};
use crate::import::lowering::Lowering;
use crate::import::tensor::{HOLE, Tensor, checked_len, strides};
use crate::{Error, Result};

/// How one axis changes.
#[derive(Clone, Copy)]
struct Stretch {
    inputs: usize,
    outputs: usize,
    scale: f64,
    /// The part of the input to take, as fractions of it.
    region: (f64, f64),
}

/// The (input position, weight) pairs of one output position. None means outside the input.
type Weights = Vec<(usize, f64)>;

pub fn resize(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    ensure(x.len() > 0, || "resizes an empty tensor".into())?;
    let stretches = stretches(call)?;
    let dims: Vec<usize> = stretches.iter().map(|stretch| stretch.outputs).collect();
    ensure(checked_len(&dims)? > 0, || format!("has an empty result of shape {dims:?}"))?;
    let axis =
        |stretch: &Stretch| (0..stretch.outputs).map(|at| weights(call, stretch, at)).collect();
    let axes: Vec<Vec<Weights>> = stretches.iter().map(axis).collect::<Result<_>>()?;
    let fill = call.float("extrapolation_value", 0.0);
    let first = |weights: &Weights| weights.first().map_or(HOLE, |pair| pair.0);
    let firsts: Vec<Vec<usize>> =
        axes.iter().map(|axis| axis.iter().map(first).collect()).collect();
    let nearest = x.select(&firsts, fill)?;
    if axes.iter().flatten().all(|weights| weights.len() <= 1) {
        return Ok(nearest);
    }
    if x.integer {
        return Err(Error::new("interpolates integers, and rounds the result")
            .help("cast its operand to float before it"));
    }
    let terms = axes.iter().map(|axis| axis.iter().map(Vec::len).sum::<usize>());
    lowering.spend(terms.fold(8, usize::saturating_mul))?;
    // One more element holds the value for positions outside the input.
    let extended = super::shuffle::join(
        &[&x.reshape(vec![x.len()])?, &Tensor::scalar(fill).reshape(vec![1])?],
        0,
    )?;
    let (from_strides, to_strides) = (strides(&x.dims), strides(&dims));
    let row = |index: usize| {
        let mut row = vec![(0, 1.0)];
        for (k, axis) in axes.iter().enumerate() {
            let (weights, stride) = (&axis[index / to_strides[k] % dims[k]], from_strides[k]);
            let extend =
                |&(at, w): &(usize, f64)| weights.iter().map(move |p| (at + p.0 * stride, w * p.1));
            row = row.iter().flat_map(extend).collect();
        }
        if row.is_empty() { vec![(x.len(), 1.0)] } else { row }
    };
    if let Some(values) = extended.values() {
        let sum = |index| row(index).iter().map(|&(from, weight)| weight * values[from]).sum();
        return Ok(Tensor::constant(dims.clone(), (0..nearest.len()).map(sum).collect(), false));
    }
    let frame = lowering.natural_frame(&nearest.view()?.cells, &dims);
    let entries = (0..nearest.len())
        .flat_map(|to| row(to).into_iter().map(move |(from, weight)| (to, from, weight)));
    let source = lowering.combine("resize", &*extended.view()?, &frame, entries)?;
    Ok(frame.tensor(source, dims.clone()))
}

/// Whether the node is an Upsample, or the first Resize, which has no choice of coordinates.
fn is_old(call: &Call) -> bool {
    call.opset < 11 || call.operator() == "Upsample"
}

fn stretches(call: &Call) -> Result<Vec<Stretch>> {
    let x = call.input(0)?;
    let all = || Ok((0..x.rank()).collect());
    let axes = call.ints("axes").map_or_else(all, |axes| axis_indices(axes, x.rank()))?;
    let attribute = call.attribute("scales").map(|a| a.floats.iter().map(|&s| s.into()).collect());
    let scales = call.optional_constant(if is_old(call) { 1 } else { 2 })?;
    let scales: Option<Vec<f64>> = scales.map(<[f64]>::to_vec).or(attribute);
    let lens = call.list("sizes", 3)?.map(|lens| sizes("sizes", &lens, 1)).transpose()?;
    let given = lens.as_ref().map(Vec::len).or(scales.as_ref().map(Vec::len)).unwrap_or(0);
    ensure(given == axes.len(), || format!("has {given} scales or sizes for {} axes", axes.len()))?;
    let inputs = |k: usize| x.dims[axes[k]] as f64;
    let targets: Vec<(f64, f64)> = match (lens, scales) {
        (Some(lens), _) => {
            let ratios = || lens.iter().enumerate().map(|(k, &len)| len as f64 / inputs(k));
            let common = match call.text("keep_aspect_ratio_policy", "stretch") {
                "stretch" => None,
                "not_larger" => ratios().reduce(f64::min),
                "not_smaller" => ratios().reduce(f64::max),
                _ => return Err(call.unknown("keep_aspect_ratio_policy")),
            };
            let scales = ratios().map(|own| common.unwrap_or(own));
            scales.enumerate().map(|(k, scale)| (scale, (scale * inputs(k)).round())).collect()
        }
        // In single precision, as runtimes do it: 0.7 × 10 is 7 there, and just below in double.
        (None, scales) => (scales.into_iter().flatten().enumerate())
            .map(|(k, scale)| (scale, (scale as f32 * inputs(k) as f32).floor().into()))
            .collect(),
    };
    let mut stretches: Vec<Stretch> = (x.dims.iter())
        .map(|&len| Stretch { inputs: len, outputs: len, scale: 1.0, region: (0.0, 1.0) })
        .collect();
    let region = if is_old(call) { None } else { call.optional_constant(1)? };
    for (k, (scale, outputs)) in targets.into_iter().enumerate() {
        let stretch = &mut stretches[axes[k]];
        (stretch.scale, stretch.outputs) = (scale, outputs as usize);
        if let Some(region) = region.filter(|region| region.len() == 2 * axes.len()) {
            stretch.region = (region[k], region[k + axes.len()]);
        }
    }
    Ok(stretches)
}

/// Where an output position lies in the input, unless it is cropped from outside it.
fn coordinate(call: &Call, stretch: &Stretch, position: usize) -> Result<Option<f64>> {
    let Stretch { scale, region: (start, end), .. } = *stretch;
    let (at, inputs, outputs) = (position as f64, stretch.inputs as f64, stretch.outputs as f64);
    let default = if is_old(call) { "asymmetric" } else { "half_pixel" };
    Ok(Some(match call.text("coordinate_transformation_mode", default) {
        "asymmetric" => at / scale,
        "align_corners" | "pytorch_half_pixel" if outputs == 1.0 => 0.0,
        "align_corners" => at * (inputs - 1.0) / (outputs - 1.0),
        "half_pixel" | "pytorch_half_pixel" => (at + 0.5) / scale - 0.5,
        "half_pixel_symmetric" => (inputs - outputs / scale) / 2.0 + (at + 0.5) / scale - 0.5,
        "tf_half_pixel_for_nn" => (at + 0.5) / scale,
        "tf_crop_and_resize" => {
            let along = if outputs > 1.0 { at / (outputs - 1.0) } else { 0.5 };
            let inside = (start + along * (end - start)) * (inputs - 1.0);
            return Ok((0.0..=inputs - 1.0).contains(&inside).then_some(inside));
        }
        _ => return Err(call.unknown("coordinate_transformation_mode")),
    }))
}

fn weights(call: &Call, stretch: &Stretch, position: usize) -> Result<Weights> {
    let Some(at) = coordinate(call, stretch, position)? else { return Ok(Vec::new()) };
    let last = stretch.inputs as f64 - 1.0;
    let a = call.float("cubic_coeff_a", -0.75);
    let (radius, kernel): (f64, &dyn Fn(f64) -> f64) = match call.text("mode", "nearest") {
        "nearest" => return Ok(vec![(round(call, stretch, at)?.clamp(0.0, last) as usize, 1.0)]),
        "linear" | "bilinear" => (1.0, &|d| 1.0 - d),
        // Keys' cubic convolution kernel.
        "cubic" => (2.0, &|d| match d {
            ..=1.0 => ((a + 2.0) * d - (a + 3.0)) * d * d + 1.0,
            _ => (((d - 5.0) * d + 8.0) * d - 4.0) * a,
        }),
        _ => return Err(call.unknown("mode")),
    };
    let squeeze = if call.flag("antialias") { stretch.scale.min(1.0) } else { 1.0 };
    let reach = radius / squeeze;
    let mut weights: Weights = Vec::new();
    for source in (at - reach).ceil() as i64..=(at + reach).floor() as i64 {
        let (weight, inside) =
            (kernel((source as f64 - at).abs() * squeeze), (source as f64).clamp(0.0, last));
        if weight.abs() < 1e-12 || call.flag("exclude_outside") && inside != source as f64 {
            continue;
        }
        match weights.last_mut() {
            Some(pair) if pair.0 == inside as usize => pair.1 += weight,
            _ => weights.push((inside as usize, weight)),
        }
    }
    let total: f64 = weights.iter().map(|pair| pair.1).sum();
    if total == 0.0 {
        return Err(Error::new("has an output position that no input reaches"));
    }
    Ok(weights.into_iter().map(|(source, weight)| (source, weight / total)).collect())
}

fn round(call: &Call, stretch: &Stretch, at: f64) -> Result<f64> {
    // A coordinate that is whole, or halfway, must not tip over through the error in its scale.
    let at = (at * 65536.0).round() / 65536.0;
    let old = if stretch.scale < 1.0 { "ceil" } else { "floor" };
    Ok(match call.text("nearest_mode", if is_old(call) { old } else { "round_prefer_floor" }) {
        "round_prefer_floor" => (at - 0.5).ceil(),
        "round_prefer_ceil" => (at + 0.5).floor(),
        "floor" => at.floor(),
        "ceil" => at.ceil(),
        _ => return Err(call.unknown("nearest_mode")),
    })
}
