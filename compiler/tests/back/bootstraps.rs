//! Where bootstraps go, on small rings.

use slotwise_compiler::compile_graph;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::graph::{Field, NodeId, Op};
use slotwise_ir::schedule;

use crate::network::{Network, within};

/// A series of three levels that is close to the identity, so that depth changes no magnitude.
fn activation(net: &mut Network, operand: NodeId) -> NodeId {
    let shape = net.shape(operand);
    let series = [0.0, 0.5, 0.02, -0.01, 1e-3, 1e-4, 1e-5, 1e-6];
    let coefficients = series.map(|value| Field::constant(&shape, value)).to_vec();
    net.push(shape, Op::Polynomial { operand, coefficients, bounded: false })
}

fn residual_network(blocks: usize, side: usize) -> Network {
    let mut net = Network::new(11);
    let x = net.input(1, &[side, side]);
    let mut x = net.conv(x, 2, 3, 1, 1);
    for _ in 0..blocks {
        let skip = activation(&mut net, x);
        let branch = net.conv(skip, 2, 3, 1, 1);
        let branch = activation(&mut net, branch);
        x = net.residual(skip, branch);
    }
    let y = net.dense(x, 5);
    net.output(y);
    net
}

/// The circuit, once it has kept its precision under encryption.
fn checked(mut net: Network, slots: u32) -> Circuit {
    let options = net.options(slots);
    let circuit = compile_graph(net.graph.clone(), &options).unwrap();
    within(net.encrypted_error(circuit.clone(), &options.calibration[..2]).unwrap(), 1.0 / 1024.0)
        .unwrap();
    circuit
}

#[test]
fn a_deep_residual_network_is_refreshed_and_keeps_its_precision() {
    let circuit = checked(residual_network(10, 8), 128);
    assert!((2..=10).contains(&circuit.report.totals.bootstraps), "{:?}", circuit.report.totals);
    assert!(
        circuit.report.parameters.levels < 45,
        "80 levels of network must not all be in the chain"
    );
}

#[test]
fn copies_make_a_bootstrap_sparse_and_wide_tensors_go_in_pairs() {
    let shapes = |circuit: &Circuit| {
        let shape = |instruction: &schedule::Instruction| match &instruction.op {
            schedule::Op::Bootstrap { sources, log_slots } => Some((sources.len(), *log_slots)),
            _ => None,
        };
        circuit.schedule.instructions().filter_map(shape).collect::<Vec<_>>()
    };
    assert!(shapes(&checked(residual_network(10, 4), 256)).iter().any(|shape| shape.1 < 8));
    assert!(shapes(&checked(residual_network(10, 8), 64)).iter().any(|shape| shape.0 == 2));
}

#[test]
fn a_shallow_network_has_no_bootstrap_and_no_keys_for_one() {
    let circuit = checked(residual_network(1, 8), 128);
    assert_eq!(circuit.report.totals.bootstraps, 0);
    assert!(
        circuit.client.parameters.bootstrap.is_none() && circuit.client.keys.bootstraps.is_empty()
    );
}
