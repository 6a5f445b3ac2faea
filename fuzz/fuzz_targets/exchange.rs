//! Secret keys, evaluation keys, requests and responses. Their lengths are fixed, so the input is
//! which file to change, then a list of places and bytes.

#![no_main]

use std::sync::LazyLock;

use slotwise_fuzz::{golden, open, seal};
use slotwise_ir::file::circuit_from_bytes;
use slotwise_runtime::{Client, EvalKeys, Server};

const FILES: [&[u8]; 4] =
    [golden!("secret.key"), golden!("eval.keys"), golden!("request"), golden!("response")];

static PARTIES: LazyLock<(Client, Server, EvalKeys)> = LazyLock::new(|| {
    let server = Server::new(&circuit_from_bytes(golden!("tiny.circuit")).unwrap(), None).unwrap();
    let keys = server.read_keys(open(FILES[1])).unwrap();
    (Client::open(server.file().clone(), open(FILES[0])).unwrap(), server, keys)
});

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(u8, u32, Vec<u8>)>)| {
    let (which, (client, server, keys)) = (usize::from(input.0) % FILES.len(), &*PARTIES);
    let mut reader = open(FILES[which]);
    let mut body = reader.bytes(reader.header().length).unwrap();
    for (shift, place, bytes) in input.1 {
        // The shift favours the counts and levels at the start.
        let place = (place >> (shift % 32)) as usize % body.len();
        body[place..].iter_mut().zip(bytes).for_each(|(old, new)| *old = new);
    }
    let (file, sink) = (seal(reader.header(), &body), &mut std::io::sink());
    match which {
        0 => drop(Client::open(server.file().clone(), open(&file))),
        1 => drop(server.read_keys(open(&file))),
        2 => drop(server.evaluate(keys, open(&file), sink, &())),
        _ => drop(client.decrypt(open(&file))),
    }
});
