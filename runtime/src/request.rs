//! Writes a request, under either kind of key.

use std::io::Write;

use rayon::prelude::*;
use slotwise_ir::client::RequestPart;
use slotwise_ir::file::{Fingerprint, Interface, Kind};
use slotwise_ir::guard::Novelty;

use crate::batches::admitted;
use crate::guard::novelty;
use crate::monitor::Meter;
use crate::slots::{in_circuit_units, pack};
use crate::wire::{self, Under};
use crate::{Error, Monitor, Phase, Result, Samples};

/// Ciphertexts that are encrypted side by side before they are written.
const PARTS_AT_ONCE: usize = 32;

/// Whoever can encrypt for a circuit.
pub(crate) trait Sender: Sync {
    fn interface(&self) -> &Interface;

    /// The secret key that the request is for, and the kind of key that encrypts it.
    fn addressee(&self) -> (Fingerprint, Under);

    /// The bytes of a ciphertext with these slots.
    fn ciphertext(&self, part: &RequestPart, slots: &[f64]) -> Result<Vec<u8>>;

    /// The note of a full batch, given the digest of its ciphertexts.
    fn note(&self, ciphertexts: &blake3::Hash, novelties: &[Novelty]) -> Result<Vec<u8>>;
}

/// Writes one request for any number of samples, a batch at a time.
pub(crate) fn write(
    sender: &dyn Sender,
    samples: &dyn Samples,
    sink: &mut dyn Write,
    monitor: &dyn Monitor,
) -> Result<()> {
    let interface = sender.interface();
    let (spec, count) = (&interface.file.spec, samples.count());
    let has_notes = interface.protocol.sealed_notes;
    let mut writer =
        wire::create(sink, interface, Kind::Request, sender.addressee(), count as u64)?;
    let meter = Meter::new(monitor, Phase::Inputs, (count * spec.request.len()) as u64);
    for start in (0..count).step_by(spec.batch as usize) {
        let sample = |index| {
            let name = |error: Error| Error::new(error.kind(), format!("input {index}: {error}"));
            admitted(interface, samples, index).map_err(name)
        };
        let end = count.min(start + spec.batch as usize);
        let batch = (start..end).map(sample).collect::<Result<Vec<_>>>()?;
        let mut ciphertexts = blake3::Hasher::new();
        let converted = in_circuit_units(interface, &batch);
        for parts in spec.request.chunks(PARTS_AT_ONCE) {
            let bytes =
                |part| sender.ciphertext(part, &pack(part, &converted, spec.stride() as usize));
            for bytes in parts.par_iter().map(bytes).collect::<Result<Vec<_>>>()? {
                writer.write_all(&bytes)?;
                if has_notes {
                    ciphertexts.update(&bytes);
                }
            }
            meter.advance((batch.len() * parts.len()) as u64, "")?;
        }
        if has_notes {
            let mut novelties = Vec::from_iter(batch.iter().map(|it| novelty(interface, it)));
            novelties.resize(spec.batch as usize, Novelty::default());
            writer.write_all(&sender.note(&ciphertexts.finalize(), &novelties)?)?;
        }
    }
    writer.finish()?;
    Ok(())
}
