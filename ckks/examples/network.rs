//! An encrypted inference by hand: a dense layer, a square and another dense layer.
//!
//! It answers one request with every kernel of this CPU, and checks that all give the same bytes.

use slotwise_ckks::*;

/// The values of each layer, which repeat over all slots.
const WIDTH: usize = 8;
/// A dense layer takes rotations by less than this of its input, and one by this much of a sum.
const GIANT: usize = WIDTH / 2;
const TOP: usize = 3;
const SCALE: f64 = (1u64 << 30) as f64;

fn weight(layer: usize, row: usize, column: usize) -> f64 {
    ((1 + 3 * layer + row * (column + 2)) as f64).sin() / 2.0
}

fn dense_in_the_clear(layer: usize, input: &[f64]) -> Vec<f64> {
    let sum = |row| (0..WIDTH).map(|column| weight(layer, row, column) * input[column]).sum();
    (0..WIDTH).map(sum).collect()
}

/// The product by diagonals, a level lower and at the same scale.
fn dense(context: &Context, keys: &EvalKeys, layer: usize, x: &Ciphertext) -> Result<Ciphertext> {
    let level = x.level();
    let rotated = context.rotate(keys, x, &Vec::from_iter(1..GIANT as u32), level)?;
    let inputs = Vec::from_iter([x].into_iter().chain(&rotated));
    // A diagonal is rotated right by the giant step that follows its product.
    let encode = |diagonal: usize| {
        let rows = (0..WIDTH).map(|slot| (slot + WIDTH - diagonal / GIANT * GIANT) % WIDTH);
        let values = Vec::from_iter(rows.map(|row| weight(layer, row, (row + diagonal) % WIDTH)));
        context.encode(&values, context.spec().primes[level] as f64, level, true)
    };
    let diagonals: Vec<_> = (0..WIDTH).map(encode).collect::<Result<_>>()?;
    let rows =
        diagonals.chunks(GIANT).map(|row| row.iter().map(Factor::Plain).enumerate().collect());
    let sums = context.dots(&inputs, &Vec::from_iter(rows), level)?;
    let sum = context.rotate_sum(keys, &[(&sums[0], 0), (&sums[1], GIANT as u32)], level)?;
    context.reduce(&sum, 1, level - 1)
}

fn evaluate(context: &Context, keys: &EvalKeys, request: &[u8]) -> Result<Vec<u8>> {
    let hidden = dense(context, keys, 0, &Ciphertext::from_bytes(context, request)?)?;
    let square = context.relinearize(keys, &context.mul(&hidden, &hidden, TOP - 1)?, TOP - 1)?;
    dense(context, keys, 1, &context.reduce(&square, 1, TOP - 2)?)?.to_bytes(context)
}

fn main() -> Result<()> {
    let (log_degree, mut primes) = (13, Vec::new());
    for bits in [48.0f64, 30.0, 30.0, 30.0, 50.0, 25.0] {
        primes.extend(prime_below(log_degree, bits.exp2(), &primes));
    }
    let (special, digits, security) = (primes.split_off(TOP + 1), vec![1, 2, 1], Security::Bits128);
    let spec = ParameterSpec { log_degree, primes, special, digits, security, bootstrap: None };
    let wanted = KeyRequest {
        rotations: (1..=GIANT as u32).map(|step| (step, TOP as u32)).collect(),
        relinearize: Some(TOP as u32 - 1),
        ..KeyRequest::default()
    };

    let client = Context::new(&spec)?;
    let (secret, mut keys) = (SecretKey::generate(&client)?, Vec::new());
    EvalKeys::write(&client, &secret, &wanted, &mut keys)?;
    let input = Vec::from_iter((0..WIDTH).map(|index| index as f64 / WIDTH as f64));
    let request =
        client.encrypt(&secret, &input, SCALE, TOP)?.expand(&client)?.to_bytes(&client)?;

    let hidden = Vec::from_iter(dense_in_the_clear(0, &input).iter().map(|value| value * value));
    let (expected, mut first) = (dense_in_the_clear(1, &hidden), None);
    for kernel in Kernel::available() {
        let server = Context::with_kernel(&spec, kernel)?;
        let keys = EvalKeys::read(&server, &wanted, &mut &keys[..])?;
        let response = evaluate(&server, &keys, &request)?;
        assert!(*first.get_or_insert(response.clone()) == response, "the kernels differ");

        let scale = SCALE * SCALE / spec.primes[TOP - 1] as f64;
        let found = client.decrypt(&secret, &Ciphertext::from_bytes(&client, &response)?, scale)?;
        let errors = Vec::from_iter(found.real.iter().zip(&expected).map(|(a, b)| (a - b).abs()));
        assert!(errors.iter().all(|&error| error < 1e-3), "the errors are {errors:?}");
        println!("{}: {:.4?}", kernel.name(), &found.real[..WIDTH]);
    }
    Ok(())
}
