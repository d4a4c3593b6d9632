//! A call that a row matches, with what is done with its result.

use crate::c::parse::{Node, VarId};
use crate::c::writes::Writes;
use crate::model::OrderingShift;
use crate::rules::Rule;
use smallvec::SmallVec;

/// An expression whose truth says whether the operation succeeded.
#[derive(Clone, Copy)]
pub struct Test<'p> {
    pub node: Node<'p>,
    pub true_on_success: bool,
    /// Written as `<= 0` or the like, which also holds for a count that has gone negative.
    pub allows_negative: bool,
}

#[derive(Clone)]
pub enum Form<'p> {
    /// Only the call changes.
    Call,
    /// The call and its comparison become one call.
    Compared(Test<'p>),
    /// The result goes through a variable that is only tested.
    Temporary {
        store: Node<'p>,
        var: VarId,
        tests: Vec<Test<'p>>,
    },
    /// The result, `offset` more than the old count, is logged and perhaps tested.
    Traced {
        stored: Option<(Node<'p>, VarId)>,
        offset: i64,
        logged: Vec<Node<'p>>,
        tests: Vec<Test<'p>>,
    },
}

#[derive(Clone)]
pub struct Match<'p> {
    pub rule: &'p Rule,
    pub ordering: OrderingShift,
    pub call: Node<'p>,
    pub bindings: Bindings<'p>,
    pub form: Form<'p>,
    pub repair: Option<Repair<'p>>,
    /// `call` calls a thin wrapper, and the bindings are its arguments, or the wrapper's literals.
    pub wrapper: Option<Wrapper>,
    pub writes: Writes<'p>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wrapper {
    /// It is given the counter's address, as the atomic call is.
    OfPointer,
    /// It is given the counter itself.
    OfCounter,
}

/// A change to a site beyond its rule, which a hazard asks for.
#[derive(Clone, Copy)]
pub enum Repair<'p> {
    CastToInt,
    /// A set of 0 takes the amount of the increment that follows it.
    SetTo(i64),
    /// That increment, which goes; with the set.
    FoldedInto(Node<'p>),
}

pub type Bindings<'p> = SmallVec<[(&'p str, Node<'p>); 3]>;

impl<'p> Match<'p> {
    pub fn bound(&self, metavariable: &str) -> Option<Node<'p>> {
        self.bindings
            .iter()
            .find(|(name, _)| *name == metavariable)
            .map(|&(_, node)| node)
    }

    /// The variable that the rewrite removes, or gives another meaning.
    pub(super) fn changed_local(&self) -> Option<VarId> {
        match self.form {
            Form::Temporary { var, .. } => Some(var),
            Form::Traced { stored, .. } => stored.map(|(_, var)| var),
            _ => self.bound("$one").or(self.bound("$old"))?.var(),
        }
    }

    /// The truth of each test, given that the operation succeeded or that it failed.
    pub fn truths(&self, succeeded: bool) -> Vec<(Node<'p>, bool)> {
        let mut truths = Vec::new();
        for test in self.tests() {
            let (mut node, mut truth) = (test.node, test.true_on_success == succeeded);
            while let Some(operand) = node.unary("!") {
                (node, truth) = (operand.without_parens(), !truth);
            }
            truths.push((node, truth));
        }
        truths
    }

    pub fn tests(&self) -> SmallVec<[Test<'p>; 2]> {
        match &self.form {
            Form::Call => [Test {
                node: self.call,
                true_on_success: true,
                allows_negative: false,
            }]
            .into_iter()
            .collect(),
            Form::Compared(test) => [*test].into_iter().collect(),
            Form::Temporary { tests, .. } | Form::Traced { tests, .. } => {
                tests.iter().copied().collect()
            }
        }
    }
}
