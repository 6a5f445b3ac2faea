//! Serialisation.

use std::io::Write;

use super::*;

#[test]
fn ciphertexts_and_secrets_round_trip_at_their_stated_sizes() {
    let spec = mixed_spec(7);
    let party = Party::new(&spec);
    let (context, x) = (&party.context, values(1, 64));
    let bytes = party.secret.to_bytes();
    assert_eq!(bytes.len() as u64, spec.secret_key_bytes());
    let secret = SecretKey::from_bytes(context, &bytes).unwrap();
    assert_eq!(format!("{secret:?}"), "SecretKey { .. }");

    let bytes = context.encrypt(&secret, &x, SCALE, 4).unwrap().to_bytes(context);
    assert_eq!(bytes.len() as u64, spec.seeded_ciphertext_bytes(4));
    let whole = SeededCiphertext::from_bytes(context, &bytes).unwrap().expand(context).unwrap();
    let bytes = whole.to_bytes(context).unwrap();
    assert_eq!(bytes.len() as u64, spec.ciphertext_bytes(4));
    party.assert_holds(&Ciphertext::from_bytes(context, &bytes).unwrap(), SCALE, |slot| x[slot]);

    assert_refused(Ciphertext::from_bytes(context, &bytes[..bytes.len() - 1]), "truncated");
    assert_refused(Ciphertext::from_bytes(context, &[&bytes[..], &[0]].concat()), "stray");
    assert_refused(Ciphertext::from_bytes(context, &[&[9], &bytes[1..]].concat()), "level 9");
    assert_refused(
        Ciphertext::from_bytes(context, &[&bytes[..4], &[255; 8], &bytes[12..]].concat()),
        "not below its prime",
    );
    assert_refused(SecretKey::from_bytes(context, &[3; 32]), "damaged");
    assert_refused(SecretKey::from_bytes(context, &[0; 31]), "31 bytes");
}

#[test]
fn written_keys_work_when_read_and_when_mapped() {
    let spec = mixed_spec(7);
    let (party, request) = (Party::new(&spec), request(&spec));
    let (context, x) = (&party.context, values(1, 64));
    assert_eq!(KeyRequest::from_bytes(&request.to_bytes()).unwrap(), request);
    let mut bytes = Vec::new();
    EvalKeys::write(context, &party.secret, &request, &mut bytes).unwrap();
    assert_eq!(bytes.len() as u64, request.bytes(&spec));
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&[b"header", &bytes[..]].concat()).unwrap();

    let fresh = party.encrypt(&x, SCALE, 5);
    for keys in [
        EvalKeys::read(context, &request, &mut &bytes[..]),
        EvalKeys::map(context, &request, &file, 6),
    ] {
        let keys = &keys.unwrap();
        party.assert_holds(&context.rotate(keys, &fresh, &[7], 1).unwrap()[0], SCALE, |slot| {
            x[(slot + 7) % 64]
        });
        let square =
            context.relinearize(keys, &context.mul(&fresh, &fresh, 4).unwrap(), 4).unwrap();
        party.assert_holds(&square, SCALE * SCALE, |slot| x[slot] * x[slot]);
    }
    assert_refused(
        EvalKeys::read(context, &request, &mut &bytes[1..bytes.len().min(999)]),
        "truncated",
    );
    assert_refused(EvalKeys::map(context, &request, &file, 7), "truncated");
    bytes[32..40].fill(255);
    assert_refused(EvalKeys::read(context, &request, &mut &bytes[..]), "not below its prime");
}

#[test]
fn stated_memory_is_what_plaintexts_take() {
    let context = Context::new(&mixed_spec(12)).unwrap();
    for period in [1, 256, 2048] {
        let taken = context.encode(&values(1, period), SCALE, 3, true).unwrap().memory();
        let padding = 64 * 6;
        assert_eq!(taken, context.spec().periodic_plaintext_memory(period, 3, true) + padding);
    }
}
