//! Arguments and wiring.

mod args;
mod convert;
mod explain;
mod report;
mod search;
mod setup;

use crate::error::{Error, Result};
use crate::output::terminal;
use args::{Cli, Command};
use clap::Parser;
use std::process::ExitCode;

/// The languages' nesting limits are set to fit in this. It is address space, not memory.
const STACK_SIZE: usize = 256 << 20;

/// How a command ended; its value is the exit status.
enum Outcome {
    Done = 0,
    Found = 1,
    Failed = 2,
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    let colour = match cli.options.color {
        clap::ColorChoice::Auto => anstream::ColorChoice::Auto,
        clap::ColorChoice::Always => anstream::ColorChoice::Always,
        clap::ColorChoice::Never => anstream::ColorChoice::Never,
    };
    colour.write_global();
    if cli.options.quiet {
        terminal::be_quiet();
    }
    let outcome = rayon::ThreadPoolBuilder::new()
        .num_threads(cli.options.jobs.map_or(0, usize::from))
        .stack_size(STACK_SIZE)
        .build()
        .map_err(|cause| Error::at("cannot start the threads; try fewer --jobs", cause))
        .and_then(|pool| pool.install(|| dispatch(&cli)))
        .unwrap_or_else(|error| {
            terminal::fail(error);
            Outcome::Failed
        });
    ExitCode::from(outcome as u8)
}

fn dispatch(cli: &Cli) -> Result<Outcome> {
    let options = &cli.options;
    let Some(command) = &cli.command else {
        return convert::diff(&cli.paths, options);
    };
    if let Some(path) = cli.paths.paths.first() {
        return Err(Error::at(path.display(), "paths go after the command"));
    }
    match command {
        Command::Diff(paths) => convert::diff(paths, options),
        Command::Apply(apply) => convert::apply(apply, options),
        Command::List(list) => report::list(list, options),
        Command::Check(check) => report::check(check, options),
        Command::Patches(patches) => convert::patches(patches, options),
        Command::Explain(explain) => explain::run(explain, options),
        Command::InstallHook => setup::install_hook(options),
        Command::Completions { shell } => setup::completions(*shell),
    }
}
