//! Finds the steps that call a function: by its name, through a pointer, or by a pasted name.

use super::CounterCode;
use super::hosts::{Users, class_name};
use crate::c::functions::is_only_recursive;
use crate::c::index::{FileId, WordHash};
use crate::c::parse::{CLEANUP_ATTRIBUTES, Node, Unit};
use crate::lifetime::{BodyId, Callee, Callers, Code, Effort, Op, Position};

impl<'p> CounterCode<'_, 'p> {
    pub fn callers_in(&self, body: BodyId, effort: Effort, users: Users<'_, 'p>) -> Callers {
        let (unit, functions) = (self.unit(body), self.context.functions);
        let names: Vec<Node> = (functions.program.references(unit, users.in_file))
            .filter(|name| (users.is_kept)(name.unit))
            .take(users.most + 1)
            .collect();
        let is_listed = names.iter().any(|name| name.unit.callable.is_none());
        let mut callers = match names.len() > users.most {
            true => Callers {
                is_cut: true,
                ..Callers::default()
            },
            false => self.unnamed_callers(unit, users),
        };
        callers.is_public = !unit.is_static() && (self.calls_outside() || is_listed);
        if callers.is_cut || unit.is_macro() {
            return Callers {
                calls: Vec::new(),
                ..callers
            };
        }
        // A part of a pasted name may be a macro itself, and then its call was not recognised.
        callers.is_complete = self.pasted_names(unit).next().is_none();
        for name in names {
            let callees = functions
                .pointers_to(name, effort)
                .filter(|all| all.len() <= users.most);
            callers.is_complete &= callees.is_some();
            callers.is_exported |= self.calls_outside()
                && name.unit.callable.is_none()
                && callees.as_ref().is_some_and(Vec::is_empty);
            for callee in callees.into_iter().flatten() {
                let calls = self.calls_through(callee, users);
                callers.is_cut |= calls.is_none() && callee == name && is_code(callee);
                // A class may also be extended, or be named by a macro's parameter.
                callers.is_complete &= class_name(callee).is_none();
                let calls = match calls {
                    // Where a macro calls its argument, the step has that argument's place.
                    Some(none) if none.is_empty() && self.is_compiled(callee) => self
                        .calls_through(name, users)
                        .filter(|calls| !calls.is_empty()),
                    calls => calls,
                };
                callers.is_complete &= calls.is_some();
                callers.calls.extend(calls.into_iter().flatten());
            }
        }
        // What calls the function that a macro defines is not known.
        callers.is_complete &= !callers.is_cut
            && callers
                .calls
                .iter()
                .all(|it| !self.unit(it.body).is_macro());
        callers.calls.sort();
        callers.calls.dedup();
        callers.is_exported |= callers.is_public
            && self.calls_outside()
            && self.has_no_first_call(body, &callers.calls);
        callers
    }

    /// Whether each of its calls is under `#if 0`, or is reached only from the function itself.
    fn has_no_first_call(&self, body: BodyId, calls: &[Position]) -> bool {
        let compiled = |calls: &[Position]| -> Vec<BodyId> {
            let is_compiled = |it: &&Position| !self.node_of(**it).is_some_and(Node::is_disabled);
            calls.iter().filter(is_compiled).map(|it| it.body).collect()
        };
        let callers = |called| match called == body {
            true => compiled(calls),
            false => compiled(&self.near_callers(called).calls),
        };
        (!calls.is_empty() && compiled(calls).is_empty()) || is_only_recursive(body, callers)
    }

    /// The calls in files that are close to the count's uses, however many they are.
    pub(super) fn close_callers(&self, body: BodyId) -> Callers {
        let (unit, program) = (self.unit(body), self.context.tracked.program);
        let users = Users {
            in_file: &|file| self.is_close(file),
            ..Users::up_to(usize::MAX)
        };
        let mut callers = self.unnamed_callers(unit, users);
        let callees = |name: Node<'p>| match name.call_of() {
            Some(_) => vec![name],
            None => (self.context.functions.pointers_to(name, Effort::Little)).unwrap_or_default(),
        };
        let all = program.references(unit, users.in_file).flat_map(callees);
        for callee in all.filter(|it| self.is_close(it.unit.file)) {
            let calls = self.calls_through(callee, users);
            callers.is_cut |= calls.is_none() && is_code(callee);
            callers.calls.extend(calls.into_iter().flatten());
        }
        callers
    }

    /// Those that no step makes by the function's own name.
    fn unnamed_callers(&self, unit: &'p Unit, users: Users<'_, 'p>) -> Callers {
        let program = self.context.tracked.program;
        // A macro is read as a function if it defines some, or has too many users to be followed
        // into each. Either way its callers are not known.
        let is_expanded = unit.defines_function()
            || (unit.is_macro() && users.of_macro(program, unit).next().is_some());
        let has_alias = unit.name().is_some_and(|it| unit.source.has_alias_of(it));
        let pasted = self.pasted_callers(unit, users);
        Callers {
            is_cut: is_expanded || pasted.is_none() || self.is_cleanup(unit, users) || has_alias,
            calls: pasted.unwrap_or_default(),
            ..Callers::default()
        }
    }

    /// Whether a function is run as a variable goes out of scope. Such calls are not searched for.
    fn is_cleanup(&self, function: &'p Unit, users: Users<'_, 'p>) -> bool {
        let is_attribute = |text: &[u8], at: usize| {
            let before = text[..at]
                .trim_ascii_end()
                .strip_suffix(b"(")
                .unwrap_or_default()
                .trim_ascii_end();
            (CLEANUP_ATTRIBUTES.iter()).any(|it| before.ends_with(it.as_bytes()))
        };
        let program = self.context.tracked.program;
        let may_have = |file: &FileId| {
            let has = |word| program.index.may_hold(*file, WordHash::of(word));
            CLEANUP_ATTRIBUTES.into_iter().any(has) && (users.in_file)(*file)
        };
        let readers = program.readers_of(function).iter();
        let files = readers
            .map(|it| it.0)
            .filter(may_have)
            .chain([function.file]);
        (function.name()).is_some_and(|name| {
            !program
                .occurrences_where(name, files, is_attribute)
                .is_empty()
        })
    }

    /// False under `#if 0`, and in a macro that nothing calls.
    fn is_compiled(&self, node: Node<'p>) -> bool {
        !node.is_disabled() && self.hosts(node.unit).is_none_or(|hosts| !hosts.is_empty())
    }

    /// What the macros in its own and the counter's files paste together and call that may be this
    /// function, as `kind##_put(o)` may be `obj_put(o)`.
    pub(super) fn pasted_names(&self, function: &Unit) -> impl Iterator<Item = Node<'p>> {
        let in_file = |&file: &FileId| self.context.functions.pasted_calls(file).to_vec();
        let all = (self.pasted_calls).get_or_init(|| {
            self.context
                .tracked
                .close_files()
                .iter()
                .flat_map(in_file)
                .collect()
        });
        let may_be_it = move |it: &Node| function.name().is_some_and(|name| it.may_spell(name));
        let own = (!self.is_own_file(function.file)).then(|| in_file(&function.file));
        (all.iter().copied().chain(own.into_iter().flatten())).filter(may_be_it)
    }

    /// `None` if such a macro could not be followed to each of its uses.
    fn pasted_callers(&self, function: &Unit, users: Users<'_, 'p>) -> Option<Vec<Position>> {
        let is_of_function = |step: &Position| match self.body(step.body).point(step.point).op {
            Op::Call {
                callee: Callee::Value(_, at),
                ..
            } => function.name() == Some(&self.describe(at)),
            _ => false,
        };
        let mut found = Vec::new();
        for callee in self.pasted_names(function) {
            let calls = self.calls_through(callee, users)?;
            found.extend(calls.into_iter().filter(is_of_function));
        }
        Some(found)
    }

    /// The steps that call what an expression stands for.
    pub(super) fn calls_through(
        &self,
        callee: Node<'p>,
        users: Users<'_, 'p>,
    ) -> Option<Vec<Position>> {
        let is_call = |op: &Op| matches!(op, Op::Call { callee: Callee::Value(_, at), .. } if self.is_written_at(*at, callee));
        let hosts = self.hosts_of(callee, users)?;
        let calls = self.search(hosts, |op| Vec::from_iter(is_call(op).then_some(())))?;
        Some(calls.into_iter().map(|(position, ())| position).collect())
    }
}

/// Any other call is a prototype that a macro makes, or part of a trace event.
fn is_code(callee: Node) -> bool {
    callee.unit.callable.is_some() || class_name(callee).is_some()
}
