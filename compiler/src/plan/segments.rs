//! Proposes where a layer's output channels go, and which fold gathers them.
//!
//! A ciphertext is cut into *segments* of `pitch` slots, each large enough for one map. Where a stride
//! has left gaps in the map, several channels share a segment. A vector is the case of pitch 1.

use std::sync::Arc;

use slotwise_ir::graph::Shape;
use slotwise_ir::layout::{Lane, Layout, Place};
use slotwise_ir::transform::{Fold, Route};

use super::builder::Proposal;
use super::layouts::{self, lane};

/// How many ever longer strides are tried for one kind of fold.
const STRIDES: u32 = 4;

/// The slots that an output's pixels and channels may take.
pub struct Segments<'a> {
    pub name: &'a str,
    pub shape: &'a Shape,
    pub places: &'a [Place],
    pub width: u32,
    pub pitch: u32,
    /// The starts of the lanes within a segment.
    pub gaps: &'a [u32],
}

impl Segments<'_> {
    fn needed(&self) -> u32 {
        self.shape.channels.div_ceil(self.gaps.len()) as u32
    }

    /// The lanes, given the group and the first slot of each segment.
    fn lanes(&self, segment: impl Fn(u32) -> (u32, u32)) -> Vec<Lane> {
        let sharing = self.gaps.len() as u32;
        let of = |channel: u32| {
            let (group, start) = segment(channel / sharing);
            lane(group, start + self.gaps[(channel % sharing) as usize], channel)
        };
        (0..self.shape.channels as u32).map(of).collect()
    }

    fn layout(&self, lanes: Vec<Lane>) -> Layout {
        layouts::assemble(self.shape, self.width, self.places.to_vec(), lanes)
    }

    fn proposal(
        &self,
        gathered: Layout,
        result: Option<Layout>,
        fold: Fold,
        period: u32,
    ) -> Proposal {
        let gathered = Arc::new(gathered);
        let name = match fold.count {
            1 => self.name.to_owned(),
            count => format!("{}, fold {count}", self.name),
        };
        let route = Route { fold, lead: self.gaps.iter().copied().max().unwrap_or(0) };
        let result = result.map_or_else(|| gathered.clone(), Arc::new);
        Proposal { name, gathered, result, route, split: None, period }
    }

    /// One copy, segment after segment, in as many ciphertexts as that takes.
    pub fn in_order(&self) -> Proposal {
        let segments = self.width / self.pitch;
        let lanes = self.lanes(|segment| (segment / segments, segment % segments * self.pitch));
        self.proposal(self.layout(lanes), None, Fold::NONE, self.width)
    }

    /// Copies all round the ciphertext, if they fit.
    pub fn with_copies(&self) -> Option<Layout> {
        let size = self.needed().next_power_of_two().checked_mul(self.pitch)?;
        (size <= self.width && self.pitch.is_power_of_two()).then(|| {
            self.layout(layouts::repeated(
                &self.lanes(|segment| (0, segment * self.pitch)),
                size,
                self.width,
            ))
        })
    }

    /// Every proposal, for inputs that repeat after `period` slots.
    pub fn proposals(&self, period: u32) -> Vec<Proposal> {
        let mut proposals = Vec::new();
        let copies = self.with_copies();
        if copies
            .as_ref()
            .is_none_or(|layout| layout.lanes.len() > self.shape.channels && period == self.width)
        {
            proposals.push(self.in_order());
        }
        if let Some(copies) = copies {
            self.round_the_ring(&copies, period, &mut proposals);
        }
        if self.pitch.is_power_of_two() {
            self.within_blocks(period, &mut proposals);
        }
        proposals
    }

    /// The same with as many tiles side by side in a segment as one ciphertext has room for, so that
    /// an upsampling fills its ciphertexts before it takes more.
    pub fn with_tiles_joined(&self, period: u32) -> Vec<Proposal> {
        let room = self.width / self.pitch / self.needed().next_power_of_two();
        let joined = layouts::tiles(self.places).min(room);
        if joined < 2 {
            return Vec::new();
        }
        let join = |place: &Place| Place {
            tile: place.tile / joined,
            slot: place.tile % joined * self.pitch + place.slot,
        };
        let places = &self.places.iter().map(join).collect::<Vec<_>>();
        let name = &format!("{}, tiles joined", self.name);
        let pitch = joined.next_power_of_two() * self.pitch;
        Segments { name, places, pitch, ..*self }.proposals(period)
    }

    /// Folds over a whole period of the input, which leaves copies of the result and no junk.
    fn round_the_ring(&self, copies: &Layout, period: u32, proposals: &mut Vec<Proposal>) {
        let size = self.needed().next_power_of_two() * self.pitch;
        let block = period.max(size);
        let first: Vec<Lane> =
            copies.lanes.iter().copied().filter(|lane| lane.slot < size).collect();
        let strides =
            (0..STRIDES).map(|doublings| size << doublings).filter(|&stride| stride < block);
        for stride in strides {
            // Each stride holds the result once: copies within it would only add diagonals.
            let gathered = self.layout(layouts::repeated(&first, block, self.width));
            let result = self.layout(layouts::repeated(&first, stride, self.width));
            proposals.push(self.proposal(
                gathered,
                Some(result),
                Fold { stride, count: block / stride },
                block,
            ));
        }
        // With no fold, every copy has its own products: as many again as the input has.
        if block / size <= 16 {
            proposals.push(self.proposal(copies.clone(), None, Fold::NONE, block));
        }
    }

    /// Gives each copy of the input some of the outputs, which divides the diagonals among them.
    fn within_blocks(&self, period: u32, proposals: &mut Vec<Proposal>) {
        let block = period.max(self.pitch);
        let blocks = self.width / block;
        let share = self.needed().div_ceil(blocks);
        let least = share.next_power_of_two().saturating_mul(self.pitch);
        if blocks == 1 || self.needed() == 1 || least > block {
            return;
        }
        let gathered = self.layout(
            self.lanes(|segment| (0, segment / share * block + segment % share * self.pitch)),
        );
        for stride in
            (0..STRIDES).map(|doublings| least << doublings).filter(|&stride| stride <= block)
        {
            let count = block / stride;
            let result = Layout { junk: count > 1, ..gathered.clone() };
            let fold = if count > 1 { Fold { stride, count } } else { Fold::NONE };
            let mut proposal = self.proposal(gathered.clone(), Some(result), fold, self.width);
            proposal.name += ", outputs shared among copies";
            proposals.push(proposal);
        }
    }
}

/// Up to `wanted` starts at which maps fit one segment without meeting, taking `preferred` first.
pub fn gaps(
    places: &[Place],
    pitch: u32,
    preferred: impl Iterator<Item = u32>,
    wanted: usize,
) -> Vec<u32> {
    let mut slots: Vec<u32> = places.iter().map(|place| place.slot).collect();
    slots.sort_unstable();
    slots.dedup();
    let room = pitch - layouts::span(places);
    let (mut taken, mut gaps) = (vec![false; pitch as usize], Vec::new());
    for gap in preferred.filter(|&gap| gap <= room).chain(0..=room) {
        if gaps.len() < wanted && slots.iter().all(|slot| !taken[(slot + gap) as usize]) {
            slots.iter().for_each(|slot| taken[(slot + gap) as usize] = true);
            gaps.push(gap);
        }
    }
    gaps
}

/// A vector in runs of `run` elements, each repeated up to `stride` slots. A fold by `stride` then
/// finds a copy of every element within `run` slots of any output, so `run` diagonals do.
pub fn spread(len: usize, width: u32, stride: u32, groups: u32) -> Option<Layout> {
    let runs = (width / stride).checked_mul(groups).filter(|&runs| runs > 0)?;
    let run = (len as u32).div_ceil(runs).next_power_of_two();
    if run > stride || (groups > 1 && len as u32 <= run * runs / 2) {
        return None;
    }
    let lanes = (0..len as u32).flat_map(|element| {
        let start = element / run * stride + element % run;
        (0..stride / run).map(move |copy| lane(start / width, start % width + copy * run, element))
    });
    Some(layouts::vector(len, width, lanes.collect()))
}
