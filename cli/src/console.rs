//! Results go to standard output; progress, notes and errors to standard error.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use slotwise_api::{Control, Progress};
use slotwise_cli::{Error, Result};
use slotwise_ir::render::{printable, show_ms};

/// Quicker work shows no bar.
const BAR_AFTER: Duration = Duration::from_millis(400);
/// Where standard error is a log, it gets a line of progress this often.
const LINE_EVERY: Duration = Duration::from_secs(15);

pub struct Console {
    /// Whether the result is one JSON object.
    pub json: bool,
    has_printed: AtomicBool,
    phase: Mutex<Option<Phase>>,
}

/// The work whose progress is being shown.
struct Phase {
    label: String,
    start: Instant,
    shown: Instant,
    bar: Option<ProgressBar>,
}

impl Drop for Phase {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self { json, has_printed: AtomicBool::new(false), phase: Mutex::new(None) }
    }

    fn phase(&self) -> MutexGuard<'_, Option<Phase>> {
        self.phase.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn above_bar<T>(&self, write: impl FnOnce() -> T) -> T {
        match self.phase().as_ref().and_then(|phase| phase.bar.as_ref()) {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    /// Writes `text` as it is. A reader that has gone, as `head` does, is no failure.
    pub fn print(&self, text: impl Display) -> Result<()> {
        self.has_printed.store(true, Ordering::Relaxed);
        let written = self.above_bar(|| {
            let mut out = io::BufWriter::new(io::stdout().lock());
            write!(out, "{text}").and_then(|()| out.flush())
        });
        match written {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::from(error).about("cannot write standard output"))
            }
            _ => Ok(()),
        }
    }

    pub fn print_json(&self, value: &impl Serialize) -> Result<()> {
        self.print(serde_json::to_string_pretty(value)? + "\n")
    }

    /// Prints a result as JSON or as text, whichever was asked for.
    pub fn report(&self, value: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if self.json { self.print_json(value) } else { self.print(text()) }
    }

    pub fn note(&self, text: impl Display) {
        self.above_bar(|| log(&format!("note: {}", printable(&text.to_string()))));
    }

    /// Tells of an error that does not end the command.
    pub fn error(&self, error: &Error) {
        // A message may list several nodes. The indent keeps a name from posing as a line of ours.
        let lines = |text: &str| {
            text.split('\n')
                .map(|line| printable(line.trim_start()))
                .collect::<Vec<_>>()
                .join("\n    ")
        };
        let help = error.help.as_deref().map(|help| format!("\n  help: {}", lines(help)));
        self.above_bar(|| {
            log(&format!("error: {}{}", lines(&error.message), help.unwrap_or_default()))
        });
    }

    /// Tells why the command ends.
    pub fn fail(&self, error: &Error) {
        self.error(error);
        if self.json && !self.has_printed.load(Ordering::Relaxed) {
            // The exit status still tells of the failure if this cannot be written.
            let _ =
                self.print_json(&serde_json::json!({ "error": error.message, "help": error.help }));
        }
    }

    /// Shows the progress of the work under it, until it is dropped.
    pub fn control(&self) -> Control<'_> {
        let meter = Meter { console: self };
        Control::default().with_progress(move |progress| meter.show(progress))
    }
}

/// Unlike `eprintln!`, this does not panic where standard error is closed.
fn log(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// A progress bar on a terminal, and an occasional line elsewhere, with the time that is left.
struct Meter<'a> {
    console: &'a Console,
}

impl Meter<'_> {
    fn show(&self, Progress { phase: label, done, time_left, layer, .. }: Progress<'_>) {
        const STEPS: f64 = 1000.0;
        let (mut phase, now) = (self.console.phase(), Instant::now());
        phase.take_if(|phase| phase.label != label);
        let phase = phase.get_or_insert_with(|| Phase {
            label: label.into(),
            start: now,
            shown: now,
            bar: None,
        });
        let is_terminal = || io::stderr().is_terminal();
        let (elapsed, waited) = (now - phase.start, now - phase.shown);
        if elapsed < BAR_AFTER
            || waited < BAR_AFTER / 8
            || done <= 0.0
            || (waited < LINE_EVERY && !is_terminal())
        {
            return;
        }
        phase.shown = now;
        let status = format!("{:.0}%{}  {}", 100.0 * done, show_left(time_left), printable(layer));
        if !is_terminal() {
            return log(format!("{label}: {status}").trim_end());
        }
        let bar = phase.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{prefix} {bar:30} {wide_msg}");
            let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
            ProgressBar::new(STEPS as u64).with_style(style).with_prefix(label.to_owned())
        });
        bar.set_message(status);
        bar.set_position((done * STEPS) as u64);
    }
}

fn show_left(time: Option<Duration>) -> String {
    match time.map(|time| time.as_secs_f64()) {
        None => String::new(),
        Some(left @ ..100.0) => format!(", {} s left", left.ceil()),
        Some(left) => format!(", {} left", show_ms(1e3 * left)),
    }
}

impl Drop for Meter<'_> {
    fn drop(&mut self) {
        self.console.phase().take();
    }
}
