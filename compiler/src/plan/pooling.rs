//! Layers whose weights are all one, as rotations and sums that take no level.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use slotwise_ir::layout::Layout;
use slotwise_ir::transform::{Fold, Route, Transform};

use super::builder::{Builder, Operand, Tensor};
use super::layouts;
use crate::program::SumRows;

/// The most diagonals that are checked slot by slot.
const MOST_DIAGONALS: usize = 1 << 16;

/// None unless the rotations that the windows need bring no other value into an output's slot.
pub fn as_sums(builder: &mut Builder, (tensor, map): &Operand) -> Option<Tensor> {
    let (input, matrix) = (&tensor.layout, &map.matrix);
    let only_ones = matrix.blocks.iter().flatten().all(|&weight| weight == 1.0);
    if !only_ones || !map.is_depthwise() || input.shape != matrix.input {
        return None;
    }
    let mut output = match input.width {
        1 => layouts::simd(&matrix.output),
        width => layouts::assemble(
            &matrix.output,
            width,
            layouts::inherited(matrix, input)?,
            input.lanes.clone(),
        ),
    };
    let route = Route { fold: Fold::NONE, lead: 0 };
    let transform = Transform {
        matrix: matrix.clone(),
        input: input.clone(),
        output: Arc::new(output.clone()),
        route,
    };
    let diagonals = transform.diagonals(1 << 24)?;
    let list = diagonals.list();
    if list.len() > MOST_DIAGONALS && input.width > 1 {
        return None;
    }
    let (sources, targets) = (input.slot_map(), output.slot_map());
    let mut rows: SumRows = vec![Vec::new(); output.parts()];
    output.junk = input.junk;
    for diagonal in list {
        let weights = diagonals.vector(diagonal, 0);
        for (slot, (weight, target)) in
            weights.iter().zip(&targets[diagonal.output as usize]).enumerate()
        {
            let source =
                sources[diagonal.input as usize][(slot + diagonal.offset as usize) % weights.len()];
            let stray = *weight == 0.0 && (source.is_some() || input.junk);
            if stray && target.is_some() {
                return None;
            }
            output.junk |= stray;
        }
        rows[diagonal.output as usize].push((diagonal.input, diagonal.offset));
    }
    if rows.iter().any(Vec::is_empty) {
        return None;
    }
    let mut doublings = Vec::new();
    while let Some((offset, halved)) = halve(&rows, input.width) {
        doublings.push(offset);
        rows = halved;
    }
    builder.named("sums");
    let first = builder.sum(tensor, rows, &Arc::<Layout>::new(output));
    Some(builder.double(first, &doublings, true))
}

/// An offset such that each row is half of itself plus that half rotated, and those halves.
fn halve(rows: &SumRows, width: u32) -> Option<(u32, SumRows)> {
    let (part, start) = rows[0][0];
    let apart = rows[0].iter().skip(1).filter(|term| term.0 == part).map(|term| term.1 - start);
    let half = |row: &Vec<(u32, u32)>, by: u32| {
        let mut left: FxHashSet<(u32, u32)> = row.iter().copied().collect();
        let mut half = Vec::new();
        for &(part, offset) in row {
            if left.remove(&(part, offset)) {
                left.remove(&(part, (offset + by) & (width - 1)))
                    .then(|| half.push((part, offset)))?;
            }
        }
        Some(half)
    };
    apart
        .take(64)
        .find_map(|by| Some((by, rows.iter().map(|row| half(row, by)).collect::<Option<_>>()?)))
}
