//! A party with either kind of key, for callers that only encrypt.

use std::io::Write;

use slotwise_ir::file::{Header, Kind};
use slotwise_runtime::Sample;

use crate::client::Client;
use crate::control::Control;
use crate::encryptor::Encryptor;
use crate::error::Result;
use crate::inputs::Inputs;
use crate::ports::Ports;

/// Whoever makes a request.
#[derive(Clone, Copy)]
pub enum Sender<'a> {
    /// The holder of the secret key.
    Owner(&'a Client),
    /// The holder of a public key.
    Other(&'a Encryptor),
}

impl<'a> Sender<'a> {
    /// What the circuit takes and gives.
    pub fn ports(self) -> &'a Ports {
        match self {
            Self::Owner(client) => client.ports(),
            Self::Other(encryptor) => encryptor.ports(),
        }
    }

    /// Refuses a sample that encryption would refuse.
    pub fn admit(self, sample: &Sample) -> Result<()> {
        match self {
            Self::Owner(client) => client.admit(sample),
            Self::Other(encryptor) => encryptor.admit(sample),
        }
    }

    /// Writes a request a batch at a time.
    pub fn encrypt(self, inputs: &Inputs, sink: &mut dyn Write, control: &Control) -> Result<()> {
        match self {
            Self::Owner(client) => client.encrypt_to(inputs, sink, control),
            Self::Other(encryptor) => encryptor.encrypt_to(inputs, sink, control),
        }
    }

    /// The size of a request for so many inputs.
    pub fn request_bytes(self, inputs: u64) -> u64 {
        let interface = self.ports().interface();
        match self {
            Self::Owner(_) => {
                interface.body_length(Kind::Request, inputs).map_or(0, Header::file_length)
            }
            Self::Other(_) => interface.public_file_length(Kind::Request, inputs),
        }
    }
}
