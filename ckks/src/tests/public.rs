//! Encryption under a public key.

use super::*;

const LOG_DEGREE: u32 = 12;

fn secure(chain: &[u32]) -> ParameterSpec {
    ParameterSpec { security: Security::Bits128, ..spec(LOG_DEGREE, chain, &[], &[]) }
}

#[test]
fn the_noise_of_a_public_key_follows_its_formula() {
    let rounding = noise::rounding(LOG_DEGREE);
    // With special primes, with room for one more prime, and at the limit of 106 bits.
    for (spec, roundings) in
        [(mixed_spec(LOG_DEGREE), 1.0), (secure(&[45, 30]), 1.0), (secure(&[50, 50]), 15.6)]
    {
        assert!((spec.public_noise() / rounding / roundings - 1.0).abs() < 0.01);
        let party = Party::with(Context::new(&spec).unwrap(), &KeyRequest::default());
        let (top, x) = (spec.max_level(), values(1, spec.slots()));
        let bytes = PublicKey::generate(&party.context, &party.secret, top).unwrap().to_bytes();
        assert_eq!(bytes.len() as u64, spec.public_key_bytes(top));
        let key = PublicKey::from_bytes(&party.context, top, &bytes).unwrap();
        for level in [0, top] {
            let errors = party.errors(&key.encrypt(&x, SCALE, level).unwrap(), SCALE, |at| x[at]);
            let ratio = deviation(&errors) * SCALE / spec.public_noise();
            assert!((0.92..1.08).contains(&ratio), "{ratio} of the noise at level {level}");
        }
    }
}

#[test]
fn a_public_key_hides_its_message_and_refuses_what_does_not_fit() {
    let party = Party::new(&mixed_spec(10));
    let (context, x) = (&party.context, values(1, 512));
    let key = PublicKey::generate(context, &party.secret, 1).unwrap();
    let [first, second] = [(); 2].map(|()| key.encrypt(&x, SCALE, 1).unwrap());
    let rotated = context.rotate(&party.keys, &first, &[1], 1).unwrap();
    party.assert_holds(&rotated[0], SCALE, |slot| x[(slot + 1) % 512]);

    let [first, second] = [first, second].map(|it| it.to_bytes(context).unwrap());
    assert!(first.iter().zip(&second).filter(|(a, b)| a == b).count() < first.len() / 100);
    let stranger = SecretKey::generate(context).unwrap();
    let read = Ciphertext::from_bytes(context, &first).unwrap();
    assert!(context.decrypt(&stranger, &read, SCALE).unwrap().fill > 0.45);

    let bytes = key.to_bytes();
    assert_refused(key.encrypt(&x, SCALE, 2), "above the top");
    assert_refused(key.encrypt(&[1e30], SCALE, 1), "the values need");
    assert_refused(PublicKey::from_bytes(context, 1, &bytes[..bytes.len() - 1]), "truncated");
    assert_refused(PublicKey::from_bytes(context, 1, &vec![255; bytes.len()]), "not below");
}
