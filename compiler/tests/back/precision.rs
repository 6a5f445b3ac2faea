//! The promised precision, under real encryption on small rings.

use slotwise_compiler::{Goal, Options, Packing, build_graph, compile_graph};
use slotwise_ir::extension::Compiled;
use slotwise_ir::graph::{Field, Matrix, Op};
use slotwise_runtime::{Logits, Memory, Runner};

use crate::network::{Network, for_seeds, within};

/// On inputs that the compiler has not seen. The promise is relative to the samples' largest logit.
fn keeps_its_promise(net: &mut Network, mut options: Options) -> Result<(), String> {
    (options.calibration, options.input_range) = (net.samples(32), Some((0.0, 1.0)));
    let circuit = build_graph(net.graph.clone(), &options).map_err(|error| error.to_string())?;
    let unseen = net.samples(8);
    let [seen, largest] = [&options.calibration, &unseen].map(|it| net.largest_logit(it));
    let error = net.encrypted_error(circuit, &unseen)? * largest / largest.max(seen);
    within(error, 0.5f64.powi(options.precision as i32))
}

#[test]
fn any_shape_keeps_any_precision() {
    for_seeds(100, |seed| {
        let mut net = Network::random(seed);
        let mut options = net.options([64, 256, 512][seed as usize % 3]);
        options.precision = [6, 10, 14, 20, 26][seed as usize % 5];
        keeps_its_promise(&mut net, options)
    });
}

#[test]
fn a_small_output_leaves_a_large_one_its_room() {
    for seed in [449, 509] {
        let mut net = Network::random(seed);
        let mut options = net.options(512);
        options.precision = 26;
        let client = compile_graph(net.graph.clone(), &options).unwrap().client;
        let scales = client.response.iter().map(|part| part.scale);
        assert!(scales.clone().fold(0.0, f64::max) > 32.0 * scales.fold(f64::INFINITY, f64::min));
        assert!(client.promise.logit_limit > 31.0 * net.largest_logit(&options.calibration));
        keeps_its_promise(&mut net, options).unwrap();
    }
}

#[test]
fn every_packing_and_batch_keeps_the_precision() {
    for_seeds(42, |seed| {
        let mut net = Network::random(1000 + seed);
        let mut options = net.options(128);
        options.packing = Packing::ALL[seed as usize % Packing::ALL.len()];
        options.batch = [1, 3, 5, 128][seed as usize % 4];
        keeps_its_promise(&mut net, options)
    });
}

#[test]
fn merged_digits_save_work_and_keep_the_precision_with_mapped_keys() {
    let mut net = Network::new(5);
    let mut x = net.input(200, &[]);
    for outputs in [120, 90] {
        x = net.dense(x, outputs);
        x = net.square(x);
    }
    let y = net.dense(x, 30);
    net.output(y);
    let options = net.options(512);
    let merged = build_graph(net.graph.clone(), &options).unwrap();
    let plain = Compiled::from(merged.circuit.clone());
    assert_eq!((merged.format(), merged.interface().file), (1, plain.interface().file));

    let samples = options.calibration[..1].to_vec();
    let transforms = |compiled: &Compiled| {
        let runner = Runner::encrypt_compiled(compiled, None, &()).unwrap();
        runner.profile(&samples).unwrap().counters.ntts
    };
    assert!(transforms(&merged) < transforms(&plain));

    let roomy = Memory::plan_compiled(&merged, None).unwrap();
    let maps_keys = |&limit: &u64| Memory::plan_compiled(&merged, Some(limit)).unwrap().keys_mapped;
    let limit = (0..roomy.total).rev().step_by(roomy.keys as usize / 4).find(maps_keys);
    assert!(limit.is_some());
    let runner = Runner::encrypt_compiled(&merged, limit, &()).unwrap();
    let (expected, mut errors) = (net.logits(&samples[0]).concat(), Vec::new());
    let mut compare = |_, logits: slotwise_runtime::Result<Logits>| {
        errors.extend(logits.unwrap().concat().iter().zip(&expected).map(|(a, b)| (a - b).abs()));
    };
    runner.run(&samples, &(), &mut compare).unwrap();
    let bound = net.largest_logit(&options.calibration) / 1024.0;
    assert!(errors.len() == 30 && errors.iter().all(|&error| error < bound));
}

#[test]
fn rotations_that_share_keys_keep_the_precision() {
    for_seeds(20, |seed| {
        let mut net = Network::random(2000 + seed);
        let mut options = net.options(256);
        options.optimize = Goal::Keys;
        keeps_its_promise(&mut net, options)
    });
}

#[test]
fn one_sensitive_logit_among_many_keeps_the_precision() {
    for_seeds(6, |seed| {
        let mut net = Network::new(seed);
        let x = net.input(60, &[]);
        let x = net.dense(x, 40);
        let x = net.square(x);
        let weight = |row, column: usize| match (row, column % 2) {
            (7, 0) => 1.0,
            (7, _) => -1.0,
            _ => 0.001,
        };
        let y = net.affine(vec![(x, Matrix::dense(&net.shape(x), 250, weight))], "dense");
        net.output(y);
        let options = net.options(256);
        keeps_its_promise(&mut net, options)
    });
}

#[test]
fn a_branch_that_has_decayed_keeps_the_precision() {
    // In the last case the branch is faint but still counts.
    let cases = [(1e-12, 1.0), (1e-35, 1.0), (1.0, 1e-12), (1.0, 1e-35), (1e-7, 1e14)];
    for_seeds(cases.len() as u64, |seed| {
        let (before, after) = cases[seed as usize % cases.len()];
        let mut net = Network::new(seed);
        let x = net.input(12, &[]);
        let (x, shape) = (net.square(x), net.shape(x));
        let mix = |size: f64| {
            Matrix::dense(&shape, 12, |row, column| size * 0.3 * ((row * 12 + column) as f64).sin())
        };
        let (terms, bias) = (vec![(x, mix(before))], Field::constant(&shape, 0.0));
        let branch = net.push(shape.clone(), Op::Affine { terms, bias, kind: "dense".into() });
        let branch = net.square(branch);
        let y = net.affine(vec![(x, Matrix::identity(&shape)), (branch, mix(after))], "sum");
        net.output(y);
        let options = net.options(256);
        keeps_its_promise(&mut net, options)
    });
}

fn classifier() -> Network {
    let mut net = Network::new(7);
    let x = net.input(1, &[12, 12]);
    let x = net.conv(x, 3, 3, 2, 0);
    let x = net.square(x);
    let x = net.dense(x, 20);
    let x = net.square(x);
    let y = net.dense(x, 10);
    net.output(y);
    net
}

#[test]
fn the_predicted_error_is_near_the_measured_one() {
    let mut net = classifier();
    for precision in [6, 10, 14, 20] {
        let mut options = net.options(512);
        (options.precision, options.calibration) = (precision, net.samples(40));
        let circuit = compile_graph(net.graph.clone(), &options).unwrap();
        let predicted =
            circuit.report.predicted.max_error / circuit.client.promise.largest_logit.unwrap();
        let measured = net.encrypted_error(circuit, &options.calibration).unwrap();
        assert!(
            measured <= predicted && predicted <= 8.0 * measured,
            "{measured:e} against {predicted:e}"
        );
    }
}

#[test]
fn a_range_alone_is_enough_and_says_that_samples_would_help() {
    let mut net = classifier();
    let mut options = net.options(512);
    let samples = std::mem::take(&mut options.calibration);
    let circuit = compile_graph(net.graph.clone(), &options).unwrap();
    within(net.encrypted_error(circuit.clone(), &samples).unwrap(), 1.0 / 1024.0).unwrap();
    assert!(circuit.report.notes.concat().contains("--calibration"));
}

#[test]
fn what_cannot_be_secure_is_refused_with_its_numbers() {
    let mut net = classifier();
    let mut options = Options::default();
    options.calibration = net.samples(4);
    for (slots, words) in
        [(1024, "allows a modulus of 53 bits"), (4, "insecure"), (1000, "power of two")]
    {
        options.slots = Some(slots);
        let message = compile_graph(net.graph.clone(), &options).unwrap_err().to_string();
        assert!(message.contains(words) && message.contains("help:"), "{message}");
    }
}

#[test]
fn bad_samples_are_named() {
    let mut net = classifier();
    let mut options = net.options(512);
    options.calibration[3][0][5] = f64::NAN;
    let refusal =
        |options: &Options| compile_graph(net.graph.clone(), options).unwrap_err().message;
    assert_eq!(refusal(&options), "calibration sample 3 has the value NaN");
    options.calibration[3][0][5] = 1e200;
    assert!(refusal(&options).contains("reaches"));
    options.calibration[2][0].pop();
    assert!(refusal(&options).starts_with("calibration sample 2 has 143 values"));
}
