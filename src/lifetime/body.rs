//! A function as the analysis reads it: a graph of simple steps, with macros expanded.

use super::signs::Signs;
use crate::rules::{Effect, Known};
use smallvec::SmallVec;
use std::cell::OnceCell;
use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};

pub type BodyId = u32;
pub type PointId = u32;
/// A parameter, variable or temporary. The parameters come first, and are never assigned to.
pub type Local = u32;
/// An index into the counter's uses.
pub type SiteId = usize;
/// Stands for a piece of text. Equal text has equal words.
pub type Word = u32;

/// An expression in the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct At(pub u32);

/// A member or global, and where it was written. Only the spelling is compared.
#[derive(Clone, Copy, Debug, Eq)]
pub struct Name {
    pub word: Word,
    pub at: At,
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.word == other.word
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        self.word.cmp(&other.word)
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Name {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.word.hash(hasher);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Root {
    Local(Local),
    Global(Name),
    /// The truth of an `#if`.
    Config(Word),
    /// Whether this use of the counter succeeded.
    Outcome(SiteId),
    /// What the function returns.
    Result,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Step {
    Deref,
    Member(Name),
    /// The element that a variable picks.
    Index(Local),
    /// The element that a constant picks.
    Slot(Word),
    /// Some element of an array.
    Element,
    /// Some entry of a list or table.
    Entry,
    /// The truth of a comparison with a constant.
    Test(Word),
    /// The truth of `& FLAG`.
    Mask(Word),
}

pub type Steps = SmallVec<[Step; 3]>;

/// Somewhere that a value is stored: `o->next` is `o`, `Deref`, `next`.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub root: Root,
    pub steps: Steps,
}

// The derived one copies a step at a time, and every fork of a path clones many places.
impl Clone for Place {
    #[inline]
    fn clone(&self) -> Self {
        Self {
            root: self.root,
            steps: Steps::from_slice(&self.steps),
        }
    }
}

impl From<Root> for Place {
    fn from(root: Root) -> Self {
        Self {
            root,
            steps: Steps::new(),
        }
    }
}

impl Place {
    pub fn local(local: Local) -> Self {
        Root::Local(local).into()
    }

    pub fn then(mut self, steps: &[Step]) -> Self {
        self.steps.extend_from_slice(steps);
        self
    }

    /// The steps that lead from `outer` to this.
    pub fn below(&self, outer: &Self) -> Option<&[Step]> {
        (self.root == outer.root).then(|| self.steps.strip_prefix(&outer.steps[..]))?
    }

    /// Whether this is `outer`, or part of its storage.
    pub fn is_within(&self, outer: &Self) -> bool {
        self.below(outer)
            .is_some_and(|rest| !rest.contains(&Step::Deref))
    }

    /// The whole variable or allocation that this is part of.
    pub fn storage(mut self) -> Self {
        let last = self.steps.iter().rposition(|&step| step == Step::Deref);
        self.steps.truncate(last.map_or(0, |index| index + 1));
        self
    }

    /// Whether code outside the function could name it.
    pub fn is_memory(&self) -> bool {
        matches!(self.root, Root::Global(_)) || self.steps.contains(&Step::Deref)
    }

    /// The last member, or else the global, and the steps that follow it.
    pub fn last_name(&self) -> Option<(Name, &[Step])> {
        let member = |(index, step): (usize, &Step)| match *step {
            Step::Member(name) => Some((name, &self.steps[index + 1..])),
            _ => None,
        };
        let global = match self.root {
            Root::Global(name) => Some((name, &self.steps[..])),
            _ => None,
        };
        (self.steps.iter().enumerate().rev())
            .find_map(member)
            .or(global)
    }

    /// Each member or global on the way, with the place that it names.
    pub fn named_prefixes(&self) -> impl Iterator<Item = (Name, Self)> {
        (0..=self.steps.len()).filter_map(|length| {
            let steps = &self.steps[..length];
            match (self.root, steps.last()) {
                (Root::Global(name), None) | (_, Some(&Step::Member(name))) => {
                    Some((name, Self::from(self.root).then(steps)))
                }
                _ => None,
            }
        })
    }
}

#[derive(Clone, Debug)]
pub enum Operand {
    Number(Signs),
    Copy(Place),
    Address(Place),
    /// A function, by its name.
    Function(At),
}

impl Operand {
    pub const UNKNOWN: Self = Self::Number(Signs::ANY);

    pub fn place(&self) -> Option<&Place> {
        match self {
            Self::Copy(place) | Self::Address(place) => Some(place),
            Self::Number(_) | Self::Function(_) => None,
        }
    }

    /// What this points to.
    pub fn pointee(&self) -> Option<Place> {
        match self {
            Self::Copy(place) => Some(place.clone().then(&[Step::Deref])),
            Self::Address(place) => Some(place.clone()),
            Self::Number(_) | Self::Function(_) => None,
        }
    }
}

/// What arithmetic does to a pointer or a size among its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    /// A pointer stays in its object, and a size still covers one.
    Offset,
    /// The same, by addition.
    Sum,
    /// A size covers many.
    Product,
    /// A pointer is no longer one, but the code may be able to undo that.
    Scramble,
    /// True if the two are equal.
    Equality,
    Other,
}

#[derive(Clone, Debug)]
pub enum Callee {
    Known(Known),
    /// A function by its name, or a pointer to one.
    Value(Operand, At),
}

/// Where the counters are in a new object.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// The way to each; `None` if there are too many to follow.
    pub counters: Option<Vec<Steps>>,
    /// For an array: how its length is written.
    pub length: Option<Word>,
}

impl Layout {
    /// Makes this the layout of an array of such objects.
    pub fn repeat(&mut self, length: Option<Word>) {
        (self.counters.iter_mut().flatten()).for_each(|steps| steps.insert(0, Step::Element));
        self.length = length;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The place holds the object's size, from which it may be allocated.
    Size,
    /// The place is new memory, which nothing else points to.
    Fresh,
    /// The place has been zeroed or copied over.
    Overwritten,
}

#[derive(Clone, Debug)]
pub enum Op {
    Skip,
    /// Goes to any of its successors.
    Choose,
    /// The end of a statement: this temporary and all later ones are dead.
    Forget(Local),
    Assign(Place, Operand),
    Compute(Local, Arithmetic, Vec<Operand>),
    /// Goes to the first successor if the value may be among `if_true`, and likewise the second.
    Branch {
        value: Operand,
        if_true: Signs,
        if_false: Signs,
        /// For `for (i = 0; i < length; i++)`.
        covers: Option<(Local, Word)>,
    },
    Call {
        callee: Callee,
        arguments: Vec<Operand>,
        result: Local,
    },
    /// A use of the counter. The last put of a `kref` calls `release`.
    Count {
        site: SiteId,
        counter: Place,
        // Boxed, since every step is as large as the largest kind.
        amount: Box<Operand>,
        release: Option<Box<(Operand, At)>>,
    },
    /// An object, or its size, with no count in it yet.
    Create(Origin, Place, Box<Layout>),
    /// The object is given a value whose count is positive.
    Initialize(Place),
    /// Code that could not be read.
    Unreadable,
}

impl Op {
    pub fn operands(&self) -> &[Operand] {
        match self {
            Self::Assign(_, value) | Self::Branch { value, .. } => std::slice::from_ref(value),
            Self::Compute(.., all) | Self::Call { arguments: all, .. } => all,
            _ => &[],
        }
    }

    /// Every place that it reads, takes the address of, or assigns to.
    pub fn places(&self) -> impl Iterator<Item = &Place> {
        let own = match self {
            Self::Assign(place, _) | Self::Count { counter: place, .. } => Some(place),
            _ => None,
        };
        self.operands().iter().filter_map(Operand::place).chain(own)
    }

    pub fn written(&self) -> Option<Place> {
        match self {
            Self::Assign(place, _) => Some(place.clone()),
            Self::Compute(result, ..) | Self::Call { result, .. } => Some(Place::local(*result)),
            _ => None,
        }
    }

    pub fn known(&self) -> Option<(Known, &[Operand])> {
        match self {
            Self::Call {
                callee: Callee::Known(known),
                arguments,
                ..
            } => Some((*known, arguments)),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub struct Point {
    pub op: Op,
    pub at: At,
    /// Empty where control stops.
    pub next: SmallVec<[PointId; 2]>,
    pub previous: SmallVec<[PointId; 2]>,
}

/// The points are in the order of the text. The first is the entry, and the last the exit.
#[derive(Debug, Default)]
pub struct Body {
    pub points: Vec<Point>,
    pub parameters: Local,
    /// For each local: whether it only carries a value within one statement.
    pub temporaries: Vec<bool>,
    /// Each variable that is given the address of another, with that one.
    pub pointers: Vec<(Root, Place)>,
    /// It is a macro that defines functions, whose parameters lead to no callers.
    pub has_functions: bool,
    /// It has so few statements that it does its work for its callers.
    pub is_short: bool,
    /// It is variadic, and may do more with the rest of its arguments than print them.
    pub uses_rest: bool,
    /// The edges that lead back, as (from, to), by `from`.
    pub loops: Vec<(PointId, PointId)>,
    /// For each local: whether it is assigned to, and only from memory.
    pub loaded: OnceCell<Vec<Option<bool>>>,
    /// For each local: whether it is assigned to, and only NULL or what an allocator returns.
    pub allocated: OnceCell<Vec<Option<bool>>>,
    /// For each point: whether the function can come to an end from there.
    pub ends: OnceCell<Vec<bool>>,
    /// A bit for each effect that a step has.
    pub effects: OnceCell<u128>,
}

impl Body {
    pub fn point(&self, point: PointId) -> &Point {
        &self.points[point as usize]
    }

    pub fn exit(&self) -> PointId {
        self.points.len() as PointId - 1
    }

    /// Whether some step is a call with this effect.
    pub fn has(&self, effect: Effect) -> bool {
        let effects = || (self.points.iter()).filter_map(|it| it.op.effect());
        let all = self
            .effects
            .get_or_init(|| effects().fold(0, |all, it| all | 1 << it as u32));
        all & 1 << effect as u32 != 0
    }

    pub fn can_reach(&self, goal: PointId) -> bool {
        self.leading_to(vec![goal])[0]
    }

    /// Whether control can neither return nor stop the machine from a point on.
    pub fn is_endless(&self, point: PointId) -> bool {
        let ends = self.ends.get_or_init(|| {
            let stops = (0..)
                .zip(&self.points)
                .filter(|(_, it)| it.op.effect() == Some(Effect::Stops));
            self.leading_to(stops.map(|(id, _)| id).chain([self.exit()]).collect())
        });
        !ends[point as usize]
    }

    /// For each point: whether control can go from there to one of `pending`.
    fn leading_to(&self, mut pending: Vec<PointId>) -> Vec<bool> {
        let mut seen = vec![false; self.points.len()];
        while let Some(point) = pending.pop() {
            if !std::mem::replace(&mut seen[point as usize], true) {
                pending.extend(&self.point(point).previous);
            }
        }
        seen
    }

    /// No point after this one leads to `goal`.
    pub fn last_point_before(&self, goal: PointId) -> PointId {
        let later = &self.loops[self.loops.partition_point(|&(from, _)| from < goal)..];
        later.iter().fold(
            goal,
            |last, &(from, to)| if to <= last { from } else { last },
        )
    }

    /// Whether each value of a variable is read from memory, and so is no object that was made here.
    pub fn is_only_loaded(&self, variable: Root) -> bool {
        let loaded = self.loaded.get_or_init(|| {
            let mut loaded = vec![None; self.temporaries.len()];
            for point in &self.points {
                if let Op::Assign(
                    Place {
                        root: Root::Local(local),
                        steps,
                    },
                    value,
                ) = &point.op
                    && steps.is_empty()
                {
                    *loaded[*local as usize].get_or_insert(true) &=
                        matches!(value, Operand::Copy(from) if from.is_memory());
                }
            }
            loaded
        });
        matches!(variable, Root::Local(local) if loaded[local as usize] == Some(true))
    }

    /// Whether a variable is a temporary, or is tested or put in one.
    pub fn may_test(&self, variable: Root) -> bool {
        let tests = |op: &Op| {
            match op {
                Op::Branch { value, .. } => value.place(),
                Op::Assign(to, Operand::Copy(value)) if self.is_temporary(to.root) => Some(value),
                _ => None,
            }
            .is_some_and(|it| *it == variable.into())
        };
        self.is_temporary(variable) || self.points.iter().any(|it| tests(&it.op))
    }

    /// Whether a variable only points to memory that is allocated here, and so was not looked up.
    pub fn is_only_allocated(&self, variable: Root) -> bool {
        let allocated = self.allocated.get_or_init(|| {
            let ops = self.points.iter().map(|it| &it.op);
            let allocations = ops
                .clone()
                .filter(|it| it.effect() == Some(Effect::Allocates));
            let results: BTreeSet<Place> = allocations.filter_map(Op::written).collect();
            let mut allocated = vec![None; self.temporaries.len()];
            let mut note = |place: &Place, is_new| {
                if let (Root::Local(local), []) = (place.root, &place.steps[..]) {
                    *allocated[local as usize].get_or_insert(true) &= is_new;
                }
            };
            for op in ops {
                let is_new = match op {
                    Op::Assign(_, Operand::Copy(value)) => results.contains(value),
                    op => matches!(op, Op::Assign(_, Operand::Number(Signs::ZERO))),
                };
                op.written().inspect(|to| note(to, is_new));
                for operand in op.operands() {
                    if let Operand::Address(to) = operand {
                        note(to, false);
                    }
                }
            }
            allocated
        });
        !self.is_parameter(variable)
            && matches!(variable, Root::Local(local) if allocated[local as usize] == Some(true))
    }

    /// Whether a parameter is only tested and followed, so that no copy of it outlives the call.
    pub fn keeps_to_itself(&self, parameter: Root) -> bool {
        let is_copy = |it: &Operand| {
            it.pointee()
                .is_some_and(|to| to.root == parameter && to.steps[..] == [Step::Deref])
        };
        let copies = |point: &Point| {
            !matches!(point.op, Op::Branch { .. }) && point.op.operands().iter().any(is_copy)
        };
        self.is_parameter(parameter) && !self.points.iter().any(copies)
    }

    /// Whether some step has the variable among its places.
    pub fn names(&self, variable: Root) -> bool {
        let mut places = self.points.iter().flat_map(|it| it.op.places());
        places.any(|it| it.root == variable)
    }

    pub fn is_temporary(&self, root: Root) -> bool {
        matches!(root, Root::Local(local) if self.temporaries[local as usize])
    }

    pub fn is_parameter(&self, root: Root) -> bool {
        matches!(root, Root::Local(local) if local < self.parameters)
    }
}
