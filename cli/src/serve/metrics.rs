//! Counts and times, in Prometheus's text format.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The upper ends of the histogram's buckets, in seconds.
const BUCKETS: [f64; 12] =
    [0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, f64::INFINITY];

#[derive(Default)]
pub struct Metrics(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    /// By route and status. No text of a client's becomes a label.
    responses: BTreeMap<(&'static str, u16), u64>,
    inputs: u64,
    evaluations: [u64; BUCKETS.len()],
    evaluation_time: Duration,
}

impl Metrics {
    fn lock(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn responded(&self, route: &'static str, status: u16) {
        *self.lock().responses.entry((route, status)).or_default() += 1;
    }

    pub fn evaluated(&self, inputs: u64, time: Duration) {
        let counts = &mut *self.lock();
        counts.inputs += inputs;
        counts.evaluation_time += time;
        for (count, end) in counts.evaluations.iter_mut().zip(BUCKETS) {
            *count += u64::from(time.as_secs_f64() <= end);
        }
    }

    /// The page, with `gauges` of a name, a meaning and a value.
    pub fn render(&self, gauges: &[(&str, &str, u64)]) -> String {
        let (counts, mut page) = (self.lock(), String::new());
        let mut family = |name: &str, kind: &str, meaning: &str, series: Vec<String>| {
            page += &format!("# HELP slotwise_{name} {meaning}\n# TYPE slotwise_{name} {kind}\n");
            page.extend(series.iter().map(|line| format!("slotwise_{name}{line}\n")));
        };
        let responses = counts.responses.iter().map(|((route, status), count)| {
            format!("{{route=\"{route}\",status=\"{status}\"}} {count}")
        });
        family("responses_total", "counter", "HTTP responses.", responses.collect());
        family(
            "inputs_total",
            "counter",
            "Inputs that were evaluated.",
            vec![format!(" {}", counts.inputs)],
        );
        let bucket = |(end, count): (f64, u64)| {
            format!("_bucket{{le=\"{}\"}} {count}", end.to_string().replace("inf", "+Inf"))
        };
        let mut times: Vec<_> = BUCKETS.into_iter().zip(counts.evaluations).map(bucket).collect();
        times.push(format!("_sum {}", counts.evaluation_time.as_secs_f64()));
        times.push(format!("_count {}", counts.evaluations[BUCKETS.len() - 1]));
        family(
            "evaluation_seconds",
            "histogram",
            "The time of a request once it has a thread.",
            times,
        );
        for (name, meaning, value) in gauges {
            family(name, "gauge", meaning, vec![format!(" {value}")]);
        }
        page
    }
}
