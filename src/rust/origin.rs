//! Where an increment got its object from, and so whether a reference is held while it runs.

use super::evidence::Evidence;
use super::ownership::MOST_CALLS;
use super::resolve::closure_input;
use super::syntax::{Node, SyntaxKind::*};

/// Methods that find an object that someone else owns.
const LOOKUPS: [&str; 16] = [
    "iter",
    "iter_mut",
    "values",
    "values_mut",
    "find",
    "entry",
    "first",
    "last",
    "front",
    "back",
    "pop",
    "pop_front",
    "pop_back",
    "upgrade",
    "lock",
    "peek",
];

/// How many expressions and callers are examined for one increment.
const MOST_STEPS: usize = 400;

/// From the best to the worst.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    /// A handle that owns a reference, or an object that was just made.
    Held,
    /// A parameter of a function whose callers are out of sight.
    Caller(Node<'a>),
    Unknown(Node<'a>),
    /// A parameter whose type does not own a reference.
    Stranger(Node<'a>, Node<'a>),
    /// A table, a list, a static or a weak pointer.
    Lookup(Node<'a>),
}

impl Origin<'_> {
    fn badness(self) -> u8 {
        match self {
            Self::Held => 0,
            Self::Caller(_) => 1,
            Self::Unknown(_) => 2,
            Self::Stranger(..) => 3,
            Self::Lookup(_) => 4,
        }
    }
}

pub fn of<'a>(counter: &Evidence<'_, 'a>, place: Node<'a>) -> Origin<'a> {
    Tracer {
        counter,
        steps: MOST_STEPS,
    }
    .trace(place, MOST_CALLS)
}

struct Tracer<'t, 'e, 'a> {
    counter: &'t Evidence<'e, 'a>,
    steps: usize,
}

/// The value that a pattern's binding is taken from.
fn source_of(binding: Node) -> Option<Node> {
    let is_holder = |node: &Node| {
        matches!(
            node.kind(),
            LET_STMT | LET_EXPR | PARAM | MATCH_EXPR | FOR_EXPR
        )
    };
    let holder = binding.ancestors().find(is_holder)?;
    match holder.kind() {
        PARAM => closure_input(holder),
        MATCH_EXPR => holder.scrutinee(),
        FOR_EXPR => holder.after(IN_KW),
        _ => holder.after(EQ),
    }
}

fn is_lookup(node: Node) -> bool {
    let has_key = |name| {
        matches!(name, "get" | "get_mut" | "get_unchecked") && node.arguments().next().is_some()
    };
    node.is(INDEX_EXPR)
        || node
            .only(METHOD_CALL_EXPR)
            .and_then(Node::name)
            .is_some_and(|name| LOOKUPS.contains(&name) || has_key(name))
}

impl<'a> Tracer<'_, '_, 'a> {
    fn is_handle(&self, value: Node<'a>) -> bool {
        self.counter
            .index
            .type_of(value)
            .item()
            .is_some_and(|item| self.counter.release.is_handle(item))
    }

    fn trace(&mut self, start: Node<'a>, calls: usize) -> Origin<'a> {
        let index = self.counter.index;
        let (mut node, mut lookup) = (start, None);
        while let Some(steps) = self.steps.checked_sub(1) {
            self.steps = steps;
            node = node.peeled();
            lookup = lookup.or(Some(node).filter(|&node| is_lookup(node)));
            let takes_local =
                |part: &Node| part.descendants().take(64).any(|it| it.binding().is_some());
            let next = match node.kind() {
                FIELD_EXPR if self.is_handle(node) => return Origin::Held,
                RECORD_EXPR if index.type_of(node).item() == self.counter.declaration.owner => {
                    return Origin::Held;
                }
                RECORD_EXPR => node.child(RECORD_EXPR_FIELD_LIST).and_then(|list| {
                    list.parts()
                        .filter_map(|it| it.parts().last())
                        .find(takes_local)
                }),
                CALL_EXPR if self.makes_object(node) => return Origin::Held,
                CALL_EXPR | MACRO_EXPR => node
                    .invocation()
                    .and_then(|call| call.arguments.first().copied()),
                BLOCK_EXPR => node.tail(),
                IF_EXPR => node.then_branch(),
                PATH_EXPR => match node.binding() {
                    Some(binding) => match source_of(binding) {
                        Some(_) if binding.let_statement().is_none() && self.is_handle(binding) => {
                            return Origin::Held;
                        }
                        Some(source) => {
                            lookup = lookup.or(source.parent_of_kind(FOR_EXPR).map(|_| source));
                            Some(source)
                        }
                        None => return self.parameter(binding, lookup, calls),
                    },
                    None if index.resolve(node).items().any(|item| item.is(STATIC)) => {
                        return Origin::Lookup(lookup.unwrap_or(node));
                    }
                    None => None,
                },
                _ => node.parts().next(),
            };
            match next {
                Some(next) => node = next,
                None => break,
            }
        }
        lookup.map_or(Origin::Unknown(start), Origin::Lookup)
    }

    /// Whether a call runs a function that creates the count.
    fn makes_object(&self, call: Node<'a>) -> bool {
        let callees = self.counter.index.callees(call);
        let mut creations = self
            .counter
            .sites
            .iter()
            .filter(|site| site.counter.is_none())
            .take(64);
        creations.any(|site| callees.iter().any(|function| function.contains(site.node)))
    }

    fn parameter(
        &mut self,
        binding: Node<'a>,
        lookup: Option<Node<'a>>,
        calls: usize,
    ) -> Origin<'a> {
        let index = self.counter.index;
        let parameter = binding
            .ancestors()
            .find(|node| matches!(node.kind(), PARAM | SELF_PARAM));
        let function = parameter.and_then(|it| it.parent()?.parent_of_kind(FN));
        // A handle's own lock or list may lead to other objects, but an upgrade need not.
        let is_weak = lookup.is_some_and(|it| it.name() != Some("lock"));
        match (function, lookup) {
            (_, _) if self.is_handle(binding) && !is_weak => Origin::Held,
            (_, Some(lookup)) => Origin::Lookup(lookup),
            (None, _) => Origin::Unknown(binding),
            (Some(function), _) => {
                let position = function
                    .parameters()
                    .position(|it| Some(it) == parameter)
                    .unwrap_or(0);
                let callers = index.callers(function);
                let is_clone = function.name() == Some("clone") && function.container().is_some();
                let is_entry = callers.is_empty() || is_clone || index.is_exported(function);
                let mut worst = if is_entry {
                    self.at_entry(binding, is_clone)
                } else {
                    Origin::Held
                };
                for call in callers.into_iter().filter(|_| !is_clone) {
                    let origin = match (call.argument(position), calls.checked_sub(1)) {
                        (Some(argument), Some(calls)) if self.steps > 0 => {
                            self.trace(argument, calls)
                        }
                        (None, _) => Origin::Caller(binding),
                        _ => Origin::Unknown(call.node),
                    };
                    let origin = match origin {
                        Origin::Stranger(..) | Origin::Lookup(_) if !call.is_sure => {
                            Origin::Unknown(call.node)
                        }
                        origin => origin,
                    };
                    worst = std::cmp::max_by_key(origin, worst, |origin| origin.badness());
                }
                worst
            }
        }
    }

    /// For a parameter of a function that anyone may call.
    fn at_entry(&self, binding: Node<'a>, is_clone: bool) -> Origin<'a> {
        let (index, release) = (self.counter.index, &self.counter.release);
        let item = index
            .type_of(binding)
            .item()
            .filter(|&item| Some(item) != self.counter.declaration.owner);
        let holds_handle = |item: Node<'a>| {
            let mut written = item.fields().filter_map(|(_, field)| field.declared_type());
            written.any(|written| {
                index
                    .resolve(written)
                    .items()
                    .any(|inner| release.is_handle(inner))
            })
        };
        match item {
            _ if is_clone && release.dropped_by.is_empty() => Origin::Held,
            Some(item) if holds_handle(item) => Origin::Held,
            Some(item) if !release.dropped_by.is_empty() => Origin::Stranger(binding, item),
            _ => Origin::Caller(binding),
        }
    }
}
