//! HTTP and HTTPS, and which failures are worth another try.

use std::io::{self, Read};
use std::time::Duration;

use ureq::http::{HeaderMap, HeaderValue, Response, header};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    ConnectProxyConnector, Connector, SocksConnector, TcpConnector,
};
use ureq::{Agent, Body, RequestBuilder, SendBody};

use super::RemoteOptions;
use super::address::{Address, basic_login};
use super::proxy::{Detour, WholeTarget};
use super::tls::{self, TlsConnector};
use crate::{Error, ErrorKind, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Fetching takes the server no work, so it has a limit even where evaluation has none.
const FETCH_TIMEOUT: Duration = Duration::from_secs(3600);
const MOST_MESSAGE_BYTES: u64 = 1000;
const PROXY_LOGIN: &str =
    "put the login in the proxy's address, as in http://USER:PASSWORD@HOST:PORT";

/// What came of a request that did not fail for good.
pub(super) enum Reply {
    Done(Vec<u8>),
    NotFound(Error),
    /// Nothing answered.
    Away(Error),
    /// The server or a gateway asked for another try, and may have said when.
    Busy {
        error: Error,
        after: Option<Duration>,
    },
}

pub(super) struct Endpoint {
    agent: Agent,
    address: Address,
    /// Where requests are sent, without a final slash.
    base: String,
    /// The server as messages name it: with its proxy, and without passwords.
    name: String,
    has_proxy: bool,
    headers: HeaderMap,
}

fn network(why: impl Into<String>) -> Error {
    Error::new(ErrorKind::Network, why)
}

impl Endpoint {
    pub fn new(url: &str, options: &RemoteOptions) -> Result<Self> {
        let address = Address::parse(url)?;
        let detour = Detour::choose(&address, |name| std::env::var(name).ok())?;
        let name = detour.as_ref().map_or(address.to_string(), |it| format!("{address} {it}"));
        let bearer = options.token.as_ref().map(|token| format!("Bearer {}", token.trim()));
        let mut headers = vec![(header::AUTHORIZATION, bearer.or(address.login.clone()))];
        // A redirect could carry the token, or the keys, to a host that the user never named.
        let mut config = Agent::config_builder()
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("slotwise/", env!("CARGO_PKG_VERSION")))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(options.timeout))
            .proxy(None);
        let (mut first_hop, mut whole_target) = (address.origin(), WholeTarget(None));
        match &detour {
            Some(it @ Detour { proxy, forwards: true, .. }) => {
                let login = proxy.username().map(|user| {
                    basic_login(user.as_bytes(), proxy.password().unwrap_or("").as_bytes())
                });
                headers.push((header::PROXY_AUTHORIZATION, login));
                headers.push((header::HOST, Some(address.authority())));
                (first_hop, whole_target) = (it.origin(), WholeTarget(Some(address.origin())));
                config = config.max_idle_connections(0);
            }
            Some(Detour { proxy, .. }) => config = config.proxy(Some(proxy.clone())),
            None => {}
        }
        let header = |(name, value): (_, Option<String>)| {
            Some(HeaderValue::from_str(&value?).map(|mut value| {
                value.set_sensitive(true);
                (name, value)
            }))
        };
        let headers = headers.into_iter().filter_map(header).collect::<Result<_, _>>();
        let headers =
            headers.map_err(|_| network("the token holds a character that HTTP cannot carry"))?;
        let connector =
            ().chain(SocksConnector::default())
                .chain(ConnectProxyConnector::default())
                .chain(TcpConnector::default())
                .chain(TlsConnector::default())
                .chain(whole_target);
        let agent = Agent::with_parts(config.build(), connector, DefaultResolver::default());
        let base = first_hop + &address.path;
        Ok(Self { agent, address, base, name, has_proxy: detour.is_some(), headers })
    }

    /// The server's scheme, host and port.
    pub fn origin(&self) -> String {
        self.address.origin()
    }

    fn request<B>(
        &self,
        route: &str,
        method: impl FnOnce(&Agent, String) -> RequestBuilder<B>,
    ) -> RequestBuilder<B> {
        let request = method(&self.agent, format!("{}/{route}", self.base));
        self.headers.iter().fold(request, |request, (name, value)| request.header(name, value))
    }

    /// Fetches a body of at most `most` bytes.
    pub fn get(&self, route: &str, most: u64) -> Result<Reply> {
        let limit = self.agent.config().timeouts().global.map(|limit| limit.min(FETCH_TIMEOUT));
        let request = self.request(route, Agent::get).config().timeout_global(limit).build();
        self.reply(request.call(), most)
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
                    self.name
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
        let error = network(format!("{} answered {status}{detail}", self.name));
        match status.as_u16() {
            404 => Ok(Reply::NotFound(error)),
            408 | 429 | 502..=504 => {
                let after = header("retry-after").and_then(|seconds| seconds.parse().ok());
                Ok(Reply::Busy { error, after: after.map(Duration::from_secs) })
            }
            401 => Err(error.help("pass the server's token with --token, or in SLOTWISE_TOKEN")),
            407 => Err(error.help(PROXY_LOGIN)),
            300..=399 => Err(error.help("redirects are not followed; give the final address")),
            _ => Err(error),
        }
    }

    fn failure(&self, error: ureq::Error) -> Result<Reply> {
        const ADDRESS: &str = "check the address, and that `slotwise serve` runs there";
        let (cause, passes, help) = match error {
            ureq::Error::Io(error) => match error.downcast::<Error>() {
                Ok(own) => return Err(own),
                Err(error) => match tls::refusal(&error) {
                    Some((cause, help)) => (cause, false, help),
                    None if error.kind() == io::ErrorKind::PermissionDenied && self.has_proxy => {
                        (error.to_string(), false, Some(PROXY_LOGIN))
                    }
                    None => (
                        error.to_string(),
                        error.kind() != io::ErrorKind::InvalidData,
                        Some(ADDRESS),
                    ),
                },
            },
            // ureq gives the status of a refused tunnel only as text.
            ureq::Error::ConnectProxyFailed(why) if why.contains("responded 407") => {
                ("the proxy wants a login".into(), false, Some(PROXY_LOGIN))
            }
            ureq::Error::ConnectProxyFailed(why)
                if ["429", "502", "503", "504"].iter().any(|status| why.ends_with(status)) =>
            {
                let error = network(format!("no answer from {}: {why}", self.name));
                return Ok(Reply::Busy { error: error.help(ADDRESS), after: None });
            }
            ureq::Error::ConnectionFailed
            | ureq::Error::HostNotFound
            | ureq::Error::Timeout(ureq::Timeout::Connect) => {
                (error.to_string(), true, Some(ADDRESS))
            }
            _ => (error.to_string(), false, None),
        };
        let cause = cause.rsplit_once(" (os error ").map_or(&*cause, |parts| parts.0);
        let error = network(format!("no answer from {}: {cause}", self.name));
        let error = help.into_iter().fold(error, Error::help);
        if passes { Ok(Reply::Away(error)) } else { Err(error) }
    }
}
