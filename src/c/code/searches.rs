//! Finds the steps that name a member or global.

use super::CounterCode;
use super::hosts::{MOST_CALLERS, Users};
use crate::c::index::bytes::is_word_byte;
use crate::c::parse::{Expr, Node};
use crate::c::resolve::{self, Ty, VarRef, spelling};
use crate::c::sites::names_type_last;
use crate::c::spots::Spot;
use crate::lifetime::{At, Code, Effort, Name, Op, Place, PointId, Position};
use crate::rules::Effect;

impl<'p> CounterCode<'_, 'p> {
    pub(super) fn is_written_at(&self, at: At, wanted: Node) -> bool {
        matches!(self.context.spots.get(at), Spot::Node(node, _) if node.unit.file == wanted.unit.file && node.span() == wanted.span())
    }

    /// The last step that was written at `at`.
    pub fn position_of(&self, at: At) -> Option<Position> {
        let body = self.id(self.node(at)?.unit);
        let point =
            self.body(body).points.iter().rposition(|point| {
                point.at == at && !matches!(point.op, Op::Forget(_) | Op::Skip)
            })?;
        Some(Position {
            body,
            point: point as PointId,
        })
    }

    pub fn declarations(&self, name: Name) -> Option<Vec<VarRef<'p>>> {
        match self.context.spots.get(name.at) {
            Spot::Var(var) => Some(vec![var]),
            Spot::Node(node, calls) => {
                match self.context.tracked.program.resolver().target(node, &calls) {
                    resolve::Target::Declared(vars) => Some(vars.into_vec()),
                    // `static LIST_HEAD(pool);` declares nothing that the parser sees.
                    _ if node.name().is_some() => Some(Vec::new()),
                    _ => None,
                }
            }
            Spot::Token(..) => None,
        }
    }

    fn mention_nodes(
        &self,
        name: Name,
        effort: Effort,
        effect: Option<Effect>,
    ) -> Option<Vec<Node<'p>>> {
        let (vars, functions) = (self.declarations(name)?, self.context.functions);
        if let ([], Spot::Node(node, calls)) = (&vars[..], self.context.spots.get(name.at)) {
            let word = spelling(node.unit, node.data().tokens.start, &calls);
            return functions.undeclared_mentions(
                &word,
                calls.last().unwrap_or(&node).unit.file,
                effort,
            );
        }
        let mut nodes = Vec::new();
        for var in vars {
            nodes.extend(functions.mentions(var, effort, effect)?.iter());
        }
        Some(nodes)
    }

    pub(super) fn steps_naming(
        &self,
        name: Name,
        effort: Effort,
        effect: Option<Effect>,
    ) -> Option<Vec<(Position, Place)>> {
        let mut found = Vec::new();
        for node in self.mention_nodes(name, effort, effect)? {
            let is_declaration = node.unit.callable.is_none()
                && node
                    .parent()
                    .is_some_and(|it| it.callee().is_some() && it.parent().is_none());
            // A trace event only copies what it reads.
            if is_declaration
                || resolve::is_trace_event(node.unit)
                || (matches!(node.kind(), Expr::Designated { .. }) && node.unit.callable.is_none())
            {
                continue;
            }
            found.extend(self.steps_at(name, node)?);
        }
        found.sort();
        found.dedup();
        Some(found)
    }

    /// The steps of one mention of a member or global.
    pub(super) fn steps_at(&self, name: Name, node: Node<'p>) -> Option<Vec<(Position, Place)>> {
        let is_it = |other: Name| {
            other == name
                && (self.is_written_at(other.at, node)
                    || matches!(self.context.spots.get(other.at), Spot::Var(_)))
        };
        let (functions, program) = (self.context.functions, self.context.tracked.program);
        // A macro with a row is never expanded.
        if node.unit.is_macro()
            && node.unit.name().is_some_and(|it| {
                functions.program.is_core(node.unit.file) && functions.vocabulary.get(it).is_some()
            })
        {
            return Some(Vec::new());
        }
        // Only code that sees a struct can name its member, whatever a macro is called with elsewhere.
        let vars = self.declarations(name).unwrap_or_default();
        let sees_it = |file| {
            let sees = |var: &VarRef| {
                var.record().is_none() || program.index.includes.sees(file, var.unit.file)
            };
            vars.is_empty() || vars.iter().any(sees)
        };
        let users = Users {
            in_file: &|file| program.is_header(file) || sees_it(file),
            is_kept: &|unit| !functions.program.is_core(unit.file) || sees_it(unit.file),
            ..Users::up_to(MOST_CALLERS)
        };
        let address = address_of(node).filter(|_| !node.unit.is_macro());
        let calls = address
            .into_iter()
            .flat_map(|it| functions.calls_that_give(it));
        let units = calls.take(MOST_CALLERS + 1).map(|call| call.unit);
        // In a macro that defines functions, the names that it is given are not known.
        let hosts = (self.hosts_among(units.chain([node.unit]).collect(), users))
            .filter(|all| all.iter().all(|it| !it.is_macro()))?;
        self.search(hosts, |op| {
            (op.places().flat_map(Place::named_prefixes))
                .filter(|(other, _)| is_it(*other))
                .map(|(_, place)| place)
                .collect()
        })
    }

    /// Where the files around the count's uses name a member or global.
    pub(super) fn own_mentions(&self, name: Name) -> Vec<Node<'p>> {
        let program = self.context.tracked.program;
        let declared = self.declarations(name).unwrap_or_default();
        let is_it = |node: &Node<'p>| match program.resolver().target(*node, &[]) {
            resolve::Target::Declared(vars) => vars
                .iter()
                .any(|var| declared.iter().any(|it| it.key() == var.key())),
            // A macro's parameter may be of any type.
            resolve::Target::Unknown => {
                node.unit.is_macro() && node.member().is_some() && !program.is_core(node.unit.file)
            }
            resolve::Target::Foreign => false,
        };
        let word = self.spelling(name);
        let files = declared
            .first()
            .map(|var| self.files_around(&word, var.unit.file));
        let places = program.occurrences(&word, files.unwrap_or_default());
        let nodes = places
            .into_iter()
            .filter_map(|(file, offset)| program.node_at(file, offset));
        nodes.filter(is_it).collect()
    }

    pub(super) fn holds_only_numbers(&self, member: Name) -> bool {
        let (program, word) = (self.context.tracked.program, self.spelling(member));
        // As in `container_of(pointer, type, inner.member)`.
        let follows_type = |text: &[u8], at: usize| {
            let is_in_path = |byte: &&u8| is_word_byte(**byte) || b".[]".contains(byte);
            let start = at - text[..at].iter().rev().take_while(is_in_path).count();
            (text[..start].trim_ascii_end().strip_suffix(b",")).is_some_and(names_type_last)
        };
        let is_data = |var: &VarRef<'p>| {
            let files = || {
                let all = program.readers_holding(&word, var.unit.file, &[], std::iter::empty());
                all.into_iter()
                    .filter(|&it| !self.context.functions.is_below(it, *var))
            };
            var.var().stars == 0
                && matches!(program.type_of_var(*var), Ty::Scalar(_))
                && program
                    .occurrences_where(&word, files(), follows_type)
                    .is_empty()
        };
        (self.declarations(member)).is_some_and(|vars| !vars.is_empty() && vars.iter().all(is_data))
    }

    /// The calls with no row that are given the address of a member, or of a part of it.
    pub(super) fn other_calls_given(&self, member: Node<'p>) -> Vec<(Node<'p>, usize)> {
        let functions = self.context.functions;
        let is_forwarded = |call: Node| {
            call.has_idle_arguments()
                && (call.called())
                    .is_some_and(|name| functions.forwarded_call(name, call.unit.file).is_some())
        };
        let values = address_of(member).into_iter().flat_map(|address| {
            let calls = functions.calls_that_give(address).take(MOST_CALLERS);
            calls.chain([address])
        });
        values
            .filter_map(|it| it.with_casts().passed_to())
            .filter(|&(call, _)| functions.effect(call).is_none() && !is_forwarded(call))
            .collect()
    }
}

/// The `&` of a member, or of a part of it.
fn address_of(member: Node<'_>) -> Option<Node<'_>> {
    let parts = member.ancestors();
    let inner = parts.take_while(|it| it.member().is_some() && !it.is_arrow());
    let address = inner.last().unwrap_or(member).with_parens().parent();
    address.filter(|it| it.unary("&").is_some())
}
