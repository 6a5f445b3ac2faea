//! The units that a graph's outputs are best decrypted in.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use slotwise_ir::extension::Protocol;
use slotwise_ir::graph::{Graph, NodeId};

use super::{ENOUGH_SAMPLES, USUAL_SIZES, Unit, unit};
use crate::samples::{Sample, is_large, products};
use crate::{Error, Options, Result};

/// The most samples that are evaluated, and the products that all of them should stay within.
const MOST_SAMPLES: usize = 256;
const MOST_PRODUCTS: u64 = 1 << 27;
/// An output with more values has one unit for them all.
const NARROW: usize = 64;
/// Scores have a centre each, up to this many.
const MOST_CLASSES: usize = 1 << 16;
/// Errors are about a tenth of what the precision allows. A column that varies by this many times
/// that bound is therefore off by about 1% of its deviation.
const LEAST_DEVIATION: f64 = 8.0;
/// The default precision, below which a user gives up accuracy on purpose.
const LEAST_BITS: u32 = 10;
/// Without enough samples, a value may be near zero by chance, but hardly by this many more bits.
const CHANCE_BITS: u32 = 4;
/// Columns within this factor of each other keep one scale.
const ALIKE: f64 = 8.0;

/// One element of an output over the samples.
#[derive(Clone, Copy)]
struct Element {
    median: f64,
    /// The farthest from the median.
    reach: f64,
    deviation: f64,
}

impl Element {
    fn new(mut values: Vec<f64>) -> Self {
        values.sort_unstable_by(f64::total_cmp);
        let (count, median) = (values.len() as f64, values[values.len() / 2]);
        let gaps = || values.iter().map(|value| value - median);
        let mean = gaps().sum::<f64>() / count;
        let deviation = (gaps().map(|gap| (gap - mean).powi(2)).sum::<f64>() / count).sqrt();
        // What varies only by rounding is constant.
        let varies = deviation > 1e-13 * median.abs();
        let reach = if varies { most(gaps().map(f64::abs)) } else { 0.0 };
        Self { median, reach, deviation: if varies { deviation } else { 0.0 } }
    }

    fn size(&self) -> f64 {
        self.median.abs() + self.reach
    }
}

fn most(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

/// The node behind one or more outputs.
struct Output<'a> {
    name: &'a str,
    elements: Vec<Element>,
    /// Whether its values only compete for a class, so that they have one scale and its unit is 1.
    are_scores: bool,
}

impl Output<'_> {
    fn size(&self) -> f64 {
        most(self.elements.iter().map(Element::size))
    }

    fn has_columns(&self) -> bool {
        !self.are_scores && self.elements.len() <= NARROW
    }

    /// The least that an answer has to tell apart, if anything varies.
    fn detail(&self) -> Option<f64> {
        let deviations = self.elements.iter().map(|element| element.deviation);
        if self.has_columns() {
            return deviations.filter(|&deviation| deviation > 0.0).reduce(f64::min);
        }
        let pooled =
            (deviations.map(|it| it * it).sum::<f64>() / self.elements.len() as f64).sqrt();
        Some(if self.are_scores { pooled.max(1.0) } else { pooled }).filter(|&detail| detail > 0.0)
    }

    /// The same where only sizes are known.
    fn least_size(&self) -> Option<f64> {
        match self.has_columns() {
            true => self.elements.iter().map(Element::size).filter(|&it| it > 0.0).reduce(f64::min),
            false if self.are_scores => Some(self.contenders_size()),
            false => Some(self.size()).filter(|&size| size > 0.0),
        }
    }

    /// The size of the scores that can win.
    fn contenders_size(&self) -> f64 {
        let best = self.elements.iter().max_by(|a, b| a.median.total_cmp(&b.median));
        most(self.elements.iter().map(|it| it.reach).chain(best.map(Element::size))).max(1.0)
    }

    /// Whether a score lies so far below the rest that it is there to be shut out.
    fn is_masked(&self, element: &Element, contenders_size: f64) -> bool {
        self.are_scores && element.median < -f64::from(1 << LEAST_BITS) * contenders_size
    }

    /// One unit for each element, or one for all. Centres need enough samples, but for a mask's.
    fn units(&self, is_varied: bool) -> Vec<Unit> {
        let contenders = self.contenders_size();
        let centred = |it: &Element| match is_varied || self.is_masked(it, contenders) {
            true => (it.median, it.reach),
            false => (0.0, it.size()),
        };
        let mut columns = Vec::from_iter(self.elements.iter().map(centred));
        if columns.len() > if self.are_scores { MOST_CLASSES } else { NARROW } {
            let centre = columns.iter().map(|it| it.0).sum::<f64>() / columns.len() as f64;
            columns = vec![(centre, most(columns.iter().map(|it| (it.0 - centre).abs() + it.1)))];
        }
        let widest = most(columns.iter().map(|column| column.1));
        let widest = [widest, self.size()].into_iter().find(|&it| it > 0.0).unwrap_or(1.0);
        let are_alike = self.are_scores || columns.iter().all(|it| ALIKE * it.1 >= widest);
        let reach = |(centre, reach): (f64, f64)| match (centre.abs(), reach) {
            (0.0, 0.0) => widest,
            _ if are_alike => widest,
            (size, 0.0) => size,
            _ => reach,
        };
        columns.into_iter().map(|column| unit(column.0, reach(column))).collect()
    }
}

/// The units of each output node's elements, or none at all where the model's own will do.
pub fn units(
    graph: &Graph,
    protocol: &Protocol,
    samples: &[Sample],
    options: &Options,
) -> Result<Vec<(NodeId, Vec<Unit>)>> {
    let results = results(graph, samples, options);
    // Later passes say where a network stops being finite.
    if !results.iter().flatten().flatten().all(|value| value.abs() < 1e100) {
        return Ok(Vec::new());
    }
    let mut outputs: BTreeMap<NodeId, Output> = BTreeMap::new();
    for (index, (port, ending)) in graph.outputs.iter().zip(protocol.endings_of(graph)).enumerate()
    {
        let element = |at| Element::new(results.iter().map(|it| it[index][at]).collect());
        let output = outputs.entry(port.node).or_insert_with(|| Output {
            name: &port.name,
            elements: (0..port.order.len()).map(element).collect(),
            are_scores: true,
        });
        output.are_scores &= ending.chooses();
    }
    let bits = options.precision.max(LEAST_BITS);
    let (largest, is_varied) =
        (most(outputs.values().map(Output::size)), samples.len() >= ENOUGH_SAMPLES);
    let error = largest * (-f64::from(bits)).exp2();
    let drowns = |output: &Output| match is_varied {
        true => output.detail().is_some_and(|detail| detail < LEAST_DEVIATION * error),
        false => output.least_size().is_some_and(|size| size * f64::from(1 << CHANCE_BITS) < error),
    };
    let mask = outputs.values().find_map(|output| {
        let contenders = output.contenders_size();
        let masked = output.elements.iter().find(|it| output.is_masked(it, contenders))?;
        (error > contenders).then_some((output.name, masked.median))
    });
    if options.format == 1 {
        let Some((name, mask)) = mask else { return Ok(Vec::new()) };
        return Err(Error::new(format!(
            "output {name:?} masks a score with {mask:.1e} or less, which drowns the others in format 1"
        ))
        .help("leave out --format 1, or apply the mask after decrypting"));
    }
    // Made-up inputs say little of the size of real answers.
    let is_unusual = !samples.is_empty() && largest > 0.0 && !USUAL_SIZES.contains(&largest);
    if mask.is_none() && !is_unusual && !outputs.values().any(drowns) {
        return Ok(Vec::new());
    }
    Ok(outputs.into_iter().map(|(node, output)| (node, output.units(is_varied))).collect())
}

/// The graph's outputs on some of the samples or, without any, on values from the input range.
fn results(graph: &Graph, samples: &[Sample], options: &Options) -> Vec<Vec<Vec<f64>>> {
    let count = ((MOST_PRODUCTS / products(graph)) as usize).clamp(ENOUGH_SAMPLES, MOST_SAMPLES);
    if !samples.is_empty() {
        let count = count.min(samples.len());
        let logits = if is_large(graph) { Graph::estimate } else { Graph::logits };
        let result = |step: usize| logits(graph, &samples[step * samples.len() / count]);
        return (0..count).into_par_iter().map(result).collect();
    }
    let (low, high) = options.input_range.unwrap_or((0.0, 1.0));
    let result = |seed: usize| {
        let mut rng = StdRng::seed_from_u64(seed as u64);
        let draw = |len| Vec::from_iter((0..len).map(|_| rng.random_range(low..=high)));
        graph.logits(&Vec::from_iter(graph.inputs.iter().map(|port| port.order.len()).map(draw)))
    };
    (0..ENOUGH_SAMPLES / 4).into_par_iter().map(result).collect()
}
