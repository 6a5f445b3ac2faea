//! `query` through proxies, busy gateways and TLS.

use std::net::TcpListener;
use std::process::Command;

use tempfile::TempDir;

use super::golden::{assert_golden, folder, json, refused};
use super::harness::{Service, slotwise};
use super::mocks::{Layer, Mock, certificate};

/// A client goes straight to the loopback address, but does not know it by this spelling.
const DISGUISED: &str = "127.1";

struct Site {
    folder: TempDir,
    service: Service,
}

impl Site {
    fn new() -> Self {
        let folder = folder();
        Self { service: Service::start(&folder.path().join("tiny.circuit"), ""), folder }
    }

    fn mock(&self, layers: &[Layer]) -> Mock {
        Mock::start(&self.service, layers)
    }

    fn query(&self, url: &str) -> Command {
        let mut command =
            slotwise(self.folder.path(), &format!("query {url} inputs.json --logits"));
        for name in ["http_proxy", "https_proxy", "all_proxy", "no_proxy", "ssl_cert_dir"] {
            command.env_remove(name).env_remove(name.to_uppercase());
        }
        command
    }

    #[track_caller]
    fn assert_answers(&self, command: &mut Command) {
        assert_golden(self.folder.path(), &json(command));
    }
}

#[test]
fn a_socks_proxy_carries_every_request_and_is_never_passed_over() {
    let site = Site::new();
    let (proxy, direct) = (site.mock(&[Layer::Socks]), site.mock(&[]));
    let query = |proxy: &str| {
        let mut query = site.query(&format!("http://{DISGUISED}:{}", direct.port));
        query.env("ALL_PROXY", proxy);
        query
    };
    site.assert_answers(&mut query(&format!("socks5h://me:pw@127.0.0.1:{}", proxy.port)));
    assert_eq!(proxy.seen()[0], format!("socks me pw {DISGUISED}:{}", direct.port));

    let rude = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = rude.local_addr().unwrap();
    std::thread::spawn(move || rude.incoming().for_each(drop));
    let broken = format!("socks5://me:pw@{address}");
    refused(&mut query(&broken), &format!("(through socks5://{address}, from ALL_PROXY)"));
    refused(&mut query("socks6://me:pw@here"), "ALL_PROXY is \"socks6://***@here\"");
    assert_eq!(direct.seen().len(), 0);
    site.assert_answers(query(&broken).env("NO_PROXY", format!("elsewhere.test, {DISGUISED}")));
}

#[test]
fn plain_http_is_handed_to_a_proxy_and_https_is_tunnelled() {
    let site = Site::new();
    let (proxy, direct) = (site.mock(&[]), site.mock(&[]));
    let server = format!("{DISGUISED}:{}", direct.port);
    let mut query = site.query(&format!("http://{server}/models/a"));
    site.assert_answers(query.env("http_proxy", format!("me:pw@127.0.0.1:{}", proxy.port)));
    assert!(direct.seen().is_empty() && proxy.seen().len() >= 4);
    for head in proxy.seen() {
        let target = head.split(' ').nth(1).unwrap();
        assert!(target.starts_with(&format!("http://{server}/models/a/v1/")), "{head}");
        assert!(head.contains(&format!("\nhost: {server}\r")), "{head}");
        assert!(head.contains(&"\nproxy-authorization: Basic bWU6cHc=\r".to_lowercase()), "{head}");
    }
    let strict = site.mock(&[Layer::Refuse(&[407])]);
    let mut query = site.query(&format!("http://{server}"));
    refused(query.env("http_proxy", format!("127.0.0.1:{}", strict.port)), "login in the proxy's");

    // Only the proxy is given this name, so nothing looks it up.
    let proxy = site.mock(&[Layer::Tunnel, Layer::Tls("issued")]);
    let mut query = site.query("https://service.test");
    query.env("SSL_CERT_FILE", certificate("address"));
    site.assert_answers(query.env("HTTPS_PROXY", format!("me:pw@127.0.0.1:{}", proxy.port)));
    let seen = proxy.seen();
    assert!(seen[0].starts_with("connect service.test:443 "), "{}", seen[0]);
    assert!(seen[1].starts_with("get /v1/client ") && !seen[1].contains("authorization"));
}

#[test]
fn a_server_that_is_busy_at_first_is_asked_again() {
    let site = Site::new();
    let busy = site.mock(&[Layer::Refuse(&[503, 429])]);
    site.assert_answers(&mut site.query(&format!("127.0.0.1:{}", busy.port)));
    let busy = site.mock(&[Layer::Refuse(&[429])]);
    refused(site.query(&format!("127.0.0.1:{}", busy.port)).args(["--retry-for", "0"]), "429");
}

#[test]
fn a_password_in_the_url_is_sent_and_never_printed() {
    let site = Site::new();
    let gateway = site.mock(&[Layer::Refuse(&[401, 401])]);
    for (scheme, option) in [("http", "--logits"), ("http", "--json"), ("ftp", "--json")] {
        let url = format!("{scheme}://me:hunter2@127.0.0.1:{}", gateway.port);
        let mut query = slotwise(site.folder.path(), &format!("query {url} inputs.json {option}"));
        let output = query.output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(text.contains(&format!("127.0.0.1:{}", gateway.port)), "{text}");
        assert!(!output.status.success() && !text.contains("hunter2"), "{text}");
    }
    assert!(gateway.seen()[0].contains(&"\nauthorization: Basic bWU6aHVudGVyMg==".to_lowercase()));
}

#[test]
#[cfg(target_os = "linux")]
fn a_self_signed_certificate_counts_once_trusted_and_only_for_its_name_and_dates() {
    let site = Site::new();
    let query = |host: &str, served, trusted| {
        let mut query =
            site.query(&format!("https://{host}:{}", site.mock(&[Layer::Tls(served)]).port));
        query.env("SSL_CERT_FILE", certificate(trusted));
        query
    };
    site.assert_answers(&mut query("127.0.0.1", "address", "address"));
    site.assert_answers(&mut query("127.0.0.1", "issued", "address"));
    site.assert_answers(&mut query("localhost", "subject", "subject"));
    refused(&mut query("127.0.0.1", "address", "subject"), "SSL_CERT_FILE");
    refused(&mut query("127.0.0.1", "issued", "subject"), "SSL_CERT_FILE");
    refused(&mut query("127.0.0.1", "subject", "subject"), "not valid for name");
    refused(&mut query("127.0.0.1", "elsewhere", "elsewhere"), "not valid for name");
    refused(&mut query("127.0.0.1", "expired", "expired"), "xpired");
}
