//! `--format sarif`: SARIF 2.1.0, for code scanning.

use super::finding::{Level, Message};
use super::json::to_text;
use crate::catalogue;
use crate::files::name;
use crate::model::{HazardCode, Location, Skipped, Verdict};
use crate::text::{fingerprint, printable, printable_lines, sentence};
use serde_json::{Value, json};
use std::collections::BTreeMap;

/// Each verdict as a rule: what it is, and what to do.
const VERDICTS: [(Verdict, &str, &str); 4] = [
    (
        Verdict::Convert,
        "An atomic reference count that can be converted as it is.",
        "Run `refshift apply --counter NAME`. `refshift diff --counter NAME` shows the patch first.",
    ),
    (
        Verdict::Review,
        "An atomic reference count that can be converted after a review.",
        "Read its hazards with `refshift explain NAME`, then run `refshift apply --counter NAME`.",
    ),
    (
        Verdict::Manual,
        "An atomic reference count that cannot be converted as written.",
        "`refshift explain NAME` shows the lines that block it, and what to do by hand.",
    ),
    (
        Verdict::Other,
        "An atomic that is not a reference count.",
        "Leave it as it is. `refshift explain NAME` shows the evidence.",
    ),
];

const WHY_CONVERT: &str = "An atomic that overflows wraps around, and its object is freed while in use. A refcount saturates, and the object only leaks.";

/// `prefix` is the root's path in the repository.
pub fn render(messages: &[Message], skipped: &[Skipped], prefix: &str) -> String {
    let rules = rules();
    let notifications: Vec<Value> = (skipped.iter())
        .map(|Skipped { file, reason }| {
            json!({
                "level": "warning",
                "message": text(&format!("Skipped: {reason}")),
                "locations": [{"physicalLocation": {"artifactLocation": artifact(file, prefix)}}],
            })
        })
        .collect();
    let mut occurrences: BTreeMap<u64, usize> = BTreeMap::new();
    let numbered = |message: &Message| {
        let hash = fingerprint(message.identity.as_bytes());
        let occurrence = occurrences.entry(hash).or_default();
        *occurrence += 1;
        result(
            message,
            &format!("{hash:016x}:{occurrence}"),
            &rules,
            prefix,
        )
    };
    let results: Vec<Value> = messages.iter().map(numbered).collect();
    to_text(&json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {"name": "refshift", "version": env!("CARGO_PKG_VERSION"), "rules": rules}},
            "invocations": [{"executionSuccessful": true, "toolExecutionNotifications": notifications}],
            "columnKind": "utf16CodeUnits",
            "results": results,
        }],
    }))
}

fn rules() -> Vec<Value> {
    let rule = |id: &str, short: &str, full: &str, help: &str| json!({"id": id, "shortDescription": text(short), "fullDescription": text(full), "help": text(help)});
    let verdicts = VERDICTS.map(|(verdict, what, help)| {
        rule(verdict.name(), what, &format!("{what} {WHY_CONVERT}"), help)
    });
    let hazards = HazardCode::ALL.map(|code| {
        let entry = catalogue::entry(code);
        rule(
            code.name(),
            &sentence(&entry.summary),
            &entry.why,
            &entry.fix,
        )
    });
    verdicts.into_iter().chain(hazards).collect()
}

fn result(message: &Message, fingerprint: &str, rules: &[Value], prefix: &str) -> Value {
    let location =
        |at, what: &str| json!({"physicalLocation": place(at, prefix), "message": text(what)});
    // A viewer shows only the related locations that the message links to.
    let (mut linked, mut related) = (escaped(&message.text), Vec::new());
    for ((at, what), id) in message.steps.iter().chain(&message.related).zip(1..) {
        linked += &format!(
            "\n[{}]({id}): {}",
            escaped(&printable(&at.to_string())),
            escaped(what)
        );
        related.push(location(at, what));
        related[id - 1]["id"] = id.into();
    }
    let mut result = json!({
        "ruleId": message.rule,
        "ruleIndex": rules.iter().position(|rule| rule["id"] == message.rule),
        "level": match message.level {
            Level::Error => "error",
            Level::Warning => "warning",
            Level::Note => "note",
        },
        "message": {"text": linked},
        "locations": [{"physicalLocation": place(&message.location, prefix)}],
        "relatedLocations": related,
        "partialFingerprints": {"primaryLocationLineHash": fingerprint},
    });
    if !message.steps.is_empty() {
        let steps = message
            .steps
            .iter()
            .map(|(at, what)| json!({"location": location(at, what)}));
        result["codeFlows"] = json!([{"threadFlows": [{"locations": steps.collect::<Value>()}]}]);
    }
    result
}

/// The part of its first line that a location underlines.
fn place(at: &Location, prefix: &str) -> Value {
    let column = |byte: usize| {
        at.source
            .get(..byte)
            .unwrap_or(&at.source)
            .encode_utf16()
            .count()
            + 1
    };
    json!({
        "artifactLocation": artifact(&at.file, prefix),
        "region": {
            "startLine": at.line,
            "startColumn": column(at.highlight.0),
            "endLine": at.line,
            "endColumn": column(at.highlight.1),
        },
    })
}

fn artifact(path: &str, prefix: &str) -> Value {
    let encode = |&byte: &u8| match byte {
        _ if byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    };
    let uri: String = name::to_bytes(&name::join(prefix, path))
        .iter()
        .map(encode)
        .collect();
    json!({"uri": uri, "uriBaseId": "%SRCROOT%"})
}

fn text(plain: &str) -> Value {
    json!({"text": escaped(plain)})
}

/// In a SARIF message, braces mark a placeholder and brackets a link.
fn escaped(plain: &str) -> String {
    let doubled = printable_lines(plain).replace('{', "{{").replace('}', "}}");
    doubled.replace('[', "\\[").replace(']', "\\]")
}
