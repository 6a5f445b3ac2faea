//! Images of every format, orientation and size.

use std::io::Cursor;

use ::image::codecs::jpeg::JpegEncoder;
use ::image::codecs::png::PngEncoder;
use ::image::codecs::webp::WebPEncoder;
use ::image::{ExtendedColorType, GrayImage, ImageEncoder, ImageFormat, imageops};

use super::*;

fn ramp(height: u32, width: u32) -> GrayImage {
    GrayImage::from_fn(width, height, |column, row| [(3 * row + 9 * column) as u8].into())
}

pub fn saved(format: ImageFormat, height: u32, width: u32) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    ramp(height, width).write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

/// The largest difference from `expected`, in grey levels.
fn distance(found: &[f64], expected: &GrayImage) -> f64 {
    assert_eq!(found.len(), expected.len());
    let pairs = found.iter().zip(expected.iter());
    pairs.map(|(found, &pixel)| (found * 255.0 - f64::from(pixel)).abs()).fold(0.0, f64::max)
}

#[test]
fn a_folder_gives_a_sample_for_an_image_of_each_format() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["1.png", "2.BMP", "3.tif", "4.tiff", "5.webp", "6.jpg"] {
        let bytes = saved(ImageFormat::from_path(name).unwrap(), 8, 16);
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    let shapes = vec![InputShape::new("x", &[1, 1, 8, 16], Some(0), Some(1))];
    let data =
        Dataset::open(&[folder.path().into()], shapes, &Pixels::default(), &ReadOptions::default())
            .unwrap();
    assert_eq!((data.count(), data.notes()), (6, &[][..]));
    for index in 0..6 {
        let allowed = if index == 5 { 4.0 } else { 1e-9 };
        assert!(distance(&data.sample(index).unwrap()[0], &ramp(8, 16)) < allowed, "{index}");
    }
}

#[test]
fn every_exif_orientation_is_undone() {
    fn encode(mut encoder: impl ImageEncoder, image: &GrayImage, orientation: u8) {
        let entry = [0x12, 1, 3, 0, 1, 0, 0, 0, orientation, 0, 0, 0];
        encoder
            .set_exif_metadata([&b"II*\0\x08\0\0\0\x01\0"[..], &entry, &[0; 4]].concat())
            .unwrap();
        encoder.write_image(image, image.width(), image.height(), ExtendedColorType::L8).unwrap();
    }
    let upright = ramp(8, 16);
    let transposed = imageops::flip_horizontal(&imageops::rotate90(&upright));
    let stored = [
        upright.clone(),
        imageops::flip_horizontal(&upright),
        imageops::rotate180(&upright),
        imageops::flip_vertical(&upright),
        transposed.clone(),
        imageops::rotate270(&upright),
        imageops::rotate180(&transposed),
        imageops::rotate90(&upright),
    ];
    for (image, orientation) in stored.iter().zip(1..) {
        let [mut jpeg, mut png, mut webp] = [const { Vec::new() }; 3];
        encode(JpegEncoder::new_with_quality(&mut jpeg, 100), image, orientation);
        encode(PngEncoder::new(&mut png), image, orientation);
        encode(WebPEncoder::new_lossless(&mut webp), image, orientation);
        for bytes in [jpeg, png, webp] {
            let found = read(bytes, &[1, 8, 16, 1]).unwrap().0.remove(0);
            assert!(distance(&found, &upright) < 2.5, "{orientation}");
        }
    }
}

#[test]
fn a_padded_jpeg_is_read_and_one_cut_short_is_refused() {
    let (whole, dims) = (saved(ImageFormat::Jpeg, 24, 16), [1, 24, 16, 1]);
    let marker = |code| whole.windows(2).position(|pair| pair == [0xff, code]).unwrap();
    for at in [marker(0xdb), marker(0xc4), marker(0xda), marker(0xd9), whole.len()] {
        for padding in [[0; 9], [0xff; 9]] {
            let padded = [&whole[..at], &padding, &whole[at..]].concat();
            assert_eq!(read(padded, &dims), Ok(read(&whole, &dims).unwrap()), "{at} {padding:?}");
        }
    }
    let error = read(&whole[..marker(0xda) + 16], &dims).unwrap_err();
    assert!(error.contains("damaged JPEG"), "{error}");
}

#[test]
fn another_size_is_refused_until_the_help_is_followed() {
    let dims = [1, 6, 6, 1];
    let array = npy("|u1", "False", "1, 6, 12", ramp(6, 12).into_raw());
    for bytes in [saved(ImageFormat::Png, 6, 12), array] {
        let error = read(&bytes, &dims).unwrap_err();
        assert!(error.contains("--resize crop") && error.contains("--resize stretch"), "{error}");
        let middle = imageops::crop_imm(&ramp(6, 12), 3, 0, 6, 6).to_image();
        assert!(distance(&read_with(&bytes, &dims, "--resize crop").unwrap().0[0], &middle) < 1e-9);
        let stretched = read_with(&bytes, &dims, "--resize stretch").unwrap().0.remove(0);
        let pillow = [6.0, 23.0, 41.0, 59.0, 77.0, 93.0].map(|pixel| pixel / 255.0);
        assert_eq!(stretched[..6], pillow);
    }
}

#[test]
fn a_header_cannot_claim_unbounded_memory() {
    let mut bytes = saved(ImageFormat::Bmp, 2, 2);
    bytes[18..26].copy_from_slice([60_000u32.to_le_bytes(); 2].as_flattened());
    let error = read_with(bytes, &[1, 6, 6, 1], "--resize crop").unwrap_err();
    assert!(error.contains("60000×60000 pixels, too large"), "{error}");
}
