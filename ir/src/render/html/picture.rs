//! Pictures of a layout's slots and of a transform's diagonals.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::layout::Layout;
use crate::render::text::show_count;
use crate::transform::Transform;

type Colour = [u8; 3];

const WHITE: Colour = [255; 3];
const JUNK: Colour = [203, 208, 216];

/// The first ciphertexts, each as rows of slots. The hue tells the channel, and the shade the pixel.
pub fn slots(layout: &Layout) -> String {
    const MOST_PARTS: usize = 2;
    let (width, shown) = (layout.width as usize, layout.parts().min(MOST_PARTS));
    let columns = (1 << (width.ilog2() + 2).div_ceil(2)).min(width);
    let mut parts = vec![vec![if layout.junk { JUNK } else { WHITE }; width]; shown];
    let (pixels, channels) = (layout.places.len(), layout.shape.channels);
    layout.for_each(|part, slot, element| {
        if let Some(part) = parts.get_mut(part) {
            let shade = if pixels == 1 { 0.4 } else { (element % pixels) as f64 / pixels as f64 };
            part[slot] = hue(0.6 + 0.9 * (element / pixels) as f64 / channels as f64, shade);
        }
    });
    let images: String =
        parts.iter().map(|part| image(part, columns, "slots of a ciphertext", "")).collect();
    let which = match layout.parts() {
        1 => "The result's ciphertext".into(),
        all if all == shown => format!("The result's {all} ciphertexts"),
        all => format!("The first {shown} of the result's {all} ciphertexts"),
    };
    let meaning = if pixels == 1 { "Hue: element" } else { "Hue: channel; shade: pixel" };
    let spare = if layout.junk { "grey: partial sums" } else { "white: zero" };
    format!(
        "<figure>{images}<figcaption>{which}, {columns} slots to a row. {meaning}; {spare}.</figcaption></figure>"
    )
}

/// One row per diagonal, with the strongest weight of each run of slots.
pub fn diagonals(transform: &Transform) -> Option<String> {
    const MOST_PAIRS: usize = 1 << 22;
    const MOST_ROWS: usize = 64;
    const MOST_COLUMNS: usize = 512;
    let diagonals = transform.diagonals(MOST_PAIRS)?;
    let (list, width) = (diagonals.list(), transform.input.width as usize);
    let (rows, columns) = (list.len().min(MOST_ROWS), width.min(MOST_COLUMNS));
    let mut cells = vec![0f64; rows * columns];
    for (row, cells) in cells.chunks_mut(columns).enumerate() {
        diagonals.for_each(list[row * list.len() / rows], |slot, weight| {
            let cell = &mut cells[slot * columns / width];
            if weight.abs() > cell.abs() {
                *cell = weight;
            }
        });
    }
    let largest = cells.iter().map(|cell| cell.abs()).reduce(f64::max)?;
    let colour = |&cell: &f64| {
        // Few steps of strength keep the page small.
        let strength = (8.0 * (cell.abs() / largest).sqrt()).ceil() / 8.0;
        let full = if cell < 0.0 { [220.0, 38.0, 38.0] } else { [37.0, 99.0, 235.0] };
        if cell == 0.0 {
            WHITE
        } else {
            full.map(|channel| (255.0 + strength * (channel - 255.0)) as u8)
        }
    };
    let style = format!("height:{}px", rows * (128 / rows).clamp(2, 12));
    let image = image(&cells.iter().map(colour).collect::<Vec<_>>(), columns, "diagonals", &style);
    let all = show_count(list.len() as u64, "diagonal");
    let which = if rows == list.len() { all } else { format!("{rows} of {all}") };
    Some(format!(
        "<figure>{image}<figcaption>{which} across {width} slots. Blue: positive weights; red: negative.</figcaption></figure>"
    ))
}

/// A colour at `turn` of the wheel, paler as `shade` goes from 0 to 1.
fn hue(turn: f64, shade: f64) -> Colour {
    [0.0, 1.0, 2.0].map(|third| {
        let pure = 0.45 + 0.4 * (std::f64::consts::TAU * (turn - third / 3.0)).cos();
        (255.0 * (pure + (1.0 - pure) * 0.6 * shade)) as u8
    })
}

fn image(pixels: &[Colour], columns: usize, description: &str, style: &str) -> String {
    let mut bytes = Vec::new();
    let mut encoder =
        png::Encoder::new(&mut bytes, columns as u32, (pixels.len() / columns) as u32);
    encoder.set_color(png::ColorType::Rgb);
    let written = encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(pixels.as_flattened()));
    written.expect("whole rows fit a PNG in memory");
    format!(
        "<img alt=\"{description}\" style=\"{style}\" src=\"data:image/png;base64,{}\">",
        STANDARD.encode(bytes)
    )
}
