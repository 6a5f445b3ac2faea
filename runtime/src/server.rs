//! The party that holds the weights, and never a secret key.

use std::io::{self, Write};
use std::sync::Arc;

use slotwise_ckks::{self as ckks, Ciphertext, Context};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::extension::Compiled;
use slotwise_ir::file::{ClientFile, Fingerprint, Interface, Kind, Reader};

use crate::backend::cipher::Scheme;
use crate::engine::{Engine, Observer, verify};
use crate::lanes::map_in_order;
use crate::monitor::Meter;
use crate::program::Program;
use crate::wire::{Fresh, Under};
use crate::{Error, ErrorKind, Memory, Monitor, Phase, Result, veil, wire};

/// Evaluates a circuit for any number of clients, and of threads at once.
pub struct Server {
    pub(crate) engine: Engine<Scheme>,
    interface: Interface,
    memory: Memory,
}

/// One client's evaluation keys, as a [`Server`] holds them.
pub struct EvalKeys {
    pub(crate) keys: ckks::EvalKeys,
    circuit: Fingerprint,
    key: Fingerprint,
    digest: Fingerprint,
}

impl EvalKeys {
    /// The digest of their file.
    pub fn digest(&self) -> Fingerprint {
        self.digest
    }
}

impl Server {
    /// Prepares a circuit within `memory_limit` bytes, or what the machine has.
    ///
    /// # Errors
    /// If the circuit does not pass the verifier, or one request cannot fit.
    pub fn new(circuit: &Circuit, memory_limit: Option<u64>) -> Result<Self> {
        Self::for_compiled(&circuit.clone().into(), memory_limit)
    }

    /// The same for a circuit of any format.
    #[doc(hidden)]
    pub fn for_compiled(compiled: &Compiled, memory_limit: Option<u64>) -> Result<Self> {
        verify(compiled)?;
        let (circuit, program) = (&compiled.circuit, Program::new(compiled));
        let memory = Memory::of(circuit, &program, memory_limit)?;
        let scheme = Scheme::new(
            &circuit.client,
            Context::new(&circuit.client.parameters)?,
            memory.bootstrap_budget,
        );
        let engine = Engine::new(circuit, program, scheme)?;
        Ok(Self { engine, interface: compiled.interface(), memory })
    }

    /// Encodes the weights once, as many as fit. Until then each is encoded as it is used, which
    /// takes less memory and, for one request, no more time.
    pub fn keep_weights(&mut self, monitor: &dyn Monitor) -> Result<()> {
        self.engine.encoder.keep_bootstraps(&self.interface.file.spec.keys.bootstraps)?;
        self.engine.keep_weights(self.memory.weight_budget, monitor)?;
        // Reading the circuit and sorting its weights into diagonals leave much behind.
        ckks::release_free_heap();
        Ok(())
    }

    /// What clients need to know.
    pub fn file(&self) -> &ClientFile {
        &self.interface.file
    }

    /// The same, with what later formats add.
    #[doc(hidden)]
    pub fn interface(&self) -> &Interface {
        &self.interface
    }

    /// How the circuit is made to fit.
    pub fn memory(&self) -> Memory {
        self.memory
    }

    pub(crate) fn context(&self) -> &Arc<Context> {
        &self.engine.encoder.context
    }

    /// The keys in the form that this circuit uses them.
    pub(crate) fn specialise(&self, keys: ckks::EvalKeys) -> Result<ckks::EvalKeys> {
        self.engine.encoder.specialise(keys, &self.engine.program)
    }

    /// Reads a file of evaluation keys, or maps it where they do not fit in memory.
    ///
    /// # Errors
    /// If it is damaged, or belongs to another circuit.
    pub fn read_keys(&self, mut reader: Reader) -> Result<EvalKeys> {
        let (cx, wanted) = (&**self.context(), &self.interface.file.spec.keys);
        reader.expect(Kind::EvalKeys, Some(self.interface.file.circuit), None)?;
        reader.expect_length(Some(wanted.bytes(cx.spec())))?;
        reader.check()?;
        let keys = match (self.memory.keys_mapped, reader.on_disk()) {
            (false, _) => ckks::EvalKeys::read(cx, wanted, &mut reader),
            (true, Some((file, offset))) => ckks::EvalKeys::map(cx, wanted, file, offset),
            (true, None) => {
                let mut file = spool()?;
                io::copy(&mut reader, &mut file)?;
                ckks::EvalKeys::map(cx, wanted, &file, 0)
            }
        };
        let keys = keys.map_err(|why| match why {
            ckks::Error::Malformed(why) => reader.malformed(why).into(),
            other => Error::from(other),
        })?;
        Ok(EvalKeys {
            keys: self.specialise(keys)?,
            circuit: self.interface.file.circuit,
            key: reader.header().key,
            digest: reader.finish()?,
        })
    }

    /// Writes the response to a request, a batch at a time. Gives the number of its inputs.
    ///
    /// # Errors
    /// If the request is damaged, or belongs to another circuit or key.
    pub fn evaluate(
        &self,
        keys: &EvalKeys,
        mut request: Reader,
        sink: &mut dyn Write,
        monitor: &dyn Monitor,
    ) -> Result<u64> {
        if keys.circuit != self.interface.file.circuit {
            return Err(Error::new(
                ErrorKind::File,
                "the evaluation keys belong to another circuit",
            ));
        }
        let (inputs, under) = wire::open(&mut request, &self.interface, Kind::Request, keys.key)?;
        let batches = inputs.div_ceil(self.interface.file.spec.batch.into());
        let mut writer =
            wire::create(sink, &self.interface, Kind::Response, (keys.key, under), inputs)?;
        let meter =
            Meter::new(monitor, Phase::Inputs, batches.saturating_mul(self.engine.program.work));
        let respond = |batch: Result<_>| {
            let (parts, note) = batch?;
            let response = self.respond(&keys.keys, parts, &|step, _, _| {
                self.engine.program.advance(&meter, step)
            })?;
            response
                .into_iter()
                .enumerate()
                .map(|(index, part)| {
                    let part = veil::hide(&self.interface.file.spec, self.context(), index, part)?;
                    Ok(match self.interface.protocol.response_bits(index) {
                        Some(bits) => part.to_rounded_bytes(self.context(), bits)?,
                        None => part.to_bytes(self.context())?,
                    })
                })
                .chain([Ok(note)])
                .collect::<Result<Vec<_>>>()
        };
        let lanes = batches.min(self.memory.parallel_requests as u64) as usize;
        let requests = (0..batches).map(|_| self.read_batch(&mut request, under));
        map_in_order(lanes, requests, respond, |parts| {
            Ok(parts.iter().try_for_each(|part| writer.write_all(part))?)
        })?;
        writer.finish()?;
        Ok(inputs)
    }

    /// The ciphertexts of the next batch, and its note.
    fn read_batch(&self, request: &mut Reader, under: Under) -> Result<(Vec<Fresh>, Vec<u8>)> {
        let levels = self.interface.file.spec.request.iter().map(|part| part.level as usize);
        let parts = levels.map(|level| Fresh::read(request, self.context(), level, under));
        Ok((parts.collect::<Result<_>>()?, request.bytes(under.note_length(&self.interface))?))
    }

    /// The response to one batch.
    pub(crate) fn respond(
        &self,
        keys: &ckks::EvalKeys,
        request: Vec<Fresh>,
        observe: &Observer<Ciphertext>,
    ) -> Result<Vec<Ciphertext>> {
        let results = self.engine.run(&self.engine.encoder.request(keys, request), observe)?;
        let cut = |(result, level): (Arc<Ciphertext>, usize)| {
            if result.level() == level {
                return Ok(Arc::unwrap_or_clone(result));
            }
            Ok(self.context().reduce(&result, 0, level)?)
        };
        results
            .into_iter()
            .zip(self.interface.file.spec.response.iter().map(|part| part.level as usize))
            .map(cut)
            .collect()
    }
}

/// A file without a name, for keys that do not fit in memory.
pub(crate) fn spool() -> Result<std::fs::File> {
    tempfile::tempfile().map_err(|error| {
        let why = format!("cannot keep the evaluation keys in {:?}: {error}", std::env::temp_dir());
        Error::new(ErrorKind::File, why).help("set TMPDIR to a folder on a disk with room")
    })
}
