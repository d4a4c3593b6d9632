//! Follows a new object until its count is set: the path analysis behind `starts-at-zero`.

use super::revived::zero_test;
use crate::c::flow::{Event, Next, Object, Outcome, Walk};
use crate::c::parse::{Expr, Node, Place, Stmt, Unit, VarId};
use crate::c::sites::Use;
use crate::c::subject::{DEEPEST_CALL, Effect, Subject, UnitKey, unit_key};
use crate::c::vocabulary::{is_plumbing, is_unlock, is_warning};
use crate::model::{Location, Operation};
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};

/// How a path ends with the count still unset.
#[derive(Clone)]
pub enum Unset<'p> {
    Raised(Node<'p>),
    Dropped(Node<'p>),
    /// Other code can find the object, and the set comes later.
    Published(Node<'p>),
    /// The object leaves the code that creates it.
    Leaves(Location),
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Path {
    /// A variable that is known to hold an error.
    failed: Option<VarId>,
    published: Option<u32>,
    is_findable: bool,
}

pub struct FirstSet<'s, 'p> {
    subject: &'s Subject<'p>,
    helpers: RefCell<FxHashMap<(UnitKey, Object, u8), Option<Unset<'p>>>>,
    /// Some path did set the count.
    pub saw_set: Cell<bool>,
}

impl<'s, 'p> FirstSet<'s, 'p> {
    pub fn new(subject: &'s Subject<'p>) -> Self {
        Self {
            subject,
            helpers: RefCell::default(),
            saw_set: Cell::new(false),
        }
    }

    /// The first way in which the object that exists after `start` can go unset.
    pub fn after(&self, start: Node<'p>, object: &Object) -> Option<Unset<'p>> {
        self.saw_set.set(false);
        // In converted code, what far callers do with a like-named object is no more than a guess.
        self.climb(
            start,
            object,
            if self.subject.is_audited() {
                0
            } else {
                DEEPEST_CALL - 1
            },
        )
    }

    /// The same from the top of a function.
    pub fn within(&self, unit: &'p Unit, object: &Object) -> Option<Unset<'p>> {
        self.saw_set.set(false);
        self.in_helper(unit, object.clone(), DEEPEST_CALL)
    }

    fn climb(&self, start: Node<'p>, object: &Object, height: u8) -> Option<Unset<'p>> {
        let (program, unit) = (self.subject.program, start.unit);
        let mut asked_callers = [false; 2];
        Walk::new(unit).after(start, &Outcome::default(), |event, path| {
            match self.step(event, path, object, DEEPEST_CALL) {
                Ok(next) => next,
                Err(value) => {
                    let is_returned = value.is_some_and(|value| program.points_to(value, object));
                    if std::mem::replace(&mut asked_callers[usize::from(is_returned)], true) {
                        return Next::Prune;
                    }
                    let leaves = || Unset::Leaves(exit_location(unit, value));
                    let mut callers = (height > 0)
                        .then(|| program.callers(unit))
                        .into_iter()
                        .flatten()
                        .peekable();
                    if callers.peek().is_none() {
                        return Next::Found(leaves());
                    }
                    let unset = callers.find_map(|call| {
                        match if is_returned {
                            program.result_of(call)
                        } else {
                            program.follow_out(unit, object, call)
                        } {
                            Some(object) => self.climb(call, &object, height - 1),
                            None => Some(leaves()),
                        }
                    });
                    // That the callers do not set it either is best shown here, where it was made.
                    unset.map_or(Next::Prune, |unset| {
                        Next::Found(if matches!(unset, Unset::Leaves(_)) {
                            leaves()
                        } else {
                            unset
                        })
                    })
                }
            }
        })
    }

    fn in_helper(&self, unit: &'p Unit, object: Object, depth: u8) -> Option<Unset<'p>> {
        let key = (unit_key(unit), object, depth);
        if let Some(known) = self.helpers.borrow().get(&key) {
            return known.clone();
        }
        let mut leaves = None;
        let found = Walk::new(unit).whole(|event, path| {
            self.step(event, path, &key.1, depth)
                .unwrap_or_else(|value| {
                    leaves.get_or_insert_with(|| Unset::Leaves(exit_location(unit, value)));
                    Next::Prune
                })
        });
        let result = found.or(leaves);
        self.helpers.borrow_mut().insert(key, result.clone());
        result
    }

    /// `Err` is a successful return, with its value, on a path that has not set the count.
    fn step(
        &self,
        event: Event<'p>,
        path: &mut Path,
        object: &Object,
        depth: u8,
    ) -> Result<Next<Unset<'p>>, Option<Node<'p>>> {
        Ok(match event {
            Event::Exit(value) if value.is_some_and(|value| is_failure(value, path)) => Next::Prune,
            Event::Exit(value) => return Err(value),
            Event::Arm(unit, arm)
                if !self.subject.declared.exists_under(&unit.condition_of(arm)) =>
            {
                Next::Prune
            }
            Event::Arm(..) => Next::Go,
            Event::Branch(condition, truth) if self.has_no_object(condition, truth, object) => {
                Next::Prune
            }
            Event::Branch(condition, truth) if self.needs_count(condition, truth, object) => {
                Next::Prune
            }
            Event::Branch(condition, truth) => {
                match failure_test(condition) {
                    Some((var, true_on_failure))
                        if truth == true_on_failure && is_returned(condition.unit, var) =>
                    {
                        path.failed = Some(var)
                    }
                    Some((var, _)) if path.failed == Some(var) => path.failed = None,
                    _ => {}
                }
                Next::Go
            }
            Event::Evaluated(node) if node.callee().is_some() => {
                self.call(node, path, object, depth)
            }
            Event::Evaluated(node) => {
                match node.store() {
                    Some((var, value))
                        if is_failure(value, path) && is_returned(node.unit, var) =>
                    {
                        path.failed = Some(var)
                    }
                    Some((var, _)) if path.failed == Some(var) => path.failed = None,
                    _ => {}
                }
                if self.copies_into(node, object) {
                    self.set(path, node)
                } else {
                    Next::Go
                }
            }
        })
    }

    fn set(&self, path: &Path, node: Node<'p>) -> Next<Unset<'p>> {
        self.saw_set.set(true);
        path.published
            .filter(|_| path.is_findable)
            .map_or(Next::Prune, |call| {
                Next::Found(Unset::Published(node.at(call)))
            })
    }

    fn call(&self, call: Node<'p>, path: &mut Path, object: &Object, depth: u8) -> Next<Unset<'p>> {
        let (subject, program) = (self.subject, self.subject.program);
        let name = call.called().unwrap_or_default();
        if let Some(site) = subject.use_at(call) {
            return match site
                .matched()
                .filter(|_| subject.object_of(site).as_ref() == Some(object))
            {
                Some(set) if site.is(Operation::Set) && !subject.amount(set).is_zero() => {
                    self.set(path, call)
                }
                Some(get)
                    if site.is(Operation::Get)
                        && !get.is_folded_away()
                        && has_one_value(site.place) =>
                {
                    Next::Found(Unset::Raised(call))
                }
                Some(_) if site.is(Operation::PutAndTest) && has_one_value(site.place) => {
                    Next::Found(Unset::Dropped(call))
                }
                _ => Next::Go,
            };
        }
        if name == "memcpy"
            && call
                .argument(0)
                .is_some_and(|to| to.unary("&").is_none() && program.points_to(to, object))
        {
            return self.set(path, call);
        }
        if let Some(is_lockless) = publishes(name).filter(|_| {
            call.arguments()
                .skip(usize::from(!name.contains("list")))
                .take(if name.contains("list") { 1 } else { 4 })
                .any(|argument| program.points_to(argument, object))
        }) {
            (path.published, path.is_findable) = (Some(call.id), is_lockless);
        }
        path.is_findable |= path.published.is_some() && is_unlock(name);
        if depth == 0 || is_plumbing(name) {
            return Next::Go;
        }
        if [Effect::Set, Effect::PlainGet, Effect::Put]
            .iter()
            .any(|&effect| subject.may(effect, call, object).is_some())
        {
            let results: Vec<_> = program
                .follow_into(call, object)
                .into_iter()
                .map(|(unit, object)| self.in_helper(unit, object, depth - 1))
                .collect();
            if results.iter().any(Option::is_none) {
                return self.set(path, call);
            }
            // Where one body is a stub, the configuration that has this allocation may be the one that has it.
            let has_stub = results
                .iter()
                .flatten()
                .any(|unset| matches!(unset, Unset::Leaves(_)));
            if let Some(unset) = results.into_iter().flatten().next().filter(|_| !has_stub) {
                return Next::Found(unset);
            }
        }
        if subject.is_ended_by(call, object) {
            Next::Prune
        } else {
            Next::Go
        }
    }

    /// `*o = *old`, or `*o = (struct obj){ .refs = ATOMIC_INIT(1) }`.
    fn copies_into(&self, node: Node<'p>, object: &Object) -> bool {
        let Some((to, value)) = node.assignment() else {
            return false;
        };
        let is_list = matches!(value.without_casts().kind(), Expr::List(_));
        let is_struct = to.without_parens().unary("*").is_some()
            && (value.without_parens().unary("*").is_some()
                || is_list
                || value.name().is_some_and(|_| value.var().is_none()));
        let has_set = || {
            value.subtree().any(|inner| {
                self.subject
                    .use_at(inner)
                    .is_some_and(|site| site.is(Operation::Set))
            })
        };
        (is_struct && !is_list || has_set())
            && self.subject.program.owner(to).as_ref() == Some(object)
    }

    /// A branch that is taken only when the count is above 0.
    fn needs_count(&self, condition: Node<'p>, truth: bool, object: &Object) -> bool {
        let is_read = |site: &&Use<'p>| {
            site.is(Operation::Read) && self.subject.object_of(site).as_ref() == Some(object)
        };
        let reads = condition
            .subtree()
            .filter_map(|node| self.subject.use_at(node))
            .filter(is_read);
        reads
            .filter_map(|read| zero_test(read.shown))
            .any(|(test, true_at_zero)| test == condition && truth != true_at_zero)
    }

    /// The allocation failed, an assertion did, or a loop over a new array has no element left.
    fn has_no_object(&self, condition: Node<'p>, truth: bool, object: &Object) -> bool {
        let (subject, program) = (self.subject, self.subject.program);
        if let Some(&Stmt::Loop {
            body,
            step: Some(_),
            ..
        }) = condition.stmt()
        {
            let (unit, body) = (condition.unit, &condition.unit.stmts[body as usize].tokens);
            let inside = (condition.id..unit.exprs.len() as u32)
                .map(|id| unit.node(id))
                .take_while(|node| node.data().tokens.start < body.end);
            return !truth
                && inside
                    .into_iter()
                    .any(|call| subject.may(Effect::Set, call, object).is_some());
        }
        match (condition.binary(), condition.called()) {
            (Some((operator @ ("==" | "!="), left, right)), _) => {
                let is_null_test = |(pointer, null): (Node<'p>, Node)| {
                    null.literal_truth() == Some(false) && program.points_to(pointer, object)
                };
                truth == (operator == "==")
                    && (is_null_test((left, right)) || is_null_test((right, left)))
            }
            (_, Some(name)) => {
                truth
                    && (is_warning(name)
                        || (name.starts_with("IS_ERR") && program.is_given(condition, object)))
            }
            _ => !truth && program.points_to(condition, object),
        }
    }
}

/// For a call that makes an object findable: whether that needs no lock of the caller's.
fn publishes(name: &str) -> Option<bool> {
    let adds = name.contains("list_add")
        || name.starts_with("hash_add")
        || matches!(name, "idr_alloc" | "idr_alloc_cyclic" | "radix_tree_insert");
    let is_lockless = matches!(
        name,
        "xa_store" | "xa_insert" | "xa_alloc" | "xa_alloc_cyclic" | "rcu_assign_pointer"
    ) || (adds && name.ends_with("_rcu"));
    (adds || is_lockless).then_some(is_lockless)
}

fn exit_location(unit: &Unit, value: Option<Node>) -> Location {
    value.map_or_else(
        || unit.locate_token(unit.tokens.len().saturating_sub(2) as u32),
        Node::location,
    )
}

fn is_failure(value: Node, path: &Path) -> bool {
    let value = value.without_casts();
    value.unary("-").is_some()
        || matches!(value.name(), Some("NULL" | "false"))
        || matches!(
            value.called(),
            Some("ERR_PTR" | "ERR_CAST" | "PTR_ERR" | "dev_err_probe")
        )
        || (value.var().is_some() && value.var() == path.failed)
}

fn is_returned(unit: &Unit, var: VarId) -> bool {
    let is_return = |mention: Node| {
        mention.with_casts().parent().is_none() && matches!(mention.stmt(), Some(Stmt::Return(_)))
    };
    let (first, last) = (unit.mentions(var).take(64), unit.mentions(var).last());
    first.chain(last).any(is_return)
}

/// The variable that a condition tests for an error, and its truth when there is one.
fn failure_test(condition: Node) -> Option<(VarId, bool)> {
    let variable = |node: Node| {
        node.without_parens()
            .assignment()
            .map_or(node.without_parens(), |(to, _)| to)
            .var()
    };
    match (condition.binary(), condition.called()) {
        (Some((operator, value, zero)), _)
            if zero.literal_truth() == Some(false)
                || zero.text().ends_with("SUCCESS")
                || zero.text().ends_with("_OK") =>
        {
            let is_pointer = zero.name() == Some("NULL");
            Some((
                variable(value)?,
                matches!(operator, "<" | "!=") != is_pointer,
            ))
        }
        (_, Some("IS_ERR" | "IS_ERR_OR_NULL")) => Some((variable(condition.argument(0)?)?, true)),
        _ => variable(condition).map(|var| (var, condition.unit.var(var).stars == 0)),
    }
}

/// Whether the variable that an access starts from means one object throughout its function.
fn has_one_value(place: Node) -> bool {
    let Some((root, var)) = place.subtree().find_map(|node| Some((node, node.var()?))) else {
        return true;
    };
    let values = root
        .unit
        .values_of(var)
        .filter(|value| value.literal_truth().is_none())
        .take(2)
        .count();
    let declared = root.unit.var(var);
    values + usize::from(declared.place != Place::Block || declared.stars == 0) == 1
}
