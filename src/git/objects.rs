//! The content that git holds, and the names that it gives to content.

use super::{Checkout, command, run};
use crate::error::{Error, Result};
use crate::files::name;
use rustc_hash::FxHashSet;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Stdio};
use std::sync::{Mutex, PoisonError};

/// Reads objects one at a time, from any thread, so that a large tree is never all in memory.
pub struct Objects {
    top: PathBuf,
    idle: Mutex<Vec<Reader>>,
}

/// A running `git cat-file --batch`.
struct Reader {
    git: Child,
    answers: BufReader<ChildStdout>,
}

impl Checkout {
    pub fn objects(&self) -> Objects {
        Objects {
            top: self.top.clone(),
            idle: Mutex::default(),
        }
    }

    /// The objects that a partial clone has not fetched. Reading one would ask the remote for it.
    pub fn unfetched_objects(&self) -> Result<FxHashSet<String>> {
        let promisors = r"^(remote\..*\.promisor|extensions\.partialclone)$";
        if self
            .answer(&["config", "--get-regexp", promisors])?
            .is_none()
        {
            return Ok(FxHashSet::default());
        }
        let listing = self.run(&[
            "rev-list",
            "--objects",
            "--no-walk",
            "--missing=print",
            "HEAD",
        ])?;
        let listing = String::from_utf8_lossy(&listing);
        let missing = listing.lines().filter_map(|line| line.strip_prefix('?'));
        Ok(missing.map(str::to_owned).collect())
    }
}

impl Objects {
    pub fn read(&self, object: &str) -> Result<Vec<u8>> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let waiting = idle().pop();
        let answer = waiting
            .map_or_else(|| Reader::start(&self.top), Ok)
            .and_then(|mut reader| {
                let content = reader.read(object)?;
                idle().push(reader);
                Ok(content)
            });
        // Asked by itself, git says what is wrong.
        answer.or_else(|_| run(&self.top, &["cat-file", "blob", object], b""))
    }
}

impl Reader {
    fn start(top: &Path) -> io::Result<Self> {
        let mut git = command(top, &["cat-file", "--batch=%(objectsize)"])
            .stderr(Stdio::null())
            .spawn()?;
        let answers = BufReader::new(git.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?);
        Ok(Self { git, answers })
    }

    fn read(&mut self, object: &str) -> io::Result<Vec<u8>> {
        let questions = self.git.stdin.as_mut().ok_or(io::ErrorKind::BrokenPipe)?;
        questions.write_all(format!("{object}\n").as_bytes())?;
        let mut size = String::new();
        self.answers.read_line(&mut size)?;
        let size: usize = size.trim().parse().map_err(io::Error::other)?;
        let mut content = vec![0; size + "\n".len()];
        self.answers.read_exact(&mut content)?;
        content.truncate(size);
        Ok(content)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        _ = self.git.wait();
    }
}

/// The name that each content has as a file in git, in the repository of `folder` if there is one.
pub fn blob_ids(folder: &Path, contents: &[&[u8]]) -> Result<Vec<String>> {
    let failed = |cause| Error::io(std::env::temp_dir().display(), &cause);
    let scratch = tempfile::tempdir().map_err(failed)?;
    let mut paths = String::new();
    for (number, content) in contents.iter().enumerate() {
        let path = scratch.path().join(number.to_string());
        std::fs::write(&path, content).map_err(failed)?;
        paths += &(name::from_path(&path) + "\n");
    }
    let arguments = ["hash-object", "--no-filters", "--stdin-paths"];
    let ids = run(folder, &arguments, &name::to_bytes(&paths))?;
    Ok(String::from_utf8_lossy(&ids)
        .lines()
        .map(str::to_owned)
        .collect())
}
