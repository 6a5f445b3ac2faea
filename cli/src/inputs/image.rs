//! PNG and JPEG images.

use std::io::BufReader;

use slotwise_runtime::input::{InputShape, show_dims};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::store::Store;
use crate::{Error, Result};

const PNG: &[u8] = b"\x89PNG";
const JPEG: &[u8] = b"\xff\xd8\xff";

/// Whether a file that starts with `head` is an image that we read.
pub fn is_image(head: &[u8]) -> bool {
    head.starts_with(PNG) || head.starts_with(JPEG)
}

/// Grey or RGB, with or without alpha, row by row and from 0 to 255.
struct Picture {
    height: usize,
    width: usize,
    values: Vec<f64>,
}

/// The image's pixels in the model's order, from 0 to 255.
pub fn read(store: Store, shape: &InputShape) -> Result<Vec<f64>> {
    let head = store.slice(0, 4)?;
    let Picture { height, width, values } = if head.starts_with(PNG) {
        png(store, shape)?
    } else if head.starts_with(JPEG) {
        jpeg(store, shape)?
    } else {
        return Err(Error::new("it is not a PNG or JPEG image, whatever its name says"));
    };
    let channels = values.len() / (height * width);
    let wanted = shape.values() / (height * width);
    let mut converted = Vec::with_capacity(shape.values());
    for pixel in values.chunks_exact(channels) {
        let (colour, alpha) = match *pixel {
            [grey] => ([grey; 3], 255.0),
            [grey, alpha] => ([grey; 3], alpha),
            _ => ([pixel[0], pixel[1], pixel[2]], pixel.get(3).copied().unwrap_or(255.0)),
        };
        match wanted {
            1 | 2 => converted.push(luma(colour)),
            _ => converted.extend(colour),
        }
        if wanted.is_multiple_of(2) {
            converted.push(alpha);
        } else if alpha < 255.0 {
            return Err(Error::new(
                "it has transparent pixels, and the model takes no alpha channel",
            )
            .help("flatten it onto the background that the training images had"));
        }
    }
    if shape.channels_first() {
        let plane = |channel| converted.iter().copied().skip(channel).step_by(wanted);
        return Ok((0..wanted).flat_map(plane).collect());
    }
    Ok(converted)
}

/// ITU-R BT.601, rounded as Pillow and OpenCV do.
fn luma([red, green, blue]: [f64; 3]) -> f64 {
    if red == green && green == blue {
        red
    } else {
        (0.299 * red + 0.587 * green + 0.114 * blue).round()
    }
}

/// Refuses a wrong size before anything is decoded.
fn check_size(height: usize, width: usize, shape: &InputShape) -> Result<()> {
    let takes = format!("the model's input \"{}\" takes {}", shape.name, show_dims(shape.dims()));
    let pixels = height.saturating_mul(width);
    match shape.image() {
        Some([rows, columns, 1..=4]) if (rows, columns) == (height, width) => Ok(()),
        Some([rows, columns, 1..=4]) => {
            Err(Error::new(format!("it is {height}×{width} pixels (height×width), but {takes}"))
                .help(format!(
                    "resize it to {rows}×{columns} in the way that the training images were"
                )))
        }
        None if pixels == shape.values() => Ok(()),
        _ => Err(Error::new(format!("it is an image of {height}×{width} pixels, but {takes}"))
            .help("lay the values out as in training, and save them as .npy")),
    }
}

fn png(store: Store, shape: &InputShape) -> Result<Picture> {
    let damaged = |error| Error::new(format!("it is a damaged PNG image ({error})"));
    let mut decoder = png::Decoder::new(BufReader::new(store));
    decoder.set_transformations(png::Transformations::EXPAND);
    let (width, height) = decoder.read_header_info().map_err(damaged)?.size();
    let (height, width) = (height as usize, width as usize);
    check_size(height, width, shape)?;
    let mut reader = decoder.read_info().map_err(damaged)?;
    let mut bytes = vec![0; reader.output_buffer_size().unwrap_or(0)];
    let frame = reader.next_frame(&mut bytes).map_err(damaged)?;
    let values = match frame.bit_depth {
        png::BitDepth::Sixteen => bytes
            .as_chunks()
            .0
            .iter()
            .map(|&pair| f64::from(u16::from_be_bytes(pair)) / 257.0)
            .collect(),
        _ => bytes.into_iter().map(f64::from).collect(),
    };
    Ok(Picture { height, width, values })
}

fn jpeg(store: Store, shape: &InputShape) -> Result<Picture> {
    let damaged = |error: zune_jpeg::errors::DecodeErrors| {
        Error::new(format!("it is a damaged JPEG image ({})", error.to_string().trim()))
    };
    let options =
        DecoderOptions::default().set_strict_mode(true).jpeg_set_out_colorspace(ColorSpace::RGB);
    let mut decoder = JpegDecoder::new_with_options(BufReader::new(store), options);
    decoder.decode_headers().map_err(damaged)?;
    let (width, height) = decoder.dimensions().unwrap_or_default();
    check_size(height, width, shape)?;
    let bytes = decoder.decode().map_err(damaged)?;
    Ok(Picture { height, width, values: bytes.into_iter().map(f64::from).collect() })
}
