//! Finds the items that are worth reading for births: those that name a type which holds the
//! counter, or a pointer to one, and that allocate, take a size, declare or copy something.

use super::holders::records;
use super::statements::Statements;
use crate::c::code::CounterCode;
use crate::c::index::FileId;
use crate::c::index::bytes::{is_word_byte, last_word, touches_comment, word_end, word_starts};
use crate::c::parse::{Place, Storage, Unit};
use crate::c::resolve::{RecordRef, Target, VarRef};
use rustc_hash::FxHashSet;
use std::cell::{Cell, RefCell};
use std::ops::Range;

/// How much may be read for one counter.
#[derive(Clone, Copy)]
pub struct Reach {
    pub files: usize,
    pub items: usize,
    /// Only the files that use the counter are read. That can find a fault, and never a proof.
    pub is_local: bool,
}

struct Finder<'c, 's, 'p> {
    code: &'c CounterCode<'s, 'p>,
    left: Reach,
    own_files: Vec<FileId>,
    /// Typedefs, members and variables that are an object or point to one, to be searched for.
    pending: Vec<Wanted<'p>>,
    searched: FxHashSet<(&'p str, FileId)>,
    files: FxHashSet<FileId>,
    units: Vec<&'p Unit>,
    seen: FxHashSet<*const Unit>,
}

#[derive(Clone, Copy)]
enum Wanted<'p> {
    Tag(RecordRef<'p>),
    Typedef(VarRef<'p>),
    Variable(VarRef<'p>),
    /// A function that returns a pointer to the type, or a macro that only converts one to it.
    Accessor(&'p str, FileId),
}

/// `None` once too much has been read.
pub fn items_to_read<'p>(code: &CounterCode<'_, 'p>, reach: Reach) -> Option<Vec<&'p Unit>> {
    let tracked = code.context.tracked;
    let mut finder = Finder {
        code,
        left: reach,
        own_files: tracked.files(),
        pending: Vec::new(),
        searched: FxHashSet::default(),
        files: FxHashSet::default(),
        units: Vec::new(),
        seen: FxHashSet::default(),
    };
    tracked
        .declared
        .vars
        .iter()
        .for_each(|var| finder.add(var.unit));
    finder.search().map(|()| finder.units)
}

impl<'p> Finder<'_, '_, 'p> {
    /// Takes an item in, and notes the types and pointers that it declares.
    fn add(&mut self, unit: &'p Unit) {
        if !self.seen.insert(unit) {
            return;
        }
        self.units.push(unit);
        self.left.items = self.left.items.saturating_sub(1);
        let layouts = &self.code.context.layouts;
        let holders = records(unit).filter(|&it| self.code.holds(it));
        self.pending.extend(holders.map(Wanted::Tag));
        let is_lasting = |var: &VarRef| {
            !var.var().is_function && matches!(var.var().place, Place::File | Place::Member(_))
        };
        let may_be_record = |var: &VarRef| {
            !matches!(
                self.code.context.tracked.program.type_of_var(*var),
                crate::c::resolve::Ty::Scalar(_)
            )
        };
        for var in VarRef::all(unit)
            .filter(is_lasting)
            .filter(|var| self.may_name_holder(*var))
            .filter(may_be_record)
            .collect::<Vec<_>>()
        {
            if layouts.holds(&layouts.shape_of_var(var, &[]).ty) {
                self.pending.push(if var.var().storage == Storage::Typedef {
                    Wanted::Typedef(var)
                } else {
                    Wanted::Variable(var)
                });
            }
        }
    }

    /// Spares the lookup of each member's type: one that holds the counter has a name in sight.
    fn may_name_holder(&self, var: VarRef<'p>) -> bool {
        use crate::c::parse::Type;
        match var.var().ty {
            Type::Tag(name) | Type::Typedef(name) => {
                let word = var.unit.token_text(name);
                var.var().stars == 0
                    || self.searched.iter().any(|(known, _)| *known == word)
                    || var.unit.records_tagged(word).next().is_some()
            }
            ty => matches!(ty, Type::Record(_) | Type::Of(_)),
        }
    }

    fn search(&mut self) -> Option<()> {
        let (functions, program) = (
            self.code.context.functions,
            self.code.context.tracked.program,
        );
        while let Some(wanted) = self.pending.pop() {
            let (word, file) = match wanted {
                Wanted::Tag(record) => (record.tag().unwrap_or_default(), record.unit.file),
                Wanted::Typedef(var) | Wanted::Variable(var) => (var.name(), var.unit.file),
                Wanted::Accessor(name, file) => (name, file),
            };
            if word.is_empty() || !self.searched.insert((word, file)) {
                continue;
            }
            let files = match wanted {
                _ if self.left.is_local => {
                    program
                        .index
                        .holding(program.tree, word, self.own_files.iter().copied())
                }
                Wanted::Variable(var) => functions.files_naming(var, usize::MAX)?,
                _ => program.readers_holding(word, file, &[], program.neighbours(file)),
            };
            // Only code that sees the whole type can take its size or copy it.
            let declared = self.code.context.tracked.declared;
            let sees_type = |&file: &FileId| {
                declared
                    .files()
                    .any(|own| program.index.is_reader(file, own) || program.is_header(file))
            };
            let files: Vec<FileId> = files
                .into_iter()
                .filter(|file| !matches!(wanted, Wanted::Variable(_)) || sees_type(file))
                .collect();
            // Most callers of an accessor name the type too, and have been read for that.
            let new = files
                .iter()
                .filter(|&&file| self.files.insert(file))
                .count();
            let is_accessor = matches!(wanted, Wanted::Accessor(..));
            let cost = if is_accessor { new } else { files.len() };
            self.left.files = self.left.files.checked_sub(cost)?;
            for file in files {
                self.search_file(wanted, word, file);
                (self.left.items > 0).then_some(())?;
            }
        }
        Some(())
    }

    fn search_file(&mut self, wanted: Wanted<'p>, word: &str, file: FileId) {
        let functions = self.code.context.functions;
        let (program, with_helpers) = (functions.program, self.code.is_read_whole(file));
        let statements = Statements {
            functions,
            file,
            with_helpers,
        };
        let indexed = program.index.file(file);
        let (last_read, accessors) = (Cell::new(None), RefCell::new(Vec::new()));
        let matters = |text: &[u8], offset: usize| {
            let Some((index, span)) = indexed.item_at(offset) else {
                return false;
            };
            let (item, start) = (&text[span.range()], offset - span.start as usize);
            let (at, is_macro) = (
                start..item.len().min(start + word.len()),
                index >= indexed.items.len(),
            );
            let passes_pointer_on = || {
                let name = is_macro.then(|| word_starts(item).nth(1)).flatten();
                (accessors.borrow_mut()).extend(name.map(|it| span.start as usize + it));
            };
            match wanted {
                Wanted::Variable(var) => {
                    (is_macro || var.record().is_none() || may_be_member(item, at.clone()))
                        && statements.is_made_through(item, at, var.var().stars == 0)
                }
                Wanted::Accessor(..) => {
                    passes_pointer_on();
                    statements.is_made_through(item, at, false)
                }
                Wanted::Tag(_) if !is_macro && !statements.may_be_tag(item, at.clone()) => false,
                Wanted::Tag(_) | Wanted::Typedef(_) => {
                    let function = function_after(item, at.end).filter(|_| !is_macro);
                    (accessors.borrow_mut()).extend(function.map(|it| span.start as usize + it));
                    if is_by_value(item, at, matches!(wanted, Wanted::Typedef(_))) {
                        if !statements.only_converts(item, start) {
                            return true;
                        }
                        passes_pointer_on();
                    }
                    last_read.replace(Some(index)) != Some(index)
                        && statements.may_create(item, word)
                }
            }
        };
        for (file, offset) in program.occurrences_where(word, [file], matters) {
            let unit = program.token_at(file, offset).map(|(unit, _)| unit);
            let is_it = |unit: &&Unit| match wanted {
                Wanted::Variable(var)
                    if !unit.is_macro()
                        && let Some(node) = program.node_at(file, offset) =>
                {
                    let is_other = |it: &VarRef| {
                        !it.is_named(word) || (it.record().is_some() && it.key() != var.key())
                    };
                    !matches!(program.resolver().target(node, &[]), Target::Declared(vars) if vars.iter().all(is_other))
                }
                _ => true,
            };
            for unit in unit
                .filter(is_it)
                .into_iter()
                .flat_map(|it| program.variants(it))
            {
                self.add(unit);
            }
        }
        for start in accessors.into_inner() {
            let name = (program.source(file))
                .and_then(|it| it.text.get(start..word_end(it.bytes(), start)));
            (self.pending).extend(name.map(|name| Wanted::Accessor(name, file)));
        }
    }
}

/// Where the name of a function is, after the type that it returns.
fn function_after(item: &[u8], type_end: usize) -> Option<usize> {
    let rest = &item[type_end..];
    let end = rest.iter().position(|byte| b"(),;={[".contains(byte))?;
    let name = last_word(&rest[..end]);
    let is_function = !name.is_empty() && rest[end] == b'(' && !item[..type_end].contains(&b'{');
    is_function.then_some(type_end + name.start)
}

fn may_be_member(text: &[u8], word: Range<usize>) -> bool {
    matches!(
        text[..word.start].trim_ascii_end(),
        [.., b'.'] | [.., b'-', b'>']
    ) || touches_comment(text, word)
}

/// Whether a type's name declares a value, ends its item, or is the operand of something.
fn is_by_value(item: &[u8], name: Range<usize>, is_typedef: bool) -> bool {
    match item[name.end..].trim_ascii_start().first() {
        Some(b'[') => is_typedef || item[..name.start].trim_ascii_end().ends_with(b"struct"),
        next => next.is_none_or(|next| is_word_byte(*next) || b"/),#".contains(next)),
    }
}
