//! Types, as far as finding a field's owner needs them, and their fields and methods.
//!
//! References, pointers and other crates' generic wrappers are erased: `&Arc<Mutex<Inner>>` is
//! `Inner`. The code compiles, so whatever reaches a field went through them properly.

use super::{Definition, Index};
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// A chain of `Deref`s longer than this is taken to be a cycle.
const MOST_DEREFS: usize = 8;

#[derive(Clone, Default)]
pub enum Type<'a> {
    #[default]
    Unknown,
    /// Another crate's type without type arguments, or a primitive.
    Foreign(&'a str),
    /// A struct, enum or union of this package, with its type arguments.
    Own(Node<'a>, Rc<[Type<'a>]>),
    Tuple(Rc<[Type<'a>]>),
}

impl<'a> Type<'a> {
    pub fn item(&self) -> Option<Node<'a>> {
        match self {
            Self::Own(item, _) => Some(*item),
            _ => None,
        }
    }

    /// Whether it is another crate's type of this name.
    pub fn is_named(&self, name: &str) -> bool {
        matches!(self, Self::Foreign(own) if *own == name)
    }

    pub fn is_known(&self) -> bool {
        !matches!(self, Self::Unknown)
    }

    pub fn or_else(self, other: impl FnOnce() -> Self) -> Self {
        if self.is_known() { self } else { other() }
    }

    /// Itself, unless it is nested so deeply that a chain of `let`s could grow it without end.
    pub fn bounded(self) -> Self {
        if self.is_deeper_than(6) {
            Self::Unknown
        } else {
            self
        }
    }

    fn is_deeper_than(&self, depth: usize) -> bool {
        let (Self::Own(_, parts) | Self::Tuple(parts)) = self else {
            return false;
        };
        depth == 0 || parts.len() > 12 || parts.iter().any(|part| part.is_deeper_than(depth - 1))
    }

    fn arguments(&self) -> &[Self] {
        match self {
            Self::Own(_, arguments) => arguments,
            _ => &[],
        }
    }
}

/// The values of type parameters.
pub type Generics<'a> = Vec<(&'a str, Type<'a>)>;

#[derive(Default)]
pub struct Members<'a> {
    fields: FxHashMap<String, Node<'a>>,
    /// The field names that are declared twice, under different `cfg`s.
    repeated: Vec<String>,
    associated: FxHashMap<&'a str, Vec<Node<'a>>>,
}

impl<'a> Node<'a> {
    /// The fields of a struct or variant, each with its name or index.
    pub fn fields(self) -> impl Iterator<Item = (String, Node<'a>)> {
        let list = self
            .child(RECORD_FIELD_LIST)
            .or_else(|| self.child(TUPLE_FIELD_LIST));
        let fields = list.into_iter().flat_map(Self::parts).enumerate();
        fields.map(|(at, field)| {
            (
                field.name().map_or_else(|| at.to_string(), str::to_owned),
                field,
            )
        })
    }

    /// The type written for a field, static, parameter or `let`.
    pub fn declared_type(self) -> Option<Self> {
        match self.kind() {
            TUPLE_FIELD => self.parts().last(),
            _ => self.after(COLON),
        }
    }

    pub(super) fn type_parameters(self) -> impl Iterator<Item = &'a str> {
        let list = self.child(GENERIC_PARAM_LIST).into_iter();
        list.flat_map(Self::parts)
            .filter_map(|parameter| parameter.only(TYPE_PARAM)?.name())
    }
}

fn collect_members<'a>(list: Node<'a>, members: &mut Members<'a>) {
    for item in list.parts() {
        match (item.kind(), item.name()) {
            (MACRO_CALL | TOKEN_TREE, _) => collect_members(item, members),
            (_, Some(name)) => members.associated.entry(name).or_default().push(item),
            _ => {}
        }
    }
}

impl<'a> Index<'a> {
    pub fn impls_of(&self, item: Node<'a>) -> Vec<Node<'a>> {
        let name = item.name().unwrap_or_default();
        let by_type = self.impls.get(name, || {
            let mut by_type: FxHashMap<_, Vec<_>> = FxHashMap::default();
            for token in self.mentions_by_any_name(name) {
                let Some(written) = token.path_holder().filter(|node| node.is(PATH_TYPE)) else {
                    continue;
                };
                let block = written.parent_of_kind(IMPL);
                if let Some(block) =
                    block.filter(|block| block.implementing_type() == Some(written))
                {
                    for target in self.resolve(written).items() {
                        let target = self.type_of_item(target, &[]).item().unwrap_or(target);
                        by_type.entry(target).or_default().push(block);
                    }
                }
            }
            Rc::new(by_type)
        });
        by_type.get(&item).cloned().unwrap_or_default()
    }

    fn members(&self, item: Node<'a>) -> Rc<Members<'a>> {
        self.members.get(item, || {
            let mut members = Members::default();
            for (name, field) in item.fields() {
                if members.fields.insert(name.clone(), field).is_some() {
                    members.repeated.push(name);
                }
            }
            let lists = self.impls_of(item).into_iter().chain([item]);
            for owner in lists {
                if let Some(list) = owner.child(ASSOC_ITEM_LIST).or(owner.child(VARIANT_LIST)) {
                    collect_members(list, &mut members);
                }
            }
            Rc::new(members)
        })
    }

    /// The tokens with a name, or with one that `as` or `type` gives to it.
    pub fn mentions_by_any_name(&self, name: &str) -> Vec<Node<'a>> {
        let (mut pending, mut seen, mut found) =
            (vec![name], FxHashSet::from_iter([name]), Vec::new());
        let other_name = |token: Node<'a>| {
            let holder = token.path_holder()?;
            (holder.child(RENAME).or(holder.parent_of_kind(TYPE_ALIAS)))?.name()
        };
        while let Some(name) = pending.pop() {
            for token in self.package.mentions(name) {
                pending.extend(other_name(token).filter(|&it| seen.insert(it)));
                found.push(token);
            }
        }
        found
    }

    /// Each struct literal and constructor path that builds this struct or variant.
    pub fn constructors_of(&self, shape: Node<'a>) -> Vec<Node<'a>> {
        let blocks = self.impls_of(shape).into_iter();
        let selves = blocks
            .flat_map(Node::descendants)
            .filter(|node| node.is(SELF_TYPE_KW));
        let tokens = (self
            .mentions_by_any_name(shape.name().unwrap_or_default())
            .into_iter())
        .chain(selves);
        let is_shape = |item: Node<'a>| {
            item == shape
                || item.is(TYPE_ALIAS) && self.type_of_item(item, &[]).item() == Some(shape)
        };
        let builds = |token: Node<'a>| {
            let holder = token
                .path_holder()
                .filter(|it| matches!(it.kind(), RECORD_EXPR | PATH_EXPR))?;
            self.resolve_token(token)?
                .items()
                .any(is_shape)
                .then_some(holder)
        };
        tokens.filter_map(builds).collect()
    }

    /// The functions, constants, types and variants that `item::name` can mean.
    pub fn associated(&self, item: Node<'a>, name: &str) -> Vec<Node<'a>> {
        let owner = match item.kind() {
            TYPE_ALIAS => self.type_of_item(item, &[]).item(),
            STRUCT | ENUM | UNION | TRAIT => Some(item),
            _ => None,
        };
        let found = owner.and_then(|owner| self.members(owner).associated.get(name).cloned());
        found.unwrap_or_default()
    }

    /// Whether a library's `Arc` or `Rc` holds values of this type, and so decides when they die.
    pub fn is_kept_in_arc(&self, item: Node<'a>) -> bool {
        let holders = self.kept_in_arc.get((), || {
            let tokens = self
                .package
                .mentions("Arc")
                .chain(self.package.mentions("Rc"));
            let written = tokens.filter_map(|token| token.path_holder()?.only(PATH_TYPE));
            let foreign = written.filter(|&written| self.resolve(written).items().next().is_none());
            Rc::new(
                foreign
                    .filter_map(|written| self.path_type(written, &[]).item())
                    .collect(),
            )
        });
        holders.contains(&item)
    }

    /// What `Self` means at a node.
    pub fn self_type(&self, node: Node<'a>) -> Type<'a> {
        match node
            .ancestors()
            .find(|node| matches!(node.kind(), IMPL | TRAIT | STRUCT | ENUM))
        {
            Some(block) if block.is(IMPL) => self
                .types
                .get(block, || self.written_type(block.implementing_type(), &[])),
            Some(item) if !item.is(TRAIT) => Type::Own(item, Rc::new([])),
            _ => Type::Unknown,
        }
    }

    pub fn written_type(
        &self,
        node: Option<Node<'a>>,
        generics: &[(&'a str, Type<'a>)],
    ) -> Type<'a> {
        let Some(node) = node else {
            return Type::Unknown;
        };
        self.deeper(|| match node.kind() {
            PATH_TYPE => self.path_type(node, generics),
            TUPLE_TYPE => Type::Tuple(
                node.parts()
                    .map(|part| self.written_type(Some(part), generics))
                    .collect(),
            ),
            REF_TYPE | PTR_TYPE | PAREN_TYPE | SLICE_TYPE | ARRAY_TYPE | RET_TYPE => {
                self.written_type(node.parts().find(|part| !part.is(LIFETIME)), generics)
            }
            _ => Type::Unknown,
        })
    }

    /// The type that a path names, or that the path held by a node names.
    pub fn path_type(&self, path: Node<'a>, generics: &[(&'a str, Type<'a>)]) -> Type<'a> {
        let names = path.segments();
        let first = names.first().copied().unwrap_or_default();
        if let (Some((_, value)), 1) = (
            generics.iter().find(|(name, _)| *name == first),
            names.len(),
        ) {
            return value.clone();
        }
        if names == ["Self"] {
            return self.self_type(path);
        }
        let is_generic =
            |node: &Node| matches!(node.kind(), FN | IMPL | STRUCT | ENUM | TRAIT | TYPE_ALIAS);
        let mut parameters = path
            .ancestors()
            .filter(is_generic)
            .flat_map(Node::type_parameters);
        if first == "_" || first.starts_with('$') || parameters.any(|name| name == first) {
            return Type::Unknown;
        }
        let written = path
            .last_segment()
            .into_iter()
            .flat_map(Node::type_arguments);
        let arguments: Vec<_> = written
            .map(|node| self.written_type(Some(node), generics))
            .collect();
        let found = self.resolve(path);
        let is_type = |item: &Node| matches!(item.kind(), STRUCT | ENUM | UNION | TYPE_ALIAS);
        let external = found
            .definitions
            .iter()
            .find_map(|definition| match definition {
                Definition::External(path) => path.last().copied(),
                _ => None,
            });
        // Of two definitions under opposite `cfg`s, the one under the same as the path.
        let candidates: Vec<_> = found.items().filter(is_type).collect();
        let same_gates =
            |item: &&Node<'a>| item.gates().iter().all(|gate| path.gates().contains(gate));
        let item = match candidates.as_slice() {
            [only] => Some(only),
            several => several.iter().find(same_gates).or(several.first()),
        };
        match (item, external) {
            (Some(&item), _) => self.type_of_item(item, &arguments),
            (None, Some(name)) if arguments.is_empty() => Type::Foreign(name),
            (None, Some(name)) if name.ends_with("Map") => {
                arguments.get(1).cloned().unwrap_or_default()
            }
            _ => arguments.first().cloned().unwrap_or_default(),
        }
    }

    fn type_of_item(&self, item: Node<'a>, arguments: &[Type<'a>]) -> Type<'a> {
        if !item.is(TYPE_ALIAS) {
            return Type::Own(item, arguments.into());
        }
        let generics: Generics = item
            .type_parameters()
            .zip(arguments.iter().cloned())
            .collect();
        // Marked as in progress, so that an alias of itself ends.
        let plain = self
            .types
            .get(item, || self.written_type(item.after(EQ), &[]));
        match generics.is_empty() || self.depth.get() > MOST_DEREFS {
            true => plain,
            false => self.written_type(item.after(EQ), &generics),
        }
    }

    /// The values that the parameters of a member's `impl` have for this type.
    pub fn generics_of(&self, member: Node<'a>, owner: &Type<'a>) -> Generics<'a> {
        let written = member.container().and_then(Node::implementing_type);
        let arguments = written
            .and_then(Node::last_segment)
            .into_iter()
            .flat_map(Node::type_arguments);
        let mut generics: Generics = arguments
            .map(Node::text)
            .zip(owner.arguments().iter().cloned())
            .collect();
        generics.push(("Self", owner.clone()));
        generics
    }

    /// The type, then each one that it derefs to.
    pub fn derefs(&self, start: Type<'a>) -> impl Iterator<Item = Type<'a>> {
        std::iter::successors(Some(start), |owner| {
            let target = *self.associated(owner.item()?, "Target").first()?;
            Some(self.written_type(target.after(EQ), &self.generics_of(target, owner)))
        })
        .take(MOST_DEREFS)
    }

    pub fn type_of_field(&self, owner: &Type<'a>, field: Node<'a>) -> Type<'a> {
        let parameters = owner.item().into_iter().flat_map(Node::type_parameters);
        let generics: Generics = parameters.zip(owner.arguments().iter().cloned()).collect();
        self.written_type(field.declared_type(), &generics)
    }

    pub fn field_named(&self, item: Node<'a>, name: &str) -> Option<Node<'a>> {
        self.members(item).fields.get(name).copied()
    }

    pub fn repeats_field(&self, item: Node<'a>, name: &str) -> bool {
        self.members(item)
            .repeated
            .iter()
            .any(|repeated| repeated == name)
    }

    /// The type that has the field that `access` reads: `Unknown` if that cannot be told.
    pub fn owner_of_field(&self, access: Node<'a>) -> Type<'a> {
        let (Some(receiver), Some(name)) = (access.receiver(), access.name()) else {
            return Type::Unknown;
        };
        let has_field = |owner: &Type<'a>| match owner {
            Type::Own(item, _) => self
                .field_named(*item, name)
                .is_some_and(|field| self.can_see(access, field)),
            Type::Tuple(parts) => name.parse().is_ok_and(|at: usize| at < parts.len()),
            Type::Foreign(_) | Type::Unknown => true,
        };
        self.derefs(self.type_of(receiver))
            .find(has_field)
            .unwrap_or_default()
    }

    /// The method that `receiver.name()` calls, with the type that has it.
    pub fn method(&self, receiver: Type<'a>, name: &str) -> Option<(Node<'a>, Type<'a>)> {
        self.derefs(receiver).find_map(|owner| {
            let mut functions = self.associated(owner.item()?, name).into_iter();
            let takes_self = |function: &Node| function.parameters().any(|it| it.is(SELF_PARAM));
            Some((functions.find(takes_self)?, owner))
        })
    }
}
