//! The one pass over every C file: what each defines, includes and mentions. It keeps no text.

mod area;
pub mod bytes;
mod definitions;
mod holders;
mod includes;
mod macro_bodies;
mod marks;
mod outline;
mod words;

pub use includes::{FileId, Headers, IncludeGraph, folder};
pub use marks::{Mark, MarkKind, Operand, Watchlist};
pub use outline::{CLASS_MACROS, Namespace, Span};
pub use words::{WordHash, sorted_words};

use super::memo::Memo;
use crate::release::Release;
use crate::request::Request;
use crate::tree::{FileKind, Tree, Unreadable};
use area::Area;
use definitions::Definitions;
use outline::Outline;
use rayon::prelude::*;
use std::cell::RefCell;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use words::{FilterBlock, WordFilter};

/// A file, and an index into its items and then its macros.
pub type Item = (FileId, u32);

#[derive(Default)]
pub struct FileIndex {
    pub length: usize,
    pub items: Box<[Span]>,
    pub macros: Box<[Span]>,
    pub marks: Box<[Mark]>,
    names: Box<[(u32, u32)]>,
    includes: Box<[FileId]>,
}

pub struct Index<'t> {
    pub files: Vec<FileIndex>,
    pub areas: Vec<Area>,
    pub headers: Headers<'t>,
    pub includes: IncludeGraph,
    pub unreadable: Vec<(FileId, Unreadable)>,
    pub marked_files: Vec<FileId>,
    /// The names that a `typedef` or `#define` somewhere gives to `atomic_t`.
    pub atomic_aliases: Vec<String>,
    /// The root is the top of a Linux source tree.
    pub is_kernel: bool,
    /// The kernel's own declarations are among the files: it is the root, or `--kernel`.
    pub has_kernel: bool,
    /// The oldest kernel that the code must build against.
    pub min_kernel: Option<Release>,
    /// Built in the pass for a whole tree, and only where needed for a part of one.
    words: Vec<OnceLock<WordFilter>>,
    /// The same filters, by their storage.
    blocks: Vec<FilterBlock>,
    /// The files that may hold each word which has been sought in all of them.
    holders: Memo<WordHash, Arc<[FileId]>>,
    leaning: Memo<FileId, Arc<[FileId]>>,
    /// Every file has its word filter.
    is_wide: bool,
    definitions: Definitions,
}

/// So many files, in order, have their word filters stored together.
const FILES_PER_BLOCK: usize = 4096;

impl<'t> Index<'t> {
    pub fn build(request: &Request<'t>, watched: &Watchlist) -> Self {
        let tree = request.tree;
        let is_wide = request
            .scope
            .is_none_or(|scope| scope.len() > tree.files().len() / 4);
        let headers = Headers::new(tree.files());
        let unreadable = std::sync::Mutex::new(Vec::new());
        let nothing = || {
            (
                FileIndex::default(),
                OnceLock::from(WordFilter::new(&[], &[])),
            )
        };
        let scan = |file: usize| {
            if tree.files()[file].kind != FileKind::C {
                return nothing();
            }
            (request.progress)();
            let scanned = outlined(tree, file as FileId, |text, outline| {
                let words = is_wide.then(|| WordFilter::new(text, &outline.code));
                (
                    FileIndex::new(file as FileId, text, outline, &headers, watched),
                    words.map_or_else(OnceLock::new, OnceLock::from),
                )
            });
            scanned.unwrap_or_else(|why| {
                unreadable
                    .lock()
                    .unwrap_or_else(|poisoned| poisoned.into_inner())
                    .push((file as FileId, why));
                nothing()
            })
        };
        let count = tree.files().len();
        let scan_block = |first: usize| {
            let block = (first..count.min(first + FILES_PER_BLOCK)).into_par_iter();
            let mut scanned: Vec<_> = block.with_max_len(64).map(scan).collect();
            let filters = (first as FileId..).zip(&mut scanned);
            let filters = filters.filter_map(|(file, (_, words))| Some((file, words.get_mut()?)));
            (FilterBlock::interleave(filters.collect()), scanned)
        };
        let blocks = (0..count).into_par_iter().step_by(FILES_PER_BLOCK);
        let (blocks, scanned): (Vec<_>, Vec<_>) = blocks.with_max_len(1).map(scan_block).unzip();
        let (mut files, mut words) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for (file, filter) in scanned.into_iter().flatten() {
            files.push(file);
            words.push(filter);
        }
        // The buffers have grown to the size of the largest file.
        rayon::spawn_broadcast(|_| drop(SCRATCH.take()));
        let mut unreadable = unreadable
            .into_inner()
            .unwrap_or_else(|poisoned| poisoned.into_inner());
        unreadable.sort_by_key(|&(file, _)| file);

        let edges = (0..)
            .zip(&files)
            .flat_map(|(id, file)| file.includes.iter().map(move |&to| (id, to)));
        let (includes, definitions) = rayon::join(
            || IncludeGraph::new(files.len(), edges),
            || Definitions::new(&files),
        );
        files
            .iter_mut()
            .for_each(|file| (file.names, file.includes) = Default::default());
        let marked_files = (0..)
            .zip(&files)
            .filter(|(_, file)| !file.marks.is_empty())
            .map(|(id, _)| id)
            .collect();
        let is_kernel = tree.is_kernel();
        let mut index = Self {
            atomic_aliases: Vec::new(),
            areas: Area::of_all(tree.files()),
            is_kernel,
            has_kernel: is_kernel || tree.files().iter().any(|it| it.path_in_kernel().is_some()),
            min_kernel: request.min_kernel,
            words,
            blocks: blocks.into_iter().flatten().collect(),
            holders: Memo::default(),
            leaning: Memo::default(),
            is_wide,
            marked_files,
            files,
            headers,
            includes,
            unreadable,
            definitions,
        };
        let complete = |&file: &FileId| {
            let marks = index.file(file).marks.iter();
            (file, marks.map(|&it| index.completed(file, it)).collect())
        };
        let completed: Vec<_> = index.marked_files.par_iter().map(complete).collect();
        for (file, marks) in completed {
            index.files[file as usize].marks = marks;
        }
        index
    }

    /// Adds the places of words that the pass could not know to watch.
    pub fn add_marks(&mut self, mut marks: Vec<(FileId, Mark)>) {
        marks.sort_by_key(|&(file, _)| file);
        for in_file in marks.chunk_by(|a, b| a.0 == b.0) {
            let file = in_file[0].0;
            let mut all = std::mem::take(&mut self.files[file as usize].marks).into_vec();
            all.extend(in_file.iter().map(|&(_, mark)| self.completed(file, mark)));
            all.sort_by_key(|mark| mark.offset);
            all.dedup_by_key(|mark| mark.offset);
            self.files[file as usize].marks = all.into();
            self.marked_files.push(file);
        }
        self.marked_files.sort();
        self.marked_files.dedup();
    }

    /// Each takes the place of the mark at its offset.
    pub fn replace_marks(&mut self, marks: Vec<(FileId, Mark)>) {
        for (file, mark) in marks {
            let all = &mut self.files[file as usize].marks;
            if let Ok(index) = all.binary_search_by_key(&mark.offset, |it| it.offset) {
                all[index] = mark;
            }
        }
    }

    pub fn file(&self, file: FileId) -> &FileIndex {
        &self.files[file as usize]
    }

    /// The items that may define `name`, in the order of the files.
    pub fn definitions(
        &self,
        namespace: Namespace,
        name: &str,
    ) -> impl Iterator<Item = Item> + Clone + use<'_> {
        self.definitions_in(namespace, name, 0..FileId::MAX)
    }

    pub fn definitions_in(
        &self,
        namespace: Namespace,
        name: &str,
        files: Range<FileId>,
    ) -> impl Iterator<Item = Item> + Clone + use<'_> {
        self.definitions
            .with_key(namespace.key(WordHash::of(name)), files)
    }

    /// Whether a macro may have the name with this [`Operand::key`].
    pub fn may_be_macro(&self, word: u32) -> bool {
        self.definitions.macro_definers(word).next().is_some()
    }

    /// Adds what only the whole index can say of a mark.
    fn completed(&self, file: FileId, mark: Mark) -> Mark {
        let is_in_macro = self.file(file).is_in_macro(mark.offset as usize);
        // Asking the includes pays only if most files are to be searched.
        let is_in_sight =
            |definer| !self.is_wide || is_in_macro || self.includes.may_see(file, definer);
        let is_vague = match mark.operand {
            Operand::Word(word) => self.definitions.macro_definers(word).any(is_in_sight),
            operand => operand == Operand::Unclear,
        };
        Mark {
            is_in_macro,
            is_vague,
            ..mark
        }
    }

    pub fn is_defined_in(&self, namespace: Namespace, name: &str, file: FileId) -> bool {
        self.definitions_in(namespace, name, file..file + 1)
            .next()
            .is_some()
    }

    /// Every marked place whose mark passes `wanted`, in order.
    pub fn marked(&self, wanted: impl Fn(FileId, Mark) -> bool) -> Vec<(FileId, usize)> {
        let marks = self.marks().filter(|&(file, mark)| wanted(file, mark));
        marks
            .map(|(file, mark)| (file, mark.offset as usize))
            .collect()
    }

    pub fn marks(&self) -> impl Iterator<Item = (FileId, Mark)> {
        let marks = |&file: &FileId| self.file(file).marks.iter().map(move |&mark| (file, mark));
        self.marked_files.iter().flat_map(marks)
    }
}

// Each thread keeps its buffers, which saves faulting in new ones.
thread_local!(static SCRATCH: RefCell<(Vec<u8>, Outline)> = RefCell::default());

fn outlined<T>(
    tree: &Tree,
    file: FileId,
    work: impl FnOnce(&[u8], &Outline) -> T,
) -> Result<T, Unreadable> {
    SCRATCH.with_borrow_mut(|(text, outline)| {
        tree.read_into(file as usize, text)?;
        outline.scan(text);
        Ok(work(text, outline))
    })
}

impl FileIndex {
    fn new(
        file: FileId,
        text: &[u8],
        outline: &Outline,
        headers: &Headers,
        watched: &Watchlist,
    ) -> Self {
        let mut marks = Vec::new();
        // One search over ranges that lie close together is faster than one for each.
        for close in outline.code.chunk_by(|a, b| b.start < a.end + 4096) {
            marks.extend(watched.marks(text, close[0].start..close[close.len() - 1].end));
        }
        marks.retain(|mark: &Mark| {
            let next = outline
                .code
                .partition_point(|range| range.end <= mark.offset as usize);
            outline
                .code
                .get(next)
                .is_some_and(|range| range.start <= mark.offset as usize)
        });
        let mut includes = Vec::with_capacity(outline.includes.len());
        for name in &outline.includes {
            if let Ok(path) = str::from_utf8(&text[name.clone()]) {
                headers.resolve(file, path, text[name.start - 1] == b'"', &mut includes);
            }
        }
        let items = outline.items.len() as u32;
        let numbered = |&(key, index): &(u32, u32)| match Namespace::is_of_macro(key) {
            true => Some((key, items + index)),
            false => (index < items).then_some((key, index)),
        };
        let mut names = Vec::with_capacity(outline.names.len());
        names.extend(outline.names.iter().filter_map(numbered));
        Self {
            length: text.len(),
            items: outline.items.as_slice().into(),
            macros: outline.macros.as_slice().into(),
            marks: marks.into(),
            names: names.into(),
            includes: includes.into(),
        }
    }

    pub fn span(&self, index: usize) -> Span {
        let item = self.items.get(index).copied();
        item.unwrap_or_else(|| self.macros[index - self.items.len()])
    }

    pub fn is_in_macro(&self, offset: usize) -> bool {
        span_at(&self.macros, offset).is_some()
    }

    /// The innermost macro or item around `offset`, as an index into items and then macros.
    pub fn item_at(&self, offset: usize) -> Option<(usize, Span)> {
        span_at(&self.macros, offset)
            .map(|(index, span)| (self.items.len() + index, span))
            .or_else(|| span_at(&self.items, offset))
    }
}

fn span_at(spans: &[Span], offset: usize) -> Option<(usize, Span)> {
    let index = spans.partition_point(|span| span.end as usize <= offset);
    let span = spans.get(index).filter(|it| it.start as usize <= offset)?;
    Some((index, *span))
}
