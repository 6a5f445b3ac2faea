//! HTTP and HTTPS, and which failures are worth another try.

use std::io::{self, Read};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use ureq::http::{HeaderValue, Response, Uri};
use ureq::tls::{RootCerts, TlsConfig};
use ureq::{Agent, Body, RequestBuilder, SendBody};

use super::RemoteOptions;
use crate::{Error, ErrorKind, Monitor, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_MESSAGE_BYTES: u64 = 1000;

/// What came of a request that did not fail for good.
pub(super) enum Reply {
    Done(Vec<u8>),
    NotFound(Error),
    /// The server is away or busy, and may have said for how long.
    Later {
        error: Error,
        after: Option<Duration>,
    },
}

pub(super) struct Endpoint {
    agent: Agent,
    /// Without a final slash.
    base: String,
    authorization: Option<HeaderValue>,
}

fn network(why: impl Into<String>) -> Error {
    Error::new(ErrorKind::Network, why)
}

impl Endpoint {
    pub fn new(url: &str, options: &RemoteOptions) -> Result<Self> {
        let base = url.trim().trim_end_matches('/');
        let base = if base.contains("://") { base.to_owned() } else { format!("http://{base}") };
        let is_plain = |uri: &Uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.query().is_none()
                && !base.contains('#')
        };
        let uri = base.parse().ok().filter(is_plain);
        let host = uri.as_ref().and_then(Uri::host).ok_or_else(|| {
            network(format!("{url:?} is not the address of a server"))
                .help("write it as http://HOST:PORT or https://HOST")
        })?;
        let is_local = host == "localhost"
            || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        #[expect(
            deprecated,
            reason = "the provider with post-quantum key exchange takes minutes to build"
        )]
        let provider = std::sync::Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::PlatformVerifier)
            .unversioned_rustls_crypto_provider(provider);
        // A redirect could carry the token, or the keys, to a host that the user never named.
        let config = Agent::config_builder()
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("slotwise/", env!("CARGO_PKG_VERSION")))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(options.timeout))
            .tls_config(tls.build());
        let config = if is_local { config.proxy(None) } else { config };
        let header = |token: &String| {
            let value = HeaderValue::from_str(&format!("Bearer {}", token.trim()));
            let mut value =
                value.map_err(|_| network("the token holds a character that HTTP cannot carry"))?;
            value.set_sensitive(true);
            Ok::<_, Error>(value)
        };
        let authorization = options.token.as_ref().map(header).transpose()?;
        Ok(Self { agent: config.build().into(), base, authorization })
    }

    fn request<B>(
        &self,
        route: &str,
        method: impl FnOnce(&Agent, String) -> RequestBuilder<B>,
    ) -> RequestBuilder<B> {
        let request = method(&self.agent, format!("{}/{route}", self.base));
        self.authorization
            .iter()
            .fold(request, |request, value| request.header("authorization", value))
    }

    /// Fetches a body of at most `most` bytes.
    pub fn get(&self, route: &str, most: u64) -> Result<Reply> {
        self.reply(self.request(route, Agent::get).call(), most)
    }

    pub fn post(&self, route: &str, body: &[u8], most: u64) -> Result<Reply> {
        self.reply(
            self.request(route, Agent::post).content_type("application/octet-stream").send(body),
            most,
        )
    }

    /// Streams a large body, once the server has agreed to take it.
    pub fn put(&self, route: &str, body: &mut dyn Read, length: u64) -> Result<Reply> {
        let request = self.request(route, Agent::put).content_type("application/octet-stream");
        let request = request.header("content-length", length).header("expect", "100-continue");
        self.reply(request.send(SendBody::from_reader(body)), 0)
    }

    fn reply(&self, sent: Result<Response<Body>, ureq::Error>, most: u64) -> Result<Reply> {
        let mut response = match sent {
            Ok(response) => response,
            Err(error) => return self.failure(error),
        };
        let status = response.status();
        let limit = if status.is_success() { most.saturating_add(1) } else { MOST_MESSAGE_BYTES };
        let mut body = Vec::new();
        if let Err(error) = response.body_mut().as_reader().take(limit).read_to_end(&mut body) {
            return self.failure(error.into());
        }
        if status.is_success() {
            if body.len() as u64 > most {
                return Err(network(format!(
                    "{} sent more than the {most} bytes that it should",
                    self.base
                )));
            }
            return Ok(Reply::Done(body));
        }
        let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
        let is_text = header("content-type").is_some_and(|kind| kind.starts_with("text/plain"));
        let text = String::from_utf8_lossy(&body)
            .trim()
            .replace(|c: char| c.is_control() && c != '\n', " ");
        let detail = if is_text && !text.is_empty() { format!(": {text}") } else { String::new() };
        let error = network(format!("{} answered {status}{detail}", self.base));
        match status.as_u16() {
            404 => Ok(Reply::NotFound(error)),
            408 | 429 | 502..=504 => {
                let after = header("retry-after").and_then(|seconds| seconds.parse().ok());
                Ok(Reply::Later { error, after: after.map(Duration::from_secs) })
            }
            401 => Err(error.help("pass the server's token with --token, or in SLOTWISE_TOKEN")),
            300..=399 => Err(error.help("redirects are not followed; give the final address")),
            _ => Err(error),
        }
    }

    fn failure(&self, error: ureq::Error) -> Result<Reply> {
        let (cause, passes) = match error {
            ureq::Error::Io(error) => match error.downcast::<Error>() {
                Ok(own) => return Err(own),
                // TLS reports a certificate that it refuses as invalid data.
                Err(error) => (error.to_string(), error.kind() != io::ErrorKind::InvalidData),
            },
            ureq::Error::ConnectionFailed
            | ureq::Error::HostNotFound
            | ureq::Error::Timeout(ureq::Timeout::Connect) => (error.to_string(), true),
            _ => (error.to_string(), false),
        };
        let cause = cause.rsplit_once(" (os error ").map_or(&*cause, |parts| parts.0);
        let error = network(format!("no answer from {}: {cause}", self.base));
        if !passes {
            return Err(error);
        }
        Ok(Reply::Later {
            error: error.help("check the address, and that `slotwise serve` runs there"),
            after: None,
        })
    }
}

/// Waits longer and longer between tries, until its time is up.
pub(super) struct Patience<'a> {
    monitor: &'a dyn Monitor,
    lasts: Duration,
    first_failure: Option<Instant>,
    pause: Duration,
}

impl<'a> Patience<'a> {
    const FIRST_PAUSE: Duration = Duration::from_millis(50);
    const LONGEST_PAUSE: Duration = Duration::from_secs(2);

    pub fn new(lasts: Duration, monitor: &'a dyn Monitor) -> Self {
        Self { monitor, lasts, first_failure: None, pause: Self::FIRST_PAUSE }
    }

    /// The first reply that is not [`Reply::Later`].
    pub fn until_answered(&mut self, attempt: impl Fn() -> Result<Reply>) -> Result<Reply> {
        loop {
            match attempt()? {
                Reply::Later { error, after } => self.wait(error, after)?,
                reply => return Ok(reply),
            }
        }
    }

    /// Pauses, or gives up with `error`.
    pub fn wait(&mut self, error: Error, asked: Option<Duration>) -> Result<()> {
        let left = self
            .lasts
            .saturating_sub(self.first_failure.get_or_insert_with(Instant::now).elapsed());
        if left.is_zero() {
            return Err(error);
        }
        let (start, pause) = (Instant::now(), asked.unwrap_or_default().max(self.pause).min(left));
        self.pause = Self::LONGEST_PAUSE.min(2 * self.pause);
        while start.elapsed() < pause {
            if self.monitor.cancelled() {
                return Err(Error::cancelled());
            }
            std::thread::sleep(Self::FIRST_PAUSE);
        }
        Ok(())
    }
}
