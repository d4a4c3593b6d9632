//! The text of the added module: the template, fitted to one atomic type.

use super::Module;
use crate::rust::target::TEMPLATE;

const IMPORT: &str = "use super::AtomicUsize;\n";
const CONSTRUCTOR_START: &str = "    /// A count of `count` references.\n";
const CONST: &str = "pub(crate) const fn new";

/// One predicate that holds when all of `gates` do.
pub fn all_of(gates: &[String]) -> String {
    match gates {
        [only] => only.clone(),
        _ => format!("all({})", gates.join(", ")),
    }
}

/// One predicate that holds when all the gates of any one list do; `None` if that is always.
pub fn any_of(lists: &[Vec<String>]) -> Option<String> {
    let mut lists: Vec<_> = lists.iter().collect();
    lists.sort_by_key(|list| (list.len(), *list));
    let mut needed: Vec<&Vec<String>> = Vec::new();
    for list in lists {
        if !needed
            .iter()
            .any(|shorter| shorter.iter().all(|gate| list.contains(gate)))
        {
            needed.push(list);
        }
    }
    let choices: Vec<_> = needed.iter().map(|list| all_of(list)).collect();
    let are_opposite = |one: &String| choices.contains(&format!("not({one})"));
    match choices.as_slice() {
        _ if needed.first().is_none_or(|list| list.is_empty())
            || choices.iter().any(are_opposite) =>
        {
            None
        }
        [only] => Some(only.clone()),
        _ => Some(format!("any({})", choices.join(", "))),
    }
}

impl Module {
    pub fn text(&self) -> String {
        let (atomic, integer) = (self.integer.atomic, self.integer.name);
        let fitted = self
            .with_constructor(TEMPLATE)
            .replace("AtomicUsize", atomic)
            .replace("usize", integer);
        let library = if self.is_standard {
            &self.routes[0].path[0]
        } else {
            "core"
        };
        let fitted = fitted.replace("use core::", &format!("use {library}::"));
        let import = IMPORT.replace("AtomicUsize", atomic);
        match self.is_standard {
            true => {
                let orderings = format!("use {library}::sync::atomic::Ordering");
                let fitted = fitted.replace(&format!("\n{import}"), "");
                fitted.replace(&orderings, &format!("{}{orderings}", self.imports()))
            }
            false => fitted.replace(&import, &self.imports()),
        }
    }

    fn imports(&self) -> String {
        let atomic = self.integer.atomic;
        let mut routes: Vec<_> = self.routes.iter().collect();
        routes.sort_by_key(|route| route.path[0] != "crate");
        let lines = routes.iter().map(|route| {
            let is_gated = routes.len() > 1 && !route.gates.is_empty();
            let gate = if is_gated {
                format!("#[cfg({})]\n", all_of(&route.gates))
            } else {
                String::new()
            };
            let is_renamed = route.path.last().is_some_and(|name| name != atomic);
            let rename = if is_renamed {
                format!(" as {atomic}")
            } else {
                String::new()
            };
            format!("{gate}use {}{rename};\n", route.path.join("::"))
        });
        lines.collect()
    }

    /// `new` is `const` where the atomic's is known to be: loom's, for one, is not.
    fn with_constructor(&self, template: &str) -> String {
        let is_const = |route: &super::Route| {
            matches!(route.path[0].as_str(), "core" | "std" | "portable_atomic")
        };
        let at_run_time = |text: &str| text.replace(CONST, "pub(crate) fn new");
        if self.routes.iter().all(is_const) {
            return template.to_owned();
        }
        if self.const_gates.is_empty() {
            return at_run_time(template);
        }
        let (Some(gate), Some(start)) =
            (any_of(&self.const_gates), template.find(CONSTRUCTOR_START))
        else {
            return template.to_owned();
        };
        let constructor = template[start..]
            .split_inclusive("\n\n")
            .next()
            .unwrap_or_default();
        let under = |gate: &str| {
            constructor.replace(
                "    #[inline]",
                &format!("    #[cfg({gate})]\n    #[inline]"),
            )
        };
        template.replace(
            constructor,
            &(under(&gate) + &at_run_time(&under(&format!("not({gate})")))),
        )
    }
}
