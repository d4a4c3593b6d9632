//! What each use of the counter does to a path.

use super::body::{At, Operand, Place, Root, SiteId};
use super::calls::Call;
use super::code::Site;
use super::path::{Note, Path, Value};
use super::signs::Signs;
use super::solver::{End, Frame, Run, Solver};
use super::state::{Count, Held, Mark};
use crate::judge::Amount;
use crate::model::Operation::{self, *};

/// More references than this are not told apart.
const MOST_HELD: u8 = 6;

impl Path {
    pub(super) fn with_outcome(mut self, site: SiteId, signs: Signs) -> Self {
        self.facts
            .set(Root::Outcome(site).into(), Value::Number(signs));
        self
    }

    pub(super) fn with_count(mut self, count: Count) -> Self {
        self.state.count = count;
        self
    }
}

impl Solver<'_> {
    #[expect(clippy::too_many_arguments, reason = "the parts of one step")]
    pub(super) fn operate(
        &mut self,
        frame: Frame,
        at: At,
        id: SiteId,
        counter: &Place,
        release: Option<&(Operand, At)>,
        path: Path,
        run: &mut Run,
    ) -> Vec<Path> {
        let (site, mut path) = (self.sites[id], path.with_outcome(id, Signs::ANY));
        if !path.state.is_counter(counter) {
            // `array->refs` is some element's.
            let may_be_same = path.state.array.is_some() && path.state.has(counter, Mark::Object);
            if may_be_same && site.operation == Some(Get) && path.state.is_zero() {
                let mut guessed = path.clone();
                guessed.facts.is_guess = true;
                run.end(End::Raised(id), at, guessed);
            }
            return vec![path];
        }
        let Some(operation) = site.operation else {
            run.end(End::Unreadable, at, path);
            return Vec::new();
        };
        path.state.has_passed_put |= path.state.watched_put == Some(id);
        let end = match (path.state.count, operation) {
            (Count::Held(held), _) => {
                let mut paths = Vec::new();
                for (count, outcome) in while_held(held, id, site, operation, &path) {
                    let mut path = path.clone().with_count(count).with_outcome(id, outcome);
                    if operation == TryGet || (site.tests_zero && !site.is_reported) {
                        path.trail.push(at, Note::Read);
                    }
                    if count == Count::Lowered && held.is_exact && !path.facts.is_guess {
                        path.trail.push(at, Note::OnlyReference);
                    }
                    paths.extend(self.doubted(id, &path));
                    match release.filter(|_| outcome == Signs::ONE) {
                        Some(release) => {
                            paths.extend(self.release(frame, at, counter, release, path, run))
                        }
                        None => paths.push(path),
                    }
                }
                return paths;
            }
            (Count::Unset, Set | Get) if path.state.is_counting && !site.amount.is_zero() => {
                path.state.begin_holding(references_in(site.amount));
                return vec![path];
            }
            (Count::Unset | Count::Dead, Set) if site.may_set_zero() => {
                path.facts.is_guess |= !site.amount.is_zero();
                return vec![path];
            }
            // A release that tries to get its own object asks whether it has been raised again.
            (Count::Dead, TryGet) if !path.state.is_found => {
                path.trail.mark(Note::Tried);
                return vec![path.noting(at, Note::Read).with_outcome(id, Signs::ZERO)];
            }
            (Count::Unset | Count::Dead, TryGet)
            | (Count::Unset | Count::Dead | Count::Lowered, PutIfLast) => {
                return vec![path.with_outcome(id, Signs::ZERO)];
            }
            (Count::Unset | Count::Dead, Read) if site.is_reported => {
                return vec![path.with_outcome(id, Signs::ZERO)];
            }
            (Count::Unset | Count::Dead, Read) => {
                path.facts.is_guess = true;
                if site.is_awaited {
                    path.trail.mark(Note::Waited);
                    path.begin_wait();
                } else {
                    path.trail.mark(Note::Tested);
                }
                return vec![path.noting(at, Note::Read)];
            }
            (Count::Lowered, Read) if site.expects_zero() => End::Tested(id),
            (_, Read) | (Count::Unborn, _) => return vec![path],
            (_, Set) => End::Set(Some(id)),
            (_, Get) | (Count::Lowered, TryGet) => End::Raised(id),
            (_, _) => End::Lowered(id),
        };
        run.end(end, at, path);
        Vec::new()
    }

    /// After the watched put, a path on which the references that seem to be left are other code's.
    /// One that came with the object stays this code's, unless something expects 0.
    fn doubted(&self, site: SiteId, path: &Path) -> Option<Path> {
        let Count::Held(left) = path.state.count else {
            return None;
        };
        (path.state.watched_put == Some(site)
            && !left.is_exact
            && (!left.is_assumed || self.expects_zero))
            .then(|| {
                let mut path = path.clone().with_count(Count::Lowered);
                (path.state.spare, path.facts.is_guess) = (Some(left), true);
                path
            })
    }

    /// Runs the release function of a `kref` whose last put this is.
    pub(super) fn release(
        &mut self,
        frame: Frame,
        at: At,
        counter: &Place,
        (function, name): &(Operand, At),
        path: Path,
        run: &mut Run,
    ) -> Vec<Path> {
        let arguments = &[Operand::Address(counter.clone())];
        self.call(
            Call {
                frame,
                at,
                arguments,
                result: None,
            },
            function,
            *name,
            path,
            run,
        )
    }
}

fn references_in(amount: Amount) -> Option<u8> {
    match amount {
        Amount::Exactly(number) => u8::try_from(number)
            .ok()
            .filter(|&number| number < MOST_HELD),
        _ => None,
    }
}

/// Each count that an operation can leave, with whether it succeeded.
fn while_held(
    held: Held,
    id: SiteId,
    site: Site,
    operation: Operation,
    path: &Path,
) -> Vec<(Count, Signs)> {
    let amount = references_in(site.amount);
    let raised = |base: u8| {
        let sum = base + amount.unwrap_or(u8::from(site.amount.is_positive()));
        let is_exact = held.is_exact && amount.is_some() && sum <= MOST_HELD;
        Held {
            references: sum.min(MOST_HELD),
            is_exact,
            ..held
        }
    };
    let lowered = Held {
        references: amount.map_or(0, |amount| held.references.saturating_sub(amount)),
        is_exact: held.is_exact && amount.is_some(),
        has_put: true,
        ..held
    };
    let (may_be_last, may_have_others) = (
        lowered.references == 0,
        !lowered.is_exact || lowered.references > 0,
    );
    let all = match operation {
        Read => [
            Some((
                held,
                if held.references > 0 {
                    Signs::POSITIVE
                } else {
                    Signs::ANY
                },
            )),
            None,
        ],
        Set if site.amount.is_zero() => return vec![(Count::Unset, Signs::ANY)],
        Set => [Some((raised(0), Signs::ANY)), None],
        Get if held.is_unowned => [Some((raised(held.references), Signs::ANY)), None],
        Get => {
            let is_assumed = held.is_assumed || held.references == 0;
            [
                Some((
                    Held {
                        is_assumed,
                        ..raised(held.references.max(1))
                    },
                    Signs::ANY,
                )),
                None,
            ]
        }
        TryGet => [
            Some((raised(held.references), Signs::ONE)),
            (held.references == 0).then_some((held, Signs::ZERO)),
        ],
        Put if may_be_last && path.state.watched_put == Some(id) => {
            return vec![(Count::Lowered, Signs::ANY)];
        }
        Put => [Some((lowered, Signs::ANY)), None],
        PutAndTest | PutAndLock => [
            may_be_last.then_some((lowered, Signs::ONE)),
            may_have_others.then_some((lowered, Signs::ZERO)),
        ],
        PutIfLast => [
            may_be_last.then_some((lowered, Signs::ONE)),
            Some((held, Signs::ZERO)),
        ],
        PutUnlessLast => [
            Some((lowered, Signs::ONE)),
            may_be_last.then_some((held, Signs::ZERO)),
        ],
    };
    all.into_iter()
        .flatten()
        .map(|(held, outcome)| (Count::Held(held), outcome))
        .collect()
}
