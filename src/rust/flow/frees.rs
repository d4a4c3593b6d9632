//! Calls that give memory back, and whether some call is made on every path through some code.

use super::calls::{Target, target};
use super::lending::is_replaced;
use super::library::Library;
use super::order::{is_optional, stops_program};
use super::places::Place;
use crate::rust::resolve::{Definition, Index};
use crate::rust::syntax::{Node, SyntaxKind::*};

/// After this many nodes, or this deep in calls, nothing is certain.
const MOST_NODES: usize = 5000;
const MOST_CALLS: usize = 12;

/// Another crate's `Box` may go back to a pool.
const ALLOCATING_CRATES: [&str; 4] = ["std", "alloc", "kernel", "allocator_api2"];

/// Whether an owning pointer is dropped where it is: not stored, returned or handed on.
fn is_dropped<'a>(index: &Index<'a>, owner: Node<'a>) -> bool {
    let owner = owner.padded();
    let Some(parent) = owner.parent() else {
        return false;
    };
    match (parent.kind(), parent.pattern()) {
        (LET_STMT, Some(pattern)) => pattern.uses().all(|it| is_dropped(index, it)),
        (REF_EXPR, _) => !is_replaced(index, owner),
        (EXPR_STMT | FIELD_EXPR | PREFIX_EXPR, _) => true,
        (METHOD_CALL_EXPR, _) => matches!(parent.name(), Some("as_ref" | "as_mut")),
        _ => owner.argument_of().is_some_and(|call| {
            call.called_name() == Some("drop") && index.callees(call).is_empty()
        }),
    }
}

/// The pointer whose memory a call gives back.
pub fn freed_by<'a>(index: &Index<'a>, call: Node<'a>) -> Option<Node<'a>> {
    let name = call.called_name().filter(|_| !call.is(MACRO_EXPR))?;
    let is_free = |definition: &Definition| match definition {
        Definition::External(path) => matches!(
            path[..],
            ["std" | "alloc", "alloc", "dealloc"] | ["libc", "free"] | [.., "bindings", "kfree"]
        ),
        // C's own, declared in an `extern` block.
        Definition::Item(item) => {
            item.name() == Some("free") && item.enclosing(EXTERN_BLOCK).is_some()
        }
        Definition::Module(_) => false,
    };
    // The methods of `Allocator` and `GlobalAlloc`.
    let is_method = call.callee().is_none()
        && matches!(name, "deallocate" | "dealloc")
        && call.arguments().count() == 2
        && target(index, call) == Some(Target::Library);
    match is_method || always_calls(index, call, is_free) {
        true => call.arguments().next(),
        false => owned_by(index, call, 0).filter(|_| is_dropped(index, call)),
    }
}

/// The pointer whose memory the result of a call owns, also where a helper only returns such a call.
fn owned_by<'a>(index: &Index<'a>, call: Node<'a>, depth: usize) -> Option<Node<'a>> {
    let makes_owner = |definition: &Definition| match definition {
        Definition::External(path) => match &path[..] {
            [from @ .., "Box" | "KBox" | "Vec" | "String", name] => {
                name.starts_with("from_raw")
                    && from.first().is_none_or(|it| ALLOCATING_CRATES.contains(it))
            }
            _ => false,
        },
        _ => false,
    };
    if always_calls(index, call, makes_owner) {
        return call.arguments().next();
    }
    let Some(Target::Own(functions)) = target(index, call).filter(|_| depth < MOST_CALLS) else {
        return None;
    };
    let [function] = functions[..] else {
        return None;
    };
    let [result] = Vec::from_iter(function.results())[..] else {
        return None;
    };
    match &Place::of(index, owned_by(index, result.peeled(), depth + 1)?, &[])[..] {
        [place] if place.steps.is_empty() => call.operands().get(place.parameter()?.1).copied(),
        _ => None,
    }
}

fn always_calls<'a>(
    index: &Index<'a>,
    call: Node<'a>,
    is_wanted: impl Fn(&Definition<'a>) -> bool,
) -> bool {
    let all = call.callee().map(|path| index.resolve(path).definitions);
    all.is_some_and(|all| !all.is_empty() && all.iter().all(is_wanted))
}

/// Whether a macro may hide a jump out of its function.
fn may_return<'a>(index: &Index<'a>, call: Node<'a>) -> bool {
    let name = call.called_name().unwrap_or_default();
    let definitions = index.definitions(name, MACRO_RULES);
    let mut tokens = definitions.iter().flat_map(|it| it.descendants());
    match definitions.is_empty() {
        true => {
            !(Library::Inert.has(name) || Library::Logs.has(name) || name.starts_with("addr_of"))
        }
        false => {
            tokens.any(|it| matches!(it.kind(), RETURN_KW | TRY_EXPR | BREAK_KW | CONTINUE_KW))
        }
    }
}

/// A call for which `is_wanted` holds, if every path through `code` makes one. It is given the
/// names that `places` have in the function of the call.
pub fn certain_call<'a>(
    index: &Index<'a>,
    code: &[Node<'a>],
    places: &[Place<'a>],
    is_wanted: &dyn Fn(Node<'a>, &[Place<'a>]) -> bool,
) -> Option<Node<'a>> {
    let mut search = Search {
        index,
        is_wanted,
        nodes: MOST_NODES,
        open: Vec::new(),
        fruitless: Vec::new(),
    };
    match search.sequence(code.iter().copied(), places) {
        Paths::AllCall(call) => Some(call),
        _ => None,
    }
}

#[derive(Clone, Copy)]
enum Paths<'a> {
    AllCall(Node<'a>),
    /// Those that have not made the call go on to what follows.
    GoOn,
    /// One may leave, or change what the places mean, without the call.
    OneEscapes,
}

struct Search<'s, 'a> {
    index: &'s Index<'a>,
    is_wanted: &'s dyn Fn(Node<'a>, &[Place<'a>]) -> bool,
    nodes: usize,
    /// The functions that are being searched.
    open: Vec<Node<'a>>,
    fruitless: Vec<(Node<'a>, Vec<Place<'a>>)>,
}

impl<'a> Search<'_, 'a> {
    fn sequence(
        &mut self,
        code: impl Iterator<Item = Node<'a>>,
        places: &[Place<'a>],
    ) -> Paths<'a> {
        let mut results = code.map(|node| self.node(node, places));
        results
            .find(|it| !matches!(it, Paths::GoOn))
            .unwrap_or(Paths::GoOn)
    }

    /// `None` is a path that runs nothing.
    fn either(
        &mut self,
        choices: impl IntoIterator<Item = Option<Node<'a>>>,
        places: &[Place<'a>],
    ) -> Paths<'a> {
        let choices = choices
            .into_iter()
            .filter(|it| !it.is_some_and(|it| stops_program(it.peeled())));
        let results = choices.map(|choice| choice.map_or(Paths::GoOn, |it| self.node(it, places)));
        let worst = results.max_by_key(|result| match result {
            Paths::AllCall(_) => 0,
            Paths::GoOn => 1,
            Paths::OneEscapes => 2,
        });
        worst.unwrap_or(Paths::GoOn)
    }

    fn overwrites(&self, value: Node<'a>, places: &[Place<'a>]) -> bool {
        let changed = Place::of(self.index, value, &[]);
        let leads_on = |outer| {
            places
                .iter()
                .any(|it| it.behind(outer).is_some_and(|rest| !rest.is_empty()))
        };
        changed.iter().any(leads_on)
    }

    fn node(&mut self, node: Node<'a>, places: &[Place<'a>]) -> Paths<'a> {
        let Some(left) = self.nodes.checked_sub(1) else {
            return Paths::OneEscapes;
        };
        self.nodes = left;
        // What always runs, and then the choices.
        let (first, choices): (Vec<_>, Vec<_>) = match (node.kind(), node.binary()) {
            (FN | CLOSURE_EXPR, _) => return Paths::GoOn,
            (BLOCK_EXPR, _) if node.has(ASYNC_KW) => return Paths::GoOn,
            (IF_EXPR, _) => (
                node.condition().into_iter().collect(),
                vec![node.then_branch(), node.else_branch()],
            ),
            (MATCH_EXPR, _) => (
                node.scrutinee().into_iter().collect(),
                node.arms().map(|(_, _, body)| Some(body)).collect(),
            ),
            (WHILE_EXPR | FOR_EXPR, _) => (Vec::new(), vec![node.body(), None]),
            (LET_ELSE, _) => (Vec::new(), vec![node.else_branch(), None]),
            (_, Some((left, AMP2 | PIPE2, right))) => (vec![left], vec![Some(right), None]),
            (_, Some((left, EQ, right))) => (vec![right, left], Vec::new()),
            _ => (node.parts().collect(), Vec::new()),
        };
        let mut result = self.sequence(first.into_iter(), places);
        if matches!(result, Paths::GoOn) {
            result = match node.kind() {
                RETURN_EXPR | TRY_EXPR | BREAK_EXPR | CONTINUE_EXPR => Paths::OneEscapes,
                CALL_EXPR | METHOD_CALL_EXPR => self.call(node, places),
                MACRO_EXPR if !stops_program(node) && may_return(self.index, node) => {
                    Paths::OneEscapes
                }
                LET_STMT => self
                    .scope_guard(node, places)
                    .map_or(Paths::GoOn, Paths::AllCall),
                _ if node.is_assigned() && self.overwrites(node, places) => Paths::OneEscapes,
                _ => self.either(choices, places),
            };
        }
        match result {
            Paths::AllCall(_) if is_optional(node) => Paths::GoOn,
            _ => result,
        }
    }

    fn call(&mut self, call: Node<'a>, places: &[Place<'a>]) -> Paths<'a> {
        let index = self.index;
        if (self.is_wanted)(call, places) {
            return Paths::AllCall(call);
        }
        let Some(Target::Own(functions)) = target(index, call) else {
            let exchanges = matches!(call.called_name(), Some("swap" | "replace"));
            let mut borrowed = call.operands().into_iter().filter(|it| it.has(MUT_KW));
            return match exchanges && borrowed.any(|it| self.overwrites(it, places)) {
                true => Paths::OneEscapes,
                false => Paths::GoOn,
            };
        };
        let mut found = Paths::GoOn;
        for function in functions {
            let inside = places
                .iter()
                .flat_map(|it| it.in_callee(index, call, function));
            match self.in_body(function, &Place::distinct(inside)) {
                Some(call) => found = Paths::AllCall(call),
                None => return Paths::GoOn,
            }
        }
        found
    }

    /// A local that is built and never touched again is dropped on every path.
    fn scope_guard(&mut self, statement: Node<'a>, places: &[Place<'a>]) -> Option<Node<'a>> {
        let (index, literal) = (self.index, statement.after(EQ)?.peeled());
        statement
            .pattern()
            .filter(|it| it.uses().next().is_none())?;
        let item = index
            .resolve(literal.callee().unwrap_or(literal))
            .items()
            .find(|it| it.is(STRUCT))?;
        let destructor = *index.associated(item, "drop").first()?;
        let inside = places
            .iter()
            .filter_map(|it| it.in_destructor(index, literal, destructor));
        self.in_body(destructor, &Place::distinct(inside))
    }

    fn in_body(&mut self, function: Node<'a>, places: &[Place<'a>]) -> Option<Node<'a>> {
        let is_known = self
            .fruitless
            .iter()
            .any(|(it, given)| *it == function && given == places);
        if places.is_empty()
            || is_known
            || self.open.contains(&function)
            || self.open.len() == MOST_CALLS
        {
            return None;
        }
        self.open.push(function);
        let paths = self.sequence(function.body().into_iter(), places);
        self.open.pop();
        match paths {
            Paths::AllCall(call) => Some(call),
            _ => {
                self.fruitless.push((function, places.to_vec()));
                None
            }
        }
    }
}
