//! Models that are easily taken for others: each gives its own result, or is refused.

use slotwise_compiler::{Model, Reference};
use tract_onnx::pb::tensor_proto::DataType;

use crate::errors::says;
use crate::onnx::{Builder, float, import, int, ints, text};
use crate::plain::{self, assert_gives, checked_graph};

type Layer = fn(&mut Builder, &str) -> String;

fn over_an_open_axis(layer: Layer) -> Model {
    let mut b = Builder::new(0);
    let x = b.input(&[-1, 2]);
    let y = layer(&mut b, &x);
    b.model(&[&y])
}

fn rows(b: &mut Builder, x: &str, start: i64, end: i64) -> String {
    let (start, end) = (b.list(&[start]), b.list(&[end]));
    b.op("Slice", &[x, &start, &end], &[])
}

#[test]
fn an_open_axis_that_the_model_computes_along_needs_its_length() {
    let layers: [Layer; 6] = [
        |b, x| {
            let axis = b.integers(&[], &[0]);
            b.op("CumSum", &[x, &axis], &[])
        },
        |b, x| b.op("ReduceMean", &[x], &[ints("axes", &[0])]),
        |b, x| b.op("Softmax", &[x], &[int("axis", 0)]),
        |b, x| b.op("Gemm", &[x, x], &[int("transB", 1)]),
        |b, x| rows(b, x, -1, i64::MAX),
        |b, x| {
            let (later, earlier) = (rows(b, x, 1, i64::MAX), rows(b, x, 0, -1));
            b.op("Sub", &[&later, &earlier], &[])
        },
    ];
    for model in layers.map(over_an_open_axis) {
        says(model.graph(&[]).unwrap_err(), &["does not count samples", "--input-shape x0=16,2"]);
        let shapes = [("x0".into(), vec![16, 2])];
        let graph = model.graph(&shapes).unwrap();
        assert_eq!((&graph.inputs[0].dims[..], graph.inputs[0].batch_axis), (&[16, 2][..], None));
        let sample = plain::sample(&graph, &mut Builder::new(0).rng);
        let expected = Reference::new(&model, &shapes).unwrap().run(&sample).unwrap();
        plain::compare(&plain::logits(&graph, &sample), &expected, 1e-6).unwrap();
    }
}

#[test]
fn an_open_axis_counts_samples_wherever_they_end_up() {
    let layers: [Layer; 4] = [
        |b, x| b.dense(x, 2, 3),
        |b, x| b.op("ReduceMean", &[x], &[ints("axes", &[1]), int("keepdims", 0)]),
        |b, x| b.op("Transpose", &[x], &[]),
        |b, x| {
            let one_sample = b.list(&[1, 2]);
            b.op("Reshape", &[x, &one_sample], &[])
        },
    ];
    for model in layers.map(over_an_open_axis) {
        for shapes in [vec![], vec![("x0".into(), vec![8, 2])]] {
            let port = &model.graph(&shapes).unwrap().inputs[0];
            assert_eq!((&port.dims[..], port.batch_axis), (&[1, 2][..], Some(0)));
            Reference::new(&model, &shapes).unwrap().run(&[vec![0.5; 2]]).unwrap();
        }
    }
}

#[test]
fn integer_results_with_a_fraction_are_refused_until_cast_to_float() {
    let layers: [(&str, Layer); 3] = [
        ("ReduceMean", |b, x| b.op("ReduceMean", &[x], &[])),
        ("ReduceL2", |b, x| b.op("ReduceL2", &[x], &[])),
        ("Div", |b, x| {
            let (sum, like) = (b.op("ReduceSum", &[x], &[]), b.list(&[2]));
            let two = b.op("CastLike", &[&like, x], &[]);
            b.op("Div", &[&sum, &two], &[])
        }),
    ];
    for (operator, layer) in layers {
        let mut b = Builder::new(0);
        let x = b.input_of(DataType::Int64, &[1, 4]);
        let y = layer(&mut b, &x);
        says(
            import(&b.proto(&[&y])).unwrap_err(),
            &[operator, "rounds", "cast its operands to float"],
        );
        let real = b.op("Cast", &[&x], &[int("to", DataType::Float as i64)]);
        let y = layer(&mut b, &real);
        import(&b.proto(&[&y])).unwrap();
    }
}

#[test]
fn the_mean_of_integer_constants_drops_its_fraction() {
    let mut b = Builder::new(0);
    let (x, whole) = (b.input(&[1, 2]), b.integers(&[2, 2], &[1, 2, -3, -4]));
    let means = b.op("ReduceMean", &[&whole], &[ints("axes", &[1]), int("keepdims", 0)]);
    let means = b.op("Cast", &[&means], &[int("to", DataType::Float as i64)]);
    let y = b.op("Add", &[&x, &means], &[]);
    assert_eq!(import(&b.proto(&[&y])).unwrap().logits(&[vec![0.0; 2]]), [[1.0, -3.0]]);
}

#[test]
fn attributes_and_operands_that_we_do_not_know_are_refused() {
    let import_with = |operator, operands, attributes: &[_]| {
        let mut b = Builder::new(0);
        let x = b.input(&[1, 4]);
        let y = b.op(operator, &vec![&*x; operands], attributes);
        b.graph.node[0].doc_string = "metadata".into();
        import(&b.proto(&[&y]))
    };
    for operator in ["Relu", "Softmax", "Expm1", "LayerNormalization", "QuantizeLinear"] {
        says(import_with(operator, 1, &[float("gain", 2.0)]).unwrap_err(), &[operator, "\"gain\""]);
    }
    says(import_with("Relu", 2, &[]).unwrap_err(), &["operand, past the 1"]);
    says(import_with("Elu", 1, &[int("alpha", 2)]).unwrap_err(), &["\"alpha\"", "FLOAT"]);
    says(import_with("Elu", 1, &vec![float("alpha", 2.0); 2]).unwrap_err(), &["twice"]);
    says(import_with("Gelu", 1, &[text("approximate", "fast")]).unwrap_err(), &["\"fast\""]);
    import_with("Relu", 1, &[text("__source", "net.py")]).unwrap();
}

#[test]
fn padding_that_never_wins_a_maximum_is_left_out() {
    for fill in [f32::NEG_INFINITY, f32::MIN, -1e9] {
        let mut b = Builder::new(0);
        let (x, pads, fill) =
            (b.input(&[1, 1, 1, 3]), b.list(&[0, 0, 1, 0, 0, 0, 0, 1]), b.scalar(fill));
        let padded = b.op("Pad", &[&x, &pads, &fill], &[]);
        let pooled = b.pool("MaxPool", &padded, 2);
        assert_gives(&b.model(&[&pooled]), &[-3.0, -2.0, -5.0], &[-2.0, -5.0]);
        let global = b.op("GlobalMaxPool", &[&padded], &[]);
        assert_gives(&b.model(&[&global]), &[-3.0, -2.0, -5.0], &[-2.0]);
        // Nothing of the fill's size is left to calibrate on.
        for y in [pooled, global] {
            let values = import(&b.proto(&[&y])).unwrap().evaluate(&[vec![1.0; 3]]);
            assert!(values.concat().iter().all(|&value| value == 1.0));
        }
    }
}

#[test]
fn the_newest_gemm_takes_a_stack_of_matrices() {
    let mut b = Builder::new(0);
    let (x, weights, bias) = (b.input(&[1, 4, 2]), b.weights(&[3, 4], 4), b.weights(&[3], 4));
    let attributes = [int("transA", 1), int("transB", 1), float("alpha", 2.0), float("beta", 0.5)];
    let y = b.op("Gemm", &[&x, &weights, &bias], &attributes);
    says(import(&b.proto(&[&y])).unwrap_err(), &["needs matrices"]);
    b.opset = 29;
    assert_eq!(checked_graph(&b.model(&[&y]), &mut b.rng).outputs[0].dims, [1, 2, 3]);
}
