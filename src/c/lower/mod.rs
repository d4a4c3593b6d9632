//! Turns a function into the steps that the lifetime analysis reads, expanding its macros.

mod arguments;
mod blocks;
mod calls;
mod classes;
mod conditions;
mod creations;
mod expressions;
mod helpers;
mod initializers;
mod iterators;
mod jumps;
mod lists;
mod macros;
mod overwrites;
mod rows;
mod statements;
mod switches;
mod variables;

use super::functions::{Functions, Generated};
use super::index::FileId;
use super::layouts::Layouts;
use super::numbers::Numbers;
use super::parse::{Node, Place as Declared, StmtId, Storage, Unit, VarId};
use super::resolve::VarRef;
use super::spots::{Spot, Spots};
use super::tracked::TrackedCounter;
use crate::lifetime::{At, Body, Local, Op, Operand, Place, Point, PointId, Root, SiteId};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};
use std::rc::Rc;
use std::sync::Arc;

/// How a use of the counter enters the steps.
#[derive(Clone, Copy)]
pub enum Event<'p> {
    /// The call is this use, and the expression names the counter.
    Use(SiteId, Node<'p>),
    /// The same, but the expression points into the object.
    UseThrough(SiteId, Node<'p>),
    /// The same, but the use is to come just before the statement that starts here.
    Inserted(SiteId, Node<'p>),
    /// The same, at the end of the branch that this condition leads to.
    Appended(SiteId, Node<'p>),
    /// The expression says whether the use succeeded: if its truth is this.
    Test(SiteId, bool),
}

/// By the file and span of an expression.
#[derive(Default)]
pub struct Events<'p> {
    by_span: FxHashMap<(u32, usize, usize), SmallVec<[Event<'p>; 1]>>,
    /// A bit for each item that has any, which few of those that are read do.
    items: [u64; 16],
}

impl<'p> Events<'p> {
    fn bit(unit: &Unit) -> (usize, u64) {
        let mixed = unit.range.start + unit.file as usize;
        (mixed / 64 % 16, 1 << (mixed % 64))
    }

    pub fn add(&mut self, node: Node, event: Event<'p>) {
        let (span, (cell, bit)) = (node.span(), Self::bit(node.unit));
        self.items[cell] |= bit;
        self.by_span
            .entry((node.unit.file, span.start, span.end))
            .or_default()
            .push(event);
    }

    fn at(&self, node: Node) -> &[Event<'p>] {
        let (cell, bit) = Self::bit(node.unit);
        if self.items[cell] & bit == 0 {
            return &[];
        }
        let span = node.span();
        self.by_span
            .get(&(node.unit.file, span.start, span.end))
            .map_or(&[], |all| all)
    }
}

/// What every function of one counter is lowered with.
pub struct Context<'s, 'p> {
    pub tracked: &'s TrackedCounter<'p>,
    /// Those that declare or use the counter, in order.
    pub files: Vec<FileId>,
    pub functions: &'s Functions<'p>,
    pub layouts: Layouts<'s, 'p>,
    pub events: Events<'p>,
    pub spots: Spots<'p>,
    /// The macros that hold a use, or call one that does.
    pub wrappers: FxHashSet<*const Unit>,
    /// The uses that set a positive count.
    pub positive_sets: Vec<Node<'p>>,
}

pub struct Lowered {
    pub body: Rc<Body>,
    /// A macro, an `#if` arm or an included file was left out, so a use inside it has no step.
    pub is_cut: bool,
}

/// The function itself, or one expansion of a macro.
struct Scope<'p> {
    unit: &'p Unit,
    first_local: Local,
    /// The macro calls that led here, innermost first.
    calls: Rc<[Node<'p>]>,
    caller: Option<ScopeId>,
    /// The statement after an iterator macro, which its last loop or branch governs.
    governed: Option<(StmtId, ScopeId)>,
    /// For the definition of a class: its variable and parameters.
    bound: Vec<(&'p str, Place)>,
}

type ScopeId = usize;

/// An expression, in one expansion.
#[derive(Clone, Copy, PartialEq)]
struct Term<'p> {
    node: Node<'p>,
    scope: ScopeId,
}

impl Term<'_> {
    fn at(self, id: u32) -> Self {
        Self {
            node: self.node.at(id),
            ..self
        }
    }
}

/// Edges whose target is not known yet: a point, and which of its successors.
type Edges = SmallVec<[(PointId, usize); 2]>;

#[derive(Default)]
struct Label {
    point: Option<PointId>,
    waiting: Edges,
}

#[derive(Default)]
struct Jumps<'p> {
    breaks: Vec<Edges>,
    continues: Vec<Edges>,
    switches: Vec<switches::Switch>,
    /// How many `#if` arms are open.
    arms: usize,
    labels: FxHashMap<(ScopeId, &'p str), Label>,
    returns: Edges,
    helpers: Vec<helpers::Helper<'p>>,
}

struct Lowering<'c, 's, 'p> {
    context: &'c Context<'s, 'p>,
    body: Body,
    scopes: Vec<Scope<'p>>,
    /// The edges that lead to the next step.
    open: Edges,
    jumps: Jumps<'p>,
    settled: arguments::Settled<'p>,
    /// The function's own.
    labels: FxHashSet<&'p str>,
    /// The parameters that the function changes, and so works on copies of.
    copied: &'c [Local],
    /// Variables that a macro has declared for its caller.
    declared_by_macros: FxHashMap<&'p str, Local>,
    /// Those that are open, outermost first.
    blocks: Vec<blocks::Block<'p>>,
    /// The temporaries that hold new memory of no known type, each with its count of elements.
    allocations: FxHashMap<Local, Option<Term<'p>>>,
    numbers: Vec<Arc<Numbers>>,
    is_cut: bool,
}

impl<'p> Context<'_, 'p> {
    pub fn lower(&self, unit: &'p Unit) -> Lowered {
        let mut copied = assigned_parameters(unit);
        let lower = |copied: &[Local]| self.lower_with(unit, copied, |it| it.function(unit));
        let (mut body, mut is_cut) = lower(&copied);
        // A macro may change one too.
        let known = copied.len();
        for point in &body.points {
            let addressed = point.op.operands().iter().filter_map(|it| match it {
                Operand::Address(place) => Some(place),
                _ => None,
            });
            let assigned = match &point.op {
                Op::Assign(place, _) => Some(place),
                _ => None,
            };
            for place in addressed.chain(assigned) {
                if let Root::Local(local) = place.root
                    && local < body.parameters
                    && !place.is_memory()
                {
                    copied.push(local);
                }
            }
        }
        if copied.len() > known {
            (body, is_cut) = lower(&copied);
        }
        Lowered::new(body, is_cut)
    }

    pub fn lower_generated(&self, function: &Generated<'p>) -> Lowered {
        let outer = function.expansions[0].0.unit;
        let (body, is_cut) = self.lower_with(outer, &[], |it| it.generated(function));
        Lowered::new(body, is_cut)
    }

    /// The named numbers of a file that uses the counter, and of those near the counter that it
    /// includes. A kernel's other headers have too many.
    fn numbers_for(&self, user: FileId) -> Vec<Arc<Numbers>> {
        let program = self.tracked.program;
        let (index, is_module) = (
            &program.index,
            !program.index.is_kernel && !program.is_read_only(user),
        );
        if !is_module && self.files.binary_search(&user).is_err() {
            return Vec::new();
        }
        let included = index
            .includes
            .direct(user)
            .iter()
            .copied()
            .filter(|&file| is_module && !program.is_read_only(file));
        let declaring = self
            .tracked
            .declared
            .files()
            .filter(|&file| index.includes.sees(user, file));
        let files = included.chain(declaring).chain([user]);
        files.map(|file| self.functions.numbers(file)).collect()
    }

    fn lower_with(
        &self,
        unit: &'p Unit,
        copied: &[Local],
        lower: impl FnOnce(&mut Lowering<'_, '_, 'p>),
    ) -> (Body, bool) {
        let mut lowering = Lowering {
            context: self,
            body: Body::default(),
            scopes: Vec::new(),
            open: Edges::new(),
            jumps: Jumps::default(),
            settled: Default::default(),
            labels: unit.labels().map(|it| unit.token_text(it)).collect(),
            copied,
            declared_by_macros: FxHashMap::default(),
            blocks: Vec::new(),
            allocations: FxHashMap::default(),
            numbers: self.numbers_for(unit.file),
            is_cut: self.tracked.program.has_unread_arms(unit) || unit.includes_file(),
        };
        lower(&mut lowering);
        (lowering.body, lowering.is_cut)
    }
}

impl Lowered {
    /// Fills in what follows from the steps.
    fn new(mut body: Body, is_cut: bool) -> Self {
        for from in 0..body.points.len() as PointId {
            for edge in 0..body.point(from).next.len() {
                let to = body.point(from).next[edge];
                body.points[to as usize].previous.push(from);
                body.loops.extend((to <= from).then_some((from, to)));
            }
        }
        body.forward_copies();
        let pointer = |point: &Point| match &point.op {
            Op::Assign(to, Operand::Address(place))
                if !place.is_memory() && !body.is_temporary(to.root) =>
            {
                Some((to.root, place.clone()))
            }
            _ => None,
        };
        body.pointers = body.points.iter().filter_map(pointer).collect();
        Self {
            body: Rc::new(body),
            is_cut,
        }
    }
}

impl<'p> Lowering<'_, '_, 'p> {
    fn function(&mut self, unit: &'p Unit) {
        let parameters = unit.parameters();
        self.body.points.reserve(unit.exprs.len() / 2);
        self.body.parameters = parameters.len() as Local;
        self.body.temporaries = vec![false; parameters.len()];
        self.body.uses_rest = unit.is_variadic() && !unit.only_prints_rest();
        self.body.is_short = helpers::is_short(unit);
        let scope = self.open_scope(unit, Rc::new([]), None);
        let name = unit.callable.as_ref().map_or(0, |callable| callable.name);
        let at = self.context.spots.add(Spot::Token(unit, name));
        self.emit(
            at,
            if unit.too_deep || self.is_cut {
                Op::Unreadable
            } else {
                Op::Skip
            },
        );
        for (index, &var) in (0..)
            .zip(parameters)
            .filter(|(index, _)| self.copied.contains(index))
        {
            self.emit(
                at,
                Op::Assign(
                    self.variable(var, scope),
                    Operand::Copy(Place::local(index)),
                ),
            );
        }
        for &id in parameters.iter().filter(|_| !unit.is_macro()) {
            self.copy_in(VarRef { unit, id }, scope);
        }
        match (&unit.callable, unit.is_macro()) {
            (Some(callable), true) => {
                self.open_block(callable.body, scope);
                let value = self.block_value(callable.body, scope);
                self.emit(at, Op::Assign(Root::Result.into(), value));
                self.close_block();
            }
            (Some(callable), false) => self.statement(callable.body, scope),
            (None, _) => {}
        }
        self.finish(at);
    }

    /// Its code is that of a macro, whose variables are given the arguments.
    fn generated(&mut self, function: &Generated<'p>) {
        let (first, count) = (function.expansions[0].0, function.parameters.len());
        (self.body.parameters, self.body.temporaries) = (count as Local, vec![false; count]);
        let mut scope = self.open_scope(first.unit, Rc::new([]), None);
        let at = self.spot(Term { node: first, scope });
        self.emit(at, Op::Skip);
        for &(node, unit) in &function.expansions {
            scope = self.open_macro(Term { node, scope }, unit);
        }
        for (index, &var) in (0..).zip(&function.parameters) {
            let argument = Operand::Copy(Place::local(index));
            self.emit(at, Op::Assign(self.variable(var, scope), argument));
        }
        self.statement(function.body, scope);
        self.finish(at);
    }

    fn finish(&mut self, at: At) {
        // A jump to a label that was not found may go anywhere.
        let lost: Edges = self
            .jumps
            .labels
            .drain()
            .flat_map(|(_, label)| label.waiting)
            .collect();
        let ends = std::mem::replace(&mut self.open, lost);
        if !self.open.is_empty() {
            self.emit(at, Op::Unreadable);
        }
        self.open
            .extend(ends.into_iter().chain(self.jumps.returns.drain(..)));
        self.emit(at, Op::Skip);
    }

    fn open_scope(
        &mut self,
        unit: &'p Unit,
        calls: Rc<[Node<'p>]>,
        caller: Option<ScopeId>,
    ) -> ScopeId {
        let first_local = self.body.temporaries.len() as Local;
        self.body
            .temporaries
            .extend(unit.vars.iter().map(|_| false));
        self.scopes.push(Scope {
            unit,
            first_local,
            calls,
            caller,
            governed: None,
            bound: Vec::new(),
        });
        self.scopes.len() - 1
    }

    fn temporary(&mut self) -> Local {
        self.body.temporaries.push(true);
        self.body.temporaries.len() as Local - 1
    }

    fn variable(&self, var: VarId, scope: ScopeId) -> Place {
        let Scope {
            unit, first_local, ..
        } = self.scopes[scope];
        // Its twins in other `#if` arms are the same variable.
        let twins = std::iter::successors(Some(var), |&var| {
            unit.var(var).twin.filter(|&twin| twin < var)
        });
        let (id, declared) = (twins.last().unwrap_or(var), unit.var(var));
        let index = (0..)
            .zip(unit.parameters())
            .find(|&(_, &parameter)| scope == 0 && parameter == id);
        match (index, declared.place, declared.storage) {
            (Some((index, _)), ..) if !self.copied.contains(&index) => Place::local(index),
            (_, Declared::File, _) | (.., Storage::Static | Storage::Extern) => {
                Root::Global(self.context.spots.name_of(VarRef { unit, id })).into()
            }
            _ => Place::local(first_local + id),
        }
    }

    fn spot(&self, term: Term<'p>) -> At {
        (self.context.spots).add(Spot::Node(
            term.node,
            Rc::clone(&self.scopes[term.scope].calls),
        ))
    }

    fn emit(&mut self, at: At, op: Op) -> PointId {
        let id = self.body.points.len() as PointId;
        self.body.points.push(Point {
            op,
            at,
            next: SmallVec::new(),
            previous: SmallVec::new(),
        });
        let edges = std::mem::replace(&mut self.open, smallvec![(id, 0)]);
        self.connect(&edges, id);
        id
    }

    fn connect(&mut self, edges: &[(PointId, usize)], to: PointId) {
        for &(from, index) in edges {
            let next = &mut self.body.points[from as usize].next;
            // An edge that never gets a target leads back, where nothing new is found.
            next.resize(next.len().max(index + 1), from);
            next[index] = to;
        }
    }

    /// Where the last step was written.
    fn last_spot(&self) -> At {
        self.body.points[self.body.points.len() - 1].at
    }

    /// A place that holds the value, and keeps it while other code runs.
    fn saved(&mut self, at: At, value: Operand) -> Place {
        let place = Place::local(self.temporary());
        self.emit(at, Op::Assign(place.clone(), value));
        place
    }
}

/// The parameters that a function's own text changes.
fn assigned_parameters(unit: &Unit) -> Vec<Local> {
    let index = |mention: Node| {
        let index = unit
            .parameters()
            .iter()
            .position(|&it| Some(it) == mention.var())?;
        mention.is_changed().then_some(index as Local)
    };
    unit.nodes()
        .filter(|it| it.var().is_some())
        .filter_map(index)
        .collect()
}

fn is_upper_case(name: &str) -> bool {
    !name.bytes().any(|byte| byte.is_ascii_lowercase())
}
