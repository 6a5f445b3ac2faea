//! Connections: how many, how long they may stall, and a clean stop.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use slotwise_cli::{Error, Result};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_io_timeout::TimeoutWriter;

use crate::console::Console;

const MOST_CONNECTIONS: usize = 1000;
const BUFFER_BYTES: usize = 128 << 10;
/// A connection is silent while its request is evaluated. Probes keep routers from forgetting it,
/// and find a client whose machine has gone, so that its work ends.
const PROBES: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(30)).with_interval(Duration::from_secs(10));

/// Serves until SIGTERM or Ctrl-C, then answers the requests that are under way. A second signal
/// ends those too. `ready` is called once a signal would be heard.
pub fn serve(
    listener: std::net::TcpListener,
    router: Router,
    timeout: Duration,
    ready: impl FnOnce() -> Result<()>,
    console: &Console,
) -> Result<()> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let outcome = runtime.block_on(async {
        listener.set_nonblocking(true)?;
        let (listener, mut signals) = (TcpListener::from_std(listener)?, Signals::new()?);
        ready()?;
        let connections = GracefulShutdown::new();
        tokio::select! {
            () = accept(listener, router, timeout, &connections) => {}
            () = signals.next() => {}
        }
        console.note("stopping, once the requests that are under way have their answers");
        tokio::select! {
            () = connections.shutdown() => Ok(()),
            () = signals.next() => Err(Error::new("stopped with requests unanswered")),
        }
    });
    runtime.shutdown_background();
    outcome
}

pub async fn accept(
    listener: TcpListener,
    router: Router,
    timeout: Duration,
    connections: &GracefulShutdown,
) {
    let room = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(timeout).max_buf_size(BUFFER_BYTES);
    while let Ok(place) = room.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // The process may be out of descriptors until a connection ends.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        // A connection works without these.
        let _ = (stream.set_nodelay(true), SockRef::from(&stream).set_tcp_keepalive(&PROBES));
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(timeout));
        let service = TowerToHyperService::new(router.clone());
        let connection =
            connections.watch(http.serve_connection(TokioIo::new(Box::pin(stream)), service));
        tokio::spawn(async move {
            // A connection that breaks concerns only its client.
            let _ = pin!(connection).await;
            drop(place);
        });
    }
}

#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn new() -> std::io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    fn new() -> std::io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    async fn next(&mut self) {
        self.0.recv().await;
    }
}
