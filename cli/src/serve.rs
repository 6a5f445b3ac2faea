//! `slotwise serve`: a circuit behind HTTP. `docs/service.md` has the routes.

mod body;
mod cache;
mod lanes;
mod listen;
mod metrics;
mod refusal;
mod routes;
#[cfg(test)]
mod tests;
mod turns;
mod web;

use std::net::{TcpListener, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::value_parser;
use serde_json::json;
use slotwise_api::{Circuit, Server};
use slotwise_cli::{Error, Result};
use slotwise_ir::file::Kind;
use slotwise_ir::render::show_bytes;
use tokio::sync::Semaphore;

use self::body::Intake;
use self::cache::Cache;
use self::routes::Service;
use self::web::WebOptions;
use crate::console::Console;
use crate::flags::Flags;
use crate::machine::{MemoryLimit, parse_bytes};
use crate::model::show_warnings;

const KEY_CACHE_BYTES: u64 = 2_000_000_000;
const QUEUE_BYTES: u64 = 1_000_000_000;
const QUEUE_REQUESTS: u64 = 64;
/// Bodies that arrive slowly have room of their own, so that they take none from the queue.
const ARRIVING_REQUESTS: u64 = 64;
const ARRIVING_KEYS: u64 = 16;

#[derive(clap::Args)]
pub struct Arguments {
    /// The .circuit file
    circuit: PathBuf,
    /// The address to listen on; port 0 takes any that is free
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8750")]
    listen: String,
    #[command(flatten)]
    token: Token,
    /// Room for clients' evaluation keys [default: 2GB within the memory limit, and at least one set]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    key_cache: Option<u64>,
    /// Requests that may wait for a thread; more get 503 [default: 64, or as many as fit 1GB]
    #[arg(long, value_name = "N")]
    queue: Option<u16>,
    /// How long a client may stall while it sends or receives
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = value_parser!(u32).range(1..))]
    timeout: u32,
    #[command(flatten)]
    memory: MemoryLimit,
    #[command(flatten)]
    web: WebOptions,
}

/// The secret that a service and its clients share.
#[derive(clap::Args)]
pub struct Token {
    /// The bearer token. Other users of the machine can see it here, but not in the variable or a file
    #[arg(long, env = "SLOTWISE_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// A file that holds the bearer token, in place of --token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

impl Token {
    pub fn read(self) -> Result<Option<String>> {
        let read = |path: PathBuf| {
            std::fs::read_to_string(&path).map_err(|error| Error::io("read", &path, error))
        };
        let Some(token) = self.token_file.map(read).transpose()?.or(self.token) else {
            return Ok(None);
        };
        let token = token.trim_start_matches('\u{feff}').trim();
        // An empty token may be an unset variable, and must not turn the check off.
        if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::new(
                "the token is empty, or holds a space or a character outside ASCII",
            ));
        }
        Ok(Some(token.to_owned()))
    }
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { circuit, listen, token, key_cache, queue, timeout, memory, web } = arguments;
    let web = web.read()?;
    let (token, timeout) = (token.read()?, Duration::from_secs(timeout.into()));
    let circuit = Circuit::load(&circuit).flags()?;
    show_warnings(&circuit, console);
    let mut server = Server::without_weights(&circuit, memory.memory_limit).flags()?;
    drop(circuit);
    let listener = bind(&listen)?;
    let address = listener.local_addr()?;

    let (plan, sizes) = (server.memory(), server.ports().interface().sizes());
    let workers = plan.parallel_requests;
    let queue = queue.map_or((QUEUE_BYTES / sizes.request).clamp(1, QUEUE_REQUESTS), u64::from);
    let one_set = if plan.keys_mapped { sizes.eval_keys } else { plan.keys }.max(1);
    let taken = plan.total + (workers as u64 - 1) * plan.per_request + queue * sizes.request;
    let key_cache = key_cache
        .unwrap_or((plan.limit.saturating_sub(taken) + one_set).min(KEY_CACHE_BYTES).max(one_set));
    if key_cache < one_set {
        let (cache, keys) = (show_bytes(key_cache), show_bytes(one_set));
        return Err(Error::new(format!(
            "--key-cache is {cache}, but one client's keys take {keys}"
        )));
    }
    server.keep_weights(&console.control()).flags()?;
    let arriving =
        queue + workers as u64 + (QUEUE_BYTES / sizes.request).clamp(1, ARRIVING_REQUESTS);
    let service = Service {
        client_file: server.ports().interface().to_bytes().into(),
        token: token.as_deref().map(|token| blake3::hash(token.as_bytes())),
        cache: Cache::new(key_cache, one_set),
        requests: Intake::new(sizes.request, arriving, timeout)
            .or_larger(server.ports().interface().public_file_length(Kind::Request, 1)),
        uploads: Intake::new(
            sizes.eval_keys,
            (2 * KEY_CACHE_BYTES / sizes.eval_keys).clamp(2, ARRIVING_KEYS),
            timeout,
        ),
        places: Arc::new(Semaphore::new(queue as usize + workers)),
        workers: Arc::new(Semaphore::new(workers)),
        lanes: lanes::Lanes::new(workers)?,
        loader: Arc::new(Semaphore::new(1)),
        metrics: Default::default(),
        server,
    };
    if token.is_none() && !address.ip().is_loopback() {
        console.note(format!(
            "whoever reaches {address} can query the model; --token asks for a secret"
        ));
    }
    let url = format!("http://{address}");
    let facts = json!({ "url": url, "circuit": service.server.ports().circuit(), "workers": workers, "queue": queue, "key_cache_bytes": key_cache });
    let ready = || {
        console.print(if console.json {
            format!("{facts}\n")
        } else {
            format!("listening on {url}\n")
        })
    };
    listen::serve(listener, web.around(routes::router(Arc::new(service))), timeout, ready, console)
}

/// A port alone stays on this machine.
fn bind(address: &str) -> Result<TcpListener> {
    let port = address.strip_prefix(':').unwrap_or(address).parse::<u16>();
    let address = port.map_or(address.to_owned(), |port| format!("127.0.0.1:{port}"));
    let bound = address.to_socket_addrs().and_then(|found| TcpListener::bind(found.as_slice()));
    bound.map_err(|error| {
        Error::from(error)
            .about(format!("cannot listen on {address}"))
            .help("choose another address with --listen HOST:PORT")
    })
}
