//! Follows one mention of a counter, through borrows and local names, to what is done with it.

use super::Use;
use crate::rust::declarations::{Declaration, WRAPPERS, kind_of};
use crate::rust::patterns::Patterns;
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

const FORMATTING: [&str; 16] = [
    "format",
    "format_args",
    "print",
    "println",
    "eprint",
    "eprintln",
    "write",
    "writeln",
    "panic",
    "unreachable",
    "trace",
    "debug",
    "info",
    "warn",
    "error",
    "log",
];

/// A counter that passes through more names than this is taken to escape.
const MOST_NAMES: usize = 32;

pub struct Follower<'s, 'a> {
    pub index: &'s Index<'a>,
    pub patterns: &'s Patterns<'s>,
    pub declaration: &'s Declaration<'a>,
    pub found: &'s mut Vec<Use<'a>>,
    /// The local names and expressions that have been followed.
    pub followed: &'s mut FxHashSet<Node<'a>>,
    /// How many names lie between the counter and the expression in hand.
    pub depth: usize,
}

/// The expression that borrows `place`, or takes its address.
pub fn reference_to(place: Node) -> Option<Node> {
    let place = place.padded();
    let takes_address = |call: &Node| matches!(call.called_name(), Some("addr_of" | "addr_of_mut"));
    place
        .parent_of_kind(REF_EXPR)
        .or(place.argument_of().filter(takes_address))
}

/// The largest expression around `place` that is still the same atomic, or a pointer to it.
fn outermost(place: Node) -> Node {
    let place = place.padded();
    let derefs = |outer: &Node| {
        outer.operand_of(STAR).is_some() || matches!(outer.called_name(), Some("deref" | "as_ref"))
    };
    let outer = reference_to(place).or(place.parent().filter(derefs));
    outer.map_or(place, outermost)
}

pub fn method_called_on<'a>(place: Node<'a>) -> Option<&'a str> {
    outermost(place).receiver_of()?.name()
}

/// Whether a value is only handed to a formatter.
pub fn is_shown(value: Node) -> bool {
    match value.argument_of() {
        Some(call) if call.is(MACRO_EXPR) => call
            .called_name()
            .is_some_and(|name| FORMATTING.contains(&name)),
        Some(call) if call.is(METHOD_CALL_EXPR) => matches!(call.name(), Some("field" | "entry")),
        Some(call) => call.called_name() == Some("fmt"),
        None => value.receiver_of().and_then(Node::name) == Some("fmt"),
    }
}

/// For `Wrapper::new(inner)` and `Atomic::new(n).into()`, the inner expression.
fn wrapped(value: Node) -> Option<Node> {
    if value.is(METHOD_CALL_EXPR) {
        return value
            .receiver()?
            .only(CALL_EXPR)
            .filter(|inner| value.name() == Some("into") && inner.called_name() == Some("new"));
    }
    let path = value.callee()?.segments();
    let wraps = match path.as_slice() {
        [.., wrapper, "new"] | [.., wrapper] => WRAPPERS.contains(wrapper),
        [] => false,
    };
    value
        .invocation()?
        .arguments
        .first()
        .copied()
        .filter(|_| wraps)
}

/// For `shared.clone()` and `Arc::clone(&shared)`, the operand.
fn cloned(value: Node) -> Option<Node> {
    let call = value.invocation().filter(|call| call.name == "clone")?;
    let operand = call.receiver.or(call.arguments.first().copied())?;
    Some(operand.without_borrow())
}

impl<'a> Follower<'_, 'a> {
    fn through_name(&mut self, name: Node<'a>, follow: impl FnOnce(&mut Self)) {
        if self.depth == MOST_NAMES {
            return self
                .found
                .push(Use::Escape(name, "it passes through too many names"));
        }
        self.depth += 1;
        follow(self);
        self.depth -= 1;
    }

    /// `value` becomes the counter.
    pub fn creation(&mut self, value: Node<'a>) {
        let value = value.peeled();
        if let Some(inner) = wrapped(value).or(cloned(value)) {
            return self.creation(inner);
        }
        if value.is(FIELD_EXPR) && value.name() == Some(&self.declaration.member) {
            if self.index.owner_of_field(value).item() != self.declaration.owner {
                self.found
                    .push(Use::Escape(value, "it is taken from another struct"));
            }
            return;
        }
        let Some(binding) = value.binding() else {
            return self.found.push(Use::Creation(value));
        };
        self.followed.insert(value);
        if self.followed.contains(&binding) {
            return;
        }
        let written = binding.let_statement().and_then(Node::declared_type);
        let is_atomic = |written| kind_of(self.index, written) == Some(self.declaration.kind);
        match binding
            .fixed_value()
            .filter(|_| written.is_none_or(is_atomic))
        {
            Some(value) => {
                self.found.extend(written.map(Use::Written));
                self.local(binding);
                self.through_name(binding, |this| this.creation(value));
            }
            None => self
                .found
                .push(Use::Escape(value, "its atomic is made elsewhere")),
        }
    }

    /// `pattern` is matched against the counter.
    pub fn pattern(&mut self, pattern: Node<'a>) {
        match pattern.kind() {
            WILDCARD_PAT | REST_PAT => {}
            IDENT_PAT => self.local(pattern),
            _ => self
                .found
                .push(Use::Escape(pattern, "a pattern takes it apart")),
        }
    }

    fn local(&mut self, binding: Node<'a>) {
        if !self.followed.insert(binding) {
            return;
        }
        for user in binding.uses() {
            match user.kind() {
                PATH_EXPR if self.followed.contains(&user) => {}
                PATH_EXPR => self.through_name(user, |this| this.place(user)),
                STRING => self.found.push(Use::Shown(user)),
                _ => self.found.push(Use::Escape(user, "a macro takes it")),
            }
        }
    }

    /// `place` is the counter, or points to it.
    pub fn place(&mut self, place: Node<'a>) {
        let counter = outermost(place);
        let Some(parent) = counter.parent() else {
            return;
        };
        let call = counter.receiver_of().or(counter.argument_of());
        let invocation = call.and_then(Node::invocation);
        let operands: Vec<_> = invocation
            .iter()
            .flat_map(|it| it.receiver.iter().chain(&it.arguments))
            .collect();
        let name = invocation.as_ref().map_or("", |call| call.name);
        if is_shown(counter) {
            self.found.push(Use::Shown(counter));
        } else if let ("write", [pointer, value]) = (name, operands.as_slice())
            && **pointer == counter
        {
            self.creation(**value);
        } else if let Some((left, EQ, value)) = parent.binary()
            && left == counter
            && left.binding().is_none()
        {
            self.creation(value);
        } else if let Some(call) = call.filter(|&call| cloned(call).or(wrapped(call)).is_some()) {
            self.place(call);
        } else if let Some(call) = call.filter(|&call| {
            counter.receiver_of().is_some()
                || call.is(MACRO_EXPR)
                || self.patterns.has_function(name)
        }) {
            self.found.push(Use::Call { call, counter });
        } else if parent.is(LET_STMT) && !parent.has(COLON) {
            match parent.pattern().filter(|pattern| !pattern.has(MUT_KW)) {
                Some(pattern) => self.pattern(pattern),
                None => self.found.push(Use::Escape(
                    counter,
                    "it is bound to a variable that may change",
                )),
            }
        } else if let Some((function, written)) = self.accessor_returning(counter) {
            self.found.push(Use::Written(written));
            if self.followed.insert(function) {
                self.index
                    .callers(function)
                    .into_iter()
                    .for_each(|call| self.through_name(call.node, |this| this.place(call.node)));
            }
        } else if let Some((binding, written)) = self.helper_taking(counter) {
            if !self.followed.contains(&binding) {
                self.found.push(Use::Written(written));
                self.through_name(binding, |this| this.local(binding));
            }
        } else if !self.fills_same_field(counter) {
            let how = match parent.kind() {
                CAST_EXPR => "its address is cast",
                ARG_LIST => "it is passed to a function",
                _ if counter.returned_from().is_some() => "it is returned",
                _ => "it is stored or handed on",
            };
            self.found.push(Use::Escape(counter, how));
        }
    }

    /// The private function that does nothing but return `value`, with the atomic's type in its
    /// signature, if every mention of that function is a call that can be followed.
    fn accessor_returning(&self, value: Node<'a>) -> Option<(Node<'a>, Node<'a>)> {
        let index = self.index;
        let function = value
            .parent_of_kind(STMT_LIST)
            .filter(|_| value.is_tail())?
            .parent()?
            .padded()
            .returned_from()?
            .only(FN)?;
        let pointer = function
            .result_type()
            .filter(|it| matches!(it.kind(), REF_TYPE | PTR_TYPE))?;
        let written = pointer
            .child(PATH_TYPE)
            .filter(|&it| kind_of(index, it) == Some(self.declaration.kind))?;
        let has_other_result = function
            .descendants()
            .any(|node| matches!(node.kind(), RETURN_EXPR | IF_EXPR | MATCH_EXPR));
        let in_trait = function
            .container()
            .is_some_and(|it| it.is(TRAIT) || it.has(FOR_KW));
        let is_plain = !has_other_result
            && !in_trait
            && !index.is_exported(function)
            && function.gates() == self.declaration.node.gates();
        (is_plain && index.knows_all_calls_of(function)).then_some((function, written))
    }

    /// The parameter that `value` is passed as, with the atomic's type in it, if its function is
    /// private and is never given another atomic there.
    fn helper_taking(&self, value: Node<'a>) -> Option<(Node<'a>, Node<'a>)> {
        let (index, call) = (self.index, value.argument_of()?);
        let (function, position) = (
            *index.callees(call).first()?,
            call.operands().iter().position(|&it| it == value)?,
        );
        let parameter = function.parameters().nth(position)?;
        let written = parameter
            .declared_type()?
            .only(REF_TYPE)?
            .child(PATH_TYPE)?;
        let is_counter = |argument: Node<'a>| {
            let place = argument.peeled().without_borrow().peeled();
            place.is(FIELD_EXPR)
                && place.name() == Some(&self.declaration.member)
                && index.owner_of_field(place).item() == self.declaration.owner
        };
        let is_plain = kind_of(index, written) == Some(self.declaration.kind)
            && !index.has_unseen_callers(function)
            && index.knows_all_calls_of(function)
            && function.gates() == self.declaration.node.gates()
            && index
                .callers(function)
                .iter()
                .all(|it| it.argument(position).is_some_and(is_counter));
        is_plain.then_some((parameter.child(IDENT_PAT)?, written))
    }

    fn fills_same_field(&self, value: Node<'a>) -> bool {
        let (shape, member) = match value.parent_of_kind(RECORD_EXPR_FIELD) {
            Some(field) => (
                field.enclosing(RECORD_EXPR),
                field.name().unwrap_or(value.text()).to_owned(),
            ),
            None => {
                let earlier = value
                    .parent()
                    .into_iter()
                    .flat_map(Node::parts)
                    .take_while(|&it| it != value);
                (
                    value.argument_of().and_then(Node::callee),
                    earlier.count().to_string(),
                )
            }
        };
        let owner = shape.and_then(|shape| self.index.path_type(shape, &[]).item());
        member == self.declaration.member && owner.is_some() && owner == self.declaration.owner
    }
}
