//! Measures of a layout, for every pass.

use slotwise_ir::graph::Field;
use slotwise_ir::layout::Layout;

/// The slots of all the ciphertexts when the tensor is `field`, with zeros between the elements.
pub fn spread(field: &Field, layout: &Layout) -> Vec<f64> {
    (0..layout.parts() as u32).flat_map(|part| layout.spread(field, part)).collect()
}

/// The ciphertext and slot of the first copy of each element.
pub fn first_copies(layout: &Layout) -> Vec<(u32, u32)> {
    let mut places = vec![None; layout.shape.len()];
    layout.for_each(|part, slot, element| {
        places[element].get_or_insert((part as u32, slot as u32));
    });
    places.into_iter().flatten().collect()
}

/// A layout in words, for the report.
pub fn describe(layout: &Layout) -> String {
    let (parts, copies) = (layout.parts(), layout.lanes.len() / layout.shape.channels);
    let used = 100.0 * layout.occupied() as f64 / (parts as f64 * f64::from(layout.width));
    let mut words = vec![format!("{parts} ciphertext{}", if parts == 1 { "" } else { "s" })];
    words.extend((layout.tiles > 1 && layout.width > 1).then(|| format!("{} tiles", layout.tiles)));
    words.extend((copies > 1).then(|| format!("{copies} copies")));
    words.push(format!("{used:.0}% of slots"));
    words.extend(layout.junk.then(|| "junk between".to_owned()));
    words.join(", ")
}
