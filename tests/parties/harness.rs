//! Runs the command, and a service on the loopback address.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The command with arguments that spaces part, to be run in `folder`.
pub fn slotwise(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_slotwise"));
    command.current_dir(folder).args(arguments.split_whitespace());
    command.env_remove("SLOTWISE_TOKEN").env("SLOTWISE_KEY_DIR", folder.join("keys"));
    command
}

/// A `slotwise serve`, which is killed when this is dropped.
pub struct Service {
    pub process: Child,
    pub address: String,
    circuit: PathBuf,
    options: String,
}

impl Service {
    pub fn start(circuit: &Path, options: &str) -> Self {
        Self::start_at("127.0.0.1:0", circuit, options)
    }

    fn start_at(address: &str, circuit: &Path, options: &str) -> Self {
        let mut command =
            slotwise(repository(), &format!("serve --json --listen {address} {options}"));
        let mut process =
            command.arg(circuit).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let facts: Value = serde_json::from_str(&line).unwrap();
        let address = facts["url"].as_str().unwrap().strip_prefix("http://").unwrap().to_owned();
        Self { process, address, circuit: circuit.into(), options: options.into() }
    }

    /// Kills the process, and starts another at the same address.
    pub fn restart(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
        *self = Self::start_at(&self.address, &self.circuit, &self.options);
    }

    /// Sends a request's head, which announces `length` bytes, and `body`.
    pub fn begin(&self, line: &str, length: usize, body: &[u8]) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let head = format!(
            "{line} HTTP/1.1\r\nhost: test\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n"
        );
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        stream
    }

    /// The whole response to a request, head and all.
    pub fn send(&self, line: &str, body: &[u8]) -> String {
        response(self.begin(line, body.len(), body))
    }

    pub fn metric(&self, name: &str) -> f64 {
        let page = self.send("GET /metrics", b"");
        page.lines()
            .find_map(|line| line.strip_prefix(&format!("slotwise_{name} "))?.parse().ok())
            .unwrap()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

pub fn response(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into()
}
