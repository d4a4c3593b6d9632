//! Thin wrappers: macros and functions that only hand their arguments to one atomic call.
//!
//! ```c
//! #define OS_INC(v) atomic_inc(&(v))
//! static inline int os_put(atomic_t *v) { return atomic_dec_return(v) == 0; }
//! ```

use super::patterns::Patterns;
use crate::c::index::{FileId, Mark, MarkKind, Operand};
use crate::c::parse::{Expr, Node, Stmt, Type, Unit};
use crate::c::program::Program;
use rayon::prelude::*;
use smallvec::SmallVec;

/// How many wrappers may stand around one another.
const DEEPEST: u8 = 3;

/// An argument of the atomic call, as the caller of the wrapper writes it.
#[derive(Clone, Copy)]
pub struct Argument<'p> {
    pub node: Node<'p>,
    /// The wrapper puts `&` before it.
    pub takes_address: bool,
}

/// The atomic call that a call of a wrapper comes down to.
pub struct Unwrapped<'p> {
    pub name: &'p str,
    pub arguments: SmallVec<[Argument<'p>; 3]>,
    /// Where the wrapper tests the result itself: the atomic call, and the whole test.
    pub test: Option<(Node<'p>, Node<'p>)>,
    /// The wrapper returns `bool`, and so loses all of the result but its truth.
    pub keeps_only_truth: bool,
}

impl<'p> Unwrapped<'p> {
    /// A call that no wrapper is around.
    pub fn plain(call: Node<'p>, name: &'p str) -> Self {
        let plain = |node| Argument {
            node,
            takes_address: false,
        };
        Self {
            name,
            arguments: call.arguments().map(plain).collect(),
            test: None,
            keeps_only_truth: false,
        }
    }
}

/// The one expression that a function or macro consists of.
fn sole_expression(unit: &Unit) -> Option<Node<'_>> {
    let mut statement = unit
        .callable
        .as_ref()
        .filter(|_| !unit.has_hidden_arms)?
        .body;
    loop {
        statement = match unit.stmts[statement as usize].kind {
            Stmt::Block(ref all) if all.len() == 1 => all[0],
            Stmt::Loop {
                condition: Some(condition),
                body,
                tests_first: false,
                ..
            } if unit.node(condition).literal_truth() == Some(false) => body,
            Stmt::Expr(value) | Stmt::Return(Some(value)) => {
                let value = unit.node(value).without_parens();
                match *value.kind() {
                    Expr::Block(block) => block,
                    Expr::Cast(Type::Void, value) => {
                        return Some(unit.node(value).without_parens());
                    }
                    _ => return Some(value),
                }
            }
            _ => return None,
        };
    }
}

/// The one call in a body, and the body's whole expression.
fn sole_call(unit: &Unit) -> Option<(Node<'_>, Node<'_>)> {
    let whole = sole_expression(unit)?;
    let mut calls = whole.subtree().filter(|node| node.callee().is_some());
    let keeps_value = unit.function().is_none_or(|function| {
        function.stars == 0 && matches!(function.ty, Type::Int | Type::Bool | Type::Void)
    });
    let call = calls
        .next()
        .filter(|_| calls.next().is_none() && keeps_value)?;
    Some((call, whole))
}

impl<'p> Patterns<'p> {
    /// Looks through the thin wrapper that `call` calls, if it is one.
    pub fn unwrap(&self, program: &'p Program<'p>, call: Node<'p>) -> Option<Unwrapped<'p>> {
        self.unwrap_within(program, call, DEEPEST)
    }

    fn unwrap_within(
        &self,
        program: &'p Program<'p>,
        call: Node<'p>,
        depth: u8,
    ) -> Option<Unwrapped<'p>> {
        let name = call.called()?;
        let name = match self.family_of_call(name) {
            Some(_) => name,
            None => program.renamed(name, call.unit.file),
        };
        if self.family_of_call(name).is_some() {
            return Some(Unwrapped::plain(call, name));
        }
        let bodies = program.callees(call);
        let (&unit, others) = bodies.split_first().filter(|_| depth > 0)?;
        let text = |unit: &Unit| unit.one_line(0..unit.tokens.len() as u32);
        if others.iter().any(|other| text(other) != text(unit))
            || program.has_unseen_twin(name, call.unit.file)
        {
            return None;
        }
        (!unit.is_object_macro()).then_some(())?;
        let (inner, whole) = sole_call(unit).filter(|_| !supplies_semicolon(unit, call))?;
        let mut found = self.unwrap_within(program, inner, depth - 1)?;
        if inner != whole {
            self.family_of_call(inner.called()?)?;
            found.test = Some((inner, whole));
        }
        found.keeps_only_truth |= unit.function().is_some_and(|it| it.ty == Type::Bool);
        // An argument that is dropped or evaluated twice would make the plain call differ.
        let parameters = unit.parameters();
        if parameters.len() != call.arguments().len()
            || parameters
                .iter()
                .any(|&var| unit.mentions(var).count() != 1)
        {
            return None;
        }
        for argument in &mut found.arguments {
            *argument = at_call(*argument, unit, call)?;
        }
        Some(found)
    }
}

/// Whether a macro ends its own statement, and the call leans on that.
fn supplies_semicolon(wrapper: &Unit, call: Node) -> bool {
    let ends_statement =
        matches!(wrapper.tokens[..], [.., last, _] if last.is(";") || last.is("}"));
    wrapper.is_macro()
        && ends_statement
        && !call.unit.tokens[call.data().tokens.end as usize].is(";")
}

/// What an argument in the body of `wrapper` is at one of its calls.
fn at_call<'p>(argument: Argument<'p>, wrapper: &Unit, call: Node<'p>) -> Option<Argument<'p>> {
    let node = argument.node.without_parens();
    if node.integer().is_some() {
        return Some(argument);
    }
    let (name, takes_address) = match node.unary("&") {
        Some(name) if wrapper.is_macro() && !argument.takes_address => {
            (name.without_parens(), true)
        }
        _ => (node, argument.takes_address),
    };
    let var = name
        .var()
        .filter(|_| wrapper.is_macro() || !takes_address)?;
    let index = wrapper.parameters().iter().position(|&it| it == var)?;
    Some(Argument {
        node: call.argument(index)?,
        takes_address,
    })
}

/// Marks the calls of thin wrappers as the atomic calls that they are, so that a counter which is
/// used only through them is found too. So are those of any function that puts its parameter.
pub fn mark_wrapper_calls(program: &mut Program, patterns: &Patterns, scope: Option<&[usize]>) {
    let is_call = |&(_, mark): &(FileId, Mark)| mark.kind.is_call();
    let mut marks: Vec<(FileId, Mark)> = program.index.marks().filter(is_call).collect();
    for _ in 0..DEEPEST {
        let shared: &Program = program;
        marks = (marks.par_iter())
            .filter(|&&(file, mark)| may_be_wrapped(shared, file, mark))
            .flat_map_iter(|&(file, mark)| wrapper_calls(shared, patterns, scope, file, mark))
            .collect();
        program.index.add_marks(marks.clone());
    }
}

/// From the index alone: whether a call may be on a parameter, and is a put or all that there is.
fn may_be_wrapped(program: &Program, file: FileId, mark: Mark) -> bool {
    const LONGEST: usize = 300;
    let (indexed, offset) = (program.index.file(file), mark.offset as usize);
    let is_short = || (indexed.item_at(offset)).is_some_and(|(_, it)| it.range().len() <= LONGEST);
    match mark.operand {
        Operand::Pointer => mark.kind == MarkKind::TellingCall || is_short(),
        _ => mark.is_in_macro && is_short(),
    }
}

fn wrapper_calls<'p>(
    program: &'p Program<'p>,
    patterns: &Patterns<'p>,
    scope: Option<&[usize]>,
    file: FileId,
    inner: Mark,
) -> Vec<(FileId, Mark)> {
    let readers = program.readers_if_few(file);
    let meets_scope = |scope: &[usize]| {
        const FEW: usize = 64;
        let is_compiled_with = |&other: &usize| {
            let audience = program.index.includes.audience(other as FileId);
            readers.iter().any(|&reader| audience.contains(reader))
        };
        scope.len() > FEW || scope.iter().any(is_compiled_with)
    };
    if readers.is_empty() || !scope.is_none_or(meets_scope) {
        return Vec::new();
    }
    let is_parameter = |argument: Node| {
        let argument = argument.without_parens();
        let name = argument.unary("&").unwrap_or(argument).without_parens();
        name.is_parameter()
    };
    let is_wrapper = |name: &Node| match name.parent() {
        Some(call) => call.arguments().any(is_parameter),
        None => name.unit.macro_value() == Some(*name),
    };
    let callee = program
        .node_at(file, inner.offset as usize)
        .filter(is_wrapper);
    let name = callee.and_then(|callee| callee.unit.name());
    let Some(name) = name.filter(|it| patterns.family_of_call(it).is_none()) else {
        return Vec::new();
    };
    let is_put = inner.kind == MarkKind::TellingCall && inner.operand == Operand::Pointer;
    let mark_at = |(file, offset)| {
        let call = program.node_at(file, offset)?.parent()?;
        let mut mark = Mark::new(call.unit.source.bytes(), offset, inner.kind)?;
        let Some(wrapped) = patterns.unwrap(program, call) else {
            return is_put.then_some((file, mark));
        };
        if let Some(place) = wrapped.arguments.iter().find(|it| it.takes_address) {
            let place = place.node.without_parens().without_index();
            let word = place.member().map(|(_, name)| name).or(place.name());
            mark.operand = word.map_or(Operand::Unclear, |it| Operand::Word(Operand::key(it)));
        }
        Some((file, mark))
    };
    let calls = program.occurrences(name, readers).into_iter();
    calls.filter_map(mark_at).collect()
}
