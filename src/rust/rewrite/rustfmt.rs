//! Runs rustfmt, where it is installed, so that a patch follows the project's `rustfmt.toml`.

use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// rustfmt takes exponential time on some deeply nested code.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Rustfmt {
    /// The folder that paths are relative to.
    pub root: PathBuf,
    /// `None` leaves it to the configuration.
    pub edition: Option<u32>,
}

impl Rustfmt {
    /// `after` as rustfmt leaves it, if it leaves `before` as it is or the file is new.
    pub fn keep_clean(&self, path: &str, before: Option<&str>, after: String) -> String {
        let was_clean = before.is_none_or(|text| self.format(path, text).as_deref() == Some(text));
        was_clean
            .then(|| self.format(path, &after))
            .flatten()
            .unwrap_or(after)
    }

    fn configuration(&self, path: &str) -> Option<PathBuf> {
        let file = std::path::absolute(self.root.join(path)).ok()?;
        let in_folder =
            |folder: &Path| [".rustfmt.toml", "rustfmt.toml"].map(|name| folder.join(name));
        file.ancestors()
            .skip(1)
            .flat_map(in_folder)
            .find(|it| it.is_file())
    }

    fn format(&self, path: &str, text: &str) -> Option<String> {
        let (mut input, mut output) = (tempfile::tempfile().ok()?, tempfile::tempfile().ok()?);
        input
            .write_all(text.as_bytes())
            .and_then(|()| input.rewind())
            .ok()?;
        let mut command = Command::new("rustfmt");
        // Inside the tree, its `rust-toolchain.toml` would choose the program that rustup runs.
        command.current_dir("/").env("RUSTUP_AUTO_INSTALL", "0");
        let configuration = self.configuration(path);
        if let Some(edition) = self.edition.or(configuration.is_none().then_some(2021)) {
            command.arg(format!("--edition={edition}"));
        }
        if let Some(file) = configuration {
            command.arg("--config-path").arg(file);
        }
        command
            .arg("--emit=stdout")
            .stdin(input)
            .stdout(output.try_clone().ok()?)
            .stderr(Stdio::null());
        let (mut child, start) = (command.spawn().ok()?, Instant::now());
        while child.try_wait().ok()?.is_none() && start.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(2));
        }
        // This does nothing to a child that has ended.
        child.kill().ok()?;
        child.wait().ok().filter(|status| status.success())?;
        let mut formatted = String::new();
        output
            .rewind()
            .and_then(|()| output.read_to_string(&mut formatted))
            .ok()?;
        Some(formatted).filter(|it| !it.is_empty())
    }
}
