//! What a name or a function pointer may stand for, and who names a member or global.

use super::declarations::Declared;
use super::index::bytes::{find_word, is_word_byte, words};
use super::index::{FileId, Namespace, Operand, WordHash};
use super::parse::{Expr, Node, Place, RecordId, Storage, Unit};
use super::program::Program;
use super::resolve::{DeclarationKey, Few, RecordRef, Target, VarRef, spelling};
use crate::lifetime::Effort;
use crate::rules::{Effect, Known, Vocabulary};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

/// A search for a name gives up if more files than this may have it, or at more mentions.
fn limits(effort: Effort) -> (usize, usize) {
    match effort {
        Effort::Little => (12, 24),
        Effort::Full => (250, 160),
    }
}

/// A pointer with more sources than this is unresolved.
const MOST_SOURCES: usize = 48;

#[derive(Clone, Copy)]
pub enum Function<'p> {
    Defined(&'p Unit),
    Known(Known),
    /// Its name.
    Unseen(Node<'p>),
    Unresolved,
}

pub type RecordKey = (FileId, usize, RecordId);
/// A record's members that are records themselves, or may be a counter.
pub type Embedded<'p> = Arc<[(VarRef<'p>, Few<RecordRef<'p>>)]>;

type Memo<Key, Value> = Mutex<FxHashMap<Key, Value>>;

/// The work is done outside the lock: it may run on the pool, whose other jobs may ask the same.
pub fn remembered<Key: Eq + std::hash::Hash, Value: Clone>(
    memo: &Memo<Key, Value>,
    key: Key,
    work: impl FnOnce() -> Value,
) -> Value {
    let lock = || memo.lock().unwrap_or_else(PoisonError::into_inner);
    let known = lock().get(&key).cloned();
    known.unwrap_or_else(|| {
        let value = work();
        lock().entry(key).or_insert(value).clone()
    })
}

/// Shared by all counters.
pub struct Functions<'p> {
    pub program: &'p Program<'p>,
    pub vocabulary: &'p Vocabulary,
    mentions: Memo<(DeclarationKey, Effort, Option<Effect>), Option<Arc<[Node<'p>]>>>,
    macro_effects: Memo<u32, MacroEffects>,
    checks_waiters: Memo<FileId, bool>,
    macros: Memo<(WordHash, usize, FileId), Few<&'p Unit>>,
    pub embedded: Memo<RecordKey, Embedded<'p>>,
}

/// What the macros of some name may do, at any depth.
#[derive(Clone, Copy, Default)]
pub struct MacroEffects {
    /// It takes a size, allocates or overwrites.
    pub creates: bool,
    /// It does what a function could not: it jumps, allocates or overwrites.
    pub needs_expansion: bool,
    pub tokens: usize,
    pub reports: bool,
}

impl<'p> Functions<'p> {
    pub fn new(program: &'p Program<'p>, vocabulary: &'p Vocabulary) -> Self {
        Self {
            program,
            vocabulary,
            mentions: Memo::default(),
            macro_effects: Memo::default(),
            checks_waiters: Memo::default(),
            macros: Memo::default(),
            embedded: Memo::default(),
        }
    }

    /// The row for a name, unless the code has a function or macro of its own by that name.
    pub fn known(&self, name: &str, from: FileId) -> Option<Known> {
        let (program, known) = (self.program, self.vocabulary.get(name)?);
        let is_defined = |files: std::ops::Range<FileId>| {
            [Namespace::Function, Namespace::Macro]
                .iter()
                .any(|&space| {
                    program
                        .index
                        .definitions_in(space, name, files.clone())
                        .next()
                        .is_some()
                })
        };
        let may_be_own = is_defined(if program.tree.is_kernel() {
            from..from + 1
        } else {
            0..FileId::MAX
        });
        // A fallback under `#if` is for kernels that lack the real one, and does the same.
        let replaces = |unit: &&Unit| {
            !self.is_core(unit.file)
                && unit.source.arms_at(unit.range.start).len()
                    <= usize::from(program.is_header(unit.file))
        };
        let is_replaced = may_be_own
            && !self.vocabulary.is_users(name)
            && program.bodies(name, from).iter().any(replaces);
        (!is_replaced).then_some(known)
    }

    /// Whether a file is part of what the vocabulary describes.
    pub fn is_core(&self, file: FileId) -> bool {
        let (tree, path) = (self.program.tree, self.program.path(file));
        let folders = ["include/", "arch/", "mm/", "kernel/", "lib/", "tools/"];
        tree.is_in_kernel(path)
            || (tree.is_kernel() && folders.iter().any(|folder| path.starts_with(folder)))
    }

    pub fn macros(&self, name: &str, from: FileId) -> Few<&'p Unit> {
        if !self.program.index.may_be_macro(Operand::key(name)) {
            return Few::new();
        }
        remembered(&self.macros, (WordHash::of(name), name.len(), from), || {
            self.program.macros(name, from)
        })
    }

    pub fn effect(&self, call: Node) -> Option<Effect> {
        self.known(call.called()?, call.unit.file)
            .map(|known| known.effect)
    }

    pub fn has_body(&self, name: &str, from: FileId) -> bool {
        self.program
            .index
            .definitions(Namespace::Function, name)
            .next()
            .is_some()
            && self
                .program
                .bodies(name, from)
                .iter()
                .any(|unit| !unit.is_macro())
    }

    pub fn is_function(&self, name: &str, from: FileId) -> bool {
        let may_be = self.vocabulary.get(name).is_some()
            || self
                .program
                .index
                .definitions(Namespace::Function, name)
                .next()
                .is_some();
        may_be && {
            let declared = self.program.globals(name, from);
            declared.iter().all(|var| var.var().is_function)
                && (!declared.is_empty() || self.vocabulary.get(name).is_some())
        }
    }

    /// Drops the definitions whose `#if` rules out the call's or the counter's.
    pub fn keep_possible(&self, units: &mut Vec<&'p Unit>, declared: &Declared, call: Node) {
        if units.len() > 1 {
            let around = call.unit.source.condition_at(call.span().start);
            let is_possible = |unit: &&Unit| {
                let own = unit.source.condition_at(unit.range.start);
                !own.excludes(&around) && declared.exists_under(&own)
            };
            if units.iter().any(is_possible) {
                units.retain(is_possible);
            }
        }
    }

    /// Judged from the text of every macro of this name, which may only say too much.
    pub fn macro_effects(&self, name: &str) -> MacroEffects {
        let key = Operand::key(name);
        if !self.program.index.may_be_macro(key) {
            return MacroEffects::default();
        }
        remembered(&self.macro_effects, key, || {
            let (mut effects, mut pending, mut seen) = (
                MacroEffects::default(),
                vec![name],
                FxHashSet::from_iter([name]),
            );
            while let Some(name) = pending.pop().filter(|_| seen.len() < 60) {
                let places = self
                    .program
                    .index
                    .definitions(Namespace::Macro, name)
                    .take(8);
                for unit in places.filter_map(|(file, offset)| self.program.unit_at(file, offset)) {
                    effects.tokens += unit.tokens.len();
                    for word in (3..unit.tokens.len() as u32)
                        .filter(|&it| unit.tokens[it as usize].is_word())
                        .map(|it| unit.token_text(it))
                    {
                        match self.vocabulary.effect(word) {
                            Some(effect) if creates(effect) => {
                                (effects.creates, effects.needs_expansion) = (true, true)
                            }
                            None if matches!(word, "return" | "goto") => {
                                effects.needs_expansion = true
                            }
                            Some(
                                Effect::Logs | Effect::Asserts | Effect::StopsIf | Effect::Stops,
                            ) => effects.reports = true,
                            Some(_) => {}
                            None if word == "sizeof" => effects.creates = true,
                            None => pending.extend(
                                (self.program.index.may_be_macro(Operand::key(word))
                                    && seen.insert(word))
                                .then_some(word),
                            ),
                        }
                    }
                }
            }
            effects.creates |= seen.len() >= 60;
            effects
        })
    }

    /// Whether a file looks for waiters without a lock.
    pub fn checks_waiters(&self, file: FileId) -> bool {
        let has = |name| !self.program.occurrences(name, [file]).is_empty();
        remembered(&self.checks_waiters, file, || {
            self.vocabulary.names(Effect::ChecksWaiters).any(has)
        })
    }

    /// The files that may name a member or global; `None` if there are too many to read.
    pub fn files_naming(&self, var: VarRef<'p>, most: usize) -> Option<Vec<FileId>> {
        let program = self.program;
        let mut files: Vec<FileId> = program.readers(var.unit.file).collect();
        if var.var().place == Place::File && var.var().storage != Storage::Static {
            let others = program.index.definitions(Namespace::Declared, var.name());
            files
                .extend(others.flat_map(|(file, _)| program.index.includes.audience(file).files()));
        }
        self.holding(var.name(), files, most)
    }

    /// Those of `files` that may have a word; `None` if there are too many to read.
    pub fn holding(&self, word: &str, files: Vec<FileId>, most: usize) -> Option<Vec<FileId>> {
        let (index, hash) = (&self.program.index, WordHash::of(word));
        index.prepare(self.program.tree, &files);
        let mut found = BTreeSet::new();
        for file in files
            .into_iter()
            .filter(|&file| index.file(file).may_hold(hash))
        {
            found.insert(file);
            (found.len() <= most).then_some(())?;
        }
        Some(found.into_iter().collect())
    }

    /// Each expression or designator that may be this member or global. With an `effect`, those
    /// that no function with it is given may be left out.
    pub fn mentions(
        &self,
        var: VarRef<'p>,
        effort: Effort,
        effect: Option<Effect>,
    ) -> Option<Arc<[Node<'p>]>> {
        if var.var().place == Place::Block {
            return Some(var.unit.mentions(var.id).collect());
        }
        remembered(&self.mentions, (var.key(), effort, effect), || {
            let (most_files, most_mentions) = limits(effort);
            let (program, is_member) = (self.program, var.record().is_some());
            let fits = |text: &[u8], offset: usize| {
                let before = text[..offset].trim_ascii_end();
                let statement = || {
                    before
                        .rsplit(|byte| b";{}".contains(byte))
                        .next()
                        .unwrap_or(before)
                };
                let may_have = |(word, after): (&str, &[u8])| {
                    after.starts_with(b"(")
                        && self.vocabulary.effect(word).map_or_else(
                            || self.program.index.may_be_macro(Operand::key(word)),
                            |it| Some(it) == effect,
                        )
                };
                ((before.ends_with(b"->") || before.ends_with(b".")) == is_member
                    || before.ends_with(b"*/"))
                    && (effect.is_none() || words(statement()).any(may_have))
            };
            let mut places = Vec::new();
            for file in self.files_naming(
                var,
                if effect.is_some() {
                    4 * most_files
                } else {
                    most_files
                },
            )? {
                places.extend(program.occurrences_where(var.name(), [file], fits));
                if places.len() > most_mentions {
                    return None;
                }
            }
            let may_be_it = |node: &Node<'p>| match program.resolver().target(*node, &[]) {
                Target::Declared(vars) => vars.iter().any(|other| is_same_variable(*other, var)),
                Target::Foreign => false,
                Target::Unknown => node.name().is_none() == is_member,
            };
            let nodes = places
                .into_iter()
                .filter_map(|(file, offset)| program.node_at(file, offset));
            Some(nodes.filter(may_be_it).collect())
        })
    }

    /// The same for a global that a macro declares, which may be static.
    pub fn undeclared_mentions(
        &self,
        word: &str,
        from: FileId,
        effort: Effort,
    ) -> Option<Vec<Node<'p>>> {
        let (most_files, most_mentions) = limits(effort);
        let program = self.program;
        let is_declaration =
            |node: &Node| node.unit.callable.is_none() && node.unit.token_text(0) == "static";
        let in_files = |files: Vec<FileId>| -> Vec<Node<'p>> {
            let places = program.occurrences(word, files).into_iter();
            let nodes = places.filter_map(|(file, offset)| program.node_at(file, offset));
            nodes
                .filter(|node| node.name().is_some() && node.var().is_none())
                .collect()
        };
        let own = in_files(
            program
                .readers(from)
                .filter(|&file| program.index.includes.sees(file, from))
                .collect(),
        );
        if own.iter().any(is_declaration) {
            return Some(own);
        }
        let all = in_files(self.holding(
            word,
            (0..program.index.files.len() as FileId).collect(),
            most_files,
        )?);
        (all.len() <= most_mentions).then_some(all)
    }

    /// The functions that an expression may stand for.
    pub fn values(&self, node: Node<'p>, calls: &[Node<'p>]) -> Vec<Function<'p>> {
        let (mut found, mut pending, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
        self.step(node, calls, &mut found, &mut pending);
        while let Some(node) = pending.pop() {
            if seen.len() > MOST_SOURCES {
                return vec![Function::Unresolved];
            }
            if seen.insert((node.position(), node.id)) {
                self.step(node, &[], &mut found, &mut pending);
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
                return self.step(node.at(inner), calls, found, sources);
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
            Expr::Call { .. } if self.effect(node) == Some(Effect::Returns) => {
                return sources.extend(node.argument(0));
            }
            Expr::Name(var) if var.is_none_or(|var| node.unit.var(var).is_function) => {
                let name = spelling(node.unit, node.data().tokens.start, calls);
                let named = self.named(&name, from);
                if !named.is_empty() {
                    return found.extend(named);
                }
                let aliases = program
                    .macros(&name, from)
                    .into_iter()
                    .filter(|unit| unit.parameters().is_empty());
                let before = sources.len();
                sources.extend(
                    aliases
                        .filter_map(Unit::macro_value)
                        .filter(|value| value.text() != name),
                );
                if sources.len() > before {
                    return;
                }
                if node
                    .parent()
                    .is_some_and(|call| program.trace_event(call).is_some())
                {
                    return found.push(Function::Known(Known {
                        effect: Effect::Logs,
                        argument: 0,
                        other: None,
                    }));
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
            if self.add_stored_values(var, sources).is_none() {
                found.push(Function::Unresolved);
            }
        }
    }

    pub fn named(&self, name: &str, from: FileId) -> Vec<Function<'p>> {
        if let Some(known) = self.known(name, from) {
            return vec![Function::Known(known)];
        }
        let bodies = self.program.bodies(name, from).into_iter();
        bodies
            .filter(|unit| !unit.is_macro())
            .map(Function::Defined)
            .collect()
    }

    /// Everything that is stored in a variable, parameter or member; `None` if that is not known.
    fn add_stored_values(&self, var: VarRef<'p>, sources: &mut Vec<Node<'p>>) -> Option<()> {
        let (unit, before) = (var.unit, sources.len());
        sources.extend(var.var().initializer.map(|value| unit.node(value)));
        if let Some(index) = unit.parameters().iter().position(|&it| it == var.id) {
            for name in self
                .program
                .references(unit, |_| true)
                .take(MOST_SOURCES + 1)
            {
                sources.push(
                    name.parent()
                        .filter(|call| call.callee() == Some(name))?
                        .argument(index)?,
                );
            }
            sources.extend(unit.values_of(var.id));
            return (sources.len() > before).then_some(());
        }
        for &mention in self.mentions(var, Effort::Full, None)?.iter() {
            let outer = mention
                .ancestors()
                .take_while(|it| matches!(it.kind(), Expr::Index { .. } | Expr::Paren(_)));
            let lvalue = outer.last().unwrap_or(mention);
            let stored_by = |(call, index): (Node<'p>, usize)| {
                let known = self
                    .known(call.called()?, call.unit.file)
                    .filter(|it| it.argument == index)?;
                call.argument(
                    known
                        .other
                        .filter(|_| matches!(known.effect, Effect::Stores | Effect::Releases))?,
                )
            };
            match (mention.kind(), lvalue.parent()) {
                (Expr::Designated { value, .. }, _) => sources.push(mention.at(*value)),
                (_, Some(parent)) if parent.unary("&").is_some() => return None,
                (_, Some(parent)) => {
                    let assigned = parent
                        .assignment()
                        .filter(|&(to, _)| to == lvalue)
                        .map(|(_, value)| value);
                    sources.extend(assigned.or_else(|| stored_by(lvalue.passed_to()?)));
                }
                _ => {}
            }
        }
        self.add_positional_values(var, sources)?;
        (sources.len() > before).then_some(())
    }

    /// `struct ops table = { first, second };` does not name its members.
    fn add_positional_values(&self, var: VarRef<'p>, sources: &mut Vec<Node<'p>>) -> Option<()> {
        let (program, Some(record)) = (self.program, var.record()) else {
            return Some(());
        };
        let is_by_value = |length: usize| {
            move |text: &[u8], offset: usize| {
                let rest = text[offset + length..].trim_ascii_start();
                let declaration = rest.split(|&byte| byte == b';').next().unwrap_or(rest);
                rest.first()
                    .is_some_and(|&next| is_word_byte(next) || next == b')')
                    && declaration.contains(&b'{')
                    && find_word(declaration, "return").next().is_none()
            }
        };
        let mut units = vec![record.unit];
        for word in record.tag().into_iter().chain(
            record
                .declarators()
                .filter(|it| it.var().storage == Storage::Typedef)
                .map(VarRef::name),
        ) {
            let files = self.holding(
                word,
                program.readers(var.unit.file).collect(),
                limits(Effort::Full).0,
            )?;
            let places = program.occurrences_where(word, files, is_by_value(word.len()));
            units.extend(
                places
                    .into_iter()
                    .filter_map(|(file, offset)| program.unit_at(file, offset)),
            );
        }
        units.dedup_by_key(|unit| std::ptr::from_ref(*unit));
        let is_item = |node: &Node| {
            !matches!(node.kind(), Expr::Designated { .. })
                && node
                    .parent()
                    .is_some_and(|it| matches!(it.kind(), Expr::List(_)))
        };
        let fills_it = |item: &Node<'p>| matches!(program.resolver().positional(*item, &[]), Target::Declared(vars) if vars.iter().any(|it| it.key() == var.key()));
        sources.extend(
            units
                .into_iter()
                .flat_map(Unit::nodes)
                .filter(is_item)
                .filter(fills_it),
        );
        Some(())
    }

    /// The expressions through which a function that is named, and not called, may be called.
    pub fn pointers_to(&self, name: Node<'p>, effort: Effort) -> Option<Vec<Node<'p>>> {
        let (mut pending, mut seen, mut callees) = (vec![name], FxHashSet::default(), Vec::new());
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
                .filter(|_| !super::sites::is_tested(value) && value.comparison().is_none());
            let vars = match parent.map(|parent| (parent, parent.kind())) {
                None if matches!(value.stmt(), Some(super::parse::Stmt::Return(_)))
                    && !super::sites::is_tested(value) =>
                {
                    return None;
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
                Some((call, _))
                    if call.unit.callable.is_none()
                        && call.called().is_some_and(|it| it.starts_with("EXPORT_")) =>
                {
                    continue;
                }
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

/// Whether a row may bring an object into being.
pub fn creates(effect: Effect) -> bool {
    matches!(
        effect,
        Effect::Allocates
            | Effect::Reallocates
            | Effect::MakesCache
            | Effect::Measures
            | Effect::Overwrites
    )
}

fn is_same_variable(a: VarRef, b: VarRef) -> bool {
    let is_linked =
        |var: VarRef| var.var().place == Place::File && var.var().storage != Storage::Static;
    a.key() == b.key()
        || (is_linked(a) && is_linked(b))
        || (a.unit.file == b.unit.file
            && a.var().place == Place::File
            && b.var().place == Place::File)
}
