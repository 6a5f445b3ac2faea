//! The proxy that the environment names for a server.

use std::fmt;
use std::net::IpAddr;

use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};
use ureq::{Proxy, ProxyProtocol};

use super::address::{Address, redacted};
use crate::{Error, ErrorKind, Result};

/// The way to a server through a proxy.
pub(super) struct Detour {
    pub proxy: Proxy,
    /// Whether it is handed each request. Otherwise it opens a tunnel, which many proxies do only
    /// to port 443.
    pub forwards: bool,
    variable: String,
}

impl Detour {
    /// The proxy for `address`, if the environment has one. One that cannot be used is an error,
    /// since going round it could show the client to a server that it is meant to hide from.
    pub fn choose(
        address: &Address,
        environment: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>> {
        let setting = |name: &str| {
            [name.to_owned(), name.to_ascii_uppercase()].into_iter().find_map(|name| {
                let value = environment(&name)?.trim().to_owned();
                (!value.is_empty()).then_some((name, value))
            })
        };
        let is_local =
            address.host == "localhost" || address.ip().is_some_and(|ip| ip.is_loopback());
        let exempt = setting("no_proxy").unwrap_or_default().1;
        if is_local || exempt.split([',', ' ']).any(|entry| exempts(entry, address)) {
            return Ok(None);
        }
        // The other scheme's proxy comes last. The first release tunnelled through it.
        let (own, other) = if address.is_https {
            ("https_proxy", "http_proxy")
        } else {
            ("http_proxy", "https_proxy")
        };
        let Some((variable, url)) = [own, "all_proxy", other].into_iter().find_map(setting) else {
            return Ok(None);
        };
        // A password with a slash in it would read as a port and a path.
        let proxy = Proxy::new(&url).ok().filter(|proxy| !proxy.uri().path().contains('@'));
        let proxy = proxy.ok_or_else(|| {
            let why = format!("{variable} is {:?}, which is no proxy's address", redacted(&url));
            Error::new(ErrorKind::Network, why).help(
                "write it as SCHEME://HOST:PORT with http, https, socks4, socks4a, socks5 or socks5h",
            )
        })?;
        let speaks_http = matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
        let forwards = speaks_http && !address.is_https && !variable.eq_ignore_ascii_case(other);
        Ok(Some(Self { proxy, forwards, variable }))
    }

    /// The proxy's scheme, host and port.
    pub fn origin(&self) -> String {
        let scheme = self.proxy.protocol().to_string().to_ascii_lowercase();
        format!("{scheme}://{}:{}", self.proxy.host(), self.proxy.port())
    }
}

impl fmt::Display for Detour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "(through {}, from {})", self.origin(), self.variable)
    }
}

/// Whether an entry of `NO_PROXY` covers a server. It is a domain, a prefix or a block of addresses.
fn exempts(entry: &str, address: &Address) -> bool {
    let (entry, host) = (entry.to_ascii_lowercase(), &address.host);
    let (network, length) = entry.split_once('/').unwrap_or((&entry, "128"));
    if let (Ok(network), Ok(length)) = (network.trim_matches(['[', ']']).parse(), length.parse()) {
        let shared: u32 = match (network, address.ip()) {
            (IpAddr::V4(a), Some(IpAddr::V4(b))) if a == b => 128,
            (IpAddr::V4(a), Some(IpAddr::V4(b))) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            (IpAddr::V6(a), Some(IpAddr::V6(b))) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            _ => return false,
        };
        return shared >= length;
    }
    if let Some(prefix) = entry.strip_suffix('*').or(entry.ends_with('.').then_some(&entry)) {
        return host.starts_with(prefix);
    }
    let domain = entry.trim_start_matches('.');
    entry.strip_prefix('*').is_some_and(|suffix| host.ends_with(suffix))
        || (!domain.is_empty() && format!(".{host}").ends_with(&format!(".{domain}")))
        || entry == address.authority()
}

/// Puts this origin before the path of a connection's first request, as a forwarding proxy needs
/// it (RFC 9112, 3.2.2). ureq writes only the path, so such a connection must not be reused.
#[derive(Debug)]
pub(super) struct WholeTarget(pub Option<String>);

#[derive(Debug)]
pub(super) struct Rewriting<T> {
    inner: T,
    origin: Option<String>,
}

impl<T: Transport> Connector<T> for WholeTarget {
    type Out = Rewriting<T>;

    fn connect(
        &self,
        _: &ConnectionDetails,
        chained: Option<T>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        Ok(chained.map(|inner| Rewriting { inner, origin: self.0.clone() }))
    }
}

impl<T: Transport> Transport for Rewriting<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        let Some(origin) = self.origin.take() else {
            return self.inner.transmit_output(amount, timeout);
        };
        let output = self.inner.buffers().output();
        let path = output[..amount].iter().position(|&byte| byte == b'/').unwrap_or(amount);
        let head = [&output[..path], origin.as_bytes(), &output[path..amount]].concat();
        head.chunks(output.len()).try_for_each(|chunk| {
            self.inner.buffers().output()[..chunk.len()].copy_from_slice(chunk);
            self.inner.transmit_output(chunk.len(), timeout)
        })
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.inner.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.inner.is_open()
    }

    fn is_tls(&self) -> bool {
        self.inner.is_tls()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The variable that is followed, and whether its proxy forwards. Nothing is contacted.
    fn choice(url: &str, settings: &[(&str, &str)]) -> Option<(String, bool)> {
        let environment =
            |name: &str| settings.iter().find(|it| it.0 == name).map(|it| it.1.to_owned());
        let detour = Detour::choose(&Address::parse(url).unwrap(), environment).unwrap();
        detour.map(|it| (it.variable, it.forwards))
    }

    #[test]
    fn the_proxy_of_the_scheme_comes_first() {
        let all = [("http_proxy", "a:1"), ("ALL_PROXY", "socks5://b"), ("HTTPS_PROXY", "c:1")];
        assert_eq!(choice("http://x", &all), Some(("http_proxy".into(), true)));
        assert_eq!(choice("https://x", &all), Some(("HTTPS_PROXY".into(), false)));
        assert_eq!(choice("http://x", &all[1..]), Some(("ALL_PROXY".into(), false)));
        assert_eq!(choice("http://x", &all[2..]), Some(("HTTPS_PROXY".into(), false)));
        assert_eq!(choice("http://x", &[("http_proxy", "")]), None);
        for local in ["localhost:1", "127.0.0.2", "https://[::1]"] {
            assert_eq!(choice(local, &all), None);
        }
    }

    #[test]
    fn no_proxy_takes_domains_prefixes_and_blocks() {
        let list =
            "corp.test, .lan.test,192.0.2.0/25,2001:db8::/32,198.51.100.*,203.0.113.7,a.test:81";
        let is_direct = |url| choice(url, &[("ALL_PROXY", "p:1"), ("NO_PROXY", list)]).is_none();
        let direct = "CORP.test a.corp.test b.lan.test 192.0.2.127 [2001:db8::1] 198.51.100.9 203.0.113.7:1 a.test:81";
        for url in direct.split(' ') {
            assert!(is_direct(url), "{url}");
        }
        for url in ["notcorp.test", "corp.test.x", "192.0.2.128", "203.0.113.6", "a.test:82"] {
            assert!(!is_direct(url), "{url}");
        }
        assert_eq!(choice("x", &[("ALL_PROXY", "p:1"), ("no_proxy", "*")]), None);
    }
}
