//! The graph under construction, and the way from views to its nodes.

use std::collections::BTreeMap;
use std::rc::Rc;

use slotwise_ir::graph::{Field, Graph, Matrix, Node, NodeId, Op, Shape};
use tract_onnx::pb::TensorProto;
use tract_onnx::pb::tensor_proto::DataType;

use super::frame::{Frame, channel_axes, keeps_channels};
use super::link::{Link, Source};
use super::tensor::{Cell, Data, Tensor, View, too_large};
use crate::{Error, Result};

/// The most weights that a rearrangement or a reduction may store.
const MAX_STORED: usize = 1 << 26;

/// The most elements and taps that importing one model may handle.
const MAX_WORK: usize = 1 << 30;

/// How one input of the model is laid out.
#[derive(Clone)]
pub(super) struct InputLayout {
    pub dims: Vec<usize>,
    pub frame: Frame,
    /// Whether an operator with channels has had its say. Until then the frame is a guess.
    pub settled: bool,
}

/// Calibration samples: for each, the row-major values of each input.
#[derive(Default)]
pub(super) struct Samples {
    pub values: Vec<Vec<Vec<f64>>>,
    /// Whether an operator has asked for them, so that the graph depends on them.
    pub are_wanted: std::cell::Cell<bool>,
}

#[derive(Default)]
pub(super) struct Lowering {
    /// Its first nodes are the inputs.
    pub graph: Graph,
    pub links: Vec<Link>,
    pub layouts: Vec<InputLayout>,
    /// Set when a guess in `layouts` was corrected, so that the import has to start again.
    pub restart: bool,
    /// The ONNX node at hand, after those that rearranged its operands.
    pub origin: Vec<String>,
    /// The operator at hand.
    pub operator: String,
    pub work: usize,
    /// The constants that are text, by name. Their tensors hold the positions.
    pub texts: BTreeMap<String, Vec<String>>,
    pub samples: Rc<Samples>,
    /// For each sample, the elements of the nodes that have been evaluated.
    pub observed: Vec<Vec<Vec<f64>>>,
}

impl Lowering {
    /// Counts work before it is done, so that an absurd model is refused quickly.
    pub fn spend(&mut self, work: usize) -> Result<()> {
        self.work = self.work.saturating_add(work);
        if self.is_exhausted() {
            let limit = format!("{MAX_WORK} elements and kernel positions in all");
            return Err(too_large(format!("takes the model past the limit of {limit}")));
        }
        Ok(())
    }

    /// The constant of that name. Text, which only a list of labels may be, stands as its positions.
    pub fn decode(&mut self, name: &str, proto: &TensorProto) -> Result<Tensor> {
        let len = proto.string_data.len();
        if proto.data_type != DataType::String as i32 || proto.dims != [len as i64] {
            return Tensor::decode(proto);
        }
        let texts = proto.string_data.iter().map(|text| String::from_utf8_lossy(text).into_owned());
        self.texts.insert(name.to_owned(), texts.collect());
        Ok(Tensor::constant(vec![len], (0..len).map(|at| at as f64).collect(), false))
    }

    pub fn is_exhausted(&self) -> bool {
        self.work > MAX_WORK
    }

    /// Adds a node for the ONNX node at hand.
    pub fn push(&mut self, shape: &Shape, op: Op) -> Source {
        let name = self.origin.last().cloned().unwrap_or_default();
        let node = Node { name, onnx_nodes: self.origin.clone(), shape: shape.clone(), op };
        let id = self.graph.push(node);
        self.start_chain(id)
    }

    /// Adds a node without a bias.
    pub fn push_linear(
        &mut self,
        kind: &str,
        shape: &Shape,
        terms: Vec<(NodeId, Matrix)>,
    ) -> Source {
        let bias = Field::constant(shape, 0.0);
        self.push(shape, Op::Affine { terms, bias, kind: kind.to_owned() })
    }

    /// The source and its frame, if `cells` hold each element of one source exactly once.
    pub fn whole(&self, cells: &[Cell]) -> Option<(Source, Frame)> {
        let &Cell::Element { source: first, .. } = cells.first()? else { return None };
        let shape = Some(self.shape(first)).filter(|shape| shape.len() == cells.len())?;
        let mut seen = vec![false; cells.len()];
        let mut order = Vec::with_capacity(cells.len());
        for cell in cells {
            let &Cell::Element { source, element } = cell else { return None };
            if source != first || std::mem::replace(&mut seen[element as usize], true) {
                return None;
            }
            order.push(element);
        }
        Some((first, Frame { shape: shape.clone(), order }))
    }

    /// The frame for a tensor of `dims` that keeps the channels and pixels of its cells apart.
    pub fn natural_frame(&self, cells: &[Cell], dims: &[usize]) -> Frame {
        let pixels = |source| self.shape(source).pixels();
        let on_grid =
            |cell: &Cell| matches!(cell, &Cell::Element { source, .. } if pixels(source) > 1);
        let locate = |source, element| {
            let pixels = pixels(source);
            (element as usize / pixels, element as usize % pixels)
        };
        let spatial = dims.iter().filter(|&&dim| dim > 1).count() > 1 || cells.iter().any(on_grid);
        channel_axes(dims.len())
            .find(|&axis| spatial && keeps_channels(cells, dims, axis, locate))
            .map_or_else(|| Frame::flat(cells.len()), |axis| Frame::along(dims, axis))
    }

    /// `tensor` as all of one source, in whichever frame is nearest.
    pub fn gather(&mut self, tensor: &Tensor) -> Result<(Source, Frame)> {
        let view = tensor.view()?;
        if let Some(whole) = self.whole(&view.gathered.get().unwrap_or(&view).cells) {
            return Ok(whole);
        }
        let frame = self.natural_frame(&view.cells, &tensor.dims);
        let source = self.arrange(tensor, &frame)?;
        if let Data::Encrypted(gathered) = frame.tensor(source, Vec::new()).data {
            view.gathered.get_or_init(|| gathered);
        }
        Ok((source, frame))
    }

    /// `tensor` as all of one source, in `frame`.
    pub fn arrange(&mut self, tensor: &Tensor, frame: &Frame) -> Result<Source> {
        let view = tensor.view()?;
        let whole = self.whole(&view.gathered.get().unwrap_or(&view).cells);
        if let Some((source, _)) = whole.filter(|whole| whole.1 == *frame) {
            return Ok(source);
        }
        let entries = (0..view.cells.len()).map(|index| (index, index, 1.0));
        self.combine("shuffle", &view, frame, entries)
    }

    /// `tensor` as a node whose channels are one of its axes.
    pub fn with_channels(&mut self, tensor: &Tensor, axis: usize) -> Result<NodeId> {
        let frame = Frame::along(&tensor.dims, axis);
        self.settle_input(tensor, axis, &frame)?;
        let source = self.arrange(tensor, &frame)?;
        Ok(self.realize(source))
    }

    /// A node in `frame` that sums (row-major index, index into `view`, weight) entries.
    pub fn combine(
        &mut self,
        kind: &str,
        view: &View,
        frame: &Frame,
        entries: impl Iterator<Item = (usize, usize, f64)>,
    ) -> Result<Source> {
        let shape = &frame.shape;
        let mut bias = vec![0.0; shape.len()];
        let mut by_source: BTreeMap<Source, Vec<_>> = BTreeMap::new();
        for (index, cell, weight) in entries {
            let to = frame.order[index] as usize;
            match view.cells[cell] {
                Cell::Constant(value) => bias[to] += weight * value,
                Cell::Element { source, element } => {
                    by_source.entry(source).or_default().push((to, element as usize, weight));
                }
            }
        }
        if by_source.is_empty() {
            by_source.insert(Source::FIRST_INPUT, Vec::new());
        }
        let mut terms = Vec::new();
        for (source, entries) in by_source {
            self.spend(entries.len() + shape.pixels())?;
            let from = self.shape(source);
            let matrix = Matrix::from_entries_within(from, shape, entries, MAX_STORED);
            let matrix = matrix.ok_or_else(|| {
                Error::new(format!("mixes the channels and pixels of {from} into {shape}"))
                    .help("at this size, keep the channel axis apart from the spatial axes")
            })?;
            self.spend(matrix.weights())?;
            let matrix = if view.padded { anchor_in_place(matrix) } else { matrix };
            terms.push((self.realize(source), matrix));
        }
        let bias = Field::from_elements(shape, &bias);
        Ok(self.push(shape, Op::Affine { terms, bias, kind: kind.to_owned() }))
    }

    /// Lets the first operator that needs an input's channels decide how that input is laid out.
    fn settle_input(&mut self, tensor: &Tensor, axis: usize, frame: &Frame) -> Result<()> {
        let view = tensor.view()?;
        let Some(input) = view.cells.iter().find_map(|cell| match *cell {
            Cell::Element { source, .. } => Some(self.root(source).index()),
            Cell::Constant(_) => None,
        }) else {
            return Ok(());
        };
        let Some(layout) = self.layouts.get(input).filter(|layout| !layout.settled) else {
            return Ok(());
        };
        let mut index_of = vec![0; layout.frame.order.len()];
        for (index, &element) in layout.frame.order.iter().enumerate() {
            index_of[element as usize] = index;
        }
        let better = if let Some((_, own)) = self.whole(&view.cells) {
            let mut order = vec![0; index_of.len()];
            for (&old, &new) in own.order.iter().zip(&frame.order) {
                order[index_of[old as usize]] = new;
            }
            Some(Frame { shape: frame.shape.clone(), order })
        } else {
            channel_axes(layout.dims.len()).map(|a| Frame::along(&layout.dims, a)).find(|guess| {
                let pixels = guess.shape.pixels();
                keeps_channels(&view.cells, &tensor.dims, axis, |source, element| {
                    let own = self.root(source).index() == input;
                    let new = if own { guess.order[index_of[element as usize]] } else { 0 };
                    (new as usize / pixels, new as usize % pixels)
                })
            })
        };
        let layout = &mut self.layouts[input];
        layout.settled = true;
        if let Some(better) = better.filter(|better| *better != layout.frame) {
            (layout.frame, self.restart) = (better, true);
            return Err(Error::new("needs its input in another layout"));
        }
        Ok(())
    }
}

/// Anchors each pixel of a padded grid at the same position of the original, as a convolution with
/// that padding would. The convolution that follows then keeps regular anchors.
fn anchor_in_place(matrix: Matrix) -> Matrix {
    let (from, to) = (&matrix.input.grid, &matrix.output.grid);
    if from.len() != to.len() || from.iter().zip(to).any(|(from, to)| from > to) {
        return matrix;
    }
    let (pattern, blocks) = (matrix.pattern.clone(), matrix.blocks.clone());
    Matrix::from_rows(&matrix.input, &matrix.output, pattern, blocks, |pixel| {
        let mut inner = matrix.output.pixels();
        let anchor = from.iter().zip(to).fold(0, |anchor, (&from, &to)| {
            inner /= to;
            anchor * from + (pixel / inner % to).min(from - 1)
        });
        (anchor, matrix.taps(pixel).map(|(source, block)| (source, block as usize)).collect())
    })
}
