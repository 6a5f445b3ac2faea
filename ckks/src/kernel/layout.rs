//! The places of packed residues within a vector.

/// Where the lanes of a vector find their bytes.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Layout {
    /// The source of each byte of eight lanes.
    pub(super) spread: [u8; 64],
    /// The same in two steps, for CPUs that move bytes only within a pair of lanes: the 32-bit words
    /// that each pair takes, and the source of each byte among those.
    pub(super) words: [u32; 16],
    pub(super) within_words: [u8; 64],
    /// A bit for each byte that `spread` fills.
    pub(super) filled: u64,
    /// Spreads 16 bytes over a pair of lanes.
    pub(super) shuffle: [u8; 16],
    /// The offset of the second pair of lanes.
    pub(super) second_pair: usize,
    /// The bits of one residue.
    pub(super) mask: u64,
}

impl Layout {
    const fn new(width: usize, log_run: usize) -> Self {
        let mask = (1 << (8 * width)) - 1;
        let mut layout = Self {
            spread: [0; 64],
            words: [0; 16],
            within_words: [0; 64],
            filled: 0,
            shuffle: [0x80; 16],
            second_pair: (2 >> log_run) * width,
            mask,
        };
        let mut byte = 0;
        while byte < 64 {
            let offset = ((byte / 8) >> log_run) * width;
            let first_word = ((byte / 16 * 2) >> log_run) * width / 4;
            layout.words[byte / 4] = (first_word + byte / 4 % 4) as u32;
            if byte % 8 < width {
                layout.spread[byte] = (offset + byte % 8) as u8;
                layout.within_words[byte] = layout.spread[byte] - 4 * first_word as u8;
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
