//! The Rust files of a tree, grouped by package, and parsed only when they are asked for.

use super::syntax::{Node, NodeId, Source};
use crate::model::Skipped;
use crate::tree::{FileKind, Tree};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::{Arc, OnceLock};

#[derive(Clone)]
pub struct File {
    pub path: String,
    /// For a file that cannot be analysed, a best-effort decoding; `None` if there is none.
    pub text: Option<String>,
    source: OnceLock<Result<Arc<Source>, String>>,
}

impl File {
    fn read(tree: &Tree, in_tree: usize) -> Self {
        let (text, failure) = match tree.read(in_tree).map(String::from_utf8) {
            Ok(Ok(text)) => (Some(text), None),
            Ok(Err(error)) => {
                let at = error.utf8_error().valid_up_to();
                let line = memchr::memchr_iter(b'\n', &error.as_bytes()[..at]).count() + 1;
                let text = String::from_utf8_lossy(error.as_bytes()).into_owned();
                let reason = format!("line {line}: not UTF-8, which Rust source must be");
                (Some(text), Some(reason))
            }
            Err(unreadable) => (unreadable.text, Some(unreadable.reason)),
        };
        Self {
            path: tree.files()[in_tree].path.clone(),
            text,
            source: failure.map_or_else(OnceLock::new, |reason| OnceLock::from(Err(reason))),
        }
    }

    pub fn contains(&self, needle: &str) -> bool {
        let text = self.text.as_deref().unwrap_or_default();
        memchr::memmem::find(text.as_bytes(), needle.as_bytes()).is_some()
    }

    /// The lines that are more than a comment.
    pub fn code_lines(&self) -> impl Iterator<Item = &str> {
        let lines = self.text.as_deref().unwrap_or_default().lines();
        // Code can follow the end of a block comment or string, whatever the line starts with.
        lines.filter(|line| {
            !line.trim_start().starts_with("//")
                || line.contains(['"', '\r'])
                || line.contains("*/")
        })
    }

    /// Why the file cannot be analysed, if that has been found.
    pub fn failure(&self) -> Option<&str> {
        self.source.get()?.as_ref().err().map(String::as_str)
    }
}

/// The files below one `Cargo.toml`; in a kernel tree, below one folder of `rust/`, or a driver's.
#[derive(Clone)]
pub struct Package {
    /// Empty for the root, else with a final `/`.
    pub folder: String,
    pub manifest: Option<toml::Table>,
    /// The nearest `[workspace]` at or above it.
    workspace: Option<toml::Value>,
    /// Sorted by path.
    pub files: Vec<File>,
    /// The hash of each word, to the files that have it.
    words: OnceLock<FxHashMap<u64, Vec<usize>>>,
}

/// Whether the tree is Linux, or a part of it that has the `kernel` crate.
pub fn is_kernel(tree: &Tree) -> bool {
    tree.is_kernel() || !tree.files_at("rust/kernel").is_empty()
}

/// The tree's Rust files by the folder of their package.
pub fn group(tree: &Tree) -> BTreeMap<&str, Vec<usize>> {
    let is_kernel = is_kernel(tree);
    let files = || tree.files().iter().enumerate();
    let manifests: FxHashSet<&str> = files()
        .filter(|(_, file)| file.kind == FileKind::Manifest)
        .map(|(_, file)| folder_of(&file.path))
        .collect();
    let mut groups: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (index, file) in files().filter(|(_, file)| file.kind == FileKind::Rust) {
        let ends = file.path.match_indices('/').map(|(at, _)| at + 1);
        let folders: Vec<&str> = [0]
            .into_iter()
            .chain(ends)
            .map(|end| &file.path[..end])
            .collect();
        let cargo = folders.iter().rfind(|folder| manifests.contains(*folder));
        let depth = if is_kernel {
            2.min(folders.len() - 1)
        } else {
            0
        };
        let folder = cargo.unwrap_or(&folders[depth]);
        groups.entry(folder).or_default().push(index);
    }
    groups
}

/// Empty, or with a final `/`.
pub fn folder_of(path: &str) -> &str {
    &path[..path.rfind('/').map_or(0, |slash| slash + 1)]
}

pub fn words_of(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
}

fn hash(word: &str) -> u64 {
    rustc_hash::FxBuildHasher.hash_one(word.trim_start_matches("r#"))
}

impl Package {
    pub fn read(tree: &Tree, folder: &str, files: &[usize]) -> Self {
        let manifest_in = |folder: &str| {
            let bytes = tree
                .read(tree.find(&format!("{folder}Cargo.toml"))?)
                .unwrap_or_default();
            let text = String::from_utf8_lossy(&bytes);
            Some(
                toml::from_str::<toml::Table>(text.trim_start_matches('\u{feff}'))
                    .unwrap_or_default(),
            )
        };
        let mut outwards =
            std::iter::successors(Some(folder), |it| Some(folder_of(it.strip_suffix('/')?)));
        Self {
            folder: folder.to_owned(),
            manifest: manifest_in(folder),
            workspace: outwards.find_map(|it| manifest_in(it)?.get("workspace").cloned()),
            files: files
                .par_iter()
                .map(|&file| File::read(tree, file))
                .collect(),
            words: OnceLock::new(),
        }
    }

    /// A copy in which these take the place of their files.
    pub fn with_sources(&self, sources: Vec<Source>) -> Self {
        let mut copy = Self {
            folder: self.folder.clone(),
            manifest: self.manifest.clone(),
            workspace: self.workspace.clone(),
            files: self.files.clone(),
            words: OnceLock::new(),
        };
        for source in sources {
            let file = &mut copy.files[source.file];
            file.text = Some(source.text.clone());
            file.source = Ok(Arc::new(source)).into();
        }
        copy
    }

    pub fn source(&self, index: usize) -> Option<&Source> {
        let file = &self.files[index];
        let parse = || Source::parse(index, &file.path, file.text.as_deref().unwrap_or_default());
        file.source
            .get_or_init(|| parse().map(Arc::new))
            .as_deref()
            .ok()
    }

    /// Parses the files for which `wanted` holds, in parallel.
    pub fn sources_where(&self, wanted: impl Fn(&File) -> bool + Sync) -> Vec<&Source> {
        (0..self.files.len())
            .into_par_iter()
            .filter(|&file| wanted(&self.files[file]))
            .filter_map(|file| self.source(file))
            .collect()
    }

    pub fn node(&self, key: NodeId) -> Option<Node<'_>> {
        Some(self.source(key.file)?.node(key.id))
    }

    pub fn find(&self, path: &str) -> Option<usize> {
        self.files
            .binary_search_by(|file| file.path.as_str().cmp(path))
            .ok()
    }

    /// The files whose code may have this word.
    pub fn files_with(&self, word: &str) -> &[usize] {
        let words = self.words.get_or_init(|| {
            let mut words: FxHashMap<u64, Vec<usize>> = FxHashMap::default();
            for (index, file) in self.files.iter().enumerate() {
                for word in file.code_lines().flat_map(words_of) {
                    let files = words.entry(hash(word)).or_default();
                    if files.last() != Some(&index) {
                        files.push(index);
                    }
                }
            }
            words
        });
        words.get(&hash(word)).map_or(&[], Vec::as_slice)
    }

    /// Every token with this text, in the files that parse.
    pub fn mentions<'a>(&'a self, word: &str) -> impl Iterator<Item = Node<'a>> {
        let files = self.files_with(word);
        let unparsed: Vec<_> = files
            .iter()
            .filter(|&&file| self.files[file].source.get().is_none())
            .collect();
        if unparsed.len() > 1 {
            unparsed.par_iter().for_each(|&&file| {
                self.source(file);
            });
        }
        files
            .iter()
            .filter_map(|&file| self.source(file))
            .flat_map(move |source| source.mentions(word))
    }

    pub fn skipped(&self) -> impl Iterator<Item = Skipped> {
        self.files.iter().filter_map(|file| {
            Some(Skipped {
                file: file.path.clone(),
                reason: file.failure()?.to_owned(),
            })
        })
    }

    /// The `[lints]` table, which may be the workspace's.
    pub fn lints(&self) -> Option<&toml::Value> {
        let own = self.manifest.as_ref()?.get("lints")?;
        match own.get("workspace") {
            Some(_) => self.workspace.as_ref()?.get("lints"),
            None => Some(own),
        }
    }

    /// The edition's year. A package without a manifest is taken to be recent.
    pub fn edition(&self) -> u32 {
        let Some(package) = self
            .manifest
            .as_ref()
            .and_then(|table| table.get("package"))
        else {
            return 2021;
        };
        match package.get("edition") {
            None => 2015,
            Some(_) => (self.setting("edition").and_then(|year| year.parse().ok())).unwrap_or(2021),
        }
    }

    /// A text of the `[package]` table, which may be the workspace's.
    pub fn setting(&self, key: &str) -> Option<&str> {
        let own = self.manifest.as_ref()?.get("package")?.get(key)?;
        own.as_str()
            .or_else(|| self.workspace.as_ref()?.get("package")?.get(key)?.as_str())
    }

    /// Whether Cargo would compile this file as a crate, given that no `mod` names it.
    pub fn is_target(&self, path: &str) -> bool {
        let Some(manifest) = &self.manifest else {
            return true;
        };
        let inside = &path[self.folder.len()..];
        let named = manifest.values().any(|value| {
            let targets = value
                .as_array()
                .map_or(std::slice::from_ref(value), Vec::as_slice);
            let mut paths = targets
                .iter()
                .filter_map(|target| target.get("path")?.as_str());
            paths.any(|path| path.trim_start_matches("./") == inside)
        });
        named
            || inside == "build.rs"
            || inside.ends_with("/lib.rs")
            || inside.ends_with("/main.rs")
            || self.has_one_crate_per_file(folder_of(path))
    }

    pub fn has_one_crate_per_file(&self, folder: &str) -> bool {
        let inside = folder.strip_prefix(&self.folder).unwrap_or(folder);
        matches!(inside, "tests/" | "examples/" | "benches/" | "src/bin/")
    }

    /// Whether other crates can use the crate with this root file.
    pub fn is_library(&self, path: &str) -> bool {
        let named = self.manifest.as_ref().and_then(|manifest| {
            Some(
                manifest
                    .get("lib")?
                    .get("path")?
                    .as_str()?
                    .trim_start_matches("./"),
            )
        });
        match named {
            Some(named) => path[self.folder.len()..] == *named,
            None => path[folder_of(path).len()..] == *"lib.rs",
        }
    }
}
