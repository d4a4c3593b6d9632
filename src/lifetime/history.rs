//! What has happened to an object by the time that a step is reached.

use super::body::{
    Arithmetic, Callee, Op, Operand, Origin, Place, Point, PointId, Root, SiteId, Step,
};
use super::calls::Call;
use super::code::{Position, Target};
use super::path::{Note, Path, Value};
use super::signs::Signs;
use super::solver::{End, Ending, Run, Solver};
use super::state::{Count, Held, Mark, State};
use crate::judge::Amount;
use crate::rules::{Effect, Known};
use rustc_hash::FxHashSet;

/// How far back a history is read. An object from further back is taken to come with no reference.
#[derive(Clone, Copy)]
pub struct Depth {
    /// How often the pointer may have been copied.
    copies: u8,
    /// How many steps before the goal.
    steps: PointId,
}

impl Depth {
    pub const WHOLE: Self = Self {
        copies: 10,
        steps: PointId::MAX,
    };
    pub const NEAR: Self = Self {
        copies: 0,
        steps: 24,
    };

    fn with_copies(self, copies: u8) -> Self {
        Self { copies, ..self }
    }
}

/// Only so far into a function is it walked from its entry for the values of its variables.
const FARTHEST_FLAG: PointId = 200;

impl<'c> Solver<'c> {
    /// What is known of a use's amount, given the tests and assignments on the way to it.
    pub fn narrowed_amount(&mut self, site: SiteId) -> Amount {
        let (known, mut signs) = (self.sites[site].amount, Signs::NONE);
        for &goal in &self.code.positions(site).calls {
            self.begin(20);
            let run = self.run_to(goal);
            let body = self.code.body(goal.body);
            let (Op::Count { amount, .. }, []) = (&body.point(goal.point).op, &run.endings[..])
            else {
                return known;
            };
            signs = run
                .arrivals
                .iter()
                .fold(signs, |all, path| all.or(path.signs(amount)));
        }
        let may_be_negative = known == Amount::Unknown && signs.may_be(Signs::NEGATIVE);
        match signs {
            _ if may_be_negative || signs == Signs::NONE => known,
            _ if signs.may_be(Signs::ZERO) => Amount::NotNegative,
            _ => Amount::Positive,
        }
    }

    /// The ways from a function's entry to a step, whatever the object.
    fn run_to(&mut self, goal: Position) -> Run {
        // The walk needs an object to follow, and any will do.
        let place = Place::from(Root::Config(0)).then(&[Step::Deref]);
        let path = Path::on(&place, Count::Tested);
        self.run_until(Position { point: 0, ..goal }, vec![path], goal.point)
    }

    /// The numbers that a function's own variables are known to hold at a step, such as the error
    /// code on the way to a `goto`.
    pub(super) fn values_at(&mut self, goal: Position) -> Vec<(Place, Value)> {
        let mut run = self.run_to(goal);
        let Some(mut known) = run.arrivals.pop().filter(|_| run.endings.is_empty()) else {
            return Vec::new();
        };
        run.arrivals.into_iter().for_each(|other| known.join(other));
        let body = self.code.body(goal.body);
        let is_own = |place: &Place| {
            matches!(place.root, Root::Local(_))
                && !body.is_temporary(place.root)
                && !place.is_memory()
        };
        known.facts.values.retain(|(place, _)| is_own(place));
        known.facts.values
    }

    /// The same, unless the step is far into its function.
    pub(super) fn early_values_at(&mut self, goal: Position) -> Vec<(Place, Value)> {
        match goal.point < FARTHEST_FLAG {
            true => self.values_at(goal),
            false => Vec::new(),
        }
    }

    /// The same, but only if an earlier step gives a variable a number, which saves most walks.
    pub(super) fn presets_at(&mut self, goal: Position) -> Vec<(Place, Value)> {
        let body = self.code.body(goal.body);
        let presets = |it: &Point| {
            matches!(&it.op, Op::Assign(to, Operand::Number(signs))
                if *signs != Signs::ANY && !to.is_memory() && !body.is_temporary(to.root))
        };
        match goal.point < FARTHEST_FLAG && body.points[..goal.point as usize].iter().any(presets) {
            true => self.values_at(goal),
            false => Vec::new(),
        }
    }

    /// As [`Self::paths_to`]. That none is found shows nothing of a step that can be reached: the
    /// object then comes with no reference.
    pub(super) fn arrivals(
        &mut self,
        goal: Position,
        place: &Place,
        blank: &State,
        depth: Depth,
    ) -> Result<Vec<Path>, Box<Ending>> {
        let mut paths = self.paths_to(goal, place, blank, depth)?;
        if paths.is_empty() && self.code.body(goal.body).can_reach(goal.point) {
            paths.push(Path::on_other(place, blank));
        }
        Ok(paths)
    }

    /// All the paths that come to `goal` with the object in `place`, from where it got there.
    fn paths_to(
        &mut self,
        goal: Position,
        place: &Place,
        blank: &State,
        depth: Depth,
    ) -> Result<Vec<Path>, Box<Ending>> {
        let place = &place.clone().storage();
        let mut all = Vec::new();
        for point in self.definitions(goal, place, depth) {
            let start = Position { point, ..goal };
            let Some((start, paths)) = self.paths_from(start, place, blank, depth)? else {
                continue;
            };
            all.extend(
                self.arrivals_from(start, paths, goal.point)?
                    .into_iter()
                    .filter(|path| path.state.has(place, Mark::Object)),
            );
        }
        Ok(all)
    }

    /// The paths that come to a call with the object in `place`, once that call has returned.
    fn paths_through(
        &mut self,
        call: Position,
        place: &Place,
        blank: &State,
        depth: Depth,
    ) -> Result<Vec<Path>, Box<Ending>> {
        let paths = self.arrivals(call, place, blank, depth)?;
        let next = self.after(call).unwrap_or(call);
        self.arrivals_from(call, paths, next.point)
    }

    fn arrivals_from(
        &mut self,
        start: Position,
        paths: Vec<Path>,
        goal: PointId,
    ) -> Result<Vec<Path>, Box<Ending>> {
        let run = self.run_until(start, paths, goal);
        let is_gap = |ending: &Ending| matches!(ending.end, End::Limit | End::Unreadable);
        match run.endings.into_iter().find(is_gap) {
            Some(gap) => Err(Box::new(gap)),
            None => Ok(run.arrivals),
        }
    }

    /// The last steps before `goal` that give `place` its object. The entry may be one.
    pub(super) fn definitions(
        &mut self,
        goal: Position,
        place: &Place,
        depth: Depth,
    ) -> Vec<PointId> {
        let body = self.code.body(goal.body);
        let (mut pending, mut seen, mut found) =
            (vec![goal.point], FxHashSet::default(), Vec::new());
        while let Some(id) = pending.pop() {
            // The walk from a step that is given up at will come to the limit too.
            let is_over = !self.spend(1);
            for &earlier in body
                .point(id)
                .previous
                .iter()
                .filter(|&&earlier| seen.insert(earlier))
            {
                let defines = match &body.point(earlier).op {
                    Op::Create(Origin::Fresh, made, _) => place.is_within(made),
                    Op::Call {
                        arguments, result, ..
                    } => {
                        let is_given = |it: &Operand| matches!(it, Operand::Address(to) if place.below(to).is_some_and(|rest| rest.contains(&Step::Deref)) && !to.is_memory());
                        place.root == Root::Local(*result) || arguments.iter().any(is_given)
                    }
                    op => op.written().is_some_and(|to| {
                        place
                            .below(&to)
                            .is_some_and(|rest| rest.contains(&Step::Deref))
                    }),
                };
                if defines || is_over || earlier <= goal.point.saturating_sub(depth.steps) {
                    &mut found
                } else {
                    &mut pending
                }
                .push(earlier);
            }
        }
        found
    }

    /// The paths that a definition starts, and where. `None` if it gives no object.
    fn paths_from(
        &mut self,
        start: Position,
        place: &Place,
        blank: &State,
        depth: Depth,
    ) -> Result<Option<(Position, Vec<Path>)>, Box<Ending>> {
        let body = self.code.body(start.body);
        let (op, at) = (&body.point(start.point).op, body.point(start.point).at);
        let rest = op.written().and_then(|to| Some(place.below(&to)?.to_vec()));
        // `o = owner->member = kzalloc(...)`
        let is_just_stored = |place: &Place| match body.point(start.point).previous[..] {
            [earlier] => body.point(earlier).op.written().as_ref() == Some(place),
            _ => false,
        };
        let plain = |count| {
            let mut path = Path::new(count);
            path.state = State {
                count,
                ..blank.clone()
            };
            path.state.add(place.clone(), Mark::Object);
            path
        };
        let held = |is_found| {
            plain(Count::Held(Held {
                is_found,
                ..Held::default()
            }))
        };
        // For what a call gives, where that is not followed.
        let maybe_looked_up = || {
            let mut path = held(true);
            path.trail.mark(Note::Taken);
            path.facts.is_guess = true;
            path
        };
        let mut paths = match (op, rest.as_deref()) {
            (Op::Create(Origin::Fresh, made, _), _) if place.is_within(made) => {
                vec![plain(Count::Unset).noting(at, Note::Created)]
            }
            (
                Op::Call {
                    callee:
                        Callee::Known(Known {
                            effect: Effect::Allocates,
                            ..
                        }),
                    ..
                },
                Some([Step::Deref]),
            ) => vec![plain(Count::Unset).noting(at, Note::Created)],
            (Op::Assign(_, Operand::Number(signs)), Some(_)) if !signs.may_be(Signs::POSITIVE) => {
                return Ok(None);
            }
            (Op::Assign(_, value), Some([Step::Deref, rest @ ..]))
                if let (Some(source), 1..) = (value.pointee(), depth.copies)
                    && !value.place().is_some_and(|it| {
                        it.steps.iter().any(|step| matches!(step, Step::Index(_)))
                    })
                    && (matches!(value, Operand::Address(_))
                        || value
                            .place()
                            .is_some_and(|it| !it.is_memory() || is_just_stored(it))) =>
            {
                return Ok(Some((
                    start,
                    self.paths_to(
                        start,
                        &source.then(rest),
                        blank,
                        depth.with_copies(depth.copies - 1),
                    )?,
                )));
            }
            (
                Op::Compute(_, Arithmetic::Offset | Arithmetic::Sum, operands),
                Some([Step::Deref]),
            ) if let (Some(source), 1..) =
                (operands.first().and_then(Operand::pointee), depth.copies) =>
            {
                return Ok(Some((
                    start,
                    self.paths_to(start, &source, blank, depth.with_copies(depth.copies - 1))?,
                )));
            }
            (
                Op::Call {
                    callee: Callee::Value(_, name),
                    ..
                },
                Some(rest),
            ) if depth.copies > 0 => {
                let (mut paths, mut sources) = (Vec::new(), Vec::new());
                for &target in self.code.targets(*name, self.effort()).iter() {
                    let Target::Body(callee) = target else {
                        paths.push(match target {
                            Target::Known(_) => held(true),
                            _ => maybe_looked_up(),
                        });
                        continue;
                    };
                    let exit = Position {
                        body: callee,
                        point: self.code.body(callee).exit(),
                    };
                    self.spend(200);
                    for exit in self.paths_to(
                        exit,
                        &Place::from(Root::Result).then(rest),
                        blank,
                        depth.with_copies(depth.copies / 2),
                    )? {
                        // It gives back what it was given, whose history is the caller's.
                        let given = (exit.state.aliases.iter())
                            .filter(|it| it.place.steps[..] == [Step::Deref])
                            .filter(|it| self.code.body(callee).is_parameter(it.place.root))
                            .find_map(|it| Call::at(start, &body)?.in_caller(&it.place));
                        if let Some(given) = given.filter(|_| !exit.state.is_found) {
                            sources.extend((!sources.contains(&given)).then_some(given));
                            continue;
                        }
                        let mut path = plain(exit.state.count);
                        path.state = State {
                            aliases: path.state.aliases,
                            ..exit.state
                        };
                        (path.trail, path.facts.is_guess) = (exit.trail, exit.facts.is_guess);
                        path.trail.left.push(callee);
                        paths.push(path);
                    }
                }
                for source in sources {
                    let earlier = depth.with_copies(depth.copies / 2);
                    paths.extend(self.paths_through(start, &source, blank, earlier)?);
                }
                paths
            }
            (Op::Assign(_, Operand::Copy(from)), Some(_))
                if matches!(from.steps.last(), Some(Step::Index(_))) =>
            {
                vec![held(true).noting(at, Note::Taken)]
            }
            (
                Op::Call {
                    callee: Callee::Value(..),
                    ..
                },
                None,
            ) if depth.copies > 0 => vec![maybe_looked_up()],
            _ if start.point == 0 && blank.supposes_new => {
                let mut path = plain(Count::Unset);
                path.trail.mark(Note::Supposed);
                vec![held(false), path]
            }
            _ => vec![held(start.point > 0)],
        };
        if let (Op::Assign(to, Operand::Copy(from)), Some(rest)) = (op, &rest)
            && from.is_memory()
            && from.root != to.root
            && !from.steps.iter().any(|it| matches!(it, Step::Index(_)))
        {
            let source = from.clone().then(rest);
            (paths.iter_mut()).for_each(|it| drop(it.state.add(source.clone(), Mark::Object)));
        }
        // A step that only ends the history is still to be taken.
        let is_cut = rest.is_none() && !matches!(op, Op::Create(..) | Op::Call { .. });
        let Some(next) = is_cut.then_some(start).or_else(|| self.after(start)) else {
            return Ok(None);
        };
        // A flag that is cleared before the object is found may decide what becomes of it.
        let is_whole = start.point > 0 && depth.steps == PointId::MAX;
        let values = (is_whole && blank.watched_put.is_some()).then(|| self.early_values_at(next));
        for path in &mut paths {
            self.widen(next, &mut path.state);
            path.facts.values = values.clone().unwrap_or_default();
        }
        Ok(Some((next, paths)))
    }
}
