//! Functions that have no body under their own name.
//!
//! ```c
//! DEFINE_RELEASE(rx)
//! void flush(struct obj *o) __attribute__((alias("real_flush")));
//! static_call(flush)(o);
//! ```

use super::Functions;
use crate::c::index::bytes::called_words;
use crate::c::index::{FileId, Namespace};
use crate::c::memo::remembered;
use crate::c::parse::{Node, Place, Stmt, StmtId, Unit, VarId};
use crate::c::resolve::spelling;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A function that a macro defines, where that is called outside any function.
pub struct Generated<'p> {
    /// The macros that lead to it, each with its call, outermost first. The last has its text.
    pub expansions: Vec<(Node<'p>, &'p Unit)>,
    pub parameters: Vec<VarId>,
    pub body: StmtId,
}

pub type GeneratedByName<'p> = Arc<FxHashMap<String, Vec<Arc<Generated<'p>>>>>;

impl<'p> Generated<'p> {
    pub fn unit(&self) -> &'p Unit {
        self.expansions[self.expansions.len() - 1].1
    }
}

impl<'p> Functions<'p> {
    pub fn generated_in(&self, file: FileId) -> GeneratedByName<'p> {
        remembered(&self.generated, file, || {
            let (program, mut found) = (self.program, FxHashMap::default());
            let text = program.source(file).map_or(&[][..], |it| it.bytes());
            let defines = |name| self.macro_effects(name, file).defines_function;
            for (index, span) in (0..).zip(&program.index.file(file).items) {
                let item = text.get(span.range()).unwrap_or_default();
                let head = &item[..memchr::memchr(b'{', item).unwrap_or(item.len())];
                let unit = called_words(head)
                    .any(defines)
                    .then(|| program.unit((file, index)));
                for call in unit.flatten().into_iter().flat_map(Unit::outer_nodes) {
                    self.add_generated(call, &mut Vec::new(), &mut found);
                }
            }
            Arc::new(found)
        })
    }

    fn add_generated(
        &self,
        call: Node<'p>,
        expansions: &mut Vec<(Node<'p>, &'p Unit)>,
        found: &mut FxHashMap<String, Vec<Arc<Generated<'p>>>>,
    ) {
        const DEEPEST: usize = 4;
        let file = expansions.first().map_or(call, |it| it.0).unit.file;
        let Some(name) = (call.called()).filter(|name| {
            call.parent().is_none()
                && expansions.len() < DEEPEST
                && self.macro_effects(name, file).defines_function
        }) else {
            return;
        };
        for unit in self.program.macros(name, file) {
            expansions.push((call, unit));
            let calls: Vec<Node> = expansions.iter().rev().map(|it| it.0).collect();
            for statement in &unit.stmts {
                let Stmt::Function(body) = statement.kind else {
                    continue;
                };
                let head = statement.tokens.start..unit.stmts[body as usize].tokens.start;
                let declared = (0..).zip(&unit.vars).filter(|it| head.contains(&it.1.name));
                let (parameters, function): (Vec<_>, Vec<_>) =
                    declared.partition(|it| it.1.place == Place::Parameter);
                if let Some((_, function)) = function.iter().find(|it| it.1.is_function) {
                    let name = spelling(unit, function.name, &calls).into_owned();
                    found.entry(name).or_default().push(Arc::new(Generated {
                        expansions: expansions.clone(),
                        parameters: parameters.iter().map(|it| it.0).collect(),
                        body,
                    }));
                }
            }
            for inner in unit.nodes() {
                self.add_generated(inner, expansions, found);
            }
            expansions.pop();
        }
    }

    /// The names of which some declaration makes this one an alias, each with its file.
    pub(super) fn aliased_by(&self, name: &str, from: FileId) -> Vec<(&'p str, FileId)> {
        const MOST_DECLARATIONS: usize = 8;
        let program = self.program;
        let items = program.index.definitions(Namespace::Declared, name);
        let near =
            program
                .index
                .definitions_in(Namespace::Declared, name, program.neighbourhood(from));
        let items = near.chain(
            items
                .filter(|&(file, _)| program.may_link(from, file))
                .take(MOST_DECLARATIONS),
        );
        let aliased = |unit: &'p Unit| {
            let is_attribute = |&token: &u32| {
                unit.token_text(token).trim_matches('_') == "alias"
                    && unit.tokens[token as usize + 1].is("(")
            };
            let attribute = (0..unit.tokens.len().saturating_sub(3) as u32).find(is_attribute)?;
            Some((unit.token_text(attribute + 2).trim_matches('"'), unit.file))
        };
        items.filter_map(|it| aliased(program.unit(it)?)).collect()
    }

    /// For a callee such as `static_call(key)`: the functions that some call names after that key,
    /// as the one that binds them does.
    pub(super) fn bound_to_key(&self, callee: Node<'p>) -> Vec<Node<'p>> {
        const MOST_FILES: usize = 16;
        let (program, file) = (self.program, callee.unit.file);
        let key = (callee.argument(0))
            .filter(|it| callee.arguments().len() == 1 && it.var().is_none())
            .and_then(Node::name);
        let Some(key) = key else {
            return Vec::new();
        };
        let mut files = program.readers_holding(key, file, &[], program.neighbours(file));
        files.truncate(MOST_FILES);
        let places = program.occurrences(key, files).into_iter();
        places
            .filter_map(|(file, offset)| program.node_at(file, offset)?.passed_to())
            .filter_map(|(call, index)| call.argument(1).filter(|_| index == 0))
            .filter(|it| self.names_function(it.unary("&").unwrap_or(*it)))
            .collect()
    }
}
