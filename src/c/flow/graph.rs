//! The control-flow graph of a function or macro. `&&`, `||` and `!` in conditions are branches.

use crate::c::parse::{Expr, ExprId, NONE, Node, Stmt, StmtId, Unit};
use crate::c::vocabulary::never_returns;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

pub type PointId = u32;

#[derive(Clone, Copy)]
pub enum Action {
    Nothing,
    Evaluate(ExprId),
    /// The first successor is for true, the second for false.
    Branch(ExprId),
    Return(Option<ExprId>),
    /// An `#if`, by its token. The first successor is the arm that it opens.
    Configure(StmtId),
}

pub struct Point {
    pub action: Action,
    pub next: SmallVec<[PointId; 2]>,
    pub previous: SmallVec<[PointId; 2]>,
}

#[derive(Default)]
pub struct Graph {
    pub points: Vec<Point>,
    pub entry: PointId,
    /// For each expression, the point that evaluates it.
    point_of: Vec<PointId>,
}

impl Unit {
    pub fn graph(&self) -> &Graph {
        self.cached(|| Graph::new(self))
    }
}

impl Action {
    pub fn expr(self) -> Option<ExprId> {
        match self {
            Self::Evaluate(expr) | Self::Branch(expr) => Some(expr),
            Self::Return(value) => value,
            Self::Nothing | Self::Configure(_) => None,
        }
    }
}

impl Graph {
    fn new(unit: &Unit) -> Self {
        let graph = Self {
            point_of: vec![NONE; unit.exprs.len()],
            ..Self::default()
        };
        let mut builder = Builder {
            unit,
            graph,
            labels: FxHashMap::default(),
            cases: Vec::new(),
            value: unit.macro_value().map(|value| value.id),
        };
        let exit = builder.add(Action::Return(None), &[]);
        let jumps = Jumps {
            next: exit,
            on_break: exit,
            on_continue: exit,
        };
        let entry = unit
            .callable
            .as_ref()
            .map_or(exit, |callable| builder.statement(callable.body, jumps));
        let mut graph = Self {
            entry,
            ..builder.graph
        };
        for point in 0..graph.points.len() {
            for next in graph.points[point].next.clone() {
                graph.points[next as usize].previous.push(point as PointId);
            }
        }
        graph
    }

    pub fn point_of(&self, node: Node) -> Option<PointId> {
        Some(self.point_of[node.id as usize]).filter(|&point| point != NONE)
    }
}

#[derive(Clone, Copy)]
struct Jumps {
    next: PointId,
    on_break: PointId,
    on_continue: PointId,
}

/// Builds backwards: each method is told where control goes next, and returns where it enters.
struct Builder<'u> {
    unit: &'u Unit,
    graph: Graph,
    labels: FxHashMap<&'u str, PointId>,
    /// The `case` labels of the open `switch`es, and whether each is `default`.
    cases: Vec<(PointId, bool)>,
    /// The expression that a macro gives to its caller.
    value: Option<ExprId>,
}

impl<'u> Builder<'u> {
    fn add(&mut self, action: Action, next: &[PointId]) -> PointId {
        let id = self.graph.points.len() as PointId;
        if let Some(expr) = action.expr() {
            self.graph.point_of[self.unit.exprs[expr as usize].first as usize..=expr as usize]
                .fill(id);
        }
        self.graph.points.push(Point {
            action,
            next: next.into(),
            previous: SmallVec::new(),
        });
        id
    }

    fn label(&mut self, name: &'u str) -> PointId {
        let known = self.labels.get(name).copied();
        known.unwrap_or_else(|| {
            let point = self.add(Action::Nothing, &[]);
            *self.labels.entry(name).or_insert(point)
        })
    }

    fn statement(&mut self, id: StmtId, jumps: Jumps) -> PointId {
        let (unit, next) = (self.unit, jumps.next);
        match &unit.stmts[id as usize].kind {
            Stmt::Expr(expr) => self.expression(unit.node(*expr), jumps),
            Stmt::Declaration(_, initializers) => {
                initializers.iter().rev().fold(next, |next, &initializer| {
                    self.add(Action::Evaluate(initializer), &[next])
                })
            }
            Stmt::Block(all) => all.iter().rev().fold(next, |next, &statement| {
                self.statement(statement, Jumps { next, ..jumps })
            }),
            Stmt::If {
                condition,
                then,
                otherwise,
            } => {
                let then = self.statement(*then, jumps);
                let otherwise =
                    otherwise.map_or(next, |otherwise| self.statement(otherwise, jumps));
                self.condition(unit.node(*condition), then, otherwise)
            }
            &Stmt::Loop {
                start,
                condition,
                step,
                body,
                tests_first,
            } => {
                let head = self.add(Action::Nothing, &[]);
                let again = step.map_or(head, |step| self.add(Action::Evaluate(step), &[head]));
                let body = self.statement(
                    body,
                    Jumps {
                        next: again,
                        on_break: next,
                        on_continue: again,
                    },
                );
                let test = condition.map_or(body, |condition| {
                    self.condition(unit.node(condition), body, next)
                });
                self.graph.points[head as usize].next.push(test);
                let first = if tests_first { head } else { body };
                start.map_or(first, |start| {
                    self.statement(
                        start,
                        Jumps {
                            next: first,
                            ..jumps
                        },
                    )
                })
            }
            Stmt::Switch { value, body } => {
                let outer_cases = self.cases.len();
                self.statement(
                    *body,
                    Jumps {
                        on_break: next,
                        ..jumps
                    },
                );
                let cases = self.cases.split_off(outer_cases);
                let no_match = (!cases.iter().any(|&(_, is_default)| is_default)).then_some(next);
                let targets: Vec<PointId> = cases
                    .iter()
                    .map(|&(point, _)| point)
                    .chain(no_match)
                    .collect();
                self.add(Action::Evaluate(*value), &targets)
            }
            Stmt::Case { is_default } => {
                self.cases.push((next, *is_default));
                next
            }
            Stmt::Label(name) => {
                let label = self.label(unit.token_text(*name));
                self.graph.points[label as usize].next = smallvec![next];
                label
            }
            Stmt::Goto(name) => self.label(unit.token_text(*name)),
            Stmt::Break => jumps.on_break,
            Stmt::Continue => jumps.on_continue,
            Stmt::Return(value) => self.add(Action::Return(*value), &[]),
            Stmt::Arms(arms) => {
                let entries: Vec<PointId> =
                    arms.iter().map(|&arm| self.statement(arm, jumps)).collect();
                self.add(Action::Configure(id), &entries)
            }
            Stmt::Empty => next,
        }
    }

    fn expression(&mut self, node: Node<'u>, jumps: Jumps) -> PointId {
        let is_value = self.value == Some(node.id);
        let inner = node.without_parens();
        match *inner.kind() {
            Expr::Block(block) => {
                if is_value {
                    self.value = self.unit.block_value(block).map(|value| value.id);
                }
                self.statement(block, jumps)
            }
            _ if is_value => self.add(Action::Return(Some(node.id)), &[]),
            Expr::Conditional {
                condition,
                then: Some(then),
                otherwise,
            } => {
                let (then, otherwise) = (
                    self.expression(node.at(then), jumps),
                    self.expression(node.at(otherwise), jumps),
                );
                self.condition(node.at(condition), then, otherwise)
            }
            _ if inner.called().is_some_and(never_returns) => {
                self.add(Action::Evaluate(node.id), &[])
            }
            _ => self.add(Action::Evaluate(node.id), &[jumps.next]),
        }
    }

    fn condition(&mut self, node: Node<'u>, if_true: PointId, if_false: PointId) -> PointId {
        let node = node.without_parens();
        if let Some(operand) = node.unary("!") {
            return self.condition(operand, if_false, if_true);
        }
        if let (Some("likely" | "unlikely"), Some(operand)) = (node.called(), node.argument(0)) {
            return self.condition(operand, if_true, if_false);
        }
        match (node.binary(), node.integer(), node.name()) {
            (Some(("&&", left, right)), ..) => {
                let right = self.condition(right, if_true, if_false);
                self.condition(left, right, if_false)
            }
            (Some(("||", left, right)), ..) => {
                let right = self.condition(right, if_true, if_false);
                self.condition(left, if_true, right)
            }
            (_, Some(0), _) | (.., Some("false")) => if_false,
            (_, Some(_), _) | (.., Some("true")) => if_true,
            _ => self.add(Action::Branch(node.id), &[if_true, if_false]),
        }
    }
}
