//! A progress bar on a terminal, and an occasional line elsewhere, with the time that is left.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use slotwise_api::Progress;
use slotwise_ir::render::{short_name, show_ms};

/// Quicker work shows no bar.
const BAR_AFTER: Duration = Duration::from_millis(400);
/// Where standard error is a log, it gets a line this often, or sooner when the phase has changed.
const LINE_EVERY: Duration = Duration::from_secs(15);
const PHASE_LINE_AFTER: Duration = Duration::from_secs(5);
const BAR_STEPS: f64 = 1000.0;

/// The latest progress of some work. It is drawn by the clock, so a phase that says little shows too.
pub struct Meter {
    phase: String,
    layer: String,
    done: f64,
    /// When the phase should end.
    end: Option<Instant>,
    /// When the work began or the last line was written, and that line's phase.
    shown: (Instant, String),
    pub bar: Option<ProgressBar>,
}

impl Meter {
    pub fn new(now: Instant) -> Self {
        let (phase, layer) = Default::default();
        Self { phase, layer, done: 0.0, end: None, shown: (now, String::new()), bar: None }
    }

    pub fn update(&mut self, progress: Progress<'_>, now: Instant) {
        progress.phase.clone_into(&mut self.phase);
        progress.layer.clone_into(&mut self.layer);
        self.done = progress.done;
        self.end = progress.time_left.and_then(|left| now.checked_add(left));
    }

    /// Draws the bar, or gives the line for a log if one is due.
    pub fn draw(&mut self, now: Instant) -> Option<String> {
        if !io::stderr().is_terminal() {
            return self.line(now);
        }
        if now - self.shown.0 >= BAR_AFTER {
            let status = self.status(now);
            let bar = self.bar.get_or_insert_with(|| {
                let style = ProgressStyle::with_template("{prefix} {bar:30} {wide_msg}");
                let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
                ProgressBar::new(BAR_STEPS as u64).with_style(style)
            });
            bar.set_position((self.done * BAR_STEPS) as u64);
            bar.set_prefix(self.phase.clone());
            bar.set_message(status);
        }
        None
    }

    fn line(&mut self, now: Instant) -> Option<String> {
        let pause = if self.phase == self.shown.1 { LINE_EVERY } else { PHASE_LINE_AFTER };
        (now - self.shown.0 >= pause).then(|| {
            self.shown = (now, self.phase.clone());
            format!("{}: {}", self.phase, self.status(now).trim_end())
        })
    }

    fn status(&self, now: Instant) -> String {
        let left = match self.end.map(|end| end.saturating_duration_since(now).as_secs_f64()) {
            None | Some(0.0) => String::new(),
            Some(left @ ..100.0) => format!(", {} s left", left.ceil()),
            Some(left) => format!(", {} left", show_ms(1e3 * left)),
        };
        format!("{:.0}%{left}  {}", 100.0 * self.done, short_name(&self.layer, 40))
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_gets_each_long_phase_with_its_time_left() {
        let start = Instant::now();
        let (mut meter, at) = (Meter::new(start), |seconds| start + Duration::from_secs(seconds));
        meter.phase = "fitting".into();
        assert_eq!([4, 5].map(|it| meter.line(at(it))), [None, Some("fitting: 0%".into())]);
        (meter.done, meter.end) = (0.25, Some(at(60)));
        let line = Some("fitting: 25%, 40 s left".into());
        assert_eq!([19, 20].map(|it| meter.line(at(it))), [None, line]);
        (meter.phase, meter.end) = ("planning".into(), Some(at(325)));
        assert_eq!(meter.line(at(25)).unwrap(), "planning: 25%, 5.00 min left");
    }
}
