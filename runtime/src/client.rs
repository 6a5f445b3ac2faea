//! The party that holds the secret key, and no weights.

use std::io::{self, Write};
use std::sync::Arc;

use rayon::prelude::*;
use slotwise_ckks::{self as ckks, Ciphertext, Context, PublicKey, SecretKey};
use slotwise_ir::client::{ClientSpec, RequestPart};
use slotwise_ir::file::{ClientFile, Fingerprint, Header, Interface, Kind, Reader, Writer};
use slotwise_ir::guard::Novelty;
use zeroize::Zeroizing;

use crate::batches::{Answers, spread};
use crate::encryptor::{context, open_note};
use crate::guard::{Answer, admit, unpack};
use crate::monitor::Meter;
use crate::request::{self, Sender};
use crate::seal::Seal;
use crate::slots::{Opened, in_circuit_units, pack, wrong_key};
use crate::wire::{Fresh, Under};
use crate::{Error, ErrorKind, Logits, Monitor, Phase, Result, Sample, Samples, coarse, wire};

/// Makes keys, encrypts inputs and decrypts answers. The secret key is wiped when it is dropped.
pub struct Client {
    interface: Interface,
    context: Arc<Context>,
    secret: SecretKey,
    key: Fingerprint,
}

/// Names a secret key without revealing anything of it.
fn fingerprint(secret: &[u8]) -> Fingerprint {
    Fingerprint(blake3::derive_key("slotwise key fingerprint 1", secret))
}

fn foreign_note() -> Error {
    Error::new(ErrorKind::File, "the response lacks the sealed note that its request had")
        .help("evaluate the request again; the server must return the note unchanged")
}

impl Client {
    /// A client with a new secret key.
    pub fn new(file: ClientFile) -> Result<Self> {
        Self::for_interface(file.into())
    }

    /// The same for a client file of any format.
    #[doc(hidden)]
    pub fn for_interface(interface: Interface) -> Result<Self> {
        let context = context(&interface)?;
        Self::within(interface, context.into())
    }

    pub(crate) fn within(interface: Interface, context: Arc<Context>) -> Result<Self> {
        let secret = SecretKey::generate(&context)?;
        Ok(Self { key: fingerprint(&secret.to_bytes()), interface, context, secret })
    }

    /// A client with the secret key of a file.
    ///
    /// # Errors
    /// If the key is damaged, or belongs to another circuit.
    pub fn open(file: ClientFile, secret_key: Reader) -> Result<Self> {
        Self::open_interface(file.into(), secret_key)
    }

    /// The same for a client file of any format.
    #[doc(hidden)]
    pub fn open_interface(interface: Interface, mut secret_key: Reader) -> Result<Self> {
        let file = &interface.file;
        secret_key.expect(Kind::SecretKey, Some(file.circuit), None)?;
        let context = Arc::new(context(&interface)?);
        let length = file.spec.parameters.secret_key_bytes();
        secret_key.expect_length(Some(length))?;
        let (bytes, key) = (Zeroizing::new(secret_key.bytes(length)?), secret_key.header().key);
        if fingerprint(&bytes) != key {
            return Err(secret_key.malformed("its fingerprint is not that of its key").into());
        }
        let secret =
            SecretKey::from_bytes(&context, &bytes).map_err(|why| secret_key.malformed(why))?;
        Ok(Self { interface, context, secret, key })
    }

    /// What the client knows of the circuit.
    pub fn file(&self) -> &ClientFile {
        &self.interface.file
    }

    /// The same, with what later formats add.
    #[doc(hidden)]
    pub fn interface(&self) -> &Interface {
        &self.interface
    }

    /// The fingerprint of the secret key, which every file that belongs to it carries.
    pub fn key(&self) -> Fingerprint {
        self.key
    }

    fn header(&self, kind: Kind, length: u64) -> Header {
        Header { kind, circuit: self.interface.file.circuit, key: self.key, length }
    }

    fn writer<W: Write>(&self, sink: W, kind: Kind, length: u64) -> io::Result<Writer<W>> {
        Writer::new(sink, self.header(kind, length))
    }

    /// Writes the secret key's file.
    pub fn write_secret_key(&self, sink: &mut dyn Write) -> Result<()> {
        let bytes = self.secret.to_bytes();
        let mut writer = self.writer(sink, Kind::SecretKey, bytes.len() as u64)?;
        writer.write_all(&bytes)?;
        writer.finish()?;
        Ok(())
    }

    /// Makes the evaluation keys and writes their file, one key at a time. Gives the file's digest.
    pub fn write_eval_keys(
        &self,
        sink: &mut dyn Write,
        monitor: &dyn Monitor,
    ) -> Result<Fingerprint> {
        let ClientSpec { keys, parameters, .. } = &self.interface.file.spec;
        let length = keys.bytes(parameters);
        let mut writer = self.writer(sink, Kind::EvalKeys, length)?;
        let meter = Meter::new(monitor, Phase::Keys, length);
        ckks::EvalKeys::write(&self.context, &self.secret, keys, &mut meter.counting(&mut writer))?;
        Ok(writer.finish()?)
    }

    /// The file of [`Self::write_eval_keys`] in pieces, each made when it is asked for.
    #[doc(hidden)]
    pub fn eval_key_pieces(&self) -> Result<impl Iterator<Item = Result<Vec<u8>>>> {
        let ClientSpec { keys, parameters, .. } = &self.interface.file.spec;
        let mut pieces = ckks::EvalKeys::pieces(&self.context, &self.secret, keys)?;
        let mut writer = Some(self.writer(Vec::new(), Kind::EvalKeys, keys.bytes(parameters))?);
        let mut next = move || -> Result<Option<Vec<u8>>> {
            let Some(mut open) = writer.take() else { return Ok(None) };
            let piece = pieces.next().transpose()?;
            open.write_all(piece.as_deref().unwrap_or_default())?;
            let mut bytes = std::mem::take(open.sink());
            match piece {
                Some(_) => writer = Some(open),
                None => bytes.extend(open.finish()?.0),
            }
            Ok(Some(bytes))
        };
        Ok(std::iter::from_fn(move || next().transpose()))
    }

    /// Makes a public key and writes its file. Gives the file's digest.
    #[doc(hidden)]
    pub fn write_public_key(&self, sink: &mut dyn Write) -> Result<Fingerprint> {
        let level = self.interface.public_key_level();
        let bytes = PublicKey::generate(&self.context, &self.secret, level)?.to_bytes();
        let mut writer = Writer::public(sink, self.header(Kind::EvalKeys, bytes.len() as u64))?;
        writer.write_all(&bytes)?;
        Ok(writer.finish()?)
    }

    /// The evaluation keys for a server in this process, which need no file.
    pub(crate) fn eval_keys(&self) -> Result<ckks::EvalKeys> {
        Ok(ckks::EvalKeys::generate(&self.context, &self.secret, &self.interface.file.spec.keys)?)
    }

    /// Refuses a sample that [`Self::encrypt`] would refuse: one of another size, with a value that
    /// is not finite, or with values clearly outside the compiled range.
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

    fn seal(&self) -> Seal {
        Seal::new(&self.secret.to_bytes())
    }

    fn encrypt_part(&self, part: &RequestPart, batch: &[Sample]) -> Result<Fresh> {
        let slots = pack(part, batch, self.interface.file.spec.stride() as usize);
        Ok(Fresh::Seeded(self.context.encrypt(
            &self.secret,
            &slots,
            part.scale,
            part.level as usize,
        )?))
    }

    /// The ciphertexts of one batch of admitted samples.
    pub(crate) fn encrypt_batch(&self, batch: &[Sample]) -> Result<Vec<Fresh>> {
        let batch = &in_circuit_units(&self.interface, batch);
        self.interface
            .file
            .spec
            .request
            .par_iter()
            .map(|part| self.encrypt_part(part, batch))
            .collect()
    }

    /// The logits of each input of a response, or the guard that it failed.
    ///
    /// # Errors
    /// If the response is damaged, or belongs to another circuit or key.
    pub fn decrypt(&self, response: Reader) -> Result<Vec<Result<Logits>>> {
        Ok(self.answers(response)?.into_iter().map(|answer| Ok(answer?.logits)).collect())
    }

    /// The same, with the marks of uncertain answers. In format 1 a response carries nothing of its
    /// inputs, so there the marks rest on the outputs alone.
    pub fn answers(&self, mut response: Reader) -> Result<Vec<Result<Answer>>> {
        let (spec, cx) = (&self.interface.file.spec, &*self.context);
        let (inputs, under) = wire::open(&mut response, &self.interface, Kind::Response, self.key)?;
        let (mut answers, seal) = (Vec::new(), self.seal());
        for start in (0..inputs).step_by(spec.batch as usize) {
            let read = |(index, level): (usize, usize)| {
                let protocol = &self.interface.protocol;
                let bytes = protocol.response_bytes(spec, index);
                wire::ciphertext(
                    &mut response,
                    bytes,
                    level,
                    |bytes| match protocol.response_bits(index) {
                        Some(bits) => Ciphertext::from_rounded_bytes(cx, level, bits, bytes),
                        None => Ciphertext::from_bytes(cx, bytes),
                    },
                    Ciphertext::level,
                )
            };
            let levels = spec.response.iter().map(|part| part.level as usize);
            let parts = levels.enumerate().map(read).collect::<Result<Vec<_>>>()?;
            let count = (inputs - start).min(spec.batch.into()) as usize;
            let parts = self.open_parts(&parts, count)?;
            let batch = unpack(&self.interface, &parts, count)
                .map_err(|overflow| wrong_key(&parts).unwrap_or(overflow));
            let novelties = match (under.note_length(&self.interface), under) {
                (0, _) => Some(vec![Novelty::default(); count]),
                (length, Under::Secret) => seal.open(&response.bytes(length)?),
                (length, Under::Public) => open_note(cx, &self.secret, &response.bytes(length)?),
            };
            let mark = |(at, answer): (usize, Result<Answer>)| {
                Ok(answer?.given(&self.interface, novelties.as_ref().ok_or_else(foreign_note)?[at]))
            };
            answers.extend(spread(batch, count)?.into_iter().enumerate().map(mark));
        }
        Ok(answers)
    }

    pub(crate) fn decrypt_batch(&self, parts: &[Ciphertext], count: usize) -> Answers {
        unpack(&self.interface, &self.open_parts(parts, count)?, count)
    }

    fn open_parts(&self, parts: &[Ciphertext], count: usize) -> Result<Vec<Opened>> {
        let mut opened = parts
            .par_iter()
            .zip(&self.interface.file.spec.response)
            .map(|(cipher, part)| self.open_part(cipher, part.scale))
            .collect::<Result<Vec<_>>>()?;
        coarse::round(&self.interface, &mut opened, count);
        Ok(opened)
    }

    pub(crate) fn open_part(&self, cipher: &Ciphertext, scale: f64) -> Result<Opened> {
        let ckks::Decrypted { real, imaginary, fill, .. } =
            self.context.decrypt(&self.secret, cipher, scale)?;
        Ok(Opened { real, imaginary, fill })
    }
}

impl Sender for Client {
    fn interface(&self) -> &Interface {
        &self.interface
    }

    fn addressee(&self) -> (Fingerprint, Under) {
        (self.key, Under::Secret)
    }

    fn ciphertext(&self, part: &RequestPart, slots: &[f64]) -> Result<Vec<u8>> {
        let cx = &self.context;
        Ok(cx.encrypt(&self.secret, slots, part.scale, part.level as usize)?.to_bytes(cx))
    }

    fn note(&self, ciphertexts: &blake3::Hash, novelties: &[Novelty]) -> Result<Vec<u8>> {
        Ok(self.seal().close(ciphertexts, novelties))
    }
}
