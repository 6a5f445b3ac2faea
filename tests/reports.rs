//! The views of `inspect`, and the plot of `cost`.

use crate::networks::perceptron;
use crate::support::Scratch;

#[test]
fn names_from_the_model_stay_text_in_every_view() {
    let scratch = Scratch::new();
    scratch.write("net.onnx", perceptron(None, "\u{1b}[2J</title><script>\"];"));
    scratch.ok("compile net.onnx");
    for view in ["", "--all", "--graph", "--schedule", "--dot", "--json"] {
        let text = scratch.ok(&format!("inspect net.circuit {view}")).stdout;
        assert!(text.contains("gemm0") && !text.contains('\u{1b}'), "{view}: {text}");
    }
    scratch.ok("inspect net.circuit --html page.html");
    let page = String::from_utf8(scratch.read("page.html")).unwrap();
    assert!(
        page.contains("&lt;script&gt;&quot;];gemm0")
            && !page.contains("<script")
            && !page.contains('\u{1b}')
    );
    assert_eq!(page.matches("src=").count(), page.matches("src=\"data:image/png").count());
    scratch.write("odd.onnx", perceptron(Some("Frobnicate"), "\u{1b}[2J"));
    assert!(!scratch.refused("inspect odd.onnx", &["Frobnicate"]).stderr.contains('\u{1b}'));
}

#[test]
fn the_default_view_fits_a_screen_and_names_the_losers() {
    let text = Scratch::new().ok("inspect models/cryptonets.onnx").stdout;
    assert!(
        text.lines().count() <= 46 && text.lines().all(|line| line.chars().count() <= 110),
        "{text}"
    );
    assert!(
        ["Halevi-Shoup", "128-bit", "evaluation keys"].iter().all(|word| text.contains(word)),
        "{text}"
    );
}

#[test]
fn a_client_file_is_described_and_cannot_be_run() {
    let scratch = Scratch::new();
    scratch.write("net.onnx", perceptron(None, ""));
    let compiled = scratch.json("compile net.onnx");
    assert_eq!(scratch.json("inspect net.circuit"), compiled);
    assert_eq!(scratch.json("inspect net.client")["bytes"], compiled["bytes"]);
    scratch.refused("bench net.client", &["client", "circuit"]);
}

#[test]
fn the_plot_has_four_curves_in_each_of_two_panels() {
    let scratch = Scratch::new();
    scratch.ok("cost --inputs 40 --outputs 6 --slots 64 --svg cost.svg");
    let plot = String::from_utf8(scratch.read("cost.svg")).unwrap();
    assert!(
        plot.matches("<polyline").count() == 8 && !plot.contains("NaN") && !plot.contains("inf"),
        "{plot}"
    );
}

#[test]
fn completions_name_the_commands() {
    assert!(Scratch::new().ok("completions bash").stdout.contains("--calibration"));
}
