//! Makes the changed files for any set of counters.
//!
//! The sites' patches and the removal of what they orphan are applied to the original text. The
//! result is parsed again to tidy it, for layout, and to add the import and the `mod` item. Last,
//! rustfmt gets its say.

mod additions;
mod imports;
mod layout;
mod orphans;
mod removal;
mod render;
mod rustfmt;
mod sorting;
mod tidy;
mod users;

use super::package::Package;
use super::patch::{Patch, Piece, newline_at};
use super::placement::{Needs, Placement};
use super::resolve::Index;
use super::syntax::{Node, Source};
use crate::error::{Error, Result};
use crate::model::{self, Counter, FileChange};
use additions::Addition;
use orphans::Orphans;
use rayon::prelude::*;
pub use rustfmt::Rustfmt;
use std::collections::{BTreeMap, BTreeSet};

/// What converts one counter.
pub struct Conversion {
    pub patches: Vec<Patch>,
    /// An index into its package's placements.
    pub placement: usize,
    pub needs: Needs,
}

/// The conversions of one package.
pub struct Plans {
    pub package: Package,
    pub placements: Vec<Placement>,
    pub conversions: Vec<Conversion>,
    pub rustfmt: Rustfmt,
}

#[derive(Default)]
pub struct Rewriter {
    packages: Vec<Plans>,
    /// For each plan's key, its package and conversion.
    keys: Vec<(usize, usize)>,
}

impl Rewriter {
    /// Returns the key of the package's first conversion.
    pub fn add(&mut self, plans: Plans) -> usize {
        let (first, package) = (self.keys.len(), self.packages.len());
        self.keys
            .extend((0..plans.conversions.len()).map(|conversion| (package, conversion)));
        self.packages.push(plans);
        first
    }
}

impl model::Rewriter for Rewriter {
    fn rewrite(&self, chosen: &[&Counter]) -> Result<Vec<FileChange>> {
        let mut by_package: BTreeMap<usize, BTreeSet<usize>> = BTreeMap::new();
        for plan in chosen.iter().filter_map(|counter| counter.plan.as_ref()) {
            let (package, conversion) = self.keys[plan.key];
            by_package.entry(package).or_default().insert(conversion);
        }
        let changes = by_package
            .par_iter()
            .map(|(&package, chosen)| self.packages[package].changes(chosen));
        Ok(changes
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<Vec<_>>>()?
            .concat())
    }
}

/// For each conversion, every file that it may change or create, sorted.
pub fn files_of(
    index: &Index,
    placements: &[Placement],
    conversions: &[Conversion],
) -> Vec<Vec<String>> {
    let orphans = Orphans::of(
        index,
        conversions.iter().flat_map(|it| &it.patches),
        placements.iter(),
    );
    let files = |conversion: &Conversion| {
        let placement = &placements[conversion.placement];
        let hosts = placement.module.iter().flat_map(|module| &module.hosts);
        let extension = placement
            .existing
            .iter()
            .flat_map(|it| it.patches(index, &[&conversion.needs]));
        let extended: Vec<_> = extension.map(|patch| patch.file).collect();
        let patched = conversion.patches.iter().map(|patch| patch.file);
        let changed = patched
            .chain(hosts.map(|host| host.file))
            .chain(extended)
            .chain(orphans.files_reached_by(&conversion.patches));
        let paths = changed
            .map(|file| &index.package.files[file].path)
            .chain(placement.module.iter().flat_map(|module| &module.file));
        paths
            .collect::<BTreeSet<_>>()
            .into_iter()
            .cloned()
            .collect()
    };
    conversions.iter().map(files).collect()
}

#[derive(Default)]
struct FilePlan {
    patches: Vec<Patch>,
    additions: Vec<Addition>,
}

impl Plans {
    fn changes(&self, chosen: &BTreeSet<usize>) -> Result<Vec<FileChange>> {
        let chosen: Vec<_> = chosen.iter().map(|&at| &self.conversions[at]).collect();
        let placements: BTreeSet<_> = chosen
            .iter()
            .map(|conversion| conversion.placement)
            .collect();
        let placements = placements.into_iter().map(|at| {
            let served = chosen.iter().filter(|it| it.placement == at);
            (
                &self.placements[at],
                served.map(|it| &it.needs).collect::<Vec<_>>(),
            )
        });
        let placements: Vec<_> = placements.collect();
        let index = Index::new(&self.package);
        let mut files: BTreeMap<usize, FilePlan> = BTreeMap::new();
        let (named, imports) = additions::name_the_type(&index, &self.placements, &chosen);
        let orphans = Orphans::of(&index, &named, placements.iter().map(|it| it.0)).patches();
        let extensions = placements
            .iter()
            .filter_map(|(it, needs)| Some(it.existing.as_ref()?.patches(&index, needs)));
        for patch in named
            .iter()
            .cloned()
            .chain(orphans)
            .chain(extensions.flatten())
        {
            files.entry(patch.file).or_default().patches.push(patch);
        }
        for (file, addition) in imports {
            files.entry(file).or_default().additions.push(addition);
        }
        let mut changes = Vec::new();
        for (module, needs) in placements
            .iter()
            .filter_map(|(it, needs)| Some((it.module.as_ref()?, needs)))
        {
            let hosts: Vec<_> = module
                .hosts
                .iter()
                .filter_map(|&host| self.package.node(host))
                .collect();
            for &host in &hosts {
                let addition =
                    Addition::module(host, module, needs, index.crate_root(host) == host);
                files
                    .entry(host.source.file)
                    .or_default()
                    .additions
                    .push(addition);
            }
            let newline = hosts
                .first()
                .map_or("\n", |host| newline_at(&host.source.text, 0));
            changes.extend(module.file.clone().map(|path| {
                let text =
                    self.rustfmt
                        .keep_clean(&path, None, module.text(needs).replace('\n', newline));
                FileChange {
                    path,
                    before: None,
                    after: text.into_bytes(),
                }
            }));
        }
        let edition = self.package.edition();
        for (file, plan) in files {
            changes.extend(
                self.package
                    .source(file)
                    .map(|source| change(source, plan, edition, &self.rustfmt))
                    .transpose()?,
            );
        }
        Ok(changes)
    }
}

fn change(source: &Source, plan: FilePlan, edition: u32, rustfmt: &Rustfmt) -> Result<FileChange> {
    let refuse = |cause: String| {
        Error::at(
            &source.path,
            format!("the rewritten file would not parse, so nothing was written: {cause}"),
        )
    };
    let parse = |text: &str| Source::parse(source.file, &source.path, text).map_err(refuse);
    let rendered = render::render(source, plan.patches);
    let converted = parse(&rendered.text)?;
    let rendered = render::render(
        &converted,
        tidy::patches(&converted, &rendered.changed_ends),
    );
    let mut after = layout::reflow(
        source,
        &parse(&rendered.text)?,
        &rendered.changed_ends,
        edition,
    );
    if after.is_empty() {
        after.push_str(newline_at(&source.text, 0));
    }
    let mut pending = plan.additions;
    while !pending.is_empty() {
        after = additions::insert_some(&parse(&after)?, &mut pending, edition);
    }
    let after = rustfmt.keep_clean(&source.path, Some(&source.text), after);
    if let Err(cause) = syn::parse_file(&after)
        && syn::parse_file(&source.text).is_ok()
    {
        return Err(refuse(cause.to_string()));
    }
    Ok(FileChange {
        path: source.path.clone(),
        before: Some(source.text.clone().into_bytes()),
        after: after.into_bytes(),
    })
}

/// The patch that changes a declaration's type.
pub fn retype(written: Node) -> Patch {
    Patch::replace(written, vec![Piece::TypeName])
}
