//! The types whose values own a reference, and the values that have given theirs up.

use super::routes::{Route, Routes};
use crate::model::{Operation, Role};
use crate::rust::flow::{
    Condition, Library, Place, Step, Target, always_precedes, code_after, is_given_away,
    is_kept_until, next_turn, target,
};
use crate::rust::resolve::Index;
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// A type that puts a reference when it is dropped, or in a method that consumes it.
pub struct Handle<'a> {
    pub item: Node<'a>,
    /// From a value of the type to the count.
    pub steps: Vec<Step<'a>>,
    /// Only a value for which these hold owns a reference.
    pub conditions: Vec<Condition<'a>>,
}

/// Code in which a place's reference has been put.
pub struct Spent<'a> {
    pub place: Place<'a>,
    pub code: Vec<Node<'a>>,
    pub put: Node<'a>,
    /// The code runs when that put was the last.
    pub is_last: bool,
}

pub struct Handles<'s, 'a> {
    pub all: Vec<Handle<'a>>,
    /// Every site that raises or sets the count, or may.
    pub gets: Routes<'s, 'a>,
    pub puts: Routes<'s, 'a>,
    pub spent: Vec<Spent<'a>>,
    /// Code that may keep or copy a handle whose reference has been put.
    pub escapes: Vec<Node<'a>>,
    /// Safe functions that put a reference and leave their caller the means to use it.
    pub borrowing_puts: Vec<Node<'a>>,
}

impl<'s, 'a> Handles<'s, 'a> {
    pub fn of(index: &Index<'a>, sites: &'s [Site<'s, 'a>], ends_object: bool) -> Self {
        let raises = |site: &&Site| {
            site.is_a(Role::Get)
                || site.operation.is_none()
                || site.does(Operation::Set) && site.value.is_positive()
        };
        let mut handles = Self {
            all: Vec::new(),
            gets: Routes::to(index, sites.iter().filter(raises)),
            puts: Routes::to(index, sites.iter().filter(|site| site.is_a(Role::Put))),
            spent: Vec::new(),
            escapes: Vec::new(),
            borrowing_puts: Vec::new(),
        };
        let mut borrowing = Vec::new();
        for route in handles.puts.0.clone() {
            if handles.has_spare(index, route.at, &route.place, |get| {
                !get.does(Operation::Set)
            }) {
                continue;
            }
            handles.add_spent(&route, sites);
            let Some((function, _)) = route.place.parameter() else {
                continue;
            };
            let item = route.place.steps.first().and_then(|step| step.owner);
            let is_drop = is_destructor(function);
            // A method consumes nothing of a type that is copied, so its callers are the owners.
            // Where 0 means freed, a copy with no reference is wrong already.
            let consumes = |item| {
                is_by_value(route.place.root, item)
                    && (ends_object
                        || !is_copied(index, item)
                        || index.has_unseen_callers(function))
            };
            let is_direct = !route.place.steps.iter().any(Step::is_element);
            match item.filter(|&item| is_direct && (is_drop || consumes(item))) {
                Some(item) => handles.all.push(Handle {
                    item,
                    steps: route.place.steps,
                    conditions: route.conditions,
                }),
                None if is_drop || !is_direct || route.empties_root || function.has(UNSAFE_KW) => {}
                None if index.has_unseen_callers(function)
                    || index.callers(function).iter().any(|it| !it.is_sure) =>
                {
                    borrowing.push((function, item, !route.conditions.is_empty()))
                }
                None => {}
            }
        }
        // A handle that notes whether it still has its reference is judged by that note.
        let keeps_note = |item| {
            handles
                .all
                .iter()
                .any(|it| Some(it.item) == item && !it.conditions.is_empty())
        };
        let careless = borrowing
            .into_iter()
            .filter(|&(_, item, is_tested)| !(is_tested && keeps_note(item)));
        handles.borrowing_puts = careless.map(|(function, ..)| function).collect();
        handles.follow_spent(index);
        handles
    }

    pub fn is_handle(&self, item: Node<'a>) -> bool {
        self.all.iter().any(|handle| handle.item == item)
    }

    /// Whether the root of `place` is a handle that its own function drops, and so has none to give.
    pub fn is_put_in_place(&self, index: &Index<'a>, place: &Place<'a>) -> bool {
        let item = index.type_of(place.root).item();
        let always_puts = |it: &Handle<'a>| {
            Some(it.item) == item
                && it.conditions.is_empty()
                && !index.associated(it.item, "drop").is_empty()
        };
        let is_left = |user: Node<'a>| match user.argument_of() {
            Some(call) => call.called_name() == Some("drop"),
            None => !is_given_away(user) && user.receiver_of().is_none(),
        };
        place.parameter().is_some()
            && item.is_some_and(|item| is_by_value(place.root, item))
            && self.all.iter().any(always_puts)
            && place.root.uses().all(is_left)
    }

    /// Whether `place` is in a collection whose owner puts each element when it is dropped.
    pub fn is_owned_element(&self, place: &Place<'a>) -> bool {
        let fields =
            |place: &Place<'a>| Vec::from_iter(place.steps.iter().filter_map(|it| it.field));
        self.puts.0.iter().any(|put| {
            (put.place.parameter()).is_some_and(|(function, _)| is_destructor(function))
                && put.place.steps.iter().any(Step::is_element)
                && fields(&put.place) == fields(place)
        })
    }

    /// Whether its function has taken more references at `place` than it has put when `node` runs.
    pub fn has_spare(
        &self,
        index: &Index<'a>,
        node: Node<'a>,
        place: &Place<'a>,
        takes: impl Fn(&Site) -> bool,
    ) -> bool {
        // A reference that a call returns in a handle lasts only as long as that handle.
        let is_kept = |call| index.type_of(call).item().is_none() || is_kept_until(call, node);
        let gets = self.gets.before(node).filter(|it| {
            it.place == *place
                && takes(it.site)
                && it.is_certain
                && always_precedes(it.at, node)
                && (it.at == it.site.node || is_kept(it.at))
        });
        gets.count()
            > self
                .puts
                .before(node)
                .filter(|it| it.place == *place)
                .count()
    }

    fn add_spent(&mut self, route: &Route<'s, 'a>, sites: &[Site<'s, 'a>]) {
        let site = route.site;
        let sets = |code: &Node<'a>| {
            sites.iter().any(|it| {
                it.does(Operation::Set)
                    && it.value.is_positive()
                    && it.node == code.expression().peeled()
            })
        };
        let until_set = |code: Vec<Node<'a>>| code.into_iter().take_while(|it| !sets(it)).collect();
        let is_here = |it: &Node<'a>| it.enclosing(FN) == route.at.enclosing(FN);
        let paths: Vec<(Vec<_>, bool)> = match site.operation {
            // These put nothing when they fail.
            Some(Operation::PutIfLast) => vec![(site.branches.code_if(true), true)],
            Some(Operation::PutUnlessLast) => vec![(site.branches.code_if(true), false)],
            _ if site.branches.code_if(true).iter().any(is_here) => {
                vec![
                    (site.branches.code_only_if(true), true),
                    (site.branches.code_if(false), false),
                ]
            }
            _ => {
                let later = code_after(route.at);
                let again = next_turn(route.at, &later);
                vec![([later, again].concat(), false)]
            }
        };
        for (mut code, is_last) in paths {
            code.retain(is_here);
            self.spent.push(Spent {
                place: route.place.clone(),
                code: until_set(code),
                put: site.node,
                is_last,
            });
        }
    }

    /// Adds each function that is handed a spent place.
    fn follow_spent(&mut self, index: &Index<'a>) {
        let mut next = 0;
        while let Some(Spent {
            place,
            code,
            put,
            is_last,
        }) = self.spent.get(next)
        {
            let (place, put, is_last) = (place.clone(), *put, *is_last);
            let nodes: Vec<_> = code.iter().flat_map(|it| it.descendants()).collect();
            for call in nodes {
                let is_handle = |value: Node<'a>| {
                    let given = Place::of(index, value, &[]);
                    let mut owners = given
                        .iter()
                        .filter_map(|outer| place.behind(outer)?.first()?.owner);
                    owners.any(|item| self.is_handle(item))
                };
                let Some(target) = target(index, call) else {
                    let is_kept = call.returned_from().is_some()
                        || call
                            .parent()
                            .is_some_and(|it| matches!(it.kind(), RECORD_EXPR_FIELD | TUPLE_EXPR));
                    if call.is(PATH_EXPR) && is_kept && is_handle(call) {
                        self.escapes.push(call);
                    }
                    continue;
                };
                let name = call.called_name().unwrap_or_default();
                match target {
                    Target::Own(functions) => {
                        for function in functions {
                            for place in place.in_callee(index, call, function) {
                                let is_known = |it: &Spent<'a>| {
                                    it.place == place
                                        && it.is_last >= is_last
                                        && it.code.first().copied() == function.body()
                                };
                                if !self.spent.iter().any(is_known) {
                                    self.spent.push(Spent {
                                        place,
                                        code: function.body().into_iter().collect(),
                                        put,
                                        is_last,
                                    });
                                }
                            }
                        }
                    }
                    Target::Library if !Library::Copies.has(name) => {
                        let only_looks = Library::Inert.has(name)
                            || Library::KeepsObject.has(name)
                            || name == "drop_in_place";
                        if !only_looks && call.arguments().any(is_handle) {
                            self.escapes.push(call);
                        }
                    }
                    _ if call.operands().into_iter().any(is_handle) => self.escapes.push(call),
                    _ => {}
                }
            }
            next += 1;
        }
    }
}

fn is_destructor(function: Node) -> bool {
    function.name() == Some("drop") && function.is_trait_method()
}

/// Whether a value of the type can be doubled with no code of its own.
pub fn is_copied<'a>(index: &Index<'a>, item: Node<'a>) -> bool {
    item.listed_in("derive").contains(&"Clone")
        || (index.impls_of(item).iter()).any(|it| it.implemented_trait() == Some("Copy"))
}

/// Whether a parameter is a whole value of this type, which its caller then no longer has.
fn is_by_value(binding: Node, item: Node) -> bool {
    let parameter = binding.parent_of_kind(PARAM).unwrap_or(binding);
    match parameter.declared_type() {
        Some(written) => {
            written.is(PATH_TYPE) && [Some("Self"), item.name()].contains(&written.last_name())
        }
        None => !parameter.has(AMP),
    }
}
