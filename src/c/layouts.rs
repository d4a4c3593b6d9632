//! Which types hold the counter by value, and where.

use super::declarations::Declared;
use super::functions::{Embedded, Functions, RecordKey};
use super::index::FileId;
use super::memo::remembered;
use super::parse::{Expr, Member, Node, Place, Type};
use super::program::Program;
use super::resolve::{RecordRef, Target, Ty, VarRef, argument_named};
use super::spots::Spots;
use crate::lifetime::{Layout, Step, Steps};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;

const MOST_COUNTERS: usize = 16;
/// Only a cycle of typedefs is this long.
const LONGEST_CHAIN: u8 = 64;

/// A type, with what [`Ty`] leaves out.
#[derive(Clone)]
pub struct Shape<'p> {
    pub ty: Ty<'p>,
    pub pointers: i32,
    /// Its declaration, if it is a whole array.
    pub array: Option<VarRef<'p>>,
}

impl<'p> Shape<'p> {
    pub fn of(ty: Ty<'p>) -> Self {
        Self {
            ty,
            pointers: 0,
            array: None,
        }
    }
}

/// The members that lead to a counter.
type Way<'p> = Vec<VarRef<'p>>;

pub struct Layouts<'s, 'p> {
    program: &'p Program<'p>,
    functions: &'s Functions<'p>,
    declared: &'s Declared<'p>,
    ways: RefCell<FxHashMap<RecordKey, Rc<[Way<'p>]>>>,
}

/// The text between an array's brackets.
pub fn dimension(array: VarRef) -> String {
    let (unit, declarator) = (array.unit, array.var().declarator.clone());
    let is = |bracket| move |token: &u32| unit.tokens[*token as usize].is(bracket);
    match (
        declarator.clone().find(is("[")),
        declarator.rev().find(is("]")),
    ) {
        (Some(open), Some(close)) if open + 1 < close => unit.one_line(open + 1..close),
        _ => format!("{}[]", array.name()),
    }
}

/// How many dimensions a variable is declared with.
pub fn rank(var: VarRef) -> usize {
    let tokens = var
        .var()
        .declarator
        .clone()
        .map(|it| var.unit.tokens[it as usize]);
    let mut depth = 0;
    tokens
        .filter(|token| {
            depth += token.nesting();
            token.is("[") && depth == 1
        })
        .count()
}

/// A record's members, with those of its anonymous members in their place.
pub fn members<'p>(program: &'p Program<'p>, record: RecordRef<'p>) -> Vec<VarRef<'p>> {
    let (mut found, mut pending, mut seen) = (Vec::new(), vec![(record, 0)], vec![record]);
    while let Some((record, index)) = pending.pop() {
        let Some(&member) = record.record().members.get(index) else {
            continue;
        };
        pending.push((record, index + 1));
        match member {
            Member::Named(id) => found.push(VarRef {
                unit: record.unit,
                id,
            }),
            Member::Anonymous(ty) => {
                for &inner in program
                    .resolver()
                    .written_type(record.unit, ty, record.unit.file, &[])
                    .records()
                {
                    if !seen.contains(&inner) {
                        seen.push(inner);
                        pending.push((inner, 0));
                    }
                }
            }
        }
    }
    found
}

impl<'s, 'p> Layouts<'s, 'p> {
    pub fn new(functions: &'s Functions<'p>, declared: &'s Declared<'p>) -> Self {
        Self {
            program: functions.program,
            functions,
            declared,
            ways: RefCell::default(),
        }
    }

    pub fn holds(&self, ty: &Ty<'p>) -> bool {
        ty.records()
            .iter()
            .any(|&record| !self.ways(record).is_empty())
    }

    /// Whether a struct that this file defines could hold the counter.
    pub fn may_be_held_in(&self, file: FileId) -> bool {
        let index = &self.program.index;
        self.declared.is_member()
            && (self.declared.files())
                .any(|own| !index.is_kernel || index.includes.may_see(file, own))
    }

    /// The members that may be a counter or hold one, with the records that they are.
    fn embedded_in(&self, record: RecordRef<'p>) -> Embedded<'p> {
        let is_named_value = |member: &VarRef| {
            member.var().stars == 0
                && matches!(
                    member.var().ty,
                    Type::Tag(_) | Type::Typedef(_) | Type::Record(_) | Type::Of(_)
                )
        };
        let with_records = |member| {
            let shape = self.shape_of_var(member, &[]);
            (
                member,
                shape
                    .ty
                    .records()
                    .iter()
                    .copied()
                    .filter(|_| shape.pointers == 0)
                    .collect(),
            )
        };
        members(self.program, record)
            .into_iter()
            .filter(is_named_value)
            .map(with_records)
            .collect()
    }

    fn ways(&self, record: RecordRef<'p>) -> Rc<[Way<'p>]> {
        if let Some(known) = self.ways.borrow().get(&record.key()) {
            return Rc::clone(known);
        }
        // Entered first, so that a type which seems to hold itself ends.
        self.ways.borrow_mut().insert(record.key(), Rc::new([]));
        let mut ways = Vec::new();
        let embedded = self.may_be_held_in(record.unit.file).then(|| {
            remembered(&self.functions.embedded, record.key(), || {
                self.embedded_in(record)
            })
        });
        for (member, records) in embedded.iter().flat_map(|all| all.iter()) {
            if self
                .declared
                .vars
                .iter()
                .any(|own| own.key() == member.key())
            {
                ways.push(vec![*member]);
            } else if let Some(inner) = records
                .iter()
                .map(|&inner| self.ways(inner))
                .max_by_key(|ways| ways.len())
            {
                ways.extend(inner.iter().map(|way| [&[*member], &way[..]].concat()));
            }
            ways.truncate(MOST_COUNTERS + 1);
        }
        ways.dedup_by(|a, b| {
            a.iter()
                .map(|it| it.name())
                .eq(b.iter().map(|it| it.name()))
        });
        let ways: Rc<[Way]> = ways.into();
        self.ways
            .borrow_mut()
            .insert(record.key(), Rc::clone(&ways));
        ways
    }

    /// Where the counters are in what is reached by `pointers` dereferences, if that holds any.
    pub fn of(&self, shape: &Shape<'p>, pointers: i32, spots: &Spots<'p>) -> Option<Layout> {
        if shape.pointers != pointers || (pointers > 0 && shape.array.is_some()) {
            return None;
        }
        let ways = shape.ty.records().iter().map(|&record| self.ways(record));
        let ways = ways
            .max_by_key(|ways| ways.len())
            .filter(|ways| !ways.is_empty())?;
        let steps = |way: &Way<'p>| -> Steps {
            let steps = |&member: &VarRef<'p>| {
                [
                    Some(Step::Member(spots.name_of(member))),
                    member.var().is_array.then_some(Step::Element),
                ]
            };
            way.iter().flat_map(steps).flatten().collect()
        };
        let length = |array| spots.word(dimension(array));
        let mut layout = Layout {
            counters: (ways.len() <= MOST_COUNTERS).then(|| ways.iter().map(steps).collect()),
            length: ways
                .iter()
                .flatten()
                .copied()
                .find(|member| member.var().is_array)
                .map(length),
        };
        shape
            .array
            .inspect(|&array| layout.repeat(Some(length(array))));
        Some(layout)
    }

    /// Whether a range of a struct may reach a counter. It is from a member or the start, and up to
    /// a member or the end.
    pub fn is_covered(&self, ty: &Ty<'p>, start: Option<&str>, end: Option<&str>) -> bool {
        ty.records().iter().any(|&record| {
            let all = members(self.program, record);
            let index = |name: &str| all.iter().position(|member| member.name() == name);
            let range =
                start.and_then(index).unwrap_or(0)..end.and_then(index).unwrap_or(all.len());
            (self.ways(record).iter())
                .any(|way| index(way[0].name()).is_none_or(|at| range.contains(&at)))
        })
    }

    pub fn shape_of_var(&self, var: VarRef<'p>, calls: &[Node<'p>]) -> Shape<'p> {
        let from = calls.last().map_or(var.unit.file, |call| call.unit.file);
        let is_parameter = var.var().place == Place::Parameter;
        Shape {
            ty: self.program.resolver().var_type(var, from, calls),
            pointers: self.pointers_in(var, calls, LONGEST_CHAIN)
                + i32::from(is_parameter && var.var().is_array),
            array: (var.var().is_array && !is_parameter).then_some(var),
        }
    }

    pub fn shape_of(&self, node: Node<'p>, calls: &[Node<'p>]) -> Shape<'p> {
        let ty = self.program.resolver().type_of(node, calls);
        let (pointers, array) =
            if self.holds(&ty) || node.name().is_some() || node.member().is_some() {
                self.indirection(node, calls, LONGEST_CHAIN)
            } else {
                (0, None)
            };
        Shape {
            ty,
            pointers,
            array,
        }
    }

    fn pointers_in(&self, var: VarRef<'p>, calls: &[Node<'p>], fuel: u8) -> i32 {
        let inferred = var
            .var()
            .initializer
            .filter(|_| var.var().ty == Type::Inferred);
        match (inferred, fuel.checked_sub(1)) {
            (Some(value), Some(fuel)) => self.indirection(var.unit.node(value), calls, fuel).0,
            _ => {
                i32::from(var.var().stars)
                    + self.pointers_in_type(var.unit, var.var().ty, calls, fuel)
            }
        }
    }

    /// The pointers that a typedef, a `typeof` or a macro's argument hides.
    fn pointers_in_type(
        &self,
        unit: &'p super::parse::Unit,
        ty: Type,
        calls: &[Node<'p>],
        fuel: u8,
    ) -> i32 {
        let Some(fuel) = fuel.checked_sub(1) else {
            return 0;
        };
        match ty {
            Type::Of(expr) => self.indirection(unit.node(expr), calls, fuel).0,
            Type::Typedef(token) => match argument_named(unit, unit.token_text(token), calls) {
                Some(argument) => self.indirection(argument, &calls[1..], fuel).0,
                None => {
                    let typedefs = self.program.typedefs(unit.token_text(token), unit.file);
                    // Of those in several `#if` arms, the one that may be an object counts.
                    let each = typedefs
                        .iter()
                        .map(|&typedef| self.pointers_in(typedef, &[], fuel));
                    each.min().unwrap_or(0)
                }
            },
            _ => 0,
        }
    }

    fn indirection(
        &self,
        node: Node<'p>,
        calls: &[Node<'p>],
        fuel: u8,
    ) -> (i32, Option<VarRef<'p>>) {
        let node = node.without_parens();
        let of = |id| self.indirection(node.at(id), calls, fuel);
        let decayed =
            |(pointers, array): (i32, Option<VarRef>)| pointers + i32::from(array.is_some());
        let written = |ty, end: u32| {
            let stars = (node.data().tokens.start..end)
                .rev()
                .map(|token| node.unit.tokens[token as usize]);
            let stars = stars
                .skip_while(|token| token.is(")"))
                .take_while(|token| !token.is(")"));
            stars.filter(|token| token.is("*")).count() as i32
                + self.pointers_in_type(node.unit, ty, calls, fuel)
        };
        let pointers = match *node.kind() {
            Expr::Index { base, .. } | Expr::Unary([b'*', 0, 0], base) => decayed(of(base)) - 1,
            Expr::Unary([b'&', 0, 0], operand) => {
                let (pointers, array) = of(operand);
                return (pointers + i32::from(array.is_none()), array);
            }
            Expr::Binary(_, left, _) | Expr::Assign(_, left, _) => decayed(of(left)),
            Expr::TypeName(Type::Of(expr)) => return of(expr),
            Expr::TypeName(ty) => written(ty, node.data().tokens.end),
            Expr::Cast(Type::Of(expr), inner)
                if !node.unit.tokens[node.at(inner).data().tokens.start as usize - 2].is("*") =>
            {
                return of(expr);
            }
            Expr::Cast(Type::Of(expr), _) => of(expr).0 + 1,
            Expr::Cast(ty, inner) => written(ty, node.at(inner).data().tokens.start),
            Expr::Call { callee, .. }
                if let Target::Declared(vars) =
                    self.program.resolver().target(node.at(callee), calls)
                    && let Some(&function) = vars.iter().find(|it| it.var().is_function) =>
            {
                self.pointers_in(function, &[], fuel.saturating_sub(1))
            }
            Expr::Name(_) if let Some(argument) = argument_named(node.unit, node.text(), calls) => {
                return self.indirection(argument, &calls[1..], fuel);
            }
            _ => match self.program.resolver().target(node, calls) {
                Target::Declared(vars) if let Some(&var) = vars.first() => {
                    let is_array = var.var().is_array && var.var().place != Place::Parameter;
                    let own_calls = if std::ptr::eq(var.unit, node.unit) {
                        calls
                    } else {
                        &[]
                    };
                    let pointers = self.pointers_in(var, own_calls, fuel)
                        + i32::from(var.var().is_array && !is_array);
                    return (pointers, is_array.then_some(var));
                }
                // A typedef's name, as the operand of `sizeof` or of a macro.
                _ if node.name().is_some() => self.pointers_in_type(
                    node.unit,
                    Type::Typedef(node.data().tokens.start),
                    calls,
                    fuel,
                ),
                _ => 1,
            },
        };
        (pointers, None)
    }
}
