//! Asking git, by running it: it alone knows the user's configuration.

mod change;
mod history;
mod hook;
mod index;
mod objects;

pub use change::{Baseline, ChangedFile};
pub use history::{Base, Committed, Identity};
pub use index::{EntryKind, Index};
pub use objects::{Objects, blob_ids};

use crate::error::{Error, Result};
use crate::files::{self, name};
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
        run(&self.top, arguments, b"").map_err(|error| self.refusal().unwrap_or(error))
    }

    /// Why git will not work here at all, as when another user owns the checkout. Some commands
    /// hide that behind a complaint of their own.
    pub fn refusal(&self) -> Option<Error> {
        run(&self.top, &["rev-parse", "--git-dir"], b"").err()
    }

    /// Runs a command that prints one line, or has no answer and exits with 1.
    fn answer(&self, arguments: &[&str]) -> Result<Option<String>> {
        let output = output_of(command(&self.top, arguments), b"")?;
        if output.status.code() == Some(1) {
            return Ok(None);
        }
        let line = checked(output, arguments)?;
        Ok(Some(name::from_bytes(line.trim_ascii_end()).into_owned()))
    }

    fn commit(&self, revision: &str) -> Result<Option<String>> {
        let commit = format!("{revision}^{{commit}}");
        self.answer(&[
            "rev-parse",
            "--verify",
            "--quiet",
            "--end-of-options",
            &commit,
        ])
    }

    fn named_commit(&self, revision: &str) -> Result<String> {
        let cause = "git knows no such commit; in a shallow clone, fetch it first";
        self.commit(revision)?
            .ok_or_else(|| Error::at(revision, cause))
    }

    /// Whether the checkout is set up to leave files out. It does not take git to tell.
    pub fn may_be_sparse(&self) -> bool {
        let own = self.top.join(".git");
        // In a worktree or a submodule, `.git` is a file that names the folder.
        let pointer = files::read(&own).unwrap_or_default();
        let named = pointer.trim_ascii_end().strip_prefix(b"gitdir: ");
        let folder = named.map_or(own, |it| {
            self.top.join(name::to_path(&name::from_bytes(it)))
        });
        folder.join("info/sparse-checkout").exists()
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
    checked(output_of(command(folder, arguments), input)?, arguments)
}

/// What git printed, or its own words for why it failed.
fn checked(output: Output, arguments: &[&str]) -> Result<Vec<u8>> {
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

fn command(folder: &Path, arguments: &[&str]) -> Command {
    let mut git = Command::new("git");
    // A dry run writes nothing, not even a refreshed index.
    git.env("GIT_OPTIONAL_LOCKS", "0")
        .args(["-c", "diff.autoRefreshIndex=false"])
        .args(arguments.iter().map(|word| name::to_path(word)))
        .current_dir(folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    git
}

fn output_of(mut command: Command, input: &[u8]) -> Result<Output> {
    let failed = |cause| Error::io("cannot run git", &cause);
    let mut child = command.spawn().map_err(failed)?;
    let stdin = child.stdin.take();
    std::thread::scope(|scope| {
        // If git stops reading, its exit status says why.
        scope.spawn(|| stdin.map(|mut stdin| stdin.write_all(input)));
        child.wait_with_output().map_err(failed)
    })
}
