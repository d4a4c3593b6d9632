//! `refshift.toml`, and the rule files that it or the command line names.

use crate::error::{Error, Result};
use crate::files::{CONFIG, encoding, name};
use crate::model::Counter;
use crate::release::Release;
use crate::rules::Table;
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
    ignore: Vec<String>,
    rules: Vec<PathBuf>,
    refcount_path: Option<String>,
    min_kernel: Option<Spanned<toml::Value>>,
}

/// One file. It covers its own folder, to which its paths are relative.
pub struct Config {
    folder: PathBuf,
    root: PathBuf,
    excluded: GlobSet,
    ignored: Vec<Selector>,
    pub rule_files: Vec<PathBuf>,
    pub refcount_path: Option<String>,
    pub min_kernel: Option<Release>,
}

impl Config {
    /// The files at or above `root`, up to `top`, outermost first.
    pub fn above(root: &Path, top: &Path) -> Result<Vec<Self>> {
        let folders: Vec<&Path> = (root.ancestors())
            .take_while(|folder| folder.starts_with(top))
            .filter(|folder| folder.join(CONFIG).symlink_metadata().is_ok())
            .collect();
        folders
            .iter()
            .rev()
            .map(|folder| Self::read(folder, root))
            .collect()
    }

    pub fn read(folder: &Path, root: &Path) -> Result<Self> {
        let path = folder.join(CONFIG);
        let text = read_text(&path)?;
        let error = |offset: usize, cause: &str| {
            let line = crate::model::LineIndex::new(text.as_bytes()).line(offset);
            Error::at(format!("{}:{line}", shown(&path)), cause)
        };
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
        Ok(Self {
            folder: folder.to_owned(),
            root: root.to_owned(),
            excluded: excluded
                .build()
                .map_err(|cause| error(0, &cause.to_string()))?,
            ignored: keys
                .ignore
                .iter()
                .map(|name| name.as_str().into())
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

    pub fn ignores(&self, counter: &Counter) -> bool {
        self.spelling(&counter.declaration.file)
            .is_some_and(|file| {
                self.ignored
                    .iter()
                    .any(|selector| selector.matches_in(counter, &file))
            })
    }
}

/// The built-in rules, then those of each file.
pub fn rule_table<'a>(files: impl Iterator<Item = &'a PathBuf>) -> Result<Table> {
    let mut table = Table::built_in()?;
    for file in files {
        table.extend(&shown(file), &read_text(file)?)?;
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

fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|cause| Error::io(shown(path), &cause))?;
    Ok(encoding::decode(&bytes))
}

fn shown(path: &Path) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    name::from_path(path.strip_prefix(here).unwrap_or(path))
}
