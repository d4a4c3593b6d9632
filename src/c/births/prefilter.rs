//! Tells from the text which items are worth reading: those that name a type which holds the
//! counter, or a pointer to one, and that allocate, take a size, declare or copy something.

use crate::c::code::CounterCode;
use crate::c::functions::creates;
use crate::c::index::FileId;
use crate::c::index::bytes::{called_words, find_word, is_word_byte, word_bytes, words};
use crate::c::parse::{Place, Storage, Unit};
use crate::c::resolve::{RecordRef, Target, VarRef};
use crate::rules::Effect;
use memchr::memmem;
use rustc_hash::FxHashSet;
use std::cell::Cell;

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
    units: Vec<&'p Unit>,
    seen: FxHashSet<*const Unit>,
}

#[derive(Clone, Copy)]
enum Wanted<'p> {
    Tag(RecordRef<'p>),
    Typedef(VarRef<'p>),
    Variable(VarRef<'p>),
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
        for record in (0..unit.records.len() as u32).map(|id| RecordRef { unit, id }) {
            if layouts.holds(&crate::c::resolve::Ty::Records(
                [record].into_iter().collect(),
            )) {
                self.pending.push(Wanted::Tag(record));
            }
        }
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
                declared.files().any(|own| {
                    program.index.includes.audience(own).contains(file) || program.is_header(file)
                })
            };
            let files: Vec<FileId> = files
                .into_iter()
                .filter(|file| !matches!(wanted, Wanted::Variable(_)) || sees_type(file))
                .collect();
            self.left.files = self.left.files.checked_sub(files.len())?;
            for file in files {
                let (indexed, last) = (program.index.file(file), Cell::new(None));
                let matters = |text: &[u8], offset: usize| match (indexed.item_at(offset), wanted) {
                    (None, _) => false,
                    (Some(_), Wanted::Variable(var)) => {
                        self.is_made_through(text, offset, var, file)
                    }
                    (Some((index, span)), _) => {
                        is_by_value(text, offset + word.len())
                            || (text[..offset].ends_with(b"struct ")
                                && text[offset + word.len()..]
                                    .trim_ascii_start()
                                    .starts_with(b"["))
                            || text[offset + word.len()..span.end as usize]
                                .trim_ascii()
                                .is_empty()
                            || (last.replace(Some(index)) != Some(index)
                                && self.may_create(&text[span.range()], word, file))
                    }
                };
                for (file, offset) in program.occurrences_where(word, [file], matters) {
                    let unit = program.token_at(file, offset).map(|(unit, _)| unit);
                    let is_it = |unit: &&Unit| match (wanted, program.node_at(file, offset)) {
                        (Wanted::Variable(var), Some(node)) if !unit.is_macro() => {
                            !matches!(program.resolver().target(node, &[]), Target::Declared(vars) if vars.iter().all(|it| it.name() != word || (it.record().is_some() && it.key() != var.key())))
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
                (self.left.items > 0).then_some(())?;
            }
        }
        Some(())
    }

    /// Whether a word in the text takes a size or a type, allocates or overwrites.
    fn has_creating_word(&self, text: &[u8], file: FileId) -> bool {
        let functions = self.code.context.functions;
        let may_create = |word| match functions.vocabulary.effect(word) {
            _ if word == "offsetof" => true,
            Some(effect) => creates(effect),
            None => functions.macro_effects(word, file).creates,
        };
        text.windows(6).any(|it| it == b"sizeof")
            || text.windows(8).any(|it| it == b"typeof(*")
            || called_words(text).any(may_create)
    }

    /// For an item that names the type: a declaration, or code in which one statement both may make
    /// an object, and names the type or something that is declared with it.
    fn may_create(&self, item: &[u8], type_name: &str, file: FileId) -> bool {
        if item.ends_with(b";") && !item.starts_with(b"#") {
            return !item.ends_with(b");") || item.contains(&b'{') || item.contains(&b'=');
        }
        let mut names = vec![type_name.as_bytes(), b"return", b"typeof", b"auto"];
        // An untyped copy of a pointer may be what is overwritten.
        let untyped = find_word(item, "void").map(|at| at + "void".len());
        let untyped = untyped.filter(|&end| {
            item[end..]
                .split(|byte| b";){".contains(byte))
                .next()
                .is_some_and(|it| it.contains(&b'='))
        });
        for end in find_word(item, type_name)
            .map(|at| at + type_name.len())
            .chain(untyped)
        {
            let declarators = item[end..]
                .split(|byte| b";){".contains(byte))
                .next()
                .unwrap_or_default();
            if has_later_value(declarators) {
                return true;
            }
            let declared = declarators
                .split(|&byte| byte == b',')
                .filter_map(|it| words(it.split(|&byte| byte == b'=').next()?).last());
            names.extend(declared.map(|(word, _)| word.as_bytes()));
        }
        let overwrites = |word| {
            matches!(
                self.code.context.functions.vocabulary.effect(word),
                Some(Effect::Overwrites | Effect::Swaps)
            )
        };
        names.sort_unstable();
        let lengths = names
            .iter()
            .fold(0_u64, |all, name| all | 1 << (name.len() % 64));
        let is_named = |word: &[u8]| {
            lengths >> (word.len() % 64) & 1 == 1 && names.binary_search(&word).is_ok()
        };
        let ends = memchr::memchr3_iter(b';', b'{', b'}', item).chain([item.len()]);
        let mut start = 0;
        let statements = ends.map(|end| &item[std::mem::replace(&mut start, end + 1)..end]);
        statements.into_iter().any(|statement| {
            let mut named = word_bytes(statement)
                .filter(|(word, _)| is_named(word))
                .peekable();
            named.peek().is_some() && {
                let is_whole = named.any(|(_, after)| {
                    let after = after.trim_ascii_start();
                    !after.starts_with(b"->") && !after.starts_with(b")->")
                });
                (is_whole
                    && (may_copy(statement)
                        || is_torn(statement)
                        || self.has_creating_word(statement, file)))
                    || called_words(statement).any(overwrites)
            }
        })
    }

    /// For a member or global: whether the statement around it may make or copy an object there.
    fn is_made_through(&self, text: &[u8], offset: usize, var: VarRef, file: FileId) -> bool {
        let word = var.name();
        const LONGEST: usize = 400;
        let is_end = |byte: &u8| b";{}".contains(byte);
        let (before, after) = (
            &text[offset.saturating_sub(LONGEST)..offset],
            &text[offset + word.len()..],
        );
        let after = &after[..after.len().min(LONGEST)];
        let (back, on) = (
            before.iter().rev().position(is_end),
            after.iter().position(is_end),
        );
        let statement = &text[offset - back.unwrap_or(before.len())
            ..offset + word.len() + on.unwrap_or(after.len())];
        let next = after.trim_ascii_start();
        let is_whole = !next.starts_with(b"->") && !next.starts_with(b".");
        let is_assigned = (next.starts_with(b"=") && !next.starts_with(b"=="))
            || (next.starts_with(b"[") && statement.contains(&b'='));
        let is_object = var.var().stars == 0
            || next.starts_with(b"[")
            || statement.trim_ascii_start().starts_with(b"*");
        let is_unread = is_assigned && (on.is_none() || is_torn(statement));
        is_whole
            && ((is_assigned && is_object) || is_unread || self.has_creating_word(statement, file))
    }
}

/// Whether an assignment was cut at a `;` or brace inside a comment, a string or `({ ... })`.
fn is_torn(statement: &[u8]) -> bool {
    let Some(at) = memchr::memchr(b'=', statement) else {
        return false;
    };
    let (value, count) = (&statement[at..], |part| {
        memmem::find_iter(&statement[at..], part).count()
    });
    value.trim_ascii_end().ends_with(b"(")
        || count("/*") > count("*/")
        || count("//") > 0
        || count("\"") % 2 == 1
}

/// `*to = ...`, `to[i] = ...` or `... = *from`.
fn may_copy(statement: &[u8]) -> bool {
    let is_assignment = |&at: &usize| {
        at > 0 && !b"=!<>+-|&".contains(&statement[at - 1]) && statement.get(at + 1) != Some(&b'=')
    };
    memchr::memchr_iter(b'=', statement)
        .filter(is_assignment)
        .any(|at| {
            let start = statement[..at]
                .iter()
                .rposition(|byte| b")\n/".contains(byte))
                .map_or(0, |it| it + 1);
            let (to, value) = (
                statement[start..at].trim_ascii(),
                statement[at + 1..].trim_ascii_start(),
            );
            to.is_empty() || to.starts_with(b"*") || to.ends_with(b"]") || value.starts_with(b"*")
        })
}

/// Whether a type's name, which ends here, declares a value or is the operand of something.
fn is_by_value(text: &[u8], end: usize) -> bool {
    text[end..]
        .trim_ascii_start()
        .first()
        .is_some_and(|&next| is_word_byte(next) || b"/),#".contains(&next))
}

/// `*first, second`, after a type.
fn has_later_value(declarators: &[u8]) -> bool {
    let is_value = |it: &[u8]| {
        let name = it
            .split(|byte| b"=[".contains(byte))
            .next()
            .unwrap_or(it)
            .trim_ascii();
        !name.is_empty() && name.iter().all(|&byte| is_word_byte(byte))
    };
    let before_calls = declarators
        .split(|&byte| byte == b'(')
        .next()
        .unwrap_or_default();
    before_calls
        .split(|&byte| byte == b',')
        .skip(1)
        .any(is_value)
}
