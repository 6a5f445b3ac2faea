//! Whether an input is a table, and the units that it is best encrypted in.

use rayon::prelude::*;
use slotwise_ir::extension::{Columns, Units};
use slotwise_ir::graph::{Graph, InputPort};

use super::columns::Column;
use super::{ENOUGH_SAMPLES, USUAL_SIZES, Unit, unit};
use crate::Options;
use crate::samples::Sample;

/// An input with more is a signal or an embedding, whose values share their units.
const MOST_COLUMNS: usize = 4096;
/// So is one with this many of about one size. Some one of them would often leave its own range.
const LEAST_SIGNAL: usize = 256;
/// An input with fewer values is no image.
const LEAST_PIXELS: usize = 64;
/// The shortest side of what is surely an image.
const IMAGE_SIDE: usize = 16;
/// A column is wide if it spans this share of its input's range, and narrow below the other.
const WIDE: f64 = 1.0 / 4.0;
const NARROW: f64 = 1.0 / 16.0;
/// The largest value over the narrowest span, past which units are worth the bits that they save.
const DISPARITY: f64 = 256.0;

pub struct Survey {
    /// The least and greatest value.
    pub range: (f64, f64),
    /// Where it is a table.
    pub columns: Option<Columns>,
    /// Where the model's own would cost precision.
    pub units: Option<Units>,
}

pub fn survey(graph: &Graph, samples: &[Sample], options: &Options) -> Vec<Survey> {
    let range = |input: usize| {
        let start = options.input_range.or(samples.is_empty().then_some((0.0, 1.0)));
        let values = samples.iter().flat_map(|sample| &sample[input]);
        values.fold(start.unwrap_or((f64::MAX, f64::MIN)), |it, &x| (it.0.min(x), it.1.max(x)))
    };
    let survey = |(input, port): (usize, &InputPort)| {
        let range = range(input);
        // A range that the user gives holds for every value of every input.
        let has_columns = options.input_range.is_none() && samples.len() >= ENOUGH_SAMPLES;
        match has_columns.then(|| table(port, input, samples, range)).flatten() {
            Some((columns, units)) => Survey { range, columns: Some(columns), units },
            None => {
                let shared = shared_unit(options.input_range.unwrap_or(range), samples.len() != 1);
                Survey { range, columns: None, units: shared.map(|unit| Units::new(1, [unit])) }
            }
        }
    };
    graph.inputs.iter().enumerate().map(survey).collect()
}

/// One unit for all values, if they are far from zero or of an unusual size.
fn shared_unit((low, high): (f64, f64), is_span_known: bool) -> Option<Unit> {
    let (size, span) = (low.abs().max(high.abs()), high - low);
    if is_span_known && span > 0.0 && size > DISPARITY * span {
        return Some(unit(low.midpoint(high), span));
    }
    (size > 0.0 && !USUAL_SIZES.contains(&size)).then(|| unit(0.0, size))
}

/// The columns are an input's channels or, where it has just one, its last axis.
fn column_axis(port: &InputPort) -> Option<usize> {
    let is_long = |&axis: &usize| port.dims[axis] > 1;
    port.channel_axis.filter(is_long).or((0..port.dims.len()).rfind(is_long))
}

fn table(
    port: &InputPort,
    input: usize,
    samples: &[Sample],
    range: (f64, f64),
) -> Option<(Columns, Option<Units>)> {
    let (count, run) = column_axis(port)
        .map_or((1, 1), |axis| (port.dims[axis], port.dims[axis + 1..].iter().product()));
    if count > MOST_COLUMNS || !(range.1 - range.0).is_normal() {
        return None;
    }
    let column = |column: usize| {
        let runs = port.order.chunks(run).skip(column).step_by(count);
        let elements = Vec::from_iter(runs.flatten().map(|&element| element as usize));
        let values = samples.iter().flat_map(|it| elements.iter().map(|&at| it[input][at]));
        Column::new(values, samples.len() * elements.len())
    };
    let columns: Vec<Column> = (0..count).into_par_iter().map(column).collect();
    let mut varying = Vec::from_iter(columns.iter().filter(|column| column.span() > 0.0));
    varying.sort_by(|a, b| a.span().total_cmp(&b.span()));
    let (&narrowest, &typical) = (varying.first()?, &varying[varying.len() / 2]);
    let span = range.1 - range.0;
    let is_signal = count >= LEAST_SIGNAL
        && typical.span() >= NARROW * span
        && narrowest.span() >= NARROW * typical.span();
    if is_signal || are_pixels(port, &columns, typical, span) {
        return None;
    }
    // A column that the samples hardly show may be like any sparse one, a typical one, or a flag.
    let peers = columns.iter().filter(|it| it.is_sparse()).chain([typical]);
    let unknown = peers.fold((0f64, 1f64), |all, it| (all.0.min(it.low), all.1.max(it.high)));
    let ranges =
        columns.iter().map(|it| it.range(samples.len(), it.is_unknown().then_some(unknown)));
    let table = Columns { input: input as u32, run: run as u32, ranges: ranges.collect() };

    let size = range.0.abs().max(range.1.abs());
    let needs_units = size > DISPARITY * narrowest.span() || !USUAL_SIZES.contains(&size);
    let unit = |column: &Column| match (column.span(), column.size()) {
        (0.0, 0.0) => unit(0.0, typical.span().min(1.0)),
        (0.0, size) => unit(column.median(), size),
        (span, _) => unit(column.median(), span),
    };
    Some((table, needs_units.then(|| Units::new(run, columns.iter().map(unit)))))
}

/// Pixels share one range, even those at a border that no sample has lit.
fn are_pixels(port: &InputPort, columns: &[Column], typical: &Column, span: f64) -> bool {
    let len = port.order.len();
    let is_square = |len: usize| len.isqrt() >= IMAGE_SIDE && len.isqrt().pow(2) == len;
    let is_image = port.dims.iter().filter(|&&side| side >= IMAGE_SIDE).count() > 1
        || columns.len() == len && (is_square(len) || len.is_multiple_of(3) && is_square(len / 3));
    let has_own_units = |column: &Column| !column.is_sparse() && column.span() < NARROW * span;
    len >= LEAST_PIXELS
        && typical.span() >= WIDE * span
        && (is_image || !columns.iter().any(has_own_units))
}
