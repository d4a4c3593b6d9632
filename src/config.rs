//! `refshift.toml`, and the rule files that it or the command line names.

use crate::error::{Error, Result};
use crate::rules::Table;
use crate::tree::{encoding, name};
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use serde::Deserialize;
use std::path::{Path, PathBuf};
use toml::Spanned;

pub const FILE_NAME: &str = "refshift.toml";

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
}

#[derive(Default)]
pub struct Config {
    /// The root's path from the folder of the file, to which the file's paths are relative.
    prefix: String,
    excluded: GlobSet,
    /// As `--counter` takes them.
    pub ignored: Vec<String>,
    pub rule_files: Vec<PathBuf>,
    pub refcount_path: Option<String>,
}

impl Config {
    /// Reads the nearest file at or above `root`, looking no higher than `top`.
    pub fn find(root: &Path, top: &Path) -> Result<Self> {
        let mut folders = root
            .ancestors()
            .take_while(|folder| folder.starts_with(top));
        match folders.find(|folder| folder.join(FILE_NAME).symlink_metadata().is_ok()) {
            Some(folder) => Self::read(folder, root),
            None => Ok(Self::default()),
        }
    }

    fn read(folder: &Path, root: &Path) -> Result<Self> {
        let path = folder.join(FILE_NAME);
        let text = read_text(&path)?;
        let error = |offset: usize, cause: &str| {
            let line = text
                .bytes()
                .take(offset)
                .filter(|&byte| byte == b'\n')
                .count()
                + 1;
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
            prefix: name::relative(root, folder).unwrap_or_default(),
            excluded: excluded
                .build()
                .map_err(|cause| error(0, &cause.to_string()))?,
            ignored: keys.ignore,
            rule_files: keys.rules.iter().map(|file| folder.join(file)).collect(),
            refcount_path: keys.refcount_path,
        })
    }

    /// A path relative to the root, as the file would spell it.
    pub fn spelling(&self, path: &str) -> String {
        name::join(&self.prefix, path)
    }

    pub fn excludes(&self, path: &str) -> bool {
        if self.excluded.is_empty() {
            return false;
        }
        let path = self.spelling(path);
        (name::folders(&path).chain([path.as_str()])).any(|path| self.excluded.is_match(path))
    }

    /// The built-in rules, then this file's, then those of `more_files`.
    pub fn rule_table(&self, more_files: &[PathBuf]) -> Result<Table> {
        let mut table = Table::built_in()?;
        for file in self.rule_files.iter().chain(more_files) {
            table.extend(&shown(file), &read_text(file)?)?;
        }
        crate::c::check_rules(&table)?;
        crate::rust::check_rules(&table)?;
        Ok(table)
    }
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
