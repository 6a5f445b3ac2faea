//! How much slower this machine is than the one whose times the compiler predicts.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use slotwise_ckks::{
    self as ckks, Context, EvalKeys, Factor, Kernel, KeyRequest, ParameterSpec, SecretKey,
    Security, prime_below,
};

use crate::machine::processor;

/// What the compiler predicts for the work of [`measure`].
const REFERENCE_MS: f64 = 2.82;
/// That work stays in the caches and counts at its fastest, so real circuits take this much longer.
const TYPICAL: f64 = 1.15;
/// Each step is short enough to run undisturbed in some of these rounds, even on a busy machine.
const ROUNDS: usize = 24;
/// A measurement that was disturbed all the same does not last.
const KEPT_FOR: Duration = Duration::from_secs(24 * 3600);

/// What a circuit's predicted times are to be multiplied by for one thread of this machine.
///
/// The first call of a day measures for about a quarter of a second, and keeps the result in the user's
/// cache folder. Where nothing can be measured it is 1.
#[doc(hidden)]
pub fn slowdown() -> f64 {
    static SLOWDOWN: OnceLock<f64> = OnceLock::new();
    // Its own thread keeps a caller on rayon's threads from taking up other work while it holds the cell.
    let on_one_thread = || {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().ok()?;
        std::thread::scope(|scope| scope.spawn(|| pool.install(measure).ok()).join().ok()?)
    };
    *SLOWDOWN.get_or_init(|| cached(cache_file().as_deref(), on_one_thread).unwrap_or(1.0))
}

/// One for each processor, kernel and version, since machines may share a home folder.
fn cache_file() -> Option<PathBuf> {
    let (processor, kernel) = (processor(), Kernel::select().ok()?);
    let machine = format!("{processor:?} {} {}", kernel.name(), env!("CARGO_PKG_VERSION"));
    let name = format!("speed-{}", &blake3::hash(machine.as_bytes()).to_hex()[..16]);
    Some(dirs::cache_dir()?.join("slotwise").join(name))
}

fn cached(file: Option<&Path>, measure: impl FnOnce() -> Option<f64>) -> Option<f64> {
    let read = |file: &Path| {
        let age = file.metadata().ok()?.modified().ok()?.elapsed().ok()?;
        let slowdown = std::fs::read_to_string(file).ok()?.strip_suffix('\n')?.parse().ok()?;
        (age < KEPT_FOR && (0.01..1000.0).contains(&slowdown)).then_some(slowdown)
    };
    file.and_then(read).or_else(|| {
        let slowdown = measure()?;
        // Without a cache it is measured again.
        if let Some((file, folder)) = file.zip(file.and_then(Path::parent)) {
            std::fs::create_dir_all(folder)
                .and_then(|()| std::fs::write(file, format!("{slowdown}\n")))
                .ok();
        }
        Some(slowdown)
    })
}

/// Times the steps of a small dense layer: hoisted rotations, products with plaintexts, and a rescale.
fn measure() -> ckks::Result<f64> {
    const LOG_DEGREE: u32 = 14;
    const LEVEL: usize = 3;
    let (mut primes, scale) = (Vec::new(), 2f64.powi(40));
    for _ in 0..LEVEL + 2 {
        primes.extend(prime_below(LOG_DEGREE, scale, &primes));
    }
    let (special, digits, security) =
        (primes.split_off(LEVEL + 1), vec![1; LEVEL + 1], Security::Bits128);
    let cx = Context::new(&ParameterSpec {
        log_degree: LOG_DEGREE,
        primes,
        special,
        digits,
        security,
        bootstrap: None,
    })?;
    let (secret, steps) = (SecretKey::generate(&cx)?, [1, 2, 3, 4]);
    let request = KeyRequest {
        rotations: steps.map(|step| (step, LEVEL as u32)).into(),
        ..KeyRequest::default()
    };
    let keys = EvalKeys::generate(&cx, &secret, &request)?;
    let values = Vec::from_iter((0..cx.spec().slots()).map(|slot| (slot % 7) as f64));
    let source = cx.encrypt(&secret, &values, scale, LEVEL)?.expand(&cx)?;
    let weights: Vec<_> =
        (0..32).map(|_| cx.encode(&values, scale, LEVEL, true)).collect::<ckks::Result<_>>()?;
    let rows = weights
        .chunks(8)
        .map(|row| (0..steps.len()).cycle().zip(row.iter().map(Factor::Plain)).collect());
    let rows = Vec::from_iter(rows);

    let mut least = [Duration::MAX; 3];
    for _ in 0..ROUNDS {
        let mut start = Instant::now();
        let mut lap = |step: usize| {
            least[step] = least[step].min(start.elapsed());
            start = Instant::now();
        };
        let rotated = cx.rotate(&keys, &source, &steps, LEVEL)?;
        lap(0);
        let sums = cx.dots(&Vec::from_iter(&rotated), &rows, LEVEL)?;
        lap(1);
        cx.reduce(&sums[0], 1, LEVEL - 1)?;
        lap(2);
    }
    Ok(TYPICAL * 1e3 * least.iter().sum::<Duration>().as_secs_f64() / REFERENCE_MS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_measurement_is_kept_until_it_is_old_or_damaged() {
        let folder = tempfile::tempdir().unwrap();
        let file = &folder.path().join("slotwise/speed");
        assert_eq!(cached(Some(file), || Some(2.5)), Some(2.5));
        assert_eq!(cached(Some(file), || Some(3.0)), Some(2.5));
        let opened = std::fs::File::options().write(true).open(file).unwrap();
        opened.set_modified(std::time::SystemTime::now() - 2 * KEPT_FOR).unwrap();
        assert_eq!(cached(Some(file), || Some(3.0)), Some(3.0));
        for damaged in ["", "2", "NaN\n", "-1\n", "fast\n"] {
            std::fs::write(file, damaged).unwrap();
            assert_eq!(cached(Some(file), || Some(4.0)), Some(4.0));
        }
        assert_eq!(cached(Some(&file.join("unwritable")), || Some(5.0)), Some(5.0));
    }

    #[test]
    fn the_measured_work_runs() {
        assert!(measure().unwrap().is_normal());
    }
}
