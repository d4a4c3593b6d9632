//! From a tree to the counters that a command works on, and on to the changes that convert them.

mod change;
mod opt_out;
mod selector;
mod series;

pub use change::Change;
pub use selector::Selector;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::git::Checkout;
use crate::model::{Analysis, Counter, FileChange, Language, Location, Rewriter, Skipped, Verdict};
use crate::request::Request;
use crate::rules::Table;
use crate::tree::{FileKind, Place, Tree};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Where to look, and with which settings.
pub struct Project {
    pub place: Place,
    pub checkout: Option<Checkout>,
    pub config: Config,
    pub rules: Table,
}

/// Which counters are wanted.
#[derive(Default)]
pub struct Query<'a> {
    /// If there are any, only these.
    pub named: &'a [Selector],
    /// Also those with nothing to act on: the `other` ones, and audited ones with no hazard.
    pub all: bool,
    pub audit: bool,
    pub refcount_path: Option<&'a str>,
}

#[derive(Default)]
pub struct Findings {
    /// In the order of their declarations.
    pub counters: Vec<Counter>,
    pub skipped: Vec<Skipped>,
    pub warnings: Vec<String>,
    /// How many C and Rust files were searched.
    pub searched: (usize, usize),
    /// How many counters the user has opted out.
    pub ignored: usize,
    /// Whether only the counters that a change touches are kept.
    pub narrowed: bool,
    /// The `FILE:NAME`s that fit more than one counter.
    namesakes: BTreeSet<String>,
    rewriters: Vec<(Language, Box<dyn Rewriter>)>,
}

impl Project {
    pub fn open(root: Option<&Path>, paths: &[PathBuf], rule_files: &[PathBuf]) -> Result<Self> {
        let place = Place::find(root, paths)?;
        let checkout = Checkout::holding(&place.root);
        let top = checkout
            .as_ref()
            .map_or(&place.root, |checkout| &checkout.top);
        let config = Config::find(&place.root, top)?;
        let rules = config.rule_table(rule_files)?;
        Ok(Self {
            place,
            checkout,
            config,
            rules,
        })
    }

    pub fn working_tree(&self) -> Result<Tree> {
        Tree::working(&self.place, self.checkout.as_ref())
    }

    pub fn tracking_checkout(&self) -> Option<&Checkout> {
        self.checkout
            .as_ref()
            .filter(|checkout| checkout.tracks_root())
    }

    /// Finds the counters that are declared or used at `paths`.
    pub fn analyse(
        &self,
        tree: &Tree,
        paths: &[String],
        query: &Query,
        progress: &(dyn Fn() + Sync),
    ) -> Result<Findings> {
        let scope = scope(tree, paths);
        let named: Vec<String> = query.named.iter().map(|it| it.name.clone()).collect();
        let request = Request {
            tree,
            rules: &self.rules,
            scope: scope.as_deref(),
            all: query.all,
            named: &named,
            audit: query.audit,
            refcount_path: query.refcount_path.or(self.config.refcount_path.as_deref()),
            progress,
        };
        let in_scope = |kind| {
            let files = tree.files();
            match &scope {
                Some(scope) => scope.iter().any(|&file| files[file].kind == kind),
                None => files.iter().any(|file| file.kind == kind),
            }
        };
        let (c, rust) = rayon::join(
            || in_scope(FileKind::C).then(|| crate::c::analyse(&request)),
            || in_scope(FileKind::Rust).then(|| crate::rust::analyse(&request)),
        );
        let mut findings = Findings::default();
        if let Some(analysis) = c.transpose()? {
            findings.searched.0 = findings.add(Language::C, analysis);
        }
        if let Some(analysis) = rust.transpose()? {
            findings.searched.1 = findings.add(Language::Rust, analysis);
        }
        findings.sort();
        findings.namesakes = selector::namesakes(&findings.counters);
        findings.keep_named(query.named)?;
        opt_out::apply(&mut findings, tree, &self.config, query);
        if query.named.is_empty() && !query.all {
            findings.counters.retain(calls_for_action);
        }
        Ok(findings)
    }
}

/// The files at `paths`, or `None` for all of them.
fn scope(tree: &Tree, paths: &[String]) -> Option<Vec<usize>> {
    let mut files: Vec<usize> = paths.iter().flat_map(|path| tree.files_at(path)).collect();
    files.sort_unstable();
    files.dedup();
    (files.len() < tree.files().len()).then_some(files)
}

/// The declaration and every use.
fn places(counter: &Counter) -> impl Iterator<Item = &Location> {
    let sites = counter.sites.iter().map(|site| &site.location);
    std::iter::once(&counter.declaration).chain(sites)
}

fn calls_for_action(counter: &Counter) -> bool {
    counter.verdict != Verdict::Other && !(counter.audited && counter.hazards.is_empty())
}

impl Findings {
    /// Returns how many files the analysis read.
    fn add(&mut self, language: Language, analysis: Analysis) -> usize {
        self.counters.extend(analysis.counters);
        self.skipped.extend(analysis.skipped);
        self.rewriters.push((language, analysis.rewriter));
        analysis.files_read
    }

    fn sort(&mut self) {
        (self.counters).sort_by(|a, b| (&a.declaration, &a.name).cmp(&(&b.declaration, &b.name)));
        self.skipped.sort();
        self.skipped.dedup();
    }

    fn keep_named(&mut self, named: &[Selector]) -> Result<()> {
        let is_found = |selector: &&Selector| self.counters.iter().any(|it| selector.matches(it));
        if let Some(missing) = named.iter().find(|selector| !is_found(selector)) {
            return Err(Error::new(missing.why_not_found(&self.counters)));
        }
        if !named.is_empty() {
            (self.counters).retain(|it| named.iter().any(|selector| selector.matches(it)));
        }
        Ok(())
    }

    pub fn keep_touched(&mut self, change: &Change) {
        self.counters.retain(|counter| change.touches(counter));
        self.narrowed = true;
    }

    /// A name for `--counter` that picks this counter and no other.
    pub fn unique_name(&self, counter: &Counter) -> String {
        let name = selector::with_file(counter);
        if self.namesakes.contains(&name) {
            format!("{}:{}", counter.declaration, counter.name)
        } else {
            name
        }
    }

    /// The changes that convert exactly `chosen`, sorted by path.
    pub fn changes(&self, chosen: &[&Counter]) -> Result<Vec<FileChange>> {
        let mut changes = Vec::new();
        for (language, rewriter) in &self.rewriters {
            let mut own = chosen.to_vec();
            own.retain(|counter| counter.language == *language);
            if !own.is_empty() {
                changes.extend(rewriter.rewrite(&own)?);
            }
        }
        changes.retain(|change| change.before.as_ref() != Some(&change.after));
        changes.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(changes)
    }
}
