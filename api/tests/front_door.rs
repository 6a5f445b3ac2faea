//! The crate as its users see it, on the smallest of the example models.

use std::sync::{LazyLock, Mutex};

use slotwise_api::{
    Answer, CheckOptions, Circuit, Client, Control, ErrorKind, Inputs, Options, compile,
};

const MODEL: &str = "../models/me.onnx";

static CIRCUIT: LazyLock<Circuit> =
    LazyLock::new(|| compile(MODEL, &Options::default(), &Control::default()).unwrap());

fn digits(which: &[usize]) -> Vec<u8> {
    let read = |digit| image::open(format!("../models/samples/{digit}.png")).unwrap();
    which.iter().flat_map(|digit| read(digit).into_luma8().into_raw()).collect()
}

#[test]
fn an_input_that_fails_has_its_numbers_and_remedy_and_the_others_their_answers() {
    let mut values: Vec<f32> = digits(&[4, 1, 9]).iter().map(|&it| f32::from(it) / 255.0).collect();
    values[784] = 255.0;
    let inputs = [("x", Inputs::values(&[3, 784], values.clone()))].into_iter().collect();
    assert_eq!(
        CIRCUIT.simulate(&inputs, &Control::default()).unwrap_err().kind(),
        ErrorKind::Input
    );

    let answers =
        CIRCUIT.simulate(&Inputs::values(&[3, 784], values), &Control::default()).unwrap();
    let classes = Vec::from_iter(answers.iter().map(|it| it.as_ref().ok().and_then(Answer::class)));
    assert_eq!(classes, [Some(4), None, Some(9)]);
    let error = answers[1].as_ref().unwrap_err();
    assert_eq!(error.numbers(), [("value", 255.0), ("low", 0.0), ("high", 1.0)]);
    assert_eq!(
        Vec::from_iter(error.remedy().unwrap().settings()),
        [("input_range", Some("0:255"))]
    );
}

#[test]
fn refusals_have_their_kind_and_name_no_flag() {
    let (control, folder) = (Control::default(), tempfile::tempdir().unwrap());
    let with = |change: fn(&mut Options)| {
        let mut options = Options::default();
        change(&mut options);
        compile(MODEL, &options, &control).unwrap_err()
    };
    let (client, key) = (Client::new(&CIRCUIT.client_spec()).unwrap(), folder.path().join("key"));
    client.save_secret_key(&key, false).unwrap();
    let (seven, small) =
        (Inputs::pixels(&[28, 28], digits(&[7])), control.clone().with_memory_limit(1000));
    let too_large = CIRCUIT.run(&seven, &small).unwrap_err();
    assert!(too_large.numbers().contains(&("limit_bytes", 1000.0)));
    for (error, kind, words) in [
        (with(|it| it.slots = Some(512)), ErrorKind::Compile, "`slots` = 512 is insecure"),
        (with(|it| it.mean = vec![0.5; 3]), ErrorKind::Compile, "`mean` has 3 values"),
        (with(|it| it.tolerance = Some(0.0)), ErrorKind::Compile, "tolerance of 0%"),
        (too_large, ErrorKind::Memory, "raise `memory_limit`"),
        (client.save_secret_key(&key, false).unwrap_err(), ErrorKind::File, "`force`"),
        (Circuit::load(&key).unwrap_err(), ErrorKind::File, "is a secret key"),
        (
            client.encrypt(&Inputs::pixels(&[28, 28], vec![0; 5]), &control).unwrap_err(),
            ErrorKind::Input,
            "784 values, not 5",
        ),
    ] {
        let text = error.to_string();
        assert!(error.kind() == kind && text.contains(words) && !text.contains("--"), "{error:?}");
    }
}

#[test]
fn compiling_reports_its_phases_and_stops_when_it_is_cancelled() {
    let seen = Mutex::new(Vec::new());
    let phases = |cancels: bool| {
        let handle = Control::default();
        let control = handle.clone().with_progress(|progress| {
            assert!((0.0..=1.0).contains(&progress.done));
            seen.lock().unwrap().push(progress.phase.to_owned());
            if cancels {
                handle.cancel();
            }
        });
        let outcome = compile(MODEL, &Options::default(), &control);
        let mut phases = std::mem::take(&mut *seen.lock().unwrap());
        phases.dedup();
        (outcome.err().map(|error| error.kind()), phases.len())
    };
    assert!(matches!(phases(false), (None, 2..)));
    assert_eq!(phases(true), (Some(ErrorKind::Cancelled), 1));
}

#[test]
fn a_saved_circuit_comes_back_and_is_checked_against_labels() {
    let folder = tempfile::tempdir().unwrap();
    CIRCUIT.save(folder.path().join("me.v2")).unwrap();
    assert_eq!(std::fs::read(folder.path().join("me.v2.client")).unwrap(), CIRCUIT.client_spec());
    let circuit = Circuit::load(&folder.path().join("me.v2")).unwrap();
    assert_eq!(circuit.report(), CIRCUIT.report());

    let inputs = Inputs::pixels(&[4, 28, 28], digits(&[0, 2, 5, 8])).labelled(vec![0, 2, 5, 3]);
    let mut options = CheckOptions::default();
    options.simulate = true;
    let check = circuit.check(&inputs, options, &Control::default()).unwrap();
    assert_eq!((check.verdict(), &serde_json::json!(check)["accuracy"]), (Ok(()), &0.75.into()));
}
