//! Puts a variable's value in its place, so that steps name the same data in the same way.
//!
//! ```c
//! struct work_struct *item = &o->work;
//! schedule_work(item);                    /* reads as schedule_work(&o->work) */
//! ```

use super::body::{Body, Callee, Local, Op, Operand, Place, PointId, Root, Step};

/// Only the latest copies are kept, and none through a longer loop, which keeps this linear.
const MOST_COPIES: usize = 16;
const LONGEST_LOOP: PointId = 1000;

/// From the step `since` on, `variable` equals `value`.
struct Copied {
    variable: Local,
    value: Operand,
    since: PointId,
}

impl Copied {
    /// Whether it still holds at and after a step, however control comes there.
    fn survives(&self, body: &Body, id: PointId) -> bool {
        self.is_known_at(body, id) && !self.is_undone_by(&body.point(id).op)
    }

    fn is_known_at(&self, body: &Body, id: PointId) -> bool {
        (body.point(id).previous.iter()).all(|&from| from >= self.since)
    }

    fn is_undone_by(&self, op: &Op) -> bool {
        let source = self.value.place().map(|it| it.root);
        match op {
            Op::Assign(to, _) | Op::Create(_, to, _) | Op::Initialize(to) if !to.is_memory() => {
                let is_read = self.value.place().is_some_and(Place::is_memory)
                    || matches!(self.value, Operand::Copy(_));
                to.root == Root::Local(self.variable) || (is_read && Some(to.root) == source)
            }
            &Op::Forget(first) => {
                self.variable >= first || matches!(source, Some(Root::Local(it)) if it >= first)
            }
            _ => false,
        }
    }

    fn replace_in_place(&self, place: &mut Place) {
        if let (Root::Local(local), [Step::Deref, rest @ ..]) = (place.root, &place.steps[..])
            && local == self.variable
            && let Some(pointee) = self.value.pointee()
        {
            *place = pointee.then(rest);
        }
    }

    fn replace_in_operand(&self, operand: &mut Operand) {
        match operand {
            Operand::Copy(place) if *place == Place::local(self.variable) => {
                *operand = self.value.clone()
            }
            Operand::Copy(place) | Operand::Address(place) => self.replace_in_place(place),
            Operand::Number(_) | Operand::Function(_) => {}
        }
    }

    fn replace_in(&self, op: &mut Op) {
        let replace = |operand| self.replace_in_operand(operand);
        match op {
            Op::Assign(to, value) => {
                self.replace_in_place(to);
                replace(value);
            }
            Op::Compute(.., operands) => operands.iter_mut().for_each(replace),
            Op::Branch { value, .. } => replace(value),
            Op::Call {
                callee, arguments, ..
            } => {
                if let Callee::Value(function, _) = callee {
                    replace(function);
                }
                arguments.iter_mut().for_each(replace);
            }
            Op::Count {
                counter,
                amount,
                release,
                ..
            } => {
                self.replace_in_place(counter);
                replace(amount);
                release.iter_mut().for_each(|it| replace(&mut it.0));
            }
            Op::Create(_, place, _) | Op::Initialize(place) => self.replace_in_place(place),
            Op::Skip | Op::Choose | Op::Forget(_) | Op::Unreadable => {}
        }
    }
}

impl Body {
    /// Its edges must be known.
    pub fn forward_copies(&mut self) {
        let is_shared = self.addressed_locals();
        let mut copies: Vec<Copied> = Vec::new();
        for id in 0..self.points.len() as PointId {
            copies.retain(|it| it.is_known_at(self, id));
            if !copies.is_empty() && self.point(id).previous.iter().any(|&from| from >= id) {
                let last = self.last_point_before(id);
                copies.retain(|it| {
                    last - id <= LONGEST_LOOP && (id..=last).all(|step| it.survives(self, step))
                });
            }
            let op = &mut self.points[id as usize].op;
            copies.iter().for_each(|it| it.replace_in(op));
            copies.retain(|it| !it.is_undone_by(op));
            copies.extend(self.copy_at(id, &is_shared));
            if copies.len() > MOST_COPIES {
                copies.remove(0);
            }
        }
    }

    /// For each local: whether other code may change it.
    fn addressed_locals(&self) -> Vec<bool> {
        let mut is_shared = vec![false; self.temporaries.len()];
        for operand in self.points.iter().flat_map(|it| it.op.operands()) {
            if let Operand::Address(place) = operand
                && let (Root::Local(local), false) = (place.root, place.is_memory())
            {
                is_shared[local as usize] = true;
            }
        }
        is_shared
    }

    /// A step that gives a variable another one, or an address that takes no load to find.
    fn copy_at(&self, id: PointId, is_shared: &[bool]) -> Option<Copied> {
        let Op::Assign(to, value) = &self.point(id).op else {
            return None;
        };
        let own = |root| match root {
            Root::Local(local) if !self.is_temporary(root) && !is_shared[local as usize] => {
                Some(local)
            }
            _ => None,
        };
        let are_members = |steps: &[Step]| steps.iter().all(|it| matches!(it, Step::Member(_)));
        let from = value.place().filter(|it| it.root != to.root)?;
        let is_steady = match (value, &from.steps[..]) {
            (Operand::Copy(_), steps) => steps.is_empty() && own(from.root).is_some(),
            (_, [Step::Deref, rest @ ..]) => own(from.root).is_some() && are_members(rest),
            (_, steps) => !self.is_temporary(from.root) && are_members(steps),
        };
        let variable = own(to.root).filter(|_| is_steady && to.steps.is_empty())?;
        Some(Copied {
            variable,
            value: value.clone(),
            since: id,
        })
    }
}
