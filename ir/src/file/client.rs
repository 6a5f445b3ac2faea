//! The client file.

use prost::Message;
use slotwise_ckks::{KeyRequest, ParameterSpec, Security};

use super::envelope::seal;
use super::graph::PortMessage;
use super::runs::{Budget, Decoded, pack};
use super::weights::decode;
use super::{Fingerprint, Kind, Reader, Result};
use crate::client::{ClientSpec, Input, Output, Pixels, Promise, RequestPart, ResponsePart};
use crate::extension::{Advice, Ending, Protocol};
use crate::verify;

/// What a client knows of a circuit.
#[derive(Clone, Debug, PartialEq)]
pub struct ClientFile {
    /// How to query it.
    pub spec: ClientSpec,
    /// Its fingerprint.
    pub circuit: Fingerprint,
}

impl ClientFile {
    /// The whole file.
    pub fn to_bytes(&self) -> Vec<u8> {
        Interface::from(self.clone()).to_bytes()
    }

    /// Reads and verifies a client file of format 1. Parameters outside the security table are
    /// refused.
    pub fn read(reader: Reader<'_>) -> Result<Self> {
        reader.expect(Kind::Client, None, None)?;
        reader.expect_format_1()?;
        Interface::read(reader).map(|interface| interface.file)
    }
}

/// A client file of any format.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Interface {
    /// What format 1 can express.
    pub file: ClientFile,
    /// What the client may use.
    pub advice: Advice,
    /// What it must follow.
    pub protocol: Protocol,
}

impl From<ClientFile> for Interface {
    fn from(file: ClientFile) -> Self {
        Self { file, advice: Advice::default(), protocol: Protocol::default() }
    }
}

impl Interface {
    /// What follows the logits of each output.
    pub fn endings(&self) -> Vec<Ending> {
        self.protocol.endings(&self.file.spec)
    }

    /// The least and greatest that the circuit was compiled for, of one row-major value of an input.
    pub fn range(&self, input: usize, index: usize) -> (f64, f64) {
        let column = self.advice.columns_of(input).map(|columns| columns.ranges[columns.of(index)]);
        column.map_or(self.file.spec.inputs[input].range, |column| (column.low, column.high))
    }

    /// The whole file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let message = ClientMessage {
            advice: unless_empty(&self.advice),
            ..ClientMessage::new(&self.file.spec, &self.protocol)
        };
        seal(
            Kind::Client,
            self.protocol.format(&self.file.spec),
            self.file.circuit,
            &message.encode_to_vec(),
        )
    }

    /// Reads and verifies a client file. Parameters outside the security table are refused.
    pub fn read(reader: Reader<'_>) -> Result<Self> {
        Self::read_with_digest(reader).map(|(interface, _)| interface)
    }

    /// The same, with the file's digest. Unlike the circuit's fingerprint, it cannot be just claimed.
    pub fn read_with_digest(mut reader: Reader<'_>) -> Result<(Self, Fingerprint)> {
        reader.expect(Kind::Client, None, None)?;
        let header = reader.header();
        let body = reader.bytes(header.length)?;
        let open = || {
            let mut message: ClientMessage = decode(&body)?;
            let advice = message.advice.take().unwrap_or_default();
            let (spec, protocol) = message.open(&mut Budget::for_file(body.len()))?;
            verify::extended_client(&spec, &protocol, &advice)?;
            check_version(reader.version(), protocol.format(&spec))?;
            Ok(Self { file: ClientFile { spec, circuit: header.circuit }, advice, protocol })
        };
        let interface = open().map_err(|why: String| reader.malformed(why))?;
        Ok((interface, reader.finish()?))
    }
}

/// An empty part is left out, so that a circuit of format 1 keeps its bytes and its fingerprint.
pub(super) fn unless_empty<T: Clone + Default + PartialEq>(part: &T) -> Option<T> {
    (*part != T::default()).then(|| part.clone())
}

/// A released reader would skip what a file holds beyond its stated version.
pub(super) fn check_version(stated: u32, needed: u32) -> Decoded<()> {
    if stated < needed {
        return Err(format!("it claims format version {stated}, but holds version {needed}"));
    }
    Ok(())
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct ClientMessage {
    #[prost(bytes, tag = 1)]
    parameters: Vec<u8>,
    #[prost(uint32, tag = 2)]
    batch: u32,
    #[prost(uint32, tag = 3)]
    width: u32,
    #[prost(bytes, tag = 4)]
    keys: Vec<u8>,
    #[prost(double, tag = 5)]
    divide: f64,
    #[prost(double, repeated, tag = 6)]
    mean: Vec<f64>,
    #[prost(double, repeated, tag = 7)]
    std: Vec<f64>,
    #[prost(message, repeated, tag = 8)]
    inputs: Vec<InputMessage>,
    #[prost(message, repeated, tag = 9)]
    request: Vec<PartMessage>,
    #[prost(message, repeated, tag = 10)]
    response: Vec<PartMessage>,
    #[prost(message, repeated, tag = 11)]
    outputs: Vec<OutputMessage>,
    #[prost(uint32, tag = 12)]
    precision: u32,
    #[prost(double, optional, tag = 13)]
    largest_logit: Option<f64>,
    #[prost(double, tag = 14)]
    logit_limit: f64,
    #[prost(double, tag = 15)]
    fill_limit: f64,
    #[prost(message, optional, tag = 16)]
    protocol: Option<Protocol>,
    /// Only in a client file: in a program, it would count in the fingerprint.
    #[prost(message, optional, tag = 17)]
    advice: Option<Advice>,
}

#[derive(Clone, PartialEq, Message)]
struct InputMessage {
    #[prost(message, required, tag = 1)]
    port: PortMessage,
    /// The range that was compiled for, then the one that is accepted.
    #[prost(double, repeated, tag = 2)]
    bounds: Vec<f64>,
}

#[derive(Clone, PartialEq, Message)]
struct PartMessage {
    #[prost(uint32, tag = 1)]
    level: u32,
    #[prost(double, tag = 2)]
    scale: f64,
    #[prost(uint32, tag = 3)]
    input: u32,
    /// Each slot's index plus one, or zero.
    #[prost(sint64, repeated, tag = 4)]
    slots: Vec<i64>,
}

#[derive(Clone, PartialEq, Message)]
struct OutputMessage {
    #[prost(message, required, tag = 1)]
    port: PortMessage,
    #[prost(sint64, repeated, tag = 2)]
    parts: Vec<i64>,
    #[prost(sint64, repeated, tag = 3)]
    slots: Vec<i64>,
}

impl ClientMessage {
    pub fn new(spec: &ClientSpec, protocol: &Protocol) -> Self {
        let input = |input: &Input| InputMessage {
            port: PortMessage::input(
                &input.name,
                &input.dims,
                input.batch_axis,
                input.channel_axis,
            ),
            bounds: vec![input.range.0, input.range.1, input.accepted.0, input.accepted.1],
        };
        let request = |part: &RequestPart| PartMessage {
            level: part.level,
            scale: part.scale,
            input: part.input,
            slots: pack(part.slots.iter().map(|slot| slot.map_or(0, |at| at.wrapping_add(1)))),
        };
        let response =
            |&ResponsePart { level, scale }| PartMessage { level, scale, ..Default::default() };
        let output = |output: &Output| OutputMessage {
            port: PortMessage::output(&output.name, &output.dims, output.batch_axis, &output.tail),
            parts: pack(output.places.iter().map(|place| place.0)),
            slots: pack(output.places.iter().map(|place| place.1)),
        };
        let Pixels { divide, mean, std } = spec.pixels.clone();
        let Promise { precision, largest_logit, logit_limit, fill_limit } = spec.promise;
        Self {
            parameters: spec.parameters.to_bytes(),
            batch: spec.batch,
            width: spec.width,
            keys: spec.keys.to_bytes(),
            divide,
            mean,
            std,
            inputs: spec.inputs.iter().map(input).collect(),
            request: spec.request.iter().map(request).collect(),
            response: spec.response.iter().map(response).collect(),
            outputs: spec.outputs.iter().map(output).collect(),
            precision,
            largest_logit,
            logit_limit,
            fill_limit,
            protocol: unless_empty(protocol),
            advice: None,
        }
    }

    pub fn open(self, budget: &mut Budget) -> Decoded<(ClientSpec, Protocol)> {
        let parameters =
            ParameterSpec::from_bytes(&self.parameters).map_err(|why| why.to_string())?;
        if parameters.security == Security::InsecureForTests {
            return Err("its parameters are insecure: they claim no level of security".into());
        }
        let keys = KeyRequest::from_bytes(&self.keys).map_err(|why| why.to_string())?;
        let request = |part: &PartMessage| {
            let slots = budget.table([&part.slots], |[slot]| slot.checked_sub(1))?;
            Ok(RequestPart { level: part.level, scale: part.scale, input: part.input, slots })
        };
        let request = self.request.iter().map(request).collect::<Decoded<_>>()?;
        let response = |part: &PartMessage| ResponsePart { level: part.level, scale: part.scale };
        let outputs = self.outputs.into_iter().map(|output| output.open(budget));
        let Self { divide, mean, std, precision, largest_logit, logit_limit, fill_limit, .. } =
            self;
        let spec = ClientSpec {
            parameters,
            batch: self.batch,
            width: self.width,
            keys,
            pixels: Pixels { divide, mean, std },
            inputs: self.inputs.into_iter().map(InputMessage::open).collect::<Decoded<_>>()?,
            request,
            response: self.response.iter().map(response).collect(),
            outputs: outputs.collect::<Decoded<_>>()?,
            promise: Promise { precision, largest_logit, logit_limit, fill_limit },
        };
        Ok((spec, self.protocol.unwrap_or_default()))
    }
}

impl InputMessage {
    fn open(self) -> Decoded<Input> {
        let [low, high, least, most] = self.bounds[..] else {
            return Err("an input has no range".into());
        };
        Ok(Input {
            dims: self.port.sizes(),
            batch_axis: self.port.batch(),
            channel_axis: self.port.channel(),
            name: self.port.name,
            range: (low, high),
            accepted: (least, most),
        })
    }
}

impl OutputMessage {
    fn open(self, budget: &mut Budget) -> Decoded<Output> {
        Ok(Output {
            dims: self.port.sizes(),
            batch_axis: self.port.batch(),
            places: budget.table([&self.parts, &self.slots], |[part, slot]| (part, slot))?,
            tail: self.port.steps()?,
            name: self.port.name,
        })
    }
}
