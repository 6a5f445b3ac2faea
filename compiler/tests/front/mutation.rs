//! Damaged models give an error or a valid graph, and never a panic.

use prost::Message;
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedMutRandom, IndexedRandom};
use rayon::prelude::*;
use slotwise_compiler::Model;
use tract_onnx::pb::GraphProto;

use crate::onnx::{float, int, ints};
use crate::{plain, random};

const NUMBERS: [i64; 12] = [0, 1, -1, 2, -2, 3, 7, -9, 1 << 25, 1 << 40, i64::MAX, i64::MIN];

const OPERATORS: &str = "ArgMax AveragePool BatchNormalization Cast Clip Concat Constant \
    ConstantOfShape Conv ConvTranspose DepthToSpace Div Dropout Einsum Equal Expand Flatten Gather \
    GatherElements GatherND ScatterElements ScatterND CumSum Trilu \
    Gemm GlobalAveragePool GlobalMaxPool Greater If MatMul Max MaxPool Mean Mod Pad Pow PRelu Range \
    ReduceMax ReduceMean ReduceProd Reshape Resize Shape Sigmoid Size Slice Softmax SpaceToDepth \
    Attention DequantizeLinear DynamicQuantizeLinear GroupNormalization GRU InstanceNormalization \
    LayerNormalization LogSoftmax LpNormalization LRN LSTM MatMulInteger MatMulNBits QGemm \
    QLinearConcat QLinearConv QuantizeLinear RNN \
    Split Squeeze Tile Transpose Unsqueeze Upsample Where";

/// Whether the bytes import. What imports must also run.
fn imports(bytes: &[u8], rng: &mut StdRng) -> bool {
    let Ok(model) = Model::from_bytes(bytes) else { return false };
    assert!(model.onnx_nodes().iter().all(|node| !node.inputs.is_empty()));
    let Ok(graph) = model.graph(&[]) else { return false };
    graph.verify().unwrap();
    let logits = plain::logits(&graph, &plain::sample(&graph, rng));
    plain::outputs(&graph, logits).len() == graph.outputs.len()
}

/// One change that leaves the protobuf well formed.
fn mutate(graph: &mut GraphProto, rng: &mut StdRng) -> Option<()> {
    let number = *NUMBERS.choose(rng)?;
    let weights = graph.initializer.iter().map(|weight| &weight.name);
    let names: Vec<&String> = weights.chain(graph.node.iter().flat_map(|n| &n.input)).collect();
    let name = if rng.random_bool(0.1) { String::new() } else { names.choose(rng)?.to_string() };
    let node = graph.node.choose_mut(rng)?;
    match rng.random_range(0..14) {
        0 | 1 => {
            node.op_type = OPERATORS.split(' ').collect::<Vec<_>>().choose(rng)?.to_string();
            // Another operator's attributes would be refused before anything is computed.
            node.attribute.retain(|_| rng.random_bool(0.2));
        }
        2 => *node.input.choose_mut(rng)? = name,
        3 => node.input.push(name),
        4 => drop(node.input.pop()),
        5 => *node.attribute.choose_mut(rng)?.ints.choose_mut(rng)? = number,
        6 => drop(node.attribute.choose_mut(rng)?.ints.pop()),
        7 => {
            let name = ["axis", "blocksize", "ceil_mode", "group", "keepdims", "to"].choose(rng)?;
            node.attribute.retain(|attribute| attribute.name != *name);
            node.attribute.push(int(name, number));
        }
        8 => {
            let name = ["axes", "dilations", "kernel_shape", "output_shape", "pads"].choose(rng)?;
            node.attribute.retain(|attribute| attribute.name != *name);
            node.attribute.push(ints(name, &vec![number; rng.random_range(1..=4)]));
        }
        12 => *node.attribute.choose_mut(rng)? = float("alpha", f32::NAN),
        9 => *graph.initializer.choose_mut(rng)?.int64_data.choose_mut(rng)? = number,
        10 => {
            let weight = graph.initializer.choose_mut(rng)?;
            *weight.dims.choose_mut(rng)? = number;
            (weight.raw_data, weight.int64_data) = Default::default();
        }
        11 => {
            let value = [0.0, -1.0, 1e-30, 1e30, f32::INFINITY, f32::NAN].choose(rng)?;
            let data = &mut graph.initializer.choose_mut(rng)?.raw_data;
            *data.as_chunks_mut().0.choose_mut(rng)? = value.to_le_bytes();
        }
        _ => node.output.insert(rng.random_range(0..=1), name),
    }
    Some(())
}

#[test]
fn mutated_graphs_never_panic() {
    let survives = |&seed: &u64| {
        let (mut b, y) = random::network(seed);
        b.opset = *[9, 10, 13, 17, 17, 21].choose(&mut b.rng).unwrap();
        for _ in 0..b.rng.random_range(1..=4) {
            while mutate(&mut b.graph, &mut b.rng).is_none() && !b.graph.node[0].input.is_empty() {}
        }
        imports(&b.proto(&[&y.name]).encode_to_vec(), &mut b.rng)
    };
    let survivors = (0..SEEDS).into_par_iter().filter(survives).count() as u64;
    assert!((SEEDS / 20..SEEDS * 19 / 20).contains(&survivors), "{survivors} imported");
}

const SEEDS: u64 = 4000;

#[test]
fn damaged_bytes_never_panic() {
    (0..60).into_par_iter().for_each(|seed| {
        let (mut b, y) = random::network(seed);
        let bytes = b.proto(&[&y.name]).encode_to_vec();
        assert!(imports(&bytes, &mut b.rng));
        for _ in 0..50 {
            let at = b.rng.random_range(0..bytes.len());
            assert!(!imports(&bytes[..at], &mut b.rng), "seed {seed}, cut at {at}");
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << b.rng.random_range(0..8);
            imports(&flipped, &mut b.rng);
        }
    });
}
