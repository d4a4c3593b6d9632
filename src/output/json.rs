//! `--format json`. Scripts depend on these names: add to them, and change none.

use super::notes::advice;
use crate::model::{Counter, Hazard, Role, Severity, Site, Skipped};
use crate::tree::name;
use serde_json::{Value, json};

const SCHEMA: u32 = 1;

pub fn render(counters: &[&Counter], skipped: &[Skipped]) -> String {
    let counters: Vec<Value> = counters.iter().map(|it| counter(it)).collect();
    let skipped: Vec<Value> = (skipped.iter())
        .map(|it| json!({"file": it.file, "reason": it.reason}))
        .collect();
    let mut report = json!({"schema": SCHEMA});
    report["counters"] = counters.into();
    report["skipped"] = skipped.into();
    to_text(&report)
}

/// JSON is Unicode, so a byte of a file name that is not UTF-8 becomes U+FFFD. Characters that
/// could act on a terminal are escaped.
pub fn to_text(value: &Value) -> String {
    let mut text = String::new();
    for character in format!("{value:#}\n").chars() {
        match character {
            '\u{7F}'..='\u{9F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => {
                text += &format!("\\u{:04x}", u32::from(character));
            }
            _ if name::raw_byte(character).is_some() => text.push(char::REPLACEMENT_CHARACTER),
            _ => text.push(character),
        }
    }
    text
}

fn counter(counter: &Counter) -> Value {
    let mut value = json!({
        "name": counter.name,
        "language": counter.language.name(),
        "file": counter.declaration.file,
        "line": counter.declaration.line,
        "verdict": counter.verdict.name(),
        "reason": counter.reason,
        "old_type": counter.old_type,
        "new_type": counter.new_type,
        "audited": counter.audited,
        "remarks": counter.remarks,
    });
    value["hazards"] = counter.hazards.iter().map(hazard).collect();
    value["sites"] = counter.sites.iter().map(site).collect();
    value
}

fn hazard(hazard: &Hazard) -> Value {
    let related: Vec<Value> = (hazard.related.iter())
        .map(
            |it| json!({"file": it.location.file, "line": it.location.line, "message": it.message}),
        )
        .collect();
    json!({
        "code": hazard.code.name(),
        "file": hazard.location.file,
        "line": hazard.location.line,
        "message": hazard.message,
        "severity": match hazard.severity {
            Severity::Manual => "manual",
            Severity::Review => "review",
        },
        "advice": advice(hazard),
        "related": related,
    })
}

fn site(site: &Site) -> Value {
    let mapping = site.mapping.as_ref();
    json!({
        "file": site.location.file,
        "line": site.location.line,
        "rule": mapping.map(|mapping| &mapping.rule),
        "before": site.before,
        "after": mapping.map(|mapping| &mapping.after),
        "ordering": mapping.map(|mapping| json!({
            "from": mapping.ordering.from.to_string(),
            "to": mapping.ordering.to.to_string(),
            "change": mapping.ordering.change().name(),
        })),
        "function": site.function,
        "role": match site.role {
            Role::Create => "create",
            Role::Get => "get",
            Role::Put => "put",
            Role::Read => "read",
            Role::Other => "other",
        },
        "note": site.note,
    })
}
