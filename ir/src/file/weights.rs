//! Matrices, layouts and constants. Equal matrices and layouts are stored once, in tables.

use std::sync::Arc;

use prost::Message;
use rustc_hash::FxHashMap;

use super::runs::{Budget, Decoded, narrow, narrow_all, pack, split, widen};
use crate::graph::{Field, Matrix, Row, Shape, Tap};
use crate::layout::{Lane, Layout, Place};
use crate::transform::{Fold, Route, Transform};
use crate::weights::Constant;

/// Encoded messages, numbered in order of first appearance.
#[derive(Default)]
pub(super) struct Table {
    numbers: FxHashMap<blake3::Hash, u32>,
    /// Spares encoding one object twice. The circuit is borrowed throughout, so addresses are unique.
    by_address: FxHashMap<usize, u32>,
    fresh: Vec<Vec<u8>>,
}

impl Table {
    fn number<T, M: Message>(&mut self, item: &T, message: fn(&T) -> M) -> u32 {
        *self.by_address.entry(std::ptr::from_ref(item).addr()).or_insert_with(|| {
            let (bytes, next) = (message(item).encode_to_vec(), self.numbers.len() as u32);
            *self.numbers.entry(blake3::hash(&bytes)).or_insert_with(|| {
                self.fresh.push(bytes);
                next
            })
        })
    }

    /// The messages that were added since the last call.
    pub fn take(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.fresh)
    }
}

/// The tables of a circuit that is being written.
#[derive(Default)]
pub(super) struct Tables {
    pub matrices: Table,
    pub layouts: Table,
}

impl Tables {
    pub fn matrix(&mut self, matrix: &Matrix) -> u32 {
        self.matrices.number(matrix, MatrixMessage::new)
    }

    pub fn layout(&mut self, layout: &Layout) -> u32 {
        self.layouts.number(layout, LayoutMessage::new)
    }
}

/// The tables of a circuit that is being read.
#[derive(Default)]
pub(super) struct Shared {
    matrices: Vec<Arc<Matrix>>,
    layouts: Vec<Arc<Layout>>,
}

impl Shared {
    pub fn extend(
        &mut self,
        matrices: &[Vec<u8>],
        layouts: &[Vec<u8>],
        budget: &mut Budget,
    ) -> Decoded<()> {
        for bytes in matrices {
            self.matrices.push(Arc::new(decode::<MatrixMessage>(bytes)?.open(budget)?));
        }
        for bytes in layouts {
            self.layouts.push(Arc::new(decode::<LayoutMessage>(bytes)?.open(budget)?));
        }
        Ok(())
    }

    pub fn matrix(&self, number: u32) -> Decoded<Arc<Matrix>> {
        self.matrices.get(number as usize).cloned().ok_or(format!("there is no matrix {number}"))
    }

    pub fn layout(&self, number: u32) -> Decoded<Arc<Layout>> {
        self.layouts.get(number as usize).cloned().ok_or(format!("there is no layout {number}"))
    }
}

pub(super) fn decode<M: Message + Default>(bytes: &[u8]) -> Decoded<M> {
    M::decode(bytes).map_err(|error| error.to_string())
}

/// The channels, then the grid.
pub(super) fn shape_numbers(shape: &Shape) -> Vec<u64> {
    widen(&[&[shape.channels], &shape.grid[..]].concat())
}

pub(super) fn open_shape(numbers: &[u64]) -> Decoded<Shape> {
    let (&channels, grid) = numbers.split_first().ok_or("a shape has no channels")?;
    Ok(Shape { grid: narrow_all(grid), channels: narrow(channels) })
}

#[derive(Clone, PartialEq, Message)]
struct MatrixMessage {
    #[prost(uint64, repeated, tag = 1)]
    input: Vec<u64>,
    #[prost(uint64, repeated, tag = 2)]
    output: Vec<u64>,
    #[prost(sint64, repeated, tag = 3)]
    row_anchors: Vec<i64>,
    #[prost(sint64, repeated, tag = 4)]
    row_stencils: Vec<i64>,
    #[prost(uint32, repeated, tag = 5)]
    stencil_lengths: Vec<u32>,
    #[prost(sint64, repeated, tag = 6)]
    tap_deltas: Vec<i64>,
    #[prost(sint64, repeated, tag = 7)]
    tap_blocks: Vec<i64>,
    #[prost(sint64, repeated, tag = 8)]
    pattern_outputs: Vec<i64>,
    #[prost(sint64, repeated, tag = 9)]
    pattern_inputs: Vec<i64>,
    #[prost(uint32, repeated, tag = 10)]
    block_lengths: Vec<u32>,
    #[prost(double, repeated, tag = 11)]
    weights: Vec<f64>,
}

impl MatrixMessage {
    fn new(matrix: &Matrix) -> Self {
        let taps = || matrix.stencils.iter().flatten();
        Self {
            input: shape_numbers(&matrix.input),
            output: shape_numbers(&matrix.output),
            row_anchors: pack(matrix.rows.iter().map(|row| row.anchor)),
            row_stencils: pack(matrix.rows.iter().map(|row| row.stencil)),
            stencil_lengths: matrix.stencils.iter().map(|taps| taps.len() as u32).collect(),
            tap_deltas: pack(taps().map(|tap| tap.delta as u32)),
            tap_blocks: pack(taps().map(|tap| tap.block)),
            pattern_outputs: pack(matrix.pattern.iter().map(|pair| pair.0)),
            pattern_inputs: pack(matrix.pattern.iter().map(|pair| pair.1)),
            block_lengths: matrix.blocks.iter().map(|block| block.len() as u32).collect(),
            weights: matrix.blocks.concat(),
        }
    }

    fn open(self, budget: &mut Budget) -> Decoded<Matrix> {
        let row = |[anchor, stencil]: [u32; 2]| Row { anchor, stencil };
        let tap = |[delta, block]: [u32; 2]| Tap { delta: delta as i32, block };
        let taps = budget.table([&self.tap_deltas, &self.tap_blocks], tap)?;
        Ok(Matrix {
            input: open_shape(&self.input)?,
            output: open_shape(&self.output)?,
            rows: budget.table([&self.row_anchors, &self.row_stencils], row)?,
            stencils: split(taps, &self.stencil_lengths)?,
            pattern: budget.table([&self.pattern_outputs, &self.pattern_inputs], Into::into)?,
            blocks: split(self.weights, &self.block_lengths)?,
        })
    }
}

#[derive(Clone, PartialEq, Message)]
struct LayoutMessage {
    #[prost(uint64, repeated, tag = 1)]
    shape: Vec<u64>,
    #[prost(uint32, tag = 2)]
    width: u32,
    #[prost(uint32, tag = 3)]
    tiles: u32,
    #[prost(uint32, tag = 4)]
    groups: u32,
    #[prost(sint64, repeated, tag = 5)]
    place_tiles: Vec<i64>,
    #[prost(sint64, repeated, tag = 6)]
    place_slots: Vec<i64>,
    #[prost(sint64, repeated, tag = 7)]
    lane_groups: Vec<i64>,
    #[prost(sint64, repeated, tag = 8)]
    lane_slots: Vec<i64>,
    #[prost(sint64, repeated, tag = 9)]
    lane_channels: Vec<i64>,
    #[prost(bool, tag = 10)]
    junk: bool,
}

impl LayoutMessage {
    fn new(layout: &Layout) -> Self {
        Self {
            shape: shape_numbers(&layout.shape),
            width: layout.width,
            tiles: layout.tiles,
            groups: layout.groups,
            place_tiles: pack(layout.places.iter().map(|place| place.tile)),
            place_slots: pack(layout.places.iter().map(|place| place.slot)),
            lane_groups: pack(layout.lanes.iter().map(|lane| lane.group)),
            lane_slots: pack(layout.lanes.iter().map(|lane| lane.slot)),
            lane_channels: pack(layout.lanes.iter().map(|lane| lane.channel)),
            junk: layout.junk,
        }
    }

    fn open(self, budget: &mut Budget) -> Decoded<Layout> {
        let place = |[tile, slot]: [u32; 2]| Place { tile, slot };
        let lane = |[group, slot, channel]: [u32; 3]| Lane { group, slot, channel };
        Ok(Layout {
            shape: open_shape(&self.shape)?,
            width: self.width,
            tiles: self.tiles,
            groups: self.groups,
            places: budget.table([&self.place_tiles, &self.place_slots], place)?,
            lanes: budget
                .table([&self.lane_groups, &self.lane_slots, &self.lane_channels], lane)?,
            junk: self.junk,
        })
    }
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct FieldMessage {
    #[prost(uint64, tag = 1)]
    channels: u64,
    #[prost(sint64, repeated, tag = 2)]
    classes: Vec<i64>,
    #[prost(double, repeated, tag = 3)]
    values: Vec<f64>,
}

impl FieldMessage {
    pub fn new(field: &Field) -> Self {
        let classes = pack(field.classes.iter().copied());
        Self { channels: field.channels as u64, classes, values: field.values.clone() }
    }

    pub fn open(self, budget: &mut Budget) -> Decoded<Field> {
        let classes = budget.unpack(&self.classes)?;
        Ok(Field { channels: narrow(self.channels), classes, values: self.values })
    }
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct TransformMessage {
    #[prost(uint32, tag = 1)]
    matrix: u32,
    #[prost(uint32, tag = 2)]
    input: u32,
    #[prost(uint32, tag = 3)]
    output: u32,
    #[prost(uint32, tag = 4)]
    fold_stride: u32,
    #[prost(uint32, tag = 5)]
    fold_count: u32,
    #[prost(uint32, tag = 6)]
    lead: u32,
}

impl TransformMessage {
    pub fn new(transform: &Transform, tables: &mut Tables) -> Self {
        let Route { fold, lead } = transform.route;
        Self {
            matrix: tables.matrix(&transform.matrix),
            input: tables.layout(&transform.input),
            output: tables.layout(&transform.output),
            fold_stride: fold.stride,
            fold_count: fold.count,
            lead,
        }
    }

    pub fn open(self, shared: &Shared) -> Decoded<Transform> {
        let fold = Fold { stride: self.fold_stride, count: self.fold_count };
        Ok(Transform {
            matrix: shared.matrix(self.matrix)?,
            input: shared.layout(self.input)?,
            output: shared.layout(self.output)?,
            route: Route { fold, lead: self.lead },
        })
    }
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct ConstantMessage {
    #[prost(uint32, tag = 1)]
    layout: u32,
    #[prost(message, required, tag = 2)]
    field: FieldMessage,
}

impl ConstantMessage {
    pub fn new(constant: &Constant, tables: &mut Tables) -> Self {
        Self { layout: tables.layout(&constant.layout), field: FieldMessage::new(&constant.field) }
    }

    pub fn open(self, shared: &Shared, budget: &mut Budget) -> Decoded<Constant> {
        Ok(Constant { layout: shared.layout(self.layout)?, field: self.field.open(budget)? })
    }
}
