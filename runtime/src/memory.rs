//! What a circuit needs of memory, and how it is made to fit a limit.

use slotwise_ckks::BootstrapShape;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::client::ClientSpec;
use slotwise_ir::extension::Compiled;
use slotwise_ir::schedule::{Form, Value};

use crate::backend::bootstrappers;
use crate::engine::{HEADROOM, PLAINTEXTS_AT_ONCE, verify};
use crate::machine::MachineMemory;
use crate::program::{Program, Series, value_bytes};
use crate::{Error, ErrorKind, Result};

/// The program itself, its threads and the circuit.
const PROCESS_BYTES: u64 = 16 << 20;

/// How much memory there is to work with.
pub(crate) struct Allowance {
    /// Work that needs more is refused.
    pub most: u64,
    /// What may go to things that only save time.
    pub comfortable: u64,
}

impl Allowance {
    /// A limit is taken as it is. Without one, half the machine is left to other programs if it can be.
    pub fn new(limit: Option<u64>) -> Self {
        if let Some(limit) = limit {
            return Self { most: limit, comfortable: limit };
        }
        let MachineMemory { total, free } = MachineMemory::read();
        Self { most: free, comfortable: (total / 20 * 9).min(free / 5 * 4) }
    }
}

/// How a circuit is run within a limit. Sizes are estimates, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Memory {
    /// The limit, given or taken from the machine.
    pub limit: u64,
    /// All that is in memory while one request runs.
    pub total: u64,
    /// One client's evaluation keys, if they are held in memory.
    pub keys: u64,
    /// All the encoded weights.
    pub weights: u64,
    /// Those of them that are encoded once. The others are encoded as they are used.
    pub resident_weights: u64,
    /// The ciphertexts of one request.
    pub per_request: u64,
    /// Whether the keys are read from a mapped file at each use.
    pub keys_mapped: bool,
    /// How many requests run side by side: one for each thread, if they fit.
    pub parallel_requests: usize,
    /// What the weights may take, should they outgrow their estimate.
    pub(crate) weight_budget: u64,
    /// What the transforms of bootstrapping may take: at least the largest shape's.
    pub(crate) bootstrap_budget: u64,
}

impl Memory {
    /// Plans for `limit` bytes, or for this machine, and the threads of the current rayon pool.
    ///
    /// # Errors
    /// If the circuit does not pass the verifier, or one request cannot fit.
    pub fn plan(circuit: &Circuit, limit: Option<u64>) -> Result<Self> {
        Self::plan_compiled(&circuit.clone().into(), limit)
    }

    /// The same for a circuit of any format.
    #[doc(hidden)]
    pub fn plan_compiled(compiled: &Compiled, limit: Option<u64>) -> Result<Self> {
        verify(compiled)?;
        Self::of(&compiled.circuit, &Program::new(compiled), limit)
    }

    pub(crate) fn of(circuit: &Circuit, program: &Program, limit: Option<u64>) -> Result<Self> {
        let (spec, allowance) = (&circuit.client, Allowance::new(limit));
        let (weights, encoding) = weight_bytes(circuit, program);
        let (keys, per_request) = (key_bytes(spec, program), request_bytes(spec, program));
        let shapes = bootstrappers::distinct(&spec.parameters, &spec.keys.bootstraps);
        let transforms = shapes.iter().map(|shape| shape.memory(&spec.parameters));
        let one_transform = transforms.clone().max().unwrap_or(0);
        let least = fixed_bytes(spec) + per_request + encoding + one_transform;
        if least > allowance.most {
            let (needed, most) = (show(least), show(allowance.most));
            let bound = if limit.is_some() {
                format!("the limit is {most}")
            } else {
                format!("this machine has {most} free")
            };
            let why = format!("this circuit needs at least {needed} of memory, and {bound}");
            return Err(Error::new(ErrorKind::Memory, why).help(
                "raise --memory-limit, or compile with a smaller --batch or a lower --precision",
            ).number("needed_bytes", least as f64).number("limit_bytes", allowance.most as f64));
        }
        let keys_mapped = least + keys > allowance.most;
        let needed = least + if keys_mapped { 0 } else { keys };
        let more_transforms = (transforms.sum::<u64>() - one_transform)
            .min(allowance.comfortable.saturating_sub(needed));
        let needed = needed + more_transforms;
        let spare = allowance.comfortable.saturating_sub(needed);
        let resident_weights = weights.min(spare);
        let others =
            ((spare - resident_weights) / per_request).min(rayon::current_num_threads() as u64 - 1);
        Ok(Self {
            limit: allowance.most,
            total: needed + resident_weights
                - if resident_weights == weights { encoding } else { 0 },
            keys,
            weights,
            resident_weights,
            per_request,
            keys_mapped,
            parallel_requests: others as usize + 1,
            weight_budget: spare - others * per_request,
            bootstrap_budget: one_transform + more_transforms,
        })
    }
}

/// The process and the tables of the ring.
fn fixed_bytes(ClientSpec { parameters: ring, .. }: &ClientSpec) -> u64 {
    const TABLES_PER_PRIME: usize = 4;
    let limbs = TABLES_PER_PRIME * (ring.primes.len() + ring.special.len());
    PROCESS_BYTES + (limbs * ring.degree() * size_of::<u64>()) as u64
}

/// The keys, and at most the sums of digits that take the place of some.
fn key_bytes(ClientSpec { parameters: ring, keys, .. }: &ClientSpec, program: &Program) -> u64 {
    let uses = program.merged_keys().into_values().flatten();
    keys.memory(ring) + uses.map(|(level, digits)| ring.merged_memory(level, digits)).sum::<u64>()
}

/// The request, the live values, and those within a key switch or a bootstrap.
fn request_bytes(spec: &ClientSpec, program: &Program) -> u64 {
    let ring = &spec.parameters;
    let request: u64 =
        spec.request.iter().map(|part| ring.ciphertext_memory(part.level as usize) / 2).sum();
    let widest = Value { level: ring.max_level() as u32, scale: 1.0, form: Form::Extended };
    let key_switch = (2 + ring.digit_count(ring.max_level()) as u64) * value_bytes(ring, widest);
    let scratch = spec
        .keys
        .bootstraps
        .iter()
        .map(|shape| shape.scratch_memory(ring))
        .fold(key_switch, u64::max);
    request + (HEADROOM * (program.peak_bytes + program.rotation_bytes()) as f64) as u64 + scratch
}

/// All the encoded weights, and the most of them that are encoded at once as they are used.
fn weight_bytes(Circuit { client, weights, .. }: &Circuit, program: &Program) -> (u64, u64) {
    let (ring, period) = (&client.parameters, weights.periods());
    let slots = |weight| period(weight) * client.stride();
    // A weight that is the same in all of a sample's slots is a scalar.
    let plains = program.plains.iter().filter(|it| period(it.weight) > 1);
    let plains = plains
        .map(|it| ring.periodic_plaintext_memory(slots(it.weight) as usize, it.level, it.extended));
    let series = program.series.iter().map(|Series { weights, result }| {
        let log_slots = weights.iter().map(|&weight| slots(weight).ilog2()).max().unwrap_or(0);
        BootstrapShape { log_slots, level: result.level }.series_memory(ring, weights.len() / 2)
    });
    let (plains, series) = (Vec::from_iter(plains), Vec::from_iter(series));
    let at_once = |sizes: &[u64], count: usize| {
        sizes.iter().max().map_or(0, |largest| largest * count as u64)
    };
    let all = plains.iter().chain(&series).sum::<u64>();
    (all, all.min(at_once(&plains, PLAINTEXTS_AT_ONCE) + at_once(&series, 2)))
}

fn show(bytes: u64) -> String {
    match bytes as f64 {
        bytes if bytes >= 1e9 => format!("{:.1} GB", bytes / 1e9),
        bytes => format!("{:.1} MB", bytes / 1e6),
    }
}

/// The most bytes that this process has had in memory, where the system tells.
pub fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.trim().strip_suffix("kB")?.trim().parse::<u64>().ok()? * 1024)
}
