//! The commands that fit refshift into a user's tools: `install-hook` and `completions`.

use super::Outcome;
use super::args::{Cli, Options, Paths};
use crate::error::Result;
use crate::files::name;
use crate::output::terminal;
use crate::text::shell_word;
use clap::CommandFactory;

pub fn install_hook(options: &Options) -> Result<Outcome> {
    let project = options.project(&Paths::default())?;
    let checkout = project.require_checkout()?;
    // An editor's git may run with a PATH that lacks refshift.
    let own_path = std::env::current_exe().unwrap_or_else(|_| "refshift".into());
    let own_path = shell_word(&name::from_path(&own_path));
    let mut words = vec![format!(
        "\"$(command -v refshift || printf %s {own_path})\" check --staged --quiet"
    )];
    words.extend(options.review.then(|| "--review".to_owned()));
    if options.root.is_some() && project.place.root != checkout.top {
        words.push(format!(
            "--root {}",
            shell_word(&format!("./{}", checkout.path_from_top("")))
        ));
    }
    // The hook runs at the top of whichever worktree commits.
    words.extend(options.rule_arguments(|file| {
        let file = file.canonicalize().unwrap_or_else(|_| file.to_owned());
        file.strip_prefix(&checkout.top).unwrap_or(&file).to_owned()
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
