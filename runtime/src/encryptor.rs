//! The party that holds inputs and a public key, and can decrypt nothing.

use std::io::Write;

use slotwise_ckks::{Ciphertext, Context, PublicKey, SecretKey};
use slotwise_ir::client::RequestPart;
use slotwise_ir::file::{Fingerprint, Interface, Reader};
use slotwise_ir::guard::Novelty;

use crate::guard::admit;
use crate::request::{self, Sender};
use crate::wire::Under;
use crate::{Error, ErrorKind, Monitor, Result, Sample, Samples};

/// Encrypts inputs whose answers only the holder of the secret key can read.
pub struct Encryptor {
    interface: Interface,
    context: Context,
    public: PublicKey,
    key: Fingerprint,
}

/// The context of a client file that has been verified.
pub(crate) fn context(Interface { file, protocol, advice, .. }: &Interface) -> Result<Context> {
    let spec = &file.spec;
    let invalid = |why| Error::new(ErrorKind::File, format!("the client file is invalid: {why}"));
    slotwise_ir::verify::extended_client(spec, protocol, advice).map_err(invalid)?;
    Ok(Context::new(&spec.parameters)?)
}

impl Encryptor {
    /// Takes the public key of a file.
    ///
    /// # Errors
    /// If the key is damaged, or belongs to another circuit.
    pub fn open(interface: Interface, mut public_key: Reader) -> Result<Self> {
        public_key.expect_public_key(interface.file.circuit)?;
        let (context, length) = (context(&interface)?, interface.public_key_length());
        public_key.expect_length(Some(length))?;
        let bytes = public_key.bytes(length)?;
        let public = PublicKey::from_bytes(&context, interface.public_key_level(), &bytes)
            .map_err(|why| public_key.malformed(why))?;
        Ok(Self { interface, context, public, key: public_key.header().key })
    }

    /// Refuses a sample that [`Self::encrypt`] would refuse.
    pub fn admit(&self, sample: &Sample) -> Result<()> {
        admit(&self.interface, sample)
    }

    /// Writes one request for any number of samples, a batch at a time.
    ///
    /// # Errors
    /// At the first sample that cannot be read or [admitted](Self::admit).
    pub fn encrypt(
        &self,
        samples: &dyn Samples,
        sink: &mut dyn Write,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        request::write(self, samples, sink, monitor)
    }
}

impl Sender for Encryptor {
    fn interface(&self) -> &Interface {
        &self.interface
    }

    fn addressee(&self) -> (Fingerprint, Under) {
        (self.key, Under::Public)
    }

    fn ciphertext(&self, part: &RequestPart, slots: &[f64]) -> Result<Vec<u8>> {
        Ok(self.public.encrypt(slots, part.scale, part.level as usize)?.to_bytes(&self.context)?)
    }

    /// Without the secret nothing can be sealed, so the note is one more ciphertext.
    fn note(&self, _: &blake3::Hash, novelties: &[Novelty]) -> Result<Vec<u8>> {
        let level = self.interface.public_note_level().unwrap_or(0);
        let mut slots = Vec::from_iter(novelties.iter().map(|it| f64::from(it.0)));
        slots.resize(slots.len().next_power_of_two(), 0.0);
        let note = self.public.encrypt(&slots, note_scale(&self.context, level), level)?;
        Ok(note.to_bytes(&self.context)?)
    }
}

/// A byte then takes a quarter of the modulus at most. The cap keeps it within a double's digits.
fn note_scale(context: &Context, level: usize) -> f64 {
    (context.spec().log_q(level).floor() - 10.0).min(40.0).exp2()
}

/// The novelties in the note of an [`Encryptor`]. None unless it holds bytes under this key.
pub(crate) fn open_note(cx: &Context, secret: &SecretKey, note: &[u8]) -> Option<Vec<Novelty>> {
    let note = Ciphertext::from_bytes(cx, note).ok()?;
    let slots = cx.decrypt(secret, &note, note_scale(cx, note.level())).ok()?.real;
    let byte = |&slot: &f64| (-8.0..264.0).contains(&slot).then(|| Novelty(slot.round() as u8));
    slots.iter().map(byte).collect()
}
