//! Whether a variable is changed or used in more places than its function spells out.

use super::parse::{Expr, Node, Stmt, Storage, Unit, VarId};
use super::program::Program;
use crate::rules::{Effect, Vocabulary};
use rustc_hash::{FxHashMap, FxHashSet};

/// A macro that hands its parameter on through more macros than this may change it.
const DEEPEST: u8 = 6;

#[derive(Clone, Copy)]
pub struct Writes<'p> {
    pub program: &'p Program<'p>,
    pub vocabulary: &'p Vocabulary,
}

impl<'p> Writes<'p> {
    /// Whether a mention is assigned to, stepped or lent, here or in a macro that is given it.
    pub fn is_changed(&self, mention: Node<'p>) -> bool {
        mention.with_parens().is_changed() || self.is_changed_by_macro(mention)
    }

    /// Whether an expression that is written twice has the same value the second time.
    pub fn keeps_value(&self, first: Node<'p>, second: Node<'p>) -> bool {
        let (unit, between) = (first.unit, first.span().end..second.span().start);
        let is_set = |var| {
            self.is_changed_by_name(unit, var)
                || (unit.mentions(var))
                    .any(|it| between.contains(&it.span().start) && self.is_changed(it))
        };
        let is_lent = |mention: Node| {
            let parent = mention.with_parens().parent();
            parent.is_some_and(|it| it.unary("&").is_some())
        };
        // Any call may change these.
        let is_shared = |it: Node| match (it.var(), it.kind()) {
            (Some(var), _) => {
                unit.var(var).storage != Storage::Plain || unit.mentions(var).any(is_lent)
            }
            (_, Expr::Member { .. } | Expr::Index { .. }) => true,
            _ if it.name().is_some() => self.program.constant(it).is_none(),
            _ => it.unary("*").is_some(),
        };
        let is_next = first.data().stmt == second.data().stmt
            || unit.next_statement(first.data().stmt) == Some(second.data().stmt);
        let variables = |whole: Node<'p>| whole.subtree().filter_map(Node::var);
        variables(first).eq(variables(second))
            && !variables(first).any(is_set)
            && (is_next || !first.subtree().any(is_shared))
    }

    /// `SET(o->release, f)`, where the macro assigns to its parameter.
    pub fn is_changed_by_macro(&self, argument: Node<'p>) -> bool {
        self.is_changed_within(argument, DEEPEST)
    }

    fn is_changed_within(&self, argument: Node<'p>, depth: u8) -> bool {
        use Effect::*;
        let Some((call, index)) = argument.passed_to() else {
            return false;
        };
        let Some(name) = call.called() else {
            return call.is_assembly_output();
        };
        if let Some(known) = self.vocabulary.get(name) {
            return match known.effect {
                Swaps => true,
                Fills | Moves | Assigns | Stores | StoresOrdered | Releases | Iterates
                | IteratesFrom => index == known.argument,
                _ => false,
            };
        }
        let macros = self.program.macros(name, call.unit.file);
        let changes = |unit: &&'p Unit| {
            unit.parameter_mentions(index).any(|it| {
                depth == 0 || it.with_parens().is_changed() || self.is_changed_within(it, depth - 1)
            })
        };
        let is_iterator = call.parent().is_none() && matches!(call.stmt(), Some(Stmt::Loop { .. }));
        macros.iter().any(changes) || (macros.is_empty() && is_iterator && index == 0)
    }

    /// Whether a macro that the function calls, at any depth, uses a variable by its name alone.
    pub fn is_used_by_name(&self, unit: &'p Unit, var: VarId) -> bool {
        self.names_in_macros(unit).contains_key(unit.var_name(var))
    }

    pub fn is_changed_by_name(&self, unit: &'p Unit, var: VarId) -> bool {
        self.names_in_macros(unit).get(unit.var_name(var)) == Some(&true)
    }

    /// Whether a new variable of this name would clash with anything in the function or its macros.
    pub fn is_taken(&self, unit: &'p Unit, name: &str) -> bool {
        let uses = |code: &'p Unit| {
            let mut parameters = code.parameters().iter();
            code.uses_name(name) && !parameters.any(|&it| code.var_name(it) == name)
        };
        unit.uses_name(name)
            || !self.program.macros(name, unit.file).is_empty()
            || self.macros_in(unit).into_iter().any(uses)
    }

    fn names_in_macros(&self, unit: &'p Unit) -> &'p FxHashMap<String, bool> {
        if let Some(known) = unit.derived.names_in_macros.get() {
            return known;
        }
        let mut found = FxHashMap::default();
        let names = self.macros_in(unit).into_iter().flat_map(free_names);
        for (node, name) in names.filter(|(_, name)| unit.uses_name(name)) {
            *found.entry(name.to_owned()).or_default() |= self.is_changed(node);
        }
        unit.derived.names_in_macros.get_or_init(|| found)
    }

    /// The macros that a function uses, at any depth.
    fn macros_in(&self, unit: &'p Unit) -> Vec<&'p Unit> {
        let (program, mut found) = (self.program, Vec::new());
        let (mut pending, mut seen) = (vec![unit], FxHashSet::default());
        while let Some(code) = pending.pop() {
            for (_, name) in free_names(code).filter(|&(_, name)| seen.insert(name)) {
                // The kernel's own headers keep to their parameters.
                let macros = program.macros(name, unit.file).into_iter();
                pending
                    .extend(macros.filter(|it| !program.is_core(it.file) || it.file == unit.file));
            }
            found.extend(Some(code).filter(|&it| !std::ptr::eq(it, unit)));
        }
        found
    }
}

fn free_names(code: &Unit) -> impl Iterator<Item = (Node<'_>, &str)> {
    let free = code.nodes().filter(|it| it.var().is_none());
    free.filter_map(|it| Some((it, it.name()?)))
}
