//! `serve --web` and `--allow-origin`. `.ci/web` tests them with a real browser.

use std::fs;
use std::io::Write;
use std::net::TcpStream;

use super::golden::{folder, refused};
use super::harness::{Service, response, slotwise};

fn from_origin(service: &Service, line: &str, origin: &str) -> String {
    let mut stream = TcpStream::connect(&service.address).unwrap();
    let head = "host: test\r\nconnection: close\r\naccess-control-request-method: PUT";
    write!(stream, "{line} HTTP/1.1\r\n{head}\r\norigin: {origin}\r\n\r\n").unwrap();
    response(stream)
}

#[test]
fn a_page_is_served_without_a_token_and_nothing_else_in_or_beside_its_folder() {
    let folder = folder();
    let (folder, page) = (folder.path(), folder.path().join("page"));
    fs::create_dir_all(page.join("assets")).unwrap();
    refused(&mut slotwise(folder, "serve tiny.circuit --web page"), "has no file index.html");
    for name in ["index.html", "assets/a b.js", ".hidden.js", "secret.key", "../beside.js"] {
        fs::write(page.join(name), format!("text of {name}")).unwrap();
    }
    std::os::unix::fs::symlink(folder.join("secret.key"), page.join("link.js")).unwrap();
    let options = format!("--token sesame --web {}", page.display());
    let service = Service::start(&folder.join("tiny.circuit"), &options);
    let get = |path: &str| service.send(&format!("GET {path}"), b"");
    assert!(get("/").contains("text/html") && get("/?x").ends_with("text of index.html"));
    assert!(get("/assets/a%20b.js").contains("text/javascript"));
    for path in ["/.hidden.js", "/secret.key", "/link.js", "/../beside.js", "/%2e%2e/beside.js"] {
        assert!(get(path).starts_with("HTTP/1.1 404"), "{path}");
    }
    assert!(get("/v1/client").starts_with("HTTP/1.1 401"));
    assert!(!from_origin(&service, "GET /health", "https://a.test").contains("access-control"));
}

#[test]
fn only_the_named_origins_may_call() {
    let folder = folder();
    let options =
        "--token sesame --allow-origin HTTPS://A.test:443/ --allow-origin http://b.test:81";
    let service = Service::start(&folder.path().join("tiny.circuit"), options);
    for (origin, is_allowed) in
        [("https://a.test", true), ("http://b.test:81", true), ("http://a.test", false)]
    {
        // A browser asks first without the token, and must be able to read a refusal.
        for (line, status) in [("OPTIONS /v1/keys/0", 200), ("GET /v1/client", 401)] {
            let reply = from_origin(&service, line, origin);
            assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{reply}");
            let leave = format!("access-control-allow-origin: {origin}\r\n");
            assert_eq!(reply.contains(&leave), is_allowed, "{reply}");
        }
    }
    for origin in ["a.test", "https://a.test/page", "null", "https://*.a.test"] {
        let arguments = format!("serve missing.circuit --allow-origin {origin}");
        let output = slotwise(folder.path(), &arguments).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains("an origin is SCHEME://HOST"));
    }
}
