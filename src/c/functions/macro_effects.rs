//! What a macro may do, at any depth, judged from its words. That may only say too much.

use super::{Functions, creates};
use crate::c::index::{FileId, Namespace, Operand};
use crate::c::memo::{Memo, remembered};
use crate::c::parse::{Expr, Node, Stmt, Type, Unit};
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// A macro that leads to more macros than this may do anything.
const MOST_NESTED: usize = 400;
/// The same for one that calls a name which is not in sight, and has more definitions elsewhere.
const MOST_DISTANT: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct MacroEffects {
    /// It takes a size, allocates or overwrites.
    pub creates: bool,
    /// It may do so to what it is given, or takes that for a struct's tag.
    pub creates_from_arguments: bool,
    /// It is seen to allocate, or to take the size of a struct whose tag it is given.
    pub allocates: bool,
    /// It is seen to overwrite memory.
    pub overwrites: bool,
    /// It does what a function could not: it jumps, allocates or overwrites.
    pub needs_expansion: bool,
    pub tokens: usize,
    /// It logs or asserts.
    pub reports: bool,
    /// It jumps, runs a statement that it is given, or by a row waits, frees, wakes or hands on.
    pub acts: bool,
    /// It calls a function that has no row.
    pub calls: bool,
    pub waits: bool,
    pub defines_function: bool,
}

impl MacroEffects {
    const ANY: Self = Self {
        creates: true,
        creates_from_arguments: true,
        allocates: false,
        overwrites: false,
        needs_expansion: true,
        tokens: 0,
        reports: false,
        acts: false,
        calls: false,
        waits: false,
        defines_function: false,
    };

    fn or(self, other: Self) -> Self {
        Self {
            creates: self.creates || other.creates,
            creates_from_arguments: self.creates_from_arguments || other.creates_from_arguments,
            allocates: self.allocates || other.allocates,
            overwrites: self.overwrites || other.overwrites,
            needs_expansion: self.needs_expansion || other.needs_expansion,
            tokens: self.tokens + other.tokens,
            reports: self.reports || other.reports,
            acts: self.acts || other.acts,
            calls: self.calls || other.calls,
            waits: self.waits || other.waits,
            defines_function: self.defines_function || other.defines_function,
        }
    }
}

/// A macro's file and offset.
type Definition = (FileId, usize);

/// Holds no parse, so it outlives a batch.
#[derive(Default)]
pub struct MacroSummaries {
    /// What a macro's own words do, and the macros that they name.
    own: Memo<Definition, (MacroEffects, Arc<[Definition]>)>,
    whole: Memo<Definition, MacroEffects>,
}

fn acts(effect: Effect) -> bool {
    use Effect::*;
    effect.queues()
        || matches!(
            effect,
            Frees | FreesLater | CallsBack | Links | Publishes | Unlinks | Wakes | Waits
        )
}

/// A parameter that its macro runs as a statement.
fn is_given_statement(node: Node) -> bool {
    node.is_parameter()
        && node.parent().is_none()
        && matches!(node.stmt(), Some(Stmt::Expr(_)))
        && node.block_around().is_none()
        && node.unit.macro_value() != Some(node)
}

/// For the `sizeof` at a token of a macro.
fn may_measure_argument(unit: &Unit, token: u32) -> bool {
    let operand = |size: Node| match *size.kind() {
        Expr::Unevaluated(operand) if size.data().tokens.start == token => Some(operand),
        _ => None,
    };
    let Some(operand) = unit
        .nodes()
        .find_map(operand)
        .map(|id| unit.node(id).without_parens())
    else {
        return true;
    };
    let is_given = |token: u32| {
        let word = unit.token_text(token);
        word.contains("##") || word == "__VA_ARGS__" || unit.lookup(word, token).is_some()
    };
    let is_number = matches!(
        operand.kind(),
        Expr::Cast(
            Type::Int | Type::OtherScalar | Type::Unsigned | Type::UnsignedLong,
            _
        )
    );
    !is_number && operand.data().tokens.clone().any(is_given)
}

impl Functions<'_> {
    /// For the macros that a name means in a file.
    pub fn macro_effects(&self, name: &str, from: FileId) -> MacroEffects {
        let macros = self.program.macros(name, from).into_iter();
        let effects = macros.map(|unit| self.effects_at_any_depth(unit.position()));
        effects.fold(MacroEffects::default(), MacroEffects::or)
    }

    fn effects_at_any_depth(&self, first: Definition) -> MacroEffects {
        remembered(&self.summaries.whole, first, || {
            let (mut pending, mut seen) = (vec![first], FxHashSet::from_iter([first]));
            let mut all = MacroEffects::default();
            while let Some(next) = pending.pop() {
                if seen.len() > MOST_NESTED {
                    return all.or(MacroEffects::ANY);
                }
                let (own, nested) =
                    remembered(&self.summaries.own, next, || self.own_effects(next));
                all = all.or(own);
                pending.extend(nested.iter().filter(|&&it| seen.insert(it)));
            }
            all
        })
    }

    fn own_effects(&self, (file, offset): Definition) -> (MacroEffects, Arc<[Definition]>) {
        let (mut effects, mut nested) = (MacroEffects::default(), Vec::new());
        let Some(unit) = self.program.unit_at(file, offset) else {
            return (MacroEffects::ANY, nested.into());
        };
        (effects.tokens, effects.defines_function) = (unit.tokens.len(), unit.defines_function());
        let is_function = |name| {
            let macros = self.program.macros(name, file);
            self.vocabulary.get(name).is_none() && macros.iter().all(|it| it.is_object_macro())
        };
        effects.calls = unit
            .nodes()
            .any(|it| it.callee().is_some() && it.called().is_none_or(is_function));
        effects.acts = unit.nodes().any(is_given_statement);
        // The first three are `#`, `define` and the name.
        for token in (3..unit.tokens.len() as u32).filter(|&it| unit.tokens[it as usize].is_word())
        {
            let word = unit.token_text(token);
            match self.vocabulary.effect(word) {
                Some(effect) if creates(effect) => {
                    effects = effects.or(MacroEffects {
                        allocates: effect.allocates(),
                        overwrites: effect == Effect::Overwrites,
                        ..MacroEffects::ANY
                    })
                }
                Some(effect) if effect.reports() => effects.reports = true,
                Some(effect) => {
                    effects.waits |= effect == Effect::Waits;
                    effects.acts |= acts(effect);
                }
                None if matches!(word, "return" | "goto") => {
                    (effects.needs_expansion, effects.acts) = (true, true);
                }
                None if word == "sizeof" => {
                    effects.creates = true;
                    effects.creates_from_arguments |= may_measure_argument(unit, token);
                }
                None if unit.lookup(word, token).is_some() => {
                    let is_tag = unit.token_is(token - 1, "struct");
                    effects.creates_from_arguments |= is_tag;
                    effects.allocates |= is_tag && unit.token_is(token - 3, "sizeof");
                }
                None => match self.nested_macros(unit, token) {
                    Some(found) => nested.extend(found),
                    None => effects = effects.or(MacroEffects::ANY),
                },
            }
        }
        (effects, nested.into())
    }

    /// A macro that is called and not in sight is one that the user of `unit` defines.
    fn nested_macros(&self, unit: &Unit, token: u32) -> Option<Vec<Definition>> {
        let (word, index) = (unit.token_text(token), &self.program.index);
        if !index.may_be_macro(Operand::key(word)) {
            return Some(Vec::new());
        }
        let visible = self.program.macros(word, unit.file);
        let is_call = unit.tokens[token as usize + 1].is("(");
        let is_function = || {
            index
                .definitions(Namespace::Function, word)
                .next()
                .is_some()
        };
        if !visible.is_empty() || !is_call || !self.program.is_header(unit.file) || is_function() {
            return Some(visible.into_iter().map(Unit::position).collect());
        }
        let all = index.definitions(Namespace::Macro, word);
        let all = all.filter(|&(file, _)| self.program.may_link(unit.file, file));
        let all =
            all.map(|(file, item)| (file, index.file(file).span(item as usize).range().start));
        Some(all.take(MOST_DISTANT + 1).collect::<Vec<_>>()).filter(|all| all.len() <= MOST_DISTANT)
    }
}
