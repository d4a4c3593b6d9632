//! Installing a pre-commit hook, beside any that is there.

use super::Checkout;
use crate::error::{Error, Result};
use crate::files::name;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Ends the one line that a later install may replace.
const MARK: &str = "# refshift install-hook";
const EARLIER_SUFFIX: &str = ".before-refshift";

pub struct Installed {
    pub hook: PathBuf,
    /// Where the hook that was there has moved. It still runs, and first.
    pub earlier: Option<PathBuf>,
}

impl Checkout {
    /// `command` is a line of shell. Git says where hooks are: it knows `core.hooksPath` and worktrees.
    pub fn install_hook(&self, command: &str) -> Result<Installed> {
        let folder = self.top.join(name::to_path(&self.line(&[
            "rev-parse",
            "--git-path",
            "hooks",
        ])?));
        let hook = folder.join("pre-commit");
        let failed = |cause| Error::io(hook.display(), &cause);
        let own_line = format!("{command} {MARK}\n");
        let present = name::from_bytes(&fs::read(&hook).unwrap_or_default()).into_owned();

        let is_own = |line: &str| line.trim_end().ends_with(MARK);
        let mut earlier = None;
        let script = if present.lines().any(is_own) {
            let lines = present.split_inclusive('\n');
            lines
                .map(|line| if is_own(line) { &own_line } else { line })
                .collect()
        } else if hook.symlink_metadata().is_ok() {
            earlier = Some(folder.join(format!("pre-commit{EARLIER_SUFFIX}")));
            format!("#!/bin/sh\n{}{own_line}", call_to_earlier(&present))
        } else {
            format!("#!/bin/sh\n{own_line}")
        };
        if let Some(taken) = earlier
            .as_ref()
            .filter(|path| path.symlink_metadata().is_ok())
        {
            let cause =
                "it is in the way of moving the present hook aside; remove it, or merge the two";
            return Err(Error::at(taken.display(), cause));
        }
        replace(&folder, &hook, &script, earlier.as_deref()).map_err(failed)?;
        Ok(Installed { hook, earlier })
    }
}

/// Hook managers find their way by `$0`, so a shell script that reads it is run under its old name.
fn call_to_earlier(script: &str) -> String {
    let path = format!("\"$0{EARLIER_SUFFIX}\"");
    let interpreter = script
        .lines()
        .next()
        .and_then(|line| line.strip_prefix("#!"));
    let is_shell = |line: &&str| {
        line.split([' ', '/'])
            .any(|word| matches!(word, "sh" | "bash" | "dash"))
    };
    let call = match interpreter.filter(is_shell) {
        Some(shell) if script.contains("$0") || script.contains("${0") => {
            format!("{} -c '. {path}' \"$0\" \"$@\"", shell.trim())
        }
        _ => format!("{path} \"$@\""),
    };
    format!("if [ -x {path} ]; then\n\t{call} || exit\nfi\n")
}

fn replace(folder: &Path, hook: &Path, script: &str, earlier: Option<&Path>) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let mut builder = tempfile::Builder::new();
    let mut file = builder
        .permissions(Permissions::from_mode(0o777))
        .tempfile_in(folder)?;
    file.write_all(&name::to_bytes(script))?;
    if let Some(earlier) = earlier {
        fs::rename(hook, earlier)?;
    }
    file.persist(hook)?;
    Ok(())
}
