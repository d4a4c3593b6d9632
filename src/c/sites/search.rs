//! Finds the uses of counters in the whole tree.
//!
//! Calls of the atomic API are the cheap way in. For a counter that may be a reference count, every
//! occurrence of its name is then accounted for, so that none is left behind by a patch.

use super::attribute::{Attribution, Operand, Referents};
use super::{Patterns, Unparsed, Use, UseKind, Uses};
use crate::c::declarations::Declarations;
use crate::c::index::bytes::is_word_byte;
use crate::c::index::{FileId, Mark};
use crate::c::parse::{Expr, Kind, Node, Place, TokenId, Unit};
use crate::c::program::Program;
use crate::c::resolve::Target;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// A counter's index in the declarations, and a use of it.
type Found<'p> = (usize, Use<'p>);

pub struct Search<'p> {
    attribution: Attribution<'p>,
    /// The files that call the atomic API.
    calling_files: Vec<FileId>,
}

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
    pub fn new(
        program: &'p Program<'p>,
        patterns: &'p Patterns<'p>,
        declarations: &'p Declarations<'p>,
    ) -> Self {
        let calling_files = (0..)
            .zip(&program.index.files)
            .filter(|(_, file)| !file.marks.is_empty())
            .map(|(id, _)| id)
            .collect();
        Self {
            attribution: Attribution {
                program,
                patterns,
                declarations,
            },
            calling_files,
        }
    }

    fn program(&self) -> &'p Program<'p> {
        self.attribution.program
    }

    /// The uses that the API calls at `places` make.
    pub fn calls_at(&self, places: &[(FileId, usize)]) -> Vec<Found<'p>> {
        places
            .par_iter()
            .flat_map_iter(|&(file, offset)| self.call_at(file, offset))
            .collect()
    }

    fn call_at(&self, file: FileId, offset: usize) -> Vec<Found<'p>> {
        let mut found = Vec::new();
        let call = self.program().node_at(file, offset).and_then(Node::parent);
        for argument in call.into_iter().flat_map(Node::arguments) {
            let Some(mut place) = argument
                .without_parens()
                .unary("&")
                .map(Node::without_parens)
                .or(argument.callee().map(|_| argument))
            else {
                continue;
            };
            while let Expr::Index { base, .. } = *place.kind() {
                place = place.at(base);
            }
            let word = place.member().map(|(_, name)| name).or(place.name());
            let group = word.map_or(&[][..], |word| {
                self.attribution.declarations.with_word(word)
            });
            let referents = Referents::of(self.program(), place.unit, &|resolver, calls| {
                resolver.target(place, calls)
            });
            self.attribute(place, argument == place, &referents, group, &mut found);
        }
        found
    }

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
        for uses in all.values_mut() {
            uses.parsed.sort_by_key(|found| found.place.position());
            uses.parsed.dedup_by_key(|found| found.place.position());
        }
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
        let hash = crate::c::index::WordHash::of(word);
        let mut definers: Vec<FileId> = definers.collect();
        definers.dedup();
        let is_shared = definers.iter().any(|&file| program.is_header(file));
        let anywhere = self
            .calling_files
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
        let has_variables =
            spelling.is_alias || group.iter().any(|&counter| !counters[counter].is_member());
        let mut found = Findings::default();
        for (_, offset) in program.occurrences(spelling.word, [file]) {
            let text = program
                .source(file)
                .map_or(&[][..], |source| source.bytes());
            let in_macro = || program.item_text(file, offset).starts_with('#');
            if (has_variables
                || may_be_counter_member(text, offset..offset + spelling.word.len())
                || in_macro())
                && let Some((unit, token)) = program.word_at(file, offset)
            {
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

    /// Those of `group` that code in `file` could be using.
    fn visible(&self, group: &[usize], file: FileId) -> impl Iterator<Item = usize> {
        let (program, counters) = (self.program(), &self.attribution.declarations.counters);
        group.iter().copied().filter(move |&counter| {
            counters[counter].files().any(|definer| {
                program.may_link(file, definer) && program.index.includes.may_see(file, definer)
            })
        })
    }

    /// Records the use at `place` for the counter that it is, or for those of `group` that it may be.
    fn attribute(
        &self,
        place: Node<'p>,
        is_address: bool,
        referents: &Referents<'p>,
        group: &[usize],
        found: &mut Vec<Found<'p>>,
    ) {
        let (attribution, declarations) = (self.attribution, self.attribution.declarations);
        let mut counters: Vec<usize> = referents
            .vars
            .iter()
            .filter_map(|&var| declarations.of(var))
            .collect();
        let has_others = referents.has_foreign || counters.len() < referents.vars.len();
        counters.sort();
        counters.dedup();
        let mut doubt = (has_others || counters.len() > 1)
            .then_some("this is also compiled for another declaration of that name");

        if referents.is_open() {
            let is_member = place.name().is_none();
            let fits = |&counter: &usize| {
                let declared = &declarations.counters[counter];
                declared.is_member() == is_member && attribution.could_be(place, declared.family)
            };
            // Counters that were not asked for still count against "the only one".
            let namesakes = group.first().map_or(group, |&first| {
                declarations.with_word(declarations.counters[first].word())
            });
            let mut possible: Vec<usize> = self
                .visible(namesakes, place.unit.file)
                .filter(fits)
                .collect();
            if possible.is_empty() && !self.program().tree.is_kernel() {
                possible.extend(
                    namesakes
                        .iter()
                        .copied()
                        .filter(|&counter| {
                            self.program()
                                .is_header(declarations.counters[counter].main().unit.file)
                        })
                        .filter(fits),
                );
            }
            let is_certain = referents.is_uncalled()
                || (self.program().tree.is_kernel() && is_api_operand(attribution, place));
            counters.extend(possible);
            counters.sort();
            counters.dedup();
            if !is_certain || counters.len() > 1 {
                doubt = Some("the type of the object could not be worked out");
            }
        }
        for counter in counters {
            let Some(mut used) =
                attribution.classify(place, is_address, declarations.counters[counter].family)
            else {
                continue;
            };
            if let Some(doubt) = doubt {
                used.kind = UseKind::Unresolved(doubt.to_owned());
            }
            found.push((counter, used));
        }
    }

    /// `offsetof(type, member)`, `container_of(pointer, type, member)` and their kin.
    fn member_by_name(&self, name: Node<'p>, found: &mut Vec<Found<'p>>) {
        let Some((call, index)) = name
            .passed_to()
            .filter(|(call, _)| call.called() != Some("sizeof_field"))
        else {
            return;
        };
        let Some(before) = index.checked_sub(1).and_then(|index| call.argument(index)) else {
            return;
        };
        let names_member = call.called().is_some_and(|callee| {
            callee.contains("offset")
                || callee.contains("OFFSET")
                || callee.contains("container_of")
        });
        if names_member || (matches!(before.kind(), Expr::TypeName(_)) && name.var().is_none()) {
            self.escape_by_offset(name, before, name.text(), found);
        }
    }

    fn escape_by_offset(
        &self,
        place: Node<'p>,
        ty: Node<'p>,
        path: &str,
        found: &mut Vec<Found<'p>>,
    ) {
        let resolve = |resolver: crate::c::resolve::Resolver<'p>, calls: &[Node<'p>]| match resolver
            .member(resolver.type_of(ty, calls), path, place.unit.file)
        {
            Target::Unknown => resolver.member(
                resolver.tagged(ty.text(), place.unit.file),
                path,
                place.unit.file,
            ),
            target => target,
        };
        let kind = UseKind::Escapes(
            "its offset is taken, so other code can reach it as an atomic_t".to_owned(),
        );
        let shown = place.parent().unwrap_or(place);
        let counters = Referents::of(self.program(), place.unit, &resolve)
            .vars
            .into_iter()
            .filter_map(|var| self.attribution.declarations.of(var));
        found.extend(counters.map(|counter| {
            (
                counter,
                Use {
                    place,
                    shown,
                    kind: kind.clone(),
                },
            )
        }));
    }

    /// Uses that do not spell the counter's name: initializers, and macros that are given the name or paste it.
    fn without_name(&self, wanted: &[usize]) -> Vec<Found<'p>> {
        let (program, declarations) = (self.program(), self.attribution.declarations);
        let mut found = Vec::new();
        for &counter in wanted {
            let declared = &declarations.counters[counter];
            let values = declared
                .vars
                .iter()
                .filter_map(|var| Some(var.unit.node(var.var().initializer?)));
            found.extend(values.map(|value| {
                (
                    counter,
                    self.attribution.initializer(value, declared.family),
                )
            }));
        }
        let places: Vec<(FileId, usize, Mark)> = (self.calling_files.iter())
            .flat_map(|&file| {
                program
                    .index
                    .file(file)
                    .marks
                    .iter()
                    .map(move |&(offset, mark)| (file, offset as usize, mark))
            })
            .filter(|&(file, offset, mark)| {
                mark == Mark::Initializer || program.index.file(file).is_in_macro(offset)
            })
            .collect();
        found.par_extend(
            places
                .into_par_iter()
                .flat_map_iter(|(file, offset, mark)| {
                    let call = program.node_at(file, offset).and_then(Node::parent);
                    call.map_or_else(Vec::new, |call| {
                        if mark == Mark::Initializer {
                            self.positional(call)
                        } else {
                            self.computed_name(call)
                        }
                    })
                }),
        );
        found
    }

    fn positional(&self, call: Node<'p>) -> Vec<Found<'p>> {
        let (value, declarations) = (call.with_casts(), self.attribution.declarations);
        if !value
            .parent()
            .is_some_and(|list| matches!(list.kind(), Expr::List(_)))
        {
            return Vec::new();
        }
        let referents = Referents::of(self.program(), call.unit, &|resolver, calls| {
            resolver.positional(value, calls)
        });
        let counters = referents
            .vars
            .iter()
            .filter_map(|&var| declarations.of(var));
        counters
            .map(|counter| {
                (
                    counter,
                    self.attribution
                        .initializer(value, declarations.counters[counter].family),
                )
            })
            .collect()
    }

    fn computed_name(&self, call: Node<'p>) -> Vec<Found<'p>> {
        let unit = call.unit;
        let is_computed = |node: &Node| match *node.kind() {
            Expr::Member { name, .. } => {
                unit.tokens[name as usize].kind == Kind::Pasted
                    || unit
                        .parameters()
                        .iter()
                        .any(|&parameter| unit.var_name(parameter) == unit.token_text(name))
            }
            Expr::Name(_) => node.is_pasted(),
            _ => false,
        };
        let places = call
            .arguments()
            .filter_map(|argument| argument.without_parens().unary("&"))
            .map(Node::without_parens);
        let mut found = Vec::new();
        for place in places.filter(is_computed) {
            let referents = Referents::of(self.program(), unit, &|resolver, calls| {
                if calls.is_empty() {
                    Target::Unknown
                } else {
                    resolver.target(place, calls)
                }
            });
            let kind = UseKind::Escapes(format!(
                "the macro {}() is given its name, and may serve other counters too",
                unit.name().unwrap_or_default()
            ));
            let counters = referents
                .vars
                .iter()
                .filter_map(|&var| self.attribution.declarations.of(var));
            found.extend(counters.map(|counter| {
                (
                    counter,
                    Use {
                        place,
                        shown: call,
                        kind: kind.clone(),
                    },
                )
            }));
        }
        found
    }
}

/// In a whole kernel tree, the operand of an atomic call is one of the counters declared there.
fn is_api_operand(attribution: Attribution, place: Node) -> bool {
    let call = Operand::around(place, false)
        .node
        .passed_to()
        .and_then(|(call, _)| call.called());
    matches!(place.kind(), Expr::Designated { .. })
        || call.is_some_and(|name| attribution.family_of_call(name).is_some())
}

/// Turns away, without a parse, the occurrences that C allows only for scalars and locals.
fn may_be_counter_member(text: &[u8], word: std::ops::Range<usize>) -> bool {
    let (before, after) = (
        text[..word.start].trim_ascii_end(),
        text[word.end..].trim_ascii_start(),
    );
    match (before, after) {
        ([.., b'*', b'/'] | [.., b'\\'], _) | (_, [b'/', b'*' | b'/', ..]) => true,
        (
            _,
            [
                b'+' | b'*' | b'/' | b'%' | b'|' | b'^' | b'<' | b'>' | b'(',
                ..,
            ]
            | [b'-', b'-' | b'=' | b' ', ..],
        ) => false,
        ([.., b'.'] | [.., b'-', b'>'], _) => true,
        // `offsetof(type, member)`, and the old designator `member: value`.
        ([.., b','], [b')' | b',', ..]) => names_type_last(&before[..before.len() - 1]),
        ([.., b'{' | b','], [b':', ..]) => true,
        // After a line comment, anything may have come before.
        _ => {
            text[before.len()..word.start].contains(&b'\n')
                && before
                    .rsplit(|&byte| byte == b'\n')
                    .next()
                    .is_some_and(|line| memchr::memmem::find(line, b"//").is_some())
        }
    }
}

/// Whether the call whose arguments so far end in `before` could take a member's name next.
fn names_type_last(before: &[u8]) -> bool {
    let statement = before
        .rsplit(|&byte| matches!(byte, b';' | b'{' | b'}'))
        .next()
        .unwrap_or(before);
    let recent = &statement[statement.len().saturating_sub(200)..];
    let mut words = recent.split(|&byte| !is_word_byte(byte));
    words.any(|word| {
        matches!(word, b"struct" | b"union" | b"typeof" | b"OFFSET")
            || word.starts_with(b"offset")
            || word.starts_with(b"container_of")
            || word.ends_with(b"_t")
    })
}
