//! Every lowering that is worth trying for one node, from operands in given layouts.

use std::sync::Arc;

use rayon::prelude::*;
use slotwise_ir::graph::{Field, FourierSeries, Shape};
use slotwise_ir::layout::Layout;

use super::builder::{Builder, Operand, Proposal, Tensor};
use super::fuse::{Affine, Map};
use super::lookahead::Lookahead;
use super::packed::Packed;
use super::paper::{self, Method};
use super::{auto, copies, first, layouts, polynomial, pooling};
use crate::Packing;
use crate::cost::{self, Target};
use crate::program::{Product, StepOp};

/// The published methods need rotations for each output, so they can win only on small layers.
const RIVALS_IN_SEARCH: usize = 512;

/// An operand of a node.
#[derive(Clone, Debug)]
pub enum Source {
    /// A model's input, which the client packs afresh for each use.
    Client { port: usize },
    Placed {
        layout: Arc<Layout>,
        /// Whether it is a product that only this node reads, so that sums of it can be
        /// relinearised in its place.
        is_open_product: bool,
    },
}

/// What the lowerings of a node depend on.
pub struct Task<'a> {
    pub target: Target,
    pub shape: &'a Shape,
    pub sources: Vec<Source>,
    pub lookahead: Lookahead,
}

impl Task<'_> {
    fn builder(&self) -> Builder {
        Builder::new(self.target, self.lookahead.depth, self.sources.len())
    }

    /// Builders in which every operand is in place, for a node that treats all elements alike.
    fn placed(&self) -> Vec<(Builder, Vec<Tensor>)> {
        let (width, packing) = (self.target.width, self.target.packing);
        let known = self.sources.iter().find_map(|source| match source {
            Source::Placed { layout, .. } => Some(Layout { junk: false, ..Layout::clone(layout) }),
            Source::Client { .. } => None,
        });
        let options = match (known, packing) {
            (Some(layout), _) => vec![layout],
            (None, Packing::Auto | Packing::Simd) => auto::grids(self.shape, width, 1),
            (None, _) => vec![layouts::dense(self.shape, width)],
        };
        let place = |layout: Layout| {
            let mut builder = self.builder();
            let tensors = self.sources.iter().enumerate().map(|(id, source)| match source {
                Source::Client { port } => builder.input(*port, None, layout.clone()),
                Source::Placed { layout, .. } => Tensor { id, layout: layout.clone() },
            });
            let tensors = tensors.collect();
            (builder, tensors)
        };
        options.into_iter().map(place).collect()
    }

    /// A model's input that is also one of its outputs.
    pub fn passthrough(&self) -> Vec<Builder> {
        self.placed().into_iter().map(|(builder, _)| builder).collect()
    }

    /// The product of the operands, or the square of the only one.
    pub fn product(&self) -> Vec<Builder> {
        let mut builders = Vec::new();
        for (builder, tensors) in self.placed() {
            let (first, last) = (&tensors[0], &tensors[tensors.len() - 1]);
            let is_aligned = layouts::alike(&first.layout, &last.layout);
            for (left, right) in
                [(first, last), (last, first)].into_iter().take(if is_aligned { 1 } else { 2 })
            {
                let (mut builder, mut right) = (builder.clone(), right.clone());
                if !is_aligned {
                    builder.named("one factor moved");
                    let Some(moved) = builder
                        .relayout(&right, &Proposal::direct("", Layout::clone(&left.layout)))
                    else {
                        continue;
                    };
                    right = moved;
                }
                builder.named("slot by slot");
                let like = if left.layout.junk { &right } else { left };
                let product =
                    Product { left: left.id, right: right.id, factor: 1.0, owns_right: false };
                polynomial::slotwise(&mut builder, like, vec![product], Vec::new());
                builders.push(builder);
            }
        }
        builders
    }

    pub fn polynomial(&self, coefficients: &[Field]) -> Vec<Builder> {
        let lower = |(mut builder, mut tensors): (Builder, Vec<Tensor>)| {
            let mut argument = tensors.remove(0);
            if argument.layout.junk {
                builder.named("junk cleared");
                argument = builder
                    .relayout(&argument, &Proposal::direct("", Layout::clone(&argument.layout)))?;
            }
            builder.named("Chebyshev series");
            polynomial::lower(&mut builder, &argument, coefficients);
            Some(builder)
        };
        self.placed().into_iter().filter_map(lower).collect()
    }

    /// A periodic bootstrap. Its coefficients are zero between the elements, which clears any junk.
    pub fn fourier(&self, series: &FourierSeries) -> Vec<Builder> {
        let lower = |(mut builder, tensors): (Builder, Vec<Tensor>)| {
            let Tensor { id: source, layout } = &tensors[0];
            let fitted = |fields: &[Field]| {
                fields.iter().map(|field| layouts::fitted(field, layout)).collect()
            };
            let series =
                FourierSeries { cosines: fitted(&series.cosines), sines: fitted(&series.sines) };
            let result = Arc::new(Layout { junk: false, ..Layout::clone(layout) });
            builder.named("periodic bootstrap");
            builder.push(StepOp::Fourier { source: *source, series: Arc::new(series) }, &result);
            builder
        };
        self.placed().into_iter().map(lower).collect()
    }

    pub fn affine(&self, affine: &Affine) -> Vec<Builder> {
        let maps: Vec<&Arc<Map>> = affine.terms.iter().map(|term| &term.1).collect();
        let results = match self.target.packing {
            Packing::Auto | Packing::Simd => {
                let mut results = self.searched(&maps);
                results.extend(self.rivals(&maps, RIVALS_IN_SEARCH));
                results
            }
            packing => self.published(&maps, packing),
        };
        let with_bias = |(mut builder, tensor): (Builder, Tensor)| {
            builder.bias(tensor, &affine.bias);
            builder
        };
        results.into_iter().map(with_bias).collect()
    }

    /// The published methods for a dense layer of at most `most_weights`.
    pub fn rivals(&self, maps: &[&Arc<Map>], most_weights: usize) -> Vec<(Builder, Tensor)> {
        let weights: usize = maps.iter().map(|map| map.nonzeros).sum();
        if !self.shape.grid.is_empty() || self.target.width == 1 || weights > most_weights {
            return Vec::new();
        }
        let packings = [Packing::HaleviShoup, Packing::LolaDense, Packing::LolaStacked];
        packings.into_iter().flat_map(|packing| self.published(maps, packing)).collect()
    }

    /// A builder with the operands in place, where `pack` packs those that come from the client.
    fn operands<'p>(
        &self,
        maps: &[&Arc<Map>],
        pack: impl Fn(usize) -> &'p Packed,
    ) -> (Builder, Vec<Operand>) {
        let mut builder = self.builder();
        let operands = self.sources.iter().enumerate().map(|(id, source)| match source {
            Source::Client { port } => {
                (pack(id).encrypt(&mut builder, *port), pack(id).map.clone())
            }
            Source::Placed { layout, .. } => {
                (Tensor { id, layout: layout.clone() }, maps[id].clone())
            }
        });
        let operands = operands.collect();
        (builder, operands)
    }

    fn searched(&self, maps: &[&Arc<Map>]) -> Vec<(Builder, Tensor)> {
        let Target { width, goal, .. } = self.target;
        let packings = |(source, map): (&Source, &&Arc<Map>)| match source {
            Source::Client { .. } if maps.len() == 1 => {
                first::packings(map, &self.lookahead, width, goal)
            }
            Source::Client { .. } => {
                let (input, output) = (&map.matrix.input, &map.matrix.output);
                let flat = output
                    .grid
                    .is_empty()
                    .then(|| auto::grids(&Shape::flat(input.len()), width, 1));
                let layouts =
                    auto::grids(input, width, 1).into_iter().chain(flat.into_iter().flatten());
                layouts.map(|layout| Packed::plain(map, layout)).collect()
            }
            Source::Placed { .. } => Vec::new(),
        };
        let packings: Vec<Vec<Packed>> = self.sources.iter().zip(maps).map(packings).collect();
        let variants = packings.iter().map(Vec::len).max().unwrap_or(0).max(1);
        let of_variant = |variant: usize| {
            let (builder, operands) =
                self.operands(maps, |id| &packings[id][variant.min(packings[id].len() - 1)]);
            match packings[0].get(variant).and_then(|packed| packed.output.as_ref()) {
                Some(proposal) => lower_each(&builder, &operands, std::slice::from_ref(proposal)),
                None => self.over(&builder, &operands),
            }
        };
        (0..variants).into_par_iter().flat_map_iter(of_variant).collect()
    }

    /// The planner's own methods, over operands that are in place.
    fn over(&self, builder: &Builder, operands: &[Operand]) -> Vec<(Builder, Tensor)> {
        let proposals =
            auto::proposals(operands, self.shape, &self.lookahead, !builder.steps.is_empty());
        let mut results = lower_each(builder, operands, &proposals);
        if let [operand] = operands {
            results.extend(self.pooled(builder.clone(), operand));
        } else if let Some(index) = operands.iter().position(|(_, map)| map.is_identity()) {
            results.extend(carrying(builder, operands, index, proposals));
        }
        results.extend(self.after_replication(builder.clone(), operands.to_vec()));
        results
    }

    fn pooled(&self, mut builder: Builder, operand: &Operand) -> Option<(Builder, Tensor)> {
        let first = builder.steps.len();
        let tensor = pooling::as_sums(&mut builder, operand)?;
        if matches!(self.sources[0], Source::Placed { is_open_product: true, .. }) {
            builder.spared = cost::spared_by(&builder.steps[first], operand.0.layout.parts());
        }
        Some((builder, tensor))
    }

    /// Gives the operand with the most weights copies first, where the layer before left none.
    fn after_replication(
        &self,
        mut builder: Builder,
        mut operands: Vec<Operand>,
    ) -> Vec<(Builder, Tensor)> {
        let is_alone = operands.len() == 1;
        let heaviest = operands.iter_mut().max_by_key(|operand| operand.1.nonzeros);
        let is_free = builder.steps.is_empty() && self.target.width > 1;
        let Some((tensor, map)) = heaviest.filter(|it| is_free && !it.0.layout.junk) else {
            return Vec::new();
        };
        let copied = match self.shape.grid.is_empty() {
            true if is_alone => copies::end_to_end(&mut builder, tensor),
            false if !map.is_depthwise() && !tensor.layout.shape.grid.is_empty() => {
                copies::in_empty_segments(&mut builder, tensor)
            }
            _ => None,
        };
        let Some(copied) = copied else { return Vec::new() };
        *tensor = copied;
        builder.named("input replicated");
        let proposals = auto::proposals(&operands, self.shape, &self.lookahead, false);
        lower_each(&builder, &operands, &proposals)
    }

    fn published(&self, maps: &[&Arc<Map>], packing: Packing) -> Vec<(Builder, Tensor)> {
        let width = self.target.width;
        if let ([Source::Client { .. }], Some(packed)) =
            (&self.sources[..], self.convolution_input(maps))
        {
            let (mut builder, operands) = self.operands(maps, |_| &packed);
            let tensor = paper::by_maps(&mut builder, &operands, self.shape);
            return tensor.map(|tensor| (builder, tensor)).into_iter().collect();
        }
        let dense = |map: &&Arc<Map>| Packed::plain(map, layouts::dense(&map.matrix.input, width));
        let packed: Vec<Packed> = maps.iter().map(dense).collect();
        let (builder, operands) = self.operands(maps, |id| &packed[id]);
        let methods: &[Method] = match packing {
            Packing::Paper => &[Method::HaleviShoup, Method::Maps],
            Packing::Lola if self.lookahead.outputs.is_empty() => &[Method::LolaDense],
            Packing::Lola | Packing::LolaStacked => &[Method::LolaStacked],
            Packing::LolaDense => &[Method::LolaDense],
            _ => &[Method::HaleviShoup],
        };
        let lower = |method: &Method| {
            let mut builder = builder.clone();
            let tensor = method.lower(&mut builder, &operands, self.shape, &self.lookahead)?;
            Some((builder, tensor))
        };
        methods.iter().filter_map(lower).collect()
    }

    fn convolution_input(&self, maps: &[&Arc<Map>]) -> Option<Packed> {
        let is_first = matches!(self.sources[..], [Source::Client { .. }]);
        is_first.then(|| paper::convolution_input(maps[0], self.target.width)).flatten()
    }
}

fn lower_each(
    builder: &Builder,
    operands: &[Operand],
    proposals: &[Proposal],
) -> Vec<(Builder, Tensor)> {
    let lower = |proposal: &Proposal| {
        let mut builder = builder.clone();
        builder.named(&proposal.name);
        let tensor = builder.linear(operands, proposal)?;
        Some((builder, tensor))
    };
    proposals.par_iter().filter_map(lower).collect()
}

/// Computes the other terms into the slots of the one at `index`, which is added as it is and so
/// loses no level.
fn carrying(
    builder: &Builder,
    operands: &[Operand],
    index: usize,
    mut proposals: Vec<Proposal>,
) -> Vec<(Builder, Tensor)> {
    let mut others = operands.to_vec();
    let (carried, _) = others.remove(index);
    proposals.retain(|proposal| layouts::alike(&proposal.result, &carried.layout));
    if proposals.is_empty() {
        proposals.push(Proposal::direct("diagonals", Layout::clone(&carried.layout)));
    }
    let add = |(mut builder, linear): (Builder, Tensor)| {
        builder.named("plus a carried term");
        let layout = if linear.layout.junk { &linear.layout } else { &carried.layout };
        let sum = builder.push(StepOp::Add { linear: linear.id, carried: carried.id }, layout);
        (builder, sum)
    };
    lower_each(builder, &others, &proposals).into_iter().map(add).collect()
}
