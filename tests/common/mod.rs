//! A scratch tree outside the checkout, and the real binary to run in it.

// Each test program uses its own share of this.
#![allow(dead_code)]

pub mod samples;

use serde_json::Value;
use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

pub const BINARY: &str = env!("CARGO_BIN_EXE_refshift");

pub type Snapshot = BTreeMap<PathBuf, Vec<u8>>;

pub fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Every regular file under `folder`, but for git's own.
pub fn snapshot(folder: &Path) -> Snapshot {
    let mut files = Snapshot::new();
    for entry in walkdir::WalkDir::new(folder) {
        let entry = entry.unwrap();
        let path = entry.path().strip_prefix(folder).unwrap();
        if entry.file_type().is_file() && !path.iter().any(|part| part == ".git") {
            files.insert(path.to_owned(), fs::read(entry.path()).unwrap());
        }
    }
    files
}

pub struct Run {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub bytes: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
            bytes: output.stdout,
        }
    }
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text),
            "no {text:?} in:\n{}",
            self.stdout
        );
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stderr.contains(text),
            "no {text:?} in:\n{}",
            self.stderr
        );
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// `NAME VERDICT` for each counter of a JSON report.
    pub fn verdicts(&self) -> Vec<String> {
        let line =
            |counter: &Value| format!("{} {}", text(&counter["name"]), text(&counter["verdict"]));
        items(&self.json()["counters"]).iter().map(line).collect()
    }
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

pub fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

pub struct Sandbox {
    /// Holds the tree, and whatever a test needs outside it.
    pub outside: tempfile::TempDir,
    pub root: PathBuf,
}

impl Sandbox {
    pub fn new<P: AsRef<Path>, C: AsRef<[u8]>>(files: impl IntoIterator<Item = (P, C)>) -> Self {
        let outside = tempfile::tempdir().unwrap();
        let root = outside.path().canonicalize().unwrap().join("tree");
        fs::create_dir(&root).unwrap();
        let sandbox = Self { outside, root };
        for (path, content) in files {
            sandbox.write(path, content);
        }
        sandbox
    }

    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, path: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.root.join(path)).unwrap()).into_owned()
    }

    pub fn snapshot(&self) -> Snapshot {
        snapshot(&self.root)
    }

    /// A command in the tree, with the binary on its PATH and none of the user's settings.
    pub fn command(&self, program: &str) -> Command {
        let binaries = Path::new(BINARY).parent().unwrap().display();
        let mut command = Command::new(program);
        command
            .current_dir(&self.root)
            .env_clear()
            .env(
                "PATH",
                format!("{binaries}:{}", std::env::var("PATH").unwrap()),
            )
            .env("HOME", self.outside.path())
            .env("GIT_CONFIG_NOSYSTEM", "1");
        command
    }

    /// The binary, run by a user whom file permissions bind. Call it before restricting any.
    pub fn unprivileged(&self) -> impl Fn(&[&str]) -> Run {
        const NOBODY: u32 = 65534;
        let is_root = self.root.metadata().unwrap().uid() == 0;
        let copy = self.outside.path().join("refshift");
        Run::of(Command::new("cp").arg(BINARY).arg(&copy)).exits(0);
        if is_root {
            Run::of(
                Command::new("chown")
                    .args(["-R", &NOBODY.to_string()])
                    .arg(self.outside.path()),
            )
            .exits(0);
        }
        move |arguments| {
            let mut command = self.command(copy.to_str().unwrap());
            if is_root {
                command.uid(NOBODY).gid(NOBODY);
            }
            Run::of(command.args(arguments))
        }
    }

    pub fn set_mode(&self, path: &str, mode: u32) {
        fs::set_permissions(self.root.join(path), fs::Permissions::from_mode(mode)).unwrap();
    }

    pub fn edit(&self, path: &str, old: &str, new: &str) {
        let text = self.read(path);
        assert!(text.contains(old), "no {old:?} in {path}");
        self.write(path, text.replacen(old, new, 1));
    }

    /// Runs a line of shell in the tree.
    pub fn shell(&self, line: &str) -> Run {
        Run::of(self.command("sh").args(["-c", line]))
    }

    pub fn run(&self, arguments: &[&str]) -> Run {
        Run::of(self.command(BINARY).args(arguments))
    }

    #[track_caller]
    pub fn ok(&self, arguments: &[&str]) -> Run {
        self.run(arguments).exits(0)
    }

    #[track_caller]
    pub fn verdicts(&self, arguments: &[&str]) -> Vec<String> {
        self.ok(&[&["list", "--format", "json"], arguments].concat())
            .verdicts()
    }

    #[track_caller]
    pub fn git(&self, arguments: &[&str]) -> Run {
        Run::of(self.command("git").args(arguments)).exits(0)
    }

    /// Makes the tree a checkout, with its files committed.
    pub fn committed(self) -> Self {
        self.git(&["init", "-q", "-b", "main"]);
        self.git(&["config", "user.name", "Test Author"]);
        self.git(&["config", "user.email", "author@example.org"]);
        self.commit("Start");
        self
    }

    pub fn commit(&self, subject: &str) {
        self.git(&["add", "-A"]);
        self.git(&["commit", "-q", "--allow-empty", "-m", subject]);
    }

    #[track_caller]
    pub fn git_apply(&self, diff: &[u8]) {
        if diff.is_empty() {
            return;
        }
        let mut git = self.command("git");
        git.args(["apply", "-"])
            .stdin(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = git.spawn().unwrap();
        child.stdin.take().unwrap().write_all(diff).unwrap();
        Run::from(child.wait_with_output().unwrap()).exits(0);
    }

    /// Converts the tree and returns the diff, checking what holds for every tree: the dry run
    /// writes nothing, its diff does what `apply` does, and a second `apply` changes nothing.
    #[track_caller]
    pub fn convert(&self, arguments: &[&str]) -> Run {
        let original = self.snapshot();
        let diff = self.ok(&[&["diff"], arguments].concat());
        assert!(self.snapshot() == original, "the dry run wrote to the tree");
        let patched = Self::new(original);
        patched.git_apply(&diff.bytes);
        let apply = [&["apply"], arguments].concat();
        self.ok(&apply);
        assert!(
            self.snapshot() == patched.snapshot(),
            "the diff and `apply` differ"
        );
        self.run(&apply);
        assert!(
            self.snapshot() == patched.snapshot(),
            "a second `apply` changed the tree"
        );
        diff
    }
}

/// Each file of `files`, with `change` made to its content.
pub fn resaved(files: &Snapshot, change: impl Fn(&[u8]) -> Vec<u8>) -> Snapshot {
    files
        .iter()
        .map(|(path, content)| (path.clone(), change(content)))
        .collect()
}

pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{FEFF}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}

/// Compares `actual` with a file of the project, or rewrites that file if `BLESS` is set.
#[track_caller]
pub fn expect_file(path: &Path, actual: &[u8]) {
    if std::env::var_os("BLESS").is_some() {
        return fs::write(path, actual).unwrap();
    }
    let expected = fs::read(path).unwrap_or_default();
    let (old, new) = (
        String::from_utf8_lossy(&expected),
        String::from_utf8_lossy(actual),
    );
    assert!(
        expected == actual,
        "{} is out of date (BLESS=1 rewrites it):\n{}",
        path.display(),
        similar::TextDiff::from_lines(&*old, &*new).unified_diff()
    );
}
