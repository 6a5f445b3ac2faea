//! A client and a server that share nothing but bytes. Run it from the repository's root.
//!
//! Two channels stand for the network. The server never sees the images, the answers or the secret
//! key, and the client never sees the weights.

use std::sync::mpsc::{Receiver, Sender, channel};

use slotwise_api::{Client, Control, Inputs, Options, Server, compile};

type Outcome = Result<(), Box<dyn std::error::Error + Send + Sync>>;

fn main() -> Outcome {
    let ((to_server, from_client), (to_client, from_server)) = (channel(), channel());
    let server = std::thread::spawn(move || server(from_client, to_client));
    let client = client(from_server, to_server);
    server.join().expect("the server does not panic").and(client)
}

fn server(incoming: Receiver<Vec<u8>>, outgoing: Sender<Vec<u8>>) -> Outcome {
    let control = Control::default();
    let circuit = compile("models/cryptonets.onnx", &Options::default(), &control)?;
    let server = Server::new(&circuit, &control)?;

    outgoing.send(circuit.client_spec())?;
    let keys = server.load_keys(&incoming.recv()?)?;
    for request in incoming {
        outgoing.send(server.evaluate(&keys, &request, &control)?)?;
    }
    Ok(())
}

fn client(incoming: Receiver<Vec<u8>>, outgoing: Sender<Vec<u8>>) -> Outcome {
    let control = Control::default();
    let client = Client::new(&incoming.recv()?)?;

    // The evaluation keys go to the server once, and serve every request.
    let mut eval_keys = Vec::new();
    client.write_eval_keys(&mut eval_keys, &control)?;
    outgoing.send(eval_keys)?;

    for path in ["models/samples/2.png", "models/samples/7.png"] {
        let image = Inputs::pixels(&[28, 28], image::open(path)?.into_luma8().into_raw());
        outgoing.send(client.encrypt(&image, &control)?)?;
        let answer = client.decrypt(&incoming.recv()?)?.remove(0)?;
        println!("{path}: class {}", answer.class().ok_or("the model is no classifier")?);
    }
    Ok(())
}
