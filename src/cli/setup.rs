//! The commands that fit refshift into a user's tools: `install-hook`, `completions` and `manpage`.

use super::Outcome;
use super::args::{Cli, Options, Paths};
use crate::error::{Error, Result};
use crate::files::name;
use crate::output::terminal;
use crate::text::shell_word;
use clap::CommandFactory;
use clap_mangen::Man;
use std::io;

pub fn install_hook(audit: bool, options: &Options) -> Result<Outcome> {
    let project = options.project(&Paths::default())?;
    let checkout = project.require_checkout()?;
    // An editor's git may run with a PATH that lacks refshift.
    let own_path = std::env::current_exe().unwrap_or_else(|_| "refshift".into());
    let own_path = shell_word(&name::from_path(&own_path));
    let mut words = vec![format!(
        "\"$(command -v refshift || printf %s {own_path})\" check --staged --quiet"
    )];
    words.extend(options.review.then(|| "--review".to_owned()));
    words.extend(audit.then(|| "--audit".to_owned()));
    if options.root.is_some() && project.place.root != checkout.top {
        words.push(format!(
            "--root {}",
            shell_word(&format!("./{}", checkout.path_from_top("")))
        ));
    }
    // The hook runs at the top of whichever worktree commits.
    words.extend(options.rule_arguments(|file| {
        // A link such as /lib/modules/RELEASE/build is kept as it was given.
        let real = file.canonicalize().unwrap_or_else(|_| file.to_owned());
        match real.strip_prefix(&checkout.top) {
            Ok(inside) => inside.to_owned(),
            Err(_) if file.is_absolute() => file.to_owned(),
            Err(_) => real,
        }
    }));
    let installed = checkout.install_hook(&words.join(" "))?;
    terminal::say(format!("Installed {}.", installed.hook.display()));
    if let Some(earlier) = installed.earlier {
        terminal::say(format!(
            "The hook that was there is now {}, and runs first.",
            earlier.display()
        ));
    }
    Ok(Outcome::Done)
}

pub fn completions(shell: clap_complete::Shell) -> Result<Outcome> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "refshift", &mut script);
    terminal::print(script)?;
    Ok(Outcome::Done)
}

pub fn manpage() -> Result<Outcome> {
    let mut page = Vec::new();
    write_manpage(&mut page).map_err(|cause| Error::io("the manual page", &cause))?;
    terminal::print(page)?;
    Ok(Outcome::Done)
}

/// One page: the common options, then each command with its own options and examples.
fn write_manpage(page: &mut Vec<u8>) -> io::Result<()> {
    let cli = Cli::command().disable_help_subcommand(true);
    let man = Man::new(cli.clone());
    man.render_title(page)?;
    man.render_name_section(page)?;
    man.render_synopsis_section(page)?;
    man.render_description_section(page)?;
    page.extend(verbatim(&cli).bytes());
    man.render_options_section(page)?;
    for command in cli.get_subcommands() {
        let about = command
            .get_about()
            .map(ToString::to_string)
            .unwrap_or_default();
        let title = command.get_name().to_uppercase();
        page.extend(format!(".SH \"REFSHIFT {title}\"\n{}.\n", roff(&about)).bytes());
        let mut options = Vec::new();
        Man::new(command.clone().disable_help_flag(true)).render_options_section(&mut options)?;
        let options = String::from_utf8_lossy(&options);
        let options = options
            .split_inclusive('\n')
            .filter(|line| !line.starts_with(".SH"));
        page.extend(
            options
                .flat_map(str::bytes)
                .chain(verbatim(command).bytes()),
        );
    }
    Ok(())
}

/// The examples that follow a command's help, with their layout.
fn verbatim(command: &clap::Command) -> String {
    let text = command
        .get_after_help()
        .map(ToString::to_string)
        .unwrap_or_default();
    format!(".PP\n.nf\n{}\n.fi\n", roff(&text))
}

fn roff(text: &str) -> String {
    text.replace('\\', "\\e").replace('-', "\\-")
}
