//! The encoded factors of the transforms between slots and coefficients.

use crate::fourier::Stages;
use crate::key_plan::Chain;
use crate::{Ciphertext, Context, EvalKeys, PLAINTEXTS_TOGETHER, Plaintext, Result};

pub(super) struct Matrix {
    stages: Stages,
    level: usize,
    /// The distinct ones.
    diagonals: Vec<Plaintext>,
}

impl Matrix {
    pub fn new(context: &Context, stages: &Stages, scale: f64, level: usize) -> Result<Self> {
        let powers = stages.powers();
        let mut diagonals = Vec::new();
        let indices = Vec::from_iter(stages.diagonals().take(stages.distinct()));
        for indices in indices.chunks(PLAINTEXTS_TOGETHER) {
            let started = context.map(indices, |&index| {
                context.start_complex(&stages.diagonal(index, &powers), scale, level, true)
            });
            let started: Vec<_> = started.into_iter().collect::<Result<_>>()?;
            diagonals.extend(context.encode_together(&started));
        }
        Ok(Self { stages: stages.clone(), level, diagonals })
    }

    pub fn level(&self) -> usize {
        self.level
    }

    /// The extended product with a normal or extended ciphertext.
    pub fn apply(
        &self,
        context: &Context,
        keys: &EvalKeys,
        source: &Ciphertext,
        level: usize,
    ) -> Result<Ciphertext> {
        let stages = &self.stages;
        let (babies, giants) = (stages.babies(), stages.giants());
        let mut rows = vec![Vec::new(); giants.len()];
        for (index, diagonal) in stages.diagonals().zip(self.diagonals.iter().cycle()) {
            let (giant, baby) = stages.split(index);
            rows[(giant - giants.start) as usize].push(((baby - babies.start) as usize, diagonal));
        }
        // On the raised chain every step also leaves the sparse secret, so step 0 needs a key too.
        let switches = |baby| baby != 0 || context.chain == Chain::Raised;
        let rotations = babies.map(|baby| (source, switches(baby).then(|| stages.step(baby))));
        let mut backward = context.rotate_dots(keys, &Vec::from_iter(rotations), &rows, level)?;
        let mut forward = backward.split_off(-giants.start as usize);
        let centre = forward.remove(0);
        forward.reverse();

        // Each side runs from its farthest giant step inwards.
        let sides = [(forward, stages.giant_step(1)), (backward, stages.giant_step(-1))];
        let sides =
            context.map(sides.into_iter().filter(|side| !side.0.is_empty()), |(mut sums, step)| {
                let horner = |far: Ciphertext, near| {
                    context.rotate_sum(keys, &[(&far, step), (&near, 0)], level)
                };
                let farthest = sums.remove(0);
                Ok((sums.into_iter().try_fold(farthest, horner)?, step))
            });
        let sides: Vec<_> = sides.into_iter().collect::<Result<_>>()?;
        if sides.is_empty() {
            return Ok(centre);
        }
        let terms = sides.iter().map(|(sum, step)| (sum, *step)).chain([(&centre, 0)]);
        context.rotate_sum(keys, &Vec::from_iter(terms), level)
    }
}
