//! What the analysis needs to know of a program.

use super::body::{At, Body, BodyId, Name, Place, PointId, SiteId};
use crate::judge::Amount;
use crate::model::{Location, Operation};
use crate::rules::{Effect, Known};
use std::rc::Rc;

/// A step of some function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    pub body: BodyId,
    pub point: PointId,
}

/// One use of the counter.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    /// `None` for a use that no rule maps.
    pub operation: Option<Operation>,
    pub amount: Amount,
    /// For a read or a tested put: its result only goes into a message or an assertion.
    pub is_reported: bool,
    /// For a read: a test asks whether it is 0.
    pub tests_zero: bool,
    /// For a read: something waits or polls until it has some value.
    pub is_awaited: bool,
    /// For a read: a caller may test it for 0, or a wait is for a value that is not known.
    pub may_test_zero: bool,
    /// For a read: its function tells the callers what it found.
    pub is_returned: bool,
}

impl Site {
    pub fn plain(operation: Option<Operation>, amount: Amount) -> Self {
        Self {
            operation,
            amount,
            is_reported: false,
            tests_zero: false,
            is_awaited: false,
            may_test_zero: false,
            is_returned: false,
        }
    }

    /// It may be a test for 0, and is no assertion.
    pub fn expects_zero(self) -> bool {
        (self.tests_zero || self.may_test_zero) && !self.is_reported
    }

    /// Whether it is a test for 0 depends on the caller, or on a value.
    pub fn is_vague(self) -> bool {
        self.may_test_zero && !self.tests_zero
    }

    pub fn may_set_zero(self) -> bool {
        self.operation == Some(Operation::Set)
            && matches!(self.amount, Amount::Exactly(0) | Amount::NotNegative)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Body(BodyId),
    Known(Known),
    /// A function of this name that has neither a body in the tree nor a row in the vocabulary.
    Unseen(At),
    /// A pointer whose values could not all be found.
    Unresolved,
}

impl Target {
    pub fn body(self) -> Option<BodyId> {
        match self {
            Self::Body(body) => Some(body),
            _ => None,
        }
    }
}

#[derive(Clone, Default)]
pub struct Callers {
    pub calls: Vec<Position>,
    /// False if the function may also be called in a way that was not found.
    pub is_complete: bool,
    /// Code outside the tree can call it too.
    pub is_public: bool,
    /// A module has exported it, put it in a table that only such code calls through, or makes no
    /// first call of it.
    pub is_exported: bool,
    /// There are too many to follow.
    pub is_cut: bool,
}

impl Callers {
    /// Whether there are some, and no other is to be expected.
    pub fn are_all(&self) -> bool {
        self.is_complete && !self.is_exported && !self.calls.is_empty()
    }

    /// The calls, unless there are too many to follow.
    pub fn uncut(&self) -> Option<Vec<Position>> {
        (!self.is_cut).then(|| self.calls.clone())
    }
}

/// How far a search for callers or readers goes before it gives up.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Effort {
    Little,
    Full,
}

/// Steps that name a member or global, each with the place that it names.
pub type Mentions = Rc<[(Position, Place)]>;

pub trait Code {
    /// How many steps have been read so far. Reading one costs much more than taking it.
    fn steps_read(&self) -> usize;

    fn body(&self, body: BodyId) -> Rc<Body>;

    /// What a function's name, or a pointer to a function, may stand for.
    fn targets(&self, function: At, effort: Effort) -> Rc<[Target]>;

    /// The functions that are bound to a work item or timer.
    fn handlers(&self, item: Name, effort: Effort) -> Rc<[Target]>;

    fn callers(&self, body: BodyId, effort: Effort) -> Rc<Callers>;

    /// Those that name it beside the count's uses, however many they are.
    fn near_callers(&self, body: BodyId) -> Rc<Callers>;

    /// Where a use of the counter runs: once, or at each call of its macro.
    fn positions(&self, site: SiteId) -> Rc<Callers>;

    /// The same spot for all the names that are spelled and declared alike.
    fn identity(&self, name: Name) -> At;

    /// `None` if they could not all be found.
    fn mentions(&self, name: Name, effort: Effort) -> Option<Mentions>;

    /// Those of them that pass it to a function with this effect.
    fn arguments_of(&self, name: Name, effect: Effect, effort: Effort) -> Option<Mentions>;

    /// The calls beside the count's uses that are given a member's address, and have no row.
    fn other_calls_on(&self, name: Name) -> Mentions;

    /// Whether a function knows nothing of the counter's type: it takes this argument as a pointer
    /// to something else, and its file does not name the type.
    fn is_generic(&self, body: BodyId, argument: usize) -> bool;
    /// Whether a function is static, and calls nothing but rows.
    fn is_leaf(&self, body: BodyId) -> bool;
    /// Whether a function's file has a use of the counter, calls a get, or is the caller's.
    fn is_near(&self, body: BodyId, caller: BodyId) -> bool;
    /// Whether its file has a use of the counter, or is another of the same driver or module.
    fn is_in_driver(&self, body: BodyId) -> bool;

    /// Those of a call's targets that are near. No other is read.
    fn near_callees(&self, function: At, caller: BodyId) -> Vec<BodyId>;

    /// Whether the program calls code outside the tree, which may call it back. A whole kernel does not.
    fn calls_outside(&self) -> bool;

    /// Whether the result of a call is taken as a pointer to the counter's object.
    fn gives_object(&self, call: At) -> bool;

    /// Two members of one name may be of different structs.
    fn is_same_member(&self, a: Name, b: Name) -> bool;

    /// Whether a name may be a global, or a member of a struct that holds the counter.
    fn is_own_data(&self, name: Name) -> bool;

    /// Whether a member's type lets it point to the counter's object.
    fn may_point_to_object(&self, member: Name) -> bool;

    /// Whether a member holds only numbers, and no code finds its object by it.
    fn is_plain_data(&self, member: Name) -> bool;

    fn locate(&self, at: At) -> Location;
    /// Where a step was written.
    fn at(&self, step: Position) -> At {
        self.body(step.body).point(step.point).at
    }

    /// An expression's text; for a call, that of its callee.
    fn describe(&self, at: At) -> String;
}
