//! `explain`: the rule table, one rule, one hazard, or the evidence on one counter.

use super::diagnostic::Diagnostics;
use super::human::heading;
use super::notes::{only_folder, shift, without_folder};
use super::terminal::{BOLD, GREEN, Look, RED, WIDTH};
use crate::catalogue;
use crate::model::{Change, Counter, HazardCode, Language, OrderingShift, Role, Site};
use crate::rules::{ResultUse, Rule, Table};
use crate::text::{printable, printable_lines, sentence, wrap};

fn title(language: Language) -> &'static str {
    match language {
        Language::C => "C",
        Language::Rust => "Rust",
    }
}

fn ordering(rule: &Rule) -> String {
    match rule.from.map(|from| OrderingShift { from, to: rule.to }) {
        Some(ordering) => format!("{}: {}", ordering.change().name(), shift(ordering)),
        None => format!("as written at the site -> {}", rule.to),
    }
}

pub fn overview(table: &Table, look: Look) -> String {
    let mut output = String::new();
    for language in [Language::C, Language::Rust] {
        output += &format!(
            "{}\n",
            look.paint(BOLD, &format!("{} rules", title(language)))
        );
        let width = table
            .rules(language)
            .map(|rule| rule.id.len())
            .max()
            .unwrap_or(0);
        let indent = " ".repeat(width + 4);
        for rule in table.rules(language) {
            let mapping = format!("{} -> {}", rule.pattern[0], rule.replacement);
            output += &wrap(
                &mapping,
                WIDTH,
                &format!("  {:width$}  ", printable(&rule.id)),
                &indent,
            );
            output += &wrap(&ordering(rule), WIDTH, &indent, &indent);
        }
        output.push('\n');
    }
    output += &format!("{}\n", look.paint(BOLD, "Hazards"));
    for code in HazardCode::ALL {
        output += &format!("  {:18}  {}\n", code.name(), catalogue::entry(code).summary);
    }
    output + "\n`refshift explain NAME` shows one rule, hazard or counter.\n"
}

pub fn rule(rule: &Rule, look: Look) -> String {
    let case = rule
        .case
        .map(|case| format!(", case {case}"))
        .unwrap_or_default();
    let id = look.paint(BOLD, &rule.id);
    let mut output = format!("{id} ({} rule{case})\n", title(rule.language));
    let mut row = |label: &str, text: &str| {
        output += &wrap(text, WIDTH, &format!("  {label:10}"), &" ".repeat(12));
    };
    for (index, pattern) in rule.pattern.iter().enumerate() {
        row(if index == 0 { "matches" } else { "" }, pattern);
    }
    match rule.result {
        Some(ResultUse::Unused) => row("where", "the result is unused"),
        Some(ResultUse::Tested) => row("where", "the result is only tested"),
        Some(ResultUse::Traced) => row("where", "only trace events read the result"),
        None => {}
    }
    row("becomes", &rule.replacement);
    row("ordering", &ordering(rule));
    let note = Some(&rule.note).filter(|note| !note.is_empty());
    for (label, text) in [
        ("repairs", rule.repairs.as_ref()),
        ("review", rule.review.as_ref()),
        ("note", note),
    ] {
        text.into_iter().for_each(|text| row(label, text));
    }
    if let Some(example) = &rule.example {
        output += "\nExample:\n";
        for (style, sign, code) in [(RED, '-', &example.before), (GREEN, '+', &example.after)] {
            for line in code.lines() {
                output += &format!("  {}\n", look.paint(style, &format!("{sign} {line}")));
            }
        }
    }
    let is_weaker = rule.from.is_some_and(|from| {
        OrderingShift { from, to: rule.to }
            .change()
            .loses_ordering()
    });
    if let Some(shape) = catalogue::shape(rule.to).filter(|_| is_weaker) {
        output += "\nWhat the lost ordering can break:\n";
        shape
            .shape
            .lines()
            .for_each(|line| output += &format!("  {line}\n"));
        output += &wrap(&shape.outcome, WIDTH, "  ", "  ");
        output += &wrap(&shape.repair, WIDTH, "  Repair: ", "  ");
    }
    output
}

pub fn hazard(code: HazardCode, look: Look) -> String {
    let entry = catalogue::entry(code);
    let mut output = format!("{}: {}\n\n", look.paint(BOLD, code.name()), entry.summary);
    output += &wrap(&entry.why, WIDTH, "Why it matters: ", "  ");
    output += &wrap(&entry.fix, WIDTH, "What to do: ", "  ");
    for (path, content) in &entry.example {
        output += &format!("\nExample, {path}:\n\n");
        for line in content.lines() {
            output += format!("    {}", line.replace('\t', "    ")).trim_end();
            output.push('\n');
        }
    }
    output
}

pub fn counter(counter: &Counter, look: Look) -> String {
    let mut output = heading(counter, look);
    output += &format!(
        "  Declared as: {}\n",
        printable(counter.declaration.source.trim())
    );
    for remark in &counter.remarks {
        output += &wrap(&sentence(remark), WIDTH, "  ", "  ");
    }
    output.push('\n');
    let mut diagnostics = Diagnostics::new(look, usize::MAX);
    output += &diagnostics.faults_of(counter);
    output += &diagnostics.hazards_of(counter);
    let roles = [
        (Role::Create, "create"),
        (Role::Get, "get"),
        (Role::Put, "put"),
        (Role::Read, "read"),
        (Role::Other, "other"),
    ];
    for (role, title) in roles {
        let sites = counter.sites.iter().filter(|site| site.role == role);
        let described: String = sites.map(|site| describe(site, counter.audited)).collect();
        if !described.is_empty() {
            output += &format!("{}\n{described}\n", look.paint(BOLD, title));
        }
    }
    output
}

fn describe(site: &Site, audited: bool) -> String {
    const INDENT: &str = "      ";
    let function = site.function.as_ref().map(|name| format!(" in {name}"));
    let place = format!("{}{}", site.location, function.unwrap_or_default());
    let mut output = format!("  {}\n", printable(&place));
    match site.mapping.as_ref().filter(|_| !audited) {
        None => output += &format!("{INDENT}{}\n", printable(&site.before)),
        Some(mapping) => {
            output += &printable_lines(&format!("{INDENT}{} -> {}\n", site.before, mapping.after));
            let change = mapping.ordering.change();
            if change != Change::Same {
                output += &format!("{INDENT}{}: {}\n", change.name(), shift(mapping.ordering));
            }
        }
    }
    if let Some(note) = &site.note {
        let folder = only_folder(std::iter::once(&site.location));
        output += &wrap(&without_folder(note, folder), WIDTH, INDENT, INDENT);
    }
    output
}
