//! What browsers need: the files of a page, and leave to call the service from another origin.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path as Route, State};
use axum::http::{HeaderValue, Method, StatusCode, Uri, header};
use axum::response::IntoResponse;
use axum::routing::get;
use slotwise_cli::{Error, Result};
use tower_http::cors::{AllowOrigin, CorsLayer};

use super::refusal::Refusal;

/// Only these are served, so that a circuit, a key or a token in the folder stays private.
const TYPES: &[(&str, &str)] = &[
    ("html", "text/html; charset=utf-8"),
    ("js", "text/javascript; charset=utf-8"),
    ("mjs", "text/javascript; charset=utf-8"),
    ("css", "text/css; charset=utf-8"),
    ("wasm", "application/wasm"),
    ("svg", "image/svg+xml"),
    ("png", "image/png"),
    ("jpg", "image/jpeg"),
    ("ico", "image/x-icon"),
    ("woff2", "font/woff2"),
];
const MOST_PAGE_BYTES: u64 = 100_000_000;
const INDEX: &str = "index.html";

#[derive(clap::Args)]
#[command(next_help_heading = "Browsers")]
pub struct WebOptions {
    /// Also serve the page in this folder, such as web/dist/page. Its visitors trust this server
    #[arg(long, value_name = "FOLDER")]
    web: Option<PathBuf>,
    /// Let pages of this origin, such as https://example.com, call the service; * is any. Repeatable
    #[arg(long, value_name = "ORIGIN", value_parser = parse_origin)]
    allow_origin: Vec<HeaderValue>,
}

/// The type and the contents of each file, by its path in a URL. No request reaches the disk.
type Files = HashMap<String, (&'static str, Bytes)>;

pub struct Web {
    files: Option<Arc<Files>>,
    origins: Vec<HeaderValue>,
}

/// An origin as browsers send it.
fn parse_origin(text: &str) -> Result<HeaderValue, &'static str> {
    const FORM: &str = "an origin is SCHEME://HOST[:PORT] without a path, or * for any";
    if text == "*" {
        return Ok(HeaderValue::from_static("*"));
    }
    let uri: Uri = text.to_ascii_lowercase().parse().map_err(|_| FORM)?;
    let (scheme, host) = uri.scheme_str().zip(uri.authority()).ok_or(FORM)?;
    if uri.path_and_query().is_some_and(|it| it != "/") || host.as_str().contains(['@', '*']) {
        return Err(FORM);
    }
    let host = match (scheme, host.port_u16()) {
        ("http", Some(80)) | ("https", Some(443)) => host.host(),
        _ => host.as_str(),
    };
    format!("{scheme}://{host}").parse().map_err(|_| FORM)
}

/// Takes the files below `folder`, except for hidden ones and links.
fn gather(folder: &Path, prefix: &str, files: &mut Files, room: &mut u64) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (name, facts) = (entry.file_name().to_string_lossy().into_owned(), entry.metadata()?);
        let extension = name.rsplit_once('.').map(|parts| parts.1);
        let kind = TYPES.iter().find(|it| Some(it.0) == extension).filter(|_| facts.is_file());
        if name.starts_with('.') {
            continue;
        } else if facts.is_dir() {
            gather(&entry.path(), &format!("{prefix}{name}/"), files, room)?;
        } else if let Some((_, kind)) = kind {
            let too_large = || io::Error::other("its files take more than 100 MB");
            *room = room.checked_sub(facts.len()).ok_or_else(too_large)?;
            files.insert(format!("{prefix}{name}"), (kind, fs::read(entry.path())?.into()));
        }
    }
    Ok(())
}

fn read_page(folder: &Path) -> Result<Arc<Files>> {
    const HELP: &str = "build the page with `npm run build` in web/, and pass --web web/dist/page";
    if !folder.join(INDEX).symlink_metadata().is_ok_and(|it| it.is_file()) {
        return Err(Error::new(format!("{} has no file {INDEX}", folder.display())).help(HELP));
    }
    let (mut files, mut room) = (Files::new(), MOST_PAGE_BYTES);
    gather(folder, "", &mut files, &mut room).map_err(|why| Error::io("serve", folder, why))?;
    Ok(files.into())
}

impl WebOptions {
    pub fn read(self) -> Result<Web> {
        let files = self.web.as_deref().map(read_page).transpose()?;
        Ok(Web { files, origins: self.allow_origin })
    }
}

async fn file(
    State(files): State<Arc<Files>>,
    path: Option<Route<String>>,
) -> Result<impl IntoResponse, Refusal> {
    let found = files.get(path.as_ref().map_or(INDEX, |path| &path.0)).cloned();
    let (kind, bytes) =
        found.ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, "there is no such route"))?;
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    Ok((headers, bytes))
}

impl Web {
    /// The service's routes with the page beside them. The page needs no token: it asks for one.
    pub fn around(self, mut router: Router) -> Router {
        if let Some(files) = self.files {
            let page = get(file).with_state(files);
            router = router.route("/", page.clone()).route("/{*path}", page);
        }
        let origins = match &self.origins[..] {
            [] => return router,
            some if some.iter().any(|origin| origin == "*") => AllowOrigin::any(),
            _ => AllowOrigin::list(self.origins),
        };
        router.layer(
            CorsLayer::new()
                .allow_origin(origins)
                .allow_methods([Method::GET, Method::PUT, Method::POST])
                .allow_headers([header::AUTHORIZATION, header::CONTENT_TYPE])
                .expose_headers([header::RETRY_AFTER])
                .max_age(Duration::from_secs(3600)),
        )
    }
}
