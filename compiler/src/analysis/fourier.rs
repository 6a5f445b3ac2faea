//! A Fourier series on clear slots, as a polynomial in z = e^(iπx).

use std::f64::consts::PI;

use slotwise_ir::graph::{Field, FourierSeries};
use slotwise_ir::layout::Layout;

/// For each slot and each of N samples, the real and imaginary part of Σ weight(k)·(a_k − i·b_k)·z^k.
fn sum<const N: usize>(
    series: &FourierSeries,
    layout: &Layout,
    arguments: &[[f64; N]],
    weight: impl Fn(usize) -> f64,
) -> Vec<[(f64, f64); N]> {
    let (width, pixels) = (layout.width as usize, layout.shape.pixels());
    let is_per_channel = series.cosines.iter().chain(&series.sines).all(Field::is_per_channel);
    let mut sums = vec![[(0.0, 0.0); N]; arguments.len()];
    // The coefficients from the highest down, and the channel or the element that they belong to.
    let (mut terms, mut owner) = (Vec::new(), None);
    layout.for_each(|part, slot, element| {
        let (channel, pixel) = (element / pixels, element % pixels);
        let own = if is_per_channel { channel } else { element };
        if owner.replace(own) != Some(own) {
            let term = |k: usize| {
                let sine = k.checked_sub(1).map_or(0.0, |k| series.sines[k].at(channel, pixel));
                (weight(k) * series.cosines[k].at(channel, pixel), weight(k) * sine)
            };
            terms = (0..=series.degree()).rev().map(term).collect();
        }
        let turns = arguments[part * width + slot].map(|x| (PI * x).sin_cos());
        let mut own = [(0.0, 0.0); N];
        for &(a, b) in &terms {
            for ((re, im), (sin, cos)) in own.iter_mut().zip(turns) {
                (*re, *im) = (*re * cos - *im * sin + a, *re * sin + *im * cos - b);
            }
        }
        sums[part * width + slot] = own;
    });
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
    use slotwise_ir::graph::Shape;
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
