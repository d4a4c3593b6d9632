//! Finds the bodies that a call may run.

use super::{CounterCode, memoized};
use crate::c::functions::{Function, Generated};
use crate::c::index::FileId;
use crate::c::parse::{Node, Unit};
use crate::c::resolve::spelling;
use crate::c::spots::Spot;
use crate::lifetime::{At, BodyId, Code, Effort, Target};
use std::rc::Rc;
use std::sync::Arc;

impl<'p> CounterCode<'_, 'p> {
    pub(super) fn targets_of(&self, function: At, effort: Effort) -> Rc<[Target]> {
        let functions = self.context.functions;
        match self.context.spots.get(function) {
            Spot::Node(node, calls) => {
                let outermost = calls.last().copied().unwrap_or(node);
                let macros = (self.context)
                    .unexpanded_macros(&self.describe(function), outermost.unit.file)
                    .filter(|_| node.name().is_some() && node.var().is_none());
                let all = macros.map_or_else(
                    || functions.values(node, &calls, effort),
                    |all| all.into_iter().map(Function::Defined).collect(),
                );
                match node.name() {
                    Some(_) => self.as_targets(all, Some(outermost), &calls),
                    None => self.as_targets(all, None, &[]),
                }
            }
            // The name in `__free(name)`.
            Spot::Token(unit, token) => match functions.named(unit.token_text(token), unit.file) {
                named if named.is_empty() => [Target::Unseen(function)].into(),
                named => self.as_targets(named, None, &[]),
            },
            Spot::Var(_) => [Target::Unresolved].into(),
        }
    }

    /// `macro_calls` are those in whose expansion the functions are named.
    pub(super) fn as_targets(
        &self,
        functions: Vec<Function<'p>>,
        call: Option<Node<'p>>,
        macro_calls: &[Node<'p>],
    ) -> Rc<[Target]> {
        let context = &self.context;
        let (mut units, mut others): (Vec<&Unit>, _) = (Vec::new(), Vec::new());
        for function in functions {
            match function {
                Function::Defined(unit) => units.push(unit),
                Function::Known(known) => others.push(Target::Known(known)),
                Function::Unresolved => others.push(Target::Unresolved),
                Function::Unseen(name) => {
                    let spelled = spelling(name.unit, name.data().tokens.start, macro_calls);
                    let generated = self.generated(&spelled, call.unwrap_or(name).unit.file);
                    let unseen =
                        || Target::Unseen(context.spots.add(Spot::Node(name, Rc::new([]))));
                    others.extend(generated.is_empty().then(unseen));
                    others.extend(generated.into_iter().map(Target::Body));
                }
            }
        }
        // A macro may define it in another `#if` arm.
        for unit in units
            .iter()
            .filter(|it| it.source.is_conditional(it.anchor()))
        {
            let twins = self.generated_in(unit.name().unwrap_or_default(), unit.file);
            others.extend(twins.into_iter().flatten().map(Target::Body));
        }
        if let Some(call) = call.filter(|_| !units.is_empty()) {
            (context.functions).keep_possible(&mut units, context.tracked.declared, call);
            let name = Spot::Node(call.callee().unwrap_or(call), Rc::new([]));
            others.extend(
                units
                    .is_empty()
                    .then(|| Target::Unseen(context.spots.add(name))),
            );
        }
        let bodies = units
            .into_iter()
            .flat_map(|unit| context.tracked.program.variants(unit));
        let mut targets: Vec<Target> = Vec::new();
        for target in bodies.map(|unit| Target::Body(self.id(unit))).chain(others) {
            if !targets.contains(&target) {
                targets.push(target);
            }
        }
        // Finding a function's body costs as much as reading a small one.
        self.steps_read
            .set(self.steps_read.get() + 40 * targets.len());
        targets.into()
    }

    /// The functions of this name that a macro defines in a file or its headers, or else beside it
    /// or the count's uses.
    fn generated(&self, name: &str, from: FileId) -> Vec<BodyId> {
        let (functions, program) = (self.context.functions, self.context.tracked.program);
        let headers = program.index.includes.direct(from).iter().copied();
        let in_module = || {
            program
                .neighbours(from)
                .chain(self.context.tracked.close_files().iter().copied())
        };
        let neighbours = self.calls_outside().then(in_module).into_iter().flatten();
        let mut files = [from]
            .into_iter()
            .chain(headers.filter(|&it| !functions.program.is_core(it)))
            .chain(self.context.files.iter().copied())
            .chain(neighbours);
        let found = files.find_map(|file| self.generated_in(name, file));
        found.unwrap_or_default()
    }

    fn generated_in(&self, name: &str, file: FileId) -> Option<Vec<BodyId>> {
        let id = |it: &Arc<Generated<'p>>| {
            memoized(&self.generated_ids, Arc::as_ptr(it), || {
                self.add_entry(it.unit(), Some(Arc::clone(it)))
            })
        };
        let all = self.context.functions.generated_in(file);
        Some(all.get(name)?.iter().map(id).collect())
    }

    pub(super) fn is_generated(&self, body: BodyId) -> bool {
        self.entry(body).generated.is_some()
    }
}
