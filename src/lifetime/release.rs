//! A release that comes to a plain get may have come back to its own object, by way of a back
//! pointer or a lookup. So any get counts, on whichever object.
//!
//! ```c
//! flush(o->port);        /* takes a reference on port->owner */
//! kfree(o);
//! ```

use super::accesses::{Found, Next, Range, Search, search_after};
use super::body::{BodyId, Callee, Op, Operand};
use super::code::{Effort, Position, Target};
use super::death::Death;
use super::signs::Signs;
use super::solver::Solver;
use crate::judge::{Proof, Trace};
use crate::model::{HazardCode, Operation};
use crate::rules::Effect;
use std::cell::RefCell;
use std::rc::Rc;

impl Solver<'_> {
    pub(super) fn get_in_release(&mut self, death: &Death) -> Option<Proof> {
        let (code, outcome) = (self.code, &death.outcome);
        (!outcome.ends.is_empty()).then_some(())?;
        let mut parts = [self.first_parts(death), outcome.finishers.clone()].concat();
        let mut next = 0;
        let (at, message) = loop {
            let start = *parts.get(next)?;
            next += 1;
            match self.get_in_part(death, start, &mut parts) {
                Search::Nothing => {}
                Search::Stopped => {
                    break (
                        death.at,
                        "the release that follows this put is too long to follow, and may come to an increment",
                    );
                }
                Search::Found(Found { position, .. }) => {
                    break (
                        code.at(position),
                        "the release of an object comes to this increment, which is not shown to be on another object",
                    );
                }
            }
        };
        let trace = Trace::new(HazardCode::Revived, code.locate(at), message);
        Some(Proof::Unknown(
            trace.step(code.locate(death.at), "the last put"),
        ))
    }

    /// The release function of a `kref`, and what follows the put unless the object is gone by then.
    fn first_parts(&self, death: &Death) -> Vec<Position> {
        let body = self.code.body(death.position.body);
        let Op::Count {
            release: Some(release),
            ..
        } = &body.point(death.position.point).op
        else {
            return vec![death.position];
        };
        let targets = self.code.targets(release.1, self.effort());
        let entries =
            (targets.iter().filter_map(|it| it.body())).map(|body| Position { body, point: 0 });
        entries
            .chain((!death.frees_at_once()).then_some(death.position))
            .collect()
    }

    /// Searches from `start` to the object's end, and adds the callbacks on the way to `parts`.
    fn get_in_part(&self, death: &Death, start: Position, parts: &mut Vec<Position>) -> Search {
        let (code, outcome, parts) = (self.code, &death.outcome, RefCell::new(parts));
        let operation = |op: &Op| match *op {
            Op::Count { site, .. } => self.sites[site].operation,
            _ => None,
        };
        let visit = |op: &Op, Found { position: step, .. }| {
            for body in self.callbacks(op, step.body, outcome.is_deferred) {
                let (mut parts, entry) = (parts.borrow_mut(), Position { body, point: 0 });
                if !parts.contains(&entry) {
                    parts.push(entry);
                }
            }
            match operation(op) {
                Some(Operation::Get) => Next::Found,
                Some(Operation::Set) => Next::Stop,
                _ if op.effect() == Some(Effect::Frees)
                    && outcome.ends.contains(&code.at(step)) =>
                {
                    Next::Stop
                }
                // A loop has gone on to another object.
                _ if step.body == start.body && step.point < start.point => Next::Stop,
                _ => Next::Go,
            }
        };
        let callees = |name, caller| {
            let mut all = code.near_callees(name, caller);
            // The put of another object is searched by itself.
            all.retain(|&body| body != death.position.body && body != start.body);
            all
        };
        let callers = |body: BodyId| match outcome.climbed.contains(&body) {
            true => code
                .callers(body, Effort::Full)
                .uncut()
                .or_else(|| code.near_callers(body).uncut()),
            false => Some(Vec::new()),
        };
        let range = Range {
            callers: &callers,
            callees: &callees,
            fenced: &[],
        };
        let result = if start == death.position {
            Signs::ONE
        } else {
            Signs::ANY
        };
        search_after(code, start, result, range, &visit)
    }

    /// The functions that a step hands to other code. Work counts only if the free is left to some.
    fn callbacks(&self, op: &Op, caller: BodyId, is_deferred: bool) -> Vec<BodyId> {
        let code = self.code;
        let given = op.operands().iter().filter_map(|it| match *it {
            Operand::Function(name) => Some(name),
            _ => None,
        });
        let targets: Vec<Rc<[Target]>> = match (op, op.known()) {
            (
                Op::Call {
                    callee: Callee::Value(..),
                    ..
                },
                _,
            ) => {
                return given
                    .flat_map(|name| code.near_callees(name, caller))
                    .collect();
            }
            (_, Some((known, _))) if known.effect == Effect::CallsBack => {
                given.map(|name| code.targets(name, Effort::Full)).collect()
            }
            (_, Some((known, arguments))) if known.effect.queues() && is_deferred => {
                let item = arguments
                    .get(known.argument)
                    .and_then(|it| it.place()?.last_name());
                Vec::from_iter(item.map(|(name, _)| code.handlers(name, Effort::Full)))
            }
            _ => Vec::new(),
        };
        targets
            .iter()
            .flat_map(|all| all.iter())
            .filter_map(|it| it.body())
            .collect()
    }
}
