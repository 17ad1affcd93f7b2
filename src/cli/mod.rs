//! The command line. Each command resolves its arguments and returns its exit code.

mod localization;

use std::process::ExitCode;

use clap::Parser;

/// The exit code for bad usage, a bad profile or bad input. clap's own 2 would read as a network fault.
const NO_VERDICT: u8 = 128;

#[derive(Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    #[command(flatten)]
    Localization(localization::Command),
}

pub fn main() -> ExitCode {
    let outcome = match Cli::try_parse() {
        Ok(Cli { command: Command::Localization(command) }) => command.run(),
        Err(usage) => {
            let _ = usage.print();
            Ok(if usage.use_stderr() { NO_VERDICT } else { 0 })
        }
    };
    ExitCode::from(outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        NO_VERDICT
    }))
}
