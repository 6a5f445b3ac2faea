//! Compiles a model and classifies an encrypted digit. Run it from the repository's root.

use slotwise_api::{Control, Inputs, Options, compile};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).unwrap_or("models/samples/7.png".into());
    let image = image::open(&path)?.into_luma8();
    let dims = [image.height() as usize, image.width() as usize];
    let inputs = Inputs::pixels(&dims, image.into_raw());

    let control = Control::default();
    let circuit = compile("models/cryptonets.onnx", &Options::default(), &control)?;

    // This makes keys, encrypts the image, evaluates the network on it, and decrypts the scores.
    let answer = circuit.run(&inputs, &control)?.remove(0)?;
    let class = answer.class().ok_or("the model is no classifier")?;
    let (_, scores) = answer.outputs()[0];
    println!("{path}: class {class}, score {:.4}", scores[class]);
    Ok(())
}
