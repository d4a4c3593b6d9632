//! The declaration that an lvalue, a designator or an item of an initializer refers to.

use super::declared::{Few, RecordRef, Target, VarRef};
use super::types::{
    Calls, Resolver, Ty, entered, local_at_calls, macro_argument, passes_first_argument, spelling,
    viewpoint,
};
use crate::c::index::FileId;
use crate::c::parse::{Expr, Member, Node, Place, Type, Unit};
use smallvec::smallvec;

impl<'p> Resolver<'p> {
    /// The declaration that an lvalue or a designator refers to.
    pub fn target(&self, node: Node<'p>, calls: Calls<'_, 'p>) -> Target<'p> {
        if !self.spend() {
            return Target::Unknown;
        }
        let from = viewpoint(node.unit, calls);
        match node.kind() {
            Expr::Paren(inner)
            | Expr::Index { base: inner, .. }
            | Expr::Unary([b'&' | b'*', 0, 0], inner) => self.target(node.at(*inner), calls),
            Expr::Member { base, name } => self.member(
                self.type_of(node.at(*base), calls),
                &spelling(node.unit, *name, calls),
                from,
            ),
            Expr::Designated { path, .. } => self.designated(node, path.len(), calls),
            Expr::Name(Some(var)) => self.variable(
                VarRef {
                    unit: node.unit,
                    id: *var,
                },
                calls,
            ),
            Expr::Name(None) => {
                let name = spelling(node.unit, node.data().tokens.start, calls);
                if let Some((var, outer)) = local_at_calls(&name, calls) {
                    return self.variable(var, outer);
                }
                let globals = self.program.globals(&name, from);
                if globals.is_empty() {
                    self.macro_target(&name, node, calls)
                } else {
                    Target::Declared(globals)
                }
            }
            Expr::Call { .. } => match (node.called(), node.argument(0)) {
                (Some(name), Some(first)) if passes_first_argument(name) => {
                    self.target(first, calls)
                }
                (Some(name), _) => self.macro_target(name, node, calls),
                _ => Target::Unknown,
            },
            _ => Target::Unknown,
        }
    }

    fn variable(&self, var: VarRef<'p>, calls: Calls<'_, 'p>) -> Target<'p> {
        if var.var().place != Place::MacroParameter {
            return Target::Declared(smallvec![var]);
        }
        macro_argument(var.unit, var.id, calls).map_or(Target::Unknown, |argument| {
            self.target(argument, &calls[1..])
        })
    }

    fn macro_target(&self, name: &str, call: Node<'p>, calls: Calls<'_, 'p>) -> Target<'p> {
        let inner = entered(call, calls);
        let targets = self
            .macro_values(name, call, calls)
            .map(|value| self.target(value, &inner));
        targets.reduce(Target::or).unwrap_or(Target::Unknown)
    }

    /// The member that the first `length` names of a designator reach.
    pub fn designated(&self, node: Node<'p>, length: usize, calls: Calls<'_, 'p>) -> Target<'p> {
        let Expr::Designated { path, .. } = node.kind() else {
            return Target::Unknown;
        };
        let names: Vec<_> = path[..length]
            .iter()
            .map(|&name| spelling(node.unit, name, calls))
            .collect();
        self.member(
            self.list_type_around(node, calls),
            &names.join("."),
            viewpoint(node.unit, calls),
        )
    }

    /// The type of the initializer list that holds `item`.
    pub fn list_type_around(&self, item: Node<'p>, calls: Calls<'_, 'p>) -> Ty<'p> {
        let is_separator =
            |node: &Node| matches!(node.kind(), Expr::Binary([b',', ..], ..) | Expr::Junk(_));
        match (
            item.ancestors().find(|node| !is_separator(node)),
            calls.first(),
        ) {
            (Some(list), _) if matches!(list.kind(), Expr::List(_)) => {
                self.initialized_type(list, calls)
            }
            (None, Some(&call)) => self.list_type_around(call, &calls[1..]),
            _ => Ty::Unknown,
        }
    }

    fn initialized_type(&self, value: Node<'p>, calls: Calls<'_, 'p>) -> Ty<'p> {
        let Some(parent) = value.parent().filter(|_| self.spend()) else {
            return calls.first().map_or(Ty::Unknown, |&call| {
                self.initialized_type(call, &calls[1..])
            });
        };
        match parent.kind() {
            Expr::Designated { path, .. } if path.is_empty() => {
                self.list_type_around(parent, calls)
            }
            Expr::Designated { .. } | Expr::Initialize { .. } | Expr::Cast(..) => {
                self.type_of(parent, calls)
            }
            Expr::List(_) if self.initializes_array(parent, calls) => {
                self.initialized_type(parent, calls)
            }
            Expr::List(_) => {
                self.target_type(self.positional(value, calls), viewpoint(value.unit, calls))
            }
            _ => Ty::Unknown,
        }
    }

    pub fn initializes_array(&self, list: Node<'p>, calls: Calls<'_, 'p>) -> bool {
        match list.parent().map(|parent| (parent, parent.kind())) {
            Some((_, Expr::Initialize { var, .. })) => list.unit.var(*var).is_array,
            // `(int[]){ 1, 2 }`
            Some((_, Expr::Cast(..))) => {
                list.unit.tokens[list.data().tokens.start as usize - 2].is("]")
            }
            Some((parent, Expr::Designated { path, .. })) if !path.is_empty() => {
                matches!(self.target(parent, calls), Target::Declared(vars) if vars.iter().any(|var| var.var().is_array))
            }
            _ => false,
        }
    }

    /// The member that an item of a list initializes by its position.
    pub fn positional(&self, item: Node<'p>, calls: Calls<'_, 'p>) -> Target<'p> {
        let Some((list, Expr::List(items))) = item.parent().map(|list| (list, list.kind())) else {
            return Target::Unknown;
        };
        if self.initializes_array(list, calls) {
            return Target::Unknown;
        }
        let earlier = &items[..items.partition_point(|&id| id < item.id)];
        let designated =
            earlier
                .iter()
                .rev()
                .enumerate()
                .find_map(|(between, &id)| match item.at(id).kind() {
                    Expr::Designated { path, .. } => {
                        Some((between, item.unit.token_text(*path.first()?)))
                    }
                    _ => None,
                });
        let member = |record: &RecordRef<'p>| {
            let members = &record.record().members;
            let is_named = |member: &Member, name| matches!(*member, Member::Named(id) if record.unit.token_is(record.unit.var(id).name, name));
            let index = match designated {
                Some((between, name)) => {
                    members.iter().position(|member| is_named(member, name))? + between + 1
                }
                None => earlier.len(),
            };
            match *members.get(index)? {
                Member::Named(id) => Some(VarRef {
                    unit: record.unit,
                    id,
                }),
                Member::Anonymous(_) => None,
            }
        };
        let found: Few<_> = self
            .initialized_type(list, calls)
            .records()
            .iter()
            .filter_map(member)
            .collect();
        if found.is_empty() {
            Target::Unknown
        } else {
            Target::Declared(found)
        }
    }

    /// Follows a path such as `a.b[1].c` from a type.
    pub fn member(&self, mut ty: Ty<'p>, path: &str, from: FileId) -> Target<'p> {
        let mut target = None;
        for step in path.split(['.', '>']) {
            if let Some(previous) = target.take() {
                ty = self.target_type(previous, from);
            }
            let name = step.split(['[', '-']).next().unwrap_or(step).trim();
            target = Some(self.own_member(&ty, name, from));
        }
        target.unwrap_or(Target::Unknown)
    }

    fn own_member(&self, ty: &Ty<'p>, name: &str, from: FileId) -> Target<'p> {
        if matches!(ty, Ty::Foreign) {
            return Target::Foreign;
        }
        let mut found = Few::new();
        ty.records()
            .iter()
            .for_each(|&record| self.find_members(record, name, from, &mut found));
        if !found.is_empty() {
            return Target::Declared(found);
        }
        // `#define sk_refcnt common.refcnt`
        let aliases = self
            .program
            .macros(name, from)
            .into_iter()
            .filter_map(Unit::macro_value);
        let paths = aliases.filter(|path| path.text() != name && self.spend());
        paths
            .map(|path| self.member(ty.clone(), &path.one_line(), from))
            .reduce(Target::or)
            .unwrap_or_else(|| self.unlisted_member(ty, name, from))
    }

    /// A member that a macro in the struct's body declares.
    fn unlisted_member(&self, ty: &Ty<'p>, name: &str, from: FileId) -> Target<'p> {
        let is_atomic = |record: &RecordRef| record.declarators().any(|it| it.name() == "atomic_t");
        if !ty.records().is_empty() && ty.records().iter().all(is_atomic) {
            return Target::Foreign;
        }
        let words = ty.records().iter().flat_map(|record| {
            record
                .record()
                .macros
                .iter()
                .map(|&it| record.unit.token_text(it))
        });
        let found: Few<_> = words
            .flat_map(|word| self.program.macros(word, from))
            .flat_map(VarRef::all)
            .filter(|var| var.var().place == Place::Block && var.is_named(name))
            .collect();
        if found.is_empty() {
            Target::Unknown
        } else {
            Target::Declared(found)
        }
    }

    fn find_members(
        &self,
        record: RecordRef<'p>,
        name: &str,
        from: FileId,
        found: &mut Few<VarRef<'p>>,
    ) {
        for member in &record.record().members {
            match *member {
                Member::Named(id) if record.unit.token_is(record.unit.var(id).name, name) => found
                    .push(VarRef {
                        unit: record.unit,
                        id,
                    }),
                Member::Anonymous(Type::Record(id)) => {
                    self.find_members(RecordRef { id, ..record }, name, from, found)
                }
                Member::Anonymous(ty @ (Type::Tag(_) | Type::Typedef(_))) => {
                    let embedded = self.written_type(record.unit, ty, from, &[]);
                    embedded
                        .records()
                        .iter()
                        .for_each(|&inner| self.find_members(inner, name, from, found));
                }
                _ => {}
            }
        }
    }
}
