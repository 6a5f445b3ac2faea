//! A full-size bootstrap on one thread, as JSON.
//!
//! `cargo bench -p slotwise-ckks --bench bootstrap -- [runs=3] [threads=1] [precision=16] [bits=400]
//! [log_degree=16] [log_slots=15] [sources=1]`

use std::error::Error;
use std::time::Instant;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_ckks::*;

const LEVEL_BITS: u32 = 40;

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

fn parameters(log_degree: u32, precision: u32, bits: u32) -> Result<ParameterSpec> {
    let (security, scale) = (Security::Bits128, f64::from(LEVEL_BITS).exp2());
    let plan = BootstrapPlan::new(log_degree, security, precision.into(), scale)?;
    let (mut primes, mut taken) = (plan.base().to_vec(), plan.taken());
    for _ in 0..bits.div_ceil(LEVEL_BITS) {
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

fn main() -> std::result::Result<(), Box<dyn Error>> {
    let (threads, log_degree) = (option("threads", 1)?, option("log_degree", 16)?);
    rayon::ThreadPoolBuilder::new().num_threads(threads as usize).build_global()?;
    let spec = parameters(log_degree, option("precision", 16)?, option("bits", 400)?)?;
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

    let (mut rng, scale, count) =
        (StdRng::seed_from_u64(0), bootstrap.input_magnitude(), option("sources", 1)?);
    let (mut times, mut error, mut work) = (Vec::new(), 0f64, Counters::default());
    for _ in 0..option("runs", 3)?.max(1) {
        let mut draw =
            |_| Vec::from_iter((0..1 << shape.log_slots).map(|_| rng.random_range(-1.0..=1.0)));
        let values = Vec::from_iter((0..count).map(&mut draw));
        let encrypt = |values: &Vec<f64>| {
            context.encrypt(&secret, values, scale, bootstrap.input_level())?.expand(&context)
        };
        let (sources, before) =
            (values.iter().map(encrypt).collect::<Result<Vec<_>>>()?, context.counters());
        let (results, seconds) =
            timed(|| context.bootstrap(&keys, &bootstrapper, &Vec::from_iter(&sources)));
        work = context.counters() - before;
        times.push(seconds);
        for (result, values) in results?.iter().zip(&values) {
            let decrypted = context.decrypt(&secret, result, scale * bootstrap.gain())?.real;
            error = decrypted
                .iter()
                .zip(values.iter().cycle())
                .map(|(a, b)| (a - b).abs())
                .fold(error, f64::max);
        }
    }
    times.sort_by(f64::total_cmp);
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
        ("min_s", format!("{:.3}", times[0])),
        ("median_s", format!("{:.3}", times[times.len() / 2])),
        ("predicted_s", format!("{:.3}", shape.cost_ms(&spec, count as usize) / 1e3)),
        ("floor_arithmetic_s", format!("{:.3}", floor.arithmetic_ms / 1e3)),
        ("floor_memory_s", format!("{:.3}", floor.memory_ms / 1e3)),
        ("keygen_s", format!("{keygen_s:.2}")),
        ("setup_s", format!("{setup_s:.2}")),
        ("key_file_mb", (request.bytes(&spec) / 1_000_000).to_string()),
        (
            "predicted_mb",
            ((request.memory(&spec) + shape.memory(&spec) + shape.scratch_memory(&spec))
                / 1_000_000)
                .to_string(),
        ),
        ("peak_mb", peak_megabytes().map_or("null".into(), |peak| peak.to_string())),
    ];
    println!("{{{}}}", fields.map(|(name, value)| format!("\"{name}\": {value}")).join(", "));
    Ok(())
}
