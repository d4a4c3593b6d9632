//! Whether a variable is changed or used in more places than its function spells out.

use super::parse::{Node, Stmt, Unit, VarId};
use super::program::Program;
use crate::rules::{Effect, Vocabulary};
use rustc_hash::{FxHashMap, FxHashSet};

/// A macro that hands its parameter on through more macros than this may change it.
const DEEPEST: u8 = 6;

pub struct Writes<'p> {
    pub program: &'p Program<'p>,
    pub vocabulary: &'p Vocabulary,
}

impl<'p> Writes<'p> {
    /// Whether a mention is assigned to, stepped or lent, here or in a macro that is given it.
    pub fn is_changed(&self, mention: Node<'p>) -> bool {
        mention.with_parens().is_changed() || self.is_changed_by_macro(mention)
    }

    /// `SET(o->release, f)`, where the macro assigns to its parameter.
    pub fn is_changed_by_macro(&self, argument: Node<'p>) -> bool {
        self.is_changed_within(argument, DEEPEST)
    }

    fn is_changed_within(&self, argument: Node<'p>, depth: u8) -> bool {
        use Effect::*;
        let Some((call, index)) = argument.with_parens().passed_to() else {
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
            let parameter = unit.parameters().get(index).into_iter();
            parameter.flat_map(|&it| unit.mentions(it)).any(|it| {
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

    fn names_in_macros(&self, unit: &'p Unit) -> &'p FxHashMap<String, bool> {
        if let Some(known) = unit.derived.names_in_macros.get() {
            return known;
        }
        let (program, mut found) = (self.program, FxHashMap::default());
        let (mut pending, mut seen) = (vec![unit], FxHashSet::default());
        while let Some(code) = pending.pop() {
            let free = code.nodes().filter(|it| it.var().is_none());
            for (node, name) in free.filter_map(|it| Some((it, it.name()?))) {
                if !std::ptr::eq(code, unit) && unit.uses_name(name) {
                    *found.entry(name.to_owned()).or_default() |= self.is_changed(node);
                }
                if seen.insert(name) {
                    // The kernel's own headers keep to their parameters.
                    let macros = program.macros(name, unit.file).into_iter();
                    pending.extend(
                        macros.filter(|it| !program.is_core(it.file) || it.file == unit.file),
                    );
                }
            }
        }
        unit.derived.names_in_macros.get_or_init(|| found)
    }
}
