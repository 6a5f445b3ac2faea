use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::graph::{Field, Matrix, Shape, Window};

fn values(rng: &mut StdRng, len: usize) -> Vec<f64> {
    (0..len).map(|_| rng.random_range(-1.0..1.0)).collect()
}

fn random_shape(rng: &mut StdRng) -> Shape {
    let grid = (0..rng.random_range(0..3)).map(|_| rng.random_range(1..6)).collect();
    Shape { grid, channels: rng.random_range(1..9) }
}

fn scattered(rng: &mut StdRng, input: &Shape, output: &Shape) -> Matrix {
    let entries: Vec<_> = (0..rng.random_range(0..40))
        .map(|_| {
            (rng.random_range(0..output.len()), rng.random_range(0..input.len()), rng.random())
        })
        .collect();
    let matrix = Matrix::from_entries(input, output, entries.clone());
    let (x, mut expected) = (values(rng, input.len()), vec![0.0; output.len()]);
    entries.iter().for_each(|&(to, from, weight)| expected[to] += weight * x[from]);
    assert_close(&matrix.apply(&x), &expected);
    matrix
}

fn random_matrix(rng: &mut StdRng, input: &Shape) -> Matrix {
    match rng.random_range(0..4) {
        0 => {
            let output = random_shape(rng);
            scattered(rng, input, &output)
        }
        1 => {
            let weights = values(rng, 7 * input.len());
            Matrix::dense(input, 7, |to, from| weights[from * 7 + to])
        }
        _ => {
            let mut pick = |most| rng.random_range(1..=most);
            let windows: Vec<Window> = (input.grid.iter())
                .map(|_| Window {
                    size: pick(3),
                    stride: pick(2),
                    dilation: pick(2),
                    padding: pick(3) - 1,
                })
                .collect();
            let groups = if pick(2) == 1 { input.channels } else { 1 };
            let grid = input.grid.iter().map(|_| pick(5)).collect();
            let output = Shape { grid, channels: groups * pick(8) };
            let taps: usize = windows.iter().map(|window| window.size).product();
            let weights = values(rng, output.channels * input.channels / groups * taps);
            Matrix::convolution(input, &output, &windows, groups, &weights)
        }
    }
}

#[track_caller]
fn assert_close(got: &[f64], expected: &[f64]) {
    assert_eq!(got.len(), expected.len());
    assert!(got.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9), "{got:?} {expected:?}");
}

#[test]
fn operations_agree_with_the_expanded_matrix() {
    let rng = &mut StdRng::seed_from_u64(1);
    for _ in 0..500 {
        let input = random_shape(rng);
        let a = random_matrix(rng, &input);
        let (x, y) = (values(rng, input.len()), values(rng, a.output.len()));
        let (mut image, mut adjoint, mut count) = (vec![0.0; y.len()], vec![0.0; x.len()], 0);
        a.for_each(|to, from, weight| {
            image[to] += weight * x[from];
            adjoint[from] += weight * y[to];
            count += 1;
        });
        assert_eq!(a.nonzeros(), count);
        assert_close(&a.adjoint(&y), &adjoint);

        let check = |matrix: Matrix, expected: &[f64]| {
            matrix.validate().unwrap();
            assert_close(&matrix.apply(&x), expected);
        };
        let zip = |a: &[f64], b: &[f64], f: fn(f64, f64) -> f64| -> Vec<f64> {
            a.iter().zip(b).map(|(&a, &b)| f(a, b)).collect()
        };
        check(a.clone(), &image);
        check(a.flat(), &image);
        let next = random_matrix(rng, &a.output);
        check(a.then(&next), &next.apply(&image));
        check(a.then(&next.flat()), &next.apply(&image));
        let other = scattered(rng, &input, &a.output);
        check(a.plus(&other), &zip(&image, &other.apply(&x), |a, b| a + b));
        check(a.scale_rows(&Field::from_elements(&a.output, &y)), &zip(&image, &y, |a, b| a * b));
        let squares = zip(&x, &x, |a, b| a * b);
        check(a.scale_columns(&Field::from_elements(&input, &x)), &a.apply(&squares));
    }
}

#[test]
fn large_convolutions_agree_with_the_expanded_matrix() {
    let rng = &mut StdRng::seed_from_u64(3);
    for (reads, writes, stride) in [(3, 8, 2), (50, 5, 1), (130, 2, 1)] {
        let input = Shape { grid: vec![19 * stride, 30], channels: reads };
        let output = Shape { grid: vec![19, 30 / stride], channels: writes };
        let windows = [Window { size: 3, stride, dilation: 1, padding: 1 }; 2];
        let weights = values(rng, 9 * reads * writes);
        let matrix = Matrix::convolution(&input, &output, &windows, 1, &weights);
        let (x, y) = (values(rng, input.len()), values(rng, output.len()));
        let (mut image, mut adjoint) = (vec![0.0; y.len()], vec![0.0; x.len()]);
        matrix.for_each(|to, from, weight| {
            image[to] += weight * x[from];
            adjoint[from] += weight * y[to];
        });
        assert_close(&matrix.apply(&x), &image);
        assert_close(&matrix.adjoint(&y), &adjoint);
    }
}

#[test]
fn a_convolution_reads_its_window() {
    let (input, output) =
        (Shape { grid: vec![5], channels: 1 }, Shape { grid: vec![3], channels: 1 });
    let window = Window { size: 2, stride: 2, dilation: 2, padding: 1 };
    let matrix = Matrix::convolution(&input, &output, &[window], 1, &[1.0, 10.0]);
    assert_eq!(matrix.apply(&[1.0, 2.0, 3.0, 4.0, 5.0]), [20.0, 42.0, 4.0]);
    assert_eq!(matrix.rows.iter().map(|row| row.anchor).collect::<Vec<_>>(), [0, 2, 4]);
}

#[test]
fn composed_convolutions_stay_compact() {
    let composed = |side| {
        let shape = Shape { grid: vec![side, side], channels: 3 };
        let windows = [Window { size: 3, stride: 1, dilation: 1, padding: 1 }; 2];
        let weights = values(&mut StdRng::seed_from_u64(2), 81);
        let once = Matrix::convolution(&shape, &shape, &windows, 1, &weights);
        let twice = once.then(&once);
        assert!(once.then_size(&once).abs_diff(twice.nonzeros()) < twice.nonzeros() / 10);
        (twice.stencils.len(), twice.weights())
    };
    assert_eq!(composed(16), composed(100));
}

#[test]
fn damage_is_found() {
    let damaged = |damage: fn(&mut Matrix)| {
        let mut matrix = Matrix::identity(&Shape { grid: vec![2], channels: 2 });
        damage(&mut matrix);
        matrix.validate().is_err()
    };
    assert!(!damaged(|_| {}));
    assert!(damaged(|m| m.input.grid = vec![usize::MAX, 2]));
    assert!(damaged(|m| m.rows[1].stencil = 1));
    assert!(damaged(|m| m.stencils[0][0].delta = 1));
    assert!(damaged(|m| m.stencils[0][0].block = 1));
    assert!(damaged(|m| m.pattern.reverse()));
    assert!(damaged(|m| m.blocks[0][0] = f64::NAN));
}
