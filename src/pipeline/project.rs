//! Running both languages on a tree, and keeping the counters that were asked for.

use super::audit;
use super::change::Change;
use super::groups::retain_groups;
use super::inventory::{Inventory, calls_for_action};
use super::opt_out;
use crate::config::{self, Config, Version};
use crate::error::{Error, Result};
use crate::files::{self, CONFIG, FileKind, name};
use crate::git::{Baseline, Checkout};
use crate::model::{Counter, Language};
use crate::release::Release;
use crate::request::Request;
use crate::rules::Table;
use crate::selector::Selector;
use crate::tree::{Place, Tree};
use std::path::{Path, PathBuf};

/// Where to look, and with which settings.
pub struct Project {
    pub place: Place,
    pub checkout: Option<Checkout>,
    /// Whether sources and settings are read as the next commit would have them.
    is_staged: bool,
    /// Those at or above the root, outermost first.
    configs: Vec<Config>,
    pub rules: Table,
}

/// Which counters are wanted.
#[derive(Clone, Copy, Default)]
pub struct Query<'a> {
    /// If there are any, only these.
    pub named: &'a [Selector],
    /// Also those with nothing to act on: the `other` ones, and audited ones with no fault.
    pub all: bool,
    /// Whether `manual` counters are shown, and not only counted.
    pub every_obstacle: bool,
    /// Whether counters with a hazard are only counted, `review` and `manual` together.
    pub only_convert: bool,
    pub audit: bool,
    /// Of an audited counter, also what could not be shown.
    pub unknowns: bool,
    pub refcount_path: Option<&'a str>,
}

fn required<'a>(checkout: Option<&'a Checkout>, root: &Path) -> Result<&'a Checkout> {
    checkout.ok_or_else(|| Error::at(root.display(), "not in a git checkout"))
}

impl Project {
    pub fn open(place: Place, rule_files: &[PathBuf], is_staged: bool) -> Result<Self> {
        let checkout = Checkout::holding(&place.root);
        let version = match is_staged {
            true => Version::Staged(required(checkout.as_ref(), &place.root)?),
            false => Version::OnDisk,
        };
        let top = checkout.as_ref().map_or(&place.root, |it| &it.top);
        let configs = Config::above(&place.root, top, version)?;
        let rules = config::rule_table(&configs, rule_files, version)?;
        crate::c::check_rules(&rules)?;
        crate::rust::check_rules(&rules)?;
        Ok(Self {
            place,
            checkout,
            is_staged,
            configs,
            rules,
        })
    }

    /// The top of the checkout, or with none the root.
    pub fn top(&self) -> &Path {
        self.checkout
            .as_ref()
            .map_or(&self.place.root, |it| &it.top)
    }

    pub fn tree(&self) -> Result<Tree> {
        match self.version() {
            Version::Staged(checkout) => Tree::staged(&self.place, checkout),
            Version::OnDisk => Tree::working(&self.place, self.checkout.as_ref()),
        }
    }

    fn version(&self) -> Version<'_> {
        let staged = self.checkout.as_ref().filter(|_| self.is_staged);
        staged.map_or(Version::OnDisk, Version::Staged)
    }

    pub fn require_checkout(&self) -> Result<&Checkout> {
        required(self.checkout.as_ref(), &self.place.root)
    }

    pub fn tracking_checkout(&self) -> Option<&Checkout> {
        self.checkout
            .as_ref()
            .filter(|checkout| checkout.tracks_root())
    }

    pub fn change(&self, baseline: &Baseline, query: &Query) -> Result<Change> {
        Change::of(
            self.require_checkout()?,
            baseline,
            &self.place.paths,
            &self.rules,
            query.audit,
        )
    }

    /// Finds the counters that are declared or used at the project's paths, and that `change` touches.
    pub fn analyse(
        &self,
        tree: &Tree,
        query: &Query,
        change: Option<Change>,
        progress: &(dyn Fn() + Sync),
    ) -> Result<Inventory> {
        // The path to a fault may lead through a file that never names the counter.
        let changed = change.as_ref().filter(|_| !query.audit).map(Change::paths);
        let paths = changed.as_ref().unwrap_or(&self.place.paths);
        let mut warnings = self.warnings(tree);
        let inner_configs = self.inner_configs(tree, &mut warnings)?;
        let configs: Vec<&Config> = self.configs.iter().chain(&inner_configs).collect();

        let mut inventory = self.run_languages(tree, paths, query, progress)?;
        inventory.warnings = warnings;
        let is_found = |named: &&Selector| inventory.counters.iter().any(|it| named.matches(it));
        if let Some(missing) = query.named.iter().find(|named| !is_found(named)) {
            let unnamed = Query {
                named: &[],
                ..*query
            };
            let mut known = self.run_languages(tree, paths, &unnamed, &|| ())?.counters;
            known.retain(|it| {
                !inventory
                    .counters
                    .iter()
                    .any(|own| own.declaration == it.declaration)
            });
            known.extend(inventory.counters);
            return Err(Error::new(missing.why_not_found(&known)));
        }
        if query.named.is_empty() {
            let unmatched =
                self.unmatched_ignores(tree, paths, &configs, &inventory.counters, query)?;
            inventory.warnings.extend(unmatched);
        } else {
            retain_groups(&mut inventory.counters, |it| {
                query.named.iter().any(|named| named.matches(it))
            });
        }
        opt_out::apply(
            &mut inventory,
            tree,
            &configs,
            query.named.is_empty(),
            query.all,
        );
        if let Some(change) = &change {
            retain_groups(&mut inventory.counters, |it| {
                change.touches(it) || query.audit && audit::is_fault_touched(it, change)
            });
        }
        inventory.audits = audit::tally(&inventory.counters);
        if query.audit {
            audit::keep_reported(&mut inventory.counters, query.unknowns, change.as_ref());
        }
        if query.named.is_empty() && !query.all {
            retain_groups(&mut inventory.counters, calls_for_action);
        }
        inventory.change = change;
        Ok(inventory)
    }

    fn run_languages(
        &self,
        tree: &Tree,
        paths: &[String],
        query: &Query,
        progress: &(dyn Fn() + Sync),
    ) -> Result<Inventory> {
        let innermost = || self.configs.iter().rev();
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
            refcount_path: (query.refcount_path)
                .or_else(|| innermost().find_map(|it| it.refcount_path.as_deref())),
            min_kernel: self.min_kernel(),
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
        let mut inventory = Inventory {
            only_convert: query.only_convert,
            has_kernel: self.place.kernel.is_some(),
            ..Inventory::default()
        };
        if let Some(analysis) = c.transpose()? {
            inventory.searched.0 = inventory.add(Language::C, analysis);
        }
        if let Some(analysis) = rust.transpose()? {
            inventory.searched.1 = inventory.add(Language::Rust, analysis);
        }
        inventory.sort();
        Ok(inventory)
    }

    fn min_kernel(&self) -> Option<Release> {
        self.configs.iter().rev().find_map(|it| it.min_kernel)
    }

    /// What may make the result differ from what the user expects.
    fn warnings(&self, tree: &Tree) -> Vec<String> {
        let mut warnings = tree.warnings.clone();
        if let (Some(oldest), Some(given)) = (self.min_kernel(), tree.kernel_release())
            && given < oldest
        {
            warnings.push(format!(
                "--kernel is Linux {given}, but `min-kernel` is {oldest}"
            ));
        }
        let config = self.place.root.join(CONFIG);
        if let (Version::Staged(checkout), Ok(on_disk)) = (self.version(), files::read(&config))
            && let Ok(staged) = checkout.staged_content(&config)
            && staged.map(|it| files::encoding::decode(&it))
                != Some(files::encoding::decode(&on_disk))
        {
            warnings.push(format!(
                "{CONFIG} has changes that are not staged, and so do not count"
            ));
        }
        warnings
    }

    /// What a subfolder opts out of holds from any root; its rules cannot, as a run has one table.
    fn inner_configs(&self, tree: &Tree, warnings: &mut Vec<String>) -> Result<Vec<Config>> {
        let root = &self.place.root;
        let read = |folder: &String| {
            let config = Config::read(&root.join(name::to_path(folder)), root, self.version())?;
            if !config.rule_files.is_empty()
                || config.refcount_path.is_some()
                || config.min_kernel.is_some()
            {
                warnings.push(format!(
                    "{folder}/{CONFIG}: `rules`, `refcount-path` and `min-kernel` apply only with --root {folder}"
                ));
            }
            Ok(config)
        };
        tree.configured_folders().iter().map(read).collect()
    }

    /// A warning for each entry of `ignore` that names no counter.
    ///
    /// `found` lacks whatever needs no action, so it takes a second search to be sure. A run on
    /// part of a file's folder spares that, unless the entry looks like a slip for one of `found`.
    fn unmatched_ignores(
        &self,
        tree: &Tree,
        paths: &[String],
        configs: &[&Config],
        found: &[Counter],
        query: &Query,
    ) -> Result<Vec<String>> {
        let mut unmatched = Vec::new();
        for &config in configs {
            // One above the root may name counters outside it.
            let Some(folder) = config.folder_in_root() else {
                continue;
            };
            let is_searched = paths
                .iter()
                .any(|path| name::below(&folder, path).is_some());
            for (entry, place) in config.ignore_entries() {
                if !found.iter().any(|it| config.entry_matches(entry, it))
                    && (is_searched || !entry.likely_meant(found).is_empty())
                {
                    unmatched.push((config, entry, place));
                }
            }
        }
        if unmatched.is_empty() {
            return Ok(Vec::new());
        }
        let named: Vec<Selector> = unmatched
            .iter()
            .map(|&(_, entry, _)| entry.clone())
            .collect();
        let by_name = Query {
            named: &named,
            audit: true,
            refcount_path: query.refcount_path,
            ..Query::default()
        };
        let others = self
            .run_languages(tree, &[String::new()], &by_name, &|| ())?
            .counters;
        unmatched
            .retain(|(config, entry, _)| !others.iter().any(|it| config.entry_matches(entry, it)));
        let warning = |(_, entry, place): (_, &Selector, _)| {
            format!(
                "{place}: `{entry}` in `ignore` matches no counter; {}",
                entry.hint(found)
            )
        };
        Ok(unmatched.into_iter().map(warning).collect())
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
