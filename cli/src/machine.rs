//! What work will take of this machine, and how much it may.

use bytesize::ByteSize;
use slotwise_api::internal::Forecast;
use slotwise_api::{Circuit, Control};
use slotwise_cli::Result;
use slotwise_ir::render::{show_bytes, show_count, show_ms};

use crate::console::Console;
use crate::flags::Flags;

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct MemoryLimit {
    /// The most memory to use, such as 8GB [default: from the machine]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    pub memory_limit: Option<u64>,
}

impl MemoryLimit {
    /// Keeps work within the limit, and shows its progress.
    pub fn control(self, console: &Console) -> Control<'_> {
        console.control().with_memory_limit(self.memory_limit)
    }

    /// Refuses a circuit that cannot fit, and announces encrypted work on so many `inputs`.
    pub fn admit(self, circuit: &Circuit, inputs: usize, console: &Console) -> Result<()> {
        announce(&Forecast::new(circuit, self.memory_limit, inputs).flags()?, console);
        Ok(())
    }
}

/// Reads `512MB`, `1.5G`, `8 GiB` or a number of bytes.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let text = text.trim().trim_start_matches('+');
    // The library takes a fraction only with a unit.
    let size = text.parse().or_else(|_| format!("{text}B").parse()).map(|ByteSize(bytes)| bytes);
    size.ok().filter(|&bytes| bytes >= 1).ok_or("expected a size such as 512MB or 8GB".into())
}

/// Gives the time and memory of encrypted work that will be long.
pub fn announce(&Forecast { ms, memory }: &Forecast, console: &Console) {
    const LONG_MS: f64 = 3000.0;
    let threads = rayon::current_num_threads();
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
}

/// Whether to encrypt, and within how much memory.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Execution {
    /// Run the same schedule on clear slots with modelled noise, without encryption
    #[arg(long)]
    pub simulate: bool,
    #[command(flatten)]
    memory: MemoryLimit,
}

impl Execution {
    /// Says what the work on so many `inputs` will be, and gives its control.
    pub fn start<'a>(
        self,
        circuit: &Circuit,
        inputs: usize,
        console: &'a Console,
    ) -> Result<Control<'a>> {
        if self.simulate {
            console.note("simulated: the schedule runs on clear slots with modelled noise, and nothing is encrypted");
        } else {
            self.memory.admit(circuit, inputs, console)?;
        }
        Ok(self.memory.control(console))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_decimal_and_binary_units() {
        let sizes = ["4096", "1.5G", "512mb", "2 GiB", " 64.5 ", "+1ki"].map(parse_bytes);
        assert_eq!(sizes, [4096, 1_500_000_000, 512_000_000, 2 << 30, 64, 1024].map(Ok));
        assert!(
            ["", "0", "-1G", "8 gigs", "GB", "nan"].iter().all(|text| parse_bytes(text).is_err())
        );
    }
}
