//! Arguments and wiring.

mod args;
mod convert;
mod explain;
mod patches;
mod report;
mod search;
mod setup;
mod threads;

use crate::error::{Error, Result};
use crate::output::terminal;
use crate::text::nearest;
use args::{Cli, Command};
use clap::{CommandFactory, Parser};
use signal_hook::consts::SIGXFSZ;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// How a command ended; its value is the exit status.
enum Outcome {
    Done = 0,
    Found = 1,
    Failed = 2,
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    // Before clap, which would take the word for a path and complain of the command's options.
    if let Some(error) = std::env::args_os()
        .nth(1)
        .and_then(|word| misspelled_command(word.as_ref()))
    {
        terminal::fail(error);
        return ExitCode::from(Outcome::Failed as u8);
    }
    let cli = Cli::parse();
    // Once caught, a file size limit is a failed write like a full disk.
    _ = signal_hook::flag::register(SIGXFSZ, Arc::<AtomicBool>::default());
    let colour = match cli.options.color {
        clap::ColorChoice::Auto => anstream::ColorChoice::Auto,
        clap::ColorChoice::Always => anstream::ColorChoice::Always,
        clap::ColorChoice::Never => anstream::ColorChoice::Never,
    };
    colour.write_global();
    if cli.options.quiet {
        terminal::be_quiet();
    }
    let outcome = threads::pool(cli.options.jobs)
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
        return match cli
            .paths
            .paths
            .first()
            .and_then(|it| misspelled_command(it))
        {
            Some(error) => Err(error),
            None => convert::diff(&cli.paths, options),
        };
    };
    if let Some(path) = cli.paths.paths.first() {
        return Err(Error::at(path.display(), "paths go after the command"));
    }
    match command {
        Command::Diff(paths) => convert::diff(paths, options),
        Command::Apply(apply) => convert::apply(apply, options),
        Command::List(list) => report::list(list, options),
        Command::Check(check) => report::check(check, options),
        Command::Patches(patches) => patches::run(patches, options),
        Command::Explain(explain) => explain::run(explain, options),
        Command::InstallHook { audit } => setup::install_hook(*audit, options),
        Command::Manpage => setup::manpage(),
        Command::Completions { shell } => setup::completions(*shell),
    }
}

/// With no command a word is a path, so a slip in a command's name would be a missing file.
fn misspelled_command(word: &Path) -> Option<Error> {
    let text = word
        .to_str()
        .filter(|it| !it.starts_with('-') && !word.exists())?;
    let cli = Cli::command();
    let commands = cli
        .get_subcommands()
        .map(|it| it.get_name())
        .chain(["help"]);
    let meant = *nearest(text, commands)
        .first()
        .filter(|&&meant| meant != text)?;
    Some(Error::new(format!(
        "`{text}` is neither a command nor a file; did you mean `refshift {meant}`?"
    )))
}
