//! `refshift.toml`, and the rule files that it or the command line names.

use crate::error::{Error, Result};
use crate::files::{self, CONFIG, encoding, name};
use crate::git::Checkout;
use crate::model::Counter;
use crate::release::Release;
use crate::rules::{FunctionRow, Table, Vocabulary};
use crate::selector::Selector;
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use serde::Deserialize;
use std::path::{Path, PathBuf};
use toml::Spanned;

/// The version of the configuration format that this release reads.
const FORMAT: u32 = 1;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Keys {
    format: Option<Spanned<u32>>,
    exclude: Vec<Spanned<String>>,
    ignore: Vec<Spanned<String>>,
    rules: Vec<PathBuf>,
    refcount_path: Option<String>,
    min_kernel: Option<Spanned<toml::Value>>,
    function: Vec<Spanned<FunctionRow>>,
}

/// Which version of the configuration and rule files counts.
#[derive(Clone, Copy)]
pub enum Version<'a> {
    OnDisk,
    Staged(&'a Checkout),
}

impl Version<'_> {
    /// A file that git does not have, as in a submodule, is read from the disk either way.
    fn read(
        self,
        path: &Path,
        from_disk: fn(&Path) -> std::io::Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        let failed = |cause| Error::io(shown(path), &cause);
        let staged = match self {
            Self::Staged(checkout) => {
                checkout.staged_content(&std::path::absolute(path).map_err(failed)?)?
            }
            Self::OnDisk => None,
        };
        staged.map_or_else(|| from_disk(path).map_err(failed), Ok)
    }
}

/// One file. It covers its own folder, to which its paths are relative.
pub struct Config {
    folder: PathBuf,
    root: PathBuf,
    excluded: GlobSet,
    ignored: Vec<(Selector, String)>,
    pub rule_files: Vec<PathBuf>,
    functions: Vocabulary,
    pub refcount_path: Option<String>,
    pub min_kernel: Option<Release>,
}

impl Config {
    /// The files at or above `root`, up to `top`, outermost first.
    pub fn above(root: &Path, top: &Path, version: Version) -> Result<Vec<Self>> {
        let mut configs = Vec::new();
        for folder in root.ancestors().take_while(|it| it.starts_with(top)) {
            let path = folder.join(CONFIG);
            let bytes = match version {
                Version::Staged(checkout) => checkout.staged_content(&path)?,
                Version::OnDisk if path.symlink_metadata().is_err() => None,
                Version::OnDisk => Some(version.read(&path, files::read)?),
            };
            configs.extend(bytes.map(|it| Self::parse(folder, root, &it)).transpose()?);
        }
        configs.reverse();
        Ok(configs)
    }

    pub fn read(folder: &Path, root: &Path, version: Version) -> Result<Self> {
        Self::parse(
            folder,
            root,
            &version.read(&folder.join(CONFIG), files::read)?,
        )
    }

    fn parse(folder: &Path, root: &Path, bytes: &[u8]) -> Result<Self> {
        let (path, text) = (folder.join(CONFIG), encoding::decode(bytes));
        let lines = crate::model::LineIndex::new(text.as_bytes());
        let place = |offset: usize| format!("{}:{}", shown(&path), lines.line(offset));
        let error = |offset: usize, cause: &str| Error::at(place(offset), cause);
        let keys: Keys = toml::from_str(&text).map_err(|cause| {
            let message = cause.message().replace("unknown field", "unknown key");
            error(cause.span().map_or(0, |span| span.start), &message)
        })?;
        if let Some(format) = keys.format.filter(|format| *format.get_ref() != FORMAT) {
            let cause = format!("this release reads format {FORMAT}, not {format}");
            return Err(error(format.span().start, &cause));
        }
        let release = |value: Spanned<toml::Value>| {
            // Without quotes, 5.10 would be the number 5.1.
            let release = value.get_ref().as_str().and_then(Release::parse);
            let cause = "`min-kernel` must be a Linux release in quotes, such as \"5.10\"";
            release.ok_or_else(|| error(value.span().start, cause))
        };
        let mut excluded = GlobSetBuilder::new();
        for pattern in &keys.exclude {
            let glob = GlobBuilder::new(&as_glob(pattern.get_ref()))
                .literal_separator(true)
                .build();
            excluded.add(glob.map_err(|cause| {
                let cause = format!("`{pattern}` in `exclude`: {}", cause.kind());
                error(pattern.span().start, &cause)
            })?);
        }
        let mut functions = Vocabulary::default();
        for row in &keys.function {
            (functions.add(row.get_ref(), true))
                .map_err(|cause| error(row.span().start, &cause))?;
        }
        Ok(Self {
            functions,
            folder: folder.to_owned(),
            root: root.to_owned(),
            excluded: excluded
                .build()
                .map_err(|cause| error(0, &cause.to_string()))?,
            ignored: keys
                .ignore
                .iter()
                .map(|name| (name.get_ref().as_str().into(), place(name.span().start)))
                .collect(),
            rule_files: keys.rules.iter().map(|file| folder.join(file)).collect(),
            refcount_path: keys.refcount_path,
            min_kernel: keys.min_kernel.map(release).transpose()?,
        })
    }

    /// How this file spells a path of the tree, if it covers it.
    fn spelling(&self, path: &str) -> Option<String> {
        name::relative(&self.root.join(name::to_path(path)), &self.folder)
    }

    pub fn excludes(&self, path: &str) -> bool {
        !self.excluded.is_empty()
            && self.spelling(path).is_some_and(|path| {
                (name::folders(&path).chain([path.as_str()])).any(|it| self.excluded.is_match(it))
            })
    }

    /// The entries of `ignore`, each with its `file:line`.
    pub fn ignore_entries(&self) -> &[(Selector, String)] {
        &self.ignored
    }

    pub fn entry_matches(&self, entry: &Selector, counter: &Counter) -> bool {
        entry.name == counter.name
            && (self.spelling(&counter.declaration.file))
                .is_some_and(|file| entry.matches_in(counter, &file))
    }

    pub fn ignores(&self, counter: &Counter) -> bool {
        self.ignored
            .iter()
            .any(|(entry, _)| self.entry_matches(entry, counter))
    }

    /// Its folder's path in the tree, unless it lies above the root.
    pub fn folder_in_root(&self) -> Option<String> {
        name::relative(&self.folder, &self.root)
    }
}

/// The built-in rules, then those that `configs` hold or name, then those of the command line.
pub fn rule_table(configs: &[Config], arguments: &[PathBuf], version: Version) -> Result<Table> {
    let mut table = Table::built_in()?;
    configs
        .iter()
        .for_each(|config| table.vocabulary.extend(&config.functions));
    let configured = configs.iter().flat_map(|config| &config.rule_files);
    let configured = configured.map(|file| (file, version.read(file, files::read)));
    let given = arguments
        .iter()
        .map(|file| (file, version.read(file, files::read_argument)));
    for (file, bytes) in configured.chain(given) {
        table.extend(&shown(file), &encoding::decode(&bytes?))?;
    }
    Ok(table)
}

/// As in `.gitignore`, a pattern with no slash before its end matches at any depth.
fn as_glob(pattern: &str) -> String {
    let pattern = pattern.trim_end_matches('/');
    if pattern.contains('/') {
        pattern
            .trim_start_matches("./")
            .trim_start_matches('/')
            .to_owned()
    } else {
        format!("**/{pattern}")
    }
}

fn shown(path: &Path) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    name::from_path(path.strip_prefix(here).unwrap_or(path))
}
