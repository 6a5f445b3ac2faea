//! What each route does.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use slotwise_api::{EvalKeys, Server};
use slotwise_ir::file::{Fingerprint, Kind, Reader};
use slotwise_runtime::peak_memory;
use tokio::sync::Semaphore;

use super::body::Intake;
use super::cache::Cache;
use super::lanes::Lanes;
use super::metrics::Metrics;
use super::refusal::Refusal;
use super::turns::in_turn;

pub struct Service {
    pub server: Server,
    pub client_file: Bytes,
    /// The token's digest, which compares in constant time.
    pub token: Option<blake3::Hash>,
    pub cache: Cache<EvalKeys>,
    pub requests: Intake,
    pub uploads: Intake,
    /// One for each request that waits or runs.
    pub places: Arc<Semaphore>,
    /// One for each request that runs.
    pub workers: Arc<Semaphore>,
    pub lanes: Lanes,
    /// Keys are loaded one set at a time.
    pub loader: Arc<Semaphore>,
    pub metrics: Metrics,
}

type Shared = State<Arc<Service>>;

pub fn router(service: Arc<Service>) -> Router {
    let guarded = |name: &'static str, handlers: MethodRouter<Arc<Service>>| {
        handlers.layer(middleware::from_fn_with_state((service.clone(), name), guard))
    };
    Router::new()
        .route("/health", get(async || "ok\n"))
        .route("/metrics", guarded("metrics", get(metrics)))
        .route(
            "/v1/client",
            guarded("client", get(async |State(service): Shared| service.client_file.clone())),
        )
        .route("/v1/keys/{digest}", guarded("keys", get(has_keys).put(upload)))
        .route("/v1/evaluate/{digest}", guarded("evaluate", post(evaluate)))
        .fallback(async || Refusal::new(StatusCode::NOT_FOUND, "there is no such route"))
        .with_state(service.clone())
}

/// Checks the token, and counts the response.
async fn guard(
    State((service, route)): State<(Arc<Service>, &'static str)>,
    request: Request,
    next: Next,
) -> Response {
    let given = request
        .headers()
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    let given = given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let given = given.map(|(_, token)| blake3::hash(token.trim().as_bytes()));
    let response = if service.token.is_none() || service.token == given {
        next.run(request).await
    } else {
        let refusal = Refusal::new(StatusCode::UNAUTHORIZED, "the token is missing or wrong");
        service.requests.refuse(request, refusal).await.into_response()
    };
    service.metrics.responded(route, response.status().as_u16());
    response
}

async fn metrics(State(service): Shared) -> impl IntoResponse {
    let (sets, bytes) = service.cache.size();
    let mut gauges = vec![
        ("key_sets", "Clients whose evaluation keys are held", sets),
        ("key_bytes", "The size of those keys", bytes),
        (
            "free_workers",
            "Requests that could start at once",
            service.workers.available_permits() as u64,
        ),
        (
            "free_places",
            "Requests that could start or wait",
            service.places.available_permits() as u64,
        ),
    ];
    gauges.extend(
        peak_memory()
            .map(|bytes| ("peak_memory_bytes", "The most memory that the process has had", bytes)),
    );
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], service.metrics.render(&gauges))
}

fn parse_digest(text: &str) -> Result<Fingerprint, Refusal> {
    text.parse()
        .map_err(|_| Refusal::new(StatusCode::BAD_REQUEST, "a digest has 64 hexadecimal digits"))
}

async fn has_keys(
    State(service): Shared,
    Path(digest): Path<String>,
) -> Result<StatusCode, Refusal> {
    service
        .cache
        .get(parse_digest(&digest)?)
        .map(|_| StatusCode::NO_CONTENT)
        .ok_or_else(Refusal::unknown_keys)
}

async fn upload(
    State(service): Shared,
    Path(digest): Path<String>,
    request: Request,
) -> Result<StatusCode, Refusal> {
    const NAME: &str = "the file of keys";
    let digest = parse_digest(&digest)?;
    let no_room = |error| {
        Refusal::new(StatusCode::INSUFFICIENT_STORAGE, format!("cannot store {NAME}: {error}"))
    };
    let mut file = tempfile::tempfile().map_err(no_room)?;
    let held = service.uploads.receive(NAME, request, &mut file).await?;
    in_turn(service.loader.clone(), move |_| {
        let _held = held;
        let mut reader = Reader::from_file(NAME, file)?;
        reader.expect(Kind::EvalKeys, Some(service.server.ports().circuit()), None)?;
        if reader.check()? != Some(digest) {
            return Err(Refusal::new(
                StatusCode::BAD_REQUEST,
                format!("{NAME} does not have the digest {digest}"),
            ));
        }
        if service.cache.get(digest).is_some() {
            return Ok(StatusCode::NO_CONTENT);
        }
        if !service.cache.make_room() {
            return Err(Refusal::busy("all the keys that it has room for are in use"));
        }
        service.cache.insert(digest, service.server.load_keys(reader)?);
        Ok(StatusCode::CREATED)
    })
    .await
}

async fn evaluate(
    State(service): Shared,
    Path(digest): Path<String>,
    request: Request,
) -> Result<Vec<u8>, Refusal> {
    const NAME: &str = "the request";
    let digest = parse_digest(&digest)?;
    if service.cache.get(digest).is_none() {
        return Err(service.requests.refuse(request, Refusal::unknown_keys()).await);
    }
    // Until all of a request is here it holds neither keys nor a place, so a slow one blocks nobody.
    let mut body = Vec::new();
    let held = service.requests.receive(NAME, request, &mut body).await?;
    let keys = service.cache.get(digest).ok_or_else(Refusal::unknown_keys)?;
    let place = service
        .places
        .clone()
        .try_acquire_owned()
        .map_err(|_| Refusal::busy("its queue is full"))?;
    in_turn(service.workers.clone(), move |control| {
        let (_held, _place) = (held, place);
        let (start, mut response) = (Instant::now(), Vec::new());
        let inputs = service.lanes.run(service.workers.available_permits() == 0, || {
            service.server.evaluate_to(&keys, &body, &mut response, control)
        })?;
        service.metrics.evaluated(inputs, start.elapsed());
        Ok(response)
    })
    .await
}
