//! The whole tree as lazily parsed items.

use super::index::bytes::find_word;
use super::index::{FileId, Index, Item, WordHash, sorted_words};
use super::lookups::Lookups;
use super::memo::{Memo, remembered};
use super::parse::{self, TokenId, Unit};
use super::source::Source;
use super::uncommented::Uncommented;
use crate::error::{Error, Result};
use crate::tree::Tree;
use rayon::prelude::*;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;
use std::cell::RefCell;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// An item is parsed with at most this many choices of `#if` arms; code in the rest is unread.
const MOST_VARIANTS: usize = 24;

type Offsets = SmallVec<[usize; 2]>;

struct Loaded {
    source: Arc<Source>,
    units: Box<[OnceLock<Box<Unit>>]>,
    /// Since the last [`Program::unload`].
    is_used: AtomicBool,
    /// Where each word that has been sought stands.
    found: Memo<u64, Offsets>,
    searches: AtomicU32,
    /// The offsets of all words, by hash, once the file has been searched many times.
    words: OnceLock<Vec<(WordHash, u32)>>,
}

impl Loaded {
    fn note_use(&self) {
        // A store each time would make the threads fight over the cache line.
        if !self.is_used.load(Relaxed) {
            self.is_used.store(true, Relaxed);
        }
    }

    fn find(&self, word: &str) -> Offsets {
        self.note_use();
        remembered(&self.found, FxBuildHasher.hash_one(word), || {
            self.search(word)
        })
    }

    fn search(&self, word: &str) -> Offsets {
        const MOST_SCANS: u32 = 200;
        let text = self.source.bytes();
        if self.searches.fetch_add(1, Relaxed) < MOST_SCANS {
            return find_word(text, word).collect();
        }
        let (words, hash) = (
            self.words.get_or_init(|| sorted_words(text)),
            WordHash::of(word),
        );
        let same_hash = words[words.partition_point(|&(other, _)| other < hash)..]
            .iter()
            .take_while(|&&(other, _)| other == hash);
        same_hash
            .map(|&(_, offset)| offset as usize)
            .filter(|&offset| text[offset..].starts_with(word.as_bytes()))
            .collect()
    }
}

pub struct Program<'t> {
    pub tree: &'t Tree,
    pub index: Index<'t>,
    pub lookups: Lookups,
    /// Where a counter may be used without its name. Every batch asks.
    pub nameless_places: Memo<(), Arc<[(FileId, usize)]>>,
    files: Vec<OnceLock<Option<Box<Loaded>>>>,
    /// For each file: whether it was used between the last two calls of [`Self::unload`].
    was_used: Vec<bool>,
}

impl<'t> Program<'t> {
    pub fn new(tree: &'t Tree, index: Index<'t>) -> Self {
        Self {
            tree,
            lookups: Lookups::new(),
            nameless_places: Memo::default(),
            files: index.files.iter().map(|_| OnceLock::new()).collect(),
            was_used: vec![false; index.files.len()],
            index,
        }
    }

    pub fn path(&self, file: FileId) -> &'t str {
        &self.tree.files()[file as usize].path
    }

    /// Whether a file is part of what the vocabulary describes.
    pub fn is_core(&self, file: FileId) -> bool {
        let area = self.index.areas[file as usize];
        area.is_read_only || (self.index.is_kernel && area.is_in_core_folder)
    }

    fn load(&self, file: FileId) -> Option<&Loaded> {
        if let Some(known) = self.files[file as usize].get() {
            return known.as_deref().inspect(|it| it.note_use());
        }
        let length = Some(self.index.file(file).length).filter(|&length| length > 0)?;
        let read = || {
            let mut bytes = Vec::with_capacity(length + 1);
            self.tree.read_into(file as usize, &mut bytes).ok()?;
            (bytes.len() == length).then(|| self.keep(file, bytes))
        };
        self.files[file as usize].get_or_init(read).as_deref()
    }

    fn keep(&self, file: FileId, bytes: Vec<u8>) -> Box<Loaded> {
        let indexed = self.index.file(file);
        let units = (0..indexed.items.len() + indexed.macros.len())
            .map(|_| OnceLock::new())
            .collect();
        Box::new(Loaded {
            source: Arc::new(Source::new(self.path(file), bytes)),
            units,
            is_used: AtomicBool::new(true),
            found: Memo::default(),
            searches: AtomicU32::new(0),
            words: OnceLock::new(),
        })
    }

    pub fn loaded_bytes(&self) -> usize {
        let loaded = self.files.iter().filter_map(|file| file.get()?.as_deref());
        loaded.map(|file| file.source.text.len()).sum()
    }

    /// Frees the files that have been read, but for those with something to report, and the headers
    /// that were used both since the last call and before it, which the next batch will most likely use too.
    pub fn unload(&mut self) {
        let is_too_deep = |unit: &OnceLock<Box<Unit>>| unit.get().is_some_and(|it| it.too_deep);
        let files = self.files.par_iter_mut().zip(&mut self.was_used);
        files
            .zip(&self.index.areas)
            .for_each(|((file, was_used), area)| {
                let Some(Some(loaded)) = file.get_mut() else {
                    return *was_used = false;
                };
                let is_used = std::mem::take(loaded.is_used.get_mut());
                let is_common = std::mem::replace(was_used, is_used) && is_used && !area.is_dot_c;
                if !is_common && !loaded.units.iter().any(is_too_deep) {
                    file.take();
                }
            });
    }

    /// Fails if a file was not the same when it was read again, since uses may have been missed.
    pub fn check_unchanged(&self) -> Result<()> {
        match self
            .files
            .iter()
            .position(|file| matches!(file.get(), Some(None)))
        {
            Some(file) => Err(Error::at(
                self.path(file as FileId),
                "changed while it was being read; run again",
            )),
            None => Ok(()),
        }
    }

    pub fn source(&self, file: FileId) -> Option<&Arc<Source>> {
        Some(&self.load(file)?.source)
    }

    /// The items that were parsed and found to nest too deeply.
    pub fn too_deep(&self) -> impl Iterator<Item = &Unit> {
        let loaded = self.files.iter().filter_map(|file| file.get()?.as_deref());
        loaded
            .flat_map(|file| &file.units)
            .filter_map(|unit| Some(&**unit.get()?))
            .filter(|unit| unit.too_deep)
    }

    /// The item around `offset`, with the first arm of each `#if` that splits a statement.
    pub fn unit_at(&self, file: FileId, offset: usize) -> Option<&Unit> {
        self.unit(self.item_at(file, offset)?)
    }

    pub fn item_at(&self, file: FileId, offset: usize) -> Option<Item> {
        Some((file, self.index.file(file).item_at(offset)?.0 as u32))
    }

    pub fn unit(&self, (file, index): Item) -> Option<&Unit> {
        let loaded = self.load(file)?;
        let parse = || {
            let range = self.index.file(file).span(index as usize).range();
            Box::new(parse::item(file, &loaded.source, range, None))
        };
        Some(loaded.units[index as usize].get_or_init(parse))
    }

    /// The token at `offset`, in a parse that has its `#if` arm. `None` in a comment or directive.
    pub fn token_at(&self, file: FileId, offset: usize) -> Option<(&Unit, TokenId)> {
        fn find(unit: &Unit, offset: usize) -> Option<(&Unit, TokenId)> {
            Some((unit, unit.token_at(offset)?))
        }
        let unit = self.unit_at(file, offset)?;
        let comment = unit
            .comments
            .partition_point(|comment| comment.end <= offset);
        let in_comment = unit
            .comments
            .get(comment)
            .is_some_and(|comment| comment.contains(&offset));
        let found = find(unit, offset);
        if found.is_some() || in_comment || !unit.has_hidden_arms {
            return found;
        }
        // A chain of parses, each made for the first token that those before it lack. They are made
        // in the order of the text, so that a token is in the same one whichever thread asks first.
        let mut parses = vec![unit];
        while parses.len() < MOST_VARIANTS {
            let next = parses[parses.len() - 1]
                .derived
                .next_variant
                .get_or_init(|| parse::variant(&parses).map(Box::new));
            let next = next.as_deref()?;
            if let Some(found) = find(next, offset) {
                return Some(found);
            }
            parses.push(next);
        }
        let last = &parses[MOST_VARIANTS - 1].derived.next_variant;
        find(
            last.get_or_init(|| Some(Box::new(parse::unparsed(unit))))
                .as_deref()?,
            offset,
        )
    }

    /// Every parse of an item: one, unless an `#if` splits a statement.
    pub fn variants<'s>(&'s self, unit: &'s Unit) -> Vec<&'s Unit> {
        let first = self
            .unit_at(unit.file, unit.range.start)
            .filter(|_| unit.has_hidden_arms);
        let mut parses = vec![first.unwrap_or(unit)];
        while first.is_some()
            && parses.len() < MOST_VARIANTS
            && let Some(next) = (parses[parses.len() - 1].derived.next_variant)
                .get_or_init(|| parse::variant(&parses).map(Box::new))
        {
            parses.push(next);
        }
        parses
    }

    /// Whether some `#if` arm of an item is in none of its parses.
    pub fn has_unread_arms(&self, unit: &Unit) -> bool {
        let parses = unit.has_hidden_arms.then(|| self.variants(unit));
        parses.is_some_and(|all| all.len() == MOST_VARIANTS && parse::variant(&all).is_some())
    }

    /// Every place in `files` where the text has `word`, comments included.
    pub fn occurrences(
        &self,
        word: &str,
        files: impl IntoIterator<Item = FileId>,
    ) -> Vec<(FileId, usize)> {
        self.search(word, files, &|_, _| true)
    }

    /// Those that `is_wanted` accepts, given the text and the offset. A file with none is not kept.
    pub fn occurrences_where(
        &self,
        word: &str,
        files: impl IntoIterator<Item = FileId>,
        is_wanted: impl Fn(&[u8], usize) -> bool,
    ) -> Vec<(FileId, usize)> {
        self.search(word, files, &|text, at| is_wanted(text.around(at), at))
    }

    fn search(
        &self,
        word: &str,
        files: impl IntoIterator<Item = FileId>,
        is_wanted: &dyn Fn(&mut Uncommented, usize) -> bool,
    ) -> Vec<(FileId, usize)> {
        thread_local!(static SCRATCH: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        let hash = WordHash::of(word);
        let likely: Vec<FileId> = files
            .into_iter()
            .filter(|&file| self.index.may_hold(file, hash))
            .collect();
        let mut found = Vec::new();
        for file in likely {
            if let Some(loaded) = self.files[file as usize].get() {
                if let Some(loaded) = loaded {
                    let mut code = Uncommented::new(loaded.source.bytes(), self.index.file(file));
                    let wanted =
                        (loaded.find(word).into_iter()).filter(|&at| is_wanted(&mut code, at));
                    found.extend(wanted.map(|offset| (file, offset)));
                }
                continue;
            }
            let (mut text, before) = (SCRATCH.take(), found.len());
            let is_intact = self.tree.read_into(file as usize, &mut text).is_ok()
                && text.len() == self.index.file(file).length;
            let mut code = Uncommented::new(&text, self.index.file(file));
            found.extend(
                find_word(&text, word)
                    .filter(|&offset| is_intact && is_wanted(&mut code, offset))
                    .map(|offset| (file, offset)),
            );
            if !is_intact || found.len() > before {
                self.files[file as usize]
                    .get_or_init(|| is_intact.then(|| self.keep(file, text.clone())));
            }
            SCRATCH.set(text);
        }
        found
    }

    /// The names that a file's macros paste together and call, such as `kind##_put`.
    pub fn pasted_calls(&self, file: FileId) -> impl Iterator<Item = parse::Node<'_>> {
        self.pasted_names(file).filter(|it| it.call_of().is_some())
    }

    pub fn pasted_names(&self, file: FileId) -> impl Iterator<Item = parse::Node<'_>> {
        let pastes = self.source(file).map_or(&[][..], |it| it.pastes());
        pastes
            .iter()
            .filter_map(move |&at| self.token_at(file, at))
            .filter_map(|(unit, token)| unit.node_at(token))
            .filter(|name| name.has_computed_name())
    }

    /// Whether a macro in a function's file may call it by a pasted name.
    pub fn may_be_pasted(&self, function: &Unit) -> bool {
        const MOST_COMPARED: usize = 100;
        let may_be_it = |it: parse::Node| function.name().is_some_and(|name| it.may_spell(name));
        let mut pasted = self.pasted_calls(function.file).enumerate();
        pasted.any(|(index, it)| index == MOST_COMPARED || may_be_it(it))
    }

    /// The word that is the whole token at `offset`.
    pub fn word_at(&self, file: FileId, offset: usize) -> Option<(&Unit, TokenId)> {
        self.token_at(file, offset)
            .filter(|&(unit, token)| unit.tokens[token as usize].kind == parse::Kind::Word)
    }

    pub fn node_at(&self, file: FileId, offset: usize) -> Option<parse::Node<'_>> {
        self.word_at(file, offset)
            .and_then(|(unit, token)| unit.node_at(token))
    }
}
