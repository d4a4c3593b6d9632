//! Every use of a counter, and the rule that it matches.

mod attribute;
mod by_name;
mod context;
mod indirect;
mod matching;
mod patterns;
mod prefilter;
mod search;

pub use context::{is_tested, is_unused};
pub use matching::{Candidate, Form, Match, Repair, Test};
pub use patterns::Patterns;
pub use search::{Search, places_in};

use super::parse::Node;
use super::vocabulary::AtomicCall;
use crate::model::{Location, Operation, Role};

#[derive(Clone)]
pub struct Use<'p> {
    /// The expression that names the counter; for an initializer, its value.
    pub place: Node<'p>,
    /// What a report quotes: the call, where there is one.
    pub shown: Node<'p>,
    pub kind: UseKind<'p>,
}

#[derive(Clone)]
pub enum UseKind<'p> {
    Mapped(Box<Match<'p>>),
    /// An atomic operation that no rule matches, and why.
    Unmapped(String),
    /// How the counter is reached other than by an atomic operation.
    Escapes(String),
    /// Why it may or may not be this counter.
    Unresolved(String),
}

/// The counter's name in code that could not be parsed.
pub struct Unparsed {
    pub location: Location,
}

#[derive(Default)]
pub struct Uses<'p> {
    pub parsed: Vec<Use<'p>>,
    pub unparsed: Vec<Unparsed>,
}

impl Uses<'_> {
    /// By place, each once. Where two searches disagree about a use, the one that objects is kept.
    /// Under `#if 0`, a use is converted if it maps, and is no obstacle if it does not.
    pub fn put_in_order(&mut self) {
        self.parsed.retain(|found| {
            let source = &found.shown.unit.source;
            found.matched().is_some() || !source.is_disabled(found.shown.span().start)
        });
        self.parsed.sort_by_cached_key(|found| {
            (
                found.shown.position(),
                found.place.position(),
                found.matched().is_some(),
            )
        });
        self.parsed
            .dedup_by_key(|found| (found.shown.position(), found.place.position()));
    }
}

impl<'p> Use<'p> {
    pub fn matched(&self) -> Option<&Match<'p>> {
        if let UseKind::Mapped(matched) = &self.kind {
            Some(matched)
        } else {
            None
        }
    }

    pub fn operation(&self) -> Option<Operation> {
        self.matched().map(|matched| matched.rule.operation)
    }

    pub fn is(&self, operation: Operation) -> bool {
        self.operation() == Some(operation)
    }

    pub fn atomic_call(&self) -> Option<AtomicCall<'p>> {
        self.shown.called().and_then(AtomicCall::parse)
    }

    pub fn role(&self) -> Role {
        let subtracts = || {
            self.shown
                .arguments()
                .any(|argument| argument.without_parens().unary("-").is_some())
        };
        match (self.operation(), self.atomic_call()) {
            (Some(operation), _) => operation.role(),
            (None, Some(call)) if call.role == Role::Get && subtracts() => Role::Put,
            (None, Some(call)) => call.role,
            (None, None) => Role::Other,
        }
    }

    pub fn location(&self) -> Location {
        self.shown.location()
    }
}
