//! A Fourier series on clear slots, as a polynomial in z = e^(iπx).

use std::f64::consts::PI;

use slotwise_ir::graph::FourierSeries;
use slotwise_ir::layout::Layout;

use crate::slots::spread;

/// For each slot and each of N samples, the real and imaginary part of Σ weight(k)·(a_k − i·b_k)·z^k.
fn sum<const N: usize>(
    series: &FourierSeries,
    layout: &Layout,
    arguments: &[[f64; N]],
    weight: impl Fn(usize) -> f64,
) -> Vec<[(f64, f64); N]> {
    let turns = Vec::from_iter(arguments.iter().map(|slot| slot.map(|x| (PI * x).sin_cos())));
    let mut sums = vec![[(0.0, 0.0); N]; arguments.len()];
    for k in (0..=series.degree()).rev() {
        let cosines = spread(&series.cosines[k], layout);
        let sines =
            if k > 0 { spread(&series.sines[k - 1], layout) } else { vec![0.0; sums.len()] };
        for ((sums, turns), (a, b)) in sums.iter_mut().zip(&turns).zip(cosines.iter().zip(sines)) {
            let (a, b) = (weight(k) * a, weight(k) * b);
            for ((re, im), (sin, cos)) in sums.iter_mut().zip(turns) {
                (*re, *im) = (*re * cos - *im * sin + a, *re * sin + *im * cos - b);
            }
        }
    }
    sums
}

pub fn values<const N: usize>(
    series: &FourierSeries,
    layout: &Layout,
    arguments: &[[f64; N]],
) -> Vec<[f64; N]> {
    sum(series, layout, arguments, |_| 1.0).iter().map(|slot| slot.map(|sum| sum.0)).collect()
}

/// The derivatives by x, and by ln|z| / π, which noise moves in the same unit.
pub fn slopes<const N: usize>(
    series: &FourierSeries,
    layout: &Layout,
    arguments: &[[f64; N]],
) -> (Vec<[f64; N]>, Vec<[f64; N]>) {
    let sums = sum(series, layout, arguments, |k| PI * k as f64);
    sums.iter().map(|slot| (slot.map(|sum| -sum.1), slot.map(|sum| sum.0))).unzip()
}

#[cfg(test)]
mod tests {
    use slotwise_ir::graph::{Field, Shape};
    use slotwise_ir::layout::Lane;

    use super::*;

    #[test]
    fn values_and_slopes_are_those_of_the_graphs_series() {
        let fields = |values: &[f64]| {
            values.iter().map(|&it| Field::constant(&Shape::flat(1), it)).collect()
        };
        let series =
            FourierSeries { cosines: fields(&[0.5, -1.0, 0.25]), sines: fields(&[2.0, 0.75]) };
        let layout = Layout::vector(1, 2, vec![Lane { group: 0, slot: 1, channel: 0 }]);
        let (x, step) = (0.3, 1e-6);
        let at = |x: f64| series.apply(&[x])[0];
        let (values, (slopes, _)) =
            (values(&series, &layout, &[[x]; 2]), slopes(&series, &layout, &[[x]; 2]));
        assert_eq!((values[0], slopes[0]), ([0.0], [0.0]), "an empty slot gives zero");
        assert!((values[1][0] - at(x)).abs() < 1e-9);
        assert!((slopes[1][0] - (at(x + step) - at(x - step)) / (2.0 * step)).abs() < 1e-4);
    }
}
