//! The inner product of a key switch, with the automorphism that follows it.

use super::lanes::{Job, Lanes, Sum};
use super::sweep::{Source, Sweep, Term, are_whole};
use super::{BLOCK, Kernel, Modulus};

/// How far ahead of their use keys and addends are fetched, in residues.
const LOOKAHEAD: usize = 256;

/// A permutation that sends each aligned vector to an aligned vector, as automorphisms do.
pub(crate) struct Permutation {
    /// For each vector: where it goes, and the order that its lanes take.
    pub(super) moves: Vec<[u32; 2]>,
    pub(super) width: usize,
}

struct LayOut<'a>(&'a [u32]);

impl Job for LayOut<'_> {
    type Output = Permutation;

    fn run<L: Lanes, S: Sum<L>>(self) -> Permutation {
        let moves = self.0.chunks(L::WIDTH).map(|vector| {
            let (mut order, start) = ([0; 8], vector[0] as usize / L::WIDTH * L::WIDTH);
            assert!(start + L::WIDTH <= self.0.len());
            for (lane, &destination) in vector.iter().enumerate() {
                order[destination as usize - start] = lane;
            }
            [start as u32, L::order(&order[..L::WIDTH])]
        });
        Permutation { moves: moves.collect(), width: L::WIDTH }
    }
}

impl Permutation {
    /// The permutation that sends residue `i` to `destinations[i]`, laid out for `kernel`.
    pub fn new(kernel: Kernel, destinations: &[u32]) -> Self {
        kernel.run(LayOut(destinations))
    }
}

/// What the results of a [`Dot`] are added to.
#[derive(Clone, Copy)]
pub(crate) enum Base<'a> {
    Zero,
    /// What the outputs hold beforehand.
    Output,
    Limbs([&'a [f64]; 2]),
}

/// `output[k] = base[k] + permutation(Σ digit · key[k] + factor · addends[k])`
pub(crate) struct Dot<'a> {
    pub modulus: &'a Modulus,
    /// At least one.
    pub terms: &'a [Term<'a>],
    pub addends: [Option<&'a [f64]>; 2],
    /// A reduced residue.
    pub factor: f64,
    pub permutation: Option<&'a Permutation>,
    pub base: Base<'a>,
    pub output: [&'a mut [f64]; 2],
}

impl Job for Dot<'_> {
    type Output = ();
    const SUMS: bool = true;

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { modulus, terms, addends, factor, permutation, base, output } = self;
        let length = output[0].len();
        assert!(length.is_power_of_two() && length >= BLOCK && output[1].len() == length);
        assert!(addends.iter().flatten().all(|addend| addend.len() == length));
        assert!(!terms.is_empty() && are_whole(modulus, terms, length));
        assert!(
            permutation.is_none_or(|p| p.width == L::WIDTH && p.moves.len() * p.width == length)
        );
        let outputs = output.map(<[f64]>::as_mut_ptr);
        let base = match base {
            Base::Zero => None,
            Base::Output => Some(outputs.map(<*mut f64>::cast_const)),
            Base::Limbs(limbs) => {
                assert!(limbs.iter().all(|limb| limb.len() == length));
                Some(limbs.map(<[f64]>::as_ptr))
            }
        };
        let from = Source { terms, addends, start: 0 };
        let sweep = Sweep {
            modulus,
            from,
            next: Source { start: LOOKAHEAD, ..from },
            length,
            factor,
            moves: permutation.map(|permutation| permutation.moves.as_ptr()),
            base,
            outputs,
        };
        // SAFETY: checked above.
        unsafe { sweep.run::<L, S, true>() }
    }
}
