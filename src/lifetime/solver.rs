//! Follows one object along every path of a function, with a summary for each call.

use super::body::{At, Body, BodyId, Place, PointId, Root, SiteId, Step};
use super::code::{Code, Effort, Position, Site};
use super::openings::Opening;
use super::path::{Facts, Path};
use super::state::{Count, State};
use crate::model::Operation;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// Steps for one question. All the questions about a counter share four times this, and some more
/// for each use.
const STEPS_PER_QUESTION: usize = 30_000;
const STEPS_PER_SITE: usize = 400;
const DEEPEST_CALL: usize = 512;
const MOST_STATES: usize = 64;

/// What the answers are wanted for, which sets how far a search goes.
#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    Proof,
    /// The same, for one of very many counters, so that fewer files are searched.
    Survey,
    /// Only whether some last put leads to a free.
    AnyFree,
    /// The same, where a free by a waiter does not count.
    UnawaitedFree,
    Nothing,
}

impl Goal {
    pub fn is_proof(self) -> bool {
        matches!(self, Self::Proof | Self::Survey)
    }
}

/// Why a path goes no further, or something on it that the proof must account for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum End {
    Set(Option<SiteId>),
    /// The object is freed, or its variable goes out of scope.
    Freed,
    Raised(SiteId),
    Lowered(SiteId),
    /// A read asks whether the count is 0.
    Tested(SiteId),
    /// It is on a list of the function's own when that returns.
    Listed,
    /// The last function that could be followed returns.
    Left,
    /// It is given to this function, of which nothing is known.
    Unseen(At),
    Unresolved,
    /// Its address is turned into a value from which it may be found again.
    Obscured,
    Unreadable,
    Limit,
}

#[derive(Clone, Debug)]
pub struct Ending {
    pub end: End,
    pub at: At,
    pub path: Path,
}

/// What became of the paths through one function.
#[derive(Clone, Debug, Default)]
pub struct Run {
    /// Those that return, with only what their callers can see.
    pub exits: Vec<(At, Path)>,
    pub endings: Vec<Ending>,
    /// Those that came to the watched point.
    pub arrivals: Vec<Path>,
}

impl Run {
    /// A new object may get a name here that the path does not know.
    pub fn obscure(&mut self, at: At, path: &Path) {
        if path.state.count == Count::Unset && !path.state.is_counting {
            self.end(End::Obscured, at, path.clone());
        }
    }

    pub fn end(&mut self, end: End, at: At, path: Path) {
        let is_same =
            |known: &&mut Ending| (known.end, known.at) == (end, at) && known.path.ends_like(&path);
        // Only the latest are compared, which keeps a long run linear.
        match self.endings.iter_mut().rev().take(32).find(is_same) {
            Some(known) if known.path.facts.is_guess && !path.facts.is_guess => known.path = path,
            Some(_) => {}
            None => self.endings.push(Ending { end, at, path }),
        }
    }
}

/// The function that a step is in.
#[derive(Clone, Copy)]
pub struct Frame<'b> {
    pub id: BodyId,
    pub body: &'b Body,
}

#[derive(Clone, Copy, PartialEq)]
enum Scope {
    /// A caller knows the object too.
    Callee,
    Outermost,
    /// Paths are wanted only as far as this point.
    Until(PointId),
}

type SummaryKey = (BodyId, State, Facts);

pub struct Solver<'c> {
    pub code: &'c dyn Code,
    pub sites: &'c [Site],
    pub goal: Goal,
    summaries: FxHashMap<SummaryKey, Rc<Run>>,
    /// The summaries being worked out, outermost first, each with its result so far.
    open: Vec<(SummaryKey, Rc<Run>)>,
    /// The outermost of them whose result so far has been used.
    lowest_used: usize,
    steps_left: usize,
    spare_steps: usize,
    steps_read: usize,
    pub is_hurried: bool,
    operations: BTreeSet<Operation>,
    /// Some test, which is no assertion, asks whether the count is 0.
    pub(super) expects_zero: bool,
    /// The reads that wait until it is.
    pub(super) zero_waits: Vec<SiteId>,
    /// A function that outside code can call is not excused by its callers in the tree.
    pub(super) distrusts_outside: bool,
    /// The functions with a get that has no reference of its own, and that a plain put takes back.
    pub(super) undoers: FxHashSet<BodyId>,
    /// Something waits for the count to reach 0, and so outlasts a get that comes too late.
    pub(super) has_waiter: bool,
    /// Some search for such gets has followed a waiter from its put to its wait.
    pub(super) has_reached_wait: bool,
    /// The get that some openings let in, after the index of the one that it comes through.
    pub(super) exposed_gets: FxHashMap<Vec<Opening>, Option<(usize, Ending)>>,
}

impl<'c> Solver<'c> {
    pub fn new(code: &'c dyn Code, sites: &'c [Site], goal: Goal) -> Self {
        Self {
            goal,
            code,
            sites,
            summaries: FxHashMap::default(),
            open: Vec::new(),
            lowest_used: usize::MAX,
            steps_left: 0,
            steps_read: 0,
            is_hurried: false,
            operations: sites.iter().filter_map(|it| it.operation).collect(),
            expects_zero: sites.iter().any(|it| it.expects_zero()),
            zero_waits: (0..sites.len())
                .filter(|&id| sites[id].is_awaited && sites[id].tests_zero)
                .collect(),
            distrusts_outside: false,
            undoers: FxHashSet::default(),
            has_waiter: false,
            has_reached_wait: false,
            exposed_gets: FxHashMap::default(),
            spare_steps: 4 * STEPS_PER_QUESTION + STEPS_PER_SITE * sites.len(),
        }
    }

    pub fn sites_where(&self, is_wanted: impl Fn(Operation) -> bool) -> Vec<SiteId> {
        let all = 0..self.sites.len();
        all.filter(|&site| self.sites[site].operation.is_some_and(&is_wanted))
            .collect()
    }

    pub fn has(&self, operation: Operation) -> bool {
        self.operations.contains(&operation)
    }

    /// Gives the next question its share of the steps, or a fraction of that.
    pub fn begin(&mut self, divisor: usize) {
        self.steps_read = self.code.steps_read();
        self.spare_steps += self.steps_left;
        self.steps_left = self.spare_steps.min(STEPS_PER_QUESTION / divisor);
        self.spare_steps -= self.steps_left;
        if self.is_hurried {
            self.hurry();
        }
    }

    /// The answer can no longer be "holds", so what is left only goes to finding a fault.
    pub fn hurry(&mut self) {
        const FEW: usize = 2000;
        self.spare_steps += self.steps_left.saturating_sub(FEW);
        self.steps_left = self.steps_left.min(FEW);
        self.is_hurried = true;
    }

    /// An object has been freed, which may be all that is asked.
    pub(super) fn note_free(&mut self) {
        if !self.goal.is_proof() {
            self.spare_steps += std::mem::take(&mut self.steps_left);
        }
    }

    pub fn effort(&self) -> Effort {
        if self.goal == Goal::AnyFree || self.steps_left > STEPS_PER_QUESTION / 10 {
            Effort::Full
        } else {
            Effort::Little
        }
    }

    pub fn spend(&mut self, steps: usize) -> bool {
        let read = self.code.steps_read()
            - std::mem::replace(&mut self.steps_read, self.code.steps_read());
        self.steps_left = self.steps_left.saturating_sub(steps.saturating_add(read));
        self.steps_left > 0
    }

    /// Follows `paths` from `start` to the end of its function.
    pub fn run(&mut self, start: Position, paths: Vec<Path>) -> Run {
        self.walk(start, paths, Scope::Outermost)
    }

    /// Follows `paths` from `start` for as long as they can come to `goal`.
    pub fn run_until(&mut self, start: Position, paths: Vec<Path>, goal: PointId) -> Run {
        self.walk(start, paths, Scope::Until(goal))
    }

    /// What a function does to the object, given how it is entered.
    pub fn summary(&mut self, body: BodyId, entry: Path) -> Rc<Run> {
        let key = (body, entry.state.clone(), entry.facts.clone());
        if let Some(known) = self.summaries.get(&key) {
            return Rc::clone(known);
        }
        if let Some(index) = self.open.iter().position(|(open, _)| *open == key) {
            self.lowest_used = self.lowest_used.min(index);
            return Rc::clone(&self.open[index].1);
        }
        let (depth, used_outside) = (self.open.len(), self.lowest_used);
        self.open.push((key.clone(), Rc::default()));
        // Reading a function costs more than a step through it.
        self.spend(if depth < DEEPEST_CALL { 30 } else { usize::MAX });
        let run = loop {
            self.lowest_used = usize::MAX;
            let start = Position { body, point: 0 };
            let run = Rc::new(self.walk(start, vec![entry.clone()], Scope::Callee));
            if self.lowest_used > depth
                || self.steps_left == 0
                || same_exits(&run, &self.open[depth].1)
            {
                break run;
            }
            self.open[depth].1 = run;
        };
        self.open.pop();
        if self.lowest_used >= depth {
            self.lowest_used = usize::MAX;
            if self.steps_left > 0 {
                self.summaries.insert(key, Rc::clone(&run));
            }
        }
        self.lowest_used = self.lowest_used.min(used_outside);
        run
    }

    fn walk(&mut self, start: Position, paths: Vec<Path>, scope: Scope) -> Run {
        let body = self.code.body(start.body);
        let frame = Frame {
            id: start.body,
            body: &body,
        };
        let horizon = match scope {
            Scope::Until(goal) => body.last_point_before(goal),
            _ => PointId::MAX,
        };
        let mut run = Run::default();
        let mut seen = FxHashMap::<PointId, Vec<Seen>>::default();
        // Taken in the order of the text, so that paths have met before they go on.
        let mut pending = BTreeMap::from([(start.point, paths)]);
        let mut forks = Vec::new();
        while let Some((mut id, mut paths)) = pending.pop_first() {
            // Along straight code the paths are changed where they are, since each is large.
            while !paths.is_empty() {
                let point = body.point(id);
                let mut stopped = None;
                paths.retain_mut(|path| {
                    let is_join = point.previous.len() > 1;
                    if stopped.is_some() || (is_join && !meet(seen.entry(id).or_default(), path)) {
                        return false;
                    }
                    if !self.spend(1) || (is_join && seen[&id].len() > MOST_STATES) {
                        stopped = Some(path.take());
                        return false;
                    }
                    if scope == Scope::Until(id) {
                        run.arrivals.push(path.clone());
                    }
                    if id == body.exit()
                        || (scope != Scope::Callee && path.state.aliases.is_empty())
                    {
                        leave(&body, point.at, path.take(), &mut run);
                        return false;
                    }
                    self.step(frame, point, path, &mut run, &mut forks)
                });
                if let Some(path) = stopped {
                    self.steps_left = 0;
                    run.end(End::Limit, point.at, path);
                    return run;
                }
                let is_straight = paths.len() == 1 && forks.is_empty() && id < horizon;
                if is_straight
                    && point.next.first() == Some(&(id + 1))
                    && !pending.contains_key(&(id + 1))
                {
                    id += 1;
                    continue;
                }
                for (edge, mut path) in forks.drain(..).chain(paths.drain(..).map(|it| (0, it))) {
                    let Some(&next) = point.next.get(edge).filter(|&&next| next <= horizon) else {
                        continue;
                    };
                    if next <= id {
                        // Another thread may be what ends the loop.
                        path.facts.forget_memory();
                        // A thread that never returns leaves the object as it is.
                        if path.state.is_zero() && !path.state.is_counting && body.is_endless(id) {
                            run.end(End::Left, point.at, path.clone());
                        }
                    }
                    let waiting: &mut Vec<Path> = pending.entry(next).or_default();
                    match waiting.iter_mut().find(|other| other.state == path.state) {
                        Some(other) => other.join(path),
                        None => {
                            // Room for four would be a large allocation for each step.
                            waiting.reserve_exact(1);
                            waiting.push(path);
                        }
                    }
                }
            }
        }
        run
    }
}

/// What has come to a point where paths meet.
struct Seen {
    state: State,
    facts: Facts,
    doubts: u32,
}

/// Merges a path with an earlier one in the same state. False if it brings nothing new.
fn meet(seen: &mut Vec<Seen>, path: &mut Path) -> bool {
    let doubts = path.trail.doubts();
    if let Some(same) = seen.iter_mut().find(|it| it.state == path.state) {
        let is_new = same.facts.join(&path.facts) || doubts & !same.doubts != 0;
        same.doubts |= doubts;
        path.facts.clone_from(&same.facts);
        return is_new;
    }
    let covers = |it: &Seen| {
        it.state.holds_fewer_than(&path.state)
            && doubts & !it.doubts == 0
            && !it.facts.clone().join(&path.facts)
    };
    if seen.iter().any(covers) {
        return false;
    }
    seen.push(Seen {
        state: path.state.clone(),
        facts: path.facts.clone(),
        doubts,
    });
    true
}

fn same_exits(a: &Run, b: &Run) -> bool {
    let has = |run: &Run, path: &Path| {
        (run.exits.iter()).any(|(_, other)| other.state == path.state && other.facts == path.facts)
    };
    a.exits.len() == b.exits.len() && a.exits.iter().all(|(_, path)| has(b, path))
}

/// Drops what the function's own variables say.
fn leave(body: &Body, at: At, mut path: Path, run: &mut Run) {
    let is_own =
        |root| matches!(root, Root::Local(_) | Root::Outcome(_)) && !body.is_parameter(root);
    let own = || (path.state.aliases.iter()).filter(|alias| is_own(alias.place.root));
    if own().any(|alias| alias.is_variable()) {
        return run.end(End::Freed, at, path);
    }
    if own().any(|alias| alias.is_on_local_list()) && path.state.is_zero() {
        return run.end(End::Listed, at, path);
    }
    path.state.aliases.retain(|alias| !is_own(alias.place.root));
    path.state.blur(|_| true);
    let is_output =
        |place: &Place| place.steps[..] == [Step::Deref] && body.keeps_to_itself(place.root);
    (path.facts.values)
        .retain(|(place, _)| !is_own(place.root) && (!place.is_memory() || is_output(place)));

    let is_same = |(_, other): &&mut (At, Path)| {
        other.state == path.state && other.facts.told().eq(path.facts.told())
    };
    match run.exits.iter_mut().find(is_same) {
        Some((_, other)) => other.join(path),
        None => run.exits.push((at, path)),
    }
}
