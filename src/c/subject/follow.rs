//! Walks the code after a site, and on into the callers of a wrapper.

use super::{UnitKey, unit_key};
use crate::c::flow::{Event, Next, Object, Outcome, Walk};
use crate::c::parse::Node;
use crate::c::program::Program;
use rustc_hash::FxHashMap;

/// When the walk goes on in the callers.
#[derive(Clone, Copy, PartialEq)]
pub enum Climb {
    /// Where the function tells them the outcome, by what it returns.
    WithOutcome,
    Always,
    /// Always, but only into files that have one of these words, or may have further wrappers.
    Towards(&'static [&'static str]),
}

pub struct Start<'p> {
    pub node: Node<'p>,
    pub truths: Vec<(Node<'p>, bool)>,
    pub object: Object,
}

/// Shares its walks between sites, so that a function with many costs no more than one.
pub struct Follower<'p> {
    program: &'p Program<'p>,
    climb: Climb,
    walks: FxHashMap<UnitKey, Walks<'p>>,
}

type Walks<'p> = FxHashMap<(Object, Option<bool>), Walk<'p>>;

/// In a function with more objects than this, each further one is followed only [`SHORT_WALK`]
/// steps, and then taken to leave. That keeps the time linear.
const MOST_OBJECTS: usize = 32;
const SHORT_WALK: usize = 300;

/// How many wrappers outwards a site is followed.
const HIGHEST: u8 = 2;

impl<'p> Follower<'p> {
    pub fn new(program: &'p Program<'p>, climb: Climb) -> Self {
        Self {
            program,
            climb,
            walks: FxHashMap::default(),
        }
    }

    /// `visit` sees an `Exit` only where the walk does not go on in the callers.
    pub fn run<T>(
        &mut self,
        start: Start<'p>,
        mut visit: impl FnMut(Event<'p>, &Object) -> Next<T>,
    ) -> Option<T> {
        let program = self.program;
        let mut pending = std::collections::VecDeque::from([(start, HIGHEST)]);
        while let Some((
            Start {
                node,
                truths,
                object,
            },
            height,
        )) = pending.pop_front()
        {
            let (unit, climb) = (node.unit, self.climb);
            let key = (object.clone(), truths.first().map(|&(_, truth)| truth));
            let outcome = Outcome::given(truths);
            let mut climbed = Vec::new();
            let walks = self.walks.entry(unit_key(unit)).or_default();
            let is_short = walks.len() >= MOST_OBJECTS && !walks.contains_key(&key);
            let mut steps_left = if is_short { SHORT_WALK } else { usize::MAX };
            let walk = if is_short {
                &mut Walk::new(unit)
            } else {
                walks.entry(key).or_insert_with(|| Walk::new(unit))
            };
            let found = walk.after(node, &outcome, |event, ()| {
                steps_left = steps_left.saturating_sub(1);
                let event = if steps_left == 0 {
                    Event::Exit(None)
                } else {
                    event
                };
                let Event::Exit(value) = event else {
                    return visit(event, &object);
                };
                let returns_object = value.is_some_and(|value| program.points_to(value, &object));
                let told = value.and_then(|value| {
                    outcome
                        .truth_of(value)
                        .or(value.literal_truth().filter(|&truth| truth))
                });
                let truth = told.or(returns_object.then_some(true));
                if climbed.contains(&truth) {
                    return Next::Prune;
                }
                let may_climb = height > 0 && (truth.is_some() || climb != Climb::WithOutcome);
                let is_wanted = |file| match climb {
                    Climb::Towards(words) if file != unit.file && !program.is_header(file) => {
                        let has = |word| !program.occurrences(word, [file]).is_empty();
                        words.iter().copied().any(has)
                    }
                    _ => true,
                };
                let in_callers = may_climb
                    .then(|| program.callers_in(unit, is_wanted))
                    .into_iter()
                    .flatten()
                    .filter_map(|call| {
                        let object = if returns_object {
                            program.result_of(call)
                        } else {
                            program.follow_out(unit, &object, call)
                        }?;
                        Some((
                            Start {
                                node: call,
                                truths: truth.map(|truth| (call, truth)).into_iter().collect(),
                                object,
                            },
                            height - 1,
                        ))
                    });
                let before = pending.len();
                if returns_object || program.comes_from_caller(unit, &object) {
                    pending.extend(in_callers);
                }
                if pending.len() == before {
                    let next = visit(event, &object);
                    return if matches!(next, Next::Go) {
                        Next::Prune
                    } else {
                        next
                    };
                }
                climbed.push(truth);
                Next::Prune
            });
            if found.is_some() {
                return found;
            }
        }
        None
    }
}
