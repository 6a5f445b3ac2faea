//! Seeded random graphs against tract.

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rayon::prelude::*;
use slotwise_compiler::{Model, Reference};
use slotwise_ir::graph::Graph;

use crate::onnx::{Builder, float, int, ints, text};
use crate::plain::{self, Tensors};

#[derive(Clone)]
pub struct Value {
    pub name: String,
    dims: Vec<i64>,
}

type Layer = fn(&mut Builder, &Value) -> Option<Value>;

const LAYERS: &[Layer] = &[
    conv,
    conv,
    conv_transpose,
    average_pool,
    dense,
    reduce,
    batch_norm,
    constant,
    pad,
    resize,
    slice,
    gather,
    gather_elements,
    gather_slices,
    transpose,
    reshape,
    polynomial,
    join,
    join,
    concat,
    activation,
    activation,
    max_pool,
    maximum,
];

/// A model of a few random layers, with its output.
pub fn network(seed: u64) -> (Builder, Value) {
    let mut b = Builder::new(seed);
    let rank = *[2, 3, 4, 4, 4, 5].choose(&mut b.rng).unwrap();
    let mut dims = vec![1, b.rng.random_range(1..=if rank == 2 { 40 } else { 4 })];
    dims.extend((2..rank).map(|_| b.rng.random_range(2..=12 - rank)));
    let mut x = Value { name: b.input(&dims), dims };
    let mut remaining = b.rng.random_range(1..=6);
    while remaining > 0 {
        let layer = LAYERS.choose(&mut b.rng).unwrap();
        if let Some(y) = layer(&mut b, &x).filter(|y| y.dims.iter().product::<i64>() <= 1000) {
            (x, remaining) = (y, remaining - 1);
        }
    }
    (b, x)
}

fn pick(b: &mut Builder, count: usize, low: i64, high: i64) -> Vec<i64> {
    (0..count).map(|_| b.rng.random_range(low..=high)).collect()
}

/// Any axis but the batch.
fn axis(b: &mut Builder, x: &Value) -> usize {
    b.rng.random_range(1..x.dims.len())
}

fn same(name: String, x: &Value) -> Option<Value> {
    Some(Value { name, dims: x.dims.clone() })
}

/// A random kernel's sizes, its attributes, and the grid that it gives.
fn window(
    b: &mut Builder,
    x: &Value,
    dilated: bool,
) -> Option<(Vec<i64>, Vec<tract_onnx::pb::AttributeProto>, Vec<i64>)> {
    let axes = x.dims.len().checked_sub(2).filter(|&axes| axes > 0)?;
    let (kernel, strides) = (pick(b, axes, 1, 3), pick(b, axes, 1, 2));
    let mut attributes = vec![ints("kernel_shape", &kernel), ints("strides", &strides)];
    if b.rng.random_bool(0.25) {
        attributes.push(text("auto_pad", ["SAME_UPPER", "SAME_LOWER"].choose(&mut b.rng)?));
        let grid = (0..axes).map(|k| (x.dims[k + 2] + strides[k] - 1) / strides[k]).collect();
        return Some((kernel, attributes, grid));
    }
    let dilations = pick(b, axes, 1, if dilated { 2 } else { 1 });
    let pads: Vec<i64> = (0..2 * axes).map(|k| b.rng.random_range(0..kernel[k % axes])).collect();
    attributes.push(ints("pads", &pads));
    attributes.extend(dilated.then(|| ints("dilations", &dilations)));
    let len = |k: usize| {
        let room = x.dims[k + 2] + pads[k] + pads[k + axes] - (kernel[k] - 1) * dilations[k] - 1;
        (room >= 0).then(|| room / strides[k] + 1)
    };
    let grid = (0..axes).map(len).collect::<Option<_>>()?;
    Some((kernel, attributes, grid))
}

fn conv(b: &mut Builder, x: &Value) -> Option<Value> {
    let (kernel, mut attributes, grid) = window(b, x, true)?;
    let groups = *[1, 1, 2, x.dims[1]].choose(&mut b.rng).filter(|&g| x.dims[1] % g == 0)?;
    let (from, to) = (x.dims[1] / groups, groups * b.rng.random_range(1..=3));
    let weights =
        b.weights(&[&[to, from], &kernel[..]].concat(), from * kernel.iter().product::<i64>());
    let bias = b.weights(&[to], 4);
    attributes.push(int("group", groups));
    let name = b.op("Conv", &[&x.name, &weights, &bias], &attributes);
    Some(Value { name, dims: [&[1, to], &grid[..]].concat() })
}

fn conv_transpose(b: &mut Builder, x: &Value) -> Option<Value> {
    let axes = Some(x.dims.len() - 2).filter(|&axes| axes > 0)?;
    let (kernel, strides, to) =
        (pick(b, axes, 2, 3), pick(b, axes, 1, 2), b.rng.random_range(1..=3));
    let pads = [pick(b, axes, 0, 1), vec![0; axes]].concat();
    let weights = b.weights(&[&[x.dims[1], to], &kernel[..]].concat(), 2 * x.dims[1]);
    let attributes = [ints("strides", &strides), ints("pads", &pads)];
    let name = b.op("ConvTranspose", &[&x.name, &weights], &attributes);
    let grid = (0..axes).map(|k| (x.dims[k + 2] - 1) * strides[k] + kernel[k] - pads[k]);
    Some(Value { name, dims: [1, to].into_iter().chain(grid).collect() })
}

fn average_pool(b: &mut Builder, x: &Value) -> Option<Value> {
    let (_, mut attributes, grid) = window(b, x, false)?;
    attributes.push(int("count_include_pad", b.rng.random_range(0..=1)));
    let name = b.op("AveragePool", &[&x.name], &attributes);
    Some(Value { name, dims: [&x.dims[..2], &grid].concat() })
}

fn max_pool(b: &mut Builder, x: &Value) -> Option<Value> {
    let (_, attributes, grid) = window(b, x, false)?;
    let name = b.op("MaxPool", &[&x.name], &attributes);
    Some(Value { name, dims: [&x.dims[..2], &grid].concat() })
}

fn dense(b: &mut Builder, x: &Value) -> Option<Value> {
    let to = b.rng.random_range(1..=12);
    if b.rng.random() {
        return Some(Value {
            name: b.dense(&x.name, x.dims.iter().product(), to),
            dims: vec![1, to],
        });
    }
    let (&from, outer) = x.dims.split_last()?;
    let weights = b.weights(&[from, to], from);
    Some(Value { name: b.op("MatMul", &[&x.name, &weights], &[]), dims: [outer, &[to]].concat() })
}

fn reduce(b: &mut Builder, x: &Value) -> Option<Value> {
    let (axis, mut dims) = (axis(b, x), x.dims.clone());
    dims[axis] = 1;
    let name = match b.rng.random_range(0..3) {
        0 => b.op("ReduceMean", &[&x.name], &[ints("axes", &[axis as i64])]),
        1 if axis > 1 => {
            dims[2..].fill(1);
            b.op("GlobalAveragePool", &[&x.name], &[])
        }
        _ => {
            let axes = b.list(&[axis as i64 - dims.len() as i64]);
            b.op("ReduceSum", &[&x.name, &axes], &[])
        }
    };
    Some(Value { name, dims })
}

fn batch_norm(b: &mut Builder, x: &Value) -> Option<Value> {
    same(b.batch_norm(&x.name, x.dims[1]), x)
}

/// Positive numbers that broadcast to `x`.
fn broadcastable(b: &mut Builder, x: &Value) -> String {
    let dims: Vec<i64> = x.dims.iter().map(|&dim| if b.rng.random() { dim } else { 1 }).collect();
    let first = b.rng.random_range(0..=dims.len());
    b.uniform(&dims[first..], 0.5, 1.5)
}

fn constant(b: &mut Builder, x: &Value) -> Option<Value> {
    let (operator, c) = (*["Add", "Sub", "Mul", "Div"].choose(&mut b.rng)?, broadcastable(b, x));
    let swapped = operator != "Div" && b.rng.random();
    same(b.op(operator, &if swapped { [&*c, &x.name] } else { [&*x.name, &c] }, &[]), x)
}

fn pad(b: &mut Builder, x: &Value) -> Option<Value> {
    let (axis, rank, mut dims) = (axis(b, x), x.dims.len(), x.dims.clone());
    let mode = *["constant", "constant", "reflect", "edge"].choose(&mut b.rng)?;
    let mut pads = vec![0; 2 * rank];
    [pads[axis], pads[axis + rank]] = [(); 2].map(|()| b.rng.random_range(0..dims[axis].min(3)));
    dims[axis] += pads[axis] + pads[axis + rank];
    let fill = *[0.0, 0.5].choose(&mut b.rng)?;
    let (pads, fill) = (b.list(&pads), b.scalar(fill));
    Some(Value { name: b.op("Pad", &[&x.name, &pads, &fill], &[text("mode", mode)]), dims })
}

fn resize(b: &mut Builder, x: &Value) -> Option<Value> {
    let factors = [vec![1, 1], pick(b, x.dims.len() - 2, 1, 2)].concat();
    let scales: Vec<f32> = factors.iter().map(|&factor| factor as f32).collect();
    let scales = b.floats(&[scales.len() as i64], &scales);
    let attributes = [
        text("mode", ["nearest", "linear"].choose(&mut b.rng)?),
        text("coordinate_transformation_mode", ["half_pixel", "asymmetric"].choose(&mut b.rng)?),
    ];
    let name = b.op("Resize", &[&x.name, "", &scales], &attributes);
    Some(Value { name, dims: x.dims.iter().zip(factors).map(|(dim, f)| dim * f).collect() })
}

fn slice(b: &mut Builder, x: &Value) -> Option<Value> {
    let (axis, mut dims) = (axis(b, x), x.dims.clone());
    let (start, step) = (b.rng.random_range(0..dims[axis]), b.rng.random_range(1..=2));
    let end = b.rng.random_range(start + 1..=dims[axis]);
    dims[axis] = (end - start + step - 1) / step;
    let [start, end, axis, step] = [start, end, axis as i64, step].map(|value| b.list(&[value]));
    Some(Value { name: b.op("Slice", &[&x.name, &start, &end, &axis, &step], &[]), dims })
}

fn gather(b: &mut Builder, x: &Value) -> Option<Value> {
    let (axis, mut dims) = (axis(b, x), x.dims.clone());
    dims[axis] = b.rng.random_range(1..=4);
    let indices = pick(b, dims[axis] as usize, -x.dims[axis], x.dims[axis] - 1);
    let indices = b.list(&indices);
    Some(Value { name: b.op("Gather", &[&x.name, &indices], &[int("axis", axis as i64)]), dims })
}

fn gather_elements(b: &mut Builder, x: &Value) -> Option<Value> {
    let (axis, mut dims) = (axis(b, x), x.dims.clone());
    dims[axis] = b.rng.random_range(1..=4);
    let values = pick(b, dims.iter().product::<i64>() as usize, 0, x.dims[axis] - 1);
    let (indices, axis) = (b.integers(&dims, &values), int("axis", axis as i64));
    Some(Value { name: b.op("GatherElements", &[&x.name, &indices], &[axis]), dims })
}

/// Reads slices, and half of the time writes them to other places.
fn gather_slices(b: &mut Builder, x: &Value) -> Option<Value> {
    let (depth, count) = (axis(b, x) + 1, b.rng.random_range(1..=4));
    let rows = |b: &mut Builder| {
        let lens = x.dims[..depth].repeat(count as usize);
        let values: Vec<i64> = lens.iter().map(|&len| b.rng.random_range(0..len)).collect();
        b.integers(&[1, count, depth as i64], &values)
    };
    let (from, to) = (rows(b), rows(b));
    let name = b.op("GatherND", &[&x.name, &from], &[]);
    if b.rng.random() {
        return same(b.op("ScatterND", &[&x.name, &to, &name], &[]), x);
    }
    Some(Value { name, dims: [&[1, count], &x.dims[depth..]].concat() })
}

fn transpose(b: &mut Builder, x: &Value) -> Option<Value> {
    let mut axes: Vec<i64> = (0..x.dims.len() as i64).collect();
    axes[1..].shuffle(&mut b.rng);
    let dims = axes.iter().map(|&axis| x.dims[axis as usize]).collect();
    Some(Value { name: b.op("Transpose", &[&x.name], &[ints("perm", &axes)]), dims })
}

fn reshape(b: &mut Builder, x: &Value) -> Option<Value> {
    let mut dims = vec![1; b.rng.random_range(2..=4)];
    for &dim in &x.dims {
        *dims[1..].get_mut(b.rng.random_range(0..3usize))? *= dim;
    }
    let target = b.list(&[&[-1], &dims[1..]].concat());
    Some(Value { name: b.op("Reshape", &[&x.name, &target], &[]), dims })
}

fn polynomial(b: &mut Builder, x: &Value) -> Option<Value> {
    let name = match b.rng.random_range(2..=5) {
        4 => b.op("Mul", &[&x.name, &x.name], &[]),
        5 => {
            let factor = constant(b, x)?;
            b.op("Mul", &[&x.name, &factor.name], &[])
        }
        power => b.with_scalar("Pow", &x.name, power as f32),
    };
    same(name, x)
}

fn activation(b: &mut Builder, x: &Value) -> Option<Value> {
    let plain = ["Abs", "Elu", "Erf", "HardSigmoid", "HardSwish", "Relu", "Softplus", "Tanh"];
    let name = match b.rng.random_range(0..8) {
        0 => {
            let gate = b.op("Sigmoid", &[&x.name], &[]);
            b.op("Mul", &[&x.name, &gate], &[])
        }
        1 => {
            let slope = broadcastable(b, x);
            b.op("PRelu", &[&x.name, &slope], &[])
        }
        2 => {
            let (low, high) = (b.scalar(-0.25), b.scalar(0.5));
            b.op("Clip", &[&x.name, &low, &high], &[])
        }
        3 => b.op("LeakyRelu", &[&x.name], &[float("alpha", 0.125)]),
        _ => {
            let operator = plain.choose(&mut b.rng)?;
            b.op(operator, &[&x.name], &[])
        }
    };
    same(name, x)
}

/// Another tensor that `x` leads to, of dimensions that pass `fits`.
fn branch(b: &mut Builder, x: &Value, fits: impl Fn(&[i64]) -> bool) -> Option<Value> {
    let layers: [Layer; 7] = [conv, average_pool, dense, reduce, transpose, gather, polynomial];
    (0..20).find_map(|_| layers.choose(&mut b.rng)?(b, x).filter(|y| fits(&y.dims)))
}

fn combine(b: &mut Builder, x: &Value, operators: &[&str]) -> Option<Value> {
    let broadcasts = |dims: &[i64]| {
        dims.len() == x.dims.len() && dims.iter().zip(&x.dims).all(|(a, b)| a == b || *a == 1)
    };
    let y = branch(b, x, broadcasts)?;
    let mut operands = [&*x.name, &y.name];
    operands.shuffle(&mut b.rng);
    let operator = operators.choose(&mut b.rng)?;
    same(b.op(operator, &operands, &[]), x)
}

fn join(b: &mut Builder, x: &Value) -> Option<Value> {
    combine(b, x, &["Add", "Add", "Sub", "Mul"])
}

fn maximum(b: &mut Builder, x: &Value) -> Option<Value> {
    combine(b, x, &["Max", "Min"])
}

fn concat(b: &mut Builder, x: &Value) -> Option<Value> {
    let (axis, mut dims) = (axis(b, x), x.dims.clone());
    let agrees = |other: &[i64]| {
        other.len() == dims.len() && (0..dims.len()).all(|k| k == axis || other[k] == dims[k])
    };
    let y = branch(b, x, agrees)?;
    dims[axis] += y.dims[axis];
    Some(Value { name: b.op("Concat", &[&x.name, &y.name], &[int("axis", axis as i64)]), dims })
}

/// Runs `check` on the networks of these seeds, and lists those that fail.
pub fn for_networks(
    seeds: std::ops::Range<u64>,
    check: impl Fn(&Model, Graph, &[Tensors]) -> Result<(), String> + Sync,
) {
    let failure = |seed| {
        let (mut b, y) = network(seed);
        let model = b.model(&[&y.name]);
        let outcome = model.graph(&[]).map_err(|error| error.to_string()).and_then(|graph| {
            assert!(graph.outputs[0].dims.iter().map(|&dim| dim as i64).eq(y.dims.clone()));
            let samples: Vec<_> = (0..32).map(|_| plain::sample(&graph, &mut b.rng)).collect();
            check(&model, graph, &samples)
        });
        let names: Vec<String> = model.onnx_nodes().into_iter().map(|node| node.operator).collect();
        outcome.err().map(|why| format!("seed {seed} ({}): {why}", names.join(" ")))
    };
    let failures: Vec<String> = seeds.into_par_iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn random_graphs_agree_with_tract() {
    for_networks(0..400, |model, graph, samples| {
        let expected = Reference::new(model, &[]).and_then(|tract| tract.run(&samples[0]));
        let expected = expected.map_err(|error| error.message)?;
        plain::compare(&plain::logits(&graph, &samples[0]), &expected, 1e-5)
    });
}
