//! Short functions that write through an untyped pointer, and so may wipe an object that they are given.
//!
//! ```c
//! static void os_zero(void *to, int n) { char *at = to; while (n--) *at++ = 0; }
//! ```

use super::Functions;
use crate::c::index::FileId;
use crate::c::memo::remembered;
use crate::c::parse::{Expr, Node, Type, Unit, VarId};
use crate::rules::Effect;

/// How many more functions the pointer is followed into.
const DEEPEST: u8 = 2;

impl Functions<'_> {
    /// The arguments that a call by this name may overwrite, by their index.
    pub fn wiped_arguments(&self, name: &str, from: FileId) -> Vec<usize> {
        self.wiped_within(name, from, DEEPEST)
    }

    fn wiped_within(&self, name: &str, from: FileId, depth: u8) -> Vec<usize> {
        let in_body = |unit: &Unit| {
            remembered(&self.wiped, (unit.position(), depth), || {
                let parameters = unit.parameters().iter().enumerate();
                let wiped = parameters.filter(|&(_, &var)| self.writes_through(unit, var, depth));
                wiped.map(|(index, _)| index).collect()
            })
        };
        (self.short_bodies(name, from).into_iter())
            .flat_map(in_body)
            .collect()
    }

    fn writes_through(&self, unit: &Unit, parameter: VarId, depth: u8) -> bool {
        let is_untyped = |&var: &VarId| {
            unit.var(var).stars == 1 && !matches!(unit.var(var).ty, Type::Tag(_) | Type::Typedef(_))
        };
        if !is_untyped(&parameter) {
            return false;
        }
        let copy_of = |mention: Node| Some(mention.with_casts().parent()?.store()?.0);
        let copies = unit.mentions(parameter).filter_map(copy_of);
        let pointers = copies.filter(is_untyped).chain([parameter]);
        let is_overwritten = |pointer: Node| {
            let (call, index) = pointer.passed_to()?;
            let name = call.called()?;
            Some(match self.known(name, unit.file) {
                Some(known) => (known.effect, known.argument) == (Effect::Overwrites, index),
                None => {
                    depth > 0 && (self.wiped_within(name, unit.file, depth - 1)).contains(&index)
                }
            })
        };
        let mut mentions = pointers.flat_map(|var| unit.mentions(var).map(Node::with_casts));
        mentions.any(|it| is_filled(it) || is_overwritten(it) == Some(true))
    }
}

/// `*pointer++ = ...` or `pointer[i] = ...`. One plain store is how a result is given back.
fn is_filled(pointer: Node) -> bool {
    let target = pointer.parent().and_then(|parent| match *parent.kind() {
        Expr::Postfix(_) => parent.parent().filter(|it| it.unary("*").is_some()),
        Expr::Index { base, .. } => (base == pointer.id).then_some(parent),
        _ => None,
    });
    target.is_some_and(|target| {
        (target.parent().and_then(Node::assignment)).is_some_and(|(to, _)| to == target)
    })
}
