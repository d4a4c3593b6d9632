//! An increment that always finds 0, before other code can find the object, becomes a set.
//!
//! ```c
//! o = kzalloc(sizeof(*o), GFP_KERNEL);
//! atomic_inc(&o->refs);           /* refcount_set(&o->refs, 1); */
//! ```

use super::{Proposal, pointer_in, stands_alone};
use crate::c::parse::{Node, Stmt};
use crate::c::proofs::Life;
use crate::c::sites::{Form, Repair, is_tested};
use crate::c::tracked::{AddedSet, Anchor};
use crate::judge::Amount;
use crate::lifetime::{Code, Op};
use crate::model::{Edit, Hazard, HazardCode, Operation};

/// An increment, or the call of a function or macro that does nothing else.
#[derive(Clone, Copy)]
pub struct Get<'p> {
    pub call: Node<'p>,
    /// A pointer to the object.
    pub object: Node<'p>,
    /// The increment itself, and the pointer in it.
    inner: (Node<'p>, Node<'p>),
}

impl Get<'_> {
    /// The call that sets this counter to 1.
    pub fn as_set(self) -> String {
        let (counter, pointer) = self.inner;
        let object = match self.object.unary("&") {
            _ if self.object.name().is_some() || self.object.member().is_some() => {
                format!("{}->", self.object.one_line())
            }
            Some(value) => format!("{}.", value.one_line()),
            None => format!("({})->", self.object.one_line()),
        };
        let members = counter
            .unit
            .one_line(pointer.data().tokens.end + 1..counter.data().tokens.end);
        format!("refcount_set(&{object}{members}, 1)")
    }
}

/// Returns the gets that find a new object only at times.
pub fn repair<'p>(life: &mut Life<'_, '_, 'p>, proposal: &mut Proposal<'p>) -> Vec<Get<'p>> {
    let (tracked, mut shared, mut seen) =
        (life.code.context.tracked, Vec::<Get>::new(), Vec::new());
    for early in std::mem::take(&mut life.early_gets) {
        let (found, Amount::Exactly(amount)) =
            (&tracked.uses[early.site], life.sites[early.site].amount)
        else {
            continue;
        };
        let is_plain = found.shared.is_none()
            && found
                .matched()
                .is_some_and(|it| matches!(it.form, Form::Call));
        let wrapper = [Some(early.at), early.call]
            .into_iter()
            .flatten()
            .find_map(|at| Some((at, through_wrapper(life, early.site, life.code.node(at)?)?)));
        let call = wrapper.map_or(found.shown, |(_, get)| get.call);
        if seen.contains(&call) || !found.is(Operation::Get) {
            continue;
        }
        seen.push(call);
        let is_new_at = |life: &mut Life, at| {
            let position = life.code.position_of(at)?;
            let object = match &life.code.body(position.body).point(position.point).op {
                Op::Count { counter, .. } => counter.clone(),
                op => op.operands().first()?.pointee()?,
            };
            Some(life.solver.is_always_new(position, &object))
        };
        // A wrapper stays one, unless it is a constructor's own.
        let at = match wrapper {
            Some((at, get))
                if amount == 1 && is_new_at(life, at) == Some(true) && !is_only_call(life, get) =>
            {
                proposal.tracked.added_sets.push(AddedSet {
                    anchor: Anchor::InPlaceOf(get.call),
                    object: get.object,
                });
                proposal
                    .edits
                    .push((get.call.unit, Edit::replace(get.call.span(), get.as_set())));
                get.call
            }
            _ if is_plain
                && wrapper.is_none_or(|(_, get)| is_only_call(life, get))
                && life.solver.always_finds_new(early.site) =>
            {
                proposal.change(
                    early.site,
                    Operation::Set,
                    Form::Call,
                    Some(Repair::SetTo(amount)),
                );
                found.shown
            }
            _ => {
                shared.extend(
                    wrapper
                        .map(|(_, get)| get)
                        .or_else(|| direct(found.shown, found.place))
                        .filter(|_| amount == 1),
                );
                continue;
            }
        };
        let message = format!(
            "this get always finds a new object with a count of 0, so the patch makes it a set of {amount}"
        );
        let hazard = Hazard::review(HazardCode::StartsAtZero, at.location(), message);
        proposal.hazards.push(hazard.advice(
            "no other code can find the object before this, so nothing sees the difference",
        ));
    }
    shared
}

/// Replacing the only call of a static function would leave it unused.
fn is_only_call<'p>(life: &Life<'_, '_, 'p>, get: Get<'p>) -> bool {
    let unit = get.inner.0.unit;
    let mut references = life.code.context.tracked.program.references(unit, |_| true);
    unit.is_static() && references.nth(1).is_none()
}

fn direct<'p>(call: Node<'p>, counter: Node<'p>) -> Option<Get<'p>> {
    let object = pointer_in(counter).filter(|_| stands_alone(call))?;
    Some(Get {
        call,
        object,
        inner: (counter, object),
    })
}

/// `call` as a get, if it calls the function or macro that holds the increment and little else.
fn through_wrapper<'p>(life: &Life<'_, '_, 'p>, site: usize, call: Node<'p>) -> Option<Get<'p>> {
    let found = &life.code.context.tracked.uses[site];
    let (unit, pointer) = (found.shown.unit, pointer_in(found.place)?);
    let [parameter] = *unit.parameters() else {
        return None;
    };
    // It may check for NULL, and give the pointer back.
    let is_harmless = |node: Node| {
        let is_parameter = node.without_parens().var() == Some(parameter);
        found.shown.contains(node)
            || is_parameter
            || node.literal_truth() == Some(false)
            || (is_tested(node) && node.unary("!").is_some())
    };
    let is_thin =
        unit.nodes().all(is_harmless) && pointer.without_parens().var() == Some(parameter);
    let is_call = call.called() == unit.name()
        && call.parent().is_none()
        && matches!(call.stmt(), Some(Stmt::Expr(_)))
        && !call.unit.is_macro()
        // Writing the call anew would drop an `#if` in its argument.
        && !call.text().contains('#');
    // A set in its place has no such check.
    let takes_null = unit.mentions(parameter).any(is_tested);
    (is_thin && is_call && (!takes_null || is_checked_before(call.argument(0)?))).then_some(Get {
        call,
        object: call.argument(0)?,
        inner: (found.place, pointer),
    })
}

/// Whether its function has tested a pointer, or looked behind it, by the time of this mention.
fn is_checked_before(pointer: Node) -> bool {
    let checks = |it: Node| {
        let parent = it.with_parens().parent();
        is_tested(it)
            || it.comparison().is_some()
            || parent.is_some_and(|it| {
                it.is_arrow() || it.called().is_some_and(|it| it.starts_with("IS_ERR"))
            })
    };
    let mut earlier = pointer.unit.nodes().take_while(|it| it.id < pointer.id);
    pointer.unary("&").is_some() || earlier.any(|it| it.text() == pointer.text() && checks(it))
}

/// A set of 0 on a new object has no purpose once a set of 1 follows it.
pub fn drop_zero_sets<'p>(life: &mut Life<'_, '_, 'p>, proposal: &mut Proposal<'p>) {
    let tracked = life.code.context.tracked;
    let changed = proposal
        .tracked
        .mapped()
        .filter(|(_, it)| matches!(it.repair, Some(Repair::SetTo(_))))
        .map(|(found, _)| found.shown);
    let sets: Vec<Node> = changed
        .chain(proposal.tracked.added_sets.iter().map(|added| added.object))
        .collect();
    for (index, found) in tracked.uses.iter().enumerate() {
        let is_zero_set = found.is(Operation::Set)
            && life.sites[index].amount.is_zero()
            && stands_alone(found.shown);
        let block = |node: Node| node.unit.stmts[node.data().stmt as usize].parent;
        let follows = |set: &&Node| {
            std::ptr::eq(set.unit, found.shown.unit)
                && set.id > found.shown.id
                && block(**set) == block(found.shown)
        };
        match (is_zero_set, sets.iter().find(follows), sets.first()) {
            (true, Some(&set), _)
                if tracked.uses.get(index + 1).is_some_and(|next| {
                    next.shown == set && next.place.text() == found.place.text()
                }) =>
            {
                proposal.remove(index, set)
            }
            (true, _, Some(&set)) if life.solver.always_finds_new(index) => {
                proposal.remove(index, set)
            }
            _ => {}
        }
    }
}
