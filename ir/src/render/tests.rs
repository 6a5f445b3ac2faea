use unicode_width::UnicodeWidthStr;

use super::*;
use crate::report::{Candidate, Layer, Report};

fn report(layers: usize, name: &str) -> Report {
    let layer = |index: usize| Layer {
        name: format!("{name}{index}"),
        kind: name.into(),
        onnx_nodes: vec![name.into(); 9],
        inputs: index.checked_sub(1).into_iter().collect(),
        output_layout: index.to_string(),
        predicted_ms: if index == layers / 2 { 9.0 } else { 1.0 },
        candidates: vec![
            Candidate {
                packing: "rival".into(),
                rotations: 77,
                ..Candidate::default()
            };
            9
        ],
        ..Layer::default()
    };
    Report { layers: (0..layers).map(layer).collect(), ..Report::default() }
}

#[test]
fn the_table_fits_a_screen_and_keeps_the_slowest_layer() {
    for layers in [1, 5, 12, 30, 200] {
        let text = table(&report(layers, &"模型/layer".repeat(30)));
        assert!(
            text.lines().count() <= 46 && text.lines().all(|line| line.width() <= 110),
            "{text}"
        );
        assert!(
            text.contains("9.00 ms") && text.contains("rival (77 rot") == (layers < 30),
            "{text}"
        );
    }
    assert_eq!(full_table(&report(200, "x")).matches("rival (77 rot").count(), 1800);
}

#[test]
fn names_stay_text() {
    let report = report(2, "\u{1b}[2J\n\u{202e}\"]; x\\");
    for text in [table(&report), full_table(&report), dot(&report)] {
        assert!(!text.contains(['\u{1b}', '\u{202e}']), "{text}");
    }
    assert!(
        dot(&report).contains(r#"label="\\u{1b}[2J\\n\\u{202e}\"]; x\\0\n"#),
        "{}",
        dot(&report)
    );
}

#[test]
fn quantities_keep_three_digits() {
    assert_eq!(
        [0.0, 0.012345, -45.67, 99.99, 7890.1, 1.234e-7].map(show_number),
        ["0", "0.0123", "-45.7", "100", "7890", "1.23e-7"]
    );
    assert_eq!([512, 18_345_000].map(show_bytes), ["512 B", "18.3 MB"]);
    assert_eq!([0.421, 3100.0, 750e3].map(show_ms), ["0.42 ms", "3.10 s", "12.5 min"]);
}
