//! What each call does.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use serde::Deserialize;
use serde_json::{Value, json};
use slotwise_api::internal::Sender;
use slotwise_api::{Client, Control, Encryptor, Inputs, Requirements};
use slotwise_ir::file::Reader;

use crate::describe;
use crate::failure::{Failure, Result};
use crate::tensor::{Tensor, sample};

type Pieces = Box<dyn Iterator<Item = slotwise_api::Result<Vec<u8>>>>;
/// JSON and bytes.
type Reply = (Value, Vec<u8>);

static CLIENT: OnceLock<Client> = OnceLock::new();
static ENCRYPTOR: OnceLock<Encryptor> = OnceLock::new();
thread_local! {
    /// The rest of the evaluation keys that are being made.
    static PIECES: RefCell<Option<Pieces>> = const { RefCell::new(None) };
}

/// The comment of each names the arrays that follow it.
#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "camelCase", rename_all_fields = "camelCase")]
enum Call {
    /// A client file, which must meet these requirements.
    Describe { max_key_size: Option<f64>, min_security: Option<u32>, client_digest: Option<String> },
    /// A client file.
    NewSecret,
    /// A client file and a secret key.
    OpenClient,
    /// A client file and a public key.
    OpenEncryptor,
    /// None.
    StartKeys,
    /// None. The reply has at least so many bytes, until the keys end.
    NextKeys { bytes: usize },
    /// None.
    PublicKey,
    /// One for each tensor. The request leaves out the inputs that are refused.
    Encrypt { inputs: Vec<Vec<Tensor>> },
    /// A response.
    Decrypt,
}

/// Runs a call, whose first array is its JSON. Gives the JSON and the bytes of the reply.
pub fn call(arrays: &[&[u8]]) -> (String, Vec<u8>) {
    let run = || {
        let (json, arrays) = arrays.split_first().ok_or_else(misuse)?;
        let why = |error| Failure::input(format!("an argument does not fit: {error}"));
        run(serde_json::from_slice(json).map_err(why)?, arrays)
    };
    match run() {
        Ok((value, bytes)) => (json!({ "value": value }).to_string(), bytes),
        Err(failure) => (json!({ "error": failure }).to_string(), Vec::new()),
    }
}

fn misuse() -> Failure {
    Failure::input("the call does not suit this party")
}

fn run(call: Call, arrays: &[&[u8]]) -> Result<Reply> {
    let client = || CLIENT.get().ok_or_else(misuse);
    let mut bytes = Vec::new();
    match (call, arrays) {
        (Call::Describe { max_key_size, min_security, client_digest }, &[file]) => {
            let mut required = Requirements::default();
            required.max_key_size = max_key_size.map_or(required.max_key_size, |it| it as u64);
            required.min_security = min_security.unwrap_or(required.min_security);
            required.client_digest = (client_digest.map(|it| it.trim().parse()).transpose())
                .map_err(|_| Failure::input("clientDigest must be 64 hexadecimal digits"))?;
            let reader = || Reader::from_bytes("the client file", file);
            let ports = required.read(reader()?)?.into();
            return Ok((describe::model(&ports, reader()?.finish()?), bytes));
        }
        (Call::NewSecret, &[file]) => {
            // `Describe` has held the file to the caller's requirements.
            let mut required = Requirements::default();
            required.max_key_size = u64::MAX;
            Client::requiring(file, &required)?.write_secret_key(&mut bytes)?
        }
        (Call::OpenClient, &[file, key]) => {
            CLIENT.set(Client::open(file, key)?).map_err(|_| misuse())?
        }
        (Call::OpenEncryptor, &[file, key]) => {
            ENCRYPTOR.set(Encryptor::new(file, key)?).map_err(|_| misuse())?
        }
        (Call::StartKeys, []) => PIECES.set(Some(Box::new(client()?.eval_key_pieces()?))),
        (Call::NextKeys { bytes: least }, []) => {
            let mut pieces = PIECES.take();
            while bytes.len() < least
                && let Some(rest) = &mut pieces
            {
                match rest.next() {
                    Some(piece) => bytes.extend(piece?),
                    None => pieces = None,
                }
            }
            PIECES.set(pieces);
        }
        (Call::PublicKey, []) => bytes = client()?.public_key()?,
        (Call::Encrypt { inputs }, _) => return encrypt(&inputs, arrays),
        (Call::Decrypt, &[response]) => return decrypt(client()?, response),
        _ => return Err(misuse()),
    }
    Ok((Value::Null, bytes))
}

/// Gives each input's refusal or null, and the request.
fn encrypt(inputs: &[Vec<Tensor>], mut arrays: &[&[u8]]) -> Result<Reply> {
    let sender = CLIENT.get().map(Sender::Owner).or(ENCRYPTOR.get().map(Sender::Other));
    let sender = sender.ok_or_else(misuse)?;
    let (ports, mut samples, mut refusals) = (sender.ports().inputs(), Vec::new(), Vec::new());
    for tensors in inputs {
        let own = arrays.split_off(..tensors.len()).ok_or_else(misuse)?;
        let admitted = sample(&ports, tensors, own).and_then(|sample| {
            sender.admit(&sample)?;
            samples.push(sample);
            Ok(())
        });
        refusals.push(admitted.err());
    }
    let mut request = Vec::new();
    if !samples.is_empty() {
        let inputs = Inputs::from_samples(Arc::new(samples));
        sender.encrypt(&inputs, &mut request, &Control::default())?;
    }
    Ok((json!(refusals), request))
}

fn decrypt(client: &Client, response: &[u8]) -> Result<Reply> {
    let each = client.decrypt(response)?.into_iter().map(|answer| match answer {
        Ok(answer) => json!({ "value": describe::answer(client.ports(), &answer) }),
        Err(error) => json!({ "error": Failure::from(error) }),
    });
    Ok((each.collect(), Vec::new()))
}
