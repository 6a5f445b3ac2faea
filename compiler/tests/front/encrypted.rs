//! Imported graphs, with their activations approximated, under real encryption on a small ring.

use rand::SeedableRng;
use rand::rngs::StdRng;
use slotwise_ckks::Security;
use slotwise_compiler::{Options, compile_graph};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::graph::Graph;
use slotwise_runtime::{Runner, Simulator};

use crate::onnx::Builder;
use crate::plain::{self, Tensors};
use crate::random::for_networks;

/// With inputs that the compiler has not seen. It gets more than `samples`, as users are told to give.
fn compiled(
    graph: Graph,
    samples: &[Tensors],
    degree: usize,
) -> Result<(Circuit, Vec<Tensors>), String> {
    let (mut options, mut rng) = (Options::default(), StdRng::seed_from_u64(0));
    let mut draw = |count| Vec::from_iter((0..count).map(|_| plain::sample(&graph, &mut rng)));
    let (more, unseen) = (draw(160), draw(8));
    (options.calibration, options.activation_degree) = ([samples, &more].concat(), Some(degree));
    (options.slots, options.security) = (Some(256), Security::InsecureForTests);
    Ok((compile_graph(graph, &options).map_err(|error| error.message)?, unseen))
}

fn keeps_its_promise(graph: Graph, samples: &[Tensors], degree: usize) -> Result<(), String> {
    let (circuit, samples) = compiled(graph, samples, degree)?;
    let allowed = circuit.client.promise.largest_logit.unwrap() / 1024.0;
    let mut answers = Vec::new();
    let runner = Runner::encrypted(&circuit, None, &()).unwrap();
    runner.run(&samples, &(), &mut |_, answer| answers.push(answer)).unwrap();
    assert_eq!(answers.len(), samples.len());
    for (sample, answer) in samples.iter().zip(answers) {
        let actual = answer.map_err(|error| error.to_string())?.concat();
        let expected = plain::logits(&circuit.graph, sample).concat();
        assert!(actual.len() == expected.len() && actual.iter().all(|logit| logit.is_finite()));
        let error = actual.iter().zip(expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        if error > allowed {
            return Err(format!("a logit is off by {error:e}, where {allowed:e} is allowed"));
        }
    }
    Ok(())
}

#[test]
fn random_graphs_keep_the_precision() {
    // In the last, a sample with small logits is by far the most sensitive.
    for seeds in [5000..5040, 5999..6000] {
        for_networks(seeds, |_, graph, samples| keeps_its_promise(graph, samples, 15));
    }
}

#[test]
fn activations_stay_bounded_where_the_logits_hardly_depend_on_them() {
    for (seed, degree) in [(0, 15), (1, 31), (2, 63)] {
        let mut b = Builder::new(seed);
        let mut x = b.input(&[1, 20]);
        for _ in 0..3 {
            x = b.dense(&x, 20, 20);
            x = b.op("Relu", &[&x], &[]);
        }
        let faint = b.with_scalar("Mul", &x, 1e-3);
        let y = b.dense(&faint, 20, 4);
        let graph = b.model(&[&y]).graph(&[]).unwrap();
        let samples: Vec<_> = (0..64).map(|_| plain::sample(&graph, &mut b.rng)).collect();
        keeps_its_promise(graph, &samples, degree).unwrap();
    }
}

/// A maximum before high powers, where each of the most sensitive logits has its first ReLU off.
#[test]
fn a_relu_that_is_off_hides_no_noise() {
    for_networks(5007..5008, |_, graph, samples| {
        let (circuit, unseen) = compiled(graph, samples, 15)?;
        let allowed = circuit.client.promise.largest_logit.unwrap() / 1024.0;
        let simulator = Simulator::noisy(&circuit).unwrap();
        // The simulator's noise follows from the input.
        for (mut sample, draw) in unseen.into_iter().cycle().zip(0..160) {
            sample[0][0] += 1e-9 * f64::from(draw);
            let actual = simulator.logits(&sample).map_err(|error| error.to_string())?.concat();
            let expected = plain::logits(&circuit.graph, &sample).concat();
            assert!(actual.iter().zip(expected).all(|(a, b)| (a - b).abs() <= allowed));
        }
        Ok(())
    });
}
