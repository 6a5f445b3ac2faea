//! Which slots of which ciphertexts hold the elements of a tensor.

use crate::graph::{Field, Shape};

/// Where one pixel lies within every lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    /// The tile that holds the pixel. An image larger than a ciphertext has several.
    pub tile: u32,
    /// The pixel's distance from the start of the lane.
    pub slot: u32,
}

/// One copy of one channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Lane {
    /// The group of ciphertexts that holds the lane.
    pub group: u32,
    /// The slot at which the lane starts.
    pub slot: u32,
    /// The channel that it holds.
    pub channel: u32,
}

/// A tensor spread over ciphertexts.
///
/// Every lane holds every pixel of its channel, in ciphertext `group * tiles + tile` at slot
/// `(lane.slot + place.slot) % width`. No two share a slot. A channel may have several lanes, and a
/// layout of one pixel can put any element anywhere.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    /// The tensor's shape.
    pub shape: Shape,
    /// Slots per ciphertext for one sample: a power of two.
    pub width: u32,
    /// Ciphertexts per group.
    pub tiles: u32,
    /// Groups of ciphertexts.
    pub groups: u32,
    /// The place of each pixel.
    pub places: Vec<Place>,
    /// At least one lane for each channel.
    pub lanes: Vec<Lane>,
    /// Whether the slots that hold no element may be other than zero.
    pub junk: bool,
}

impl Layout {
    /// A vector of `len` elements, each in the slots that its lanes name.
    pub fn vector(len: usize, width: u32, lanes: Vec<Lane>) -> Self {
        Self {
            shape: Shape { grid: Vec::new(), channels: len },
            width,
            tiles: 1,
            groups: lanes.iter().map(|lane| lane.group + 1).max().unwrap_or(1),
            places: vec![Place { tile: 0, slot: 0 }],
            lanes,
            junk: false,
        }
    }

    /// The number of ciphertexts.
    pub fn parts(&self) -> usize {
        self.tiles as usize * self.groups as usize
    }

    /// The number of slots that hold an element, copies included.
    pub fn occupied(&self) -> usize {
        self.places.len() * self.lanes.len()
    }

    /// Visits each occupied slot as (ciphertext, slot, element).
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, usize)) {
        let pixels = self.places.len();
        for lane in &self.lanes {
            for (pixel, place) in self.places.iter().enumerate() {
                let part = lane.group * self.tiles + place.tile;
                let slot = (lane.slot + place.slot) & (self.width - 1);
                visit(part as usize, slot as usize, lane.channel as usize * pixels + pixel);
            }
        }
    }

    /// The same slots, with the tensor seen as a vector.
    pub fn flat(&self) -> Self {
        let mut lanes = Vec::with_capacity(self.occupied());
        self.for_each(|part, slot, element| {
            lanes.push(Lane { group: part as u32, slot: slot as u32, channel: element as u32 });
        });
        Self {
            groups: self.parts() as u32,
            junk: self.junk,
            ..Self::vector(self.shape.len(), self.width, lanes)
        }
    }

    /// The element in each slot of each ciphertext.
    pub fn slot_map(&self) -> Vec<Vec<Option<u32>>> {
        let mut map = vec![vec![None; self.width as usize]; self.parts()];
        self.for_each(|part, slot, element| map[part][slot] = Some(element as u32));
        map
    }

    /// The slots of ciphertext `part` when the tensor is `field`, with zeros between the elements.
    pub fn spread(&self, field: &Field, part: u32) -> Vec<f64> {
        let (group, tile) = (part / self.tiles, part % self.tiles);
        let mut slots = vec![0.0; self.width as usize];
        let places: Vec<_> =
            self.places.iter().enumerate().filter(|(_, place)| place.tile == tile).collect();
        for lane in self.lanes.iter().filter(|lane| lane.group == group) {
            for &(pixel, place) in &places {
                let slot = (lane.slot + place.slot) & (self.width - 1);
                slots[slot as usize] = field.at(lane.channel as usize, pixel);
            }
        }
        slots
    }

    /// The least power of two by which a rotation maps the lanes onto themselves.
    #[doc(hidden)]
    pub fn period(&self) -> u32 {
        if self.lanes.len() < 2 * self.shape.channels {
            return self.width;
        }
        let lanes: rustc_hash::FxHashSet<Lane> = self.lanes.iter().copied().collect();
        let moved =
            |lane: &Lane, by: u32| Lane { slot: (lane.slot + by) & (self.width - 1), ..*lane };
        let mut period = self.width;
        while period > 1 && self.lanes.iter().all(|lane| lanes.contains(&moved(lane, period / 2))) {
            period /= 2;
        }
        period
    }

    /// Checks the invariants above, of a layout from any source.
    pub fn validate(&self) -> Result<(), String> {
        const MOST_SLOTS: u128 = 1 << 31;
        let slots = u128::from(self.tiles) * u128::from(self.groups) * u128::from(self.width);
        if !self.width.is_power_of_two() || slots == 0 || slots > MOST_SLOTS {
            return Err(format!(
                "a layout has {} × {} ciphertexts of {} slots",
                self.groups, self.tiles, self.width
            ));
        }
        let pixels =
            self.shape.grid.iter().try_fold(1usize, |product, &side| product.checked_mul(side));
        if pixels != Some(self.places.len())
            || self.places.is_empty()
            || self.occupied() as u128 > slots
        {
            return Err("a layout's pixels do not match its shape".into());
        }
        let place_fits = |place: &Place| place.tile < self.tiles && place.slot < self.width;
        let lane_fits = |lane: &Lane| {
            lane.group < self.groups
                && lane.slot < self.width
                && (lane.channel as usize) < self.shape.channels
        };
        if !self.places.iter().all(place_fits) || !self.lanes.iter().all(lane_fits) {
            return Err("a layout names a slot or a channel that does not exist".into());
        }
        let mut channels: Vec<u32> = self.lanes.iter().map(|lane| lane.channel).collect();
        channels.sort_unstable();
        channels.dedup();
        if channels.len() != self.shape.channels {
            return Err("a layout leaves out a channel".into());
        }
        let mut taken = vec![0u64; (slots as usize).div_ceil(64)];
        let mut shared = false;
        self.for_each(|part, slot, _| {
            let index = part * self.width as usize + slot;
            shared |= taken[index / 64] >> (index % 64) & 1 == 1;
            taken[index / 64] |= 1 << (index % 64);
        });
        if shared { Err("a layout puts two elements in one slot".into()) } else { Ok(()) }
    }
}
