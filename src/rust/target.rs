//! The type that counters are converted to, and the operations that it has.

use super::declarations::{Declaration, Kind};
use super::package::{self, Package};
use super::reading::{Reading, ordering_named};
use super::syntax::{Source, SyntaxKind::*};
use super::template::PARTS;
use crate::request::Request;

pub const KERNEL_FILE: &str = "rust/kernel/sync/refcount.rs";

#[derive(PartialEq)]
pub enum Provider {
    /// A module that the patch adds, or that an earlier one added.
    Module,
    /// The path that the user gave.
    Named(String),
    /// With the name of the `kernel` crate in this package.
    Kernel(&'static str),
    /// A kernel tree from before the type.
    Absent,
}

pub struct Target {
    pub provider: Provider,
    methods: Vec<String>,
}

/// The functions of `impl Type` blocks that are not private.
fn methods_of(source: &Source, name: &str) -> Vec<String> {
    let functions = source
        .root()
        .descendants()
        .filter(|node| node.is(FN) && node.has(VISIBILITY));
    functions
        .filter(|function| {
            function
                .container()
                .and_then(|block| block.implementing_type()?.last_name())
                == Some(name)
        })
        .filter_map(|function| Some(function.name()?.to_owned()))
        .collect()
}

fn module_methods() -> impl Iterator<Item = String> {
    PARTS
        .iter()
        .filter(|part| part.is_public)
        .map(|part| part.name.clone())
}

fn methods_in(text: &str) -> Vec<String> {
    Source::parse(0, "", text).map_or_else(|_| Vec::new(), |source| methods_of(&source, "Refcount"))
}

/// The methods of the type that the user named, if this package is the one that defines it.
fn methods_at(package: &Package, path: &str) -> Option<Vec<String>> {
    let name = path.strip_prefix("crate::")?.rsplit("::").next()?;
    let sources = package
        .files_with(name)
        .iter()
        .filter_map(|&file| package.source(file));
    Some(
        sources
            .flat_map(|source| methods_of(source, name))
            .collect(),
    )
    .filter(|methods: &Vec<_>| !methods.is_empty())
}

impl Target {
    pub fn of(request: &Request, package: &Package) -> Self {
        let tree = request.tree;
        let uses_kernel = || {
            package
                .files
                .iter()
                .any(|file| file.contains("use kernel::"))
        };
        let is_kernel = package.manifest.is_none() && (package::is_kernel(tree) || uses_kernel());
        let path = request.refcount_path;
        if path.map_or(!is_kernel, |path| path != "kernel::sync::Refcount") {
            return Self {
                provider: path.map_or(Provider::Module, |path| Provider::Named(path.to_owned())),
                methods: path
                    .and_then(|path| methods_at(package, path))
                    .unwrap_or_else(|| module_methods().collect()),
            };
        }
        let in_kernel_crate = package.files.iter().any(|file| file.path == KERNEL_FILE);
        let provider = Provider::Kernel(if in_kernel_crate { "crate" } else { "kernel" });
        let mainline = ["new", "set", "inc", "dec", "dec_and_test", "as_atomic"].map(str::to_owned);
        match tree.find(KERNEL_FILE).and_then(|file| tree.read(file).ok()) {
            Some(bytes) => Self {
                provider,
                methods: methods_in(&String::from_utf8_lossy(&bytes)),
            },
            None if package::is_kernel(tree) => Self {
                provider: Provider::Absent,
                methods: mainline.into(),
            },
            None => Self {
                provider,
                methods: mainline.into(),
            },
        }
    }

    pub fn is_kernel(&self) -> bool {
        matches!(self.provider, Provider::Kernel(_) | Provider::Absent)
    }

    /// Whether a replacement may call this. What `as_atomic` returns has `load`.
    pub fn has(&self, method: &str) -> bool {
        let method = if method == "load" {
            "as_atomic"
        } else {
            method
        };
        let is_users_own = matches!(self.provider, Provider::Named(_))
            && !module_methods().any(|name| name == method)
            && method != "as_atomic";
        is_users_own || self.methods.iter().any(|name| name == method)
    }

    /// `replacement`, with each ordering that it names spelled so that it resolves at the site.
    pub fn with_orderings(
        &self,
        replacement: &str,
        declaration: &Declaration,
        reading: &Reading,
    ) -> String {
        let is_name = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
        let spell = |word: &str| {
            let ordering = ordering_named(word)?;
            let same_family = self.is_kernel() == matches!(declaration.kind, Kind::Generic(_));
            let written = reading
                .orderings()
                .find(|(written, node)| *written == ordering && same_family && node.is(PATH_EXPR));
            Some(match (written, &self.provider) {
                (Some(_), _) => "$order".to_owned(),
                (None, Provider::Kernel(root)) => format!("{root}::sync::atomic::{word}"),
                (None, _) => format!("core::sync::atomic::Ordering::{word}"),
            })
        };
        let parts = replacement.split_inclusive(|c| !is_name(c));
        parts
            .map(|part| {
                let word = part.trim_end_matches(|c| !is_name(c));
                spell(word).map_or_else(|| part.to_owned(), |spelled| spelled + &part[word.len()..])
            })
            .collect()
    }
}
