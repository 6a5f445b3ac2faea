//! Every packing, and fusion, against the plain network.

use slotwise_compiler::{Goal, Options, Packing, compile_graph, dense_cost};
use slotwise_ir::circuit::Circuit;

use crate::network::{Network, for_seeds, within};

/// Only scalars are rounded on clear slots.
const ROUNDING: f64 = 1e-6;

fn compiled(net: &Network, options: &Options) -> Result<Circuit, String> {
    compile_graph(net.graph.clone(), options).map_err(|error| error.to_string())
}

fn is_right(packing: Packing, goal: Goal, cases: u64) {
    for_seeds(cases, |seed| {
        let mut net = Network::random(seed);
        let mut options = net.options([32, 128, 512][seed as usize % 3]);
        (options.packing, options.optimize, options.precision) = (packing, goal, 22);
        within(net.clear_error(&compiled(&net, &options)?, &options.calibration[..2])?, ROUNDING)
    });
}

#[test]
fn auto_is_right_on_any_shape() {
    is_right(Packing::Auto, Goal::Latency, 150);
    is_right(Packing::Auto, Goal::Traffic, 30);
    is_right(Packing::Auto, Goal::Keys, 20);
}

#[test]
fn the_published_methods_are_right_on_any_shape() {
    for packing in [
        Packing::Paper,
        Packing::Lola,
        Packing::HaleviShoup,
        Packing::LolaDense,
        Packing::LolaStacked,
    ] {
        is_right(packing, Goal::Latency, 40);
    }
}

#[test]
fn simd_is_right_on_any_shape() {
    is_right(Packing::Simd, Goal::Latency, 40);
}

#[test]
fn auto_never_switches_more_keys_than_a_forced_packing() {
    for_seeds(25, |seed| {
        let mut net = Network::random(seed);
        let mut options = net.options(256);
        (options.optimize, options.precision) = (Goal::Rotations, 22);
        let auto = compiled(&net, &options)?;
        within(net.clear_error(&auto, &options.calibration[..1])?, ROUNDING)?;
        for &packing in Packing::ALL.iter().filter(|&&packing| packing != Packing::Auto) {
            options.packing = packing;
            let forced = compiled(&net, &options)?;
            let [ours, theirs] =
                [&auto, &forced].map(|circuit| circuit.report.totals.key_switches());
            if ours > theirs {
                return Err(format!("auto switches {ours} keys, and {packing} {theirs}"));
            }
        }
        Ok(())
    });
}

#[test]
fn halevi_shoup_runs_the_rotations_of_proposition_1() {
    for (inputs, outputs, slots) in
        [(13, 3, 32), (29, 3, 32), (845, 100, 4096), (3900, 100, 4096), (64, 64, 64), (5, 1, 32)]
    {
        let mut net = Network::new(1);
        let x = net.input(inputs, &[]);
        let y = net.dense(x, outputs);
        net.output(y);
        let mut options = net.options(slots);
        options.packing = Packing::HaleviShoup;
        let circuit = compiled(&net, &options).unwrap();
        let formula = dense_cost(inputs as u64, outputs as u64, slots.into()).unwrap().halevi_shoup;
        let totals = circuit.report.totals;
        assert_eq!((totals.rotations, totals.mul_plain), (formula.rotations, formula.mul_plain));
        within(net.clear_error(&circuit, &options.calibration[..1]).unwrap(), ROUNDING).unwrap();
    }
}

#[test]
fn a_generated_picture_takes_about_as_many_ciphertexts_as_its_values() {
    for (channels, grid, stride, slots) in [
        (8, &[3, 3][..], 2, 512),
        (4, &[7, 7], 2, 2048),
        (3, &[2, 3], 3, 1024),
        (6, &[5], 4, 256),
        (16, &[5, 5], 2, 128),
    ] {
        let mut net = Network::new(4);
        let x = net.input(8, &[]);
        let x = net.dense(x, channels * grid.iter().product::<usize>());
        let x = net.square(x);
        let x = net.reshape(x, channels, grid);
        let x = net.upsample(x, channels, stride + 2, stride);
        let x = net.square(x);
        let y = net.upsample(x, 1, stride + 2, stride);
        net.output(y);
        let mut options = net.options(slots);
        options.precision = 22;
        let circuit = compiled(&net, &options).unwrap();
        let (sent, needed) =
            (circuit.client.response.len(), net.shape(y).len().div_ceil(slots as _));
        assert!(sent <= 2 * needed, "{grid:?}: {sent} ciphertexts, where {needed} would do");
        within(net.clear_error(&circuit, &options.calibration[..2]).unwrap(), ROUNDING).unwrap();
    }
}

#[test]
fn zero_diagonals_are_skipped() {
    let products = |pruned: f64| {
        let mut net = Network::new(2);
        net.pruned = pruned;
        let x = net.input(64, &[]);
        let y = net.dense(x, 64);
        net.output(y);
        let mut options = net.options(64);
        options.packing = Packing::HaleviShoup;
        compiled(&net, &options).unwrap().report.totals.mul_plain
    };
    assert_eq!((products(0.0), products(1.0)), (64, 0));
    assert!((1..32).contains(&products(0.995)));
}

#[test]
fn a_series_takes_the_least_depth() {
    for (degree, levels, relinearizations) in
        [(3, 2, 2), (4, 3, 3), (7, 3, 5), (15, 4, 7), (31, 5, 12)]
    {
        let mut net = Network::new(3);
        let x = net.input(20, &[]);
        let y = net.polynomial(x, degree);
        net.output(y);
        let options = net.options(32);
        let circuit = compiled(&net, &options).unwrap();
        let levels_used = circuit.client.request[0].level - circuit.client.response[0].level;
        assert_eq!(levels_used, levels, "degree {degree}");
        assert!(
            circuit.report.totals.relinearizations <= relinearizations,
            "{:?}",
            circuit.report.totals
        );
        within(net.encrypted_error(circuit, &options.calibration).unwrap(), 1.0 / 1024.0).unwrap();
    }
}

#[test]
fn the_thread_count_does_not_change_the_circuit() {
    for_seeds(10, |seed| {
        let mut net = Network::random(seed);
        let options = net.options(256);
        let with = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| compiled(&net, &options))
        };
        if with(1)? == with(3)? { Ok(()) } else { Err("the circuits differ".into()) }
    });
}

#[test]
fn a_packing_that_outgrows_memory_is_refused_with_the_way_out() {
    let mut net = Network::new(3);
    let x = net.input(1, &[64, 64]);
    let x = net.conv(x, 1, 3, 1, 1);
    let x = net.square(x);
    let y = net.conv(x, 4, 3, 1, 1);
    net.output(y);
    let mut options = net.options(8192);
    options.packing = Packing::LolaDense;
    let message = compile_graph(net.graph.clone(), &options).unwrap_err().to_string();
    assert!(message.contains("the limit is") && message.contains("--packing auto"), "{message}");
}
