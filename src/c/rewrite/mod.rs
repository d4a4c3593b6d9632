//! From a counter's sites to edits that look hand-made.

mod api;
mod comments;
mod declaration;
mod include;
mod layout;
mod site;
mod statements;

pub use api::Api;
pub use site::rewritten;
pub use statements::{insert_before, insert_on_success};

use super::parse::{Mode, Unit};
use super::source::Source;
use super::subject::Subject;
use crate::error::{Error, Result};
use crate::model::{Counter, Edit, FileChange, Rewriter, apply_edits};
use declaration::Retyped;
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone)]
struct FilePatch {
    source: Arc<Source>,
    edits: Vec<Edit>,
    declarations: Vec<Retyped>,
    /// The items that are edited, whose lines may need aligning.
    items: Vec<(Range<usize>, Mode)>,
}

/// All that converting one counter changes, by path.
#[derive(Default)]
pub struct Patch(BTreeMap<String, FilePatch>);

impl Patch {
    /// `remarks` gets what the patch leaves for a person.
    pub fn new<'p>(
        subject: &Subject<'p>,
        additions: Vec<(&'p Unit, Edit)>,
        remarks: &mut Vec<String>,
    ) -> Self {
        let mut patch = Self::default();
        for &var in &subject.declared.vars {
            let file = patch.item(var.unit);
            file.declarations.push(Retyped::new(var));
        }
        let mut declarations = subject.declared.vars.clone();
        declarations.sort_by_key(|var| var.key());
        declarations.dedup_by_key(|var| var.unit.file);
        for var in declarations {
            patch
                .item(var.unit)
                .edits
                .extend(include::refcount_header(subject.program, var));
        }
        for (_, matched) in subject.mapped() {
            patch
                .item(matched.call.unit)
                .edits
                .extend(site::edits(matched));
        }
        for (unit, edit) in additions
            .into_iter()
            .chain(comments::update(subject, remarks))
        {
            patch.item(unit).edits.push(edit);
        }
        patch
    }

    fn item(&mut self, unit: &Unit) -> &mut FilePatch {
        let new = || FilePatch {
            source: Arc::clone(&unit.source),
            edits: Vec::new(),
            declarations: Vec::new(),
            items: Vec::new(),
        };
        let file = self.0.entry(unit.source.path.clone()).or_insert_with(new);
        let item = (
            unit.range.clone(),
            if unit.is_macro() {
                Mode::MacroBody
            } else {
                Mode::Code
            },
        );
        if file.items.last() != Some(&item) {
            file.items.push(item);
        }
        file
    }

    pub fn files(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    /// A file in which one site's rewriting would cut into another's.
    pub fn clash(&self) -> Option<&str> {
        let clashes = |file: &FilePatch| {
            let mut edits: Vec<&Edit> = file.edits.iter().collect();
            edits.sort_by_key(|edit| (edit.range.start, edit.range.end));
            edits
                .windows(2)
                .any(|pair| pair[0] != pair[1] && pair[0].range.end > pair[1].range.start)
        };
        self.0
            .iter()
            .find(|(_, file)| clashes(file))
            .map(|(path, _)| path.as_str())
    }
}

/// The patches of an analysis; a plan's key is an index into them.
pub struct Patches(pub Vec<Patch>);

impl Rewriter for Patches {
    fn rewrite(&self, chosen: &[&Counter]) -> Result<Vec<FileChange>> {
        let mut files: BTreeMap<&str, FilePatch> = BTreeMap::new();
        for (path, file) in chosen
            .iter()
            .filter_map(|counter| self.0.get(counter.plan.as_ref()?.key))
            .flat_map(|patch| &patch.0)
        {
            let merge = |merged: &mut FilePatch| {
                merged.edits.extend_from_slice(&file.edits);
                merged.declarations.extend_from_slice(&file.declarations);
                merged.items.extend_from_slice(&file.items);
            };
            files
                .entry(path)
                .and_modify(merge)
                .or_insert_with(|| file.clone());
        }
        files
            .into_par_iter()
            .map(|(_, file)| file.apply())
            .collect()
    }
}

impl FilePatch {
    fn apply(mut self) -> Result<FileChange> {
        let source = &self.source;
        self.edits
            .extend(declaration::edits(source, &mut self.declarations));
        self.edits
            .sort_by_key(|edit| (edit.range.start, edit.range.end));
        self.edits.dedup();
        self.items.sort_by_key(|(range, _)| range.start);
        self.items.dedup();
        let alignment = layout::realign(source, &self.items, &self.edits);
        self.edits.extend(alignment);
        let after = apply_edits(source.bytes(), &mut self.edits)
            .ok_or_else(|| Error::at(&source.path, "two counters need the same code rewritten; convert them one at a time with --counter"))?;
        Ok(FileChange {
            path: source.path.clone(),
            before: Some(source.bytes().to_vec()),
            after,
        })
    }
}
