//! Order: nothing relies on ordering that the conversion loses.
//!
//! Every shape that breaks has a partner among the counter's other uses. A use with none gets one
//! sentence on why it is safe. A use with one gets a hazard that names both sides, and the weakest
//! repair that is safe.

mod around;
mod comments;
mod crossed;
mod data;
mod fences;
mod pairs;
mod partners;
mod typesafe;
mod wake_ups;
mod wording;
mod wrappers;

pub use comments::existing_barriers;
pub use typesafe::TypesafeCaches;

use super::api::Api;
use super::parse::{Node, Unit};
use super::proofs::Life;
use super::rewrite::{insert_after, insert_before, insert_on_success};
use super::sites::{Candidate, Match};
use crate::judge::Proof;
use crate::lifetime::accesses::{Found, Next};
use crate::lifetime::earlier::search_before;
use crate::lifetime::{Code, Death, Effort, Position};
use crate::model::{Edit, HazardCode, Operation, Ordering, Role};
use crate::rules::Effect;
use pairs::{Pair, Pairs, Reuse};
use rustc_hash::{FxHashMap, FxHashSet};

/// A use that needs more gets one barrier of its own instead.
const MOST_BARRIERS: usize = 3;

#[derive(Default)]
pub struct Order<'p> {
    /// As the code would stand without the repairs.
    pub proofs: Vec<Proof>,
    /// By the index of the use.
    pub notes: FxHashMap<usize, String>,
    pub barriers: Vec<(&'p Unit, Edit)>,
    /// The uses that take a stronger call.
    pub stronger: Vec<(usize, Match<'p>)>,
    /// Sets that no try-get can see, since nothing else has the object yet.
    private_sets: Vec<usize>,
}

pub fn examine<'p>(
    life: &mut Life<'_, '_, 'p>,
    caches: &TypesafeCaches,
    effort: Effort,
    faults_only: bool,
) -> Order<'p> {
    let (tracked, mut order) = (life.code.context.tracked, Order::default());
    let is_weak = |matched: &Match| match tracked.is_audited() {
        true => {
            matched.rule.operation.role() == Role::Put
                || matched.ordering.to == Ordering::ControlOnSuccess
        }
        false => matched.ordering.change().loses_ordering() && !matched.is_folded_away(),
    };
    let uses = tracked.uses.iter().enumerate();
    let weak: Vec<(usize, &Match)> = uses
        .filter_map(|(index, found)| Some((index, found.matched().filter(|it| is_weak(it))?)))
        .collect();
    let has_try_get = weak
        .iter()
        .any(|(_, it)| it.ordering.to == Ordering::ControlOnSuccess);
    let reuse = has_try_get.then(|| reuse(life, caches)).flatten();
    if matches!(reuse, Some(Reuse::Set(_))) && !tracked.is_audited() {
        order.private_sets = life.solver.sites_where(|it| it == Operation::Set);
        (order.private_sets).retain(|&set| life.solver.always_finds_new(set));
    }
    let (readers, unfollowed_read) = if weak.is_empty() {
        Default::default()
    } else {
        partners::readers(life)
    };
    let has_barriers = |&file: &_| !life.code.context.functions.with_barriers(file).is_empty();
    let has_barriers_near =
        !weak.is_empty() && !faults_only && tracked.driver_files().iter().any(has_barriers);
    let mut pairs = Pairs {
        life,
        has_barriers_near,
        fences: Default::default(),
        readers,
        unfollowed_read,
        reuse,
        effort,
        faults_only,
        fenced: Vec::new(),
    };
    for (index, matched) in weak {
        order.examine_use(&mut pairs, index, matched);
    }
    for (index, hazard) in comments::relying_comments(tracked, life.code.context.functions) {
        if order
            .notes
            .get(&index)
            .is_none_or(|note| note.starts_with("Safe"))
        {
            order.notes.insert(
                index,
                format!(
                    "The comment at {} relies on the ordering that this loses.",
                    hazard.location
                ),
            );
            order.proofs.push(hazard.into());
        }
    }
    order
}

/// How a try-get may see the count go from 0 to positive.
fn reuse<'p>(life: &mut Life<'_, '_, 'p>, caches: &TypesafeCaches) -> Option<Reuse<'p>> {
    if let Some(flag) = caches.flag_for(&life.code.context) {
        return Some(Reuse::Typesafe(flag));
    }
    let stray = caches.stray_flag_near(life.code);
    set_from_zero(life).or(stray.map(Reuse::StrayFlag))
}

fn set_from_zero<'p>(life: &mut Life<'_, '_, 'p>) -> Option<Reuse<'p>> {
    let context = &life.code.context;
    let mut sets = life
        .solver
        .sites_where(|operation| operation == Operation::Set);
    sets.retain(|&set| {
        !life.sites[set].amount.is_zero() && !life.code.positions(set).calls.is_empty()
    });
    let seen = life
        .deaths
        .iter()
        .flat_map(Death::sets)
        .chain(&life.late_sets)
        .next()
        .copied();
    let always_ends =
        life.deaths.iter().all(Death::always_frees) && context.tracked.declared.is_member();
    if seen.is_some() || (always_ends && life.has_all_late_sets && !life.is_too_wide) {
        return seen.map(Reuse::Set);
    }
    let is_kept = !context.tracked.declared.is_member() || life.deaths.iter().any(Death::is_parked);
    let set = sets
        .into_iter()
        .find(|&set| !life.solver.always_finds_fresh(set))?;
    // `if (!inc_not_zero()) { ...; set(1); }`
    let unit = |site: usize| life.code.calls[site].unit;
    let is_kept = is_kept
        || life
            .solver
            .sites_where(|it| it == Operation::TryGet)
            .into_iter()
            .any(|it| std::ptr::eq(unit(it), unit(set)));
    Some(if is_kept {
        Reuse::Set(set)
    } else {
        Reuse::Perhaps(set)
    })
}

/// What a pair needs, and whether the patch has it.
#[derive(Clone, Copy)]
struct Repair {
    call: &'static str,
    is_placed: bool,
    /// The step that it stands before, if other paths from the use go round that.
    before: Option<Position>,
}

impl<'p> Order<'p> {
    fn examine_use(
        &mut self,
        pairs: &mut Pairs<'_, '_, '_, 'p>,
        index: usize,
        matched: &Match<'p>,
    ) {
        let life = pairs.life;
        pairs.fenced.clear();
        let Some(pair) = pairs.first(index, matched) else {
            self.notes.insert(
                index,
                wording::why_safe(pairs, index, matched.rule.operation),
            );
            return;
        };
        let (mut trace, _) = wording::both_sides(life, index, &pair);
        let mut note = wording::sentence(&trace.message);
        let is_fault = pair.is_certain() && wording::shows_fault(life, index, &pair);
        if pair.is_certain() {
            let repair = self.repair_all(pairs, index, matched, pair);
            for &step in pairs.fenced.iter().take(MOST_BARRIERS).skip(1) {
                trace = trace.step(wording::place(life, step), "this relies on it too");
            }
            note += &wording::of_repair(repair);
            trace.advice = Some(wording::advice(
                repair,
                life.code.context.tracked.is_audited(),
            ));
        }
        self.notes.insert(index, note);
        self.proofs.push(if is_fault {
            Proof::Fails(trace)
        } else {
            Proof::Unknown(trace)
        });
    }

    /// A wrapper has several callers, and a function several paths. Each needs its barrier.
    fn repair_all(
        &mut self,
        pairs: &mut Pairs<'_, '_, '_, 'p>,
        index: usize,
        matched: &Match<'p>,
        first: Pair<'p>,
    ) -> Repair {
        let (life, earlier) = (pairs.life, self.barriers.len());
        let comment = wording::both_sides(life, index, &first).1;
        let mut repair = self.repair(life, index, matched, &first, &comment);
        while let Some(step) = repair
            .before
            .filter(|step| !pairs.fenced.contains(step) && !life.code.context.tracked.is_audited())
        {
            pairs.fenced.push(step);
            let Some(next) = pairs.first(index, matched).filter(Pair::is_certain) else {
                break;
            };
            repair = self.repair(
                life,
                index,
                matched,
                &next,
                &wording::both_sides(life, index, &next).1,
            );
        }
        // A helper's call and its steps in place have one barrier.
        let mut seen = FxHashSet::default();
        let start = |node: Node| (node.unit.file, node.span().start);
        (pairs.fenced).retain(|&it| seen.insert(life.code.node_of(it).map(start)));
        if pairs.fenced.len() > MOST_BARRIERS {
            self.barriers.truncate(earlier);
            repair.is_placed &= self.share_barrier(pairs, matched.call, repair.call, &comment);
        }
        repair
    }

    fn repair(
        &mut self,
        life: &Life<'_, '_, 'p>,
        index: usize,
        matched: &Match<'p>,
        pair: &Pair<'p>,
        comment: &str,
    ) -> Repair {
        let program = life.code.context.tracked.program;
        // A barrier goes before a whole statement, so the use must not be in that statement, and it
        // stays with the code that has the count.
        let files = life.code.context.tracked.files();
        let is_near = |next: &Node<'p>| {
            files
                .iter()
                .any(|&file| program.folder_of(file).contains(&next.unit.file))
                || !program.index.is_kernel
        };
        let follows_call = |next: &Node| {
            let whole = next.ancestors().last().unwrap_or(*next);
            (whole.subtree()).any(|it| it.callee().is_some() && it.span().end <= next.span().start)
        };
        let before = |found: Found| {
            life.code
                .node_of(found.through)
                .filter(is_near)
                .filter(|it| {
                    !follows_call(it)
                        && (it.data().stmt != matched.call.data().stmt
                            || !std::ptr::eq(it.unit, matched.call.unit))
                })
        };
        let mut fenced = None;
        let (call, place): (_, Option<Node>) = match *pair {
            Pair::Reuse { .. } => return self.acquire(life, index, matched, comment),
            Pair::StoreBefore { .. } => ("smp_mb__before_atomic", Some(matched.call)),
            Pair::Waiter { check: next, .. }
            | Pair::StoreThenWake { check: next, .. }
            | Pair::LoadAfter { load: next, .. }
            | Pair::Crossed { load: next, .. }
            | Pair::StoreAfter { store: next, .. }
            | Pair::NoAcquire { load: next } => {
                fenced = Some(next.through);
                ("smp_mb__after_atomic", before(next))
            }
            Pair::Unfollowed(_) => ("smp_mb__after_atomic", None),
        };
        // The user-space tools have only the plain barrier, and not in every file.
        let file = place.map_or(matched.call.unit.file, |it| it.unit.file);
        let in_tools = program.path(file).starts_with("tools/");
        let call = match in_tools {
            true if program.macros("smp_mb", file).is_empty() => "__sync_synchronize",
            true => "smp_mb",
            false => call,
        };
        let lines = barrier_lines(comment, call);
        let on_success = || {
            insert_on_success(matched, &lines)
                .filter(|_| matches!(pair, Pair::NoAcquire { .. }))
                .map(|edits| (matched.call, edits))
        };
        let placed = on_success()
            .inspect(|_| fenced = None)
            .or_else(|| Some((place?, insert_before(place?, &lines)?)));
        let is_placed = placed.is_some();
        if let Some((node, edits)) = placed {
            self.add(node.unit, edits);
        }
        Repair {
            call,
            is_placed,
            before: fenced.filter(|_| is_placed),
        }
    }

    /// One barrier after the use's statement, for all the steps that rely on it and come later.
    fn share_barrier(
        &mut self,
        pairs: &Pairs<'_, '_, '_, 'p>,
        call: Node<'p>,
        barrier: &str,
        comment: &str,
    ) -> bool {
        let (code, statement) = (pairs.life.code, call.unit.stmt_span(call.data().stmt));
        let is_later = |step: &Position| {
            code.node_of(*step).is_some_and(|it| {
                it.unit.file != call.unit.file || !statement.contains(&it.span().start)
            })
        };
        let lines = barrier_lines(comment, barrier);
        let edits = insert_after(call, &lines).filter(|_| pairs.fenced.iter().all(is_later));
        edits.map(|edits| self.add(call.unit, edits)).is_some()
    }

    /// Two uses may need a barrier at one place.
    fn add(&mut self, unit: &'p Unit, edits: Vec<Edit>) {
        let is_taken = |edit: &Edit| {
            (self.barriers.iter())
                .any(|(other, known)| other.file == unit.file && known.range == edit.range)
        };
        if !edits.first().is_some_and(is_taken) {
            self.barriers
                .extend(edits.into_iter().map(|edit| (unit, edit)));
        }
    }

    /// Makes the try-get an ACQUIRE and each set that it can see a RELEASE, by their calls or else by barriers.
    fn acquire(
        &mut self,
        life: &Life<'_, '_, 'p>,
        index: usize,
        try_get: &Match<'p>,
        comment: &str,
    ) -> Repair {
        let tracked = life.code.context.tracked;
        let api = Api::for_file(tracked.program, tracked.declared.main().unit.file);
        let has_calls = api.has("refcount_inc_not_zero_acquire") && api.has("refcount_set_release");
        let stronger = |matched: &Match<'p>| {
            let candidate = Candidate {
                program: tracked.program,
                call: matched.call,
                counter: matched.bound("$x"),
                family: tracked.declared.family,
            };
            tracked
                .patterns
                .find(candidate, Some(HazardCode::TypesafeSlab.name()))
                .filter(|_| has_calls)
        };
        for (set, found) in tracked
            .uses
            .iter()
            .enumerate()
            .filter(|(_, found)| found.is(Operation::Set))
        {
            let Some(matched) = found
                .matched()
                .filter(|it| it.ordering.to == Ordering::Unordered && it.bound("$x").is_some())
            else {
                continue;
            };
            let visit = |op: &crate::lifetime::Op| match op.effect() {
                Some(Effect::OrdersWrites | Effect::Orders) => Next::Found,
                _ if op.store().is_some() => Next::Stop,
                _ => Next::Go,
            };
            let is_ordered = life
                .code
                .positions(set)
                .calls
                .iter()
                .all(|&it| !search_before(life.code, it, &visit).is_empty());
            if life.sites[set].amount.is_zero()
                || is_ordered
                || self.private_sets.contains(&set)
                || self.stronger.iter().any(|(known, _)| *known == set)
            {
                continue;
            }
            let lines = barrier_lines("Publish the object's contents before its count.", "smp_wmb");
            match stronger(matched) {
                Some(release) => self.stronger.push((set, release)),
                None => self.add(
                    matched.call.unit,
                    insert_before(matched.call, &lines).unwrap_or_default(),
                ),
            }
        }
        if let Some(acquire) = stronger(try_get) {
            self.stronger.push((index, acquire));
            return Repair {
                call: "refcount_inc_not_zero_acquire",
                is_placed: true,
                before: None,
            };
        }
        let call = "smp_acquire__after_ctrl_dep";
        let edits = insert_on_success(try_get, &barrier_lines(comment, call));
        let is_placed = edits.is_some();
        self.add(try_get.call.unit, edits.unwrap_or_default());
        Repair {
            call,
            is_placed,
            before: None,
        }
    }
}

fn barrier_lines(comment: &str, call: &str) -> Vec<String> {
    [commented(comment), vec![format!("{call}();")]].concat()
}

/// A comment in the kernel's style, short enough for a few levels of indent.
fn commented(text: &str) -> Vec<String> {
    const WIDTH: usize = 56;
    if text.len() <= WIDTH {
        return vec![format!("/* {text} */")];
    }
    let mut lines = vec!["/*".to_owned(), " *".to_owned()];
    for word in text.split(' ') {
        if lines[lines.len() - 1].len() + word.len() > WIDTH {
            lines.push(" *".to_owned());
        }
        lines
            .last_mut()
            .into_iter()
            .for_each(|line| *line = format!("{line} {word}"));
    }
    lines.push(" */".to_owned());
    lines
}
