//! Residues in as few whole bytes as their prime needs.
//!
//! Keys and plaintexts are streamed from memory once per use, which costs more than unpacking them.
//! They are kept as the [weights](Sum::prepare) of one kernel, and serve no other. Limbs that are
//! read in step share a buffer, in which they take turns. Memory then serves one stream, not hundreds.

use super::lanes::{Field, Job, Lanes, Sum};
use super::layout::{LAYOUTS, Layout};
use super::modulus::TWO_52;
use super::{BLOCK, Modulus};

/// Lets a vector of bytes be read at any residue, and holds the [lead](Lanes::LEAD).
const PADDING: usize = 64;
/// The residues of one limb's turn. Every limb has a whole number of them.
pub(super) const CHUNK: usize = BLOCK / 2;
/// The least distance at which a plaintext is fetched ahead of its use, in bytes.
const NEXT_VISIT: usize = 384;

/// One of the limbs that take turns in a buffer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Strand {
    pub index: usize,
    pub of: usize,
}

impl Strand {
    /// The halves of a digit of a key.
    pub const HALVES: [Self; 2] = [Self { index: 0, of: 2 }, Self { index: 1, of: 2 }];
}

pub(super) fn width(modulus: &Modulus) -> usize {
    modulus.bits.div_ceil(8)
}

/// A residue plus this is an unsigned integer of `width` bytes, plus 2^52.
pub(super) fn bias(modulus: &Modulus) -> f64 {
    TWO_52 + (1u64 << (8 * width(modulus) - 1).min(51)) as f64
}

/// The size of a buffer with so many residues in all its strands.
pub(crate) fn packed_size(modulus: &Modulus, count: usize) -> usize {
    count * width(modulus) + PADDING
}

/// Packs reduced residues: the low bytes of each prepared weight.
pub(crate) struct Pack<'a> {
    pub modulus: &'a Modulus,
    pub residues: &'a [f64],
    pub strand: Strand,
    pub bytes: &'a mut [u8],
}

impl Job for Pack<'_> {
    type Output = ();
    const SUMS: bool = true;

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { modulus, residues, strand, bytes } = self;
        assert_eq!(bytes.len(), packed_size(modulus, strand.of * residues.len()));
        let (width, (chunks, [])) = (width(modulus), residues.as_chunks::<CHUNK>()) else {
            unreachable!("a limb has a whole number of chunks")
        };
        let (setup, field) = (S::setup(modulus, modulus.bound()), Field::new(modulus));
        let turns = bytes[L::LEAD..].chunks_exact_mut(CHUNK * width);
        for (&(mut chunk), turn) in chunks.iter().zip(turns.skip(strand.index).step_by(strand.of)) {
            prepare::<L, S>(&mut chunk, setup, field);
            let mut words = [0; CHUNK * size_of::<f64>()];
            for (i, weight) in chunk.iter().enumerate() {
                // SAFETY: a residue is narrower than a word.
                unsafe { *words.as_mut_ptr().add(i * width).cast() = weight.to_le_bytes() };
            }
            turn.copy_from_slice(&words[..turn.len()]);
        }
    }
}

/// Turns whole vectors of reduced residues into weights.
#[inline(always)]
pub(super) fn prepare<L: Lanes, S: Sum<L>>(residues: &mut [f64], setup: S::Setup, field: Field<L>) {
    for vector in residues.chunks_exact_mut(L::WIDTH) {
        // SAFETY: the chunk is one vector long.
        unsafe { S::prepare(L::load(vector.as_ptr()), setup, field).store(vector.as_mut_ptr()) };
    }
}

/// Where a limb keeps its residues. Each stored one stands for a run of equal ones, as the NTT of a
/// plaintext with a short period has. A *mirrored* limb reads the same backwards, as the NTT of real
/// values does, and stores only its first half.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Shape {
    pub mirrored: bool,
    log_run: u8,
    width: u8,
    /// The bytes from one of its turns to the next.
    pitch: u32,
}

impl Shape {
    /// That of either half of a key.
    pub fn of_key(modulus: &Modulus) -> Self {
        Self::new(modulus, Strand::HALVES[0], 0, false)
    }

    fn new(modulus: &Modulus, strand: Strand, log_run: u32, mirrored: bool) -> Self {
        let (width, log_run) = (width(modulus), log_run as u8);
        Self { mirrored, log_run, width: width as u8, pitch: (strand.of * CHUNK * width) as u32 }
    }

    #[inline(always)]
    pub fn layout(self) -> &'static Layout {
        &LAYOUTS[usize::from(self.width & 7)][usize::from(self.log_run.min(3))]
    }

    /// Where a residue's bytes start.
    #[inline(always)]
    pub fn offset(self, index: usize) -> usize {
        let stored = index >> self.log_run;
        stored / CHUNK * self.pitch as usize + stored % CHUNK * usize::from(self.width)
    }

    /// How far ahead of its use a residue is fetched, in bytes.
    #[inline(always)]
    pub fn lookahead(self) -> usize {
        NEXT_VISIT.max(self.pitch as usize)
    }
}

/// A packed limb of a known length.
#[derive(Clone, Copy)]
pub(crate) struct PackedLimb<'a> {
    /// From its first turn to the end of its buffer.
    pub(super) bytes: &'a [u8],
    pub(super) shape: Shape,
    pub(super) length: usize,
}

impl<'a> PackedLimb<'a> {
    /// A limb of `length` residues, of which `count` were packed.
    pub fn new(
        modulus: &Modulus,
        (bytes, strand): (&'a [u8], Strand),
        [count, length]: [usize; 2],
        mirrored: bool,
    ) -> Self {
        assert_eq!(bytes.len(), packed_size(modulus, strand.of * count));
        assert!(strand.index < strand.of && count.is_multiple_of(CHUNK));
        assert!(count.is_power_of_two() && length.is_power_of_two());
        let log_run = ((length >> u8::from(mirrored)) / count).ilog2();
        let shape = Shape::new(modulus, strand, log_run, mirrored);
        Self { bytes: &bytes[strand.index * CHUNK * width(modulus)..], shape, length }
    }

    /// The bytes of its residues.
    pub fn size(&self) -> usize {
        let Shape { mirrored, log_run, width, .. } = self.shape;
        (self.length >> (log_run + u8::from(mirrored))) * usize::from(width)
    }
}

/// The weights of a vector in the first half of a limb, and those of its mirror image, reversed.
///
/// # Safety
/// `ends` must point into a limb with this layout, at the [offsets](Shape::offset) of two such
/// vectors. A mirrored limb needs only the first.
#[inline(always)]
pub(super) unsafe fn load_ends<L: Lanes, S: Sum<L>>(
    ends: [*const u8; 2],
    (layout, mirrored): (&Layout, bool),
    setup: S::Setup,
) -> [S::Factor; 2] {
    // SAFETY: each lane's residue is in the limb, and the padding follows the last.
    let first = S::weight(unsafe { L::unpack(ends[0], layout) }, setup);
    if mirrored {
        return [first; 2];
    }
    // SAFETY: as above.
    [first, S::weight(unsafe { L::unpack_reversed(ends[1], layout) }, setup)]
}

/// `output = limb · factor + addend`
pub(crate) struct AddPacked<'a> {
    pub modulus: &'a Modulus,
    pub limb: PackedLimb<'a>,
    pub factor: f64,
    pub addend: &'a [f64],
    pub output: &'a mut [f64],
}

impl Job for AddPacked<'_> {
    type Output = ();
    const SUMS: bool = true;

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { modulus, limb, factor, addend, output } = self;
        let (length, setup) = (output.len(), S::setup(modulus, modulus.bound()));
        assert!(length.is_multiple_of(BLOCK) && limb.length == length && addend.len() == length);
        let (field, factor) = (Field::new(modulus), S::value(L::splat(factor), setup));
        let place = |index| limb.bytes.as_ptr().wrapping_add(limb.shape.offset(index));
        for front in (0..length / 2).step_by(L::WIDTH) {
            let ends = [front, length - L::WIDTH - front];
            // SAFETY: the lengths were checked.
            unsafe {
                let stored = [place(ends[0]), place(ends[1])];
                let packing = (limb.shape.layout(), limb.shape.mirrored);
                let [first, last] = load_ends::<L, S>(stored, packing, setup);
                let zero = S::zero(setup);
                let products = [zero.add_product(first, factor), zero.add_product(last, factor)];
                let [first, last] = S::finish(products, setup, field);
                for (product, at) in [(first, ends[0]), (last.reverse(), ends[1])] {
                    let sum = product.add(L::load(addend.as_ptr().add(at)));
                    sum.reduce(field).store(output.as_mut_ptr().add(at));
                }
            }
        }
    }
}
