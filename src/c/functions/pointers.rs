//! What a function pointer may hold, and where a function's address may go.

use super::mentions::limits;
use super::outside::is_export;
use super::{Function, Functions};
use crate::c::index::FileId;
use crate::c::index::bytes::{find_word, is_word_byte};
use crate::c::memo::remembered;
use crate::c::parse::{Expr, Node, Place, Storage, Unit};
use crate::c::resolve::{RecordRef, Target, VarRef, spelling};
use crate::lifetime::Effort;
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// A pointer with more sources than this is unresolved.
const MOST_SOURCES: usize = 48;

impl<'p> Functions<'p> {
    /// The functions that an expression may stand for.
    pub fn values(&self, node: Node<'p>, calls: &[Node<'p>], effort: Effort) -> Vec<Function<'p>> {
        let (mut found, mut pending, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
        self.step(node, calls, effort, &mut found, &mut pending);
        while let Some(node) = pending.pop() {
            if seen.len() > MOST_SOURCES {
                return vec![Function::Unresolved];
            }
            if seen.insert((node.position(), node.id)) {
                self.step(node, &[], effort, &mut found, &mut pending);
            }
        }
        if found.is_empty() {
            found.push(Function::Unresolved);
        }
        found
    }

    /// Adds what `node` is, or the expressions that it gets its value from.
    fn step(
        &self,
        node: Node<'p>,
        calls: &[Node<'p>],
        effort: Effort,
        found: &mut Vec<Function<'p>>,
        sources: &mut Vec<Node<'p>>,
    ) {
        let (program, node) = (self.program, node.without_casts());
        let from = calls.last().map_or(node.unit.file, |call| call.unit.file);
        match *node.kind() {
            _ if node.literal_truth() == Some(false) => return,
            Expr::Unary([b'&' | b'*', 0, 0], inner)
            | Expr::Index { base: inner, .. }
            | Expr::Designated { value: inner, .. } => {
                return self.step(node.at(inner), calls, effort, found, sources);
            }
            Expr::Conditional {
                condition,
                then,
                otherwise,
            } => {
                return sources
                    .extend([then.unwrap_or(condition), otherwise].map(|id| node.at(id)));
            }
            Expr::List(ref items) => return sources.extend(items.iter().map(|&id| node.at(id))),
            Expr::Call { .. } if let Some(all) = node.alternatives() => return sources.extend(all),
            Expr::Call { .. } if self.effect(node) == Some(Effect::Returns) => {
                return sources.extend(node.argument(0));
            }
            Expr::Call { .. } => {
                sources.extend(self.bound_to_key(node));
                return found.push(Function::Unresolved);
            }
            Expr::Name(var) if var.is_none_or(|var| node.unit.var(var).is_function) => {
                let name = spelling(node.unit, node.data().tokens.start, calls);
                let named = self.named(&name, from);
                let before = sources.len();
                // Under `#if`, a macro may take a function's place.
                if !matches!(named[..], [Function::Known(_)]) {
                    let aliases = (program.own_macros(&name, from).into_iter())
                        .filter(|unit| unit.parameters().is_empty())
                        .filter(|unit| named.is_empty() || unit.is_object_macro());
                    let values = aliases.filter_map(Unit::macro_value);
                    sources.extend(values.filter(|value| value.text() != name));
                }
                if !named.is_empty() || sources.len() > before {
                    let is_local =
                        |it: &Function| matches!(it, Function::Defined(unit) if unit.is_static());
                    let has_twin =
                        named.first().is_none_or(is_local) && program.has_unseen_twin(&name, from);
                    found.extend(has_twin.then_some(Function::Unseen(node)));
                    return found.extend(named);
                }
                if node.parent().is_some_and(|call| program.fires_event(call)) {
                    return found.push(Function::Known(Effect::Logs.into()));
                }
                if program
                    .globals(&name, from)
                    .iter()
                    .all(|var| var.var().is_function)
                {
                    return found.push(Function::Unseen(node));
                }
            }
            Expr::Name(_) | Expr::Member { .. } => {}
            _ => return found.push(Function::Unresolved),
        }
        let own = node.var().map(|id| VarRef {
            unit: node.unit,
            id,
        });
        let vars = match (own, program.resolver().target(node, calls)) {
            (Some(own), _) => vec![own],
            (_, Target::Declared(vars)) => vars.into_vec(),
            _ => return found.push(Function::Unresolved),
        };
        for var in vars {
            let (stored, is_whole) = remembered(
                &self.stored_values,
                (std::ptr::from_ref(var.unit).addr(), var.id, effort),
                || {
                    let mut stored = Vec::new();
                    let is_whole = self.add_stored_values(var, effort, &mut stored).is_some();
                    (stored.into(), is_whole)
                },
            );
            sources.extend(stored.iter());
            found.extend((!is_whole).then_some(Function::Unresolved));
        }
    }

    pub fn named(&self, name: &str, from: FileId) -> Vec<Function<'p>> {
        if let Some(known) = self.known(name, from) {
            return vec![Function::Known(known)];
        }
        let mut bodies = self.program.bodies(name, from);
        if bodies.is_empty() {
            let aliased = self.aliased_by(name, from).into_iter();
            bodies.extend(aliased.flat_map(|(name, file)| self.program.bodies(name, file)));
        }
        bodies
            .into_iter()
            .filter(|unit| !unit.is_macro())
            .map(Function::Defined)
            .collect()
    }

    /// Everything that is stored in a variable, parameter or member; `None` if that is not known.
    fn add_stored_values(
        &self,
        var: VarRef<'p>,
        effort: Effort,
        sources: &mut Vec<Node<'p>>,
    ) -> Option<()> {
        let (unit, before) = (var.unit, sources.len());
        sources.extend(var.var().initializer.map(|value| unit.node(value)));
        if let Some(index) = unit.parameters().iter().position(|&it| it == var.id) {
            for name in self
                .program
                .references(unit, |_| true)
                .take(MOST_SOURCES + 1)
            {
                sources.push(name.call_of()?.argument(index)?);
            }
            let is_whole = sources.len() - before <= MOST_SOURCES;
            sources.extend(unit.values_of(var.id));
            return (is_whole && sources.len() > before).then_some(());
        }
        // Another pointer of a union is this one too.
        let is_other_pointer = |it: &VarRef| {
            it.id != var.id && it.var().stars > 0 && it.var().place == var.var().place
        };
        if var.record().is_some_and(|it| it.record().is_union)
            && VarRef::all(unit).any(|it| is_other_pointer(&it))
        {
            return None;
        }
        for &mention in self.mentions(var, effort, None)?.iter() {
            let outer = mention
                .ancestors()
                .take_while(|it| matches!(it.kind(), Expr::Index { .. } | Expr::Paren(_)));
            let lvalue = outer.last().unwrap_or(mention);
            let stored_by = |(call, index): (Node<'p>, usize)| {
                let known = self.row(call).filter(|it| it.argument == index)?;
                call.argument(known.other.filter(|_| {
                    matches!(
                        known.effect,
                        Effect::Assigns | Effect::Stores | Effect::Releases
                    )
                })?)
            };
            let stored = lvalue.passed_to().and_then(stored_by);
            match (mention.kind(), lvalue.parent()) {
                (Expr::Designated { value, .. }, _) => sources.push(mention.at(*value)),
                _ if !self.program.index.is_kernel && is_export(mention) => return None,
                (_, Some(parent))
                    if parent.unary("&").is_some()
                        || (stored.is_none() && self.writes().is_changed_by_macro(lvalue)) =>
                {
                    return None;
                }
                (_, Some(parent)) => {
                    let assigned = parent
                        .assignment()
                        .filter(|&(to, _)| to == lvalue)
                        .map(|(_, value)| value);
                    sources.extend(assigned.or(stored));
                    // A macro that is not in sight may store one of its arguments in another.
                    let beside = lvalue
                        .passed_to()
                        .into_iter()
                        .flat_map(|(call, _)| call.arguments());
                    sources.extend(beside.filter(|&it| self.names_function(it)));
                }
                _ => {}
            }
        }
        self.add_positional_values(var, effort, sources)?;
        let is_shared = var
            .record()
            .is_some_and(|it| self.is_filled_outside(it.named()));
        (sources.len() > before && !is_shared).then_some(())
    }

    /// `struct ops table = { first, second };` does not name its members.
    fn add_positional_values(
        &self,
        var: VarRef<'p>,
        effort: Effort,
        sources: &mut Vec<Node<'p>>,
    ) -> Option<()> {
        let (program, Some(record)) = (self.program, var.record()) else {
            return Some(());
        };
        let items = remembered(&self.positional_items, (record.key(), effort), || {
            self.positional_items(record, effort)
        })?;
        let fills_it = |item: &Node<'p>| matches!(program.resolver().positional(*item, &[]), Target::Declared(vars) if vars.iter().any(|it| it.key() == var.key()));
        sources.extend(items.iter().copied().filter(fills_it));
        Some(())
    }

    /// The items with no designator in the lists that may initialize a struct. `None` also if a
    /// variable of another struct is cast to it.
    fn positional_items(&self, record: RecordRef<'p>, effort: Effort) -> Option<Arc<[Node<'p>]>> {
        let is_by_value = |text: &[u8], end: usize| {
            let rest = text[end..].trim_ascii_start();
            let declaration = &rest[..memchr::memchr(b';', rest).unwrap_or(rest.len())];
            rest.first()
                .is_some_and(|&next| is_word_byte(next) || next == b')')
                && declaration.contains(&b'{')
                && find_word(declaration, "return").next().is_none()
        };
        let casts_address = |text: &[u8], end: usize| {
            let rest = text[end..].iter().filter(|it| !it.is_ascii_whitespace());
            rest.take(3).eq(b"*)&")
        };
        let is_wanted = |text: &[u8], end| is_by_value(text, end) || casts_address(text, end);
        let units = self.units_naming(record, 2 * limits(effort).0.max(32), is_wanted)?;
        let is_ours = |node| {
            let ty = self.program.type_of(node);
            ty.records().iter().any(|it| it.key() == record.key())
        };
        let is_other_table = |node: Node<'p>| {
            let table = node.without_casts().unary("&");
            matches!(node.kind(), Expr::Cast(..))
                && table.is_some_and(|it| it.name().is_some() && is_ours(node) && !is_ours(it))
        };
        if units.iter().flat_map(|it| it.nodes()).any(is_other_table) {
            return None;
        }
        let is_item = |node: &Node| {
            !matches!(node.kind(), Expr::Designated { .. })
                && node
                    .parent()
                    .is_some_and(|it| matches!(it.kind(), Expr::List(_)))
        };
        Some(
            units
                .into_iter()
                .flat_map(Unit::nodes)
                .filter(is_item)
                .collect(),
        )
    }

    /// A struct's definition, and the items that have its tag or a typedef of it where `is_wanted`,
    /// which is given the end of that word. `None` if too many files have it.
    pub(super) fn units_naming(
        &self,
        record: RecordRef<'p>,
        most_files: usize,
        is_wanted: impl Fn(&[u8], usize) -> bool + Sync,
    ) -> Option<Vec<&'p Unit>> {
        let program = self.program;
        let typedefs = record
            .declarators()
            .filter(|it| it.var().storage == Storage::Typedef);
        let mut units = vec![record.unit];
        for word in record.tag().into_iter().chain(typedefs.map(VarRef::name)) {
            let files = program.readers_holding(word, record.unit.file, &[], std::iter::empty());
            (files.len() <= most_files).then_some(())?;
            let places =
                program.occurrences_where(word, files, |text, at| is_wanted(text, at + word.len()));
            units.extend(
                places
                    .into_iter()
                    .filter_map(|(file, offset)| program.unit_at(file, offset)),
            );
        }
        units.dedup_by_key(|unit| std::ptr::from_ref(*unit));
        Some(units)
    }

    /// The expressions through which a function that is named, and not called, may be called.
    pub fn pointers_to(&self, name: Node<'p>, effort: Effort) -> Option<Vec<Node<'p>>> {
        let (mut pending, mut seen, mut callees) = (vec![name], FxHashSet::default(), Vec::new());
        let mut aliases = FxHashSet::default();
        while let Some(node) = pending.pop() {
            let passes = |parent: &Node| {
                matches!(
                    parent.kind(),
                    Expr::Paren(_)
                        | Expr::Cast(..)
                        | Expr::Conditional { .. }
                        | Expr::Unary([b'&' | b'*', 0, 0], _)
                )
            };
            let value = node.ancestors().take_while(passes).last().unwrap_or(node);
            let parent = value
                .parent()
                .filter(|_| !crate::c::sites::is_tested(value) && value.comparison().is_none());
            let vars = match parent.map(|parent| (parent, parent.kind())) {
                None if matches!(value.stmt(), Some(crate::c::parse::Stmt::Return(_)))
                    && !crate::c::sites::is_tested(value) =>
                {
                    return None;
                }
                // `#define alias name`
                None if value.unit.macro_value() == Some(value) => {
                    let alias = Some(value.unit).filter(|it| it.is_object_macro())?;
                    if aliases.insert(alias.name()) {
                        pending.extend(self.program.references(alias, |_| true));
                    }
                    continue;
                }
                None => continue,
                Some((call, _)) if call.callee() == Some(value) => {
                    callees.push(node);
                    continue;
                }
                Some((parent, Expr::Assign(_, to, _))) if parent.at(*to) == value => continue,
                Some((parent, &Expr::Initialize { var, .. })) => vec![VarRef {
                    unit: parent.unit,
                    id: var,
                }],
                Some((parent, Expr::Assign(..) | Expr::Designated { .. })) => {
                    match self
                        .program
                        .resolver()
                        .target(parent.assignment().map_or(parent, |(to, _)| to), &[])
                    {
                        Target::Declared(vars) => vars.into_vec(),
                        _ => return None,
                    }
                }
                // An export is a call from outside the root.
                Some(_) if is_export(value) => continue,
                Some(_) => {
                    let (call, index) = value.passed_to()?;
                    let parameter = |unit: &'p Unit| {
                        Some(VarRef {
                            unit,
                            id: *unit.parameters().get(index)?,
                        })
                    };
                    let callees = Some(self.program.callees(call))
                        .filter(|all| !all.is_empty() && self.effect(call).is_none())?;
                    callees.into_iter().map(parameter).collect::<Option<_>>()?
                }
            };
            for var in vars.into_iter().filter(|var| seen.insert(var.key())) {
                match var.var().place {
                    Place::Parameter | Place::MacroParameter => {
                        pending.extend(var.unit.mentions(var.id))
                    }
                    _ => pending.extend(
                        self.mentions(var, effort, None)?
                            .iter()
                            .filter(|it| !matches!(it.kind(), Expr::Designated { .. })),
                    ),
                }
            }
            if seen.len() > 8 {
                return None;
            }
        }
        Some(callees)
    }
}
