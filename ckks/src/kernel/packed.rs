//! Residues in as few whole bytes as their prime needs.
//!
//! Keys and plaintexts are streamed from memory once per use, which costs more than unpacking them.

use super::Modulus;
use super::lanes::{Job, Lanes, Sum, TWO_52};

/// Lets a vector of bytes be read at any residue.
const PADDING: usize = 64;
/// How far ahead of its use a packed limb is fetched, in bytes.
const LOOKAHEAD: usize = 512;

fn width(modulus: &Modulus) -> usize {
    modulus.bits.div_ceil(8)
}

/// A residue plus this is an unsigned integer of `width` bytes, plus 2^52.
pub(super) fn bias(modulus: &Modulus) -> f64 {
    TWO_52 + (1u64 << (8 * width(modulus) - 1).min(51)) as f64
}

/// The bytes that [`pack`] fills.
pub(crate) fn packed_size(modulus: &Modulus, count: usize) -> usize {
    count * width(modulus) + PADDING
}

/// Packs reduced residues: the low bytes of each one's biased `f64`.
pub(crate) fn pack(modulus: &Modulus, residues: &[f64], bytes: &mut [u8]) {
    assert_eq!(bytes.len(), packed_size(modulus, residues.len()));
    let (width, bias) = (width(modulus), bias(modulus));
    for (i, residue) in residues.iter().enumerate() {
        // SAFETY: the padding holds the end of the last word.
        unsafe { *bytes.as_mut_ptr().add(i * width).cast() = (residue + bias).to_le_bytes() };
    }
}

/// Where the lanes of a vector find their bytes.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
#[cfg_attr(not(target_arch = "x86_64"), expect(dead_code, reason = "vectors read the fields"))]
pub(crate) struct Layout {
    /// The source of each byte of eight lanes.
    pub(super) spread: [u8; 64],
    /// A bit for each byte that `spread` fills.
    pub(super) filled: u64,
    /// Spreads 16 bytes over a pair of lanes.
    pub(super) shuffle: [u8; 16],
    /// The offset of each pair of lanes.
    pub(super) pairs: [usize; 4],
    /// The bits of one residue.
    pub(super) mask: u64,
}

impl Layout {
    const fn new(width: usize, log_run: usize) -> Self {
        let mask = (1 << (8 * width)) - 1;
        let mut layout =
            Self { spread: [0; 64], filled: 0, shuffle: [0x80; 16], pairs: [0; 4], mask };
        let mut byte = 0;
        while byte < 64 {
            let offset = ((byte / 8) >> log_run) * width;
            if byte % 16 == 0 {
                layout.pairs[byte / 16] = offset;
            }
            if byte % 8 < width {
                layout.spread[byte] = (offset + byte % 8) as u8;
                layout.filled |= 1 << byte;
                if byte < 16 {
                    layout.shuffle[byte] = layout.spread[byte];
                }
            }
            byte += 1;
        }
        layout
    }
}

/// By width, then by log2 of the run. A run of eight fills a vector, as longer ones do.
static LAYOUTS: [[Layout; 4]; 8] = {
    let mut layouts = [[Layout::new(0, 0); 4]; 8];
    let mut i = 0;
    while i < 32 {
        layouts[i / 4][i % 4] = Layout::new(i / 4, i % 4);
        i += 1;
    }
    layouts
};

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

    /// The vectors at `front`, in the first half, and at its mirror image `back`.
    ///
    /// # Safety
    /// `front` must be a multiple of the width of the lanes, and `front + back + WIDTH` the length.
    #[inline(always)]
    pub(super) unsafe fn load_ends<L: Lanes>(&self, front: usize, back: usize, bias: L) -> [L; 2] {
        // SAFETY: each lane's residue is in the limb, and the padding follows the last.
        unsafe {
            self.prefetch::<L>(self.offset(front));
            let first = L::unpack(self.at(self.offset(front)), self.layout).sub(bias);
            if self.mirrored {
                return [first, first.reverse()];
            }
            let last = self.at(self.offset(back));
            L::prefetch(last.wrapping_sub(LOOKAHEAD));
            [first, L::unpack(last, self.layout).sub(bias)]
        }
    }
}

/// Writes out every residue of a packed limb.
pub(crate) struct Unpack<'a> {
    pub modulus: &'a Modulus,
    pub limb: PackedLimb<'a>,
    pub output: &'a mut [f64],
}

impl Job for Unpack<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { modulus, limb, output } = self;
        let (length, bias) = (output.len(), L::splat(bias(modulus)));
        assert!(length.is_multiple_of(super::BLOCK) && limb.has_length(length));
        for front in (0..length / 2).step_by(L::WIDTH) {
            let back = length - L::WIDTH - front;
            // SAFETY: the lengths were checked.
            unsafe {
                let [first, last] = limb.load_ends(front, back, bias);
                first.store(output.as_mut_ptr().add(front));
                last.store(output.as_mut_ptr().add(back));
            }
        }
    }
}
