//! Finding the root, walking it, and reading bytes.

use crate::error::{Error, Result};
use std::io::Read;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// `.c`, `.h`, and fragments that C includes.
    C,
    Rust,
    /// `Cargo.toml`.
    Manifest,
}

#[derive(Debug)]
pub struct TreeFile {
    /// Relative to the root, with `/` between its parts.
    pub path: String,
    pub kind: FileKind,
}

/// Why a file cannot be analysed.
#[derive(Debug)]
pub struct Unreadable {
    pub reason: String,
    /// A best-effort decoding, to tell which names it mentions. `None` means it may mention any.
    pub text: Option<String>,
}

pub struct Tree {
    root: PathBuf,
    files: Vec<TreeFile>,
}

impl Tree {
    pub fn open(root: &Path) -> Result<Self> {
        let mut files = Vec::new();
        for entry in walkdir::WalkDir::new(root) {
            let entry = entry.map_err(|cause| Error::at(root.display(), cause))?;
            let path = entry
                .path()
                .strip_prefix(root)
                .unwrap_or(entry.path())
                .to_string_lossy();
            let kind = match path.rsplit_once('.') {
                Some((_, "c" | "h")) => FileKind::C,
                Some((_, "rs")) => FileKind::Rust,
                _ if entry.file_name() == "Cargo.toml" => FileKind::Manifest,
                _ => continue,
            };
            if entry.file_type().is_file() {
                files.push(TreeFile {
                    path: path.into_owned(),
                    kind,
                });
            }
        }
        files.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(Self {
            root: root.to_owned(),
            files,
        })
    }

    /// Sorted by path. Each real file is listed once.
    pub fn files(&self) -> &[TreeFile] {
        &self.files
    }

    pub fn find(&self, path: &str) -> Option<usize> {
        self.files
            .binary_search_by(|file| file.path.as_str().cmp(path))
            .ok()
    }

    /// Whether anything at all has this path, so that a new file cannot.
    pub fn exists(&self, path: &str) -> bool {
        self.root.join(path).symlink_metadata().is_ok()
    }

    /// Whether the root is the top of a Linux source tree.
    pub fn is_kernel(&self) -> bool {
        ["Kbuild", "Kconfig", "include/linux"]
            .iter()
            .all(|path| self.exists(path))
    }

    /// Replaces the content of `buffer` with the file's bytes, as they are.
    pub fn read_into(
        &self,
        file: usize,
        buffer: &mut Vec<u8>,
    ) -> std::result::Result<(), Unreadable> {
        buffer.clear();
        std::fs::File::open(self.root.join(&self.files[file].path))
            .and_then(|mut opened| opened.read_to_end(buffer))
            .map(drop)
            .map_err(|cause| Unreadable {
                reason: cause.to_string(),
                text: None,
            })
    }

    pub fn read(&self, file: usize) -> std::result::Result<Vec<u8>, Unreadable> {
        let mut bytes = Vec::new();
        self.read_into(file, &mut bytes).map(|()| bytes)
    }
}
