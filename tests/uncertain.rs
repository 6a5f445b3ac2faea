//! Marks on uncertain answers, and `check` against the tolerance.

use serde_json::Value;
use slotwise_ir::file::{Interface, Reader};

use crate::networks::{Builder, SIDE, blots, perceptron, picture, picture_classifier, samples};
use crate::support::Scratch;

type Rows = Vec<Vec<f64>>;

/// A folder with `m.onnx`, and with `m.circuit` compiled from `calibration`.
fn compiled(model: Vec<u8>, calibration: &Rows, options: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("m.onnx", model);
    scratch.write_rows("calibration.npy", calibration);
    scratch.ok(&format!("compile m.onnx --calibration calibration.npy --values raw {options}"));
    scratch
}

fn simulate(scratch: &Scratch, rows: &Rows) -> Vec<Value> {
    scratch.write_rows("x.npy", rows);
    let json = scratch.run("run m.circuit x.npy --values raw --simulate --logits --json").json();
    json["results"].as_array().unwrap().clone()
}

fn count(results: &[Value], key: &str, value: impl Into<Value>) -> usize {
    let value = value.into();
    results.iter().filter(|result| result[key] == value).count()
}

fn each_value(rows: &[Vec<f64>], change: impl Fn(f64) -> f64) -> Rows {
    rows.iter().map(|row| row.iter().map(|&x| change(x)).collect()).collect()
}

#[test]
fn odd_pictures_are_marked_or_refused_and_ordinary_ones_seldom() {
    let scratch = compiled(picture_classifier(), &blots(256, 1), "");
    let ordinary = blots(2000, 2);
    let results = simulate(&scratch, &ordinary);
    assert!(count(&results, "uncertain", false) >= 1800);
    assert!(count(&results, "uncertain", Value::Null) <= 10);
    let exact = scratch.reference("m.onnx", &ordinary);
    let changed = results.iter().zip(&exact).filter(|(result, exact)| {
        result["class"].as_u64().is_some_and(|it| it as usize != slotwise_runtime::class(exact))
    });
    let changed = Vec::from_iter(changed.map(|pair| pair.0.clone()));
    let marked = count(&changed, "uncertain", true);
    assert!(changed.len() >= 5 && 4 * marked >= 3 * changed.len(), "{marked} of {}", changed.len());

    let some = &ordinary[..20];
    let bands = |position: fn(usize, usize) -> usize| {
        Vec::from_iter((2..9).map(|n| picture(|x, y| f64::from(position(x, y) % n < n / 2))))
    };
    let odd = [
        bands(|_, y| y),
        bands(|x, y| x + y),
        samples(20, SIDE * SIDE),
        each_value(some, |x| 1.0 - x),
        each_value(some, |x| f64::from(x > 0.3)),
        each_value(some, |x| 0.4 * x),
    ];
    for (family, rows) in odd.iter().enumerate() {
        assert_eq!(count(&simulate(&scratch, rows), "uncertain", false), 0, "family {family}");
    }
    for result in simulate(&scratch, &each_value(some, |x| 1.8 * x - 0.4)) {
        assert!(result["error"].as_str().unwrap().contains("of 144 lie outside"), "{result}");
    }
}

/// Rows of 12 columns in pairs that nearly agree.
fn paired(count: usize) -> Rows {
    let pair = |row: Vec<f64>| (0..12).map(|at| row[at / 2] + 0.1 * row[6 + at]).collect();
    samples(count, 18).into_iter().map(pair).collect()
}

#[test]
fn a_response_file_has_the_marks_of_the_simulation_unless_it_is_of_format_1() {
    let (mut rows, model) = (paired(205), || perceptron(Some("Relu"), ""));
    let mut inputs = rows.split_off(200);
    // Each column is in its range, but the pairs disagree.
    inputs[1] = [0.8, 0.3].repeat(6);
    inputs[4] = [0.3, 0.8].repeat(6);
    for (format, unusual) in [(2, 2), (1, 0)] {
        let options = format!("--batch 2 --activation-degree 7 --format {format}");
        let scratch = compiled(model(), &rows, &options);
        let simulated = simulate(&scratch, &inputs);
        assert_eq!([&simulated[1]["doubt"], &simulated[4]["doubt"]], ["unusual_input"; 2]);
        scratch.ok("keygen m.client --secret-key secret --eval-keys keys --public-key public");
        for key in ["--secret-key secret", "--public-key public"] {
            scratch.ok(&format!("encrypt m.client x.npy --values raw {key} -o request"));
            scratch.ok("evaluate m.circuit request --eval-keys keys -o response");
            let json = scratch.json("decrypt m.client response --secret-key secret");
            let decrypted = json["results"].as_array().unwrap();
            assert_eq!(count(decrypted, "doubt", "unusual_input"), unusual);
            if format == 2 {
                assert!(decrypted.iter().zip(&simulated).all(|(a, b)| a["doubt"] == b["doubt"]));
            }
        }
    }
}

#[test]
fn units_of_columns_change_no_mark() {
    let marks = |unit: f64| {
        let mut rows = paired(300);
        rows.iter_mut().skip(200).step_by(3).for_each(|row| row.swap(0, 5));
        rows.iter_mut().for_each(|row| row[0] *= unit);
        let inputs = rows.split_off(200);
        let scratch = compiled(perceptron(Some("Tanh"), ""), &rows, "--activation-degree 7");
        Vec::from_iter(simulate(&scratch, &inputs).iter().map(|it| it["doubt"] == "unusual_input"))
    };
    let plain = marks(1.0);
    assert!((15..40).contains(&plain.iter().filter(|&&mark| mark).count()));
    assert_eq!(plain, marks(1e-6));
}

#[test]
fn the_client_file_shows_no_sample() {
    let guard = |scratch: &Scratch| {
        let reader = Reader::open(scratch.path("m.client")).unwrap();
        Interface::read(reader).unwrap().advice.guard.unwrap()
    };
    // Forty copies of five samples are five samples.
    let few = compiled(perceptron(Some("Relu"), ""), &vec![paired(5); 40].concat(), "");
    assert_eq!(guard(&few), Default::default());
    assert_eq!(count(&simulate(&few, &paired(5)), "doubt", "few_samples"), 5);

    // No direction points at an outlier, however far out it is.
    let mut rows = paired(40);
    rows[7] = [3.0, -2.0].repeat(6);
    let guard = guard(&compiled(perceptron(Some("Relu"), ""), &rows, "--activation-degree 7"));
    let outline = &guard.inputs[0].gaussians[0];
    for direction in outline.directions.chunks(12) {
        let along: f32 = direction.chunks(2).map(|pair| pair[0] - pair[1]).sum();
        assert!(along.abs() / 12f32.sqrt() < 0.5, "{direction:?}");
    }
}

#[test]
fn a_network_of_squares_stays_in_format_1_and_answers_odd_inputs_without_a_mark() {
    let scratch = compiled(perceptron(None, ""), &paired(200), "");
    assert_eq!(scratch.json("inspect m.client")["version"], 1);
    let odd = vec![[0.9, 0.1].repeat(6), vec![-0.3; 12]];
    assert_eq!(count(&simulate(&scratch, &odd), "uncertain", false), 2);
}

#[test]
fn check_fails_where_changed_classes_show_a_missed_tolerance() {
    let scratch =
        compiled(picture_classifier(), &blots(128, 1), "--activation-degree 2 --precision 10");
    let rows = blots(300, 2);
    let (results, exact) = (simulate(&scratch, &rows), scratch.reference("m.onnx", &rows));
    let keeps = |at: &usize| results[*at]["class"] == slotwise_runtime::class(&exact[*at]);
    let (kept, changed): (Vec<_>, Vec<_>) = (0..rows.len()).partition(keeps);
    let check = |keeping: usize, changing: usize| {
        let chosen = kept[..keeping].iter().chain(&changed[..changing]);
        scratch.write_rows("x.npy", &Vec::from_iter(chosen.map(|&at| rows[at].clone())));
        let outcome = scratch.run("check m.circuit x.npy --values raw --simulate --json");
        let fidelity = &outcome.json()["fidelity"];
        assert_eq!((&fidelity["task"], &fidelity["tolerance"]), (&"classify".into(), &2.0.into()));
        (outcome.status, fidelity["error_percent"].as_f64().unwrap(), fidelity["met"] == true)
    };
    assert_eq!(check(99, 1), (0, 1.0, true));
    assert_eq!(check(96, 4), (0, 4.0, false));
    assert_eq!(check(92, 8), (1, 8.0, false));
    assert_eq!(check(0, 1), (1, 100.0, false));
}

#[test]
fn check_holds_values_to_their_own_deviation() {
    let mut net = Builder::new();
    let x = net.input("x", &[1, 12]);
    let x = net.dense(&x, 12, 6);
    let x = net.node("Relu", &[&x]);
    let x = net.dense(&x, 6, 1);
    let (model, mut rows) = (net.finish(&[&x]), samples(400, 12));
    let inputs = rows.split_off(200);
    for (degree, status) in [("--activation-degree 2", 1), ("", 0)] {
        let scratch = compiled(model.clone(), &rows, &format!("--task values {degree}"));
        let (results, exact) = (simulate(&scratch, &inputs), scratch.reference("m.onnx", &inputs));
        let column = |at: usize| {
            let mean = exact.iter().map(|row| row[at]).sum::<f64>() / 200.0;
            let found = results.iter().map(|result| result["scores"][at].as_f64().unwrap());
            let errors = found.zip(&exact).map(|(found, row)| (found - row[at]).powi(2));
            let spread = exact.iter().map(|row| (row[at] - mean).powi(2));
            100.0 * (errors.sum::<f64>() / spread.sum::<f64>()).sqrt()
        };
        let outcome = scratch.run("check m.circuit x.npy --values raw --simulate --json");
        let (fidelity, expected) = (&outcome.json()["fidelity"], column(0));
        assert_eq!((outcome.status, &fidelity["task"]), (status, &"values".into()));
        assert!((fidelity["error_percent"].as_f64().unwrap() / expected - 1.0).abs() < 1e-3);
        assert!(
            !scratch.run("check m.circuit x.npy --values raw --simulate").stdout.contains("class")
        );
    }
}
