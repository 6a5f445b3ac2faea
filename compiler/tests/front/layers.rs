//! Normalisation, a Softmax inside the network, attention and recurrent layers.

use slotwise_compiler::{Model, Options, Reference, compile};
use slotwise_ir::graph::{Graph, Op};

use crate::errors::says;
use crate::onnx::{Builder, float, import, int, ints, text, texts};
use crate::plain::{self, Tensors, activations, checked_graph};

#[test]
fn a_normalisation_takes_one_function_as_a_node_and_spelled_out() {
    let layers: [fn(&mut Builder, &str) -> String; 5] = [
        |b, x| {
            let (scale, bias) = (b.weights(&[3, 3], 1), b.weights(&[3], 1));
            b.op("LayerNormalization", &[x, &scale, &bias], &[int("axis", 2)])
        },
        |b, x| {
            let scale = b.weights(&[3], 1);
            b.op("RMSNormalization", &[x, &scale], &[float("epsilon", 0.1)])
        },
        |b, x| {
            let (scale, bias) = (b.weights(&[4], 1), b.weights(&[4], 1));
            b.op("InstanceNormalization", &[x, &scale, &bias], &[])
        },
        |b, x| {
            let (scale, bias) = (b.weights(&[4], 1), b.weights(&[4], 1));
            b.op("GroupNormalization", &[x, &scale, &bias], &[int("num_groups", 2)])
        },
        |b, x| {
            let last = b.list(&[-1]);
            let mean = b.op("ReduceMean", &[x, &last], &[]);
            let centred = b.op("Sub", &[x, &mean], &[]);
            let squares = b.with_scalar("Pow", &centred, 2.0);
            let variance = b.op("ReduceMean", &[&squares, &last], &[]);
            let padded = b.with_scalar("Add", &variance, 1e-5);
            let deviation = b.op("Sqrt", &[&padded], &[]);
            b.op("Div", &[&centred, &deviation], &[])
        },
    ];
    for layer in layers {
        let mut b = Builder::new(0);
        b.opset = 23;
        let x = b.input(&[-1, 2, 3, 3]);
        let x = b.conv(&x, 2, 4);
        let x = layer(&mut b, &x);
        let y = b.dense(&x, 36, 2);
        assert_eq!(activations(&checked_graph(&b.model(&[&y]), &mut b.rng)).len(), 1);
    }
}

/// Scores times `gain`, perhaps masked, through a softmax and a dense layer.
fn inner_softmax(operator: &str, gain: f32, mask: Option<(&str, f32)>) -> (Builder, Model) {
    let mut b = Builder::new(0);
    let x = b.input(&[-1, 2, 3]);
    let mut scores = b.with_scalar("Mul", &x, gain);
    match mask {
        Some(("Add", fill)) => {
            let mask = b.floats(&[2, 3], &[0.0, fill, fill, 0.5, 0.0, fill]);
            scores = b.op("Add", &[&scores, &mask], &[]);
        }
        Some((_, fill)) => {
            let (ranks, fill) = (b.floats(&[3], &[0.0, 1.0, 2.0]), b.scalar(fill));
            let hidden = b.with_scalar("Greater", &ranks, 1.5);
            scores = b.op("Where", &[&hidden, &fill, &scores], &[]);
        }
        None => {}
    }
    let weights = b.op(operator, &[&scores], &[]);
    let y = b.dense(&weights, 6, 2);
    let model = b.model(&[&y]);
    (b, model)
}

#[test]
fn a_mask_never_reaches_the_exponential() {
    for mask in [("Add", -1e4), ("Add", f32::NEG_INFINITY), ("Where", f32::MIN)] {
        let (mut b, model) = inner_softmax("Softmax", 1.0, Some(mask));
        let values = checked_graph(&model, &mut b.rng).evaluate(&[vec![0.5; 6]]);
        assert!(values.concat().iter().all(|value| value.abs() < 10.0));
        says(inner_softmax("LogSoftmax", 1.0, Some(mask)).1.graph(&[]).unwrap_err(), &["masked"]);
    }
}

/// The approximated graph, and its rms error on new inputs over the logits' rms.
fn compiled(model: &Model, b: &mut Builder) -> (Graph, f64) {
    let exact = model.graph(&[]).unwrap();
    let mut options = Options::default();
    options.calibration = (0..256).map(|_| plain::sample(&exact, &mut b.rng)).collect();
    (options.activation_degree, options.precision) = (Some(31), 6);
    let graph = compile(model, &options).unwrap().graph;
    let reference = Reference::new(model, &[]).unwrap();
    let unseen: Vec<Tensors> = (0..32).map(|_| plain::sample(&exact, &mut b.rng)).collect();
    let (mut error, mut size) = (0.0, 0.0);
    for sample in &unseen {
        let (ours, theirs) = (plain::logits(&graph, sample), reference.run(sample).unwrap());
        error += ours[0].iter().zip(&theirs[0]).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        size += theirs[0].iter().map(|b| b * b).sum::<f64>();
    }
    (graph, (error / size).sqrt())
}

#[test]
fn scores_far_apart_are_normalised_in_rounds() {
    for (operator, gain, series) in
        [("Softmax", 2.0, 2), ("Softmax", 12.0, 4), ("LogSoftmax", 6.0, 4)]
    {
        let (mut b, model) = inner_softmax(operator, gain, None);
        let (graph, error) = compiled(&model, &mut b);
        let count =
            graph.nodes.iter().filter(|node| matches!(node.op, Op::Polynomial { .. })).count();
        assert!(
            count == series && error < 0.02,
            "{operator} {gain}: {count} series, error {error}"
        );
    }
}

#[test]
fn recurrent_layers_agree_with_the_reference_in_every_setting() {
    for (operator, gates, unusual) in [
        ("LSTM", 4, &["Softsign", "Relu", "Tanh"][..]),
        ("GRU", 3, &["HardSigmoid", "Elu"]),
        ("RNN", 1, &["Relu"]),
    ] {
        for setting in 0..6 {
            let mut b = Builder::new(setting);
            let (direction, count) =
                [("forward", 1), ("reverse", 1), ("bidirectional", 2)][setting as usize % 3];
            let mut attributes = vec![int("hidden_size", 2), text("direction", direction)];
            if setting >= 3 {
                attributes.push(texts("activations", &unusual.repeat(count as usize)));
            }
            match (operator, setting) {
                ("GRU", 1 | 4) => attributes.push(int("linear_before_reset", 1)),
                ("LSTM", 4) => attributes.push(int("input_forget", 1)),
                (_, 5) => attributes.push(float("clip", 0.4)),
                _ => {}
            }
            let x = b.input(&[-1, 3, 4]);
            let x = b.op("Transpose", &[&x], &[ints("perm", &[1, 0, 2])]);
            let [w, r] = [4, 2].map(|inputs| b.weights(&[count, 2 * gates, inputs], inputs));
            let bias = b.weights(&[count, 4 * gates], 4);
            let all = b.op(operator, &[&x, &w, &r, &bias], &attributes);
            let last = b.another_result();
            let graph = checked_graph(&b.model(&[&all, &last]), &mut b.rng);
            assert_eq!(graph.inputs[0].batch_axis, Some(0));
        }
    }
}

#[test]
fn sequences_have_one_length() {
    let mut b = Builder::new(0);
    let (x, w, r) = (b.input(&[3, 1, 4]), b.weights(&[1, 2, 4], 4), b.weights(&[1, 2, 2], 2));
    let [short, whole] = [2, 3].map(|len| {
        let lens = b.list(&[len]);
        b.op("RNN", &[&x, &w, &r, "", &lens], &[])
    });
    says(import(&b.proto(&[&short])).unwrap_err(), &["other lengths than 3", "pad"]);
    assert_eq!(activations(&import(&b.proto(&[&whole])).unwrap()).len(), 3);
}
