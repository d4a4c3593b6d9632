//! Finds every mention of a counter and decides whose it is.
//!
//! Counters that share a field name are searched for together, so each mention is resolved once.

mod follow;

use super::declarations::Declaration;
use super::patterns::Patterns;
use super::resolve::{Index, Type};
use super::syntax::{Node, SyntaxKind, SyntaxKind::*};
use follow::Follower;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// With this many unattributed mentions of one name, every counter that has it is held back.
const MOST_UNRESOLVED: usize = 512;

#[derive(Clone, Copy)]
pub enum Use<'a> {
    /// An expression that makes the atomic.
    Creation(Node<'a>),
    /// A call on the counter, which `counter` spells.
    Call { call: Node<'a>, counter: Node<'a> },
    /// The atomic's type, in a `let` or a private function's signature that serves only the counter.
    Written(Node<'a>),
    /// A borrow for `Debug` output.
    Shown(Node<'a>),
    /// The atomic, or a reference to it, goes where it cannot be followed.
    Escape(Node<'a>, &'static str),
    /// A mention that may or may not be of this counter.
    Unresolved(Node<'a>),
}

impl<'a> Use<'a> {
    pub fn written_type(&self) -> Option<Node<'a>> {
        match *self {
            Self::Written(written) => Some(written),
            _ => None,
        }
    }
}

struct Search<'s, 'a> {
    index: &'s Index<'a>,
    patterns: &'s Patterns<'s>,
    declarations: &'s [Declaration<'a>],
    /// The counters that have the name being sought, by their struct.
    by_owner: FxHashMap<Node<'a>, usize>,
    namesakes: &'s [usize],
    /// Every field of that name that could be used as an atomic is, counter or not.
    rivals: Vec<Node<'a>>,
    has_plain_rival: bool,
    found: &'s mut Vec<Vec<Use<'a>>>,
    followed: FxHashSet<Node<'a>>,
    passes_left: usize,
}

/// The uses of each declaration.
pub fn find<'a>(
    index: &Index<'a>,
    patterns: &Patterns,
    declarations: &[Declaration<'a>],
) -> Vec<Vec<Use<'a>>> {
    let mut by_member: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (at, declaration) in declarations.iter().enumerate() {
        by_member.entry(&declaration.member).or_default().push(at);
    }
    let mut found = vec![Vec::new(); declarations.len()];
    for (member, namesakes) in &by_member {
        let owner = |&at: &usize| (declarations[at].owner.unwrap_or(declarations[at].node), at);
        let mut search = Search {
            index,
            patterns,
            declarations,
            by_owner: namesakes.iter().map(owner).collect(),
            namesakes,
            rivals: Vec::new(),
            has_plain_rival: false,
            found: &mut found,
            followed: FxHashSet::default(),
            passes_left: MOST_UNRESOLVED,
        };
        search.run(member);
    }
    found
}

fn is_plain_type(written: Node) -> bool {
    let name = written.last_name().unwrap_or_default();
    written.is(PATH_TYPE)
        && (name.starts_with(char::is_lowercase) || matches!(name, "Cell" | "String" | "Vec"))
}

impl<'a> Search<'_, 'a> {
    fn run(&mut self, member: &str) {
        let package = self.index.package;
        let is_index = member.starts_with(|c: char| c.is_ascii_digit());
        let fields = package
            .mentions(member)
            .filter_map(|token| token.parent()?.parent_of_kind(RECORD_FIELD));
        let (plain, rivals): (Vec<_>, _) =
            fields.partition(|field| field.declared_type().is_some_and(is_plain_type));
        (self.rivals, self.has_plain_rival) = (rivals, is_index || !plain.is_empty());
        for &counter in self.namesakes {
            let declaration = &self.declarations[counter];
            match declaration.owner {
                None => declaration
                    .node
                    .after(EQ)
                    .into_iter()
                    .for_each(|value| self.follower(counter).creation(value)),
                Some(owner) if is_index => {
                    self.tuple_shapes(counter, owner, member.parse().unwrap_or(0))
                }
                Some(_) => {}
            }
        }
        for token in package.mentions(member) {
            self.mention(token);
        }
    }

    fn follower(&mut self, counter: usize) -> Follower<'_, 'a> {
        Follower {
            index: self.index,
            patterns: self.patterns,
            declaration: &self.declarations[counter],
            found: &mut self.found[counter],
            followed: &mut self.followed,
            depth: 0,
        }
    }

    fn mention(&mut self, token: Node<'a>) -> Option<()> {
        let name = token.parent()?;
        if name.is(TOKEN_TREE) {
            return self.unparsed(token);
        }
        let holder = name.parent()?;
        match holder.kind() {
            FIELD_EXPR => self.access(holder),
            RECORD_EXPR_FIELD => self.initialiser(holder),
            RECORD_PAT_FIELD => self.pattern(holder),
            IDENT_PAT => self.pattern(
                holder
                    .parent_of_kind(RECORD_PAT_FIELD)
                    .filter(|field| !field.has(COLON))?,
            ),
            PATH_SEGMENT => self.path(token, holder.parent()?.parent()?),
            _ => None,
        }
    }

    fn path(&mut self, token: Node<'a>, path: Node<'a>) -> Option<()> {
        if let Some(field) = path
            .parent_of_kind(RECORD_EXPR_FIELD)
            .filter(|field| !field.has(COLON))
        {
            return self.initialiser(field);
        }
        let found = self.index.resolve_token(token)?;
        if let Some(&counter) = found
            .items()
            .filter(|item| item.is(STATIC))
            .find_map(|item| self.by_owner.get(&item))
        {
            match path.kind() {
                PATH_EXPR => self.follower(counter).place(path),
                _ if path.has(RENAME) => {
                    self.found[counter].push(Use::Escape(path, "it is imported under another name"))
                }
                _ => {}
            }
        } else if found.items().next().is_none()
            && path.is(PATH_EXPR)
            && path.text() == token.text()
            && !path
                .parent()
                .is_some_and(|label| path.is_assigned() && follow::is_shown(label))
        {
            // A bare name that is no variable: a macro may use it as a field's.
            let call = path.parent_of_kind(TOKEN_TREE)?.enclosing(MACRO_CALL)?;
            let mut named = call.descendants().filter(|node| node.is(PATH_EXPR));
            match named.find_map(|path| self.index.path_type(path, &[]).item()) {
                Some(owner) if call.last_name()?.ends_with("_of") => {
                    self.found[*self.by_owner.get(&owner)?]
                        .push(Use::Escape(call, "its offset is taken"));
                }
                _ => self.unresolved(token),
            }
        }
        None
    }

    /// A token of a macro's arguments or definition that did not parse.
    fn unparsed(&mut self, token: Node<'a>) -> Option<()> {
        let is = |node: Option<Node>, kind: SyntaxKind| node.is_some_and(|node| node.is(kind));
        let (before, next) = (token.previous(), token.next());
        let is_call = next.is_some_and(|next| next.text().starts_with('('));
        let is_field = is(before, DOT) && !is(before?.previous(), DOT) && !is_call;
        let is_label =
            is(next, COLON) && !is(next?.next(), COLON) && !is(before, DOLLAR) && token.is(IDENT);
        let is_static = self
            .namesakes
            .iter()
            .any(|&at| self.declarations[at].owner.is_none());
        let method = next.filter(|next| next.is(DOT)).and_then(Node::next);
        let may_be_atomic = method.map_or(
            !self.has_plain_rival || is(before?.previous()?.previous(), AMP),
            |method| self.patterns.is_atomic_method(method.text()),
        );
        let makes_atomic = next?
            .following()
            .take(12)
            .any(|node| node.text().starts_with("Atomic"));
        if is_static
            || (is_field && may_be_atomic)
            || (is_label && (makes_atomic || !self.has_plain_rival))
        {
            self.unresolved(token);
        }
        None
    }

    fn unresolved(&mut self, token: Node<'a>) {
        if let &[counter] = self.namesakes
            && !token.in_macro_definition()
            && !self.index.can_see(token, self.declarations[counter].node)
        {
            return;
        }
        // Each mention costs a pass over the namesakes, so the last one that is affordable holds
        // back them all.
        if self.passes_left == 0 {
            return;
        }
        self.passes_left -= 1;
        let is_anywhere = self.passes_left == 0 || token.in_macro_definition();
        for &counter in self.namesakes {
            if is_anywhere || self.index.can_see(token, self.declarations[counter].node) {
                self.found[counter].push(Use::Unresolved(token));
            }
        }
    }

    fn access(&mut self, access: Node<'a>) -> Option<()> {
        let method = follow::method_called_on(access);
        let is_atomic_call = method.is_some_and(|method| self.patterns.is_atomic_method(method));
        let is_plain = |owner| {
            self.index
                .field_named(owner, access.name()?)?
                .declared_type()
                .map(is_plain_type)
        };
        match self.index.owner_of_field(access) {
            // A `fetch_` call on a plain integer means that the inferred type is wrong.
            Type::Own(owner, _)
                if method.is_some_and(|it| it.starts_with("fetch_")) && is_plain(owner)? => {}
            Type::Own(owner, _) => {
                self.follower(*self.by_owner.get(&owner)?).place(access);
                return None;
            }
            Type::Tuple(_) => return None,
            Type::Foreign(_) if !is_atomic_call => return None,
            Type::Foreign(_) | Type::Unknown => {}
        }
        let may_be_atomic = match access.padded().parent().and_then(Node::binary) {
            Some((left, EQ, right)) if left == access => right.text().contains("Atomic"),
            Some(_) => false,
            None if self.has_plain_rival => {
                is_atomic_call || (follow::reference_to(access).is_some() && method.is_none())
            }
            None => access.parent_of_kind(CAST_EXPR).is_none(),
        };
        if !may_be_atomic {
            return None;
        }
        let mut visible = self
            .rivals
            .iter()
            .filter(|&&field| access.in_macro_definition() || self.index.can_see(access, field));
        let only = visible
            .next()
            .filter(|_| visible.next().is_none() && (is_atomic_call || !self.has_plain_rival));
        let is_borrowed = follow::reference_to(access).is_some();
        match only.and_then(|field| field.parent()?.parent()) {
            Some(owner) => self.follower(*self.by_owner.get(&owner)?).place(access),
            None if follow::is_shown(follow::reference_to(access).unwrap_or(access)) => {}
            // Among several fields of the name, a method that atomics lack points to another.
            None if method.is_some() && !is_atomic_call && !is_borrowed => {}
            None => self.unresolved(access),
        }
        None
    }

    /// The counter of the struct that a literal or pattern names.
    fn counter_of(&mut self, shape: Node<'a>, mention: Node<'a>) -> Option<usize> {
        if let Some(owner) = self.index.path_type(shape, &[]).item() {
            return self.by_owner.get(&owner).copied();
        }
        let name = shape.last_name()?;
        let is_named = |&at: &usize| self.declarations[at].owner.and_then(Node::name) == Some(name);
        let is_variant = self.index.resolve(shape).items().next().is_some();
        if !is_variant
            && (name.starts_with('$') || name == "Self" || self.namesakes.iter().any(is_named))
        {
            self.unresolved(mention);
        }
        None
    }

    fn initialiser(&mut self, field: Node<'a>) -> Option<()> {
        let counter = self.counter_of(field.parent()?.parent()?, field)?;
        self.follower(counter).creation(field.parts().last()?);
        None
    }

    fn pattern(&mut self, field: Node<'a>) -> Option<()> {
        let counter = self.counter_of(field.parent()?.parent()?, field)?;
        self.follower(counter).pattern(field.parts().last()?);
        None
    }

    /// The constructor calls and patterns of a tuple struct.
    fn tuple_shapes(&mut self, counter: usize, owner: Node<'a>, position: usize) {
        let impls = self.index.impls_of(owner).into_iter();
        let selves = impls
            .flat_map(Node::descendants)
            .filter(|node| node.is(SELF_TYPE_KW));
        for token in self
            .index
            .package
            .mentions(owner.name().unwrap_or_default())
            .chain(selves)
        {
            let Some(path) = token.path_holder() else {
                continue;
            };
            let is_shape = matches!(path.kind(), PATH_EXPR | TUPLE_STRUCT_PAT) || path.has(RENAME);
            if token.parent_of_kind(TOKEN_TREE).is_some()
                && token
                    .next()
                    .is_some_and(|next| next.text().starts_with('('))
            {
                self.found[counter].push(Use::Unresolved(token));
            }
            if !is_shape
                || !self
                    .index
                    .resolve_token(token)
                    .is_some_and(|found| found.items().any(|it| it == owner))
            {
                continue;
            }
            let arguments = path.parent_of_kind(CALL_EXPR).and_then(Node::invocation);
            let value = arguments.and_then(|call| call.arguments.get(position).copied());
            let pattern = path
                .only(TUPLE_STRUCT_PAT)
                .filter(|pattern| !pattern.has(REST_PAT) || position == 0);
            match (
                value,
                pattern.and_then(|pattern| pattern.subpatterns().nth(position)),
            ) {
                (Some(value), _) => self.follower(counter).creation(value),
                (_, Some(pattern)) => self.follower(counter).pattern(pattern),
                _ => self.found[counter].push(Use::Escape(
                    path,
                    "its struct is built or taken apart out of sight",
                )),
            }
        }
    }
}
