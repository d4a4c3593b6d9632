//! `#[derive(Default)]` makes a count of 0, which matters only if something calls it.
//!
//! ```text
//! #[derive(Default)]
//! struct Inner { count: AtomicUsize }
//! let inner = Inner::default();
//! ```

use crate::judge::{Proof, Trace};
use crate::model::HazardCode::StartsAtZero;
use crate::rust::evidence::Evidence;
use crate::rust::resolve::{Index, Type};
use crate::rust::syntax::{Node, SyntaxKind::*};

/// Library functions that make a default value of what their first operand holds.
const MAKE_DEFAULT: [&str; 4] = [
    "take",
    "unwrap_or_default",
    "or_default",
    "get_or_insert_default",
];

/// Types whose default holds no value of their argument.
const START_EMPTY: [&str; 8] = [
    "Option",
    "Vec",
    "VecDeque",
    "HashMap",
    "BTreeMap",
    "Weak",
    "PhantomData",
    "AtomicPtr",
];

fn derives_default(item: Node) -> bool {
    item.listed_in("derive").contains(&"Default")
}

pub fn prove(counter: &Evidence) -> Proof {
    let (index, declaration) = (counter.index, counter.declaration);
    let Some(owner) = declaration.owner.filter(|&it| derives_default(it)) else {
        return Proof::Holds;
    };
    let trace = |at: Node, message| {
        Trace::new(
            StartsAtZero,
            declaration.node.location(),
            "`#[derive(Default)]` starts the count at 0",
        )
        .step(at.location(), message)
    };
    let holders = with_holders(index, owner);
    if let Some(item) = holders.iter().find(|&&item| index.is_exported(item)) {
        return Proof::Fails(trace(
            item.child(NAME).unwrap_or(*item),
            "other crates can make a default one",
        ));
    }
    let mut proof = Proof::Holds;
    for token in MAKE_DEFAULT
        .into_iter()
        .chain(["default"])
        .flat_map(|name| index.package.mentions(name))
    {
        let call = token
            .path_holder()
            .and_then(|it| it.parent_of_kind(CALL_EXPR));
        let literal = call.and_then(|it| {
            it.enclosing(RECORD_EXPR)
                .filter(|outer| outer.base_of_literal() == call)
        });
        let replaces_count = literal.is_some_and(|it| {
            index.type_of(it).item() == Some(owner)
                && it.value_of_field(&declaration.member).is_some()
        });
        match made_by(index, token).filter(|_| !replaces_count) {
            Some(Type::Own(item, _)) if holders.contains(&item) => {
                return Proof::Unknown(trace(token, "this makes one"));
            }
            Some(Type::Unknown | Type::Tuple(_)) if may_be_of(index, token, &holders) => {
                proof = Proof::Unknown(trace(token, "this may make one"))
            }
            _ => {}
        }
    }
    proof
}

/// Code makes a default of a type that it cannot name only through a parameter with a bound.
fn may_be_of<'a>(index: &Index<'a>, token: Node<'a>, holders: &[Node<'a>]) -> bool {
    let has_bound = |item: Node<'a>| {
        let head = item.parts().filter(|it| !it.contains(token));
        item.is(TRAIT) || head.flat_map(Node::descendants).any(|it| it.is(TYPE_BOUND))
    };
    let mut items = token
        .ancestors()
        .filter(|it| matches!(it.kind(), FN | IMPL | TRAIT));
    holders.iter().any(|&item| index.can_see(token, item))
        || token.in_macro_definition()
        || items.any(has_bound)
}

/// The struct, and each whose derived default has one in it.
fn with_holders<'a>(index: &Index<'a>, owner: Node<'a>) -> Vec<Node<'a>> {
    let (mut holders, mut next) = (vec![owner], 0);
    while let Some(name) = holders.get(next).and_then(|item| item.name()) {
        for written in (index.mentions_by_any_name(name).into_iter())
            .filter_map(|token| token.path_holder()?.only(PATH_TYPE))
        {
            let starts_empty = written.ancestors().any(|it| {
                it.is(PTR_TYPE)
                    || it
                        .last_name()
                        .is_some_and(|name| START_EMPTY.contains(&name))
            });
            let holder = written
                .enclosing(TYPE_ALIAS)
                .or(written.enclosing(STRUCT).filter(|&it| derives_default(it)));
            holders.extend(holder.filter(|it| !starts_empty && !holders.contains(it)));
        }
        next += 1;
    }
    holders
}

/// The type of which this token makes a default value; `None` if it makes none.
fn made_by<'a>(index: &Index<'a>, token: Node<'a>) -> Option<Type<'a>> {
    if let Some(call) = token.parent()?.receiver_of() {
        return (!matches!(token.text(), "take" | "default"))
            .then(|| index.type_of(call.receiver().unwrap_or(call)));
    }
    let path = token
        .path_holder()?
        .only(PATH_EXPR)
        .filter(|it| it.binding().is_none())?;
    let call = path.parent_of_kind(CALL_EXPR).unwrap_or(path);
    if !index.callees(call).is_empty() {
        return None;
    }
    if token.text() != "default" {
        return Some(index.type_of(call.arguments().next()?));
    }
    Some(match path.qualifier().map(|it| index.path_type(it, &[])) {
        Some(Type::Foreign(name)) if START_EMPTY.contains(&name) => return None,
        // A wrapper without its argument, or the trait: the place says what is made.
        Some(Type::Foreign("Default" | "Arc" | "Rc" | "Box" | "Mutex" | "RwLock")) | None => {
            expected_type(index, call)
        }
        Some(named) => named,
    })
}

fn expected_type<'a>(index: &Index<'a>, value: Node<'a>) -> Type<'a> {
    let parent = value.parent().unwrap_or(value);
    let literal = || {
        value
            .enclosing(RECORD_EXPR)
            .map(|it| index.type_of(it))
            .unwrap_or_default()
    };
    let written = match parent.kind() {
        RECORD_EXPR_FIELD_LIST => return literal(),
        RECORD_EXPR_FIELD => literal()
            .item()
            .and_then(|item| index.field_named(item, parent.name()?)?.declared_type()),
        LET_STMT => parent.declared_type(),
        _ => value.returned_from().and_then(Node::result_type),
    };
    match written.and_then(Node::last_name) {
        Some(name) if START_EMPTY.contains(&name) => Type::Foreign(name),
        _ => index.written_type(written, &[]),
    }
}
