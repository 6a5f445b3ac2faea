//! Connections and turns, with work whose length the test decides.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use axum::Router;
use axum::routing::post;
use hyper_util::server::graceful::GracefulShutdown;
use slotwise_api::Control;
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;

use super::listen::accept;
use super::turns::in_turn;

const TIMEOUT: Duration = Duration::from_secs(1);
/// A test that waits this long has failed.
const NEVER: Duration = Duration::from_secs(60);

/// Serves `work` with one turn, until the runtime is dropped. Gives a way to send a request.
fn start(
    work: impl Fn(&Control) + Clone + Send + Sync + 'static,
) -> (Runtime, impl Fn() -> TcpStream) {
    let (runtime, turns) = (Runtime::new().unwrap(), Arc::new(Semaphore::new(1)));
    let handler = move || {
        in_turn(turns.clone(), move |control| {
            work(control);
            Ok("answered")
        })
    };
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let (address, router) =
        (listener.local_addr().unwrap(), Router::new().route("/", post(handler)));
    runtime.spawn(async move { accept(listener, router, TIMEOUT, &GracefulShutdown::new()).await });
    let ask = move || {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(NEVER)).unwrap();
        stream.write_all(b"POST / HTTP/1.1\r\nhost: test\r\nconnection: close\r\n\r\n").unwrap();
        stream
    };
    (runtime, ask)
}

#[test]
fn neither_work_nor_the_wait_for_a_turn_is_timed_out() {
    let (_runtime, ask) = start(|_| std::thread::sleep(TIMEOUT.mul_f64(1.5)));
    for mut stream in [ask(), ask()] {
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        assert!(
            response.starts_with("HTTP/1.1 200") && response.ends_with("answered"),
            "{response}"
        );
    }
}

#[test]
fn a_client_that_leaves_ends_its_work_and_frees_its_turn() {
    let (started, starts) = mpsc::channel();
    let (runtime, ask) = start(move |control| {
        started.send(()).unwrap();
        while control.proceed().is_ok() {
            std::thread::sleep(Duration::from_millis(5));
        }
    });
    // There is one turn, so the second starts only if the first has ended.
    let have_started = [(); 2].map(|()| {
        let _leaves = ask();
        starts.recv_timeout(NEVER).is_ok()
    });
    runtime.shutdown_background();
    assert_eq!(have_started, [true, true]);
}
