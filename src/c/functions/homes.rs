//! Members that point to the allocation which their own object lies in.
//!
//! ```c
//! o = netdev_priv(dev);
//! o->dev = dev;           /* so free_netdev(o->dev) frees o */
//! ```

use super::Functions;
use crate::c::index::FileId;
use crate::c::memo::remembered;
use crate::c::parse::{Expr, Node, Type};
use crate::c::resolve::{Target, VarRef};
use crate::lifetime::Effort;
use crate::rules::Effect;

impl<'p> Functions<'p> {
    /// For `o->dev`, the `o`, if every value that the member is given is such a pointer.
    pub fn owner_at_home(&self, pointer: Node<'p>) -> Option<Node<'p>> {
        let (owner, _) = pointer.member().filter(|_| pointer.is_arrow())?;
        let Target::Declared(vars) = self.program.resolver().target(pointer, &[]) else {
            return None;
        };
        let file = pointer.unit.file;
        let is_home = |var: &VarRef<'p>| {
            remembered(&self.homes, (var.key(), file), || self.is_home(*var, file))
        };
        (!vars.is_empty() && vars.iter().all(is_home)).then_some(owner)
    }

    fn is_home(&self, member: VarRef<'p>, file: FileId) -> bool {
        let (program, name) = (self.program, member.name());
        // The search of the whole tree is dear, so the file itself must have such a store.
        let is_stored = |text: &[u8], at: usize| {
            let after = text[at + name.len()..].trim_ascii_start();
            after.starts_with(b"=") && !after.starts_with(b"==")
        };
        let stores = program.occurrences_where(name, [file], is_stored);
        let mut nearby = (stores.into_iter()).filter_map(|(file, at)| program.node_at(file, at));
        let keeps_home = |&mention: &Node<'p>| {
            let is_written = matches!(mention.kind(), Expr::Designated { .. })
                || self.writes().is_changed(mention);
            !is_written || self.is_given_home(mention).is_some()
        };
        nearby.any(|it| self.is_given_home(it).is_some())
            && self
                .mentions(member, Effort::Full, None)
                .is_some_and(|all| all.iter().all(keeps_home))
    }

    /// Whether `member` is assigned the variable from which its owner was computed.
    fn is_given_home(&self, member: Node<'p>) -> Option<()> {
        let (unit, (_, value)) = (member.unit, member.parent()?.assignment()?);
        let (owner, home) = (member.member()?.0.var()?, value.var()?);
        let changes = |var| {
            unit.mentions(var)
                .filter(|&it| self.writes().is_changed(it))
        };
        let computed = unit.values_of(owner).next()?.without_casts();
        let base = match computed.binary() {
            Some(("+", base, _)) => base,
            _ => {
                let known = self.row(computed);
                computed.argument(known.filter(|it| it.effect == Effect::Returns)?.argument)?
            }
        };
        // A pointer to objects that is moved on points to another one.
        let is_inside = computed.binary().is_none()
            || !matches!(unit.var(home).ty, Type::Tag(_) | Type::Typedef(_));
        let is_kept = changes(home).all(|it| it.span().start < computed.span().start)
            && changes(owner).count() + usize::from(unit.var(owner).initializer.is_some()) == 1;
        (base.without_casts().var() == Some(home) && is_inside && is_kept).then_some(())
    }
}
