//! Decodes PNG, JPEG, BMP, TIFF and WebP, within bounds that a file cannot raise.

use std::fmt::Display;
use std::io::BufReader;

use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, RgbImage};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use crate::inputs::store::Store;
use crate::{Error, Result};

/// The most that one decoded image may take. A photograph of 100 megapixels fits.
const MOST_BYTES: u64 = 512 << 20;
const LONGEST_SIDE: usize = 1 << 16;

/// The format of a file that starts with `head`, if it is an image that we read.
pub fn format(head: &[u8]) -> Option<ImageFormat> {
    use ImageFormat::{Bmp, Jpeg, Png, Tiff, WebP};
    match image::guess_format(head).ok()? {
        // A table may start with BMI.
        Bmp if head.get(15..18) != Some(&[0; 3]) => None,
        WebP if head.get(8..12) != Some(b"WEBP") => None,
        format @ (Png | Jpeg | Bmp | Tiff | WebP) => Some(format),
        _ => None,
    }
}

/// The image as a viewer shows it, if `check` accepts its height and width.
pub fn upright(store: Store, check: impl Fn([usize; 2]) -> Result<()>) -> Result<DynamicImage> {
    let format = format(&store.slice(0, 32)?).ok_or_else(|| {
        Error::new("it is not a PNG, JPEG, BMP, TIFF or WebP image, whatever its name says")
    })?;
    let admit = |height: usize, width: usize, bytes: u64, orientation: Orientation| {
        use Orientation::{Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};
        let is_turned =
            matches!(orientation, Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH);
        check(if is_turned { [width, height] } else { [height, width] })?;
        if height.min(width) == 0 {
            return Err(damaged(format, "it has no pixels"));
        } else if bytes > MOST_BYTES || height.max(width) > LONGEST_SIDE {
            return Err(Error::new(format!("it is {height}×{width} pixels, too large to decode"))
                .help("scale it down first"));
        }
        Ok(())
    };
    let (mut image, orientation) = if format == ImageFormat::Jpeg {
        jpeg(store, admit)?
    } else {
        if has_more_frames(&store, format) {
            return Err(Error::new("it holds several pages or frames")
                .help("save each as an image of its own"));
        }
        let failed = |error| match error {
            ImageError::Unsupported(why) => Error::new(format!(
                "it is a kind of {} image that is not read ({why})",
                name(format)
            ))
            .help("save it as PNG"),
            error => damaged(format, std::error::Error::source(&error).unwrap_or(&error)),
        };
        let reader = ImageReader::with_format(BufReader::new(store), format);
        let mut decoder = reader.into_decoder().map_err(failed)?;
        let (width, height) = decoder.dimensions();
        let orientation = decoder.orientation().map_err(failed)?;
        admit(height as usize, width as usize, decoder.total_bytes(), orientation)?;
        (DynamicImage::from_decoder(decoder).map_err(failed)?, orientation)
    };
    image.apply_orientation(orientation);
    Ok(image)
}

fn name(format: ImageFormat) -> String {
    format!("{format:?}").to_uppercase().replace("WEBP", "WebP")
}

fn damaged(format: ImageFormat, why: impl Display) -> Error {
    Error::new(format!("it is a damaged {} image ({})", name(format), why.to_string().trim()))
}

/// The `image` crate runs this same decoder leniently, and so fills a file that is cut short with
/// grey. Here only the headers are read leniently, since cameras pad them.
fn jpeg(
    store: Store,
    admit: impl Fn(usize, usize, u64, Orientation) -> Result<()>,
) -> Result<(DynamicImage, Orientation)> {
    let failed = |error| damaged(ImageFormat::Jpeg, error);
    let options = DecoderOptions::default()
        .set_max_width(LONGEST_SIDE)
        .set_max_height(LONGEST_SIDE)
        .jpeg_set_out_colorspace(ColorSpace::RGB);
    let mut decoder =
        JpegDecoder::new_with_options(BufReader::new(store), options.set_strict_mode(false));
    decoder.decode_headers().map_err(failed)?;
    decoder.set_options(options.set_strict_mode(true));
    let (width, height) = decoder.dimensions().unwrap_or_default();
    let orientation = decoder.exif().and_then(|exif| Orientation::from_exif_chunk(exif));
    let orientation = orientation.unwrap_or(Orientation::NoTransforms);
    admit(height, width, 3 * height as u64 * width as u64, orientation)?;
    let image = RgbImage::from_raw(width as u32, height as u32, decoder.decode().map_err(failed)?);
    Ok((image.ok_or_else(|| damaged(ImageFormat::Jpeg, "pixels are missing"))?.into(), orientation))
}

/// Whether it is an animated WebP or a TIFF of several pages, of which the decoder gives the first.
fn has_more_frames(store: &Store, format: ImageFormat) -> bool {
    let bytes = |at: u64, len: u64| store.slice(at, len).unwrap_or_default();
    let number = |at: u64, len: u64| {
        let mut digits = bytes(at, len);
        if bytes(0, 2) == b"II" {
            digits.reverse();
        }
        digits.into_iter().fold(0, |number, digit| number << 8 | u64::from(digit))
    };
    match format {
        ImageFormat::WebP => bytes(12, 4) == b"VP8X" && number(20, 1) & 2 != 0,
        // A page is a count, so many entries of 12 bytes, and the place of the next page.
        ImageFormat::Tiff if number(2, 2) == 42 => {
            let page = number(4, 4);
            number(page + 2 + 12 * number(page, 2), 4) != 0
        }
        _ => false,
    }
}
