//! Edits that are collected file by file, and laid out only once they are all known.

use super::declaration::{self, Retyped};
use super::layout;
use crate::c::parse::{Mode, Unit};
use crate::c::source::Source;
use crate::error::{Error, Result};
use crate::model::{Edit, FileChange, apply_edits};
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

/// By path.
#[derive(Clone, Default)]
pub struct Changes(BTreeMap<String, FilePatch>);

impl Changes {
    pub fn edit(&mut self, unit: &Unit, edits: impl IntoIterator<Item = Edit>) {
        self.item(unit).edits.extend(edits);
    }

    pub fn retype(&mut self, unit: &Unit, declaration: Retyped) {
        self.item(unit).declarations.push(declaration);
    }

    pub fn merge(&mut self, other: &Self) {
        for (path, file) in &other.0 {
            let merge = |merged: &mut FilePatch| {
                merged.edits.extend_from_slice(&file.edits);
                merged.declarations.extend_from_slice(&file.declarations);
                merged.items.extend_from_slice(&file.items);
            };
            (self.0.entry(path.clone()))
                .and_modify(merge)
                .or_insert_with(|| file.clone());
        }
    }

    pub fn apply(self) -> Result<Vec<FileChange>> {
        (self.0.into_par_iter())
            .map(|(_, file)| file.apply())
            .collect()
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
