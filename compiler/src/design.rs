//! The passes that one plan goes through, from the planner's program to its parameters.

use slotwise_ckks::max_modulus_bits;
use slotwise_ir::graph::Graph;

use crate::analysis::{Calibration, DEVIATIONS, sensitivities};
use crate::approximate::Fitted;
use crate::cost::{Bootstraps, Target};
use crate::parameters::{self, Analysed, Demands, Parameters, Shortfall};
use crate::program::Program;
use crate::progress::Progress;
use crate::rotations::KeySet;
use crate::{Error, Goal, Options, refresh};

/// No ring has room for more beside the primes of bootstrapping.
const MOST_DEPTH_PER_BOOTSTRAP: u32 = 64;
/// The shorter chains that may fail to be cheaper before the search for bootstraps ends.
const PATIENCE: u32 = 3;

/// Whatever the tolerance, noise stays small enough to act linearly.
const LARGEST_ERROR: f64 = 0.25;
/// Where no periodic bootstrap is precise enough, noise may pass its share of the tolerance, by this
/// factor at a time and so many times. The series often leave room, and the report says if not.
const RELAXATION: (f64, i32) = (1.2, 16);
/// What the keys of a periodic bootstrap aim for, where small keys are the goal.
const SMALL_BOOTSTRAP_KEYS: u64 = 80_000_000;

/// A network of polynomials, with what is known of its values.
pub struct Network<'a> {
    pub graph: &'a Graph,
    pub options: &'a Options,
    pub calibration: Calibration,
    /// The largest error that noise may give, relative to the largest logit.
    pub error: f64,
    /// Whether that follows from the tolerance, and not from a precision.
    pub follows_tolerance: bool,
    pub progress: Progress<'a>,
}

/// Everything that has been decided.
pub struct Design {
    pub target: Target,
    pub analysed: Analysed,
    pub parameters: Parameters,
    /// None where each rotation has a key of its own.
    pub keys: Option<KeySet>,
}

/// Why a plan has no design.
pub enum Miss {
    Modulus(Shortfall),
    Other(Error),
}

impl From<Error> for Miss {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

fn verified(program: Program) -> Result<Program, Error> {
    program.verify().map_err(|why| Error::fault("planned program", &why))?;
    Ok(program)
}

impl<'a> Network<'a> {
    /// The rms noise that the tolerance leaves to the outputs. None where a precision decides.
    pub fn allowed_noise(fitted: &Fitted, options: &Options) -> Option<f64> {
        let applies = options.tolerance_sets_precision && !fitted.approximations.is_empty();
        fitted.noise_rms.filter(|noise| applies && noise.is_normal())
    }

    pub fn new(
        graph: &'a Graph,
        options: &'a Options,
        calibration: Calibration,
        noise_rms: Option<f64>,
        progress: Progress<'a>,
    ) -> Self {
        let error = match noise_rms {
            Some(rms) => (DEVIATIONS * rms / calibration.largest_logit).min(LARGEST_ERROR),
            None => (-f64::from(options.precision)).exp2(),
        };
        Self {
            graph,
            options,
            calibration,
            error,
            follows_tolerance: noise_rms.is_some(),
            progress,
        }
    }

    /// The rms noise that a design gives the outputs.
    pub fn noise_rms(&self, design: &Design) -> f64 {
        design.parameters.error * self.calibration.largest_logit
            / (DEVIATIONS * self.calibration.sensitivity)
    }

    /// The most bits of a secure modulus.
    pub fn modulus_bits(&self, log_degree: u32) -> u32 {
        max_modulus_bits(log_degree, self.options.security).unwrap_or(0)
    }

    /// The bits that a client may hold each answer to. A tolerance bounds the typical error and not
    /// the worst, so a bit is left for sensitive inputs, or more where the samples show that they need it.
    pub fn promised_bits(&self, parameters: &Parameters) -> u32 {
        let margin = self.calibration.peak.max(2.0);
        match self.follows_tolerance {
            true => (-(margin * parameters.error).log2()).clamp(1.0, 32.0) as u32,
            false => self.options.precision,
        }
    }

    /// Analyses a planned program, gives it bootstraps if the target has them, and chooses its
    /// parameters.
    pub fn design(&self, program: Program, target: Target) -> Result<Design, Miss> {
        let program = verified(program)?;
        self.progress.report("choosing parameters", 0, 2)?;
        let gains = sensitivities(&program, &self.calibration, self.error)?;
        self.progress.report("choosing parameters", 1, 2)?;
        let analysed = Analysed::new(program, gains);
        match target.bootstraps {
            Bootstraps::Placed(_) => self.with_bootstraps(&analysed, target),
            Bootstraps::None | Bootstraps::Periodic(_) => self.with_parameters(analysed, target),
        }
    }

    fn demands(&self, target: &Target) -> Demands {
        let is_periodic = matches!(target.bootstraps, Bootstraps::Periodic(_));
        Demands {
            security: self.options.security,
            modulus_bits: self.modulus_bits(target.log_degree).into(),
            error: self.error,
            aim: self.error,
            headroom: self.calibration.headroom,
            weighs_sizes: self.follows_tolerance || is_periodic,
            bootstrap_key_bytes: (target.goal == Goal::Keys).then_some(SMALL_BOOTSTRAP_KEYS),
        }
    }

    /// The design with shorter primes where it can have them, and with any room for public keys that it has.
    pub fn trimmed(&self, design: Design, has_room: bool) -> Design {
        let Design { analysed, target, parameters, .. } = &design;
        let public = has_room.then(|| analysed.under_public_key(&parameters.spec));
        let analysed = public.as_ref().unwrap_or(analysed);
        let trimmed = parameters::trim(analysed, target, &self.demands(target), parameters);
        match trimmed.filter(|it| it.spec.public_noise() <= 1.01 * parameters.spec.public_noise()) {
            Some(parameters) => Design { parameters, ..design },
            None => design,
        }
    }

    /// The last of those passes alone.
    pub fn with_parameters(&self, analysed: Analysed, target: Target) -> Result<Design, Miss> {
        let is_periodic = matches!(target.bootstraps, Bootstraps::Periodic(_));
        let choose = |(relaxations, of_aim): (i32, i32)| {
            let mut demands = self.demands(&target);
            demands.error *= RELAXATION.0.powi(relaxations);
            demands.aim *= RELAXATION.0.powi(of_aim);
            parameters::choose(&analysed, &target, &demands)
        };
        let most = if is_periodic && self.follows_tolerance { RELAXATION.1 } else { 0 };
        // The aim gives way only if the modulus has no room for it.
        let relaxed = (1..=most).flat_map(|times| [(times, 0), (times, times)]);
        let chosen =
            relaxed.fold(choose((0, 0)), |chosen, times| chosen.or_else(|_| choose(times)));
        Ok(Design { target, parameters: chosen.map_err(Miss::Modulus)?, analysed, keys: None })
    }

    /// Placement does not see that a longer chain enlarges every key, so shorter ones are tried too.
    fn with_bootstraps(&self, original: &Analysed, target: Target) -> Result<Design, Miss> {
        let (mut most, mut patience) = (Some(MOST_DEPTH_PER_BOOTSTRAP), PATIENCE);
        let mut best: Result<Design, Miss> = Err(Miss::Modulus(Shortfall::HOPELESS));
        while let Some(depth) = most.filter(|_| patience > 0)
            && let Some(refreshed) =
                refresh::place(&original.program, &original.work, &target, depth)
        {
            let gains = refreshed.gains(&original.gains);
            let analysed = Analysed::new(verified(refreshed.program)?, gains);
            most = analysed.depths.deepest().min(depth).checked_sub(1);
            match (self.with_parameters(analysed, target), &best) {
                (Ok(design), Ok(best)) if design.price() >= best.price() => patience -= 1,
                (Err(_), Ok(_)) => {}
                (outcome, _) => (best, patience) = (outcome, PATIENCE),
            }
        }
        best
    }
}

impl Design {
    pub fn price(&self) -> f64 {
        self.parameters.price
    }
}
