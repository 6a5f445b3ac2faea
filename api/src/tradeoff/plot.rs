//! Four panels against a logarithmic axis of the tolerance.

use slotwise_ir::render::show_number;

use super::Plan;

const WIDTH: f64 = 356.0;
const HEIGHT: f64 = 190.0;
/// The room between a panel's edge and its outermost points.
const INSET: f64 = 26.0;
const LINE: &str = "#0072b2";
const MISSED: &str = "#d55e00";

/// A unit's size and its name, from the smallest up.
type Units = &'static [(f64, &'static str)];

const TIME: Units = &[(1.0, "ms"), (1e3, "s"), (6e4, "min")];
const BYTES: Units = &[(1e3, "kB"), (1e6, "MB"), (1e9, "GB")];

struct Panel {
    title: &'static str,
    units: Units,
    value: fn(&Plan) -> Option<f64>,
    /// Whether the tolerance itself is drawn, as the bound of the values.
    is_bounded: bool,
}

pub fn svg(plans: &[Plan]) -> String {
    let panel = |title, units, value, is_bounded| Panel { title, units, value, is_bounded };
    let panels = [
        panel("Predicted time on one thread", TIME, |it| Some(it.evaluate_ms), false),
        panel("Error against the model", &[(1.0, "%")], |it| it.error_percent, true),
        panel("Evaluation keys", BYTES, |it| Some(it.eval_keys as f64), false),
        panel("Memory", BYTES, |it| Some(it.memory_bytes as f64), false),
    ];
    let mut svg = String::from(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"880\" height=\"590\" viewBox=\"0 0 880 590\" \
         font-family=\"Helvetica, Arial, sans-serif\" font-size=\"12\" text-anchor=\"middle\">\n\
         <title>Cost against the tolerance</title>\n<rect width=\"880\" height=\"590\" fill=\"white\"/>\n",
    );
    for (index, panel) in panels.iter().enumerate() {
        let (left, top) = (60 + 440 * (index % 2), 44 + 280 * (index / 2));
        svg += &format!("<g transform=\"translate({left} {top})\">\n{}</g>\n", panel.draw(plans));
    }
    if plans.iter().any(|plan| plan.met == Some(false)) {
        svg += &format!(
            "<text x=\"440\" y=\"578\" fill=\"{MISSED}\">A hollow point misses its tolerance.</text>\n"
        );
    }
    svg + "</svg>\n"
}

impl Panel {
    fn draw(&self, plans: &[Plan]) -> String {
        let bounds = plans.iter().filter(|_| self.is_bounded).map(|plan| plan.tolerance);
        let values = plans.iter().filter_map(self.value).filter(|value| value.is_finite());
        let most = values.chain(bounds).fold(0.0, f64::max);
        let &(unit, name) =
            self.units.iter().rfind(|it| most >= 2.0 * it.0).unwrap_or(&self.units[0]);
        // The top leaves room for the label above the highest point.
        let step = tick_step(most / unit);
        let ticks = (1.1 * most / unit / step).ceil().max(1.0);
        let y = |value: f64| HEIGHT * (1.0 - (value / unit / (ticks * step)).min(1.0));
        let (low, high) = (plans[0].tolerance, plans[plans.len() - 1].tolerance);
        let share = |it: f64| if low < high { (it / low).ln() / (high / low).ln() } else { 0.5 };
        let x = |plan: &Plan| INSET + (WIDTH - 2.0 * INSET) * share(plan.tolerance);

        let mut svg = format!(
            "<text x=\"{middle}\" y=\"-16\" font-weight=\"bold\" font-size=\"13\">{} ({name})</text>\
             <text x=\"{middle}\" y=\"{}\">tolerance (%)</text>\n",
            self.title,
            HEIGHT + 36.0,
            middle = WIDTH / 2.0
        );
        for tick in (0..=ticks as u32).map(|tick| f64::from(tick) * step) {
            let (y, label) = (y(tick * unit), tick as f32);
            svg += &format!(
                "<path d=\"M0 {y:.1}H{WIDTH}\" stroke=\"#ddd\"/><text x=\"-6\" y=\"{y:.1}\" dy=\"4\" text-anchor=\"end\">{label}</text>\n"
            );
        }
        for plan in plans {
            let (x, label) = (x(plan), plan.tolerance);
            svg += &format!("<text x=\"{x:.1}\" y=\"{}\">{label}</text>\n", HEIGHT + 17.0);
        }
        let path = |value: fn(&Plan) -> Option<f64>| {
            let place = |plan| Some(format!("{:.1},{:.1}", x(plan), y(value(plan)?)));
            plans.iter().filter_map(place).collect::<Vec<_>>().join(" ")
        };
        if self.is_bounded {
            svg += &format!(
                "<path d=\"M{} M8 12h24\" fill=\"none\" stroke=\"#888\" stroke-dasharray=\"5 4\"/>\
                 <text x=\"38\" y=\"16\" fill=\"#666\" text-anchor=\"start\">allowed</text>\n",
                path(|plan| Some(plan.tolerance))
            );
        }
        svg += &format!(
            "<polyline points=\"{}\" fill=\"none\" stroke=\"{LINE}\" stroke-width=\"2.5\"/>\n",
            path(self.value)
        );
        for (plan, value) in plans.iter().filter_map(|plan| Some((plan, (self.value)(plan)?))) {
            let (fill, stroke) =
                if plan.met == Some(false) { ("white", MISSED) } else { (LINE, LINE) };
            let (x, y, label) = (x(plan), y(value), show_number(value / unit));
            svg += &format!(
                "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"4\" fill=\"{fill}\" stroke=\"{stroke}\" stroke-width=\"2\"/>\
                 <text x=\"{x:.1}\" y=\"{y:.1}\" dy=\"-10\" font-size=\"11\" fill=\"{stroke}\">{label}</text>\n"
            );
        }
        svg
    }
}

/// 1, 2 or 5 times a power of ten, so that at most five steps reach `most`.
fn tick_step(most: f64) -> f64 {
    let least = if most > 0.0 { most / 5.0 } else { 1.0 };
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|it| it * power).find(|&it| it >= least).unwrap_or(10.0 * power)
}
