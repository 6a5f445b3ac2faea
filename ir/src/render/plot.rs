//! Rotations against the size of a dense layer, for each method.

use crate::report::{DenseCost, MethodCost};

/// One dense layer's cost as each of its sides varies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CostCurves {
    /// The number of inputs while the outputs vary.
    pub inputs: u64,
    /// The number of outputs while the inputs vary.
    pub outputs: u64,
    /// Slots per ciphertext.
    pub slots: u64,
    /// The cost at each number of inputs, ascending.
    pub by_inputs: Vec<(u64, DenseCost)>,
    /// The cost at each number of outputs, ascending.
    pub by_outputs: Vec<(u64, DenseCost)>,
}

/// A curve's name, colour and dashes, and its share of a cost.
type Series = (&'static str, &'static str, &'static str, fn(&DenseCost) -> MethodCost);

const SERIES: [Series; 4] = [
    ("LoLa-dense", "#d55e00", "2 4", |cost| cost.lola_dense),
    ("LoLa-stacked", "#e69f00", "9 4", |cost| cost.lola_stacked),
    ("Halevi-Shoup", "#009e73", "9 3 2 3", |cost| cost.halevi_shoup),
    ("Slotwise", "#0072b2", "none", |cost| cost.best),
];
const WIDTH: f64 = 356.0;
const HEIGHT: f64 = 280.0;

/// Two panels with logarithmic axes: rotations against the inputs, and against the outputs.
pub fn cost_svg(curves: &CostCurves) -> String {
    let CostCurves { inputs, outputs, slots, by_inputs, by_outputs } = curves;
    let costs = by_inputs.iter().chain(by_outputs);
    let most = costs.flat_map(|point| SERIES.map(|series| series.3(&point.1).rotations)).max();
    let decades = most.unwrap_or(0).max(1).ilog10() + 1;
    let mut svg = String::from(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"920\" height=\"410\" viewBox=\"0 0 920 410\" \
         font-family=\"Helvetica, Arial, sans-serif\" font-size=\"12\">\n\
         <title>Rotations of one dense layer</title>\n<rect width=\"920\" height=\"410\" fill=\"white\"/>\n",
    );
    svg += &panel(
        76,
        &format!("m = {outputs} outputs, N = {slots} slots"),
        "inputs n",
        by_inputs,
        decades,
    );
    svg += &panel(
        536,
        &format!("n = {inputs} inputs, N = {slots} slots"),
        "outputs m",
        by_outputs,
        decades,
    );
    for (index, (name, colour, dashes, _)) in SERIES.iter().enumerate() {
        let x = 190 + 150 * index;
        svg += &format!(
            "<path d=\"M{x} 390h32\" stroke=\"{colour}\" stroke-width=\"2.5\" stroke-dasharray=\"{dashes}\"/>\
             <text x=\"{}\" y=\"394\">{name}</text>\n",
            x + 40
        );
    }
    svg + "</svg>\n"
}

fn panel(left: u32, title: &str, axis: &str, points: &[(u64, DenseCost)], decades: u32) -> String {
    let octaves = points.last().map_or(1.0, |last| (last.0 as f64).log2().max(1.0));
    let x = |size: f64| WIDTH * size.log2() / octaves;
    // One is added so that zero rotations have a place.
    let y =
        |rotations: f64| HEIGHT * (1.0 - rotations.ln_1p() / 10f64.powi(decades as i32).ln_1p());
    let mut svg = format!("<g transform=\"translate({left} 40)\" text-anchor=\"middle\">\n");
    for tick in [0.0].into_iter().chain((0..=decades).map(|decade| 10f64.powi(decade as i32))) {
        let y = y(tick);
        svg += &format!(
            "<path d=\"M0 {y:.1}H{WIDTH}\" stroke=\"#ddd\"/><text x=\"-6\" y=\"{y:.1}\" dy=\"4\" text-anchor=\"end\">{tick}</text>\n"
        );
    }
    for octave in (0..=octaves as i32).step_by((octaves / 7.0).ceil() as usize) {
        let size = 2f64.powi(octave);
        let x = x(size);
        svg += &format!(
            "<path d=\"M{x:.1} 0V{HEIGHT}\" stroke=\"#ddd\"/><text x=\"{x:.1}\" y=\"298\">{size}</text>\n"
        );
    }
    for (_, colour, dashes, method) in SERIES {
        let place = |(size, cost): &(u64, DenseCost)| {
            format!("{:.1},{:.1}", x(*size as f64), y(method(cost).rotations as f64))
        };
        let line = points.iter().map(place).collect::<Vec<_>>().join(" ");
        svg += &format!(
            "<polyline points=\"{line}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"2.5\" stroke-dasharray=\"{dashes}\"/>\n"
        );
    }
    svg + &format!(
        "<text x=\"178\" y=\"-14\" font-weight=\"bold\">{title}</text><text x=\"178\" y=\"320\">{axis}</text>\
         <text transform=\"translate(-58 140) rotate(-90)\">rotations</text>\n</g>\n"
    )
}
