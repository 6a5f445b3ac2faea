//! Common layouts, and what the planner asks of them.

use rustc_hash::FxHashMap;
use slotwise_ir::graph::{Field, Matrix, Shape};
use slotwise_ir::layout::{Lane, Layout, Place};

use super::split::after_largest_gap;

/// The most output pixels that may share an anchor, as those of an upsampling do.
const MOST_SHARING: u32 = 64;

pub fn lane(group: u32, slot: u32, channel: u32) -> Lane {
    Lane { group, slot, channel }
}

/// A layout with as many tiles and groups as its places and lanes name, and no junk.
pub fn assemble(shape: &Shape, width: u32, places: Vec<Place>, mut lanes: Vec<Lane>) -> Layout {
    lanes.sort_unstable();
    Layout {
        shape: shape.clone(),
        width,
        tiles: tiles(&places),
        groups: lanes.last().map_or(1, |lane| lane.group + 1),
        places,
        lanes,
        junk: false,
    }
}

pub fn vector(len: usize, width: u32, lanes: Vec<Lane>) -> Layout {
    assemble(&Shape::flat(len), width, vec![Place { tile: 0, slot: 0 }], lanes)
}

/// The paper's dense representation: elements in order, with whole maps in each ciphertext.
pub fn dense(shape: &Shape, width: u32) -> Layout {
    let shape = if shape.pixels() > width as usize { &Shape::flat(shape.len()) } else { shape };
    let pixels = shape.pixels() as u32;
    let maps = width / pixels;
    let lanes = (0..shape.channels as u32).map(|map| lane(map / maps, map % maps * pixels, map));
    assemble(shape, width, row_major(shape), lanes.collect())
}

/// One ciphertext per element.
pub fn simd(shape: &Shape) -> Layout {
    let places = (0..shape.pixels() as u32).map(|tile| Place { tile, slot: 0 }).collect();
    assemble(
        shape,
        1,
        places,
        (0..shape.channels as u32).map(|channel| lane(channel, 0, channel)).collect(),
    )
}

pub fn row_major(shape: &Shape) -> Vec<Place> {
    (0..shape.pixels() as u32).map(|slot| Place { tile: 0, slot }).collect()
}

/// The position of a pixel along each axis.
pub fn coordinates(grid: &[usize], mut pixel: usize) -> Vec<usize> {
    let mut position = vec![0; grid.len()];
    for (at, &side) in position.iter_mut().zip(grid).rev() {
        (*at, pixel) = (pixel % side, pixel / side);
    }
    position
}

/// The fewest phases per axis, doubling from `least`, with which a tile fits `width` slots.
pub fn phases_to_fit(grid: &[usize], least: usize, width: u32) -> Vec<usize> {
    let mut phases: Vec<usize> = grid.iter().map(|&side| least.min(side)).collect();
    loop {
        let sides: Vec<usize> =
            grid.iter().zip(&phases).map(|(side, &count)| side.div_ceil(count)).collect();
        match (0..grid.len()).max_by_key(|&axis| sides[axis]) {
            Some(axis) if sides.iter().product::<usize>() > width as usize => {
                phases[axis] = (2 * phases[axis]).min(grid[axis]);
            }
            _ => return phases,
        }
    }
}

/// Deals pixels out to tiles by their position modulo `phases`. A window then meets the same tiles
/// at the same offsets wherever it stands, and a stride drops whole tiles and leaves no gaps.
pub fn polyphase(grid: &[usize], phases: &[usize]) -> Vec<Place> {
    let mut places = vec![Place { tile: 0, slot: 0 }];
    for (&side, &count) in grid.iter().zip(phases) {
        let (side, count) = (side as u32, count as u32);
        let along = |outer: Place| {
            (0..side).map(move |at| Place {
                tile: outer.tile * count + at % count,
                slot: outer.slot * side.div_ceil(count) + at / count,
            })
        };
        places = places.into_iter().flat_map(along).collect();
    }
    places
}

/// Puts each output pixel where its anchor lies. Pixels that share one go to separate tiles.
pub fn inherited(matrix: &Matrix, input: &Layout) -> Option<Vec<Place>> {
    let mut sharing = vec![0; input.places.len()];
    let mut tiles = FxHashMap::default();
    let mut places = Vec::with_capacity(matrix.rows.len());
    for row in &matrix.rows {
        let (Place { tile, slot }, rank) =
            (input.places[row.anchor as usize], &mut sharing[row.anchor as usize]);
        let next = tiles.len() as u32;
        places.push(Place { tile: *tiles.entry((tile, *rank)).or_insert(next), slot });
        *rank += 1;
        if *rank > MOST_SHARING {
            return None;
        }
    }
    Some(places)
}

pub fn tiles(places: &[Place]) -> u32 {
    places.iter().map(|place| place.tile + 1).max().unwrap_or(1)
}

/// The slots from a lane's start to its last pixel.
pub fn span(places: &[Place]) -> u32 {
    places.iter().map(|place| place.slot + 1).max().unwrap_or(1)
}

/// The start and the length of the shortest run of slots that holds every element of `layouts`.
pub fn extent<'a>(layouts: impl IntoIterator<Item = &'a Layout>, width: u32) -> (u32, u32) {
    let mut used = vec![false; width as usize];
    layouts.into_iter().for_each(|layout| layout.for_each(|_, slot, _| used[slot] = true));
    let slots: Vec<u32> = (0..width).filter(|&slot| used[slot as usize]).collect();
    let start = after_largest_gap(&slots, width);
    (
        start,
        slots.iter().map(|slot| (slot.wrapping_sub(start) & (width - 1)) + 1).max().unwrap_or(1),
    )
}

/// Repeats lanes that lie in the first `period` slots up to slot `end`.
pub fn repeated(lanes: &[Lane], period: u32, end: u32) -> Vec<Lane> {
    let copy = |start: u32| lanes.iter().map(move |lane| Lane { slot: lane.slot + start, ..*lane });
    (0..end).step_by(period as usize).flat_map(copy).collect()
}

/// Whether the same elements lie in the same slots, junk aside.
pub fn alike(a: &Layout, b: &Layout) -> bool {
    (&a.shape, &a.lanes, &a.places) == (&b.shape, &b.lanes, &b.places)
}

/// A node's constant, in the shape that `layout` gives the node.
pub fn fitted(field: &Field, layout: &Layout) -> Field {
    if field.channels == layout.shape.channels {
        field.clone()
    } else {
        Field::per_channel(&layout.shape, &field.to_elements())
    }
}
