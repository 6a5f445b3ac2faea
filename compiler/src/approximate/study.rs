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
use crate::{Result, Task};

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
}

impl Layer {
    pub fn setting<'a>(&'a self, graph: &'a Graph) -> Setting<'a> {
        Setting {
            parts: self.site.parts(graph),
            pixels: &self.classes.1,
            relativity: self.relativity,
        }
    }
}
