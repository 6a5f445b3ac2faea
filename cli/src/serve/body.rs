//! Takes in bodies whose exact size the circuit gives.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{StatusCode, header};
use http_body_util::BodyExt;
use tokio::time::{Instant, timeout_at};

use super::refusal::Refusal;

/// A body must keep up this many bytes a second, after the time-out's grace.
const LEAST_RATE: f64 = 20_000.0;

/// Bodies of one kind.
pub struct Intake {
    size: u64,
    /// The same, or a second size that is allowed.
    largest: u64,
    most_held: u64,
    held: Arc<AtomicU64>,
    timeout: Duration,
}

/// The bytes of one body that have arrived. A client that stalls holds no more than it has sent.
pub struct Held {
    all: Arc<AtomicU64>,
    bytes: u64,
}

impl Drop for Held {
    fn drop(&mut self) {
        self.all.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

impl Intake {
    /// For bodies of `size` bytes, with room for `count` at once.
    pub fn new(size: u64, count: u64, timeout: Duration) -> Self {
        let most_held = size.saturating_mul(count);
        Self { size, largest: size, most_held, held: Arc::default(), timeout }
    }

    /// The same, which also takes bodies of a larger size. They use up more of its room.
    pub fn or_larger(self, largest: u64) -> Self {
        Self { largest, most_held: self.most_held.max(largest), ..self }
    }

    fn fits(&self, size: u64) -> bool {
        size == self.size || size == self.largest
    }

    /// Writes a whole body to `sink`. Errors call it `name`.
    pub async fn receive(
        &self,
        name: &str,
        request: Request,
        sink: &mut (dyn Write + Send),
    ) -> Result<Held, Refusal> {
        if let Some(size) = request.body().size_hint().exact().filter(|&size| !self.fits(size)) {
            return Err(self.refuse(request, self.misfit(name, size)).await);
        }
        if self.held.load(Ordering::Relaxed) + self.size > self.most_held {
            return Err(self.refuse(request, Refusal::busy("too many bodies are arriving")).await);
        }
        let (mut body, mut held) = (self.timed(request), Held { all: self.held.clone(), bytes: 0 });
        while let Some(chunk) = body.next().await? {
            let bytes = chunk.len() as u64;
            held.bytes += bytes;
            let all = self.held.fetch_add(bytes, Ordering::Relaxed) + bytes;
            if held.bytes > self.largest {
                return Err(self.misfit(name, held.bytes));
            }
            if all > self.most_held {
                drop(held);
                body.discard(self.largest).await;
                return Err(Refusal::busy("too many bodies are arriving"));
            }
            let stored = sink.write_all(&chunk);
            stored.map_err(|error| {
                Refusal::new(
                    StatusCode::INSUFFICIENT_STORAGE,
                    format!("cannot store {name}: {error}"),
                )
            })?;
        }
        if self.fits(held.bytes) { Ok(held) } else { Err(self.misfit(name, held.bytes)) }
    }

    /// Lets a client finish sending first, since it would otherwise see a broken connection in
    /// place of the refusal. One that waits for leave to send gets the refusal at once.
    pub async fn refuse(&self, request: Request, refusal: Refusal) -> Refusal {
        if !request.headers().contains_key(header::EXPECT)
            && request.body().size_hint().lower() <= self.largest
        {
            self.timed(request).discard(self.largest).await;
        }
        refusal
    }

    fn timed(&self, request: Request) -> Timed {
        Timed { body: request.into_body(), start: Instant::now(), timeout: self.timeout, bytes: 0 }
    }

    fn misfit(&self, name: &str, size: u64) -> Refusal {
        let (status, fault) = if size > self.size {
            (StatusCode::PAYLOAD_TOO_LARGE, "too long")
        } else {
            (StatusCode::BAD_REQUEST, "too short")
        };
        let help = "make it from this server's client file, with at most one batch to a request";
        Refusal::new(
            status,
            format!(
                "{name} is {fault}: {size} bytes, where this circuit takes {}\n  help: {help}",
                self.size
            ),
        )
    }
}

/// A body that may neither stall nor trickle.
struct Timed {
    body: Body,
    start: Instant,
    timeout: Duration,
    bytes: u64,
}

impl Timed {
    async fn next(&mut self) -> Result<Option<Bytes>, Refusal> {
        let earned = self.start + Duration::from_secs_f64(self.bytes as f64 / LEAST_RATE);
        match timeout_at(earned.min(Instant::now()) + self.timeout, self.body.frame()).await {
            Err(_) => Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body came too slowly")),
            Ok(Some(Err(_))) => Err(Refusal::new(StatusCode::BAD_REQUEST, "the body broke off")),
            Ok(Some(Ok(frame))) => {
                let chunk = frame.into_data().unwrap_or_default();
                self.bytes += chunk.len() as u64;
                Ok(Some(chunk))
            }
            Ok(None) => Ok(None),
        }
    }

    async fn discard(mut self, most: u64) {
        while self.bytes <= most && matches!(self.next().await, Ok(Some(_))) {}
    }
}
