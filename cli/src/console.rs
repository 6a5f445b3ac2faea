//! Results go to standard output; progress, notes and errors to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;
use slotwise_api::{Control, Progress};
use slotwise_cli::{Error, Result};
use slotwise_ir::render::printable;

use crate::progress::Meter;

const DRAW_EVERY: Duration = Duration::from_millis(100);

pub struct Console {
    /// Whether the result is one JSON object.
    pub json: bool,
    has_printed: AtomicBool,
    /// Of the work that is under way.
    meter: Mutex<Option<Meter>>,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self { json, has_printed: AtomicBool::new(false), meter: Mutex::new(None) }
    }

    fn meter(&self) -> MutexGuard<'_, Option<Meter>> {
        self.meter.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn above_bar<T>(&self, write: impl FnOnce() -> T) -> T {
        match self.meter().as_ref().and_then(|meter| meter.bar.as_ref()) {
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

    pub fn warning(&self, text: &str) {
        self.above_bar(|| log(&format!("warning: {}", printable(text))));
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
        let watch = Watch(self);
        Control::default().with_progress(move |progress| watch.update(progress))
    }

    /// Draws the progress of each control for as long as `work` lasts.
    pub fn drawing<T>(&self, work: impl FnOnce() -> T) -> T {
        std::thread::scope(|scope| {
            let (_working, ended) = mpsc::channel::<()>();
            scope.spawn(move || {
                while ended.recv_timeout(DRAW_EVERY) == Err(RecvTimeoutError::Timeout) {
                    let line = self.meter().as_mut().and_then(|meter| meter.draw(Instant::now()));
                    line.iter().for_each(|line| log(line));
                }
            });
            work()
        })
    }
}

/// Unlike `eprintln!`, this does not panic where standard error is closed.
fn log(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Feeds the console's meter, and takes it away when the work is over.
struct Watch<'a>(&'a Console);

impl Watch<'_> {
    fn update(&self, progress: Progress<'_>) {
        let now = Instant::now();
        self.0.meter().get_or_insert_with(|| Meter::new(now)).update(progress, now);
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.0.meter().take();
    }
}
