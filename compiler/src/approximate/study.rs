//! What the samples show of the exact network, whatever the tolerance.

use slotwise_ir::extension::Ending;
use slotwise_ir::graph::Graph;

use super::Sample;
use super::fit::Setting;
use super::interval::{Interval, intervals};
use super::outputs::Output;
use super::probes::Probes;
use super::site::Site;
use super::survey::Survey;
use crate::progress::Progress;
use crate::samples::drawn_by_size;
use crate::{Result, Task};

/// The samples that are drawn by their sensitivity, from at least so many probes.
const SENSITIVE: (usize, usize) = (12, 32);

pub(super) struct Study<'a> {
    pub survey: Survey<'a>,
    pub outputs: Vec<Output>,
    /// One per site.
    pub layers: Vec<Layer>,
}

/// What is known of one site.
pub(super) struct Layer {
    pub site: Site,
    pub probes: Probes,
    /// One per channel.
    pub intervals: Vec<Interval>,
    /// Each pixel's class, and a pixel of each.
    pub classes: (Vec<u32>, Vec<usize>),
    relativity: f64,
}

impl<'a> Study<'a> {
    /// There must be a sample.
    pub fn new(
        graph: &Graph,
        sites: &[Site],
        endings: Vec<Ending>,
        samples: &'a [Sample],
        task: Option<Task>,
        progress: Progress,
    ) -> Result<Study<'a>> {
        let survey = Survey::take(graph, sites, samples, progress)?;
        let output = |(position, ending): (usize, Ending)| {
            let exact = Vec::from_iter(survey.traces.iter().map(|t| &t.logits[position][..]));
            Output::new(graph, &graph.outputs[position], ending, task, &exact)
        };
        let outputs = Vec::from_iter(endings.into_iter().enumerate().map(output));
        let probes = Probes::take(graph, sites, &survey, &outputs, progress)?;
        let layer = |(position, (site, probes)): (usize, (&Site, Probes))| {
            let parts = site.parts(graph);
            Layer {
                site: site.clone(),
                intervals: intervals(&survey, position, parts, site.has_pole, &probes.leverage()),
                classes: parts.pixel_classes(),
                relativity: if site.has_pole { probes.relativity(parts) } else { 0.0 },
                probes,
            }
        };
        let layers = sites.iter().zip(probes).enumerate().map(layer).collect();
        Ok(Study { survey, outputs, layers })
    }

    /// The sensitive samples and their peak, as [`Known`](crate::samples::Known) has them. None if
    /// probes are few.
    pub fn sensitive(&self) -> (Vec<(usize, f64)>, f64) {
        let count = self.layers.first().map_or(0, |layer| layer.probes.0.len());
        let size =
            |probe: usize| self.layers.iter().map(|layer| layer.exposure(probe)).sum::<f64>();
        let sizes = Vec::from_iter((0..count).map(size));
        let mean = sizes.iter().sum::<f64>() / count as f64;
        if count < SENSITIVE.1 || !mean.is_normal() {
            return (Vec::new(), 0.0);
        }
        let drawn = drawn_by_size(&sizes, SENSITIVE.0).into_iter();
        let drawn =
            drawn.map(|(probe, weight)| (self.survey.traces[probe].index, weight / count as f64));
        (drawn.collect(), (sizes.iter().copied().fold(0.0, f64::max) / mean).sqrt())
    }
}

impl Layer {
    /// The variance of one probe's outputs, where each result has noise as wide as its arguments.
    fn exposure(&self, probe: usize) -> f64 {
        let rows = self.probes.0[probe].influence.chunks(self.classes.0.len()).zip(&self.intervals);
        let of_channel = |(row, Interval { seen, .. }): (&[f32], &Interval)| {
            row.iter().map(|&g| f64::from(g).powi(2)).sum::<f64>() * (seen.high - seen.low).powi(2)
        };
        rows.map(of_channel).sum()
    }

    pub fn setting<'a>(&'a self, graph: &'a Graph) -> Setting<'a> {
        Setting {
            parts: self.site.parts(graph),
            pixels: &self.classes.1,
            relativity: self.relativity,
        }
    }
}
