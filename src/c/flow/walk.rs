//! Walks the paths of one function, nearest code first.

use super::graph::{Action, PointId};
use super::outcome::Outcome;
use crate::c::parse::{Expr, ExprId, Node, Place, Storage, Unit, VarId};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::collections::VecDeque;
use std::hash::Hash;

#[derive(Clone, Copy)]
pub enum Event<'p> {
    /// An expression has been evaluated, after its operands.
    Evaluated(Node<'p>),
    /// A condition has this truth on the path.
    Branch(Node<'p>, bool),
    /// The path enters this arm of an `#if`.
    Arm(&'p crate::c::parse::Unit, crate::c::parse::StmtId),
    Exit(Option<Node<'p>>),
}

pub enum Next<T> {
    Go,
    /// Leaves this path.
    Prune,
    /// Ends the walk.
    Found(T),
}

/// The local that a path last set to a constant, and its truth: `found = true;`.
type Flag = (VarId, bool);

/// With more flags than this, a point is entered once more with none, which keeps a walk linear.
const MOST_FLAGS: usize = 3;

fn flag_after(node: Node, flag: Option<Flag>) -> Option<Flag> {
    let changed = match *node.kind() {
        Expr::Initialize { var, .. } => Some(var),
        Expr::Assign(_, operand, _)
        | Expr::Postfix(operand)
        | Expr::Unary([b'&', 0, 0] | [b'+', b'+', 0] | [b'-', b'-', 0], operand) => {
            node.at(operand).var()
        }
        _ => return flag,
    };
    let is_flag = |&(var, _): &(VarId, Node)| {
        let var = node.unit.var(var);
        var.place == Place::Block && var.storage == Storage::Plain && var.stars == 0
    };
    let set = node
        .store()
        .filter(is_flag)
        .and_then(|(var, value)| Some((var, value.literal_truth()?)));
    set.or(flag.filter(|&(var, _)| Some(var) != changed))
}

/// Remembers where it has been, so that many walks of one function cost no more than one.
pub struct Walk<'p, State = ()> {
    unit: &'p Unit,
    seen: FxHashMap<(PointId, State), SmallVec<[Option<Flag>; 2]>>,
}

impl<'p, State: Copy + Default + Eq + Hash> Walk<'p, State> {
    pub fn new(unit: &'p Unit) -> Self {
        Self {
            unit,
            seen: FxHashMap::default(),
        }
    }

    pub fn whole<T>(&mut self, visit: impl FnMut(Event<'p>, &mut State) -> Next<T>) -> Option<T> {
        self.run(self.unit.graph().entry, 0, &Outcome::default(), visit)
    }

    /// The code after `node`, along the branches that `outcome` allows.
    pub fn after<T>(
        &mut self,
        node: Node<'p>,
        outcome: &Outcome,
        visit: impl FnMut(Event<'p>, &mut State) -> Next<T>,
    ) -> Option<T> {
        self.run(
            self.unit.graph().point_of(node)?,
            node.id + 1,
            outcome,
            visit,
        )
    }

    fn run<T>(
        &mut self,
        start: PointId,
        first_expr: ExprId,
        outcome: &Outcome,
        mut visit: impl FnMut(Event<'p>, &mut State) -> Next<T>,
    ) -> Option<T> {
        let unit = self.unit;
        let mut queue = VecDeque::from([(start, first_expr, State::default(), None)]);
        'paths: while let Some((point, first_expr, mut state, mut flag)) = queue.pop_front() {
            let point = &unit.graph().points[point as usize];
            let root = point.action.expr().map(|expr| unit.node(expr));
            let evaluated = root
                .into_iter()
                .flat_map(|root| root.data().first.max(first_expr)..=root.id)
                .map(|id| unit.node(id));
            let evaluated = evaluated.filter(|node| {
                !matches!(node.kind(), Expr::Name(_) | Expr::Number | Expr::Literal)
            });
            let exit = matches!(point.action, Action::Return(_)).then_some(Event::Exit(root));
            for event in evaluated.map(Event::Evaluated).chain(exit) {
                if let Event::Evaluated(node) = event {
                    flag = flag_after(node, flag);
                }
                match visit(event, &mut state) {
                    Next::Go => {}
                    Next::Prune => continue 'paths,
                    Next::Found(found) => return Some(found),
                }
            }
            for (index, &next) in point.next.iter().enumerate() {
                let mut state = state;
                let edge = match (point.action, root) {
                    (Action::Branch(_), Some(condition)) => {
                        let flagged = flag
                            .filter(|&(var, _)| condition.var() == Some(var))
                            .map(|(_, truth)| truth);
                        if flagged.or(outcome.truth_of(condition)) == Some(index != 0) {
                            continue;
                        }
                        Some(Event::Branch(condition, index == 0))
                    }
                    (Action::Configure(arms), _) => Some(Event::Arm(
                        unit,
                        unit.stmts[arms as usize].kind.children()[index],
                    )),
                    _ => None,
                };
                match edge.map_or(Next::Go, |edge| visit(edge, &mut state)) {
                    Next::Go => {}
                    Next::Prune => continue,
                    Next::Found(found) => return Some(found),
                }
                let entered = self.seen.entry((next, state)).or_default();
                let flag = flag.filter(|_| entered.len() < MOST_FLAGS || entered.contains(&flag));
                if !entered.contains(&flag) && !entered.contains(&None) {
                    entered.push(flag);
                    queue.push_back((next, 0, state, flag));
                }
            }
        }
        None
    }
}

impl<'p> Node<'p> {
    /// A call that `decide` accepts, if every path to this node has one after the last that it
    /// rejects. Only the near code is searched; further back, the answer is no.
    pub fn always_preceded_by(self, mut decide: impl FnMut(Self) -> Option<bool>) -> Option<Self> {
        const FARTHEST: usize = 400;
        let graph = self.unit.graph();
        let mut queue = VecDeque::from([(graph.point_of(self)?, self.data().first)]);
        let (mut seen, mut accepted) = (FxHashSet::default(), None);
        while let Some((id, before)) = queue.pop_front() {
            let point = &graph.points[id as usize];
            let nodes = point
                .action
                .expr()
                .into_iter()
                .flat_map(|root| self.at(root).subtree().rev());
            let mut calls = nodes.filter(|node| node.id < before && node.callee().is_some());
            match calls.find_map(|call| Some((call, decide(call)?))) {
                Some((call, true)) => accepted = accepted.or(Some(call)),
                Some((_, false)) => return None,
                None if id == graph.entry || seen.len() > FARTHEST => return None,
                None => queue.extend(
                    point
                        .previous
                        .iter()
                        .filter(|&&earlier| seen.insert(earlier))
                        .map(|&earlier| (earlier, ExprId::MAX)),
                ),
            }
        }
        accepted
    }
}

impl Node<'_> {
    /// A lock, or an RCU read section, that the function itself holds on every path to this node.
    pub fn lock_held(self) -> Option<Self> {
        use crate::c::vocabulary::{is_lock, is_unlock};
        self.always_preceded_by(|call| {
            call.called()
                .filter(|name| is_lock(name) || is_unlock(name))
                .map(is_lock)
        })
    }
}
