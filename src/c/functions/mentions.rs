//! Who names a member or a global.

use super::Functions;
use crate::c::index::bytes::words;
use crate::c::index::{FileId, Namespace, Operand};
use crate::c::memo::remembered;
use crate::c::parse::{Expr, Node, Place, Storage};
use crate::c::resolve::{Few, Target, VarRef};
use crate::lifetime::Effort;
use crate::rules::Effect;
use std::sync::Arc;

/// A search for a name gives up if more files than this may have it, or at more mentions.
pub(super) fn limits(effort: Effort) -> (usize, usize) {
    match effort {
        Effort::Little => (12, 24),
        Effort::Full => (100, 160),
    }
}

impl<'p> Functions<'p> {
    /// The files that may name a member or global; `None` if there are too many to read.
    pub fn files_naming(&self, var: VarRef<'p>, most: usize) -> Option<Vec<FileId>> {
        let program = self.program;
        let is_linked = var.var().place == Place::File && var.var().storage != Storage::Static;
        let others = program.index.definitions(Namespace::Declared, var.name());
        let headers: Vec<FileId> = others.filter(|_| is_linked).map(|(file, _)| file).collect();
        Some(program.readers_holding(var.name(), var.unit.file, &headers, std::iter::empty()))
            .filter(|all| all.len() <= most)
    }

    /// Whether a file is a kernel header that a member's own includes. Only its macros can mean it.
    pub fn is_below(&self, file: FileId, member: VarRef) -> bool {
        let (includes, own) = (&self.program.index.includes, member.unit.file);
        self.program.is_core(file) && includes.sees(own, file) && !includes.sees(file, own)
    }

    /// Each expression or designator that may be this member or global. With an `effect`, those
    /// that no function with it is given may be left out.
    pub fn mentions(
        &self,
        var: VarRef<'p>,
        effort: Effort,
        effect: Option<Effect>,
    ) -> Option<Arc<[Node<'p>]>> {
        if var.var().place == Place::Block {
            return Some(var.unit.mentions(var.id).collect());
        }
        remembered(&self.mentions, (var.key(), effort, effect), || {
            let (most_files, most_mentions) = limits(effort);
            let (program, is_member) = (self.program, var.record().is_some());
            let fits = |file: FileId, text: &[u8], offset: usize| {
                let before = text[..offset].trim_ascii_end();
                let statement = || {
                    before
                        .rsplit(|byte| b";{}".contains(byte))
                        .next()
                        .unwrap_or(before)
                };
                let may_have = |(word, after): (&str, &[u8])| {
                    after.starts_with(b"(")
                        && self.vocabulary.effect(word).map_or_else(
                            || {
                                self.program.index.may_be_macro(Operand::key(word))
                                    || !self.short_bodies(word, file).is_empty()
                            },
                            |it| Some(it) == effect,
                        )
                };
                ((before.ends_with(b"->") || before.ends_with(b".")) == is_member
                    || before.ends_with(b"*/"))
                    && (effect.is_none()
                        || takes_address(statement())
                        || words(statement()).any(may_have))
            };
            let mut places = Vec::new();
            for file in self.files_naming(
                var,
                if effect.is_some() {
                    10 * most_files
                } else {
                    most_files
                },
            )? {
                let is_below = is_member && self.is_below(file, var);
                let may_be_it = |text: &[u8], offset| {
                    let is_it = |all: Few<VarRef>| all.iter().any(|it| is_same_variable(*it, var));
                    (!is_below || program.index.file(file).is_in_macro(offset))
                        && fits(file, text, offset)
                        && program
                            .member_by_text(file, text, offset, var.name())
                            .is_none_or(is_it)
                };
                places.extend(program.occurrences_where(var.name(), [file], may_be_it));
                if places.len() > most_mentions {
                    return None;
                }
            }
            let may_be_it = |node: &Node<'p>| match program.resolver().target(*node, &[]) {
                Target::Declared(vars) => vars.iter().any(|other| is_same_variable(*other, var)),
                Target::Foreign => false,
                // A header that does not know the struct has initializers only for its own.
                Target::Unknown
                    if is_member
                        && self.is_below(node.unit.file, var)
                        && is_in_initializer(*node) =>
                {
                    false
                }
                Target::Unknown => node.name().is_none() == is_member,
            };
            let nodes = places
                .into_iter()
                .filter_map(|(file, offset)| program.node_at(file, offset));
            Some(nodes.filter(may_be_it).collect())
        })
    }

    /// The same for a global that a macro declares, which may be static.
    pub fn undeclared_mentions(
        &self,
        word: &str,
        from: FileId,
        effort: Effort,
    ) -> Option<Vec<Node<'p>>> {
        let (most_files, most_mentions) = limits(effort);
        let program = self.program;
        let is_declaration =
            |node: &Node| node.unit.callable.is_none() && node.unit.token_text(0) == "static";
        let in_files = |files: Vec<FileId>| -> Vec<Node<'p>> {
            let places = program.occurrences(word, files).into_iter();
            let nodes = places.filter_map(|(file, offset)| program.node_at(file, offset));
            nodes
                .filter(|node| node.name().is_some() && node.var().is_none())
                .collect()
        };
        let own = in_files(
            program
                .readers(from)
                .filter(|&file| program.index.includes.sees(file, from))
                .collect(),
        );
        if own.iter().any(is_declaration) {
            return Some(own);
        }
        let files =
            program
                .index
                .holding(program.tree, word, 0..program.index.files.len() as FileId);
        let all = in_files(Some(files).filter(|files| files.len() <= most_files)?);
        (all.len() <= most_mentions).then_some(all)
    }
}

fn is_in_initializer(node: Node) -> bool {
    let mut outwards = std::iter::once(node).chain(node.ancestors());
    outwards.any(|it| matches!(it.kind(), Expr::Designated { .. }))
}

/// Whether a statement begins by keeping or returning an address, which other code may pass on.
fn takes_address(statement: &[u8]) -> bool {
    let value = memchr::memrchr(b'=', statement).map(|at| &statement[at + 1..]);
    let value = value.or_else(|| statement.trim_ascii_start().strip_prefix(b"return"));
    let is_address = |arm: &[u8]| arm.trim_ascii_start().starts_with(b"&");
    value.is_some_and(|it| it.split(|byte| b"?:".contains(byte)).any(is_address))
}

pub(super) fn is_same_variable(a: VarRef, b: VarRef) -> bool {
    let is_linked =
        |var: VarRef| var.var().place == Place::File && var.var().storage != Storage::Static;
    a.key() == b.key()
        || (is_linked(a) && is_linked(b))
        || (a.unit.file == b.unit.file
            && a.var().place == Place::File
            && b.var().place == Place::File)
}
