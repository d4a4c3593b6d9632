//! What the searches find: one value for each use of a counter.

use super::matched::Match;
use crate::c::api::Api;
use crate::c::declarations::Declared;
use crate::c::parse::Node;
use crate::c::program::Program;
use crate::c::resolve::VarRef;
use crate::c::vocabulary::{AtomicCall, Family};
use crate::model::{Location, Operation, Ordering, Role};
use std::cmp::Reverse;
use std::sync::Arc;

#[derive(Clone)]
pub struct Use<'p> {
    /// The expression that names the counter; for an initializer, its value. Where
    /// [`Shared::hides_object`], it is a pointer to the counter.
    pub place: Node<'p>,
    /// What a report quotes: the call, where there is one.
    pub shown: Node<'p>,
    pub kind: UseKind<'p>,
    /// The code behind this use, where it is more than the counter's own.
    pub shared: Option<Arc<Shared<'p>>>,
}

/// Code that other counters may reach too: a macro's body, or whatever a pointer leads to.
#[derive(Default)]
pub struct Shared<'p> {
    /// Every counter that reaches it. If it changes, they all must.
    pub counters: Vec<VarRef<'p>>,
    /// The parameters, variables, members and return values that are `atomic_t *`.
    pub pointers: Vec<VarRef<'p>>,
    /// The operations on those pointers.
    pub uses: Vec<Use<'p>>,
    /// It is a thin wrapper, so it can stay as it is if its calls are rewritten.
    pub is_wrapper: bool,
    /// Which object an operation is on cannot be told from the operation's own function.
    pub hides_object: bool,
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
#[derive(Clone)]
pub struct Unparsed {
    pub location: Location,
}

#[derive(Default)]
pub struct Uses<'p> {
    pub parsed: Vec<Use<'p>>,
    pub unparsed: Vec<Unparsed>,
}

impl<'p> Uses<'p> {
    /// Puts them in order, with the ordering that the calls have in the counter's own header.
    pub fn complete(&mut self, program: &'p Program<'p>, declared: &Declared) {
        self.put_in_order();
        let mut last_puts = (self.parsed.iter_mut())
            .filter_map(|found| match &mut found.kind {
                UseKind::Mapped(matched) => Some(&mut matched.ordering),
                _ => None,
            })
            .filter(|ordering| ordering.to == Ordering::ReleaseAndAcquireOnSuccess)
            .peekable();
        let api = || Api::for_file(program, declared.main().unit.file);
        if last_puts.peek().is_some() && !api().acquires_on_last_put() {
            for ordering in last_puts {
                ordering.to = Ordering::ReleaseAndControl;
                if declared.family == Family::Refcount {
                    ordering.from = ordering.to;
                }
            }
        }
    }

    /// By place, each once. Where two searches disagree about a use, the one that objects is kept.
    /// Under `#if 0`, a use is converted if it maps, and is no obstacle if it does not.
    fn put_in_order(&mut self) {
        self.parsed.retain(|found| {
            let source = &found.shown.unit.source;
            found.matched().is_some() || !source.is_disabled(found.shown.span().start)
        });
        self.parsed.sort_by_cached_key(|found| {
            (
                found.shown.position(),
                found.place.position(),
                found.matched().is_some(),
                Reverse(found.shared.as_ref().map(|shared| shared.counters.len())),
            )
        });
        self.parsed
            .dedup_by_key(|found| (found.shown.position(), found.place.position()));
    }
}

impl<'p> Use<'p> {
    pub fn new(place: Node<'p>, shown: Node<'p>, kind: UseKind<'p>) -> Self {
        Self {
            place,
            shown,
            kind,
            shared: None,
        }
    }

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
