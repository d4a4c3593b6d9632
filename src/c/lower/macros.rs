//! Names, and the expansion of macros in place.

use super::{Context, Edges, Lowering, ScopeId, Term, is_upper_case};
use crate::c::index::{FileId, Namespace, Operand as IndexedName};
use crate::c::parse::{CallableKind, Expr, Place as Declared, Stmt, StmtId, Type, Unit};
use crate::c::resolve::spelling;
use crate::lifetime::{Name, Op, Operand, Place, Root};
use std::borrow::Cow;
use std::mem::take;

const DEEPEST_EXPANSION: usize = 64;
/// One with more definitions than this, such as one for each architecture, is not expanded.
const MOST_DEFINITIONS: usize = 4;
/// The same for one that cannot be read as a call.
const MOST_NEEDED_DEFINITIONS: usize = 40;
/// Expansions may make a function this many steps longer than its own text explains.
const MOST_EXTRA_STEPS: usize = 20_000;

impl<'p> Context<'_, 'p> {
    /// The definitions of a long macro of the kernel's own, such as `this_cpu_add()`. It is read
    /// as a function, and so only if it is given the object.
    pub fn unexpanded_macros(&self, name: &str, from: FileId) -> Option<Vec<&'p Unit>> {
        const LONG: usize = 120;
        let (functions, macros) = (self.functions, self.functions.program.macros(name, from));
        let is_plain = |unit: &&Unit| {
            functions.program.is_core(unit.file)
                && !unit.parameters().is_empty()
                && !self.wrappers.contains(&std::ptr::from_ref(*unit))
        };
        let is_long = || {
            let effects = functions.macro_effects(name, from);
            effects.tokens > LONG && !effects.needs_expansion
        };
        (!macros.is_empty()
            && macros.iter().all(is_plain)
            && functions.known(name, from).is_none()
            && is_long()
            && !functions.is_also_function(name, from))
        .then(|| macros.into_vec())
    }
}

impl<'p> Lowering<'_, '_, 'p> {
    /// Without parentheses, and with a macro's parameter replaced by its argument, and a `?:` or
    /// a variable by the value that is being read.
    pub(super) fn substituted(&self, mut term: Term<'p>) -> Term<'p> {
        loop {
            term.node = term.node.without_parens();
            let argument = self.arguments_for(term).and_then(|mut all| all.next());
            match argument.or_else(|| self.settled.arm_of(term)) {
                Some(argument) => term = argument,
                None => return term,
            }
        }
    }

    /// What a macro's parameter stands for: one argument, or all the rest for the last.
    pub(super) fn arguments_for(
        &self,
        term: Term<'p>,
    ) -> Option<impl Iterator<Item = Term<'p>> + use<'p>> {
        let own = &self.scopes[term.scope];
        let (call, scope, parameters) = (own.calls.first()?, own.caller?, own.unit.parameters());
        let name = term.node.unary("##").unwrap_or(term.node);
        let index = match name.var() {
            Some(var) => parameters.iter().position(|&parameter| parameter == var)?,
            None if name.name() == Some("__VA_ARGS__") => parameters.len(),
            None => return None,
        };
        let is_rest = (parameters.get(index))
            .is_none_or(|&var| own.unit.tokens[own.unit.var(var).name as usize + 1].is("..."));
        let arguments = call
            .arguments()
            .skip(index)
            .take(if is_rest { usize::MAX } else { 1 });
        Some(arguments.map(move |node| Term { node, scope }))
    }

    pub(super) fn spelled(&self, term: Term<'p>) -> Cow<'p, str> {
        spelling(
            term.node.unit,
            term.node.data().tokens.start,
            &self.scopes[term.scope].calls,
        )
    }

    /// The file whose includes decide what a name means.
    pub(super) fn file(&self) -> u32 {
        self.scopes[0].unit.file
    }

    /// The variable that a name means, if it is the function's or one of its macros'.
    pub(super) fn named_place(&self, term: Term<'p>) -> Option<Place> {
        let mut bound = self.scopes[term.scope].bound.iter();
        if let Some((_, place)) = bound.find(|(name, _)| *name == term.node.text()) {
            return Some(place.clone());
        }
        if let Some(var) = term.node.var() {
            return (!term.node.unit.var(var).is_function).then(|| self.variable(var, term.scope));
        }
        let (name, mut scope) = (self.spelled(term), &self.scopes[term.scope]);
        while let (Some(call), Some(caller)) = (scope.calls.first(), scope.caller) {
            let found = call.unit.lookup(&name, call.data().tokens.start);
            let is_variable = |&var: &u32| {
                !matches!(
                    call.unit.var(var).place,
                    Declared::MacroParameter | Declared::File
                )
            };
            if let Some(var) = found.filter(is_variable) {
                return Some(self.variable(var, caller));
            }
            scope = &self.scopes[caller];
        }
        self.declared_by_macros
            .get(&*name)
            .map(|&local| Place::local(local))
    }

    pub(super) fn is_function(&self, term: Term<'p>) -> bool {
        self.named_place(term).is_none()
            && self
                .context
                .functions
                .is_function(&self.spelled(term), self.file())
    }

    pub(super) fn name(&mut self, term: Term<'p>) -> Operand {
        if let Some(signs) = self.constant_signs(term) {
            return Operand::Number(signs);
        }
        let (name, own) = (self.spelled(term), self.named_place(term));
        let declared = term.node.var().map(|var| term.node.unit.var(var));
        let is_function = own.is_none() && self.is_function(term);
        let place = match own {
            Some(place) => place,
            // The call finds what a macro of the same name stands for in another `#if` arm.
            None if is_function && self.context.functions.has_body(&name, self.file()) => {
                return Operand::Function(self.spot(term));
            }
            None if let Some(value) = self.object_macro(&name, term) => return value,
            None if is_function => return Operand::Function(self.spot(term)),
            None if is_upper_case(&name)
                && self
                    .context
                    .tracked
                    .program
                    .index
                    .definitions(Namespace::Declared, &name)
                    .next()
                    .is_none() =>
            {
                return Operand::UNKNOWN;
            }
            None => Root::Global(Name {
                word: self.context.spots.word(name),
                at: self.spot(term),
            })
            .into(),
        };
        match declared.map_or_else(
            || self.decays(term),
            |var| var.is_array && var.place != Declared::Parameter,
        ) {
            true => Operand::Address(place),
            false => Operand::Copy(place),
        }
    }

    /// One with several definitions stands for an unknown constant, unless it may do more.
    fn object_macro(&mut self, name: &str, term: Term<'p>) -> Option<Operand> {
        let macros = self.definitions(name, term, CallableKind::ObjectMacro);

        let is_constant = || {
            let effects = self.context.functions.macro_effects(name, self.file());
            !effects.creates
                && !effects.needs_expansion
                && macros
                    .iter()
                    .all(|it| !self.context.wrappers.contains(&std::ptr::from_ref(*it)))
        };
        if macros.is_empty() || (macros.len() > 1 && is_constant()) {
            return None;
        }
        // `#ifndef KEEP` only gives a default.
        let is_default = macros.len() == 1
            && macros[0].macro_value().is_some_and(|value| {
                value.literal_truth().is_some()
                    && value.unit.source.is_conditional(value.span().start)
            });
        if is_default {
            return Some(Operand::UNKNOWN);
        }
        // The index has no definition that is empty or a number.
        let has_plain_twin =
            matches!(macros[..], [unit] if unit.source.is_in_other_arm(name, unit.range.start));
        Some(self.one_of(
            term,
            macros.len() + usize::from(has_plain_twin),
            |lowering, index| {
                macros
                    .get(index)
                    .map_or(Operand::UNKNOWN, |unit| lowering.expand(term, unit, None))
            },
        ))
    }

    /// The macros of this name that can be expanded here.
    pub(super) fn definitions(
        &mut self,
        name: &str,
        term: Term<'p>,
        kind: CallableKind,
    ) -> Vec<&'p Unit> {
        let (tracked, scope) = (self.context.tracked, &self.scopes[term.scope]);
        let is_iterator = matches!(term.node.stmt(), Some(Stmt::Loop { .. }))
            && term.node.parent().is_none()
            || scope.governed.is_some();
        if !tracked.program.index.may_be_macro(IndexedName::key(name))
            || (kind == CallableKind::FunctionMacro
                && !is_iterator
                && self.context.unexpanded_macros(name, self.file()).is_some())
        {
            return Vec::new();
        }
        let mut outwards =
            std::iter::successors(Some(scope), |scope| Some(&self.scopes[scope.caller?]));
        if outwards.any(|open| open.unit.is_macro() && open.unit.name() == Some(name)) {
            return Vec::new();
        }
        let mut macros = self
            .context
            .functions
            .program
            .macros(name, self.file())
            .into_vec();
        macros.retain(|unit| {
            unit.callable.as_ref().is_some_and(|it| it.kind == kind) && !unit.too_deep
        });
        let outermost = scope.calls.last().unwrap_or(&term.node);
        self.context
            .functions
            .keep_possible(&mut macros, tracked.declared, *outermost);
        let room = MOST_EXTRA_STEPS + 40 * self.scopes[0].unit.exprs.len();
        let is_over = scope.calls.len() >= DEEPEST_EXPANSION
            || self.body.points.len() + self.scopes.len() > room;
        let functions = self.context.functions;
        let is_needed = macros.len() > MOST_DEFINITIONS
            && (functions.macro_effects(name, self.file()).needs_expansion
                || macros
                    .iter()
                    .any(|unit| !functions.program.is_core(unit.file)));
        let most = if is_needed {
            MOST_NEEDED_DEFINITIONS
        } else {
            MOST_DEFINITIONS
        };
        if macros.len() > most || (is_over && !macros.is_empty()) {
            self.is_cut |= is_over || is_needed;
            macros.clear();
        }
        macros
    }

    pub(super) fn open_macro(&mut self, call: Term<'p>, unit: &'p Unit) -> ScopeId {
        let calls = std::iter::once(call.node).chain(self.scopes[call.scope].calls.iter().copied());
        self.open_scope(unit, calls.collect(), Some(call.scope))
    }

    pub(super) fn expand(
        &mut self,
        call: Term<'p>,
        unit: &'p Unit,
        governed: Option<(StmtId, ScopeId)>,
    ) -> Operand {
        // One that opens a block for another to close changes the code between them.
        if unit
            .tokens
            .iter()
            .map(|it| i64::from(it.nesting()))
            .sum::<i64>()
            != 0
        {
            self.emit(self.spot(call), Op::Unreadable);
        }
        let scope = self.open_macro(call, unit);
        self.scopes[scope].governed = governed;
        let value = (unit.callable.as_ref())
            .map_or(Operand::UNKNOWN, |it| self.block_value(it.body, scope));
        if let Some(body) = self.scopes[scope].governed.take() {
            self.repeat_freely(call, body);
        }
        value
    }

    /// Lowers each alternative on a path of its own, and gives the value of the one that ran.
    pub(super) fn one_of(
        &mut self,
        term: Term<'p>,
        count: usize,
        mut lower: impl FnMut(&mut Self, usize) -> Operand,
    ) -> Operand {
        if count == 1 {
            return lower(self, 0);
        }
        let (at, result, mut ends) = (
            self.spot(term),
            Place::local(self.temporary()),
            Edges::new(),
        );
        let choice = self.emit(at, Op::Choose);
        for index in 0..count {
            self.open = [(choice, index)].into_iter().collect();
            let value = lower(self, index);
            self.emit(at, Op::Assign(result.clone(), value));
            ends.extend(take(&mut self.open));
        }
        self.open = ends;
        Operand::Copy(result)
    }

    /// The expression whose truth this one has: what is cast to `bool`, or a macro's only expression.
    pub(super) fn condition_within(&mut self, term: Term<'p>) -> Option<Term<'p>> {
        if let Expr::Cast(Type::Bool, inner) = *term.node.kind() {
            return Some(term.at(inner));
        }
        let (functions, file) = (self.context.functions, self.file());
        let name = self.called_name(term).filter(|_| !self.is_use(term))?;
        if functions.known(&name, file).is_some() {
            return None;
        }
        let [unit] = self.definitions(&name, term, CallableKind::FunctionMacro)[..] else {
            return None;
        };
        let node = unit
            .macro_value()
            .filter(|_| unit.stmts.len() == 2 && !functions.is_also_function(&name, file))?;
        Some(Term {
            node,
            scope: self.open_macro(term, unit),
        })
    }

    /// The name of the function or macro that a call names directly.
    pub(super) fn called_name(&self, call: Term<'p>) -> Option<Cow<'p, str>> {
        self.settled.result_of(call).is_none().then_some(())?;
        let callee = self.substituted(call.at(call.node.callee()?.id));
        (callee.node.name().is_some() && self.named_place(callee).is_none()).then_some(())?;
        let (functions, file) = (self.context.functions, self.file());
        Some(match self.spelled(callee) {
            Cow::Borrowed(name) => functions.meant(name, file).into(),
            Cow::Owned(name) => functions.meant(&name, file).to_owned().into(),
        })
    }
}
