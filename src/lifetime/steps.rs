//! What one step does to a path.

use super::body::{
    Arithmetic, At, Callee, Local, Op, Operand, Origin, Place, Point, Root, Step, Word,
};
use super::path::{Note, Path, Value};
use super::signs::Signs;
use super::solver::{End, Frame, Run, Solver};
use super::state::{Alias, Count, Mark, Route, Routes};

/// The paths that go on, each with the successor that it takes.
pub type Moved = Vec<(usize, Path)>;

impl Solver<'_> {
    /// True if `path` goes on to the first successor. Any other that goes on is added to `moved`.
    pub(super) fn step(
        &mut self,
        frame: Frame,
        point: &Point,
        path: &mut Path,
        run: &mut Run,
        moved: &mut Moved,
    ) -> bool {
        let at = point.at;
        // A variable is stored only for other code to find it.
        let state = &path.state;
        if !state.stores.is_empty()
            && (state.is_public || state.aliases.iter().any(Alias::is_variable))
        {
            path.trail.mark(Note::Shared);
        }
        let other = match path.state.seeks_late_gets {
            true => path.withdrawing_store(self.code, point),
            false => path.found_by(point),
        };
        if let Some(mut other) = other
            && self.step(frame, point, &mut other, run, moved)
        {
            moved.push((0, other));
        }
        match &point.op {
            Op::Skip => {}
            Op::Choose => {
                moved.extend((1..point.next.len()).map(|edge| (edge, path.clone())));
            }
            &Op::Forget(first) => {
                let is_dead =
                    |place: &Place| matches!(place.root, Root::Local(local) if local >= first);
                let aliases = &mut path.state.aliases;
                // A variable of a macro may be the object itself.
                aliases.retain(|alias| !is_dead(&alias.place) || alias.is_variable());
                path.state.blur(|local| local >= first);
                path.facts.values.retain(|(place, _)| !is_dead(place));
            }
            Op::Assign(to, value) => {
                let (mut sure, possible) =
                    (path.state.routes(value), path.state.possible_routes(value));
                let known = path.value(value);
                if possible.len() > sure.len() {
                    let mut taken = path.clone().noting(at, Note::Taken);
                    taken.assign(frame, at, to, &possible, known);
                    moved.push((0, taken));
                    // Another element of the same array is another object.
                    sure.retain(|route| !route.is_pointer());
                }
                // `o->name = (char *)(o + 1)` is no way back to the object.
                if !sure.is_empty()
                    && path.state.count == Count::Unset
                    && path.state.has(to, Mark::Object)
                    && to
                        .last_name()
                        .is_some_and(|(name, _)| !self.code.may_point_to_object(name))
                {
                    sure.clear();
                }
                moved.extend(
                    path.replaced_by_store(to)
                        .into_iter()
                        .map(|other| (0, other)),
                );
                path.assign(frame, at, to, &sure, known);
                if let (Count::Dead, &Operand::Number(signs), Some((name, []))) =
                    (path.state.count, value, to.last_name())
                    && path.state.has(to, Mark::Object)
                {
                    path.state.flag = Some((name, signs));
                }
            }
            Op::Compute(result, arithmetic, operands) => {
                if matches!(arithmetic, Arithmetic::Product | Arithmetic::Scramble)
                    && operands.iter().any(|it| path.state.is_pointer(it))
                {
                    run.obscure(at, path);
                }
                let routes = computed(path, *arithmetic, operands);
                let signs = match (arithmetic, &operands[..]) {
                    (Arithmetic::Sum, [a, b]) => path.signs(a).plus(path.signs(b)),
                    // Nothing else points to an object that has only just been made.
                    (Arithmetic::Equality, [a, b])
                        if path.state.count == Count::Unset
                            && path.state.stores.is_empty()
                            && path.state.is_pointer(a) != path.state.is_pointer(b)
                            && !path.state.is_handed_on =>
                    {
                        Signs::ZERO
                    }
                    _ => Signs::ANY,
                };
                // `o != &dummy` may be how the code keeps away from an object with no count.
                path.facts.is_guess |= *arithmetic == Arithmetic::Equality
                    && operands.iter().all(|it| path.state.is_pointer(it));
                path.assign(
                    frame,
                    at,
                    &Place::local(*result),
                    &routes,
                    Value::Number(signs),
                );
            }
            &Op::Branch {
                ref value,
                if_true,
                if_false,
                covers,
            } => {
                branch(at, path.take(), value, [if_true, if_false], covers, moved);
                return false;
            }
            Op::Call {
                callee,
                arguments,
                result,
            } => {
                let call = super::calls::Call {
                    frame,
                    at,
                    arguments,
                    result: Some(*result),
                };
                if let Callee::Value(_, name) = callee {
                    self.unpin_at_call(call, *name, path);
                }
                let paths = match callee {
                    Callee::Value(..) if path.skips(call) => return true,
                    Callee::Known(known) => self.known_call(call, *known, path.take(), run),
                    Callee::Value(function, name) => {
                        self.call(call, function, *name, path.take(), run)
                    }
                };
                moved.extend(paths.into_iter().map(|path| (0, path)));
                return false;
            }
            Op::Count {
                site,
                counter,
                release,
                ..
            } => {
                let paths = self.operate(
                    frame,
                    at,
                    *site,
                    counter,
                    release.as_deref(),
                    path.take(),
                    run,
                );
                moved.extend(paths.into_iter().map(|path| (0, path)));
                return false;
            }
            Op::Create(Origin::Size, ..) => {}
            Op::Create(_, place, _) => {
                path.facts.forget_memory();
                // A wipe does not undo a put that has reached 0.
                let state = &mut path.state;
                if state.is_counting
                    && state.count != Count::Lowered
                    && state.has(place, Mark::Object)
                {
                    state.count = Count::Unset;
                }
            }
            Op::Initialize(place) if path.state.is_counting && path.state.is_counter(place) => {
                path.state.begin_holding(None);
            }
            Op::Initialize(place) => {
                if path.state.is_zero() && path.state.is_counter(place) {
                    run.end(End::Set(None), at, path.take());
                    return false;
                }
            }
            Op::Unreadable => {
                run.end(End::Unreadable, at, path.take());
                return false;
            }
        }
        true
    }
}

impl Path {
    /// A step that reads the member in which a new object was stored may find it, though it comes
    /// there by another pointer. This is the path on which it does.
    fn found_by(&self, point: &Point) -> Option<Self> {
        let state = &self.state;
        if state.count != Count::Unset
            || state.is_found
            || state.is_counting
            || state.stores.is_empty()
        {
            return None;
        }
        let read = point.op.operands().iter().filter_map(Operand::place);
        let counter = matches!(point.op, Op::Count { .. }).then(|| point.op.places());
        let mut named = read
            .chain(counter.into_iter().flatten())
            .flat_map(Place::named_prefixes);
        let place = named.find_map(|(name, place)| {
            let store = state.stores.iter().find(|store| store.name == name)?;
            let is_known = state
                .aliases
                .iter()
                .any(|alias| alias.place.below(&place).is_some());
            (!is_known && !place.steps.is_empty()).then(|| place.then(&store.route))
        })?;
        let mut found = self.clone().noting(point.at, Note::Found);
        found.state.add(place, Mark::Object)?;
        (found.state.is_found, found.facts.is_guess) = (true, true);
        Some(found)
    }

    pub(super) fn assign(
        &mut self,
        frame: Frame,
        at: At,
        to: &Place,
        routes: &[Route],
        value: Value,
    ) {
        let pointees = frame
            .body
            .pointers
            .iter()
            .take_while(|_| to.steps.first() == Some(&Step::Deref))
            .filter(|(root, _)| *root == to.root);
        for (_, variable) in pointees {
            let written = variable.clone().then(&to.steps[1..]);
            self.facts.overwrite(&written);
            // Only after a last put is a name that is lost safer than one that is wrong.
            if self.state.count == Count::Dead {
                self.state.overwrite(&written);
            }
        }
        self.state.overwrite(to);
        self.facts.overwrite(to);
        self.facts.set(to.clone(), value);
        for route in routes {
            let added = self.state.add(to.clone().then(&route.steps), route.mark);
            let is_container = route.is_container() && self.state.is_zero() && self.state.is_found;
            if added.is_some() && (route.is_pointer() || route.is_size() || is_container) {
                self.stored(frame, at, to, &route.steps);
            }
        }
    }

    /// `to` has been given the object. A variable of the function's own is no way for others to
    /// find it, and what an out-parameter stands for is known only at the call.
    pub(super) fn stored(&mut self, frame: Frame, at: At, to: &Place, route: &[Step]) {
        let is_out_parameter = frame.body.is_parameter(to.root) && to.last_name().is_none();
        if to.is_memory() && !is_out_parameter {
            self.state.store(&to.clone().then(route));
            self.trail.push(at, Note::Stored);
        }
    }
}

fn computed(path: &Path, arithmetic: Arithmetic, operands: &[Operand]) -> Routes {
    let mut routes: Routes = operands
        .iter()
        .flat_map(|it| path.state.routes(it))
        .collect();
    match arithmetic {
        Arithmetic::Sum | Arithmetic::Offset => {}
        Arithmetic::Product => {
            routes.retain(|route| route.is_size());
            routes.iter_mut().for_each(|route| route.mark = Mark::Sizes);
        }
        Arithmetic::Scramble | Arithmetic::Equality | Arithmetic::Other => routes.clear(),
    }
    routes
}

fn branch(
    at: At,
    path: Path,
    value: &Operand,
    edges: [Signs; 2],
    covers: Option<(Local, Word)>,
    moved: &mut Moved,
) {
    let mut path = path;
    if let (Some((index, length)), Some((own_length, was_visited))) = (covers, path.state.array)
        && length == own_length
    {
        if !was_visited {
            // The loop cannot end before it has come to this element.
            let mut visit = path.clone();
            visit.state.array = Some((length, true));
            let parts = (visit.state.aliases.iter_mut()).filter(|alias| alias.mark == Mark::Part);
            for step in parts.filter_map(|alias| {
                alias
                    .place
                    .steps
                    .iter_mut()
                    .find(|step| **step == Step::Element)
            }) {
                *step = Step::Index(index);
            }
            visit.state.aliases.sort();
            return moved.extend([(0, path), (0, visit)]);
        }
        moved.push((0, path.clone()));
        path.state.array = Some((length, false));
        return moved.push((1, path));
    }
    let signs = path.signs(value);
    let is_open = edges.iter().all(|&edge| signs.may_be(edge));
    if is_open && let Operand::Copy(place) = value {
        // What the object holds may be how the code tells that its count is 0.
        let is_just_dead = path.state.count == Count::Dead && !path.state.is_found;
        path.facts.is_guess |= path.state.has(place, Mark::Object) && !is_just_dead;
        // Two tests of one value may depend on each other.
        let is_other_test = |(known, _): &(Place, Value)| {
            known.root == place.root
                && known != place
                && matches!(known.steps.last(), Some(Step::Test(_)))
        };
        path.facts.is_guess |= path.facts.values.iter().any(is_other_test);
    }
    let mut take = |edge: usize, mut path: Path| {
        if let Operand::Copy(place) = value
            && is_open
        {
            path.facts
                .set(place.clone(), Value::Number(signs.and(edges[edge])));
        }
        if is_open {
            path.trail.push(at, Note::Branch(edge == 0));
        }
        moved.push((edge, path));
    };
    if is_open {
        take(0, path.clone());
    }
    take(usize::from(signs.may_be(edges[1])), path);
}
