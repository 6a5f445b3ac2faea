//! What work will take of this machine, and how much it may.

use slotwise_cli::Result;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::render::{show_bytes, show_count, show_ms};
use slotwise_runtime::{Memory, Runner};

use crate::console::Console;

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct MemoryLimit {
    /// The most memory to use, such as 8GB [default: from the machine]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    pub memory_limit: Option<u64>,
}

/// Reads `512MB`, `1.5G`, `8 GiB` or a number of bytes.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.strip_suffix('b').unwrap_or(unit);
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix);
    let bytes = number
        .trim()
        .parse::<f64>()
        .ok()
        .zip(power)
        .map(|(number, power)| number * base.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or("expected a size such as 512MB or 8GB".into())
}

/// Refuses what cannot fit, and gives the time and memory of encrypted work that will be long.
pub fn announce(
    circuit: &Circuit,
    limit: Option<u64>,
    inputs: usize,
    console: &Console,
) -> Result<()> {
    const LONG_MS: f64 = 3000.0;
    let (memory, predicted) = (Memory::plan(circuit, limit)?, &circuit.report.predicted);
    let requests = inputs.div_ceil(circuit.client.batch as usize) as f64;
    // Weights that are not kept are encoded again for each request.
    let kept = (memory.resident_weights as f64 / memory.weights.max(1) as f64).min(1.0);
    let each = predicted.encrypt_ms + predicted.evaluate_ms + (1.0 - kept) * predicted.encode_ms;
    let threads = rayon::current_num_threads();
    let ms = (predicted.keygen_ms + kept * predicted.encode_ms + requests * each) / threads as f64;
    if ms >= LONG_MS {
        let (time, threads, memory) =
            (show_ms(ms), show_count(threads as u64, "thread"), show_bytes(memory.total));
        console.note(format!("this should take about {time} on {threads}, and {memory} of memory"));
    }
    if memory.resident_weights < memory.weights {
        console.note(format!(
            "to stay within {}, {} of weights are encoded as they are used (--memory-limit)",
            show_bytes(memory.limit),
            show_bytes(memory.weights - memory.resident_weights)
        ));
    }
    Ok(())
}

/// Whether to encrypt, and within how much memory.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Execution {
    /// Run the same schedule on clear slots with modelled noise, without encryption
    #[arg(long)]
    simulate: bool,
    #[command(flatten)]
    memory: MemoryLimit,
}

impl Execution {
    /// Makes keys and encodes the weights, for so many `inputs`.
    pub fn start(self, circuit: &Circuit, inputs: usize, console: &Console) -> Result<Runner> {
        let limit = self.memory.memory_limit;
        if self.simulate {
            console.note("simulated: the schedule runs on clear slots with modelled noise, and nothing is encrypted");
            return Ok(Runner::simulated(circuit, limit, &console.meter())?);
        }
        announce(circuit, limit, inputs, console)?;
        Ok(Runner::encrypted(circuit, limit, &console.meter())?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_decimal_and_binary_units() {
        let sizes = ["4096", "1.5G", "512mb", "2 GiB"].map(parse_bytes);
        assert_eq!(sizes, [4096, 1_500_000_000, 512_000_000, 2 << 30].map(Ok));
        assert!(
            ["", "0", "-1G", "8 gigs", "GB", "nan"].iter().all(|text| parse_bytes(text).is_err())
        );
    }
}
