//! Residues in as few whole bytes as their prime needs.
//!
//! Keys and plaintexts are streamed from memory once per use, which costs more than unpacking them.
//! They are kept as the [weights](Sum::prepare) of one kernel, and serve no other.

use super::lanes::{Field, Job, Lanes, Sum};
use super::layout::{LAYOUTS, Layout};
use super::modulus::TWO_52;
use super::{BLOCK, Modulus};

/// Lets a vector of bytes be read at any residue, and holds the [lead](Lanes::LEAD).
const PADDING: usize = 64;
/// How far ahead of its use a key is fetched, in bytes.
const LOOKAHEAD: usize = 2048;
/// The same for a plaintext, which is one of hundreds that take turns.
const NEXT_VISIT: usize = 384;

fn width(modulus: &Modulus) -> usize {
    modulus.bits.div_ceil(8)
}

/// A residue plus this is an unsigned integer of `width` bytes, plus 2^52.
pub(super) fn bias(modulus: &Modulus) -> f64 {
    TWO_52 + (1u64 << (8 * width(modulus) - 1).min(51)) as f64
}

/// The bytes that [`Pack`] fills.
pub(crate) fn packed_size(modulus: &Modulus, count: usize) -> usize {
    count * width(modulus) + PADDING
}

/// Packs reduced residues: the low bytes of each prepared weight.
pub(crate) struct Pack<'a> {
    pub modulus: &'a Modulus,
    pub residues: &'a [f64],
    pub bytes: &'a mut [u8],
}

impl Job for Pack<'_> {
    type Output = ();
    const SUMS: bool = true;

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { modulus, residues, bytes } = self;
        assert_eq!(bytes.len(), packed_size(modulus, residues.len()));
        let (width, mut block) = (width(modulus), [0.0; BLOCK]);
        let (setup, field) = (S::setup(modulus, modulus.bound()), Field::new(modulus));
        for (start, residues) in (0..).step_by(BLOCK).zip(residues.chunks(BLOCK)) {
            block[..residues.len()].copy_from_slice(residues);
            prepare::<L, S>(&mut block, setup, field);
            for (i, weight) in block[..residues.len()].iter().enumerate() {
                // SAFETY: the padding holds the end of the last word.
                unsafe {
                    *bytes.as_mut_ptr().add(L::LEAD + (start + i) * width).cast() =
                        weight.to_le_bytes()
                };
            }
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

/// A packed limb. Each stored residue stands for a run of equal ones, as the NTT of a plaintext
/// with a short period has. A *mirrored* limb reads the same backwards, as the NTT of real values
/// does, and stores only its first half.
#[derive(Clone, Copy)]
pub(crate) struct PackedLimb<'a> {
    bytes: &'a [u8],
    layout: &'static Layout,
    width: u8,
    log_run: u8,
    mirrored: bool,
}

impl<'a> PackedLimb<'a> {
    /// A limb of `degree` residues, of which `count` were packed.
    pub fn new(
        modulus: &Modulus,
        bytes: &'a [u8],
        count: usize,
        degree: usize,
        mirrored: bool,
    ) -> Self {
        assert_eq!(bytes.len(), packed_size(modulus, count));
        let (width, log_run) = (width(modulus), ((degree >> u8::from(mirrored)) / count).ilog2());
        let layout = &LAYOUTS[width][log_run.min(3) as usize];
        Self { bytes, layout, width: width as u8, log_run: log_run as u8, mirrored }
    }

    /// The bytes of its residues.
    pub fn size(&self) -> usize {
        self.bytes.len() - PADDING
    }

    /// Whether it stands for `length` residues.
    pub(super) fn has_length(&self, length: usize) -> bool {
        length * usize::from(self.width) == self.size() << (self.log_run + u8::from(self.mirrored))
    }

    /// Whether it stores each of `length` residues of `modulus`.
    pub(super) fn is_whole(&self, modulus: &Modulus, length: usize) -> bool {
        self.has_length(length)
            && self.size() == length * width(modulus)
            && self.log_run == 0
            && !self.mirrored
    }

    #[inline(always)]
    pub(super) fn layout(&self) -> &Layout {
        self.layout
    }

    /// Where a residue's bytes start.
    #[inline(always)]
    pub(super) fn offset(&self, index: usize) -> usize {
        (index >> self.log_run) * usize::from(self.width)
    }

    #[inline(always)]
    pub(super) fn at(&self, offset: usize) -> *const u8 {
        self.bytes.as_ptr().wrapping_add(offset)
    }

    /// Fetches the bytes that will be read some time after those at `offset`.
    #[inline(always)]
    pub(super) fn prefetch<L: Lanes>(&self, offset: usize) {
        L::prefetch(self.at(offset + LOOKAHEAD));
    }

    pub(super) fn is_mirrored(&self) -> bool {
        self.mirrored
    }

    /// What decides where it keeps each residue.
    pub(super) fn shape(&self) -> (u8, u8, bool) {
        (self.width, self.log_run, self.mirrored)
    }

    /// Where limbs of this shape keep the vectors at `front`, in the first half, and at its mirror
    /// image `back`.
    #[inline(always)]
    pub(super) fn ends(&self, [front, back]: [usize; 2]) -> Ends {
        let back = self.offset(back);
        Ends { front: self.offset(front), back, layout: *self.layout }
    }
}

/// The offsets of a vector and of its mirror image.
#[derive(Clone, Copy)]
pub(super) struct Ends {
    front: usize,
    back: usize,
    layout: Layout,
}

impl Ends {
    /// Both weights, with the second reversed.
    ///
    /// # Safety
    /// The limb must have the shape that gave these ends, for two aligned vectors within its length,
    /// and `mirrored` must be its own.
    #[inline(always)]
    pub unsafe fn load<L: Lanes, S: Sum<L>>(
        &self,
        limb: &PackedLimb,
        mirrored: bool,
        setup: S::Setup,
    ) -> [S::Factor; 2] {
        let front = limb.at(self.front);
        L::prefetch(front.wrapping_add(NEXT_VISIT));
        // SAFETY: each lane's residue is in the limb, and the padding follows the last.
        let first = S::weight(unsafe { L::unpack(front, &self.layout) }, setup);
        if mirrored {
            return [first; 2];
        }
        let back = limb.at(self.back);
        L::prefetch(back.wrapping_sub(NEXT_VISIT));
        // SAFETY: as above.
        [first, S::weight(unsafe { L::unpack_reversed(back, &self.layout) }, setup)]
    }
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
        assert!(length.is_multiple_of(BLOCK) && limb.has_length(length) && addend.len() == length);
        let (field, factor) = (Field::new(modulus), S::value(L::splat(factor), setup));
        for front in (0..length / 2).step_by(L::WIDTH) {
            let ends = [front, length - L::WIDTH - front];
            // SAFETY: the lengths were checked.
            unsafe {
                let [first, last] = limb.ends(ends).load::<L, S>(&limb, limb.mirrored, setup);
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
