//! Finds every place that brings an object with the counter into being.
//!
//! The text only says which items are worth reading: those that name a type which holds the
//! counter, or a pointer to one, and that allocate, take a size, declare or copy something.

use super::code::CounterCode;
use super::functions::creates;
use super::index::FileId;
use super::index::bytes::{find_word, is_word_byte, words};
use super::lower::Context;
use super::parse::{Expr, Node, Place, Storage, Unit};
use super::resolve::{RecordRef, Target, VarRef};
use super::spots::Spot;
use crate::lifetime::{Birth, Code, Layout, Name, Op, Position, Step};
use crate::model::Role;
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::cell::Cell;
use std::rc::Rc;

/// How much may be read for one counter.
#[derive(Clone, Copy)]
pub struct Reach {
    pub files: usize,
    pub items: usize,
    /// Only the files that use the counter are read. That can find a fault, and never a proof.
    pub is_local: bool,
}

struct Finder<'c, 's, 'p> {
    code: &'c CounterCode<'s, 'p>,
    left: Reach,
    own_files: Vec<FileId>,
    /// Typedefs, members and variables that are an object or point to one, to be searched for.
    pending: Vec<Wanted<'p>>,
    searched: FxHashSet<(&'p str, FileId)>,
    units: Vec<&'p Unit>,
    seen: FxHashSet<*const Unit>,
}

#[derive(Clone, Copy)]
enum Wanted<'p> {
    Tag(RecordRef<'p>),
    Typedef(VarRef<'p>),
    Variable(VarRef<'p>),
}

impl<'p> CounterCode<'_, 'p> {
    pub fn births(&self, reach: Reach) -> Vec<Birth> {
        let (declared, spots) = (self.context.subject.declared, &self.context.spots);
        if !declared.is_member() {
            return self.bare_variable(declared.main());
        }
        let mut finder = Finder {
            code: self,
            left: reach,
            own_files: self.context.subject.files(),
            pending: Vec::new(),
            searched: FxHashSet::default(),
            units: Vec::new(),
            seen: FxHashSet::default(),
        };
        declared.vars.iter().for_each(|var| finder.add(var.unit));
        let too_wide = || {
            vec![Birth::Hidden(
                spots.add(Spot::Var(declared.main())),
                "its type is so widely used that not every place which makes one could be read",
            )]
        };
        if finder.search().is_none() {
            let local = (!reach.is_local).then(|| {
                self.births(Reach {
                    is_local: true,
                    ..reach
                })
            });
            return too_wide()
                .into_iter()
                .chain(local.into_iter().flatten())
                .collect();
        }
        let (mut births, mut lowered) = (Vec::new(), FxHashSet::default());
        let uses = self
            .context
            .subject
            .uses
            .iter()
            .filter(|found| found.role() == Role::Create)
            .map(|found| found.shown.unit);
        for unit in finder
            .units
            .iter()
            .copied()
            .chain(uses.filter(|unit| finder.seen.insert(*unit)))
        {
            births.extend(self.static_births(unit));
            let Some(hosts) = self
                .hosts(unit)
                .or_else(|| unit.is_macro().then(|| vec![unit]))
            else {
                return too_wide();
            };
            for host in hosts
                .into_iter()
                .filter(|&host| lowered.insert(std::ptr::from_ref(host)))
                .filter(|host| declared.exists_under(&host.source.condition_at(host.range.start)))
            {
                if host.callable.is_none() {
                    births.extend(self.declared_by_macro(unit, host));
                    continue;
                }
                let body = self.id(host);
                let steps = self.body(body);
                let creations = (0..)
                    .zip(&steps.points)
                    .filter(|(_, step)| matches!(step.op, Op::Create(..)));
                births.extend(creations.map(|(point, _)| Birth::Step(Position { body, point })));
            }
        }
        births
    }

    fn bare_variable(&self, var: VarRef<'p>) -> Vec<Birth> {
        let layout = Layout {
            counters: Some(vec![Default::default()]),
            length: None,
        };
        let is_set = var
            .var()
            .initializer
            .is_some_and(|value| self.context.sets_count(var.unit.node(value), &layout));
        let birth = match (var.var().place, var.var().storage, var.var().is_array) {
            (Place::File, _, false) | (_, Storage::Static, false) => {
                Birth::Static(self.context.spots.name_of(var), layout)
            }
            _ => Birth::Hidden(
                self.context.spots.add(Spot::Var(var)),
                "this variable is not seen to be set before it is used",
            ),
        };
        Vec::from_iter((!is_set).then_some(birth))
    }

    /// The variables of a unit that are objects, and whose initializer gives them no count.
    fn unset_objects(&self, unit: &'p Unit) -> impl Iterator<Item = (VarRef<'p>, Layout)> {
        let context = &self.context;
        let is_object = |var: &VarRef| {
            matches!(var.var().place, Place::File | Place::Block)
                && matches!(var.var().storage, Storage::Plain | Storage::Static)
                && var.var().stars == 0
                && !var.var().is_function
        };
        VarRef::all(unit).filter(is_object).filter_map(move |var| {
            let layout =
                context
                    .layouts
                    .of(&context.layouts.shape_of_var(var, &[]), 0, &context.spots)?;
            let is_set = var
                .var()
                .initializer
                .is_some_and(|value| context.sets_count(unit.node(value), &layout));
            // `static struct obj first;` may only announce the definition.
            let is_announced = || {
                var.var().initializer.is_none()
                    && var.var().place == Place::File
                    && context
                        .subject
                        .program
                        .globals(var.name(), unit.file)
                        .iter()
                        .any(|it| it.var().initializer.is_some())
            };
            (!is_set && !is_announced()).then_some((var, layout))
        })
    }

    fn static_births(&self, unit: &'p Unit) -> Vec<Birth> {
        let context = &self.context;
        let is_static =
            |var: &VarRef| var.var().place == Place::File || var.var().storage == Storage::Static;
        let objects = self.unset_objects(unit).filter(|(var, _)| is_static(var));
        let mut births: Vec<Birth> = objects
            .map(|(var, layout)| match var.var().storage {
                Storage::Plain if self.calls_outside() => Birth::Hidden(
                    context.spots.add(Spot::Var(var)),
                    "this object starts with a count of 0, and code outside the tree can name it",
                ),
                _ => Birth::Static(context.spots.name_of(var), layout),
            })
            .collect();
        // `.object_size = sizeof(struct obj)`: some framework makes the objects.
        for size in unit.nodes().filter(|_| unit.callable.is_none()) {
            let measured = match *size.kind() {
                Expr::Unevaluated(operand) if size.text().starts_with("sizeof") => size.at(operand),
                Expr::TypeName(_)
                    if size.passed_to().is_some_and(|(call, _)| {
                        call.called()
                            .is_some_and(|name| context.functions.macro_effects(name).creates)
                    }) =>
                {
                    size
                }
                _ => continue,
            };
            let is_stored = size
                .ancestors()
                .any(|it| matches!(it.kind(), Expr::Initialize { .. }))
                && !size
                    .ancestors()
                    .any(|it| context.functions.effect(it) == Some(Effect::Nothing));
            if is_stored
                && let Some(layout) =
                    context
                        .layouts
                        .of(&context.layouts.shape_of(measured, &[]), 0, &context.spots)
            {
                let spot = |node| context.spots.add(Spot::Node(node, Rc::new([])));
                let member = size.ancestors().find(|it| {
                    it.callee().is_some()
                        || matches!(it.kind(), Expr::Designated { .. } | Expr::List(_))
                });
                births.push(match member.map(|it| (it, it.kind())) {
                    Some((member, Expr::Designated { path, .. }))
                        if let Some(&name) = path.last() =>
                    {
                        Birth::StaticSize(
                            Name {
                                word: context.spots.word(unit.token_text(name)),
                                at: spot(member),
                            },
                            layout,
                        )
                    }
                    _ => Birth::Hidden(
                        spot(size),
                        "objects may be made from this size, by code that is not followed",
                    ),
                });
            }
        }
        births
    }

    /// What a macro makes where it is called outside any function.
    fn declared_by_macro(&self, definition: &'p Unit, host: &'p Unit) -> Option<Birth> {
        let layouts = &self.context.layouts;
        let takes_size = |node: Node<'p>| matches!(*node.kind(), Expr::Unevaluated(operand) if node.text().starts_with("sizeof") && layouts.of(&layouts.shape_of(node.at(operand), &[]), 0, &self.context.spots).is_some());
        let makes_one = definition.is_macro()
            && (self.unset_objects(definition).next().is_some()
                || definition.nodes().any(takes_size));
        makes_one.then(|| {
            Birth::Hidden(
                self.context.spots.add(Spot::Token(host, 0)),
                "a macro here makes an object with no count, or gives away its size",
            )
        })
    }
}

impl<'p> Finder<'_, '_, 'p> {
    /// Takes an item in, and notes the types and pointers that it declares.
    fn add(&mut self, unit: &'p Unit) {
        if !self.seen.insert(unit) {
            return;
        }
        self.units.push(unit);
        self.left.items = self.left.items.saturating_sub(1);
        let layouts = &self.code.context.layouts;
        for record in (0..unit.records.len() as u32).map(|id| RecordRef { unit, id }) {
            if layouts.holds(&super::resolve::Ty::Records([record].into_iter().collect())) {
                self.pending.push(Wanted::Tag(record));
            }
        }
        let is_lasting = |var: &VarRef| {
            !var.var().is_function && matches!(var.var().place, Place::File | Place::Member(_))
        };
        let may_be_record = |var: &VarRef| {
            !matches!(
                self.code.context.subject.program.type_of_var(*var),
                super::resolve::Ty::Scalar(_)
            )
        };
        for var in VarRef::all(unit)
            .filter(is_lasting)
            .filter(|var| self.may_name_holder(*var))
            .filter(may_be_record)
            .collect::<Vec<_>>()
        {
            if layouts.holds(&layouts.shape_of_var(var, &[]).ty) {
                self.pending.push(if var.var().storage == Storage::Typedef {
                    Wanted::Typedef(var)
                } else {
                    Wanted::Variable(var)
                });
            }
        }
    }

    /// Spares the lookup of each member's type: one that holds the counter has a name in sight.
    fn may_name_holder(&self, var: VarRef<'p>) -> bool {
        use super::parse::Type;
        match var.var().ty {
            Type::Tag(name) | Type::Typedef(name) => {
                let word = var.unit.token_text(name);
                var.var().stars == 0
                    || self.searched.iter().any(|(known, _)| *known == word)
                    || var.unit.records_tagged(word).next().is_some()
            }
            ty => matches!(ty, Type::Record(_) | Type::Of(_)),
        }
    }

    /// `None` once too much has been read.
    fn search(&mut self) -> Option<()> {
        let (functions, program) = (
            self.code.context.functions,
            self.code.context.subject.program,
        );
        while let Some(wanted) = self.pending.pop() {
            let (word, file) = match wanted {
                Wanted::Tag(record) => (record.tag().unwrap_or_default(), record.unit.file),
                Wanted::Typedef(var) | Wanted::Variable(var) => (var.name(), var.unit.file),
            };
            if word.is_empty() || !self.searched.insert((word, file)) {
                continue;
            }
            let files = match wanted {
                _ if self.left.is_local => {
                    functions.holding(word, self.own_files.clone(), usize::MAX)?
                }
                Wanted::Variable(var) => functions.files_naming(var, usize::MAX)?,
                _ => functions.holding(
                    word,
                    program
                        .readers(file)
                        .chain(program.neighbours(file))
                        .collect(),
                    usize::MAX,
                )?,
            };
            // Only code that sees the whole type can take its size or copy it.
            let declared = self.code.context.subject.declared;
            let sees_type = |&file: &FileId| {
                declared.files().any(|own| {
                    program.index.includes.audience(own).contains(file) || program.is_header(file)
                })
            };
            let files: Vec<FileId> = files
                .into_iter()
                .filter(|file| !matches!(wanted, Wanted::Variable(_)) || sees_type(file))
                .collect();
            self.left.files = self.left.files.checked_sub(files.len())?;
            for file in files {
                let (indexed, last) = (program.index.file(file), Cell::new(None));
                let matters = |text: &[u8], offset: usize| match (indexed.item_at(offset), wanted) {
                    (None, _) => false,
                    (Some(_), Wanted::Variable(var)) => self.is_made_through(text, offset, var),
                    (Some((index, span)), _) => {
                        is_by_value(text, offset + word.len())
                            || (last.replace(Some(index)) != Some(index)
                                && self.may_create(&text[span.range()], word))
                    }
                };
                for (file, offset) in program.occurrences_where(word, [file], matters) {
                    let unit = program.token_at(file, offset).map(|(unit, _)| unit);
                    let is_it = |unit: &&Unit| match (wanted, program.node_at(file, offset)) {
                        (Wanted::Variable(var), Some(node)) if !unit.is_macro() => {
                            !matches!(program.resolver().target(node, &[]), Target::Declared(vars) if vars.iter().all(|it| it.name() != word || (it.record().is_some() && it.key() != var.key())))
                        }
                        _ => true,
                    };
                    unit.filter(is_it).inspect(|unit| self.add(unit));
                }
                (self.left.items > 0).then_some(())?;
            }
        }
        Some(())
    }

    /// Whether a word in the text takes a size, allocates or overwrites.
    fn has_creating_word(&self, text: &[u8]) -> bool {
        let functions = self.code.context.functions;
        words(text).any(|(word, after)| {
            word == "sizeof"
                || (after.starts_with(b"(")
                    && functions
                        .vocabulary
                        .effect(word)
                        .map_or_else(|| functions.macro_effects(word).creates, creates))
        })
    }

    /// For an item that names the type: a declaration, or code in which one statement both may make
    /// an object, and names the type or something that is declared with it.
    fn may_create(&self, item: &[u8], type_name: &str) -> bool {
        if item.ends_with(b";") && !item.starts_with(b"#") {
            return !item.ends_with(b");") || item.contains(&b'{') || item.contains(&b'=');
        }
        let mut names = vec![type_name.as_bytes(), b"return", b"typeof", b"auto"];
        for end in find_word(item, type_name).map(|at| at + type_name.len()) {
            let declarators = item[end..]
                .split(|byte| b";){".contains(byte))
                .next()
                .unwrap_or_default();
            let declared = declarators
                .split(|&byte| byte == b',')
                .filter_map(|it| words(it.split(|&byte| byte == b'=').next()?).last());
            names.extend(declared.map(|(word, _)| word.as_bytes()));
        }
        item.split(|byte| b";{}".contains(byte)).any(|statement| {
            let mut named = words(statement)
                .filter(|(word, _)| names.contains(&word.as_bytes()))
                .peekable();
            named.peek().is_some() && {
                let is_whole =
                    named.any(|(_, after)| !after.starts_with(b"->") && !after.starts_with(b")->"));
                let overwrites = || {
                    words(statement).any(|(word, _)| {
                        self.code.context.functions.vocabulary.effect(word)
                            == Some(Effect::Overwrites)
                    })
                };
                (is_whole && (self.has_creating_word(statement) || may_copy(statement)))
                    || overwrites()
            }
        })
    }

    /// For a member or global: whether the statement around it may make or copy an object there.
    fn is_made_through(&self, text: &[u8], offset: usize, var: VarRef) -> bool {
        let word = var.name();
        const LONGEST: usize = 400;
        let is_end = |byte: &u8| b";{}".contains(byte);
        let (before, after) = (
            &text[offset.saturating_sub(LONGEST)..offset],
            &text[offset + word.len()..],
        );
        let after = &after[..after.len().min(LONGEST)];
        let start = offset - before.iter().rev().position(is_end).unwrap_or(before.len());
        let statement = &text
            [start..offset + word.len() + after.iter().position(is_end).unwrap_or(after.len())];
        let next = after.trim_ascii_start();
        let is_whole = !next.starts_with(b"->") && !next.starts_with(b".");
        let is_assigned = (next.starts_with(b"=") && !next.starts_with(b"=="))
            || (next.starts_with(b"[") && statement.contains(&b'='));
        let is_object = var.var().stars == 0
            || next.starts_with(b"[")
            || statement.trim_ascii_start().starts_with(b"*");
        is_whole && ((is_assigned && is_object) || self.has_creating_word(statement))
    }
}

/// `*to = ...`, `to[i] = ...` or `... = *from`.
fn may_copy(statement: &[u8]) -> bool {
    let is_assignment = |&at: &usize| {
        at > 0 && !b"=!<>+-|&".contains(&statement[at - 1]) && statement.get(at + 1) != Some(&b'=')
    };
    memchr::memchr_iter(b'=', statement)
        .filter(is_assignment)
        .any(|at| {
            let start = statement[..at]
                .iter()
                .rposition(|byte| b")\n/".contains(byte))
                .map_or(0, |it| it + 1);
            let (to, value) = (
                statement[start..at].trim_ascii(),
                statement[at + 1..].trim_ascii_start(),
            );
            to.is_empty() || to.starts_with(b"*") || to.ends_with(b"]") || value.starts_with(b"*")
        })
}

/// Whether a type's name, which ends here, declares a value or is the operand of something.
fn is_by_value(text: &[u8], end: usize) -> bool {
    text[end..]
        .trim_ascii_start()
        .first()
        .is_some_and(|&next| is_word_byte(next) || next == b'/' || next == b')')
}

impl<'p> Context<'_, 'p> {
    /// Whether an initializer, or the static object that it copies, sets every count above 0.
    pub fn sets_count(&self, value: Node<'p>, layout: &Layout) -> bool {
        let Some(counters) = &layout.counters else {
            return false;
        };
        !counters.iter().flatten().any(|&step| step == Step::Element)
            && self.sets_within(value, 8) >= counters.len()
    }

    fn sets_within(&self, value: Node<'p>, fuel: u8) -> usize {
        let (program, Some(fuel)) = (
            self.subject.program,
            fuel.checked_sub(1)
                .filter(|_| !self.positive_sets.is_empty()),
        ) else {
            return 0;
        };
        let span = value.span();
        let own = (self.positive_sets.iter())
            .filter(|set| set.unit.file == value.unit.file && span.contains(&set.span().start));
        let named = value
            .subtree()
            .filter(|node| node.var().is_none())
            .filter_map(Node::name)
            .map(|name| {
                let expansions = program.macros(name, value.unit.file).into_iter();
                expansions
                    .map(|unit| {
                        unit.macro_value()
                            .map_or(0, |value| self.sets_within(value, fuel))
                    })
                    .min()
                    .unwrap_or(0)
            });
        let template = match value
            .without_parens()
            .name()
            .map(|_| program.resolver().target(value, &[]))
        {
            Some(Target::Declared(vars)) => (vars.iter().filter(|var| is_constant(**var)))
                .filter_map(|var| {
                    Some(self.sets_within(var.unit.node(var.var().initializer?), fuel))
                })
                .min(),
            _ => None,
        };
        own.count() + named.sum::<usize>() + template.unwrap_or(0)
    }
}

fn is_constant(var: VarRef) -> bool {
    (var.var().first_token..var.var().name).any(|token| var.unit.token_text(token) == "const")
}
