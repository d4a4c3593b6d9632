//! The text of an added module: the parts that its counters use, fitted to one atomic type.

use super::Module;
use super::gates::{all_of, any_of, negated};
use super::needs::{Needs, allowance};
use crate::rust::declarations::Integer;
use crate::rust::template::{self, Part, Section};

/// A part of the template for this atomic type, with `attribute` after its comment.
pub fn fitted(text: &str, integer: Integer, attribute: Option<String>) -> String {
    let text = text
        .replace("AtomicUsize", integer.atomic)
        .replace("usize", integer.name);
    match attribute {
        Some(attribute) => text.replacen("    #[", &format!("    {attribute}\n    #["), 1),
        None => text,
    }
}

/// The `cfg` under which some counter needs the module.
pub fn gate_for(needs: &[&Needs]) -> Option<String> {
    any_of(&needs.iter().map(|it| it.gates.clone()).collect::<Vec<_>>())
}

impl Module {
    pub fn text(&self, needs: &[&Needs]) -> String {
        let gate = gate_for(needs);
        let lints = needs.first().map(|it| it.lints).unwrap_or_default();
        let parts = template::parts_for(
            needs.iter().flat_map(|it| it.names()).chain(["Refcount"]),
            &|_| false,
        );
        let text = |part: &Part| {
            let attribute =
                allowance(&part.name, needs, None, gate.as_deref()).filter(|_| part.is_public);
            let text = fitted(&part.text, self.integer, attribute);
            match part.name.as_str() {
                "new" => self.constructor(text, needs),
                "Refcount" if lints.flags_pub_crate => {
                    let allow = lints.allow("clippy::redundant_pub_crate", "rustc flags `pub`");
                    text.replacen("#[", &format!("#[{allow}]\n#["), 1)
                }
                _ => text,
            }
        };
        let section = |section| {
            let texts: Vec<_> = parts
                .iter()
                .filter(|it| it.section == section)
                .map(|it| text(it))
                .collect();
            texts.join("\n\n")
        };
        let [head, methods, tail] = [Section::Head, Section::Methods, Section::Tail].map(section);
        let (header, imports) = (template::header(), self.imports());
        format!("{header}\n\n{imports}\n{head}\n\nimpl Refcount {{\n{methods}\n}}\n\n{tail}\n")
    }

    fn imports(&self) -> String {
        let (atomic, library) = (self.integer.atomic, self.library);
        if self.is_standard {
            return format!("use {library}::sync::atomic::{{{atomic}, Ordering}};\n");
        }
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
        format!(
            "use {library}::sync::atomic::Ordering;\n\n{}",
            lines.collect::<String>()
        )
    }

    /// `new` is `const` where the atomic's is known to be: loom's, for one, is not.
    fn constructor(&self, text: String, needs: &[&Needs]) -> String {
        let is_const = |route: &super::Route| {
            matches!(route.path[0].as_str(), "core" | "std" | "portable_atomic")
        };
        let const_gates: Vec<_> = needs.iter().flat_map(|it| it.const_gates.clone()).collect();
        let at_run_time = text.replace("const fn", "fn");
        let under =
            |text: &str, gate: &str| fitted(text, self.integer, Some(format!("#[cfg({gate})]")));
        match any_of(&const_gates) {
            _ if self.routes.iter().all(is_const) => text,
            _ if const_gates.is_empty() => at_run_time,
            None => text,
            Some(gate) => [under(&text, &gate), under(&at_run_time, &negated(&gate))].join("\n\n"),
        }
    }
}
