//! The tables of one set of parameters, and the operations on single limbs.

pub(crate) mod convert;
mod fork;
pub(crate) mod meter;
pub(crate) mod sample;

use std::collections::HashMap;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex};

use crate::context::convert::Conversion;
use crate::context::fork::in_parallel;
use crate::context::meter::{Event, Meter};
use crate::context::sample::Entropy;
use crate::embedding::Embedding;
use crate::error::ensure;
use crate::kernel::{Affine, Forward, Input, Inverse, Modulus, Permutation};
use crate::key_plan::Chain;
use crate::pool::{Limb, Pool, lock};
use crate::{Kernel, ParameterSpec, Result};

/// Below this degree a limb is less work than handing it to a thread.
const PARALLEL_LOG_DEGREE: u32 = 11;

/// Values that are computed on first use.
pub(crate) struct Cache<K, V>(Mutex<HashMap<K, Arc<V>>>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Hash + Eq, V> Cache<K, V> {
    pub fn get(&self, key: K, make: impl FnOnce() -> V) -> Arc<V> {
        if let Some(value) = lock(&self.0).get(&key) {
            return Arc::clone(value);
        }
        let value = Arc::new(make());
        Arc::clone(lock(&self.0).entry(key).or_insert(value))
    }
}

/// What all chains of primes over one ring share.
#[derive(Default)]
pub(crate) struct Shared {
    pub pool: Pool,
    pub meter: Meter,
    pub entropy: Entropy,
    pub embeddings: Cache<usize, Embedding>,
    pub permutations: Cache<usize, Permutation>,
    moduli: Cache<u64, Modulus>,
}

/// Validated parameters with their tables. Its operations run in parallel on rayon's current pool.
pub struct Context {
    spec: ParameterSpec,
    pub(crate) kernel: Kernel,
    /// Marks the objects that belong to these parameters and this kernel.
    pub(crate) identity: u64,
    pub(crate) chain: Chain,
    /// Key switches merge their digits down to this many.
    pub(crate) most_digits: usize,
    pub(crate) primes: Vec<Arc<Modulus>>,
    pub(crate) special: Vec<Arc<Modulus>>,
    /// P modulo each prime of the chain.
    pub(crate) special_product: Vec<f64>,
    pub(crate) conversions: Cache<Vec<u64>, Conversion>,
    pub(crate) shared: Arc<Shared>,
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("spec", &self.spec)
            .field("kernel", &self.kernel.name())
            .finish()
    }
}

impl Context {
    /// [Validates](ParameterSpec::validate) `spec`, and takes the kernel of [`Kernel::select`].
    pub fn new(spec: &ParameterSpec) -> Result<Self> {
        Self::with_kernel(spec, Kernel::select()?)
    }

    /// As [`Context::new`], with a given kernel.
    pub fn with_kernel(spec: &ParameterSpec, kernel: Kernel) -> Result<Self> {
        spec.validate()?;
        let mut hasher = DefaultHasher::new();
        (spec.to_bytes(), kernel.name()).hash(&mut hasher);
        Ok(Self::build(spec.clone(), kernel, hasher.finish(), Arc::default()))
    }

    /// Another chain over the same ring. Normal ciphertexts pass between the two at the levels
    /// that they have in common.
    pub(crate) fn with_chain(&self, chain: Chain, spec: ParameterSpec) -> Self {
        Self { chain, ..Self::build(spec, self.kernel, self.identity, Arc::clone(&self.shared)) }
    }

    /// The same context, whose key switches take at most so many digits. They are faster, and have
    /// [more noise](ParameterSpec::merged_noise).
    #[doc(hidden)]
    pub fn with_digits(&self, most_digits: usize) -> Self {
        Self { most_digits, ..self.with_chain(self.chain, self.spec.clone()) }
    }

    fn build(spec: ParameterSpec, kernel: Kernel, identity: u64, shared: Arc<Shared>) -> Self {
        let mut context = Self {
            spec,
            kernel,
            identity,
            chain: Chain::User,
            most_digits: usize::MAX,
            primes: Vec::new(),
            special: Vec::new(),
            special_product: Vec::new(),
            conversions: Cache::default(),
            shared,
        };
        context.primes = context.map(context.spec.primes.clone(), |prime| context.tables(prime));
        context.special = context.map(context.spec.special.clone(), |prime| context.tables(prime));
        let product = |modulus: &Arc<Modulus>| {
            modulus.centre(modulus.product(context.spec.special.iter().copied()))
        };
        context.special_product = context.primes.iter().map(product).collect();
        context
    }

    /// The parameters.
    pub fn spec(&self) -> &ParameterSpec {
        &self.spec
    }

    /// The instruction set in use.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    pub(crate) fn degree(&self) -> usize {
        self.spec.degree()
    }

    pub(crate) fn tables(&self, prime: u64) -> Arc<Modulus> {
        self.shared.moduli.get(prime, || Modulus::new(prime, self.spec.log_degree))
    }

    pub(crate) fn embedding(&self, slots: usize) -> Arc<Embedding> {
        self.shared.embeddings.get(slots, || Embedding::new(slots, self.shared.pool.clone()))
    }

    /// The number of limbs at `level`. Their *positions* count the chain, then the special primes.
    pub(crate) fn positions(&self, level: usize, extended: bool) -> usize {
        level + 1 + if extended { self.special.len() } else { 0 }
    }

    pub(crate) fn modulus(&self, level: usize, position: usize) -> &Modulus {
        if position <= level { &self.primes[position] } else { &self.special[position - level - 1] }
    }

    pub(crate) fn check_level(&self, level: usize) -> Result<()> {
        let top = self.spec.max_level();
        ensure!(level <= top, Operand, "level {level} is above the top of the chain, {top}");
        Ok(())
    }

    pub(crate) fn check_identity(&self, identity: u64, what: &str) -> Result<()> {
        ensure!(
            identity == self.identity,
            Operand,
            "the {what} was made for other parameters or another kernel"
        );
        Ok(())
    }

    pub(crate) fn threads(&self) -> usize {
        if self.spec.log_degree < PARALLEL_LOG_DEGREE { 1 } else { rayon::current_num_threads() }
    }

    /// Maps items that are each about a limb's work or more.
    pub(crate) fn map<T: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync + Send,
    ) -> Vec<R> {
        let items = Vec::from_iter(items);
        if items.len() < 2 || self.threads() == 1 {
            items.into_iter().map(work).collect()
        } else {
            let cells =
                Vec::from_iter(items.into_iter().map(|item| Mutex::new((Some(item), None))));
            in_parallel(cells.len(), &|index| {
                let cell = &mut *lock(&cells[index]);
                cell.1 = cell.0.take().map(&work);
            });
            cells.iter().filter_map(|cell| lock(cell).1.take()).collect()
        }
    }

    /// A limb with arbitrary contents.
    pub(crate) fn limb(&self) -> Limb {
        self.shared.pool.take(self.degree())
    }

    pub(crate) fn zero_limb(&self) -> Limb {
        let mut limb = self.limb();
        limb.fill(0.0);
        limb
    }

    pub(crate) fn forward(&self, job: Forward) {
        self.count(Event::Transformed, job.output.len());
        job.run(self.kernel);
    }

    pub(crate) fn transformed(&self, modulus: &Modulus, coefficients: &[f64]) -> Limb {
        let mut output = self.limb();
        self.forward(Forward {
            modulus,
            input: Some(coefficients),
            subtract_from: None,
            output: &mut output,
        });
        output
    }

    /// The centred coefficients of a limb, times `factor`.
    pub(crate) fn coefficients(&self, modulus: &Modulus, limb: &[f64], factor: u64) -> Limb {
        let mut output = self.limb();
        self.count(Event::Transformed, limb.len());
        Inverse { modulus, input: Some(limb), factor, output: &mut output }.run(self.kernel);
        output
    }

    /// `output = value · factor + addend`
    pub(crate) fn affine_into(
        &self,
        modulus: &Modulus,
        [value, factor, addend]: [Input; 3],
        output: &mut [f64],
    ) {
        self.count(Event::Multiplied, output.len());
        self.kernel.run(Affine { modulus, value, factor, addend, output });
    }

    /// `value · factor + addend`
    pub(crate) fn affine(&self, modulus: &Modulus, operands: [Input; 3]) -> Limb {
        let mut output = self.limb();
        self.affine_into(modulus, operands, &mut output);
        output
    }
}
