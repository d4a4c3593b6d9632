//! Answers the lifetime analysis's questions about one counter's program.

mod callers;
mod handlers;
mod hosts;
mod near;
mod positions;
mod searches;
mod targets;

pub use hosts::Users;

use super::functions::Generated;
use super::index::FileId;
use super::index::bytes::find_word;
use super::lower::{Context, Lowered};
use super::parse::{CallableKind, Node, Stmt, Type, Unit};
use super::resolve::{DeclarationKey, Ty, VarRef, spelling};
use super::spots::Spot;
use crate::lifetime::{
    At, Body, BodyId, Callers, Code, Effort, Mentions, Name, Op, Operand, Place, PointId, Position,
    Root, SiteId, Target, Word,
};
use crate::model::Location;
use crate::rules::Effect;
use rustc_hash::FxHashMap;
use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

/// What reading a function costs beyond its own steps.
const STEPS_PER_BODY: usize = 120;

type Memo<Key, Value> = RefCell<FxHashMap<Key, Value>>;

fn memoized<Key: Eq + std::hash::Hash, Value: Clone>(
    memo: &Memo<Key, Value>,
    key: Key,
    work: impl FnOnce() -> Value,
) -> Value {
    let known = memo.borrow().get(&key).cloned();
    known.unwrap_or_else(|| {
        let value = work();
        memo.borrow_mut().insert(key, value.clone());
        value
    })
}

struct Entry<'p> {
    unit: &'p Unit,
    /// Which of the functions that `unit` defines, if it is not read as a whole.
    generated: Option<Arc<Generated<'p>>>,
    lowered: OnceCell<Lowered>,
    /// The steps that are uses of the counter.
    counts: OnceCell<FxHashMap<SiteId, Vec<PointId>>>,
}

/// All that a search for a member or global goes by.
#[derive(PartialEq, Eq, Hash)]
struct Meaning {
    word: Word,
    spelling: String,
    declarations: Vec<DeclarationKey>,
    /// For a global that is not seen to be declared.
    file: Option<FileId>,
}

pub struct CounterCode<'s, 'p> {
    pub context: Context<'s, 'p>,
    /// For each use, the call at which it happens.
    pub calls: Vec<Node<'p>>,
    entries: RefCell<Vec<Rc<Entry<'p>>>>,
    ids: Memo<*const Unit, BodyId>,
    generated_ids: Memo<*const Generated<'p>, BodyId>,
    targets: Memo<(At, Effort), Rc<[Target]>>,
    callers: Memo<(BodyId, Effort), Rc<Callers>>,
    near_callers: Memo<BodyId, Rc<Callers>>,
    pasted_calls: OnceCell<Vec<Node<'p>>>,
    steps_read: Cell<usize>,
    positions: Memo<SiteId, Rc<Callers>>,
    names_type: Memo<FileId, bool>,
    getters: OnceCell<Vec<&'p str>>,
    names_getter: Memo<FileId, bool>,
    identities: Memo<Meaning, At>,
    plain_data: Memo<At, bool>,
    handlers: Memo<(At, Effort), Rc<[Target]>>,
    mentions: Memo<(At, Option<Effect>, Effort), Option<Mentions>>,
    other_calls: Memo<At, Mentions>,
}

impl<'s, 'p> CounterCode<'s, 'p> {
    pub fn new(context: Context<'s, 'p>, calls: Vec<Node<'p>>) -> Self {
        Self {
            getters: OnceCell::new(),
            names_getter: Memo::default(),
            identities: Memo::default(),
            plain_data: Memo::default(),
            handlers: Memo::default(),
            mentions: Memo::default(),
            other_calls: Memo::default(),
            context,
            calls,
            entries: RefCell::default(),
            ids: Memo::default(),
            generated_ids: Memo::default(),
            targets: Memo::default(),
            callers: Memo::default(),
            near_callers: Memo::default(),
            pasted_calls: OnceCell::new(),
            steps_read: Cell::new(0),
            positions: Memo::default(),
            names_type: Memo::default(),
        }
    }

    pub fn id(&self, unit: &'p Unit) -> BodyId {
        memoized(&self.ids, unit, || self.add_entry(unit, None))
    }

    fn add_entry(&self, unit: &'p Unit, generated: Option<Arc<Generated<'p>>>) -> BodyId {
        let mut entries = self.entries.borrow_mut();
        entries.push(Rc::new(Entry {
            unit,
            generated,
            lowered: OnceCell::new(),
            counts: OnceCell::new(),
        }));
        entries.len() as BodyId - 1
    }

    fn entry(&self, body: BodyId) -> Rc<Entry<'p>> {
        Rc::clone(&self.entries.borrow()[body as usize])
    }

    pub fn unit(&self, body: BodyId) -> &'p Unit {
        self.entry(body).unit
    }

    /// Whether a function that has been read has code which was left out at a limit.
    pub fn is_cut(&self, body: BodyId) -> bool {
        self.entry(body)
            .lowered
            .get()
            .is_none_or(|lowered| lowered.is_cut)
    }

    /// Whether a variable's type holds the counter, or says nothing of what it points to.
    pub fn may_be_object(&self, var: VarRef<'p>) -> bool {
        let ty = self.context.tracked.program.type_of_var(var);
        matches!(
            ty,
            Ty::Unknown | Ty::Scalar(Type::Void | Type::UnsignedLong)
        ) || self.context.layouts.holds(&ty)
    }

    /// The expression that the reader sees at a step: for code in a macro, the macro's call.
    pub fn node(&self, at: At) -> Option<Node<'p>> {
        match self.context.spots.get(at) {
            Spot::Node(node, calls) => Some(calls.last().copied().unwrap_or(node)),
            _ => None,
        }
    }

    pub fn node_of(&self, step: Position) -> Option<Node<'p>> {
        self.node(self.at(step))
    }

    /// Whether a call's result is cast to a pointer to the object, or stored or returned as one.
    pub fn is_taken_as_object(&self, call: Node<'p>) -> bool {
        let (program, value) = (self.context.tracked.program, call.with_casts());
        let receiver = match (
            value.parent(),
            call.unit.callable.as_ref().map(|it| it.kind),
        ) {
            (Some(store), _) if store.assignment().is_some() || store.store().is_some() => {
                program.type_of(store)
            }
            (None, Some(CallableKind::Function(id)))
                if matches!(call.stmt(), Some(Stmt::Return(_))) =>
            {
                program.type_of_var(VarRef {
                    unit: call.unit,
                    id,
                })
            }
            _ => Ty::Unknown,
        };
        [receiver, program.type_of(value)]
            .iter()
            .any(|ty| self.context.layouts.holds(ty))
    }

    /// Whether a step is the copy of one in a helper.
    pub fn is_in_helper(&self, step: Position) -> bool {
        let Spot::Node(node, calls) = self.context.spots.get(self.at(step)) else {
            return false;
        };
        // The last of these is in the function itself.
        let mut outwards = [&node].into_iter().chain(calls.iter()).take(calls.len());
        outwards.any(|it| !it.unit.is_macro())
    }

    /// A member's or global's own name.
    pub fn spelling(&self, name: Name) -> String {
        let text = self.describe(name.at);
        text.rsplit(['>', '.'])
            .next()
            .unwrap_or_default()
            .trim()
            .to_owned()
    }
}

impl Code for CounterCode<'_, '_> {
    fn steps_read(&self) -> usize {
        self.steps_read.get()
    }

    fn body(&self, body: BodyId) -> Rc<Body> {
        let entry = self.entry(body);
        Rc::clone(
            &entry
                .lowered
                .get_or_init(|| {
                    let lowered = match &entry.generated {
                        Some(function) => self.context.lower_generated(function),
                        None => self.context.lower(entry.unit),
                    };
                    self.steps_read
                        .set(self.steps_read.get() + STEPS_PER_BODY + lowered.body.points.len());
                    lowered
                })
                .body,
        )
    }

    fn targets(&self, function: At, effort: Effort) -> Rc<[Target]> {
        memoized(&self.targets, (function, effort), || {
            self.targets_of(function, effort)
        })
    }

    fn handlers(&self, item: Name, effort: Effort) -> Rc<[Target]> {
        memoized(&self.handlers, (self.identity(item), effort), || {
            self.handlers_of(item, effort)
        })
    }

    fn callers(&self, body: BodyId, effort: Effort) -> Rc<Callers> {
        memoized(&self.callers, (body, effort), || {
            let most = match effort {
                Effort::Full => hosts::MOST_CALLERS,
                Effort::Little => hosts::FEW_CALLERS,
            };
            Rc::new(self.callers_in(body, effort, Users::up_to(most)))
        })
    }

    fn near_callers(&self, body: BodyId) -> Rc<Callers> {
        memoized(&self.near_callers, body, || {
            Rc::new(self.close_callers(body))
        })
    }

    fn positions(&self, site: SiteId) -> Rc<Callers> {
        memoized(&self.positions, site, || Rc::new(self.steps_of(site)))
    }

    fn identity(&self, name: Name) -> At {
        let Some(vars) = self.declarations(name) else {
            return name.at;
        };
        let meaning = Meaning {
            word: name.word,
            spelling: self.spelling(name),
            declarations: vars.iter().map(|var| var.key()).collect(),
            file: self
                .node(name.at)
                .filter(|_| vars.is_empty())
                .map(|it| it.unit.file),
        };
        memoized(&self.identities, meaning, || name.at)
    }

    fn mentions(&self, name: Name, effort: Effort) -> Option<Mentions> {
        memoized(&self.mentions, (self.identity(name), None, effort), || {
            Some(self.steps_naming(name, effort, None)?.into())
        })
    }

    fn arguments_of(&self, name: Name, effect: Effect, effort: Effort) -> Option<Mentions> {
        let is_argument = |(position, place): &(Position, Place)| {
            let body = self.body(position.body);
            (body.point(position.point).op.known()).is_some_and(|(known, arguments)| {
                known.effect == effect
                    && (arguments.get(known.argument).and_then(Operand::place))
                        .is_some_and(|it| it.is_within(place))
            })
        };
        memoized(
            &self.mentions,
            (self.identity(name), Some(effect), effort),
            || {
                let all = self.steps_naming(name, effort, Some(effect))?;
                Some(all.into_iter().filter(is_argument).collect())
            },
        )
    }

    fn other_calls_on(&self, name: Name) -> Mentions {
        memoized(&self.other_calls, self.identity(name), || {
            let nodes = self.own_mentions(name).into_iter();
            let given = nodes.filter(|&it| !self.other_calls_given(it).is_empty());
            // A macro may only pass it on to a function with a row.
            let has_no_row = |(step, _): &(Position, Place)| {
                let body = self.body(step.body);
                let op = &body.point(step.point).op;
                op.effect().is_none() && !matches!(op, Op::Assign(to, _) if to.root == Root::Result)
            };
            given
                .filter_map(|it| self.steps_at(name, it))
                .flatten()
                .filter(has_no_row)
                .collect()
        })
    }

    fn is_generic(&self, body: BodyId, argument: usize) -> bool {
        let (unit, tracked) = (self.unit(body), self.context.tracked);
        if self.is_generated(body) {
            return false;
        }
        let Some(&id) = unit.parameters().get(argument) else {
            return true;
        };
        const ACCESSOR_TOKENS: usize = 100;
        let is_accessor =
            unit.tokens.len() < ACCESSOR_TOKENS && unit.function().is_some_and(|it| it.stars > 0);
        let names_type = memoized(&self.names_type, unit.file, || {
            let mut records = tracked.declared.vars.iter().filter_map(|var| var.record());
            records.any(|record| {
                find_word(unit.source.bytes(), record.named().name())
                    .next()
                    .is_some()
            })
        });
        !is_accessor
            && !names_type
            && !self.is_read_whole(unit.file)
            && !self.may_be_object(VarRef { unit, id })
    }

    fn is_leaf(&self, body: BodyId) -> bool {
        let (unit, functions) = (self.unit(body), self.context.functions);
        let is_plain = |it: Node| it.callee().is_none() || functions.effect(it).is_some();
        unit.is_static() && unit.nodes().all(is_plain)
    }

    fn is_near(&self, body: BodyId, caller: BodyId) -> bool {
        let file = self.unit(body).file;
        self.may_get_in(file)
            || self.is_generated(body)
            || (file == self.unit(caller).file && !self.context.tracked.program.is_header(file))
    }

    fn is_in_driver(&self, body: BodyId) -> bool {
        self.is_close(self.unit(body).file)
    }

    fn near_callees(&self, function: At, caller: BodyId) -> Vec<BodyId> {
        self.direct_callees_in(function, caller, |file| self.may_get_in(file))
    }

    fn calls_outside(&self) -> bool {
        !self.context.tracked.program.index.is_kernel
    }

    fn gives_object(&self, call: At) -> bool {
        self.node(call)
            .is_some_and(|it| self.is_taken_as_object(it))
    }

    fn is_same_member(&self, a: Name, b: Name) -> bool {
        if a != b {
            return false;
        }
        match (self.declarations(a), self.declarations(b)) {
            (Some(a), Some(b))
                if a.iter().chain(&b).all(|var| var.record().is_some()) && !a.is_empty() =>
            {
                a.iter()
                    .any(|var| b.iter().any(|other| other.key() == var.key()))
            }
            _ => true,
        }
    }

    fn is_own_data(&self, name: Name) -> bool {
        let vars = self.declarations(name).unwrap_or_default();
        vars.is_empty() || (vars.iter()).any(|var| var.record().is_none_or(|it| self.holds(it)))
    }

    fn may_point_to_object(&self, member: Name) -> bool {
        self.declarations(member)
            .is_none_or(|vars| vars.into_iter().any(|var| self.may_be_object(var)))
    }

    fn is_plain_data(&self, member: Name) -> bool {
        memoized(&self.plain_data, self.identity(member), || {
            self.holds_only_numbers(member)
        })
    }

    fn locate(&self, at: At) -> Location {
        self.context.spots.get(at).location()
    }

    fn describe(&self, at: At) -> String {
        match self.context.spots.get(at) {
            Spot::Node(node, calls) => match node.callee().unwrap_or(node) {
                name if name.name().is_some() => {
                    spelling(name.unit, name.data().tokens.start, &calls).into_owned()
                }
                other => other.one_line(),
            },
            Spot::Var(var) => var.name().to_owned(),
            Spot::Token(unit, token) => unit.token_text(token).to_owned(),
        }
    }
}
