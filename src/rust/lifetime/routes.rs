//! Each get and put as its callers see it: the call that leads to it, and the count's place there.

use crate::rust::flow::{Condition, Place, always_runs, code_before, conditions_for};
use crate::rust::reading::is_discarded;
use crate::rust::resolve::Index;
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

#[derive(Clone)]
pub struct Route<'s, 'a> {
    pub site: &'s Site<'s, 'a>,
    /// The site, or a call that leads to it.
    pub at: Node<'a>,
    pub place: Place<'a>,
    /// What is asked of the root's own state on the way.
    pub conditions: Vec<Condition<'a>>,
    /// The pointer is taken out of its root, or replaced there.
    pub empties_root: bool,
    /// Each function on the way comes to the site whenever it is called.
    pub is_certain: bool,
    /// A function on the way gives a result, and its caller throws that away.
    pub is_unheeded: bool,
}

pub struct Routes<'s, 'a>(pub Vec<Route<'s, 'a>>);

/// The conditions for `at` that test the root of `place`, and do not only lead to the count.
pub fn state_tests<'a>(place: &Place<'a>, at: Node<'a>) -> Vec<Condition<'a>> {
    // A handle's kind may also be a parameter of its type.
    let parameters = at
        .enclosing(IMPL)
        .and_then(|it| it.child(GENERIC_PARAM_LIST));
    let kinds: Vec<_> = parameters
        .into_iter()
        .flat_map(Node::parts)
        .filter_map(Node::name)
        .chain(["Self"])
        .collect();
    let is_kind = |it: Node<'a>| {
        it.is(PATH_EXPR)
            && it
                .segments()
                .first()
                .is_some_and(|first| kinds.contains(first))
    };
    let is_root = |it: Node<'a>| it.binding() == Some(place.root);
    let reads_root = |it: Node<'a>| {
        is_root(it)
            || is_kind(it)
            || it
                .binding()
                .and_then(Node::fixed_value)
                .is_some_and(|it| it.descendants().any(is_root))
    };
    let mut conditions = conditions_for(at);
    conditions.retain(|it| {
        it.test.descendants().any(reads_root)
            && !(it.pattern.is_some() && place.through.contains(&it.test))
    });
    conditions
}

fn empties_root<'a>(index: &Index<'a>, place: &Place<'a>, at: Node<'a>) -> bool {
    let assigned = at
        .enclosing(FN)
        .into_iter()
        .flat_map(Node::descendants)
        .filter(|it| it.is_assigned());
    let mut assigned = assigned.flat_map(|it| Place::of(index, it, &[]));
    place.is_moved_out() || assigned.any(|it| place.behind(&it).is_some())
}

impl<'s, 'a> Routes<'s, 'a> {
    pub fn to(index: &Index<'a>, sites: impl Iterator<Item = &'s Site<'s, 'a>>) -> Self {
        let mut routes = Vec::new();
        for site in sites {
            let (mut next, mut calls) = (routes.len(), FxHashSet::default());
            let route = |at, place: Place<'a>, inner: Option<&Route<'s, 'a>>| Route {
                site,
                at,
                conditions: state_tests(&place, at)
                    .into_iter()
                    .chain(inner.into_iter().flat_map(|it| it.conditions.clone()))
                    .collect(),
                empties_root: inner.is_some_and(|it| it.empties_root)
                    || empties_root(index, &place, at),
                is_certain: inner.is_none_or(|it| it.is_certain && always_runs(it.at)),
                is_unheeded: inner.is_some_and(|it| {
                    let has_result = it.at.enclosing(FN).and_then(Node::result_type).is_some();
                    it.is_unheeded || has_result && is_discarded(at.padded())
                }),
                place,
            };
            let places = site
                .counter
                .map_or_else(Vec::new, |it| Place::of(index, it, &[]));
            routes.extend(
                places
                    .into_iter()
                    .map(|place| route(site.node, place, None)),
            );
            while let Some(inner) = routes.get(next).cloned() {
                let function = inner.place.parameter().map(|(function, _)| function);
                for call in function
                    .into_iter()
                    .flat_map(|it| index.callers(it))
                    .filter(|it| it.is_sure && calls.insert((it.node, inner.at)))
                {
                    let places = inner.place.in_caller(index, call.node);
                    routes.extend(
                        places
                            .into_iter()
                            .map(|place| route(call.node, place, Some(&inner))),
                    );
                }
                next += 1;
            }
        }
        Self(routes)
    }

    /// Those that may run before `node` in its function.
    pub fn before(&self, node: Node<'a>) -> impl Iterator<Item = &Route<'s, 'a>> {
        let earlier = code_before(node);
        self.0
            .iter()
            .filter(move |route| earlier.iter().any(|it| it.contains(route.at)))
    }
}
