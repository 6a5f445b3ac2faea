//! Images, turned upright and brought to the model's channels and size.

mod decode;

pub use decode::format;
use image::DynamicImage;
use slotwise_runtime::input::{InputShape, show_dims};

use super::store::Store;
use crate::{Error, Result};

/// The help for images of another size.
pub const RESIZE: &str = "pass --resize crop to keep the middle, or --resize stretch to keep all of it, whichever was done in training";

/// The image's pixels in the model's order, from 0 to 255.
pub fn read(store: Store, shape: &InputShape) -> Result<Vec<f64>> {
    let image = decode::upright(store, |size| check_size(size, shape))?;
    let (size, channels) =
        ([image.height(), image.width()].map(|len| len as usize), image.color().channel_count());
    if image.color().bytes_per_pixel() == channels {
        return convert(image.as_bytes(), 1.0, size, shape);
    }
    match &image {
        DynamicImage::ImageLuma16(image) => convert(image.as_raw(), 257.0, size, shape),
        DynamicImage::ImageLumaA16(image) => convert(image.as_raw(), 257.0, size, shape),
        DynamicImage::ImageRgb16(image) => convert(image.as_raw(), 257.0, size, shape),
        DynamicImage::ImageRgba16(image) => convert(image.as_raw(), 257.0, size, shape),
        _ => Err(Error::new("its pixels are floating-point numbers, whose scale is unknown")
            .help("scale them as in training, and save them as .npy")),
    }
}

fn convert<T: Copy + Into<f64>>(
    samples: &[T],
    unit: f64,
    size: [usize; 2],
    shape: &InputShape,
) -> Result<Vec<f64>> {
    let pixels = shape.picture(samples, unit, size).map_err(|why| Error::parse(&why))?;
    pixels.ok_or_else(|| another_size(size, shape))
}

fn takes(shape: &InputShape) -> String {
    format!("the model's input \"{}\" takes {}", shape.name, show_dims(shape.dims()))
}

fn another_size([height, width]: [usize; 2], shape: &InputShape) -> Error {
    Error::new(format!("it is {height}×{width} pixels (height×width), but {}", takes(shape)))
        .help(RESIZE)
}

/// Refuses a size that cannot be used, before anything is decoded.
fn check_size([height, width]: [usize; 2], shape: &InputShape) -> Result<()> {
    match shape.image() {
        Some([rows, columns, 1..=4]) if (rows, columns) == (height, width) => Ok(()),
        Some([.., 1..=4]) if shape.resize().is_some() => Ok(()),
        Some([.., 1..=4]) => Err(another_size([height, width], shape)),
        None if height.saturating_mul(width) == shape.values() => Ok(()),
        _ => Err(Error::new(format!(
            "it is an image of {height}×{width} pixels, but {}",
            takes(shape)
        ))
        .help("lay the values out as in training, and save them as .npy")),
    }
}
