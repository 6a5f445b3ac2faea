//! What stands between a client and a service in a company: gateways, proxies and TLS.
//!
//! A mock listens on the loopback address. It notes where a client wants to go, but only ever
//! connects to its own service.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::harness::{Service, repository};

/// One thing that a mock does with a connection, before it relays a request to the service.
#[derive(Clone, Copy)]
pub enum Layer {
    /// Shakes hands as a SOCKS5 proxy that wants a login.
    Socks,
    /// Accepts a CONNECT.
    Tunnel,
    /// Speaks TLS with this certificate.
    Tls(&'static str),
    /// Answers the mock's first requests with these statuses.
    Refuse(&'static [u16]),
}

pub struct Mock {
    pub port: u16,
    log: Arc<Mutex<Vec<String>>>,
}

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

pub fn certificate(name: &str) -> PathBuf {
    repository().join(format!("tests/parties/certificates/{name}.pem"))
}

impl Mock {
    pub fn start(service: &Service, layers: &[Layer]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Self { port: listener.local_addr().unwrap().port(), log: Arc::default() };
        let (upstream, layers, log) = (service.address.clone(), layers.to_vec(), mock.log.clone());
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                // A client that refuses a certificate hangs up.
                let _ = serve(Box::new(stream), &layers, &upstream, &log);
            }
        });
        mock
    }

    /// The head of each request so far, in lower case, and each handshake of SOCKS.
    pub fn seen(&self) -> Vec<String> {
        self.log.lock().unwrap().clone()
    }
}

fn serve(
    mut stream: Box<dyn Stream>,
    layers: &[Layer],
    upstream: &str,
    log: &Mutex<Vec<String>>,
) -> io::Result<()> {
    let note = |text: &str| log.lock().unwrap().push(text.to_lowercase());
    let mut refusal = None;
    for layer in layers {
        match layer {
            Layer::Socks => note(&socks(&mut *stream)?),
            Layer::Tunnel => {
                note(&head(&mut *stream)?);
                stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
            }
            Layer::Tls(name) => stream = Box::new(StreamOwned::new(tls(name), stream)),
            Layer::Refuse(statuses) => refusal = statuses.get(log.lock().unwrap().len()),
        }
    }
    let head = head(&mut *stream)?;
    note(&head);
    if let Some(status) = refusal {
        return write!(
            stream,
            "HTTP/1.1 {status} No\r\nconnection: close\r\nretry-after: 0\r\n\r\n"
        );
    }
    if head.contains("100-continue") {
        stream.write_all(b"HTTP/1.1 100 Continue\r\n\r\n")?;
    }
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let (mut words, length) = (head.split(' '), length.unwrap_or(0));
    let (method, target) = (words.next().unwrap(), words.next().unwrap());
    let route = &target[target.find("/v1/").ok_or(io::ErrorKind::InvalidData)?..];
    let mut service = TcpStream::connect(upstream)?;
    write!(
        service,
        "{method} {route} HTTP/1.1\r\nhost: x\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n"
    )?;
    io::copy(&mut (&mut stream).take(length), &mut service)?;
    io::copy(&mut service, &mut stream)?;
    stream.flush()
}

fn bytes(stream: &mut dyn Stream, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    stream.read_exact(&mut bytes).map(|()| bytes)
}

fn head(stream: &mut dyn Stream) -> io::Result<String> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        head.push(bytes(stream, 1)?[0].into());
    }
    Ok(head)
}

/// The server's side of RFC 1928 and 1929, for a target that is given by name.
fn socks(stream: &mut dyn Stream) -> io::Result<String> {
    let field = |stream: &mut dyn Stream, skipped: usize| {
        let length = bytes(stream, skipped + 1)?[skipped];
        bytes(stream, length.into()).map(|text| String::from_utf8_lossy(&text).into_owned())
    };
    field(stream, 1)?;
    stream.write_all(&[5, 2])?;
    let (user, password) = (field(stream, 1)?, field(stream, 0)?);
    stream.write_all(&[1, 0])?;
    let (host, port) = (field(stream, 4)?, bytes(stream, 2)?);
    stream.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])?;
    Ok(format!("socks {user} {password} {host}:{}", u16::from_be_bytes([port[0], port[1]])))
}

fn tls(name: &str) -> ServerConnection {
    #[expect(deprecated, reason = "it is the provider that the client is built with")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let chain = vec![CertificateDer::from_pem_file(certificate(name)).unwrap()];
    let key = PrivateKeyDer::from_pem_file(certificate("key")).unwrap();
    let builder =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let configuration = builder.unwrap().with_no_client_auth().with_single_cert(chain, key);
    ServerConnection::new(configuration.unwrap().into()).unwrap()
}
