//! A small program, its text, and a way to break each of its invariants.

use std::sync::Arc;

use slotwise_ir::graph::{Field, FourierSeries, Matrix, Shape};
use slotwise_ir::layout::{Lane, Layout};
use slotwise_ir::report;
use slotwise_ir::transform::{Fold, Route, Transform};

use super::split::{Rotations, Split};
use super::steps::{Factor, Layer, Product, Program, Step, StepOp, Term};

/// Four elements, dealt out to `parts` ciphertexts.
fn vector(width: u32, parts: u32) -> Arc<Layout> {
    let lanes = (0..4).map(|channel| Lane { group: channel % parts, slot: channel, channel });
    Arc::new(Layout::vector(4, width, lanes.collect()))
}

fn program() -> Program {
    let (layout, shape) = (vector(8, 1), Shape::flat(4));
    let transform = Transform {
        matrix: Arc::new(Matrix::identity(&shape)),
        input: layout.clone(),
        output: layout.clone(),
        route: Route { fold: Fold::NONE, lead: 0 },
    };
    let rotations = Rotations { diagonals: 1, ..Rotations::default() };
    let term = Term { source: 0, transform, split: Split::GIANTS, rotations };
    let product = Product { left: 0, right: 3, factor: 2.0, owns_right: true };
    let ops = [
        StepOp::Input { port: 0, gather: None },
        StepOp::Linear { terms: vec![term], period: 8 },
        StepOp::Sum { source: 1, rows: Arc::new(vec![vec![(0, 0), (0, 4)]]) },
        StepOp::Bias { source: 2, factor: Factor::Field(Field::constant(&shape, 1.0)) },
        StepOp::Slotwise { products: vec![product], terms: vec![(0, Factor::Scalar(-1.0))] },
        StepOp::Add { linear: 4, carried: 0 },
        StepOp::Bootstrap { source: 5 },
    ];
    let layer = |steps, name: &str| {
        let (name, kind, packing) = (name.to_owned(), "kind".to_owned(), "packing".to_owned());
        let report = report::Layer { name, kind, packing, ..report::Layer::default() };
        Layer { steps, highest_power: None, report }
    };
    Program {
        steps: ops.into_iter().map(|op| Step { op, layout: layout.clone() }).collect(),
        layers: vec![layer(0..4, "first"), layer(4..7, "two\nlines")],
        outputs: vec![6],
    }
}

#[test]
fn a_program_prints_one_line_per_step() {
    let expected = r#"program in 8 slots

layer "first": kind; packing
  s0 = input 0  : 4 in 1 ciphertext, 50% of slots
  s1 = linear s0 [diagonals 1]
  s2 = sum s1 rotated by 0 4
  s3 = s2 + plain

layer "two\nlines": kind; packing
  s4 = 2*s0*s3 + -1*s0  : 4 in 1 ciphertext, 50% of slots
  s5 = s4 + s0
  s6 = bootstrap s5

outputs s6
"#;
    assert_eq!(program().to_string(), expected);
}

#[test]
fn each_invariant_is_checked() {
    assert_eq!(program().verify(), Ok(()));
    fn terms(program: &mut Program) -> &mut Vec<Term> {
        let StepOp::Linear { terms, .. } = &mut program.steps[1].op else { unreachable!() };
        terms
    }
    fn rows(program: &mut Program, rows: Vec<Vec<(u32, u32)>>) {
        program.steps[2].op = StepOp::Sum { source: 1, rows: Arc::new(rows) };
    }
    fn fourier(source: usize, len: usize) -> StepOp {
        let one = Field::constant(&Shape::flat(len), 1.0);
        let series = FourierSeries { cosines: vec![one.clone(); 2], sines: vec![one] };
        StepOp::Fourier { source, series: Arc::new(series) }
    }
    type Damage = fn(&mut Program);
    let cases: &[(Damage, &str)] = &[
        (|it| terms(it)[0].source = 1, "s1 reads s1, which does not precede it"),
        (|it| it.layers[1].steps.start = 5, "do not cover"),
        (|it| it.layers.truncate(1), "do not cover"),
        (|it| it.layers[0].highest_power = Some(4), "outside its layer"),
        (|it| it.outputs = vec![5], "not the result of a layer"),
        (|it| Arc::make_mut(&mut it.steps[3].layout).lanes[1].slot = 0, "two elements in one slot"),
        (|it| it.steps[3].layout = vector(16, 1), "s3 has another width"),
        (
            |it| it.steps[0].op = StepOp::Input { port: 0, gather: Some([None].into()) },
            "s0 gathers another number",
        ),
        (|it| terms(it).clear(), "s1 has no term"),
        (|it| terms(it)[0].transform.route.lead = 8, "s1 is invalid"),
        (|it| terms(it)[0].transform.input = vector(8, 2), "between other ciphertexts"),
        (|it| rows(it, vec![vec![(1, 0)]]), "s2 has rows that do not fit"),
        (|it| rows(it, vec![vec![(0, 8)]]), "s2 has rows that do not fit"),
        (|it| rows(it, Vec::new()), "s2 has rows that do not fit"),
        (|it| it.steps[5].layout = vector(8, 2), "s5 reads another number of ciphertexts"),
        (
            |it| {
                let factor = Factor::Field(Field::constant(&Shape::flat(5), 1.0));
                it.steps[3].op = StepOp::Bias { source: 2, factor };
            },
            "s3 has a constant of another shape",
        ),
        (|it| it.steps[6].op = StepOp::Bootstrap { source: 3 }, "s4 owns a factor"),
        (|it| it.steps[5].op = StepOp::Bootstrap { source: 4 }, "s6 needs an operand whose scale"),
        (|it| it.steps[6].op = fourier(5, 3), "s6 has a constant of another shape"),
        (|it| it.steps[5].op = fourier(4, 4), "of two kinds"),
    ];
    for (damage, expected) in cases {
        let mut program = program();
        damage(&mut program);
        let why = program.verify().expect_err(expected);
        assert!(why.contains(expected), "{why:?} lacks {expected:?}");
    }
}
