//! A full-size bootstrap on one thread, as JSON.
//!
//! `cargo bench -p slotwise-ckks --bench bootstrap -- [runs=3] [threads=1] [precision=16] [bits=400]
//! [log_degree=16] [log_slots=15] [sources=1]`
//!
//! With `degree=15` the bootstrap is periodic, and `precision` is that of its argument's deviation.
//! It then takes `[key_mb=220]`, and gives sin(πx)/π plus terms that fall off as those of a ReLU.

use std::error::Error;
use std::f64::consts::PI;
use std::time::Instant;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_ckks::*;

const LEVEL_BITS: u32 = 40;
/// Of the primes and the results of a periodic bootstrap.
const PERIODIC_BITS: u32 = 26;

fn option(name: &str, default: u32) -> std::result::Result<u32, String> {
    let value = std::env::args()
        .find_map(|word| Some(word.strip_prefix(name)?.strip_prefix('=')?.to_owned()));
    value.map_or(Ok(default), |value| {
        value.parse().map_err(|_| format!("{name}={value} is not a number"))
    })
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

fn peak_megabytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes: u64 = status.split("VmHWM:").nth(1)?.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * 1024 / 1_000_000)
}

fn parameters(
    log_degree: u32,
    degree: usize,
) -> std::result::Result<ParameterSpec, Box<dyn Error>> {
    let (security, level_bits) =
        (Security::Bits128, if degree == 0 { LEVEL_BITS } else { PERIODIC_BITS });
    let scale = f64::from(level_bits).exp2();
    let (plan, bits) = if degree == 0 {
        (BootstrapPlan::new(log_degree, security, option("precision", 16)?.into(), scale)?, 400)
    } else {
        let noise = (-f64::from(option("precision", 10)?)).exp2();
        let plan = BootstrapPlan::periodic(log_degree, security, noise, degree)?;
        (plan.with_key_bytes(u64::from(option("key_mb", 220)?) * 1_000_000), PERIODIC_BITS)
    };
    let (mut primes, mut taken) = (plan.base().to_vec(), plan.taken());
    for _ in 0..option("bits", bits)?.div_ceil(level_bits) {
        taken.extend(prime_below(log_degree, scale * 1.001, &taken));
        primes.extend(taken.last());
    }
    let bootstrap = Some(plan.complete(&primes)?);
    Ok(ParameterSpec {
        log_degree,
        primes,
        special: Vec::new(),
        digits: Vec::new(),
        security,
        bootstrap,
    })
}

/// b_k of the slot: all other coefficients are zero.
fn sine_coefficient(k: usize, slot: usize) -> f64 {
    (1.0 - (slot % 7) as f64 / 70.0) / (PI * (k * k) as f64)
}

fn main() -> std::result::Result<(), Box<dyn Error>> {
    let (threads, degree) = (option("threads", 1)?, option("degree", 0)? as usize);
    let log_degree = option("log_degree", if degree == 0 { 16 } else { 15 })?;
    rayon::ThreadPoolBuilder::new().num_threads(threads as usize).build_global()?;
    let spec = parameters(log_degree, degree)?;
    let bootstrap = spec.bootstrap.as_ref().ok_or("no bootstrapping")?;
    let shape = BootstrapShape {
        log_slots: option("log_slots", log_degree - 1)?,
        level: spec.max_level() as u32,
    };
    let request = KeyRequest { bootstraps: vec![shape], ..KeyRequest::default() };

    let context = Context::new(&spec)?;
    let secret = SecretKey::generate(&context)?;
    let (keys, keygen_s) = timed(|| EvalKeys::generate(&context, &secret, &request));
    let (bootstrapper, setup_s) = timed(|| Bootstrapper::new(&context, shape));
    let (keys, bootstrapper) = (keys?, bootstrapper?);
    let list = |index: usize| {
        let slots = 0..1 << shape.log_slots;
        slots
            .map(|slot| {
                if index > 0 && index.is_multiple_of(2) {
                    sine_coefficient(index / 2, slot)
                } else {
                    0.0
                }
            })
            .collect()
    };
    let (coefficients, result_scale) = match degree {
        0 => (Vec::new(), bootstrap.input_magnitude() * bootstrap.gain()),
        _ => ((0..=2 * degree).map(list).collect(), f64::from(PERIODIC_BITS).exp2()),
    };
    let encode = || context.encode_series(&coefficients, result_scale, spec.max_level());
    let (series, series_s) = timed(|| (degree > 0).then(encode).transpose());
    let series = series?;
    let exact = |(slot, &x): (usize, &f64)| match degree {
        0 => x,
        _ => (1..=degree).map(|k| sine_coefficient(k, slot) * (k as f64 * PI * x).sin()).sum(),
    };

    let (mut rng, scale, count) =
        (StdRng::seed_from_u64(0), bootstrap.input_magnitude(), option("sources", 1)?);
    let (mut times, mut errors, mut work) = (Vec::new(), Vec::new(), Counters::default());
    for _ in 0..option("runs", 3)?.max(1) {
        let mut draw =
            |_| Vec::from_iter((0..1 << shape.log_slots).map(|_| rng.random_range(-1.0..=1.0)));
        let values = Vec::from_iter((0..count).map(&mut draw));
        let encrypt = |values: &Vec<f64>| {
            context.encrypt(&secret, values, scale, bootstrap.input_level())?.expand(&context)
        };
        let (sources, before) =
            (values.iter().map(encrypt).collect::<Result<Vec<_>>>()?, context.counters());
        let sources = Vec::from_iter(&sources);
        let (results, seconds) = timed(|| match &series {
            Some(series) => context.bootstrap_series(
                &keys,
                &bootstrapper,
                &sources,
                &vec![series; sources.len()],
            ),
            None => context.bootstrap(&keys, &bootstrapper, &sources),
        });
        work = context.counters() - before;
        times.push(seconds);
        for (result, values) in results?.iter().zip(&values) {
            let decrypted = context.decrypt(&secret, result, result_scale)?.real;
            let exact = values.iter().enumerate().map(exact);
            errors.extend(decrypted.iter().zip(exact).map(|(a, b)| (a - b).abs()));
        }
    }
    times.sort_by(f64::total_cmp);
    let error = errors.iter().copied().fold(0.0, f64::max);
    let rms = (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
    let floor = context.measure().floor(&work);

    let fields = [
        ("kernel", format!("{:?}", context.kernel().name())),
        ("threads", threads.to_string()),
        ("degree", spec.degree().to_string()),
        ("slots", (1 << shape.log_slots).to_string()),
        ("ciphertexts", count.to_string()),
        ("modulus_bits", format!("{:.1}", spec.log_qp())),
        (
            "bits_left",
            format!("{:.1}", spec.log_q(spec.max_level()) - spec.log_q(bootstrap.input_level())),
        ),
        ("max_error", format!("{error:.3e}")),
        ("precision_bits", format!("{:.2}", -error.log2())),
        ("rms_bits", format!("{:.2}", -rms.log2())),
        ("min_s", format!("{:.3}", times[0])),
        ("median_s", format!("{:.3}", times[times.len() / 2])),
        ("predicted_s", format!("{:.3}", shape.cost_ms(&spec, count as usize) / 1e3)),
        ("ntts", work.ntts.to_string()),
        ("multiply_adds", work.multiply_adds.to_string()),
        ("floor_arithmetic_s", format!("{:.3}", floor.arithmetic_ms / 1e3)),
        ("floor_memory_s", format!("{:.3}", floor.memory_ms / 1e3)),
        ("keygen_s", format!("{keygen_s:.2}")),
        ("setup_s", format!("{setup_s:.2}")),
        ("series_s", format!("{series_s:.3}")),
        ("key_file_mb", (request.bytes(&spec) / 1_000_000).to_string()),
        (
            "predicted_mb",
            ((request.memory(&spec)
                + shape.memory(&spec)
                + shape.scratch_memory(&spec)
                + shape.series_memory(&spec, degree))
                / 1_000_000)
                .to_string(),
        ),
        ("peak_mb", peak_megabytes().map_or("null".into(), |peak| peak.to_string())),
    ];
    println!("{{{}}}", fields.map(|(name, value)| format!("\"{name}\": {value}")).join(", "));
    Ok(())
}
