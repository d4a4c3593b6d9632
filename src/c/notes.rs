//! For each site that loses ordering: what is lost, and what that means for the code after it.

use super::flow::{Event, Next, Outcome, Walk};
use super::parse::{Expr, Node};
use super::sites::{Match, Use};
use super::subject::Subject;
use super::vocabulary::{
    freed_argument, is_full_barrier, is_lock, is_lockless_wake, is_unlock, keeps_truth,
};
use crate::model::{Operation, Ordering};

/// How many later accesses a note names.
const MOST_NAMED: usize = 3;

/// The first things that the code does on one outcome of a site.
struct Sequel<'p> {
    accesses: Vec<Node<'p>>,
    has_more: bool,
    tells_caller: bool,
}

impl<'p> Sequel<'p> {
    fn of(
        matched: &Match<'p>,
        succeeded: Option<bool>,
        most: usize,
        counts: impl Fn(Node<'p>) -> bool,
    ) -> Self {
        let outcome =
            Outcome::given(succeeded.map_or_else(Vec::new, |succeeded| matched.truths(succeeded)));
        let mut sequel = Self {
            accesses: Vec::new(),
            has_more: false,
            tells_caller: false,
        };
        let mut steps = 0;
        Walk::new(matched.call.unit).after(matched.call, &outcome, |event, ()| {
            steps += 1;
            match event {
                Event::Exit(value) => {
                    sequel.tells_caller |=
                        value.is_some_and(|value| outcome.truth_of(value).is_some())
                }
                Event::Evaluated(node)
                    if node != matched.call && is_access(node) && counts(node) =>
                {
                    sequel.has_more = sequel.accesses.len() == most;
                    sequel.accesses.extend((!sequel.has_more).then_some(node));
                }
                _ => sequel.has_more = steps > 400,
            }
            if sequel.has_more {
                Next::Found(())
            } else {
                Next::Go
            }
        });
        sequel
    }

    fn list(&self) -> String {
        let mut named: Vec<String> = self.accesses.iter().map(|&access| quote(access)).collect();
        named.extend(self.has_more.then(|| "more".to_owned()));
        match named.split_last() {
            Some((last, [])) => last.clone(),
            Some((last, rest)) => format!("{} and {last}", rest.join(", ")),
            None => String::new(),
        }
    }
}

fn is_hint(node: Node) -> bool {
    node.called()
        .is_some_and(|name| keeps_truth(name) && !name.contains("WARN") || name == "container_of")
}

/// A call, or a load or store through a pointer, that is not part of a larger one.
fn is_access(node: Node) -> bool {
    let touches_memory = |node: Node| {
        (node.callee().is_some() && !is_hint(node)) || node.is_arrow() || node.unary("*").is_some()
    };
    let is_inside = |outer: Node| {
        touches_memory(outer)
            || outer.unary("&").is_some()
            || matches!(outer.kind(), Expr::Unevaluated(_))
    };
    touches_memory(node) && !node.ancestors().any(is_inside)
}

fn quote(node: Node) -> String {
    const LONGEST: usize = 40;
    let store = node
        .parent()
        .filter(|parent| parent.assignment().is_some() && parent.text().len() <= LONGEST);
    let mut text = store.unwrap_or(node).one_line();
    if let Some(callee) = node.callee().filter(|_| text.len() > LONGEST) {
        text = format!("{}()", callee.one_line());
    }
    format!("{text} ({})", node.location())
}

fn calls(node: Node, test: fn(&str) -> bool) -> bool {
    node.called().is_some_and(test)
}

pub fn note<'p>(subject: &Subject<'p>, site: &Use<'p>) -> Option<String> {
    let matched = site.matched().filter(|matched| {
        matched.ordering.change().loses_ordering() && !matched.is_folded_away()
    })?;
    let sentences = match matched.rule.operation {
        Operation::PutAndTest | Operation::PutAndLock => after_tested_put(matched),
        Operation::TryGet => after_try_get(subject, matched),
        Operation::PutIfLast | Operation::PutUnlessLast => format!(
            "Later loads are no longer ordered after it. {}",
            unordered(matched, Some(true), "its success")
        ),
        Operation::Get => format!(
            "It is no longer a barrier for earlier or later accesses. {}",
            unordered(matched, None, "it")
        ),
        _ => format!(
            "Later accesses are no longer ordered after it. {}",
            unordered(matched, None, "it")
        ),
    };
    Some(sentences)
}

fn function(matched: &Match) -> String {
    format!("{}()", matched.call.unit.name().unwrap_or("this code"))
}

/// What follows an outcome that gives later accesses no ordering.
fn unordered(matched: &Match, succeeded: Option<bool>, what: &str) -> String {
    let sequel = Sequel::of(matched, succeeded, 1, |node| !calls(node, is_unlock));
    match sequel.accesses.first() {
        Some(&barrier) if calls(barrier, is_full_barrier) => {
            format!("Enough here: {} follows {what}.", quote(barrier))
        }
        Some(&free) if !sequel.has_more && free.called().and_then(freed_argument).is_some() => {
            format!("Enough here: only {} follows {what}.", quote(free))
        }
        Some(&access) => format!("Look at {}, the first access after {what}.", quote(access)),
        None if sequel.tells_caller => format!(
            "{} returns the result: look at what its callers do next.",
            function(matched)
        ),
        None => format!("No access follows {what} in {}.", function(matched)),
    }
}

fn after_tested_put(matched: &Match) -> String {
    let last = Sequel::of(matched, Some(true), MOST_NAMED, |_| true);
    let other = Sequel::of(matched, Some(false), 1, |node| !calls(node, is_unlock));
    let lost = "Lost: a put that is not the last no longer orders later accesses.";
    if last.accesses.is_empty() && last.tells_caller {
        return format!(
            "{lost} {} returns the result: look at what its callers do when it is false.",
            function(matched)
        );
    }
    if let Some(&wake) = last
        .accesses
        .iter()
        .take_while(|&&node| !calls(node, is_full_barrier))
        .find(|&&node| calls(node, is_lockless_wake))
    {
        return format!(
            "Lost: the decrement is no longer ordered before later loads. Look at {}, which needs that.",
            quote(wake)
        );
    }
    let held = if matched.rule.operation == Operation::PutAndLock {
        ", with the lock held"
    } else {
        ""
    };
    let follows = match last.accesses.len() {
        0 => format!("nothing follows the last put in {}", function(matched)),
        1 => format!(
            "the only thing that follows the last put is {}{held}",
            last.list()
        ),
        _ => format!("the last put is followed by {}", last.list()),
    };
    match other.accesses.first() {
        None => format!(
            "{lost} Enough here: {follows}, and nothing follows any other in {}.",
            function(matched)
        ),
        Some(&barrier) if calls(barrier, is_full_barrier) => format!(
            "{lost} Enough here: {} follows it, and {follows}.",
            quote(barrier)
        ),
        Some(&access) => format!(
            "{lost} Look at {}, which follows such a put. ACQUIRE covers the rest: {follows}.",
            quote(access)
        ),
    }
}

fn after_try_get<'p>(subject: &Subject<'p>, matched: &Match<'p>) -> String {
    if matched.ordering.to == Ordering::AcquireOnSuccess {
        return "Lost: earlier accesses are no longer ordered before it. Later ones, such as a check of the key, still come after it.".to_owned();
    }
    let lost = "Lost: earlier accesses and later loads are no longer ordered against it.";
    let is_rcu = |lock: Node| lock.one_line().contains("rcu");
    match matched
        .call
        .lock_held()
        .or_else(|| lock_in_only_caller(subject, matched.call))
    {
        Some(lock) if !is_rcu(lock) => format!(
            "{lost} It runs under {}: enough if the object is added and removed under that lock.",
            quote(lock)
        ),
        Some(section) => {
            let recheck = Sequel::of(matched, Some(true), 1, |node| !calls(node, is_unlock));
            let in_section = recheck
                .accesses
                .first()
                .filter(|access| !calls(**access, is_lock) && access.lock_held().is_some());
            let look = in_section.map_or_else(String::new, |&access| {
                format!(
                    " Look at {} if it must see the state at the time of the increment.",
                    quote(access)
                )
            });
            format!(
                "{lost} It runs inside {}, where the RCU lookup orders the object's initialization.{look}",
                quote(section)
            )
        }
        None => format!(
            "{lost} No lock or RCU section is seen around it in {}. {}",
            function(matched),
            unordered(matched, Some(true), "its success")
        ),
    }
}

fn lock_in_only_caller<'p>(subject: &Subject<'p>, site: Node<'p>) -> Option<Node<'p>> {
    let mut references = subject
        .program
        .references(site.unit, |_| site.unit.is_static());
    references
        .next()
        .filter(|_| references.next().is_none())?
        .lock_held()
}
