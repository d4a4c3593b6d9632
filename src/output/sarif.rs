//! `--format sarif`: SARIF 2.1.0, for code scanning.

use super::finding::{Level, Message};
use super::json::to_text;
use crate::catalogue;
use crate::files::name;
use crate::model::{HazardCode, Location, Skipped, Verdict};
use crate::text::{printable, sentence};
use serde_json::{Value, json};

const VERDICTS: [(Verdict, &str); 4] = [
    (
        Verdict::Convert,
        "An atomic reference count that can be converted as it is.",
    ),
    (
        Verdict::Review,
        "An atomic reference count that can be converted after a review.",
    ),
    (
        Verdict::Manual,
        "An atomic reference count that cannot be converted as written.",
    ),
    (Verdict::Other, "An atomic that is not a reference count."),
];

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
    let results: Vec<Value> = messages
        .iter()
        .map(|it| result(it, &rules, prefix))
        .collect();
    to_text(&json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {"name": "refshift", "version": env!("CARGO_PKG_VERSION"), "rules": rules}},
            "invocations": [{"executionSuccessful": true, "toolExecutionNotifications": notifications}],
            "results": results,
        }],
    }))
}

fn rules() -> Vec<Value> {
    let verdicts = VERDICTS
        .map(|(verdict, what)| json!({"id": verdict.name(), "shortDescription": text(what)}));
    let hazards = HazardCode::ALL.map(|code| {
        let entry = catalogue::entry(code);
        json!({
            "id": code.name(),
            "shortDescription": text(&sentence(&entry.summary)),
            "fullDescription": text(&entry.why),
            "help": text(&entry.fix),
        })
    });
    verdicts.into_iter().chain(hazards).collect()
}

fn result(message: &Message, rules: &[Value], prefix: &str) -> Value {
    let related: Vec<Value> = (message.related.iter().enumerate())
        .map(|(id, &(at, what))| json!({"id": id, "physicalLocation": place(at, prefix), "message": text(what)}))
        .collect();
    json!({
        "ruleId": message.rule,
        "ruleIndex": rules.iter().position(|rule| rule["id"] == message.rule),
        "level": match message.level {
            Level::Error => "error",
            Level::Warning => "warning",
            Level::Note => "note",
        },
        "message": text(&message.text),
        "locations": [{"physicalLocation": place(message.location, prefix)}],
        "relatedLocations": related,
    })
}

fn place(at: &Location, prefix: &str) -> Value {
    json!({
        "artifactLocation": artifact(&at.file, prefix),
        "region": {"startLine": at.line, "endLine": at.last_line.max(at.line)},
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

/// In a SARIF message, braces mark a placeholder and brackets a link.
fn text(plain: &str) -> Value {
    let doubled = printable(plain).replace('{', "{{").replace('}', "}}");
    json!({"text": doubled.replace('[', "\\[").replace(']', "\\]")})
}
