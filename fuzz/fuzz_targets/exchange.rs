//! Secret keys, evaluation keys, requests and responses. The client file fixes their lengths, so the
//! input is a list of changes to a good file. The ring is the smallest, so that a run takes
//! microseconds and a change is likely to hit a count or a level.

#![no_main]

use std::sync::LazyLock;

use slotwise_ckks::Security;
use slotwise_compiler::Options;
use slotwise_fuzz::{Claims, body, compile, golden, open, seal, stay_on_this_thread};
use slotwise_ir::file::Fingerprint;
use slotwise_runtime::{Client, EvalKeys, Server};

struct Exchange {
    client: Client,
    server: Server,
    keys: EvalKeys,
    /// The secret key, the evaluation keys, a request and its response.
    files: [Vec<u8>; 4],
}

impl Exchange {
    fn new(onnx: &[u8], width: usize) -> Self {
        let mut options = Options::default();
        (options.slots, options.batch, options.security) =
            (Some(32), 2, Security::InsecureForTests);
        let compiled = compile(onnx, width, options);
        let mut server = Server::for_compiled(&compiled, Some(1 << 28)).unwrap();
        server.keep_weights(&()).unwrap();
        let client = Client::for_interface(compiled.interface()).unwrap();
        let mut files: [Vec<u8>; 4] = Default::default();
        let [secret, eval_keys, request, response] = &mut files;
        client.write_secret_key(secret).unwrap();
        client.write_eval_keys(eval_keys, &()).unwrap();
        client.encrypt(&vec![vec![vec![0.5; width]]], request, &()).unwrap();
        let keys = server.read_keys(open(eval_keys)).unwrap();
        server.evaluate(&keys, open(request), response, &()).unwrap();
        assert!(client.answers(open(response)).unwrap()[0].is_ok());
        Self { client, server, keys, files }
    }
}

/// A network of squares, which has format 1, and an approximated one, which has the newest.
static EXCHANGES: LazyLock<[Exchange; 2]> = LazyLock::new(|| {
    [Exchange::new(golden!("v1/tiny.onnx"), 4), Exchange::new(golden!("networks/series.onnx"), 12)]
});

/// How far to shift the place, which favours the start; the place; and the bytes to put there.
type Change = (u8, u32, Vec<u8>);

libfuzzer_sys::fuzz_target!(init: stay_on_this_thread(), |input: (u8, i8, Vec<Change>)| {
    let (choice, growth, changes) = input;
    let Exchange { client, server, keys, files } = &EXCHANGES[usize::from(choice >= 240)];
    let which = usize::from(choice) % files.len();
    let mut body = body(&files[which]).to_vec();
    for (shift, place, bytes) in changes {
        let place = (place >> (shift % 32)) as usize % body.len();
        // The end has what follows the ciphertexts.
        let place = if shift >= 192 { body.len() - 1 - place } else { place };
        body[place..].iter_mut().zip(bytes).for_each(|(old, new)| *old = new);
    }
    body.resize(body.len().saturating_add_signed(isize::from(growth / 120)), 0);
    let key = || Fingerprint(blake3::derive_key("slotwise key fingerprint 1", &body));
    let claims = Claims { key: (which == 0).then(key), ..Claims::default() };
    let file = seal(&files[which], claims, &body);
    match which {
        0 => drop(Client::open_interface(server.interface().clone(), open(&file))),
        1 => drop(server.read_keys(open(&file))),
        2 => drop(server.evaluate(keys, open(&file), &mut std::io::sink(), &())),
        _ => drop(client.answers(open(&file))),
    }
});
