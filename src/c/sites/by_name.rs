//! Accounts for every occurrence of a counter's name, so that a patch leaves none behind.

use super::attribute::{Operand, Referents};
use super::search::{Found, Search};
use super::sieve::{Strictness, may_be_counter_member};
use super::{Unparsed, Uses};
use crate::c::index::{FileId, WordHash, folder};
use crate::c::parse::{Expr, Place, TokenId, Unit};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// A word that stands for a counter: its own name, or a macro that expands to it.
struct Spelling<'p> {
    word: &'p str,
    is_alias: bool,
    is_address: bool,
    files: Vec<FileId>,
}

#[derive(Default)]
struct Findings<'p> {
    uses: Vec<Found<'p>>,
    unparsed: Vec<(usize, Unparsed)>,
    aliases: Vec<(&'p Unit, bool)>,
}

impl<'p> Search<'p> {
    /// All uses of the counters `wanted`, by counter.
    pub fn all_uses(&self, wanted: &[usize]) -> FxHashMap<usize, Uses<'p>> {
        let counters = &self.attribution.declarations.counters;
        let mut by_word = wanted.to_vec();
        by_word.sort_by_key(|&counter| counters[counter].word());
        let groups = by_word.par_chunk_by(|&a, &b| counters[a].word() == counters[b].word());
        let (mut findings, unnamed): (Vec<Findings>, _) = rayon::join(
            || groups.map(|group| self.by_name(group)).collect(),
            || self.without_name(wanted),
        );
        findings.push(Findings {
            uses: unnamed,
            ..Findings::default()
        });

        let mut all: FxHashMap<usize, Uses> = wanted
            .iter()
            .map(|&counter| (counter, Uses::default()))
            .collect();
        for found in findings {
            for (counter, found) in found.uses {
                all.entry(counter)
                    .and_modify(|uses| uses.parsed.push(found));
            }
            for (counter, found) in found.unparsed {
                all.entry(counter)
                    .and_modify(|uses| uses.unparsed.push(found));
            }
        }
        all.values_mut().for_each(Uses::put_in_order);
        all
    }

    /// Those of `counters` whose own name one of `files` uses.
    pub fn named_in(&self, files: &[FileId], counters: &[usize]) -> Vec<usize> {
        let declarations = self.attribution.declarations;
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
            let found = files.iter().flat_map(move |&file| {
                self.in_file(&spelling, file, declarations.with_word(word))
                    .uses
            });
            found.map(|(counter, _)| counter)
        };
        words.into_par_iter().flat_map_iter(in_files).collect()
    }

    /// Where code may name what `definers` declare: their readers, and any file with atomic calls.
    fn files_for(&self, word: &str, definers: impl Iterator<Item = FileId>) -> Vec<FileId> {
        let program = self.program();
        let mut seen = crate::c::index::FileSet::new(program.index.files.len());
        let hash = WordHash::of(word);
        let mut definers: Vec<FileId> = definers.collect();
        definers.dedup();
        let is_shared = definers.iter().any(|&file| program.is_header(file));
        let anywhere = program
            .index
            .marked_files
            .iter()
            .copied()
            .filter(|&file| is_shared || program.is_header(file));
        let candidates = definers
            .iter()
            .flat_map(|&file| program.readers(file))
            .chain(anywhere);
        let mut files: Vec<FileId> = candidates
            .filter(|&file| seen.insert(file) && program.index.file(file).may_hold(hash))
            .collect();
        files.sort();
        files
    }

    fn by_name(&self, group: &[usize]) -> Findings<'p> {
        let counters = &self.attribution.declarations.counters;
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
        let mut searched = vec![word];
        let mut all = Findings::default();
        while let Some(spelling) = pending.pop() {
            let in_files: Vec<Findings> = spelling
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

    fn in_file(&self, spelling: &Spelling<'p>, file: FileId, group: &[usize]) -> Findings<'p> {
        let (program, counters) = (self.program(), &self.attribution.declarations.counters);
        let is_bare = spelling.is_alias
            || group.iter().any(|&counter| {
                !counters[counter].is_member() && self.visible(&[counter], file).next().is_some()
            });
        let is_near = |&counter: &usize| {
            let main = counters[counter].main();
            let names = main.record().into_iter().flat_map(|record| {
                record
                    .named()
                    .declarators()
                    .map(|var| var.name())
                    .chain(record.named().tag())
            });
            main.var().is_array
                || folder(program.path(file)) == folder(program.path(main.unit.file))
                || names
                    .into_iter()
                    .any(|name| program.index.file(file).may_hold(WordHash::of(name)))
        };
        let strictness = if group.iter().any(is_near) {
            Strictness::AnyStructUse
        } else {
            Strictness::AddressOnly
        };
        let is_wanted = |text: &[u8], offset: usize| {
            is_bare
                || may_be_counter_member(
                    text,
                    offset..offset + spelling.word.len(),
                    strictness,
                    program.index.file(file).is_in_macro(offset),
                )
        };
        let mut found = Findings::default();
        for (_, offset) in program.occurrences_where(spelling.word, [file], is_wanted) {
            if let Some((unit, token)) = program.word_at(file, offset) {
                self.mention(spelling, unit, token, group, &mut found);
            }
        }
        found
    }

    fn mention(
        &self,
        spelling: &Spelling<'p>,
        unit: &'p Unit,
        token: TokenId,
        group: &[usize],
        found: &mut Findings<'p>,
    ) {
        let program = self.program();
        let Some(mut node) = unit.node_at(token) else {
            let follows_access = token > 0
                && matches!(
                    unit.tokens[token as usize - 1].symbol,
                    [b'.', 0, 0] | [b'-', b'>', 0] | [b'&', 0, 0]
                );
            let visible = self.visible(group, unit.file).filter(|_| follows_access);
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
            _ if is_parameter => return,
            _ => Referents::of(program, unit, &|resolver, calls| {
                resolver.target(node, calls)
            }),
        };
        self.attribute(
            node,
            spelling.is_address,
            &referents,
            group,
            &mut found.uses,
        );
    }
}
