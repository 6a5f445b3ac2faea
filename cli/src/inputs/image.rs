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

/// `samples` are grey or RGB, with or without alpha, row by row and from 0 to 255 times `unit`.
fn convert<T: Copy + Into<f64>>(
    samples: &[T],
    unit: f64,
    [height, width]: [usize; 2],
    shape: &InputShape,
) -> Result<Vec<f64>> {
    let channels = samples.len() / (height * width);
    let wanted = shape.image().map_or(1, |image| image[2]);
    let sample = |at: usize, channel: usize| samples[at * channels + channel].into() / unit;
    let colour = |at: usize, channel: usize| sample(at, if channels < 3 { 0 } else { channel });
    let alpha =
        |at: usize| if channels.is_multiple_of(2) { sample(at, channels - 1) } else { 255.0 };
    if !wanted.is_multiple_of(2) && (0..height * width).any(|at| alpha(at) < 255.0) {
        return Err(Error::new("it has transparent pixels, and the model takes no alpha channel")
            .help("flatten it onto the background that the training images had"));
    }
    let pixel = |at: usize, channel: usize| match (wanted, channel) {
        (2, 1) | (4, 3) => alpha(at),
        (1 | 2, _) => luma([0, 1, 2].map(|channel| colour(at, channel))),
        _ => colour(at, channel),
    };
    if shape.image().is_some_and(|image| image[..2] != [height, width]) {
        let by_place = |row, column, channel| pixel(row * width + column, channel);
        let resized = shape.resample([height, width], unit == 1.0, by_place);
        return resized.ok_or_else(|| another_size([height, width], shape));
    }
    let value = |at: usize| match shape.channels_first() {
        true => pixel(at % (height * width), at / (height * width)),
        false => pixel(at / wanted, at % wanted),
    };
    Ok((0..shape.values()).map(value).collect())
}

/// ITU-R BT.601, rounded as Pillow and OpenCV do. The `image` crate has the weights of BT.709.
fn luma([red, green, blue]: [f64; 3]) -> f64 {
    if red == green && green == blue {
        red
    } else {
        (0.299 * red + 0.587 * green + 0.114 * blue).round()
    }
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
