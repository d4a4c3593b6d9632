//! Who calls a function, and what a call runs.

use super::{Index, Type};
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// With more calls of one name than this on receivers of unknown type, none is followed.
const MOST_UNSURE_CALLS: usize = 16;

/// A call expression, or a path that uses the function as a value.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub node: Node<'a>,
    /// False if only the method's name says that this is a call of the function.
    pub is_sure: bool,
}

impl<'a> Call<'a> {
    /// The argument for the parameter at this position, counting `self`.
    pub fn argument(self, position: usize) -> Option<Node<'a>> {
        let call = self.node.invocation()?;
        call.receiver
            .into_iter()
            .chain(call.arguments)
            .nth(position)
    }
}

/// The uses of one name.
#[derive(Default)]
pub struct Calls<'a> {
    by_function: FxHashMap<Node<'a>, Vec<Node<'a>>>,
    unsure: Vec<Node<'a>>,
    /// In macro arguments that did not parse, or in an import that renames it.
    is_mentioned_unseen: bool,
}

impl<'a> Index<'a> {
    /// The functions of this package that a call expression may run.
    pub fn callees(&self, call: Node<'a>) -> Vec<Node<'a>> {
        let found = match (call.receiver(), call.callee(), call.name()) {
            (Some(receiver), _, Some(name)) if call.is(METHOD_CALL_EXPR) => {
                let owner = self
                    .method(self.type_of(receiver), name)
                    .and_then(|(_, owner)| owner.item());
                owner.map(|owner| self.associated(owner, name))
            }
            (_, Some(path), _) if path.binding().is_none() => {
                Some(self.resolve(path).items().collect())
            }
            _ => None,
        };
        found
            .into_iter()
            .flatten()
            .filter(|item| item.is(FN))
            .collect()
    }

    pub fn callers(&self, function: Node<'a>) -> Vec<Call<'a>> {
        let name = function.name().unwrap_or_default();
        let calls = self.calls.get(name, || Rc::new(self.calls_named(name)));
        let sure = calls.by_function.get(&function).into_iter().flatten();
        let follows_unsure =
            function.container().is_some() && calls.unsure.len() <= MOST_UNSURE_CALLS;
        let unsure = calls.unsure.iter().filter(|call| {
            let given = call
                .invocation()
                .map(|call| call.arguments.len() + usize::from(call.receiver.is_some()));
            follows_unsure && given == Some(function.parameters().count())
        });
        let call = |is_sure| move |&node: &Node<'a>| Call { node, is_sure };
        sure.map(call(true))
            .chain(unsure.map(call(false)))
            .collect()
    }

    /// Whether each mention of a function's name is known to be a call of it, or to be none.
    pub fn knows_all_calls_of(&self, function: Node<'a>) -> bool {
        let name = function.name().unwrap_or_default();
        let calls = self.calls.get(name, || Rc::new(self.calls_named(name)));
        let is_only_target = |call: &Node<'a>| self.callees(*call) == [function];
        calls.unsure.is_empty()
            && !calls.is_mentioned_unseen
            && self.unreadable_files(name).next().is_none()
            && calls
                .by_function
                .get(&function)
                .into_iter()
                .flatten()
                .all(is_only_target)
    }

    fn calls_named(&self, name: &'a str) -> Calls<'a> {
        let mut calls = Calls::default();
        for token in self.package.mentions(name) {
            calls.is_mentioned_unseen |= token.parent_of_kind(TOKEN_TREE).is_some()
                || token.path_holder().is_some_and(|it| it.has(RENAME));
            let (node, functions, owner) =
                if let Some(call) = token.parent().and_then(Node::receiver_of) {
                    (
                        call,
                        self.callees(call),
                        call.receiver().map(|receiver| self.type_of(receiver)),
                    )
                } else if let Some(path) = token.path_holder().filter(|node| node.is(PATH_EXPR)) {
                    let qualifier = path.qualifier();
                    let functions = self
                        .resolve_token(token)
                        .map(|found| found.items().collect());
                    let owner = qualifier.map(|qualifier| self.path_type(qualifier, &[]));
                    (
                        path.parent_of_kind(CALL_EXPR).unwrap_or(path),
                        functions.unwrap_or_default(),
                        owner,
                    )
                } else {
                    continue;
                };
            if functions.is_empty() && matches!(owner, Some(Type::Unknown)) {
                calls.unsure.push(node);
            }
            for function in functions {
                calls.by_function.entry(function).or_default().push(node);
            }
        }
        calls
    }
}
