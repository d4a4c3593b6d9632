//! The commit message: why the counter qualifies, and each function whose ordering weakens.

use super::subject::new_types;
use crate::model::{Counter, Hazard, Site, Verdict};
use crate::output::notes::{
    Mapped, advice, alike, by_rule, old_calls, only_folder, places, split_notes, step_lines,
    without_folder,
};
use crate::text::{and_list, count, group_by, wrap, wrap_advice};

const WIDTH: usize = 75;

fn why_convert(counters: &[&Counter]) -> String {
    paragraph(&format!(
        "Use {}, which saturates instead of wrapping, so that a counting bug leaks the \
         object and does not free it while it is in use.",
        new_types(counters)
    ))
}

/// The message for the counters of one patch.
pub fn body(group: &[&Counter]) -> String {
    let faults = group.iter().flat_map(|it| &it.faults);
    let mut paragraphs = hazard_paragraphs("A fault in the code as it is", faults);
    for Counter {
        name,
        verdict,
        reason,
        ..
    } in group
    {
        paragraphs.push(paragraph(&match verdict {
            Verdict::Other => format!(
                "Convert {name} by choice. Its uses do not show a reference count: {reason}."
            ),
            _ => format!("{name} is a reference count: {reason}."),
        }));
    }
    if group.len() > 1 {
        paragraphs.push(paragraph(
            "These counts share code, so they change together.",
        ));
    }
    paragraphs.push(why_convert(group));
    let mut weakened = by_rule(group.iter().flat_map(|it| &it.sites));
    weakened.retain(|sites| sites[0].1.ordering.change().loses_ordering());
    if weakened.is_empty() {
        paragraphs.push(paragraph("No memory ordering is weakened."));
    }
    paragraphs.extend(weakened.iter().map(|sites| weakening(sites)));
    paragraphs.extend(hazard_paragraphs(
        "To review",
        group.iter().flat_map(|it| &it.hazards),
    ));
    let remarks = group_by(group.iter().flat_map(|it| &it.remarks), |&it| it);
    paragraphs.extend(remarks.iter().map(|same| paragraph(same[0])));
    paragraphs.join("\n")
}

/// How a cover letter starts.
pub fn introduction(counters: &[&Counter]) -> String {
    let mut paragraphs = vec![
        paragraph(&format!(
            "This series converts {}. Each patch builds by itself, and says where memory ordering changes.",
            count(counters.len(), "atomic reference count")
        )),
        why_convert(counters),
    ];
    let doubtful = counters.iter().filter(|it| it.verdict == Verdict::Review);
    let doubtful: Vec<&String> = doubtful.map(|it| &it.name).collect();
    if !doubtful.is_empty() {
        paragraphs.push(paragraph(&format!("To review: {}.", and_list(&doubtful))));
    }
    paragraphs.join("\n")
}

fn hazard_paragraphs<'a>(title: &str, all: impl Iterator<Item = &'a Hazard>) -> Vec<String> {
    let of_one_kind = |hazards: Vec<&Hazard>| {
        let mut text = paragraph(&format!("{title} ({}):", hazards[0].code.name()));
        for alike in alike(&hazards) {
            let at = places(alike.iter().map(|hazard| &hazard.location));
            text += &item(&format!("{at}: {}", alike[0].message));
            text.extend(
                step_lines(&alike)
                    .iter()
                    .map(|line| wrap(line, WIDTH, "     ", "       ")),
            );
        }
        text + &inert(|indent| wrap_advice(advice(hazards[0]), WIDTH, indent))
    };
    let kinds = group_by(all, |&hazard| (hazard.code, advice(hazard)));
    kinds.into_iter().map(of_one_kind).collect()
}

fn weakening(group: &[Mapped]) -> String {
    let mapping = group[0].1;
    let old: Vec<String> = old_calls(group).into_iter().map(called).collect();
    let (old, new, ordering) = (and_list(&old), called(&mapping.call), mapping.ordering);
    let change = format!(
        "Ordering weakens from {old} ({}) to {new} ({})",
        ordering.from, ordering.to
    );
    let folder = only_folder(group.iter().map(|(site, _)| &site.location));
    let (shared, own) = split_notes(group);
    let shared = without_folder(shared, folder);
    if let [("", sites)] = own.as_slice() {
        return paragraph(&format!("{change} in {}. {shared}", functions(sites)));
    }
    let items = own.iter().map(|(note, sites)| {
        item(&format!(
            "{}. {}",
            functions(sites),
            without_folder(note, folder)
        ))
    });
    paragraph(&format!("{change}. {shared}")) + &items.collect::<String>()
}

fn functions(sites: &[&Site]) -> String {
    let names = group_by(sites.iter().map(|site| function(site)), String::clone);
    and_list(&names.iter().map(|same| &same[0]).collect::<Vec<_>>())
}

fn function(site: &Site) -> String {
    (site.function.as_deref()).map_or_else(|| site.location.to_string(), called)
}

fn called(name: &str) -> String {
    let is_name = name
        .chars()
        .all(|c| c.is_alphanumeric() || c == '_' || c == ':');
    if is_name {
        format!("{name}()")
    } else {
        name.to_owned()
    }
}

fn item(text: &str) -> String {
    wrap(text, WIDTH, " - ", "   ")
}

fn paragraph(text: &str) -> String {
    inert(|indent| wrap(text, WIDTH, indent, indent))
}

/// Text is indented if git would take a line for a comment, a new mail or the start of the diff.
fn inert(indented: impl Fn(&str) -> String) -> String {
    const MEANINGFUL: [&str; 5] = ["#", "From ", "---", "diff -", "Index: "];
    let is_meaningful = |line: &str| MEANINGFUL.iter().any(|start| line.starts_with(start));
    let text = indented("");
    if text.lines().any(is_meaningful) {
        indented(" ")
    } else {
        text
    }
}
