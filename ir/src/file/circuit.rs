//! The circuit file: a program, which the fingerprint covers, and what describes it.

use std::path::Path;

use prost::Message;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::client::{ClientFile, ClientMessage, Interface, check_version, unless_empty};
use super::envelope::seal;
use super::graph::GraphMessage;
use super::runs::{Budget, Decoded, narrow_all, widen};
use super::schedule::ScheduleMessage;
use super::weights::{ConstantMessage, Shared, Tables, TransformMessage, decode};
use super::{Fingerprint, Kind, Reader, Result};
use crate::circuit::{Circuit, Source};
use crate::extension::{Advice, Compiled, Operations, Protocol, Shortcuts};
use crate::verify;
use crate::weights::Weights;

#[derive(Clone, PartialEq, Message)]
struct ProgramMessage {
    #[prost(message, required, tag = 1)]
    client: ClientMessage,
    #[prost(message, required, tag = 2)]
    schedule: ScheduleMessage,
    #[prost(message, repeated, tag = 3)]
    transforms: Vec<TransformMessage>,
    #[prost(message, repeated, tag = 4)]
    constants: Vec<ConstantMessage>,
    #[prost(bytes, repeated, tag = 5)]
    matrices: Vec<Vec<u8>>,
    #[prost(bytes, repeated, tag = 6)]
    layouts: Vec<Vec<u8>>,
    #[prost(message, optional, tag = 7)]
    operations: Option<Operations>,
}

#[derive(Clone, PartialEq, Message)]
struct CircuitMessage {
    #[prost(bytes, tag = 1)]
    program: Vec<u8>,
    #[prost(uint32, repeated, tag = 2)]
    stage_layouts: Vec<u32>,
    #[prost(message, required, tag = 3)]
    graph: GraphMessage,
    /// These two continue the program's tables.
    #[prost(bytes, repeated, tag = 4)]
    matrices: Vec<Vec<u8>>,
    #[prost(bytes, repeated, tag = 5)]
    layouts: Vec<Vec<u8>>,
    #[prost(bytes, tag = 6)]
    onnx: Vec<u8>,
    #[prost(message, repeated, tag = 7)]
    input_shapes: Vec<InputShapeMessage>,
    /// As JSON.
    #[prost(string, tag = 8)]
    report: String,
    #[prost(message, optional, tag = 9)]
    advice: Option<Advice>,
    #[prost(message, optional, tag = 10)]
    shortcuts: Option<Shortcuts>,
}

#[derive(Clone, PartialEq, Message)]
struct InputShapeMessage {
    #[prost(string, tag = 1)]
    name: String,
    #[prost(uint64, repeated, tag = 2)]
    dims: Vec<u64>,
}

fn program(
    Circuit { client, schedule, weights, .. }: &Circuit,
    protocol: &Protocol,
    operations: &Operations,
    tables: &mut Tables,
) -> Vec<u8> {
    let message = ProgramMessage {
        client: ClientMessage::new(client, protocol),
        schedule: ScheduleMessage::new(schedule),
        transforms: weights
            .transforms
            .iter()
            .map(|map| TransformMessage::new(map, tables))
            .collect(),
        constants: weights
            .constants
            .iter()
            .map(|field| ConstantMessage::new(field, tables))
            .collect(),
        matrices: tables.matrices.take(),
        layouts: tables.layouts.take(),
        operations: unless_empty(operations),
    };
    message.encode_to_vec()
}

fn digest(program: &[u8]) -> Fingerprint {
    Fingerprint(blake3::derive_key("slotwise circuit fingerprint 1", program))
}

/// The digest of everything that decides what a circuit computes.
pub fn fingerprint(circuit: &Circuit) -> Fingerprint {
    digest(&program(circuit, &Protocol::default(), &Operations::default(), &mut Tables::default()))
}

impl ClientFile {
    /// The client's part of a circuit.
    pub fn of(circuit: &Circuit) -> Self {
        Self { spec: circuit.client.clone(), circuit: fingerprint(circuit) }
    }
}

impl Compiled {
    /// The client's part.
    pub fn interface(&self) -> Interface {
        let Self { circuit, protocol, operations, .. } = self;
        let program = program(circuit, protocol, operations, &mut Tables::default());
        Interface {
            file: ClientFile { spec: circuit.client.clone(), circuit: digest(&program) },
            advice: self.advice.clone(),
            protocol: protocol.clone(),
        }
    }

    /// The whole file. Equal circuits give equal bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (circuit, tables) = (&self.circuit, &mut Tables::default());
        let input_shape = |(name, dims): &(String, Vec<usize>)| InputShapeMessage {
            name: name.clone(),
            dims: widen(dims),
        };
        let message = CircuitMessage {
            program: program(circuit, &self.protocol, &self.operations, tables),
            stage_layouts: circuit.layouts.iter().map(|layout| tables.layout(layout)).collect(),
            graph: GraphMessage::new(&circuit.graph, tables),
            matrices: tables.matrices.take(),
            layouts: tables.layouts.take(),
            onnx: circuit.source.onnx.clone(),
            input_shapes: circuit.source.input_shapes.iter().map(input_shape).collect(),
            report: self.report_json().to_string(),
            advice: unless_empty(&self.advice),
            shortcuts: unless_empty(&self.shortcuts),
        };
        seal(Kind::Circuit, self.format(), digest(&message.program), &message.encode_to_vec())
    }

    /// Reads and verifies a circuit file of any format.
    pub fn read(mut reader: Reader<'_>) -> Result<Self> {
        reader.expect(Kind::Circuit, None, None)?;
        let header = reader.header();
        let body = reader.bytes(header.length)?;
        open(&body, reader.version(), header.circuit).map_err(|why| reader.malformed(why))
    }
}

/// The whole file. Equal circuits give equal bytes.
pub fn circuit_to_bytes(circuit: &Circuit) -> Vec<u8> {
    Compiled::from(circuit.clone()).to_bytes()
}

/// Reads and verifies a circuit file in memory.
pub fn circuit_from_bytes(bytes: &[u8]) -> Result<Circuit> {
    circuit_from(Reader::from_bytes("the circuit", bytes)?)
}

/// Reads and verifies a circuit file.
pub fn read_circuit(path: impl AsRef<Path>) -> Result<Circuit> {
    circuit_from(Reader::open(path)?)
}

/// Reads and verifies a circuit file of format 1 that is open.
pub fn circuit_from(reader: Reader<'_>) -> Result<Circuit> {
    reader.expect(Kind::Circuit, None, None)?;
    reader.expect_format_1()?;
    Compiled::read(reader).map(|compiled| compiled.circuit)
}

fn open(body: &[u8], version: u32, fingerprint: Fingerprint) -> Decoded<Compiled> {
    let message: CircuitMessage = decode(body)?;
    let program: ProgramMessage = decode(&message.program)?;
    let (budget, mut shared) = (&mut Budget::for_file(body.len()), Shared::default());
    shared.extend(&program.matrices, &program.layouts, budget)?;
    shared.extend(&message.matrices, &message.layouts, budget)?;
    let transforms = program.transforms.into_iter().map(|transform| transform.open(&shared));
    let constants = program.constants.into_iter().map(|constant| constant.open(&shared, budget));
    let weights = Weights {
        transforms: transforms.collect::<Decoded<_>>()?,
        constants: constants.collect::<Decoded<_>>()?,
    };
    let layouts = message.stage_layouts.iter().map(|&number| shared.layout(number));
    let input_shapes = message.input_shapes.into_iter().map(|it| (it.name, narrow_all(&it.dims)));
    let (client, protocol) = program.client.open(budget)?;
    let unreadable = |_| "its report cannot be read";
    let circuit = Circuit {
        client,
        schedule: program.schedule.open(budget)?,
        weights,
        layouts: layouts.collect::<Decoded<_>>()?,
        graph: message.graph.open(&shared, budget)?,
        source: Source { onnx: message.onnx, input_shapes: input_shapes.collect() },
        report: report(&message.report).map_err(unreadable)?,
    };
    let compiled = Compiled {
        circuit,
        advice: message.advice.unwrap_or_default(),
        protocol,
        operations: program.operations.unwrap_or_default(),
        shortcuts: message.shortcuts.unwrap_or_default(),
        findings: report(&message.report).map_err(unreadable)?,
    };
    verify::compiled(&compiled)?;
    check_version(version, compiled.format())?;
    if digest(&message.program) != fingerprint {
        return Err("its fingerprint is not that of its program".into());
    }
    Ok(compiled)
}

/// JSON writes a figure that is not finite as null. Such a field takes its default.
fn report<T: DeserializeOwned>(json: &str) -> serde_json::Result<T> {
    fn drop_nulls(value: &mut Value) {
        match value {
            Value::Object(fields) => {
                fields.retain(|_, field| !field.is_null());
                fields.values_mut().for_each(drop_nulls);
            }
            Value::Array(items) => items.iter_mut().for_each(drop_nulls),
            _ => {}
        }
    }
    let mut value = serde_json::from_str(json)?;
    drop_nulls(&mut value);
    serde_json::from_value(value)
}
