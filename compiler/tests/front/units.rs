//! The units of a model's inputs and outputs change nothing.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_compiler::{Model, Reference};

use crate::onnx::Builder;
use crate::pipeline::{Pipeline, options};
use crate::plain::Tensors;

/// Each column's offset and factor.
type Units<const N: usize> = [(f32, f32); N];

const PLAIN: (f32, f32) = (0.0, 1.0);

fn normal(rng: &mut StdRng) -> f64 {
    (0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0
}

fn table(count: usize, row: impl Fn(&mut StdRng) -> Vec<f64>) -> Tensors {
    let mut rng = StdRng::seed_from_u64(1);
    (0..count).map(|_| row(&mut rng)).collect()
}

/// One network of squares, which takes and gives its values in these units.
fn network(inputs: Units<4>, outputs: Units<2>) -> Model {
    let mut b = Builder::new(0);
    let x = b.input(&[-1, 4]);
    let (offsets, factors) =
        (b.floats(&[4], &inputs.map(|it| it.0)), b.floats(&[4], &inputs.map(|it| it.1)));
    let x = b.op("Sub", &[&x, &offsets], &[]);
    let x = b.op("Div", &[&x, &factors], &[]);
    let x = b.dense(&x, 4, 8);
    let x = b.op("Mul", &[&x, &x], &[]);
    let y = b.dense(&x, 8, 2);
    let (offsets, factors) =
        (b.floats(&[2], &outputs.map(|it| it.0)), b.floats(&[2], &outputs.map(|it| it.1)));
    let y = b.op("Mul", &[&y, &factors], &[]);
    let y = b.op("Add", &[&y, &offsets], &[]);
    b.model(&[&y])
}

fn rows_in(units: Units<4>) -> Tensors {
    table(300, |rng| units.map(|it| f64::from(it.0) + f64::from(it.1) * normal(rng)).to_vec())
}

/// The largest of the columns' rms errors, each over that column's deviation.
fn error(model: &Model, pipeline: &Pipeline, rows: &[Vec<f64>]) -> f64 {
    let reference = Reference::new(model, &[]).unwrap();
    let pair = |row: &Vec<f64>| {
        (
            pipeline.outputs(row).unwrap().concat(),
            reference.run(std::slice::from_ref(row)).unwrap().concat(),
        )
    };
    let pairs = Vec::from_iter(rows.iter().map(pair));
    let of_column = |at: usize| {
        let mean = pairs.iter().map(|it| it.1[at]).sum::<f64>() / pairs.len() as f64;
        let squares: f64 = pairs.iter().map(|it| (it.0[at] - it.1[at]).powi(2)).sum();
        (squares / pairs.iter().map(|it| (it.1[at] - mean).powi(2)).sum::<f64>()).sqrt()
    };
    (0..pairs[0].1.len()).map(of_column).fold(0.0, f64::max)
}

#[test]
fn other_units_give_the_same_answers_at_the_same_cost() {
    let (tiny, huge, far) = ((0.0, 1e-6), (0.0, 1e6), (1e6, 1.0));
    let cases: [(Units<4>, Units<2>); 9] = [
        ([PLAIN; 4], [PLAIN; 2]),
        ([tiny; 4], [PLAIN; 2]),
        ([huge; 4], [huge; 2]),
        ([far; 4], [tiny; 2]),
        ([PLAIN; 4], [far; 2]),
        ([tiny, huge, far, PLAIN], [PLAIN; 2]),
        ([PLAIN; 4], [(3e5, 8e4), (0.05, 0.01)]),
        ([(45.0, 15.0), (5e4, 3e4), (0.3, 0.1), (2020.0, 2.0)], [tiny, huge]),
        ([huge, tiny, PLAIN, (-1e6, 1.0)], [(-1e6, 1.0), PLAIN]),
    ];
    let mut plain = None;
    for (inputs, outputs) in cases {
        let (model, rows) = (network(inputs, outputs), rows_in(inputs));
        let pipeline = Pipeline::new(&model, &options(&rows[..250]));
        let error = error(&model, &pipeline, &rows[250..]);
        assert!(error < 0.01, "{inputs:?} to {outputs:?} is off by {error}");
        let ring = &pipeline.interface.file.spec.parameters;
        let cost = (ring.log_degree, ring.max_level());
        assert_eq!(pipeline.compiled.format(), if plain.is_none() { 1 } else { 2 });
        assert_eq!(cost, *plain.get_or_insert(cost), "{inputs:?} to {outputs:?}");
    }
}

#[test]
fn outputs_of_different_sizes_need_no_more_than_one_sample_or_a_range() {
    let (model, rows) = (network([PLAIN; 4], [(3e5, 8e4), (0.05, 0.01)]), rows_in([PLAIN; 4]));
    let mut from_range = options(&[]);
    from_range.input_range = Some((-3.0, 3.0));
    let exact = Reference::new(&model, &[]).unwrap().run(&rows[..1]).unwrap().concat();
    for options in [options(&rows[..1]), from_range] {
        let actual = Pipeline::new(&model, &options).outputs(&rows[0]).unwrap().concat();
        assert!(actual.iter().zip(&exact).all(|(a, e)| (a / e - 1.0).abs() < 0.01), "{actual:?}");
    }
}

#[test]
fn a_refusal_names_the_column_and_its_help_works() {
    let people = [(45.0, 15.0), (5e4, 1e4), (0.3, 0.1), PLAIN];
    let (model, rows) = (network(people, [PLAIN; 2]), rows_in(people));
    for format in [1, 2] {
        let mut options = options(&rows);
        options.format = format;
        let pipeline = Pipeline::new(&model, &options);
        assert_eq!(pipeline.compiled.format(), format);
        for (column, value) in [(0, 999.0), (2, 30.0), (1, -5e4)] {
            let mut row = rows[0].clone();
            row[column] = value;
            let refusal = pipeline.logits(&row).unwrap_err().to_string();
            assert!(
                [format!("value {value},"), format!("in column {column}")]
                    .iter()
                    .all(|it| refusal.contains(it)),
                "{refusal}"
            );
        }
        let mut row = rows[0].clone();
        row[0] = 160.0;
        assert!(pipeline.logits(&row).is_err());
        options.input_range = Some((-3.0, 1e5));
        assert!(Pipeline::new(&model, &options).logits(&row).is_ok());
    }
}

/// The share of `rows` past the first `samples` that a linear model refuses to encrypt.
fn refused(rows: &[Vec<f64>], samples: usize) -> (Pipeline, f64) {
    let (mut b, len) = (Builder::new(0), rows[0].len() as i64);
    let x = b.input(&[-1, len]);
    let y = b.dense(&x, len, 1);
    let pipeline = Pipeline::new(&b.model(&[&y]), &options(&rows[..samples]));
    let client = slotwise_runtime::Client::for_interface(pipeline.interface.clone()).unwrap();
    let refused = rows[samples..].iter().filter(|&row| client.admit(&vec![row.clone()]).is_err());
    let share = refused.count() as f64 / (rows.len() - samples) as f64;
    (pipeline, share)
}

#[test]
fn long_tails_and_rare_categories_are_ordinary() {
    let rows = table(4000, |rng| {
        let incomes =
            Vec::from_iter((0..20).map(|at| (9.0 + normal(rng) * f64::from(1 + at % 2)).exp()));
        let gain = if rng.random_bool(0.08) { (8.0 + normal(rng)).exp() } else { 0.0 };
        let flags = Vec::from_iter((0..10).map(|_| f64::from(rng.random_bool(0.002))));
        [incomes, flags, vec![gain, 45.0 + 15.0 * normal(rng)]].concat()
    });
    let (pipeline, share) = refused(&rows, 300);
    assert!(share < 0.005, "{share}");
    let secret = rows[..300].iter().map(|row| row[31]).fold(0.0, f64::max).to_le_bytes();
    assert!(!pipeline.client_file.windows(8).any(|bytes| bytes == secret));
}

#[test]
fn pixels_are_not_columns() {
    // A border that the samples leave dark, in a flat image of 10×10.
    let is_inside = |at: usize| (1..9).contains(&(at / 10)) && (1..9).contains(&(at % 10));
    let mut rows = table(64, |rng| {
        (0..100).map(|at| f64::from(is_inside(at)) * rng.random_range(0.0..255.0)).collect()
    });
    rows.push(vec![255.0; 100]);
    let (pipeline, share) = refused(&rows, 64);
    assert_eq!((share, pipeline.compiled.format()), (0.0, 1));
    assert!(pipeline.interface.advice.tables.is_empty());
}
