//! The places of packed residues within a vector.

/// Where the lanes of a vector find their bytes.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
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
pub(super) static LAYOUTS: [[Layout; 4]; 8] = {
    let mut layouts = [[Layout::new(0, 0); 4]; 8];
    let mut i = 0;
    while i < 32 {
        layouts[i / 4][i % 4] = Layout::new(i / 4, i % 4);
        i += 1;
    }
    layouts
};
