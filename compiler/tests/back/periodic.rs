//! Convolutions and dense layers through periodic bootstraps, under encryption on small rings.

use rand::Rng;
use slotwise_compiler::{Task, build_graph};
use slotwise_ir::graph::{Function, NodeId, Op, Step, Unary};
use slotwise_runtime::Runner;

use crate::network::{Network, for_seeds, within};

/// A ReLU, which the compiler is to replace.
fn relu(net: &mut Network, operand: NodeId) -> NodeId {
    let steps = vec![Step::Argument, Step::Unary(Unary::Relu, 0)];
    let function = Function { name: "Relu".into(), steps };
    net.push(net.shape(operand), Op::Function { operand, function })
}

/// Too deep for one chain, with borders, a stride, shortcuts and a dense layer.
fn deep_network(seed: u64) -> Network {
    let mut net = Network::new(seed);
    let [height, width, channels] =
        [(4..9), (4..9), (2..5)].map(|range| net.rng.random_range(range));
    let x = net.input(2, &[height, width]);
    let mut x = net.conv(x, channels, 3, 1, 1);
    for block in 0..6 {
        let skip = relu(&mut net, x);
        let branch = net.conv(skip, channels, [1, 3][block % 2], 1, block % 2);
        let branch = relu(&mut net, branch);
        x = net.residual(skip, branch);
        if block == 3 {
            x = net.conv(x, channels, 3, 2, 1);
        }
    }
    let y = net.dense(x, 5);
    net.output(y);
    net
}

#[test]
fn random_convolutions_keep_the_tolerance_on_unseen_inputs() {
    for_seeds(4, |seed| {
        let mut net = deep_network(seed);
        let mut options = net.options([64, 256][seed as usize % 2]);
        (options.calibration, options.task) = (net.samples(128), Some(Task::Values));
        (options.tolerance, options.tolerance_sets_precision) = (15.0, true);
        let compiled = build_graph(net.graph.clone(), &options).map_err(|it| it.to_string())?;
        let bootstrap = compiled.circuit.client.parameters.bootstrap.as_ref();
        assert!(
            bootstrap.is_some_and(|it| it.is_periodic())
                && compiled.circuit.report.totals.bootstraps >= 12
        );

        let (unseen, mut answers) = (net.samples(24), Vec::new());
        let runner = Runner::encrypt_compiled(&compiled, None, &()).unwrap();
        runner.run(&unseen, &(), &mut |_, answer| answers.push(answer.unwrap().concat())).unwrap();
        let exact = Vec::from_iter(unseen.iter().map(|sample| net.logits(sample).concat()));
        let (mut errors, mut variances) = (0.0, 0.0);
        for column in 0..5 {
            let mean = exact.iter().map(|row| row[column]).sum::<f64>() / exact.len() as f64;
            for (exact, ours) in exact.iter().zip(&answers) {
                errors += (ours[column] - exact[column]).powi(2);
                variances += (exact[column] - mean).powi(2);
            }
        }
        within(100.0 * (errors / variances).sqrt(), options.tolerance)
    });
}
