//! Finds the other names that an object has, where a path starts in the middle of a function.

use super::body::{Arithmetic, Callee, Op, Operand, Place, PointId, Root, Step};
use super::code::{Position, Target};
use super::path::Path;
use super::solver::Solver;
use super::state::{Count, State};

/// Names that were given further back than this are not found, so a free through one is not seen.
const FARTHEST: PointId = 1500;

/// A place, the step that gives it its value, and how many of the written and given places come later.
type Equality<'b> = (Place, &'b Op, [usize; 2]);

impl Solver<'_> {
    /// Adds what the assignments before `start` say, if every path has them and nothing undid them.
    pub(super) fn widen(&mut self, start: Position, state: &mut State) {
        let body = self.code.body(start.body);
        let (mut written, mut given): (Vec<Place>, Vec<Place>) = Default::default();
        let mut equalities: Vec<Equality> = Vec::new();
        // The earliest point from which control can jump into the code that has been passed.
        let (mut earliest, mut latest) = (start.point, start.point);
        for id in (start.point.saturating_sub(FARTHEST)..=start.point).rev() {
            let point = body.point(id);
            if let Some(to) = point.op.written().filter(|_| id < start.point) {
                let is_stale = |place: &Place| written.iter().any(|other| depends_on(place, other));
                let is_reloaded = |value: &Operand| matches!(value, Operand::Copy(place) if given.iter().any(|other| depends_on(place, other)));
                let is_kept = !point.op.places().chain([&to]).any(is_stale)
                    && !point.op.operands().iter().any(is_reloaded)
                    && !is_reloaded(&Operand::Copy(to.clone()));
                if earliest >= id && is_kept {
                    equalities.push((to.clone(), &point.op, [written.len(), given.len()]));
                }
                if !body.is_temporary(to.root) && !written.contains(&to) {
                    written.push(to);
                }
                given.extend(changed_by_call(&point.op, state));
                if written.len() > 100 || given.len() > 400 {
                    break;
                }
            }
            for &from in &point.previous {
                earliest = earliest.min(from);
                // The rest of a loop around the start runs between, too.
                if from >= latest {
                    if from - latest > FARTHEST {
                        return self.apply(&equalities, [&written, &given], state);
                    }
                    let later = (latest..=from).filter_map(|later| body.point(later).op.written());
                    written.extend(later.filter(|to| !body.is_temporary(to.root)));
                    latest = from + 1;
                }
            }
        }
        self.apply(&equalities, [&written, &given], state);
    }

    fn apply(&mut self, equalities: &[Equality], changed: [&[Place]; 2], state: &mut State) {
        // Back to where the object came from, forwards to what else was taken from there, and again.
        for _ in 0..2 {
            for (to, op, [written, given]) in equalities.iter().chain(equalities.iter().rev()) {
                let mut later = changed[0][..*written].iter().chain(&changed[1][..*given]);
                let member = (self.member_returned(op, to, state))
                    .filter(|place| !later.any(|other| depends_on(place, other)))
                    .map(Operand::Copy);
                let value = match op {
                    Op::Assign(_, value) => Some(value),
                    Op::Compute(_, Arithmetic::Offset | Arithmetic::Sum, operands) => {
                        operands.first()
                    }
                    _ => (member.as_ref()).or_else(|| self.argument_returned(op, to, state)),
                };
                let Some(value) = value else { continue };
                for route in state.routes(&Operand::Copy(to.clone())) {
                    if let ([Step::Deref, rest @ ..], Some(pointee)) =
                        (&route.steps[..], value.pointee())
                    {
                        state.add(pointee.then(rest), route.mark);
                    }
                }
                for route in state.routes(value) {
                    state.add(to.clone().then(&route.steps), route.mark);
                }
            }
        }
    }

    /// Where a call has the object from, if its function is no more than `return owner->member;`.
    fn member_returned(&self, op: &Op, result: &Place, state: &State) -> Option<Place> {
        let Op::Call {
            callee: Callee::Value(Operand::Function(name), _),
            arguments,
            ..
        } = op
        else {
            return None;
        };
        if state.count != Count::Dead || !state.is_pointer(&Operand::Copy(result.clone())) {
            return None;
        }
        let [Target::Body(body)] = self.code.targets(*name, self.effort())[..] else {
            return None;
        };
        let body = self.code.body(body);
        let mut ops = (body.points.iter().map(|it| &it.op))
            .filter(|it| !matches!(it, Op::Skip | Op::Forget(_)));
        match (ops.next()?, ops.next()) {
            (Op::Assign(to, Operand::Copy(from)), None)
                if let (Root::Result, Root::Local(index), [Step::Deref, rest @ ..]) =
                    (to.root, from.root, &from.steps[..])
                    && body.is_parameter(from.root)
                    && !rest.iter().any(|it| matches!(it, Step::Index(_))) =>
            {
                Some(arguments.get(index as usize)?.pointee()?.then(rest))
            }
            _ => None,
        }
    }

    /// The argument whose object a small function such as `to_foo()` gives back.
    fn argument_returned<'o>(
        &mut self,
        op: &'o Op,
        result: &Place,
        state: &State,
    ) -> Option<&'o Operand> {
        const SMALL: usize = 60;
        let Op::Call {
            callee: Callee::Value(Operand::Function(name), _),
            arguments,
            ..
        } = op
        else {
            return None;
        };
        let (index, argument) = (0..).zip(arguments).find(|it| it.1.place().is_some())?;
        if state.is_pointer(&Operand::Copy(result.clone())) == state.is_pointer(argument) {
            return None;
        }
        let targets = self.code.targets(*name, self.effort());
        let gives_it_back = |target: &Target| {
            let &Target::Body(body) = target else {
                return false;
            };
            let entry = Path::on(&Place::local(index).then(&[Step::Deref]), Count::Tested);
            let result = Operand::Copy(Root::Result.into());
            self.code.body(body).points.len() < SMALL && {
                let summary = self.summary(body, entry);
                !summary.exits.is_empty()
                    && summary
                        .exits
                        .iter()
                        .all(|(_, exit)| exit.state.is_pointer(&result))
            }
        };
        targets.iter().all(gives_it_back).then_some(argument)
    }
}

/// The variables whose address a call is given. After a last put, where a wrong name would pass
/// for a free, also the memory that it is given.
fn changed_by_call(op: &Op, state: &State) -> Vec<Place> {
    let Op::Call {
        callee: Callee::Value(..),
        arguments,
        ..
    } = op
    else {
        return Vec::new();
    };
    let is_changed = |place: &Place| !place.is_memory() || state.count == Count::Dead;
    arguments
        .iter()
        .filter_map(Operand::pointee)
        .filter(is_changed)
        .collect()
}

/// Whether an assignment to `written` may change which memory `place` is, or what it holds.
fn depends_on(place: &Place, written: &Place) -> bool {
    let is_index =
        |step: &Step| matches!(*step, Step::Index(local) if *written == Place::local(local));
    place.below(written).is_some() || place.steps.iter().any(is_index)
}
