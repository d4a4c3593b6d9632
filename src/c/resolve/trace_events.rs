//! Trace events, whose functions the kernel's macros generate.
//!
//! ```c
//! DECLARE_EVENT_CLASS(job_class, TP_PROTO(int id), TP_ARGS(id), ...);
//! DEFINE_EVENT(job_class, job_get, TP_PROTO(int id), TP_ARGS(id));    /* trace_job_get(id) */
//! ```

use super::declared::VarRef;
use crate::c::parse::{Node, Place, Unit};
use crate::c::program::Program;

const CALL_PREFIX: &str = "trace_";

/// The class that an item declares or uses, and the event that it defines.
fn names(unit: &Unit) -> Option<(&str, Option<&str>)> {
    let mut calls = unit.nodes().filter(|node| node.callee().is_some());
    let call = calls.next_back().filter(|_| unit.callable.is_none())?;
    let name = |index| call.argument(index)?.name();
    match call.called()? {
        "TRACE_EVENT" => Some((name(0)?, name(0))),
        "DECLARE_EVENT_CLASS" => Some((name(0)?, None)),
        "DEFINE_EVENT" => Some((name(0)?, name(1))),
        _ => None,
    }
}

pub fn is_trace_event(unit: &Unit) -> bool {
    unit.callable.is_none() && names(unit).is_some()
}

/// The parameters in an item's `TP_PROTO()`.
pub fn trace_parameters(unit: &Unit) -> impl Iterator<Item = VarRef<'_>> {
    VarRef::all(unit).filter(|var| var.var().place == Place::Parameter)
}

impl<'p> Program<'p> {
    /// The item that defines the event which `call` fires, in a header that its file includes.
    pub fn trace_event(&'p self, call: Node<'p>) -> Option<&'p Unit> {
        let event = call.called()?.strip_prefix(CALL_PREFIX)?;
        let headers = self.index.includes.direct(call.unit.file).iter().copied();
        (self.occurrences(event, headers).into_iter())
            .filter_map(|(file, offset)| self.unit_at(file, offset))
            .find(|unit| names(unit).is_some_and(|(_, own)| own == Some(event)))
    }

    /// Whether `call` fires an event, also one that a macro of the trace header's own defines.
    pub fn fires_event(&'p self, call: Node<'p>) -> bool {
        let Some(event) = call.called().and_then(|it| it.strip_prefix(CALL_PREFIX)) else {
            return false;
        };
        let direct = |file| self.index.includes.direct(file).iter().copied();
        let headers = direct(call.unit.file).flat_map(|it| direct(it).chain([it]));
        let is_defined = |(file, offset)| {
            let name = self
                .node_at(file, offset)
                .filter(|it| it.unit.callable.is_none());
            name.and_then(Node::passed_to)
                .is_some_and(|(call, index)| index < 2 && call.parent().is_none())
                && !self.occurrences("TP_PROTO", [file]).is_empty()
        };
        self.occurrences(event, headers).into_iter().any(is_defined)
    }

    /// An event's class and all the events of that class, which have the same parameters.
    pub fn trace_class(&'p self, event: &'p Unit) -> Option<Vec<&'p Unit>> {
        let (class, _) = names(event)?;
        let places = self.occurrences(class, [event.file]).into_iter();
        let units = places.filter_map(|(file, offset)| Some(self.word_at(file, offset)?.0));
        units.map(|unit| names(unit).and(Some(unit))).collect()
    }

    /// The calls that fire an event.
    pub fn trace_calls(&'p self, event: &'p Unit) -> Vec<Node<'p>> {
        let Some((_, Some(name))) = names(event) else {
            return Vec::new();
        };
        let places = self.occurrences(&format!("{CALL_PREFIX}{name}"), self.readers(event.file));
        (places.into_iter())
            .filter_map(|(file, offset)| self.node_at(file, offset)?.parent())
            .collect()
    }
}
