//! From a tree to the counters that a command works on, and on to the changes that convert them.

mod change;
mod opt_out;

mod series;

pub use change::Change;

use crate::config::{self, Config};
use crate::error::{Error, Result};
use crate::files::{CONFIG, FileKind, name};
use crate::git::Checkout;
use crate::model::{Analysis, Counter, FileChange, Language, Rewriter, Skipped, Verdict};
use crate::request::Request;
use crate::rules::Table;
use crate::selector::{self, Selector};
use crate::tree::{Place, Tree};
use std::collections::BTreeSet;
use std::path::PathBuf;

/// Where to look, and with which settings.
pub struct Project {
    pub place: Place,
    pub checkout: Option<Checkout>,
    /// Those at or above the root, outermost first.
    configs: Vec<Config>,
    pub rules: Table,
}

/// Which counters are wanted.
#[derive(Default)]
pub struct Query<'a> {
    /// If there are any, only these.
    pub named: &'a [Selector],
    /// Also those with nothing to act on: the `other` ones, and audited ones with no hazard.
    pub all: bool,
    /// Whether `manual` counters are shown, and not only counted.
    pub every_obstacle: bool,
    /// Whether counters with a hazard are only counted, `review` and `manual` together.
    pub only_convert: bool,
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
    /// How many counters are left out because the user ignores them, or excludes their files.
    pub ignored: usize,
    pub excluded: usize,
    /// Whether only the counters that a change touches are kept.
    pub narrowed: bool,
    /// Whether `review` and `manual` were not told apart.
    pub only_convert: bool,
    /// The `FILE:NAME`s that fit more than one counter.
    namesakes: BTreeSet<String>,
    rewriters: Vec<(Language, Box<dyn Rewriter>)>,
}

impl Project {
    pub fn open(place: Place, rule_files: &[PathBuf]) -> Result<Self> {
        let checkout = Checkout::holding(&place.root);
        let top = checkout
            .as_ref()
            .map_or(&place.root, |checkout| &checkout.top);
        let configs = Config::above(&place.root, top)?;
        let configured = configs.iter().flat_map(|config| &config.rule_files);
        let rules = config::rule_table(configured.chain(rule_files))?;
        crate::c::check_rules(&rules)?;
        crate::rust::check_rules(&rules)?;
        Ok(Self {
            place,
            checkout,
            configs,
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
        let mut findings = Findings {
            only_convert: query.only_convert,
            ..Findings::default()
        };
        let inner_configs = self.inner_configs(tree, &mut findings.warnings)?;
        let target = self
            .configs
            .iter()
            .rev()
            .find_map(|config| config.refcount_path.as_deref());
        let min_kernel = self.configs.iter().rev().find_map(|it| it.min_kernel);
        let scope = scope(tree, paths);
        let named: Vec<String> = query.named.iter().map(|it| it.name.clone()).collect();
        let request = Request {
            tree,
            rules: &self.rules,
            scope: scope.as_deref(),
            all: query.all,
            every_obstacle: query.every_obstacle,
            only_convert: query.only_convert,
            named: &named,
            audit: query.audit,
            refcount_path: query.refcount_path.or(target),
            min_kernel,
            progress,
        };
        if let (Some(oldest), Some(given)) = (request.min_kernel, tree.kernel_release())
            && given < oldest
        {
            findings.warnings.push(format!(
                "--kernel is Linux {given}, but `min-kernel` is {oldest}"
            ));
        }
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
        if let Some(analysis) = c.transpose()? {
            findings.searched.0 = findings.add(Language::C, analysis);
        }
        if let Some(analysis) = rust.transpose()? {
            findings.searched.1 = findings.add(Language::Rust, analysis);
        }
        findings.sort();
        findings.namesakes = selector::namesakes(&findings.counters);
        findings.keep_named(query.named)?;
        let configs: Vec<&Config> = self.configs.iter().chain(&inner_configs).collect();
        opt_out::apply(&mut findings, tree, &configs, query);
        if query.named.is_empty() && !query.all {
            findings.counters.retain(calls_for_action);
        }
        Ok(findings)
    }

    /// What a subfolder opts out of holds from any root; its rules cannot, as a run has one table.
    fn inner_configs(&self, tree: &Tree, warnings: &mut Vec<String>) -> Result<Vec<Config>> {
        let root = &self.place.root;
        let read = |folder: &String| {
            let config = Config::read(&root.join(name::to_path(folder)), root)?;
            if !config.rule_files.is_empty()
                || config.refcount_path.is_some()
                || config.min_kernel.is_some()
            {
                warnings.push(format!(
                    "{folder}/{}: `rules`, `refcount-path` and `min-kernel` apply only with --root {folder}",
                    CONFIG
                ));
            }
            Ok(config)
        };
        tree.configured_folders().iter().map(read).collect()
    }
}

/// The files at `paths`, or `None` for all of them.
fn scope(tree: &Tree, paths: &[String]) -> Option<Vec<usize>> {
    let mut files: Vec<usize> = paths.iter().flat_map(|path| tree.files_at(path)).collect();
    files.retain(|&file| tree.files()[file].path_in_kernel().is_none());
    files.sort_unstable();
    files.dedup();
    (files.len() < tree.files().len()).then_some(files)
}

fn calls_for_action(counter: &Counter) -> bool {
    !counter.faults.is_empty()
        || counter.verdict != Verdict::Other && !(counter.audited && counter.hazards.is_empty())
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
