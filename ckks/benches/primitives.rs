//! The primitives on one thread, on each kernel that this CPU has.
//!
//! `cargo bench -p slotwise-ckks --bench primitives -- ifma/8192` picks a kernel and a degree.

use std::fmt;

use divan::Bencher;
use slotwise_ckks::*;

const SCALE: f64 = (1u64 << 30) as f64;
/// Enough keys and plaintexts that they come from main memory, as in a circuit.
const STEPS: [u32; 16] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16];

#[derive(Clone, Copy)]
struct Case {
    kernel: Kernel,
    log_degree: u32,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.kernel.name(), 1 << self.log_degree)
    }
}

fn cases() -> Vec<Case> {
    let rings = |kernel| [13, 14, 16].map(|log_degree| Case { kernel, log_degree });
    Kernel::available().into_iter().flat_map(rings).collect()
}

struct Setup {
    context: Context,
    secret: SecretKey,
    values: Vec<f64>,
    fresh: Ciphertext,
    level: usize,
}

impl Case {
    /// The first prime has 50 bits, and the others 32 or 40.
    fn setup(self) -> Setup {
        let (bits, digits, special_bits): (u32, Vec<usize>, &[u32]) = match self.log_degree {
            13 => (32, vec![1; 4], &[50]),
            14 => (32, vec![2, 3, 3], &[50; 2]),
            _ => (40, vec![6; 3], &[50; 5]),
        };
        let (level, log_degree) = (digits.iter().sum::<usize>() - 1, self.log_degree);
        let mut primes = Vec::new();
        for bits in [&[50], &vec![bits; level][..], special_bits].concat() {
            primes.extend(prime_below(log_degree, f64::from(bits).exp2(), &primes));
        }
        let (special, security) = (primes.split_off(level + 1), Security::Bits128);
        let spec = ParameterSpec { log_degree, primes, special, digits, security, bootstrap: None };
        let context = Context::with_kernel(&spec, self.kernel).unwrap();
        let secret = SecretKey::generate(&context).unwrap();
        let values = Vec::from_iter((0..spec.slots()).map(|slot| (slot as f64).sin()));
        let fresh =
            context.encrypt(&secret, &values, SCALE, level).unwrap().expand(&context).unwrap();
        Setup { context, secret, values, fresh, level }
    }
}

impl Setup {
    fn keys(&self, steps: &[u32]) -> EvalKeys {
        let rotations = steps.iter().map(|&step| (step, self.level as u32)).collect();
        let request = KeyRequest { rotations, ..KeyRequest::default() };
        EvalKeys::generate(&self.context, &self.secret, &request).unwrap()
    }
}

#[divan::bench(args = cases())]
fn ntt_and_inverse_50_bits(bencher: Bencher, case: Case) {
    bencher.bench_local(probe::ntt(&case.setup().context, 0));
}

#[divan::bench(args = cases())]
fn ntt_and_inverse_to_48_bits(bencher: Bencher, case: Case) {
    bencher.bench_local(probe::ntt(&case.setup().context, 1));
}

#[divan::bench(args = cases())]
fn base_conversion(bencher: Bencher, case: Case) {
    bencher.bench_local(probe::base_conversion(&case.setup().context));
}

#[divan::bench(args = cases())]
fn key_switch(bencher: Bencher, case: Case) {
    let setup = case.setup();
    let (keys, mut steps) = (setup.keys(&STEPS), STEPS.iter().cycle());
    let Setup { context, fresh, level, .. } = &setup;
    bencher.bench_local(|| {
        drop(context.rotate(&keys, fresh, &[*steps.next().unwrap()], *level).unwrap())
    });
}

#[divan::bench(args = cases())]
fn hoisted_16_rotations(bencher: Bencher, case: Case) {
    let setup = case.setup();
    let keys = setup.keys(&STEPS);
    bencher.bench_local(|| {
        drop(setup.context.rotate(&keys, &setup.fresh, &STEPS, setup.level).unwrap())
    });
}

#[divan::bench(args = cases())]
fn dots_8_by_16(bencher: Bencher, case: Case) {
    let Setup { context, secret, values, level, .. } = &case.setup();
    let encrypt =
        |_| context.encrypt(secret, values, SCALE, *level).unwrap().expand(context).unwrap();
    let inputs = Vec::from_iter((0..16).map(encrypt));
    let weights =
        Vec::from_iter((0..128).map(|_| context.encode(values, SCALE, *level, false).unwrap()));
    let rows = Vec::from_iter(
        weights.chunks(16).map(|row| row.iter().map(Factor::Plain).enumerate().collect()),
    );
    bencher.bench_local(|| drop(context.dots(&Vec::from_iter(&inputs), &rows, *level).unwrap()));
}

#[divan::bench(args = cases())]
fn square(bencher: Bencher, case: Case) {
    let Setup { context, fresh, level, .. } = &case.setup();
    bencher.bench_local(|| drop(context.mul(fresh, fresh, *level).unwrap()));
}

#[divan::bench(args = cases())]
fn rescale(bencher: Bencher, case: Case) {
    let Setup { context, fresh, level, .. } = &case.setup();
    bencher.bench_local(|| drop(context.reduce(fresh, 1, level - 1).unwrap()));
}

#[divan::bench(args = cases())]
fn encode(bencher: Bencher, case: Case) {
    let Setup { context, values, level, .. } = &case.setup();
    bencher.bench_local(|| drop(context.encode(values, SCALE, *level, false).unwrap()));
}

#[divan::bench(args = cases())]
fn encrypt(bencher: Bencher, case: Case) {
    let Setup { context, secret, values, level, .. } = &case.setup();
    bencher.bench_local(|| drop(context.encrypt(secret, values, SCALE, *level).unwrap()));
}

#[divan::bench(args = cases())]
fn expand_seed(bencher: Bencher, case: Case) {
    let Setup { context, secret, values, level, .. } = &case.setup();
    let seeded = context.encrypt(secret, values, SCALE, *level).unwrap();
    bencher.bench_local(|| drop(seeded.expand(context).unwrap()));
}

#[divan::bench(args = cases())]
fn generate_key(bencher: Bencher, case: Case) {
    let setup = case.setup();
    bencher.bench_local(|| drop(setup.keys(&[1])));
}

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().unwrap();
    divan::Divan::default()
        .max_time(std::time::Duration::from_millis(300))
        .config_with_args()
        .main();
}
