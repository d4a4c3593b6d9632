//! The data that the two sides of a pair may share.

use crate::c::parse::{Node, Stmt};
use crate::c::proofs::Life;
use crate::c::sites::is_tested;
use crate::lifetime::{Code, Name, Op, Place, Position, Step};

/// A load or store of a member or global.
#[derive(Clone, Copy)]
pub struct Access {
    pub name: Name,
    /// The member or global that it lies in, as `st` for `o->st.flag`.
    outer: Option<Name>,
    pub position: Position,
}

impl Access {
    fn of(place: &Place, position: Position) -> Option<Self> {
        let (name, rest) = place.last_name().filter(|_| place.is_memory())?;
        let way = &place.steps[..(place.steps.len() - rest.len()).saturating_sub(1)];
        let whole = Place::from(place.root).then(way);
        let outer = (whole.last_name()).filter(|(_, rest)| !rest.contains(&Step::Deref));
        Some(Self {
            name,
            outer: outer.map(|(name, _)| name),
            position,
        })
    }

    /// Whether the two are of the same data, or one is of a struct that holds the other.
    pub fn overlaps(&self, code: &dyn Code, other: &Self) -> bool {
        let lies_in = |part: &Self, whole: &Self| {
            // A member of no known struct is more likely a namesake than a whole struct.
            (part.outer).is_some_and(|it| {
                it == whole.name && code.identity(it) == code.identity(whole.name)
            })
        };
        code.is_same_member(self.name, other.name) || lies_in(self, other) || lies_in(other, self)
    }
}

/// A function such as [`loads`].
pub type Kind = fn(&Op, Position) -> Vec<Access>;

fn accesses<'o>(places: impl Iterator<Item = &'o Place>, position: Position) -> Vec<Access> {
    places.filter_map(|it| Access::of(it, position)).collect()
}

pub fn loads(op: &Op, position: Position) -> Vec<Access> {
    accesses(op.loaded_places(), position)
}

pub fn stores(op: &Op, position: Position) -> Vec<Access> {
    accesses(op.stored_place().into_iter(), position)
}

/// What a call is given the address of, and so may load or store.
pub fn loans(op: &Op, position: Position) -> Vec<Access> {
    accesses(op.lent_places(), position)
}

/// What a call acts on, as a wait does on its queue.
pub fn subject(op: &Op, position: Position) -> Vec<Access> {
    accesses(op.places().take(1), position)
}

pub fn at_steps(
    code: &dyn Code,
    steps: impl IntoIterator<Item = Position>,
    kind: Kind,
) -> impl Iterator<Item = Access> {
    let at = move |step: Position| kind(&code.body(step.body).point(step.point).op, step);
    steps.into_iter().flat_map(at)
}

/// Whether a loaded value, or a variable that it is put in, decides a branch or a result.
pub fn is_flag(life: &Life, load: Name) -> bool {
    let decides = |value: Node| {
        let is_pointer = value.parent().is_some_and(|it| it.member().is_some());
        let whole = value.ancestors().last().unwrap_or(value);
        let is_kept = matches!(value.stmt(), Some(Stmt::Expr(_) | Stmt::Declaration(..)));
        !is_pointer && (!is_kept || whole.callee().is_some() || value.ancestors().any(is_tested))
    };
    life.code.node(load.at).is_none_or(|node| {
        let whole = node.ancestors().last().unwrap_or(node);
        let copies = whole.store().into_iter();
        decides(node)
            || copies
                .flat_map(|(var, _)| node.unit.mentions_after(var, whole))
                .any(decides)
    })
}
