//! Tells a reference count from a tally, a flag or a countdown, by how it is used.

use crate::c::proofs::Life;
use crate::c::sites::{Use, UseKind, is_unused};
use crate::c::tracked::TrackedCounter;
use crate::judge::{Amount, suggests_references};
use crate::lifetime::{At, Code, Death, Goal};
use crate::model::{Operation, Role};
use crate::rules::Effect;

/// Each with the reason, as a clause.
pub enum Class {
    ReferenceCount(String),
    Other(&'static str),
}

impl<'p> TrackedCounter<'p> {
    pub fn classify(&self, life: &Life) -> Class {
        if self
            .declared
            .main()
            .record()
            .is_some_and(|record| record.declarators().any(|var| var.name() == "refcount_t"))
        {
            return Class::Other("it is the inside of refcount_t itself");
        }
        let has = |role| self.has(role);
        let is_hinted = suggests_references(self.declared.word());
        let starts_owned = self.starts_owned();

        // A gauge too can have someone who waits for it to drain before a free.
        let is_evidence = |death: &&Death| {
            starts_owned || is_hinted || (has(Role::Get) && !death.is_waited_for())
        };
        if let Some(end) = life
            .deaths
            .iter()
            .filter(is_evidence)
            .find_map(Death::release)
        {
            let start = match (has(Role::Get), starts_owned) {
                (false, _) => "it is set to the number of owners, and ",
                (true, true) => {
                    "it is set when the object is created, raised for each further owner, and "
                }
                (true, false) => "",
            };
            return Class::ReferenceCount(format!("{start}the last put {}", ending(life, end)));
        }
        let tests_put = self.uses.iter().any(|found| {
            found.role() == Role::Put
                && !found.is(Operation::Put)
                && !is_unused(self.program, found.shown)
                && found.atomic_call().is_none_or(|call| call.is_telling)
                && (is_hinted || !takes_credit(found))
        });
        let has_try_get = self.sites(Operation::TryGet).next().is_some();
        let goes_both_ways = has(Role::Get) && has(Role::Put);
        let reason = if goes_both_ways
            && tests_put
            && (starts_owned || has_try_get)
            && !self.is_taken_by_decrement()
        {
            "it is raised for each owner, and its puts test for the last one"
        } else if is_hinted && goes_both_ways && (tests_put || starts_owned) {
            "it is named as one, and it is raised and lowered"
        } else if self.looks_owned() && tests_put && !has(Role::Get) {
            "it is named as one, it is set to the number of owners, and its puts test for the last one"
        } else if self.looks_owned()
            && self
                .uses
                .iter()
                .any(|found| !matches!(found.kind, UseKind::Mapped(_)))
        {
            "it is named as one and starts at 1"
        } else if self.is_audited() {
            "it is declared as refcount_t"
        } else {
            return Class::Other(self.tally_reason(tests_put, starts_owned));
        };
        Class::ReferenceCount(reason.to_owned())
    }

    /// What must be found after a last put for [`Self::classify`] to make anything of it.
    pub fn classifying_goal(&self) -> Goal {
        match (
            self.starts_owned() || suggests_references(self.declared.word()),
            self.has(Role::Get),
        ) {
            (true, _) => Goal::AnyFree,
            (false, true) => Goal::UnawaitedFree,
            (false, false) => Goal::Nothing,
        }
    }

    /// Named as a reference count and set to 1, whatever else is done with it.
    pub fn looks_owned(&self) -> bool {
        suggests_references(self.declared.word()) && self.starts_owned()
    }

    fn starts_owned(&self) -> bool {
        self.sites(Operation::Set)
            .any(|(_, set)| matches!(self.amount(set), Amount::Exactly(1 | 2)))
    }

    /// `if (!atomic_dec_and_test(&free)) { atomic_inc(&free); return -EBUSY; }`: a lock.
    fn is_taken_by_decrement(&self) -> bool {
        self.mapped()
            .filter(|(_, it)| it.rule.operation == Operation::PutAndTest)
            .any(|(put, matched)| {
                let statement = put.shown.unit.stmt_span(matched.call.data().stmt);
                let first = self
                    .uses
                    .partition_point(|found| found.place.position() <= put.place.position());
                self.uses.get(first).is_some_and(|next| {
                    next.is(Operation::Get)
                        && next.place.unit.file == put.place.unit.file
                        && statement.contains(&next.place.span().start)
                        && next.place.text() == put.place.text()
                })
            })
    }

    fn tally_reason(&self, tests_put: bool, starts_owned: bool) -> &'static str {
        let has = |role| self.has(role);
        match (has(Role::Get), has(Role::Put)) {
            _ if self.uses.is_empty() => "no atomic operation on it was found",
            (false, false) => "it is never raised or lowered: a flag or a stored value",
            (true, false) => "it is only raised: a tally or a sequence number",
            (false, true) => "it is only lowered, and 0 frees nothing: a countdown",
            _ if !tests_put => "no decrement tests for the last reference: a gauge",
            _ if starts_owned => {
                "it is taken by a decrement and given back by an increment: a lock"
            }
            _ => "it does not start at 1, and 0 frees nothing: a gauge or a count of users",
        }
    }
}

fn ending(life: &Life, step: At) -> String {
    let (name, call) = (
        life.code.describe(step),
        life.code.node(step).filter(|it| it.callee().is_some()),
    );
    match call.map(|call| life.code.context.functions.effect(call)) {
        Some(Some(Effect::Wakes | Effect::ChecksWaiters)) => {
            format!("wakes the code that releases the object, with {name}()")
        }
        Some(Some(effect)) if effect.queues() => "queues the work that frees the object".to_owned(),
        Some(_) => format!("releases the object through {name}()"),
        None => "hands the object to the code that frees it".to_owned(),
    }
}

/// A decrement that stops at 0 says whether there was anything to take, not whether it was the last.
fn takes_credit(put: &Use) -> bool {
    put.matched().is_none()
        && put.atomic_call().is_some_and(|call| {
            call.operation.contains("unless") || call.operation.contains("if_positive")
        })
}
