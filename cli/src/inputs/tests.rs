//! Each way of saving the same samples gives the same values, or a message with the cause.

mod images;
mod tables;

use std::io::{Cursor, Write};

use clap::Parser;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use zip::write::SimpleFileOptions;

use super::*;

type Read = (Vec<Vec<f64>>, Vec<Option<usize>>);

const ROWS: [[f64; 3]; 2] = [[0.5, -1.25, 3.0], [0.75, 2.5, 0.125]];

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    reading: Reading,
}

fn open(bytes: impl AsRef<[u8]>, dims: &[usize], options: &str) -> Result<Dataset, String> {
    let line = Line::parse_from(["slotwise"].into_iter().chain(options.split_whitespace()));
    let shapes = vec![InputShape::new("x", dims, Some(0), None)];
    Dataset::from_bytes_with(bytes.as_ref(), shapes, &Pixels::default(), &line.reading)
        .map_err(|error| error.to_string())
}

fn read(bytes: impl AsRef<[u8]>, dims: &[usize]) -> Result<Read, String> {
    read_with(bytes, dims, "")
}

fn read_with(bytes: impl AsRef<[u8]>, dims: &[usize], options: &str) -> Result<Read, String> {
    let data = open(bytes, dims, options)?;
    let samples = (0..data.count()).map(|index| Ok(data.sample(index)?.remove(0)));
    Ok((
        samples.collect::<Result<_, String>>()?,
        (0..data.count()).map(|index| data.label(index)).collect(),
    ))
}

fn rows(labels: [Option<usize>; 2]) -> Result<Read, String> {
    Ok((ROWS.map(Vec::from).into(), labels.into()))
}

fn npy(description: &str, order: &str, shape: &str, data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let header =
        format!("{{'descr': '{description}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    let start = [npy::MAGIC, &[1, 0, header.len() as u8, 0], header.as_bytes()].concat();
    start.into_iter().chain(data).collect()
}

fn npz(arrays: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in arrays {
        archive.start_file(format!("{name}.npy"), SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn png(colour: png::ColorType, depth: png::BitDepth, data: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, 2, 2);
    encoder.set_color(colour);
    encoder.set_depth(depth);
    if colour == png::ColorType::Indexed {
        encoder.set_palette(&[255, 255, 255, 0, 0, 0, 51, 51, 51, 102, 102, 102][..]);
    }
    encoder.write_header().unwrap().write_image_data(data).unwrap();
    bytes
}

#[test]
fn tables_in_any_dialect_give_the_same_rows() {
    let plain = "0.5,-1.25,3\n0.75,2.5,0.125\n";
    for text in [
        plain,
        "\u{feff}a,b,c\r\n\r\n0.5, -1.25, 3\r\n,,\r\n\"0.75\",\"2.5\",\"0.125\"",
        "sep=;\na;b;c\r0,5;\u{2212}1,25;3;\r0,75;2,5;1,25E-1;\r",
        "Measurements\n\na\tb\tc\n0,5\t-1,25\t3\n0,75\t2,5\t0,125\n",
        "# numpy.savetxt\n5e-01 -1.25e+00  3e+00\n7.5e-01 2.5e+00 1.25e-01\n",
        ",0,1,2\n0,0.5,-1.25,3.0\n1,0.75,2.5,0.125\n",
    ] {
        assert_eq!(read(text, &[1, 3]), rows([None; 2]), "{text}");
    }
    let units = || "\u{feff}".encode_utf16().chain(plain.encode_utf16());
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        assert_eq!(read(units().flat_map(order).collect::<Vec<_>>(), &[1, 3]), rows([None; 2]));
    }
}

#[test]
fn labels_are_found_beside_the_samples() {
    for text in [
        "label,a,b,c\n7,0.5,-1.25,3\n2,0.75,2.5,0.125",
        "0.5,-1.25,3,7\n0.75,2.5,0.125,2",
        "```csv\nid,a,b,c,label\n1,0.5,-1.25,3,7\n2,0.75,2.5,0.125,2\nTotal,1.25,1.25,3.125,9\n```",
        "```json\n// saved\n{\"a\\\"//\": NaN, \"x\": [[0.5, -1.25, 3,], [0.75, 2.5, 0.125]], \"y\": [7, 2],}\n```",
        r#"{"images": [[0.5, -1.25, 3], [0.75, 2.5, 0.125]], "labels": [7, 2], "note": "x"}"#,
        "{\"x\": [0.5, -1.25, 3], \"y\": 7}\n{\"x\": [0.75, 2.5, 0.125], \"y\": 2}",
    ] {
        assert_eq!(read(text, &[1, 3]), rows([Some(7), Some(2)]), "{text}");
    }
}

#[test]
fn doubtful_text_is_refused_with_its_cause() {
    for (text, cause) in [
        ("1,2,3\n4,,6", "line 2, column 2 has no value"),
        ("[1,,2,3]", "not valid JSON"),
        ("1,2,3\n4,five,6", "\"five\""),
        ("1,2,3\n4,5,6,7", "line 2 has 4 values"),
        ("1,2,3,4\n5,6,7,8", "--label-column"),
        ("0.5;1,5;2\n1;2;3", "mixes points and commas"),
        ("1,250\t2\t3", "decimals or thousands"),
        ("[[1, 2, 3], [4, 5]]", "item 1 has the shape 2"),
        ("[[1, 2], [3, 4]]", "its shape is 2×2, but the model's input \"x\" takes samples of 3"),
        ("[1, null, 3]", "null as item 1"),
        ("", "empty"),
    ] {
        let error = read(text, &[1, 3]).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn arrays_of_any_type_and_order_give_the_same_rows() {
    let flat = ROWS.as_flattened();
    let mut ours = Vec::new();
    write_npy(&mut ours, &[2, 3], flat).unwrap();
    let halves = [0x3800u16, 0xbd00, 0x4200, 0x3a00, 0x4100, 0x3000];
    for bytes in [
        &ours,
        &npy(">f4", "False", "2, 1, 3", flat.iter().flat_map(|&x| (x as f32).to_be_bytes())),
        &npy("<f2", "False", "2, 3", halves.into_iter().flat_map(u16::to_le_bytes)),
        &npy(
            "<f8",
            "True",
            "2, 3",
            [0, 3, 1, 4, 2, 5].into_iter().flat_map(|at| flat[at].to_le_bytes()),
        ),
        &npz(&[("arr_0", &ours)]),
    ] {
        assert_eq!(read(bytes, &[1, 3]), rows([None; 2]));
    }
    let labels = npy("|u1", "False", "2,", [7, 2]);
    assert_eq!(
        read(npz(&[("labels", &labels), ("images", &ours)]), &[1, 3]),
        rows([Some(7), Some(2)])
    );
    assert!(read(npz(&[("a", &ours), ("b", &ours)]), &[1, 3]).unwrap_err().contains("--array"));
    assert_eq!(read(npy(">i2", "False", "1,", [255, 254]), &[1, 1]).unwrap().0, [[-2.0]]);
}

#[test]
fn odd_headers_of_arrays_are_read_and_hostile_ones_refused() {
    assert_eq!(read(npy("|i1", "False", "1L, 2L", [255, 2]), &[1, 2]).unwrap().0, [[-1.0, 2.0]]);
    if cfg!(target_arch = "x86_64") {
        let bytes = (0xc000_a000_0000_0000_0000u128).to_le_bytes();
        assert_eq!(read(npy("<f16", "False", "1,", bytes), &[1, 1]).unwrap().0, [[-2.5]]);
    }
    let nested = format!("1,), 'a': {}1{}, 'b': (", "[".repeat(60), "]".repeat(60));
    for (bytes, cause) in [
        ([npy::MAGIC, &[2, 0, 255, 255, 255, 255]].concat(), "damaged"),
        (npy("<f4", "False", "4294967296, 4294967296", []), "damaged"),
        (npy("<f4", "False", &nested, []), "damaged"),
        (npy("<f8", "False", "4611686018427387904, 3", [0; 24]), "cut short"),
        (npy("|O", "False", "3,", [0; 24]), "pickled"),
    ] {
        let error = read(bytes, &[1, 3]).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn images_of_any_colour_type_give_the_same_pixels() {
    use png::BitDepth::{Eight, Sixteen};
    use png::ColorType::{Grayscale, GrayscaleAlpha, Indexed, Rgb, Rgba};
    let (grey, dims) = ([0u8, 51, 102, 255], [1, 2, 2, 1]);
    for bytes in [
        png(Grayscale, Eight, &grey),
        png(Grayscale, Sixteen, grey.map(|p| [p; 2]).as_flattened()),
        png(GrayscaleAlpha, Eight, grey.map(|p| [p, 255]).as_flattened()),
        png(Rgb, Eight, grey.map(|p| [p; 3]).as_flattened()),
        png(Rgba, Eight, grey.map(|p| [p, p, p, 255]).as_flattened()),
        png(Indexed, Eight, &[1, 2, 3, 0]),
        npy("|u1", "False", "2, 2", grey),
        b"0,51,102,255".to_vec(),
        b"label, a, b, c, d\n7, 0, 51, 102, 255".to_vec(),
        b"0,51\n102,255".to_vec(),
    ] {
        assert_eq!(read(bytes, &dims).unwrap().0, [[0.0, 0.2, 0.4, 1.0]]);
    }
    assert!(read(png(GrayscaleAlpha, Eight, &[9; 8]), &dims).unwrap_err().contains("transparent"));
    let error = read(png(Grayscale, Eight, &grey), &[1, 5, 6, 1]).unwrap_err();
    assert!(error.contains("2×2") && error.contains("5×6×1"), "{error}");
}

#[test]
fn scaling_pixels_for_a_model_that_expects_them_unscaled_is_noted() {
    let image = png(png::ColorType::Grayscale, png::BitDepth::Eight, &[255; 4]);
    for (high, divide, notes) in [(255.0, 255.0, 1), (255.0, 1.0, 0), (1.0, 255.0, 0)] {
        let mut shape = InputShape::new("x", &[1, 2, 2, 1], Some(0), Some(3));
        shape.range = Some((0.0, high));
        let pixels = Pixels { divide, ..Pixels::default() };
        let data =
            Dataset::from_bytes(&image, vec![shape], &pixels, &ReadOptions::default()).unwrap();
        assert_eq!(data.notes().iter().filter(|note| note.contains("--divide 1")).count(), notes);
    }
}

#[test]
fn a_folder_is_read_in_natural_order_with_labels_from_its_subfolders() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("3")).unwrap();
    for (name, pixel) in [("10.PNG", 255), ("9.png", 51), (".hidden.png", 0), ("notes.txt", 0)] {
        let image = png(png::ColorType::Grayscale, png::BitDepth::Eight, &[pixel; 4]);
        std::fs::write(folder.path().join("3").join(name), image).unwrap();
    }
    let shapes = vec![InputShape::new("x", &[1, 2, 2, 1], Some(0), Some(3))];
    let data =
        Dataset::open(&[folder.path().into()], shapes, &Pixels::default(), &ReadOptions::default())
            .unwrap();
    let found: Vec<_> =
        (0..data.count()).map(|at| (data.sample(at).unwrap()[0][0], data.label(at))).collect();
    assert_eq!(found, [(0.2, Some(3)), (1.0, Some(3))]);
    assert!(data.notes()[0].contains("left out 1 file") && data.notes()[0].contains("notes.txt"));
}

#[test]
fn damaged_files_give_whole_samples_or_an_error() {
    let array = npy("<f4", "False", "2, 2, 2", [0; 32]);
    let mut random = StdRng::seed_from_u64(6);
    for good in [
        &array[..],
        &npz(&[("images", &array)]),
        &png(png::ColorType::Grayscale, png::BitDepth::Eight, &[1; 4]),
        b"id;a;b;c;d;label\n1;0,5;2;3;4;7\n2;1;2;3;4;1\n",
        br#"[{"x": [[1, 2], [3, 4]], "label": 1}, {"x": [1, 2, 3, 4]}]"#,
        br#"{"a": {"0": 1, "1": 2}, "b": {"0": 1, "1": 2}, "c": {"0": 1}, "d": {"1": true}}"#,
        br#"{"columns": [0, 1, 2, 3], "data": [[1, 2, 3, 4], [1, 2, 3, 4]]}"#,
        b"Title\n,0,1,2,3\n#1,1,2,3,4\nb,1.250,2,3,4\n,,\nTotal,2,4,6,8\n",
        &images::saved(::image::ImageFormat::Jpeg, 2, 2),
        &images::saved(::image::ImageFormat::Bmp, 2, 2),
        &images::saved(::image::ImageFormat::Tiff, 2, 2),
        &images::saved(::image::ImageFormat::WebP, 2, 2),
    ] {
        for _ in 0..600 {
            let mut bytes = good.to_vec();
            for _ in 0..random.random_range(1..4) {
                let new = if random.random() {
                    random.random()
                } else {
                    good[random.random_range(..good.len())]
                };
                bytes[random.random_range(..good.len())] = new;
            }
            bytes.truncate(random.random_range(..3 * good.len()));
            if let Ok((samples, _)) = read(&bytes, &[1, 2, 2, 1]) {
                assert!(samples.iter().all(|sample| sample.len() == 4), "{bytes:?}");
            }
        }
    }
}
