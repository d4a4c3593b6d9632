//! Accounts for every occurrence of a counter's name, so that a patch leaves none behind.

use super::classify::Operand;
use super::prefilter::{Strictness, may_be_counter_member};
use super::referents::Referents;
use super::search::{Found, Search};
use super::uses::{Unparsed, Use, Uses};
use crate::c::index::{self, FileId, WordHash, folder};
use crate::c::parse::{Expr, Place, Token, TokenId, Unit};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use std::collections::{BTreeMap, BTreeSet};

/// A word that stands for a counter: its own name, or a macro that expands to it.
struct Spelling<'p> {
    word: &'p str,
    is_alias: bool,
    is_address: bool,
    files: Vec<FileId>,
}

/// Counters that have the same name, and what tells the files near to them.
struct Namesakes<'p> {
    counters: Vec<usize>,
    variables: Vec<usize>,
    has_array: bool,
    folders: FxHashSet<&'p str>,
    types: FxHashSet<WordHash>,
}

/// With more than this, it is cheaper to parse a file than to ask about each.
const FEW_NAMES: usize = 64;

#[derive(Default)]
struct Mentions<'p> {
    uses: Vec<Found<'p>>,
    unparsed: Vec<(usize, Unparsed)>,
    aliases: Vec<(&'p Unit, bool)>,
}

impl<'p> Search<'p> {
    /// Adds all other uses to the API calls that are known of some counters.
    pub fn all_uses(&self, known: Vec<(usize, Vec<Use<'p>>)>) -> Vec<(usize, Uses<'p>)> {
        let wanted: &[usize] = &known
            .iter()
            .map(|&(counter, _)| counter)
            .collect::<Vec<_>>();
        if wanted.is_empty() {
            return Vec::new();
        }
        let counters = &self.classifier.declarations.counters;
        let program = self.program();
        let definers: BTreeSet<FileId> = wanted
            .iter()
            .flat_map(|&counter| counters[counter].files())
            .collect();
        definers
            .par_iter()
            .for_each(|&file| drop(program.readers(file)));
        let mut is_reader = vec![false; program.index.files.len()];
        definers
            .iter()
            .flat_map(|&file| program.readers(file))
            .for_each(|file| is_reader[file as usize] = true);
        let readers: Vec<FileId> = (0..)
            .zip(is_reader)
            .filter_map(|(file, is_reader)| is_reader.then_some(file))
            .collect();
        program.index.prepare(program.tree, &readers);

        let mut by_word = wanted.to_vec();
        by_word.sort_by_key(|&counter| counters[counter].word());
        let groups = by_word.par_chunk_by(|&a, &b| counters[a].word() == counters[b].word());
        let (mut mentions, unnamed): (Vec<Mentions>, _) = rayon::join(
            || groups.map(|group| self.by_name(group)).collect(),
            || self.without_name(wanted, &readers),
        );
        mentions.push(Mentions {
            uses: unnamed,
            ..Mentions::default()
        });

        let mut all: BTreeMap<usize, Uses> = known
            .into_iter()
            .map(|(counter, parsed)| {
                (
                    counter,
                    Uses {
                        parsed,
                        unparsed: Vec::new(),
                    },
                )
            })
            .collect();
        for found in mentions {
            for (counter, found) in found.uses {
                all.entry(counter)
                    .and_modify(|uses| uses.parsed.push(found));
            }
            for (counter, found) in found.unparsed {
                all.entry(counter)
                    .and_modify(|uses| uses.unparsed.push(found));
            }
        }
        all.par_iter_mut().for_each(|(&counter, uses)| {
            let used = uses.parsed.iter().map(|it| it.place.unit.file);
            let files = program.with_close_readers(counters[counter].files(), used);
            (uses.parsed).extend(self.pasted_members(counter, &files));
            uses.complete(program, &counters[counter]);
            if self
                .classifier
                .follow_pointers(&counters[counter], &mut uses.parsed)
            {
                uses.complete(program, &counters[counter]);
            }
        });
        all.into_iter().collect()
    }

    /// Those of `counters` whose own name one of `files` uses.
    pub fn named_in(&self, files: &[FileId], counters: &[usize]) -> Vec<usize> {
        let declarations = self.classifier.declarations;
        let mut words: Vec<&str> = counters
            .iter()
            .map(|&counter| declarations.counters[counter].word())
            .collect();
        words.sort();
        words.dedup();
        let in_files = |word| {
            let spelling = Spelling {
                word,
                is_alias: false,
                is_address: false,
                files: Vec::new(),
            };
            let group = self.group(declarations.with_word(word));
            let found = files
                .iter()
                .flat_map(move |&file| self.in_file(&spelling, file, &group).uses);
            found.map(|(counter, _)| counter)
        };
        words.into_par_iter().flat_map_iter(in_files).collect()
    }

    /// Where code may name what `definers` declare: their readers and neighbours, and any file
    /// with an atomic call on that name.
    fn files_for(&self, word: &str, definers: impl Iterator<Item = FileId>) -> Vec<FileId> {
        let program = self.program();
        let mut definers: Vec<FileId> = definers.collect();
        definers.dedup();
        let calling = self
            .callers
            .get(&index::Operand::key(word))
            .into_iter()
            .flatten()
            .copied();
        let beside = |&file: &FileId| {
            let included = program.index.includes.direct(file).iter().copied();
            included.chain(program.neighbours(file))
        };
        let others = definers.iter().flat_map(beside).chain(calling);
        (program.index).holding_among_readers(program.tree, word, &definers, others)
    }

    fn group(&self, counters: &[usize]) -> Namesakes<'p> {
        let declared = |&counter: &usize| &self.classifier.declarations.counters[counter];
        let mains = counters.iter().map(|counter| declared(counter).main());
        let records = mains
            .clone()
            .filter_map(|main| Some(main.record()?.named()));
        Namesakes {
            counters: counters.to_vec(),
            variables: counters
                .iter()
                .copied()
                .filter(|counter| !declared(counter).is_member())
                .collect(),
            has_array: mains.clone().any(|main| main.var().is_array),
            folders: mains
                .map(|main| folder(self.program().path(main.unit.file)))
                .collect(),
            types: records
                .flat_map(|record| {
                    record
                        .declarators()
                        .map(|var| var.name())
                        .chain(record.tag())
                })
                .map(WordHash::of)
                .collect(),
        }
    }

    fn by_name(&self, group: &[usize]) -> Mentions<'p> {
        let counters = &self.classifier.declarations.counters;
        let word = counters[group[0]].word();
        let files = self.files_for(
            word,
            group.iter().flat_map(|&counter| counters[counter].files()),
        );
        let mut pending = vec![Spelling {
            word,
            is_alias: false,
            is_address: false,
            files,
        }];
        let (mut searched, group) = (vec![word], &self.group(group));
        let mut all = Mentions::default();
        while let Some(spelling) = pending.pop() {
            let in_files: Vec<Mentions> = spelling
                .files
                .par_iter()
                .map(|&file| self.in_file(&spelling, file, group))
                .collect();
            for found in in_files {
                all.uses.extend(found.uses);
                all.unparsed.extend(found.unparsed);
                for (alias, is_address) in found.aliases {
                    if let Some(word) = alias.name().filter(|word| !searched.contains(word)) {
                        searched.push(word);
                        let definers = self
                            .program()
                            .index
                            .definitions(crate::c::index::Namespace::Macro, word);
                        let files = self.files_for(word, definers.map(|(file, _)| file));
                        pending.push(Spelling {
                            word,
                            is_alias: true,
                            is_address,
                            files,
                        });
                    }
                }
            }
        }
        all
    }

    fn in_file(&self, spelling: &Spelling<'p>, file: FileId, group: &Namesakes) -> Mentions<'p> {
        let program = self.program();
        let is_bare = spelling.is_alias
            || (group.variables.len() > FEW_NAMES)
            || self.visible(&group.variables, file).next().is_some();
        let names_type = |&name: &WordHash| program.index.may_hold(file, name);
        let is_near = group.has_array
            || group.types.len() > FEW_NAMES
            || group.folders.contains(folder(program.path(file)))
            || group.types.iter().any(names_type);
        let strictness = if is_near {
            Strictness::AnyStructUse
        } else {
            Strictness::AddressOnly
        };
        let is_in_group = |var| {
            (self.classifier.declarations.of(var)).is_some_and(|it| group.counters.contains(&it))
        };
        let is_wanted = |text: &[u8], offset: usize| {
            is_bare
                || may_be_counter_member(
                    text,
                    offset..offset + spelling.word.len(),
                    strictness,
                    program.index.file(file).is_in_macro(offset),
                ) && program
                    .member_by_text(file, text, offset, spelling.word)
                    .is_none_or(|vars| vars.into_iter().any(is_in_group))
                || is_near && self.may_be_given(file, text, offset..offset + spelling.word.len())
        };
        let mut found = Mentions::default();
        for (_, offset) in program.occurrences_where(spelling.word, [file], is_wanted) {
            if let Some((unit, token)) = program.word_at(file, offset) {
                self.mention(spelling, unit, token, &group.counters, &mut found);
            }
        }
        found
    }

    /// A macro of other code that none of the counters' readers calls. In a kernel, asking its
    /// callers what it is used on would mean searching most of the tree.
    fn is_foreign_macro(&self, unit: &'p Unit, group: &[usize]) -> bool {
        let (program, counters) = (self.program(), &self.classifier.declarations.counters);
        let Some(name) = unit
            .name()
            .filter(|_| unit.is_macro() && program.index.is_kernel)
        else {
            return false;
        };
        let mut definers = group.iter().flat_map(|&counter| counters[counter].files());
        let is_near = |definer| {
            program.index.includes.may_see(unit.file, definer)
                || program
                    .readers(definer)
                    .any(|file| !program.occurrences(name, [file]).is_empty())
        };
        !definers.any(is_near)
    }

    fn mention(
        &self,
        spelling: &Spelling<'p>,
        unit: &'p Unit,
        token: TokenId,
        group: &[usize],
        found: &mut Mentions<'p>,
    ) {
        let program = self.program();
        let Some(mut node) = unit.node_at(token) else {
            let follows_access = token > 0
                && matches!(
                    unit.tokens[token as usize - 1].symbol,
                    [b'.', 0, 0] | [b'-', b'>', 0] | [b'&', 0, 0]
                );
            let offset = unit.tokens[token as usize].start as usize;
            let may_be_use =
                follows_access && !is_section_name(unit, token) && !unit.source.is_disabled(offset);
            let visible = self.visible(group, unit.file).filter(|_| may_be_use);
            return found.unparsed.extend(visible.map(|counter| {
                (
                    counter,
                    Unparsed {
                        location: unit.locate_token(token),
                    },
                )
            }));
        };
        if node.name().is_some() && !spelling.is_alias {
            self.member_by_name(node, &mut found.uses);
            self.given_name(node, group, &mut found.uses);
        }
        if let Some(call) = node
            .parent()
            .filter(|call| call.callee() == Some(node) && spelling.is_alias)
        {
            node = call;
        }
        let operand = Operand::around(node, spelling.is_address);
        let is_parameter = node
            .var()
            .is_some_and(|var| unit.var(var).place == Place::MacroParameter);
        if unit.macro_value() == Some(operand.node)
            && !is_parameter
            && !matches!(node.kind(), Expr::Designated { .. })
        {
            return found.aliases.push((unit, operand.is_address));
        }
        if is_parameter || self.is_foreign_macro(unit, group) {
            return;
        }
        let referents = match node.kind() {
            Expr::Designated { path, .. } => {
                let length = path
                    .iter()
                    .position(|&name| name == token)
                    .map_or(0, |index| index + 1);
                Referents::of(program, unit, &|resolver, calls| {
                    resolver.designated(node, length, calls)
                })
            }

            _ => self.referents(node, group),
        };
        self.attribute(node, spelling.is_address, referents, group, &mut found.uses);
    }
}

/// `__section(.data.refs)`: a dotted name that starts with its dot is no access to a member.
fn is_section_name(unit: &Unit, token: TokenId) -> bool {
    let (before, after) = unit.tokens.split_at(token as usize);
    let is_in_name = |token: &&Token| token.is(".") || token.is_word();
    let length = before.iter().rev().take_while(is_in_name).count();
    let (outside, name) = before.split_at(before.len() - length);
    outside.last().is_some_and(|it| it.is("("))
        && name.first().is_some_and(|it| it.is("."))
        && after.get(1).is_some_and(|it| it.is(")") || it.is("."))
}
