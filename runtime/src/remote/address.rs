//! A server's URL, parted from the password that it may hold.

use std::fmt;
use std::net::IpAddr;

use base64::Engine;
use percent_encoding::percent_decode_str;
use ureq::http::Uri;

use crate::{Error, ErrorKind, Result};

pub(super) struct Address {
    pub is_https: bool,
    /// In lower case. An IPv6 address has its brackets.
    pub host: String,
    /// None for the scheme's own.
    port: Option<u16>,
    /// Without a final slash.
    pub path: String,
    /// The URL's user and password, as a header's value.
    pub login: Option<String>,
}

/// The value of a header for HTTP's basic authentication.
pub(super) fn basic_login(user: &[u8], password: &[u8]) -> String {
    format!("Basic {}", base64::prelude::BASE64_STANDARD.encode([user, b":", password].concat()))
}

/// A URL that is safe to print, however malformed: all before its last `@` may be a password.
pub(super) fn redacted(url: &str) -> String {
    let Some((secret, rest)) = url.rsplit_once('@') else { return url.into() };
    match secret.split_once("://").filter(|parts| !parts.0.contains(':')) {
        Some((scheme, _)) => format!("{scheme}://***@{rest}"),
        None => format!("***@{rest}"),
    }
}

impl Address {
    pub fn parse(url: &str) -> Result<Self> {
        Self::split(url.trim().trim_end_matches('/')).ok_or_else(|| {
            let why = format!("{:?} is not the address of a server", redacted(url));
            let escapes = if url.contains('@') { ", and percent-encode a password" } else { "" };
            Error::new(ErrorKind::Network, why)
                .help(format!("write it as http://HOST:PORT or https://HOST{escapes}"))
        })
    }

    fn split(url: &str) -> Option<Self> {
        let (scheme, rest) = url.split_once("://").unwrap_or(("http", url));
        let (is_https, own_port) = match &*scheme.to_ascii_lowercase() {
            "http" => (false, 80),
            "https" => (true, 443),
            _ => return None,
        };
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (login, place) = authority.rsplit_once('@').unwrap_or(("", authority));
        let uri: Uri = format!("http://{place}{path}").parse().ok()?;
        let host = uri.host().filter(|host| !host.is_empty() && !rest.contains(['?', '#']))?;
        let port = match place.strip_prefix(host)? {
            "" | ":" => own_port,
            port => port.strip_prefix(':')?.parse().ok()?,
        };
        let decoded = |text| Vec::from_iter(percent_decode_str(text));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        Some(Self {
            is_https,
            host: host.to_ascii_lowercase(),
            port: (port != own_port).then_some(port),
            path: path.into(),
            login: (!login.is_empty()).then(|| basic_login(&decoded(user), &decoded(password))),
        })
    }

    pub fn ip(&self) -> Option<IpAddr> {
        self.host.trim_matches(['[', ']']).parse().ok()
    }

    pub fn authority(&self) -> String {
        self.port.map_or(self.host.clone(), |port| format!("{}:{port}", self.host))
    }

    /// The scheme, host and port, spelled one way.
    pub fn origin(&self) -> String {
        format!("{}://{}", if self.is_https { "https" } else { "http" }, self.authority())
    }
}

impl fmt::Display for Address {
    /// A password with a slash in it reads as a port and a path.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&redacted(&(self.origin() + &self.path)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_server_have_one_origin() {
        let origin = |url| Address::parse(url).unwrap().origin();
        for url in ["host", " HTTP://Host:80/ ", "http://me:secret@host/models/a", "http://host:"] {
            assert_eq!(origin(url), "http://host");
        }
        assert_eq!(origin("https://host:443"), "https://host");
        assert_eq!(origin("https://host:80"), "https://host:80");
        assert_eq!(origin("[::1]:8750/a@b"), "http://[::1]:8750");
    }

    #[test]
    fn a_login_is_decoded() {
        let login = Address::parse("http://me:p%2Fa@ss@host").unwrap().login;
        assert_eq!(login, Some(basic_login(b"me", b"p/a@ss")));
    }

    #[test]
    fn no_password_is_shown_however_the_url_is_broken() {
        for url in [
            "http://me:hunter2@host",
            "me:hunter2@host:1",
            "ftp://me:hunter2@host",
            "http://hunter2@host:port",
            "http://me:hunter2/x@host",
            "http://me:1/hunter2@host",
            "http://me:hunter2#@host",
            "http://me:a@hunter2@host?x",
            "me:hunter2://x@host",
        ] {
            let shown = Address::parse(url).map_or_else(|it| it.to_string(), |it| it.to_string());
            assert!(shown.contains("host") && !shown.contains("hunter2"), "{shown}");
        }
    }
}
