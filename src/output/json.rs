//! `--format json`. Scripts depend on these names: add to them, and change none.

use super::notes::advice;
use crate::files::name;
use crate::model::{Counter, Hazard, Role, Severity, Site, Skipped};
use crate::pipeline::Soundness;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

const SCHEMA: u32 = 1;

#[derive(Serialize)]
struct Report<'a> {
    schema: u32,
    counters: Vec<CounterEntry<'a>>,
    skipped: Vec<Value>,
}

#[derive(Serialize)]
struct CounterEntry<'a> {
    #[serde(flatten)]
    facts: Value,
    #[serde(serialize_with = "sites")]
    sites: &'a [Site],
}

/// One at a time: a tree of values for them all would take more memory than the analysis.
fn sites<S: Serializer>(sites: &[Site], output: S) -> Result<S::Ok, S::Error> {
    output.collect_seq(sites.iter().map(site))
}

pub fn render(counters: &[&Counter], skipped: &[Skipped]) -> String {
    to_text(&Report {
        schema: SCHEMA,
        counters: counters
            .iter()
            .map(|it| CounterEntry {
                facts: counter(it),
                sites: &it.sites,
            })
            .collect(),
        skipped: skipped
            .iter()
            .map(|it| json!({"file": it.file, "reason": it.reason}))
            .collect(),
    })
}

/// JSON is Unicode, so a byte of a file name that is not UTF-8 becomes U+FFFD. Characters that
/// could act on a terminal are escaped.
pub fn to_text(value: &impl Serialize) -> String {
    let json = serde_json::to_string_pretty(value).expect("every key is a string") + "\n";
    let mut text = String::new();
    for character in json.chars() {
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
    json!({
        "name": counter.name,
        "language": counter.language.name(),
        "file": counter.declaration.file,
        "line": counter.declaration.line,
        "verdict": counter.verdict.name(),
        "reason": counter.reason,
        "old_type": counter.old_type,
        "new_type": counter.new_type,
        "audited": counter.audited,
        "audit": Soundness::of(counter).map(Soundness::name),
        "remarks": counter.remarks,
        "faults": counter.faults.iter().map(hazard).collect::<Value>(),
        "hazards": counter.hazards.iter().map(hazard).collect::<Value>(),
    })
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
