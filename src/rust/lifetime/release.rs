//! What the last put does to the object.

use crate::judge::words;
use crate::model::{Operation, Role};
use crate::rust::declarations::Declaration;
use crate::rust::flow::{
    Branches, Continuation, Place, Step, Target, certain_call, freed_by, possible_values_from,
    reach, target,
};
use crate::rust::reading::Outcome;
use crate::rust::resolve::Index;
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};
use crate::rust::uses::Use;

/// Other crates' wrappers that hold their content in place, not behind a pointer.
const IN_PLACE: [&str; 5] = [
    "CachePadded",
    "CacheAligned",
    "ManuallyDrop",
    "MaybeUninit",
    "UnsafeCell",
];

#[derive(Default)]
pub struct Release<'a> {
    /// Shown: on every path, every last put frees the memory that holds the count, or sets the
    /// count again. Only this may make a verdict better.
    pub ends_object: bool,
    /// Each put or test that decides whether memory is freed, with the call that frees it.
    pub frees: Vec<(Node<'a>, Node<'a>)>,
    /// A last put runs unseen code that is named like a free.
    pub is_named_free: bool,
    /// Owners reach the object by a raw pointer, so only the count keeps that pointer valid.
    pub guards_raw_pointer: bool,
}

struct Object<'o, 'a> {
    index: &'o Index<'a>,
    declaration: &'o Declaration<'a>,
}

impl<'a> Release<'a> {
    pub fn of(
        index: &Index<'a>,
        declaration: &Declaration<'a>,
        sites: &[Site<'_, 'a>],
        uses: &[Use<'a>],
    ) -> Self {
        let object = Object { index, declaration };
        let mut release = Self::default();
        let is_reset = |call| {
            sites
                .iter()
                .any(|it| it.node == call && it.does(Operation::Set) && it.value.is_positive())
        };
        let mut always_ends = true;
        for put in sites.iter().filter(|site| site.detects_last()) {
            let places = put
                .counter
                .map_or_else(Vec::new, |it| Place::of(index, it, &[]));
            let paths = put.branches.continuations(true);
            let ends =
                |call, places: &[Place<'a>]| object.is_freed_by(call, places) || is_reset(call);
            let on_path =
                |path: &Continuation<'a>, is_wanted: &dyn Fn(Node<'a>, &[Place<'a>]) -> bool| {
                    certain_call(index, &path.code, &along(index, &places, path), is_wanted)
                };
            always_ends = always_ends && paths.iter().all(|path| on_path(path, &ends).is_some());
            let free = paths
                .first()
                .and_then(|path| on_path(path, &|call, places| destroys_part(index, call, places)));
            always_ends &= put.branches.lost.is_none();
            let code = put.branches.code_only_if(true);
            release.frees.extend(
                free.or_else(|| object.possible_free(&code))
                    .map(|free| (put.node, free)),
            );
            release.is_named_free |=
                reach(index, &code).any(|call| is_named_like_free(index, call));
            release.guards_raw_pointer |= places.iter().any(has_raw_pointer);
        }
        release.ends_object = always_ends && !release.frees.is_empty();
        for source in other_deciders(sites, uses) {
            let code = code_decided_by(index, source);
            release
                .frees
                .extend(object.possible_free(&code).map(|free| (source, free)));
        }
        let is_in_arc = declaration
            .owner
            .is_none_or(|owner| index.is_kept_in_arc(owner));
        release.is_named_free &= !is_in_arc;
        release.guards_raw_pointer &= !is_in_arc;
        release
    }

    pub fn may_free(&self) -> bool {
        !self.frees.is_empty() || self.is_named_free
    }
}

/// `places`, and their names in each function that `path` returns to.
fn along<'a>(index: &Index<'a>, places: &[Place<'a>], path: &Continuation<'a>) -> Vec<Place<'a>> {
    let (mut all, mut newest) = (places.to_vec(), 0);
    for &call in &path.returns {
        let outer = Place::distinct(
            all[newest..]
                .iter()
                .flat_map(|it| it.in_caller(index, call)),
        );
        newest = all.len();
        all.extend(outer);
    }
    Place::distinct(all)
}

/// The uses that are no test for the last reference, but whose result may say that it was.
fn other_deciders<'a>(sites: &[Site<'_, 'a>], uses: &[Use<'a>]) -> Vec<Node<'a>> {
    let subtracts = |node: Node| {
        node.descendants()
            .any(|it| it.is(MINUS) || it.called_name().is_some_and(|name| name.ends_with("_sub")))
    };
    let is_untested =
        !sites.iter().any(Site::detects_last) && sites.iter().any(|it| it.is_a(Role::Put));
    let deciders = sites.iter().filter(|site| match site.operation {
        Some(Operation::Put) => site.outcome != Outcome::Unused,
        Some(Operation::Read) => is_untested,
        Some(_) => false,
        None => subtracts(site.node),
    });
    let helpers = uses.iter().filter_map(|it| match it {
        Use::Escape(node, _) => node.argument_of(),
        _ => None,
    });
    deciders.map(|site| site.node).chain(helpers).collect()
}

/// The code that runs for only some results of `source`.
fn code_decided_by<'a>(index: &Index<'a>, source: Node<'a>) -> Vec<Node<'a>> {
    let mut code = Vec::new();
    for value in possible_values_from(index, source) {
        let choice = value
            .node
            .parent()
            .filter(|it| matches!(it.kind(), MATCH_EXPR | LET_EXPR));
        let test = value
            .node
            .ancestors()
            .skip(1)
            .take_while(|it| matches!(it.kind(), BIN_EXPR | PAREN_EXPR | METHOD_CALL_EXPR))
            .last();
        let branches = Branches::of_test(index, choice.or(test).unwrap_or(value.node));
        code.extend(
            [true, false]
                .into_iter()
                .flat_map(|result| branches.code_only_if(result))
                .chain(choice),
        );
    }
    code
}

/// Whether a call frees or drops something that is reached from where the count is.
fn destroys_part<'a>(index: &Index<'a>, call: Node<'a>, places: &[Place<'a>]) -> bool {
    let dropped = call
        .operands()
        .first()
        .copied()
        .filter(|_| call.called_name() == Some("drop_in_place"));
    let freed = freed_by(index, call)
        .or(dropped)
        .map(|it| Place::of(index, it, &[]));
    freed
        .into_iter()
        .flatten()
        .any(|freed| places.iter().any(|it| it.root == freed.root))
}

fn is_named_like_free<'a>(index: &Index<'a>, call: Node<'a>) -> bool {
    let name = call
        .called_name()
        .or_else(|| call.callee()?.peeled().name());
    let is_freeing = |word: &String| {
        matches!(
            word.as_str(),
            "free" | "dealloc" | "deallocate" | "destroy" | "drop"
        )
    };
    target(index, call) == Some(Target::Unknown)
        && words(name.unwrap_or_default()).iter().any(is_freeing)
}

fn has_raw_pointer(place: &Place) -> bool {
    let fields = place
        .steps
        .iter()
        .filter_map(|step| step.field?.declared_type());
    let casts = place.through.iter().filter_map(|node| node.cast_type());
    let mut types = fields
        .chain(casts)
        .chain(place.root.parent().and_then(Node::declared_type));
    types.any(|written| written.is(PTR_TYPE) || written.last_name() == Some("NonNull"))
}

impl<'a> Object<'_, 'a> {
    /// Whether a call frees the memory that has the count at one of `places` in it.
    fn is_freed_by(&self, call: Node<'a>, places: &[Place<'a>]) -> bool {
        let freed =
            freed_by(self.index, call).map_or_else(Vec::new, |it| Place::of(self.index, it, &[]));
        let is_in_place = |step: &Step<'a>| {
            step.field
                .and_then(Node::declared_type)
                .is_some_and(|it| self.is_in_place(it))
        };
        let holds_count = |freed: &Place<'a>| {
            places
                .iter()
                .filter_map(|it| it.behind(freed))
                .any(|rest| !rest.is_empty() && rest.iter().all(is_in_place))
        };
        !freed.is_empty() && freed.iter().all(holds_count)
    }

    fn is_in_place(&self, written: Node<'a>) -> bool {
        match written.only(PATH_TYPE).and_then(Node::last_segment) {
            Some(segment) if segment.name().is_some_and(|name| IN_PLACE.contains(&name)) => segment
                .type_arguments()
                .all(|inner| self.is_in_place(inner)),
            Some(_) => {
                written == self.declaration.atomic
                    || self.index.resolve(written).items().any(|it| it.is(STRUCT))
            }
            None => false,
        }
    }

    /// A call that `code` may make, and that may free an object of the counter's struct.
    fn possible_free(&self, code: &[Node<'a>]) -> Option<Node<'a>> {
        let (index, owner) = (self.index, self.declaration.owner?);
        let embeds_owner = |item: Node<'a>| {
            let mut written = item.fields().filter_map(|(_, field)| field.declared_type());
            written.any(|it| index.resolve(it).items().any(|inner| inner == owner))
        };
        let may_be_object = |pointer: Node<'a>| match index.type_of(pointer).item() {
            Some(item) => item == owner || embeds_owner(item),
            None => !index.is_kept_in_arc(owner),
        };
        reach(index, code).find(|&call| freed_by(index, call).is_some_and(may_be_object))
    }
}
