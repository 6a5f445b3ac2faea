//! Counts and times, in Prometheus's text format.

use std::time::Duration;

use prometheus_client::encoding::text::encode_registry;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

/// The upper ends of the histogram's buckets, in seconds.
const BUCKETS: [f64; 11] = [0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0];

pub struct Metrics {
    /// By route and status. No text of a client's becomes a label.
    responses: Family<[(&'static str, String); 2], Counter>,
    inputs: Counter,
    evaluations: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        let evaluations = Histogram::new(BUCKETS);
        Self { responses: Family::default(), inputs: Counter::default(), evaluations }
    }
}

impl Metrics {
    pub fn responded(&self, route: &'static str, status: u16) {
        let labels = [("route", route.into()), ("status", status.to_string())];
        self.responses.get_or_create(&labels).inc();
    }

    pub fn evaluated(&self, inputs: u64, time: Duration) {
        self.inputs.inc_by(inputs);
        self.evaluations.observe(time.as_secs_f64());
    }

    /// The page, with `gauges` of a name, a meaning and a value.
    pub fn render(&self, gauges: &[(&str, &str, u64)]) -> String {
        let mut registry = Registry::with_prefix("slotwise");
        registry.register("responses", "HTTP responses", self.responses.clone());
        registry.register("inputs", "Inputs that were evaluated", self.inputs.clone());
        let meaning = "The time of a request once it has a thread";
        registry.register("evaluation_seconds", meaning, self.evaluations.clone());
        for &(name, meaning, value) in gauges {
            registry.register(name, meaning, ConstGauge::new(value));
        }
        let mut page = String::new();
        encode_registry(&mut page, &registry).expect("a string takes any text");
        // The library writes OpenMetrics. Scrapers and dashboards know this page in the older
        // format, where a counter is declared with its suffix and a whole bound has no fraction.
        let declared = |page: String, name| {
            page.replace(&format!(" slotwise_{name} "), &format!(" slotwise_{name}_total "))
        };
        ["responses", "inputs"].into_iter().fold(page, declared).replace(".0\"}", "\"}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_page_has_the_series_that_dashboards_know() {
        let metrics = Metrics::default();
        metrics.responded("keys", 201);
        metrics.evaluated(3, Duration::from_millis(500));
        let page = metrics.render(&[("key_sets", "Clients", 2)]);
        for line in [
            "# TYPE slotwise_responses_total counter",
            "slotwise_responses_total{route=\"keys\",status=\"201\"} 1",
            "# HELP slotwise_inputs_total Inputs that were evaluated.",
            "slotwise_inputs_total 3",
            "slotwise_evaluation_seconds_bucket{le=\"0.3\"} 0",
            "slotwise_evaluation_seconds_bucket{le=\"1\"} 1",
            "slotwise_evaluation_seconds_bucket{le=\"+Inf\"} 1",
            "slotwise_evaluation_seconds_sum 0.5",
            "slotwise_key_sets 2",
        ] {
            assert!(page.lines().any(|it| it == line), "{line}\n{page}");
        }
    }
}
