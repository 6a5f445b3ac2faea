//! A large term as a product with its matrix, which is far quicker than diagonal by diagonal.

use slotwise_ir::layout::Layout;
use slotwise_ir::transform::Transform;

/// Fewer weights than this don't repay gathering the slots.
const LARGE: usize = 1 << 20;

/// Whether that gives the same slots in both directions: no fold is left to do, and each weight has
/// only one copy of its input to choose.
pub fn applies(Transform { matrix, input, route, .. }: &Transform) -> bool {
    route.fold.count == 1 && input.lanes.len() == input.shape.channels && matrix.nonzeros() >= LARGE
}

/// Adds the image of `input` to `output`, for each of N samples.
pub fn forward<const N: usize>(transform: &Transform, input: &[[f64; N]], output: &mut [[f64; N]]) {
    let images = gather(&transform.input, input).map(|it| transform.matrix.apply(&it));
    scatter(&images, &transform.output, output);
}

/// Adds the image of `output` under the transposed matrix to `input`.
pub fn backward<const N: usize>(
    transform: &Transform,
    output: &[[f64; N]],
    input: &mut [[f64; N]],
) {
    let images = gather(&transform.output, output).map(|it| transform.matrix.adjoint(&it));
    scatter(&images, &transform.input, input);
}

/// Each element, as the sum of its copies.
fn gather<const N: usize>(layout: &Layout, slots: &[[f64; N]]) -> [Vec<f64>; N] {
    let mut tensors = std::array::from_fn(|_| vec![0.0; layout.shape.len()]);
    layout.for_each(|part, slot, element| {
        let values = slots[part * layout.width as usize + slot];
        tensors
            .iter_mut()
            .zip(values)
            .for_each(|(tensor, value): (&mut Vec<f64>, _)| tensor[element] += value);
    });
    tensors
}

fn scatter<const N: usize>(tensors: &[Vec<f64>; N], layout: &Layout, slots: &mut [[f64; N]]) {
    layout.for_each(|part, slot, element| {
        let sums = &mut slots[part * layout.width as usize + slot];
        sums.iter_mut().zip(tensors).for_each(|(sum, tensor)| *sum += tensor[element]);
    });
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use slotwise_ir::graph::{Matrix, Shape};
    use slotwise_ir::layout::Lane;
    use slotwise_ir::transform::{Fold, Route};

    use super::*;

    #[test]
    fn both_directions_give_what_the_diagonals_do() {
        let lane = |slot, channel| Lane { group: 0, slot, channel };
        let input = Layout::vector(3, 8, vec![lane(1, 0), lane(4, 1), lane(6, 2)]);
        let output = Layout::vector(2, 8, vec![lane(0, 0), lane(3, 1), lane(5, 0)]);
        let transform = Transform {
            matrix: Arc::new(Matrix::dense(&Shape::flat(3), 2, |a, b| (1 + 3 * a + b * b) as f64)),
            input: Arc::new(input),
            output: Arc::new(output),
            route: Route { fold: Fold::NONE, lead: 0 },
        };
        let slots = Vec::from_iter((0..8).map(|slot| [f64::from(slot * slot) - 5.0]));
        let [mut there, mut back, mut wanted_there, mut wanted_back] = [[[0.0]; 8]; 4];
        forward(&transform, &slots, &mut there);
        backward(&transform, &slots, &mut back);
        let diagonals = transform.diagonals(usize::MAX).unwrap();
        for diagonal in diagonals.list() {
            diagonals.for_each(diagonal, |slot, weight| {
                let source = (slot + diagonal.offset as usize) % 8;
                wanted_there[slot][0] += weight * slots[source][0];
                wanted_back[source][0] += weight * slots[slot][0];
            });
        }
        assert_eq!((there, back), (wanted_there, wanted_back));
    }
}
