//! Reads what each use of a counter means, finds its row in the table, and makes its patches.

mod amount;
mod fence;
mod uniqueness;

use super::declarations::{Declaration, Kind, kind_of};
use super::flow::Branches;
use super::patch::{Dropped, Patch, Piece};
use super::patterns::{Match, Patterns, calls_in};
use super::reading::{Argument, Guard, Outcome, Reading, Test, fuse};
use super::resolve::Index;
use super::syntax::{Node, SyntaxKind::*};
use super::target::Target;
use super::uses::Use;
use crate::judge::Amount;
use crate::model::{Operation, Ordering, OrderingShift, Role};
use crate::rules::Rule;
use fence::Fences;
use rustc_hash::FxHashSet;

pub struct Site<'t, 'a> {
    /// The call, or the expression that makes the atomic.
    pub node: Node<'a>,
    /// The call with the test of its result.
    pub extent: Node<'a>,
    /// The counter as it is spelled here; `None` where it is made.
    pub counter: Option<Node<'a>>,
    pub name: &'a str,
    /// What it does to the count, where that is plain, even if no row maps it.
    pub operation: Option<Operation>,
    /// `None` stands for 1.
    pub amount: Option<Node<'a>>,
    pub value: Amount,
    /// The one that it has today, if that is known.
    pub ordering: Option<Ordering>,
    pub outcome: Outcome,
    pub guards: Vec<Guard<'a>>,
    /// For a put that tests: what runs if it was the last, and if it was not.
    pub branches: Branches<'a>,
    pub fences: Fences<'a>,
    /// For a test for 0 that becomes a try-get, the increment that followed it.
    pub increment: Option<Node<'a>>,
    /// For a Relaxed uniqueness check, the write that needs it to acquire.
    pub unordered_write: Option<Node<'a>>,
    pub rewrite: Rewrite<'t>,
}

pub enum Rewrite<'t> {
    Mapped(Mapped<'t>),
    /// A row matches, but the target type lacks its call.
    Lacking(&'t str),
    Unmapped,
    /// The counter has the refcount type already.
    Needless,
}

pub struct Mapped<'t> {
    pub rule: &'t Rule,
    pub from: Ordering,
    pub after: String,
    pub patches: Vec<Patch>,
}

impl Mapped<'_> {
    pub fn shift(&self) -> OrderingShift {
        OrderingShift {
            from: self.from,
            to: self.rule.to,
        }
    }
}

impl<'t> Site<'t, '_> {
    pub fn mapped(&self) -> Option<&Mapped<'t>> {
        match &self.rewrite {
            Rewrite::Mapped(mapped) => Some(mapped),
            _ => None,
        }
    }

    pub fn does(&self, operation: Operation) -> bool {
        self.operation == Some(operation)
    }

    pub fn is_a(&self, role: Role) -> bool {
        self.operation.map(Operation::role) == Some(role)
    }

    pub fn detects_last(&self) -> bool {
        self.operation.is_some_and(Operation::detects_last)
    }

    pub fn patches(&self) -> impl Iterator<Item = &Patch> {
        self.mapped().into_iter().flat_map(|mapped| &mapped.patches)
    }
}

pub struct Mapper<'m, 't, 'a> {
    pub index: &'m Index<'a>,
    pub patterns: &'m Patterns<'t>,
    pub target: &'m Target,
    pub declaration: &'m Declaration<'a>,
}

impl<'t, 'a> Mapper<'_, 't, 'a> {
    /// In source order. A use that another site's patch removes is not a site.
    pub fn sites(&self, uses: &[Use<'a>]) -> Vec<Site<'t, 'a>> {
        let calls = uses.iter().filter_map(|it| match it {
            Use::Call { call, .. } => Some(*call),
            _ => None,
        });
        let calls = calls.collect();
        let readings = uses.iter().filter_map(|it| match *it {
            Use::Creation(value) => Some(Reading::of_creation(self.index, value)),
            Use::Call { call, counter } => Some(Reading::of_call(self.index, call, counter)),
            _ => None,
        });
        let readings: Vec<_> = readings.collect();
        let fused: Vec<_> = readings
            .iter()
            .map(|it| fuse(self.index, it, &readings))
            .collect();
        let readings = fused
            .into_iter()
            .zip(readings)
            .map(|(fused, plain)| fused.unwrap_or(plain));
        let mut sites: Vec<_> = readings.map(|reading| self.site(reading, &calls)).collect();
        sites.sort_by_key(|site| site.node.key());
        sites.dedup_by_key(|site| site.node.key());
        let removed = Dropped::by(
            sites
                .iter()
                .flat_map(Site::patches)
                .filter(|patch| !patch.is_call()),
        );
        sites.retain(|site| !removed.has(site.node));
        sites
    }

    fn site(&self, mut reading: Reading<'a>, calls: &FxHashSet<Node<'a>>) -> Site<'t, 'a> {
        let index = self.index;
        let operation = reading.evident_operation();
        let mut site = Site {
            node: reading.node,
            extent: reading.node,
            counter: reading.counter,
            name: reading.written_name,
            operation,
            amount: reading.amount(),
            value: Amount::Unknown,
            ordering: operation.and_then(|operation| reading.ordering(operation)),
            outcome: reading.consumer.outcome,
            guards: std::mem::take(&mut reading.consumer.guards),
            branches: Branches::default(),
            fences: Fences::default(),
            increment: reading.increment,
            unordered_write: None,
            rewrite: Rewrite::Needless,
        };
        let is_converted = self.declaration.kind == Kind::Refcount;
        if is_converted {
            let rule = self.patterns.producing(reading.name);
            (site.operation, site.ordering) = rule.map(|rule| (rule.operation, rule.to)).unzip();
        }
        if site.does(Operation::Read)
            && site.ordering == Some(Ordering::RustRelaxed)
            && site.name != "get_mut"
        {
            site.unordered_write = uniqueness::unordered_write(index, site.node);
        }
        let mut tests = vec![Test {
            node: reading.node,
            sense: true,
        }];
        if !is_converted {
            site.rewrite = self.rewrite(&mut site, &mut reading);
            if site.outcome != Outcome::Value && site.outcome != Outcome::Unused {
                tests = std::mem::take(&mut reading.consumer.tests);
            }
        }
        site.value = match site.amount {
            Some(amount) => amount::of(
                index,
                self.declaration,
                amount,
                site.is_a(Role::Put) && site.name.contains("add"),
            ),
            None if !site.does(Operation::Set) => Amount::Exactly(1),
            None if site.name == "default"
                || site
                    .node
                    .last_name()
                    .is_some_and(|it| it.starts_with("ATOMIC_")) =>
            {
                Amount::Exactly(0)
            }
            None => Amount::Unknown,
        };
        if site.detects_last()
            || site.does(Operation::PutUnlessLast)
            || site.does(Operation::TryGet)
        {
            site.branches = Branches::of(index, site.node, &tests);
        }
        if let Rewrite::Mapped(mapped) = &mut site.rewrite
            && mapped.rule.operation.detects_last()
        {
            site.fences = fence::after(index, site.node, &site.branches, calls, &site.guards);
            mapped
                .patches
                .extend(site.fences.needless.iter().copied().map(Patch::remove));
        }
        site
    }

    fn rewrite(&self, site: &mut Site<'t, 'a>, reading: &mut Reading<'a>) -> Rewrite<'t> {
        let made_type = reading.node.callee().and_then(Node::qualifier);
        let makes_atomic = made_type.is_some_and(|path| {
            kind_of(self.index, path).is_some() || self.index.original_name(path) == Some("Atomic")
        });
        let converts_number = reading.name == "into" && reading.amount_value().is_some();
        if reading.counter.is_none() && !makes_atomic && !converts_number {
            return Rewrite::Unmapped;
        }
        let lacking = |found: &Match<'t, 'a>| {
            calls_in(&found.rule.replacement).find(|call| !self.target.has(call))
        };
        let written = site
            .unordered_write
            .and_then(|_| reading.exchange_ordering(Ordering::RustAcquire));
        let matches: Vec<_> = self
            .patterns
            .matching(reading)
            .filter(|found| drops_nothing(found, reading))
            .collect();
        written.and_then(|written| reading.exchange_ordering(written));
        let Some(found) = matches
            .iter()
            .find(|found| lacking(found).is_none())
            .or(matches.first())
        else {
            return Rewrite::Unmapped;
        };
        site.operation = Some(found.rule.operation);
        site.amount = found.get("n").or(site
            .amount
            .filter(|_| reading.name != "add_unless" && found.rule.operation == Operation::Set));
        if let Some(call) = lacking(found) {
            return Rewrite::Lacking(call);
        }
        let Some(from) = reading.ordering(found.rule.operation).or(found.rule.from) else {
            return Rewrite::Unmapped;
        };
        site.ordering = Some(from);
        let (pieces, mut after) = self.replacement(found, reading);
        let mut patches = vec![Patch::replace(reading.node, pieces)];
        patches.append(&mut reading.cleanup);
        patches.extend(written.and_then(|_| uniqueness::without_excuse(site.node)));
        if found.consumes_result {
            patches.append(&mut reading.consumer.patches);

            site.extent = reading.consumer.extent.unwrap_or(site.node);
            if reading.consumer.extent.is_some()
                && reading.consumer.tests.iter().any(|test| !test.sense)
            {
                after.insert(0, '!');
            }
        }
        Rewrite::Mapped(Mapped {
            rule: found.rule,
            from,
            after,
            patches,
        })
    }

    /// The row's replacement for this site, and the same on one line.
    fn replacement(&self, found: &Match<'t, 'a>, reading: &Reading<'a>) -> (Vec<Piece>, String) {
        let template =
            self.target
                .with_orderings(&found.rule.replacement, self.declaration, reading);
        let (mut pieces, mut line) = (Vec::new(), String::new());
        let mut rest = template.as_str();
        if let Some(tail) = rest.strip_prefix("Refcount") {
            pieces.push(Piece::TypeName);
            line.push_str("Refcount");
            rest = tail;
        } else if let (Some(tail), Some(dot)) = (rest.strip_prefix("$x."), reading.node.child(DOT))
        {
            // Keeps the line break, and any comment, before the dot.
            pieces.push(Piece::keep_range(reading.node.start()..dot.end()));
            line = format!(
                "{}.",
                reading.counter.map(Node::one_line).unwrap_or_default()
            );
            rest = tail;
        }
        for (at, part) in rest.split('$').enumerate() {
            let end = part
                .find(|c: char| !c.is_alphanumeric() && c != '_')
                .unwrap_or(part.len());
            let (variable, text) = part.split_at(if at == 0 { 0 } else { end });
            let counter = reading.counter.map(Node::without_borrow);
            let written_order = reading
                .orderings()
                .next()
                .map(|(_, node)| node)
                .filter(|_| variable == "order");
            if let Some(node) = if variable == "x" {
                counter
            } else {
                found.get(variable).or(written_order)
            } {
                pieces.push(Piece::keep(node));
                line.push_str(&node.one_line());
            }
            pieces.push(Piece::text(text));
            line.push_str(text);
        }
        pieces.push(Piece::Reflow);
        (pieces, line)
    }
}

/// Whether every argument that the replacement leaves out is an ordering or a constant.
fn drops_nothing(found: &Match, reading: &Reading) -> bool {
    found.bound.iter().all(|(name, node)| {
        let is_inert = reading.operands.iter().any(|operand| match operand {
            Argument::Ordering(_, ordering) => ordering == node,
            Argument::Value(value, known) => value == node && known.is_some(),
            _ => false,
        });
        is_inert || found.rule.replacement.contains(&format!("${name}"))
    })
}
