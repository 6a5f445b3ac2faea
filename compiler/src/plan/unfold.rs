//! A first convolution, rewritten over an input that the client has rearranged.
//!
//! Along each axis the client either deals the input out by the stride's phases, which costs no
//! slots, or repeats it for each tap, which leaves no rotation along that axis.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use slotwise_ir::graph::{Matrix, Shape};

use super::fuse::Map;
use super::layouts::coordinates;
use crate::program::Gather;

/// The most channels and the most elements of a rearranged input.
const MOST_CHANNELS: usize = 2048;
const MOST_ELEMENTS: usize = 1 << 23;

/// A map of a rearranged input.
pub struct Unfolded {
    pub map: Arc<Map>,
    pub gather: Gather,
}

/// `matrix` with its last `repeated` axes repeated per tap, and the others dealt out by phase.
pub fn unfold(matrix: &Matrix, repeated: usize) -> Option<Unfolded> {
    let (from, to) = (&matrix.input.grid, &matrix.output.grid);
    if from.is_empty() || from.len() != to.len() {
        return None;
    }
    let (rank, strides) = (from.len(), strides(matrix));
    let is_repeated = |axis: usize| axis + repeated >= rank;
    let side =
        |axis: usize| if is_repeated(axis) { to[axis] } else { from[axis].div_ceil(strides[axis]) };
    let grid: Vec<usize> = (0..rank).map(side).collect();
    let positions: Vec<Vec<usize>> =
        (0..matrix.input.pixels()).map(|pixel| coordinates(from, pixel)).collect();
    // The new pixel that holds input pixel `source` for the output at `at`, and which of its planes.
    let locate = |at: &[usize], source: usize| {
        (0..rank).fold((0, 0), |(pixel, plane): (usize, usize), axis| {
            let (position, stride) = (positions[source][axis], strides[axis]);
            let (along, phase) = match is_repeated(axis) {
                true => (at[axis], position + stride * (to[axis] - at[axis])),
                false => (position / stride, position % stride),
            };
            (pixel * grid[axis] + along, plane * (from[axis] + stride * to[axis]) + phase)
        })
    };
    let outputs = || (0..matrix.rows.len()).map(|pixel| (pixel, coordinates(to, pixel)));
    let mut planes = BTreeSet::new();
    for (pixel, at) in outputs() {
        planes.extend(matrix.taps(pixel).map(|(source, _)| locate(&at, source).1));
        if planes.len() * matrix.input.channels > MOST_CHANNELS {
            return None;
        }
    }
    let planes: BTreeMap<usize, usize> = planes.into_iter().zip(0..).collect();
    let channels = matrix.input.channels;
    let shape = Shape { grid: grid.clone(), channels: planes.len() * channels };
    if planes.is_empty() || shape.len() > MOST_ELEMENTS {
        return None;
    }
    let (pixels, sources) = (shape.pixels(), matrix.input.pixels());
    let mut gather = vec![None; shape.len()];
    let mut blocks: FxHashMap<(u32, usize), usize> = FxHashMap::default();
    let mut rows = Vec::with_capacity(matrix.rows.len());
    for (pixel, at) in outputs() {
        let mut taps = Vec::new();
        for (source, block) in matrix.taps(pixel) {
            let (target, plane) = locate(&at, source);
            let (plane, next) = (planes[&plane], blocks.len());
            for channel in 0..channels {
                gather[(plane * channels + channel) * pixels + target] =
                    Some((channel * sources + source) as u32);
            }
            taps.push((target, *blocks.entry((block, plane)).or_insert(next)));
        }
        rows.push((locate(&at, matrix.rows[pixel].anchor as usize).0, taps));
    }
    let (pattern, weights) = spread_blocks(matrix, planes.len(), &blocks)?;
    let unfolded = Matrix::from_rows(&shape, &matrix.output, pattern, weights, |pixel| {
        std::mem::take(&mut rows[pixel])
    });
    Some(Unfolded { map: Map::new(unfolded), gather: gather.into() })
}

type Blocks = (Vec<(u32, u32)>, Vec<Vec<f64>>);

/// The pattern over all planes, and each (block, plane) as a block that is zero in the other planes.
fn spread_blocks(
    matrix: &Matrix,
    planes: usize,
    blocks: &FxHashMap<(u32, usize), usize>,
) -> Option<Blocks> {
    if blocks.len() * planes * matrix.pattern.len() > MOST_ELEMENTS {
        return None;
    }
    let moved = |&(to, from): &(u32, u32), plane: usize| {
        (to, (plane * matrix.input.channels) as u32 + from)
    };
    let in_plane = |plane| matrix.pattern.iter().map(move |pair| moved(pair, plane));
    let mut pattern: Vec<(u32, u32)> = (0..planes).flat_map(in_plane).collect();
    pattern.sort_unstable();
    let mut weights = vec![vec![0.0; pattern.len()]; blocks.len()];
    for (&(block, plane), &index) in blocks {
        for (pair, &weight) in in_plane(plane).zip(&matrix.blocks[block as usize]) {
            weights[index][pattern.partition_point(|other| *other < pair)] = weight;
        }
    }
    Some((pattern, weights))
}

/// How far the anchor moves along each axis for one step of the output, in the middle of the grid.
pub fn strides(matrix: &Matrix) -> Vec<usize> {
    let (from, to) = (&matrix.input.grid, &matrix.output.grid);
    let anchor = |at: &[usize]| {
        let pixel = at.iter().zip(to).fold(0, |pixel, (at, side)| pixel * side + at);
        coordinates(from, matrix.rows[pixel].anchor as usize)
    };
    let along = |axis: usize| {
        let mut at: Vec<usize> = to.iter().map(|side| (side - 1) / 2).collect();
        let before = anchor(&at)[axis];
        at[axis] = (at[axis] + 1).min(to[axis] - 1);
        anchor(&at)[axis].saturating_sub(before).max(1)
    };
    (0..from.len().min(to.len())).map(along).collect()
}

/// `matrix` over an input with one element per weight: as many planes as a row has weights, at most.
/// Also gives each row's first element, and the end of the last row's.
pub fn unfold_weights(matrix: &Matrix) -> (Unfolded, Vec<u32>) {
    let flat = matrix.flat();
    let (pattern, weights) = (&flat.pattern, flat.blocks.concat());
    let gather = pattern.iter().map(|entry| Some(entry.1)).collect();
    let starts = (0..=flat.output.len() as u32)
        .map(|row| pattern.partition_point(|entry| entry.0 < row) as u32);
    let own = pattern.iter().zip(0..).map(|(entry, index)| (entry.0, index)).collect();
    let unfolded =
        Matrix::from_rows(&Shape::flat(pattern.len()), &flat.output, own, vec![weights], |_| {
            (0, vec![(0, 0)])
        });
    (Unfolded { map: Map::new(unfolded), gather }, starts.collect())
}
