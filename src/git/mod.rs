//! Asking git, by running it: it alone knows the user's configuration.

mod change;
mod history;
mod hook;
mod index;

pub use change::{Baseline, ChangedFile};
pub use history::Identity;
pub use index::{EntryKind, Index};

use crate::error::{Error, Result};
use crate::files::name;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

/// The git checkout that holds a root. Paths going in and out are relative to that root.
pub struct Checkout {
    /// Commands run here, as in a hook: with `GIT_DIR` set, git takes its folder to be the top.
    pub top: PathBuf,
    /// The root's path from the top.
    prefix: String,
}

impl Checkout {
    pub fn holding(root: &Path) -> Option<Self> {
        let top = root
            .ancestors()
            .find(|folder| folder.join(".git").exists())?;
        Some(Self {
            top: top.to_owned(),
            prefix: name::relative(root, top)?,
        })
    }

    fn run(&self, arguments: &[&str]) -> Result<Vec<u8>> {
        run(&self.top, arguments, b"")
    }

    /// Runs a command that prints one line.
    fn line(&self, arguments: &[&str]) -> Result<String> {
        Ok(name::from_bytes(&self.run(arguments)?)
            .trim_end_matches('\n')
            .to_owned())
    }

    /// False for a tree that was only unpacked somewhere inside a checkout.
    pub fn tracks_root(&self) -> bool {
        self.prefix.is_empty()
            || self
                .index()
                .is_ok_and(|index| index.entries().next().is_some())
    }

    pub fn path_from_top(&self, path: &str) -> String {
        name::join(&self.prefix, path)
    }

    /// Runs a command on the part of the checkout that is the root.
    fn run_on_root(&self, arguments: &[&str]) -> Result<Vec<u8>> {
        match self.prefix.as_str() {
            "" => self.run(&[arguments, &["--"]].concat()),
            prefix => self.run(&[&["--literal-pathspecs"], arguments, &["--", prefix]].concat()),
        }
    }

    fn in_root<'a>(&self, path_from_top: &'a str) -> Option<&'a str> {
        name::below(path_from_top, &self.prefix)
    }
}

fn run(folder: &Path, arguments: &[&str], input: &[u8]) -> Result<Vec<u8>> {
    let output = output_of(folder, arguments, input)?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    let command = arguments
        .iter()
        .find(|word| !word.contains('=') && !word.starts_with('-'));
    let said = String::from_utf8_lossy(&output.stderr);
    Err(Error::at(
        format!("git {}", command.unwrap_or(&"")),
        said.trim().trim_start_matches("fatal: "),
    ))
}

fn output_of(folder: &Path, arguments: &[&str], input: &[u8]) -> Result<Output> {
    let failed = |cause| Error::io("cannot run git", &cause);
    let mut child = Command::new("git")
        .args(arguments.iter().map(|word| name::to_path(word)))
        .current_dir(folder)
        // A dry run writes nothing, not even a refreshed index.
        .env("GIT_OPTIONAL_LOCKS", "0")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(failed)?;
    let stdin = child.stdin.take();
    std::thread::scope(|scope| {
        // If git stops reading, its exit status says why.
        scope.spawn(|| stdin.map(|mut stdin| stdin.write_all(input)));
        child.wait_with_output().map_err(failed)
    })
}
