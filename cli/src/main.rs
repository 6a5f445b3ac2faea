//! The `slotwise` command.

mod answers;
mod commands;
mod console;
mod data;
mod flags;
mod machine;
mod model;
mod parties;
mod progress;
mod serve;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand, value_parser};
use console::Console;
use slotwise_cli::Result;

/// Runs trained neural networks on encrypted inputs
#[derive(Parser)]
#[command(name = "slotwise", version)]
#[command(after_help = "Start with: slotwise run model.onnx image.png")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object on standard output
    #[arg(long, global = true, help_heading = "Every command")]
    json: bool,
    /// Worker threads [default: one per core]
    #[arg(long, global = true, help_heading = "Every command", value_name = "N")]
    #[arg(value_parser = value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    /// Make keys, encrypt, evaluate and decrypt in one process
    Run(commands::run::Arguments),
    /// Compile a model into a circuit for the server and a file without weights for clients
    #[cfg(feature = "compiler")]
    Compile(commands::compile::Arguments),
    /// Show what the compiler chose, or describe any Slotwise file
    Inspect(commands::inspect::Arguments),
    /// Show what each tolerance costs in time, keys and memory
    #[cfg(feature = "compiler")]
    Tradeoff(commands::tradeoff::Arguments),
    /// Count the rotations of one dense layer under each method
    #[cfg(feature = "compiler")]
    Cost(commands::cost::Arguments),
    /// Compare encrypted answers with the plaintext network's
    Check(commands::check::Arguments),
    /// Time each phase, layer and kind of operation
    Bench(commands::bench::Arguments),
    /// Client: make a secret key, and evaluation keys for the server
    Keygen(parties::keygen::Arguments),
    /// Client: encrypt inputs into a request
    Encrypt(parties::encrypt::Arguments),
    /// Server: compute the response to a request, without the secret key
    Evaluate(parties::evaluate::Arguments),
    /// Client: decrypt a response
    Decrypt(parties::decrypt::Arguments),
    /// Server: answer requests over HTTP
    Serve(serve::Arguments),
    /// Client: make or reuse keys, encrypt, ask a server and decrypt
    Query(parties::query::Arguments),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let Cli { command, json, threads } = Cli::parse();
    #[cfg(feature = "compiler")]
    slotwise_api::internal::silence_reference_panics();
    let console = Console::new(json);
    match console.drawing(|| dispatch(command, threads, &console)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console.fail(&error);
            ExitCode::FAILURE
        }
    }
}

fn dispatch(command: Command, threads: Option<u16>, console: &Console) -> Result<()> {
    let threads = threads.map_or(0, usize::from);
    rayon::ThreadPoolBuilder::new().num_threads(threads).build_global()?;
    match command {
        Command::Run(arguments) => commands::run::run(arguments, console),
        #[cfg(feature = "compiler")]
        Command::Compile(arguments) => commands::compile::run(arguments, console),
        Command::Inspect(arguments) => commands::inspect::run(arguments, console),
        #[cfg(feature = "compiler")]
        Command::Cost(arguments) => commands::cost::run(arguments, console),
        #[cfg(feature = "compiler")]
        Command::Tradeoff(arguments) => commands::tradeoff::run(arguments, console),
        Command::Check(arguments) => commands::check::run(arguments, console),
        Command::Bench(arguments) => commands::bench::run(arguments, console),
        Command::Keygen(arguments) => parties::keygen::run(arguments, console),
        Command::Encrypt(arguments) => parties::encrypt::run(arguments, console),
        Command::Evaluate(arguments) => parties::evaluate::run(arguments, console),
        Command::Decrypt(arguments) => parties::decrypt::run(arguments, console),
        Command::Serve(arguments) => serve::run(arguments, console),
        Command::Query(arguments) => parties::query::run(arguments, console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "slotwise", &mut script);
            let script = String::from_utf8_lossy(&script);
            console.report(&serde_json::json!({ "script": script }), || script.to_string())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_arguments_are_consistent() {
        Cli::command().debug_assert();
    }
}
