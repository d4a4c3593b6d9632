//! Which object an expression names: a root, and the fields that lead on from it.
//!
//! Borrows, casts, local names and accessors are seen through, so `self.inner().count` and
//! `(*self.ptr.as_ptr()).count` are both `self`, `ptr`, `count`.

use super::calls::{Target, target};
use super::lending::is_replaced;
use super::library::Library;
use super::order::stops_program;
use crate::rust::resolve::{Index, closure_input};
use crate::rust::syntax::{Node, SyntaxKind::*};

/// After this many expressions, the one in hand is the root, and nothing is known of it.
const MOST_EXPRESSIONS: usize = 1000;
const MOST_NESTING: usize = 200;

#[derive(Clone)]
pub struct Step<'a> {
    /// The field's name or index; `None` for an element of a collection.
    name: Option<String>,
    variant: Option<Node<'a>>,
    /// The struct or enum that has the field.
    pub owner: Option<Node<'a>>,
    pub field: Option<Node<'a>>,
    /// The expression or pattern that takes this step.
    pub at: Node<'a>,
    /// How many of its place's expressions had been passed when it was taken.
    passed: usize,
}

impl PartialEq for Step<'_> {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, self.variant) == (&other.name, other.variant)
            && (self.name.is_some() || self.at == other.at)
    }
}

impl<'a> Step<'a> {
    fn element(at: Node<'a>) -> Self {
        Self {
            name: None,
            variant: None,
            owner: None,
            field: None,
            at,
            passed: 0,
        }
    }

    /// `shape` is a struct or a variant.
    fn field(shape: Option<Node<'a>>, name: &str, at: Node<'a>) -> Self {
        let variant = shape.and_then(|it| it.only(VARIANT));
        let mut fields = shape.into_iter().flat_map(Node::fields);
        Self {
            name: Some(name.to_owned()),
            variant,
            owner: variant.map_or(shape, |it| it.enclosing(ENUM)),
            field: fields.find(|(it, _)| it == name).map(|(_, field)| field),
            at,
            passed: 0,
        }
    }

    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub fn variant(&self) -> Option<Node<'a>> {
        self.variant
    }

    pub fn is_element(&self) -> bool {
        self.name.is_none()
    }
}

#[derive(Clone)]
pub struct Place<'a> {
    /// A parameter, a static, or an expression or variable that cannot be seen through.
    pub root: Node<'a>,
    pub steps: Vec<Step<'a>>,
    /// The expressions that were passed on the way to the root, and the root.
    pub through: Vec<Node<'a>>,
    /// The steps into values that are built on the way, and so are not among `steps`.
    pub opened: Vec<Step<'a>>,
}

impl PartialEq for Place<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.root == other.root && self.steps == other.steps
    }
}

impl<'a> Place<'a> {
    /// What `value`, followed by `steps`, may name. A value that is built is a root.
    pub fn of(index: &Index<'a>, value: Node<'a>, steps: &[Step<'a>]) -> Vec<Self> {
        Self::distinct(Walk::run(index, value, steps, false))
    }

    /// The same, but a field of a value that is built is whatever it was built from.
    pub fn sources_of(index: &Index<'a>, value: Node<'a>, steps: &[Step<'a>]) -> Vec<Self> {
        Walk::run(index, value, steps, true)
    }

    /// Without repeats, which would otherwise multiply with each call that is followed.
    pub fn distinct(places: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut distinct = Vec::new();
        for place in places {
            if !distinct.contains(&place) {
                distinct.push(place);
            }
        }
        distinct
    }

    fn at(root: Node<'a>, steps: &[Step<'a>]) -> Self {
        Self {
            root,
            steps: steps.to_vec(),
            through: Vec::new(),
            opened: Vec::new(),
        }
    }

    /// The expressions from the value that has `step` as its field, out to the root.
    pub fn outside(&self, step: &Step<'a>) -> &[Node<'a>] {
        self.through.get(step.passed..).unwrap_or_default()
    }

    /// The steps from `outer` to here, if this lies behind it.
    pub fn behind(&self, outer: &Self) -> Option<&[Step<'a>]> {
        self.steps
            .strip_prefix(&outer.steps[..])
            .filter(|_| self.root == outer.root)
    }

    /// Whether the pointer was taken out of where it was kept, as by `Option::take`.
    pub fn is_moved_out(&self) -> bool {
        let mut calls = self.through.iter().filter_map(|it| it.called_name());
        calls.any(|name| Library::MovesOut.has(name))
    }

    /// The function whose parameter is the root, and the parameter's position.
    pub fn parameter(&self) -> Option<(Node<'a>, usize)> {
        self.root.as_parameter()
    }

    /// The same place, as the function that makes `call` names it.
    pub fn in_caller(&self, index: &Index<'a>, call: Node<'a>) -> Vec<Self> {
        let argument = self
            .parameter()
            .and_then(|(_, at)| call.operands().get(at).copied());
        argument.map_or_else(Vec::new, |argument| Self::of(index, argument, &self.steps))
    }

    /// The same place, as the `drop` of the struct that `literal` builds from it names it.
    pub fn in_destructor(
        &self,
        index: &Index<'a>,
        literal: Node<'a>,
        destructor: Node<'a>,
    ) -> Option<Self> {
        let item = index.self_type(destructor).item()?;
        item.fields().find_map(|(name, _)| {
            let given = Self::of(index, literal.value_of_field(&name)?, &[]);
            let rest = given.iter().find_map(|outer| self.behind(outer))?;
            let steps = [&[Step::field(Some(item), &name, literal)], rest].concat();
            Some(Self::at(destructor.parameters().next()?, &steps))
        })
    }

    /// The same place, as each parameter of `function` that `call` hands it to names it.
    pub fn in_callee(&self, index: &Index<'a>, call: Node<'a>, function: Node<'a>) -> Vec<Self> {
        let pairs = call.operands().into_iter().zip(function.parameters());
        let places = pairs.filter_map(|(operand, parameter)| {
            let given = Self::of(index, operand, &[]);
            let rest = given.iter().find_map(|outer| self.behind(outer))?;
            Some(Self::at(parameter.pattern().unwrap_or(parameter), rest))
        });
        places.collect()
    }
}

/// The search goes backwards, from a use to where its value came from.
#[derive(Clone, Default)]
struct Trail<'a> {
    /// Those that follow the expression in hand, last first.
    steps: Vec<Step<'a>>,
    /// Each function that was entered, with its arguments.
    frames: Vec<(Node<'a>, Vec<Node<'a>>)>,
    through: Vec<Node<'a>>,
    opened: Vec<Step<'a>>,
}

impl<'a> Trail<'a> {
    fn after(mut self, steps: impl IntoIterator<Item = Step<'a>>) -> Self {
        let passed = self.through.len();
        self.steps
            .extend(steps.into_iter().map(|step| Step { passed, ..step }));
        self
    }
}

struct Walk<'w, 'a> {
    index: &'w Index<'a>,
    opens_literals: bool,
    budget: usize,
    /// Each with the number of frames that were open at its root.
    found: Vec<(Place<'a>, usize)>,
}

impl<'w, 'a> Walk<'w, 'a> {
    fn run(
        index: &'w Index<'a>,
        value: Node<'a>,
        steps: &[Step<'a>],
        opens_literals: bool,
    ) -> Vec<Place<'a>> {
        let mut walk = Self {
            index,
            opens_literals,
            budget: MOST_EXPRESSIONS,
            found: Vec::new(),
        };
        walk.expression(value, Trail::default().after(steps.iter().rev().cloned()));
        walk.found.into_iter().map(|(place, _)| place).collect()
    }

    fn end(&mut self, root: Node<'a>, trail: Trail<'a>) {
        let Trail {
            mut steps,
            frames,
            through,
            opened,
        } = trail;
        steps.reverse();
        self.found.push((
            Place {
                root,
                steps,
                through,
                opened,
            },
            frames.len(),
        ));
    }

    fn each(&mut self, values: impl IntoIterator<Item = Node<'a>>, trail: Trail<'a>) {
        let mut values = values.into_iter().peekable();
        while let Some(value) = values.next() {
            if values.peek().is_none() {
                return self.expression(value, trail);
            }
            self.expression(value, trail.clone());
        }
    }

    fn expression(&mut self, node: Node<'a>, mut trail: Trail<'a>) {
        let index = self.index;
        trail.through.push(node);
        if self.budget == 0 || trail.through.len() > MOST_NESTING {
            return self.end(node, trail);
        }
        self.budget -= 1;
        if let Some(deref) = self.deref_before(node, &trail) {
            trail.frames.push((deref, vec![node]));
            return self.each(deref.results(), trail);
        }
        match node.kind() {
            RETURN_EXPR | BREAK_EXPR | CONTINUE_EXPR => {}
            PAREN_EXPR | REF_EXPR | CAST_EXPR | PREFIX_EXPR => self.each(node.operand(), trail),
            TRY_EXPR | AWAIT_EXPR => self.each(node.receiver(), trail),
            // An address with a tag or an offset.
            BIN_EXPR => self.each(node.binary().map(|(left, ..)| left), trail),
            INDEX_EXPR => self.each(node.receiver(), trail.after([Step::element(node)])),
            BLOCK_EXPR if !node.has(LABEL) => self.each(node.tail(), trail),
            IF_EXPR => self.each(
                node.then_branch().into_iter().chain(node.else_branch()),
                trail,
            ),
            MATCH_EXPR => self.each(node.arms().map(|(_, _, body)| body), trail),
            FIELD_EXPR => {
                let owner = index.owner_of_field(node).item();
                let step = Step::field(owner, node.name().unwrap_or_default(), node);
                self.each(node.receiver(), trail.after([step]));
            }
            TUPLE_EXPR | RECORD_EXPR => self.literal(node, node, trail),
            PATH_EXPR => match (node.binding(), index.resolve(node).items().next()) {
                (Some(binding), _) => self.variable(binding, trail),
                (_, Some(item)) if item.is(VARIANT) => {}
                (_, None) if node.text() == "None" => {}
                (_, item) => self.end(item.unwrap_or(node), trail),
            },
            CALL_EXPR | METHOD_CALL_EXPR | MACRO_EXPR => self.call(node, trail),
            _ => self.end(node, trail),
        }
    }

    /// The `deref` that the compiler calls on `node` to get at the next field.
    fn deref_before(&self, node: Node<'a>, trail: &Trail<'a>) -> Option<Node<'a>> {
        let (index, wanted) = (self.index, trail.steps.last()?.owner?);
        let given = index.type_of(node);
        let item = given.item().filter(|&item| item != wanted)?;
        index.derefs(given).find(|it| it.item() == Some(wanted))?;
        index.associated(item, "deref").first().copied()
    }

    /// `shape` holds the path of the struct or variant that `node` builds.
    fn literal(&mut self, node: Node<'a>, shape: Node<'a>, mut trail: Trail<'a>) {
        let opens = self.opens_literals || node.is(TUPLE_EXPR);
        let Some(step) = trail.steps.last().filter(|_| opens) else {
            return self.end(node, trail);
        };
        let variant = self.index.resolve(shape).items().find(|it| it.is(VARIANT));
        if variant.is_some() && step.variant.is_some() && variant != step.variant {
            return;
        }
        if let Some(header) = self.header_of(node, shape, step) {
            return self.expression(header, trail);
        }
        match step
            .name
            .as_deref()
            .and_then(|name| node.value_of_field(name))
        {
            Some(value) => {
                trail.opened.extend(trail.steps.pop());
                self.expression(value, trail);
            }
            None => match node.base_of_literal() {
                Some(base) => self.expression(base, trail),
                None => self.end(node, trail),
            },
        }
    }

    /// A pointer to a `repr(C)` struct may be cast to its first field, which `step` then leads into.
    fn header_of(&self, literal: Node<'a>, shape: Node<'a>, step: &Step<'a>) -> Option<Node<'a>> {
        let item = self.index.resolve(shape).items().find(|it| it.is(STRUCT))?;
        let (name, field) = item.fields().next()?;
        let is_header = (self.index.resolve(field.declared_type()?).items())
            .any(|it| Some(it) == step.owner && it != item);
        (is_header && item.listed_in("repr").contains(&"C")).then_some(())?;
        literal.value_of_field(&name)
    }

    fn call(&mut self, call: Node<'a>, trail: Trail<'a>) {
        let (name, operands) = (call.called_name().unwrap_or_default(), call.operands());
        let first = operands.first().copied();
        let has_key = name.starts_with("get") && operands.len() > 1;
        let closure = operands.last().and_then(|it| it.only(CLOSURE_EXPR));
        match target(self.index, call) {
            Some(Target::Own(functions))
                if !stops_program(call) && functions.iter().all(|it| it.container().is_none()) =>
            {
                self.enter(call, &functions, trail)
            }
            _ if matches!(name, "Some" | "Ok" | "clone") => self.each(first, trail),
            _ if name == "Err" || stops_program(call) => {}
            Some(Target::Own(functions)) => self.enter(call, &functions, trail),
            Some(Target::Library) => match call.callee() {
                Some(shape) if name.starts_with(char::is_uppercase) => {
                    self.literal(call, shape, trail)
                }
                _ if Library::NullPointer.has(name) => {}
                _ if Library::Finds.has(name) || has_key => {
                    self.each(first, trail.after([Step::element(call)]));
                }
                _ if Library::RunsClosure.has(name) && closure.is_some() => {
                    self.each(closure.into_iter().flat_map(Node::results), trail);
                }
                _ if first.is_some()
                    && (Library::KeepsObject.has(name)
                        || self.index.returns_its_argument(call)) =>
                {
                    // One with a parameter is given the error, as that of a poisoned lock.
                    let fallback = closure
                        .filter(|it| name == "unwrap_or_else" && it.parameters().next().is_none());
                    self.each(
                        first
                            .into_iter()
                            .chain(fallback.into_iter().flat_map(Node::results)),
                        trail,
                    );
                }
                _ => self.end(call, trail),
            },
            _ => self.end(call, trail),
        }
    }

    fn enter(&mut self, call: Node<'a>, functions: &[Node<'a>], trail: Trail<'a>) {
        let start = self.found.len();
        for &function in functions {
            let mut inside = trail.clone();
            inside.frames.push((function, call.operands()));
            self.each(function.results(), inside);
        }
        // Two calls of a function that makes or finds an object give two objects.
        let is_made_inside = |(_, frames): &(Place, usize)| *frames > trail.frames.len();
        if !self.opens_literals && self.found[start..].iter().any(is_made_inside) {
            self.found.truncate(start);
            self.end(call, trail);
        }
    }

    fn variable(&mut self, binding: Node<'a>, mut trail: Trail<'a>) {
        let user = trail.through.last().copied().unwrap_or(binding);
        let is_changed = |it: &Node<'a>| {
            it.is_assigned() || it.start() < user.start() && is_replaced(self.index, *it)
        };
        if let Some(change) = binding.uses().find(is_changed) {
            // A parameter no longer stands for its argument.
            return self.end(binding.as_parameter().map_or(binding, |_| change), trail);
        }
        if let Some((function, position)) = binding.as_parameter() {
            let frame = trail.frames.pop_if(|(entered, _)| *entered == function);
            return match frame.and_then(|(_, arguments)| arguments.get(position).copied()) {
                Some(argument) => self.expression(argument, trail),
                None => self.end(binding, trail),
            };
        }
        let (outside, mut pattern) = (trail.clone(), binding);
        while let Some(outer) = pattern.parent() {
            let position = outer
                .subpatterns()
                .position(|it| it == pattern)
                .unwrap_or(0);
            let shape = |path| self.index.resolve(path).items().next();
            let source = match outer.kind() {
                LET_STMT | LET_EXPR => outer.after(EQ),
                MATCH_ARM => outer.enclosing(MATCH_EXPR).and_then(Node::scrutinee),
                PARAM => closure_input(outer),
                FOR_EXPR => {
                    trail = trail.after(outer.after(IN_KW).map(Step::element));
                    outer.after(IN_KW)
                }
                _ if outer.has(REST_PAT) && !outer.is(RECORD_PAT_FIELD_LIST) => None,
                kind => {
                    trail = trail.after(match kind {
                        TUPLE_STRUCT_PAT if matches!(outer.last_name(), Some("Some" | "Ok")) => {
                            None
                        }
                        TUPLE_PAT | TUPLE_STRUCT_PAT => {
                            Some(Step::field(shape(outer), &position.to_string(), outer))
                        }
                        RECORD_PAT_FIELD => {
                            let name = outer.name().or(pattern.name()).unwrap_or_default();
                            Some(Step::field(
                                outer.enclosing(RECORD_PAT).and_then(shape),
                                name,
                                outer,
                            ))
                        }
                        SLICE_PAT => Some(Step::element(pattern)),
                        _ => None,
                    });
                    pattern = outer;
                    continue;
                }
            };
            if let Some(source) = source {
                return self.expression(source, trail);
            }
            break;
        }
        self.end(binding, outside);
    }
}
