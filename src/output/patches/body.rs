//! The commit message: why the counter qualifies, and each function whose ordering weakens.

use crate::model::{Counter, Hazard, Site, Verdict};
use crate::output::notes::{
    Mapped, advice, by_rule, only_folder, places, split_notes, without_folder,
};
use crate::text::{and_list, group_by, sentence, wrap};

const WIDTH: usize = 75;

pub fn body(counter: &Counter) -> String {
    let (name, new) = (&counter.name, &counter.new_type);
    let mut paragraphs = hazard_paragraphs("A fault in the code as it is", &counter.faults);
    paragraphs.extend([
        paragraph(&match counter.verdict {
            Verdict::Other => format!(
                "Convert {name} by choice. Its uses do not show a reference count: {}.",
                counter.reason
            ),
            _ => format!("{name} is a reference count: {}.", counter.reason),
        }),
        paragraph(&format!(
            "Use {new}, which saturates instead of wrapping, so that a counting bug leaks the \
             object and does not free it while it is in use."
        )),
    ]);
    let mut weakened = by_rule(counter);
    weakened.retain(|group| group[0].1.ordering.change().loses_ordering());
    if weakened.is_empty() {
        paragraphs.push(paragraph("No memory ordering is weakened."));
    }
    paragraphs.extend(weakened.iter().map(|group| weakening(group)));
    paragraphs.extend(hazard_paragraphs("To review", &counter.hazards));
    paragraphs.extend(counter.remarks.iter().map(|remark| paragraph(remark)));
    paragraphs.join("\n")
}

fn hazard_paragraphs(title: &str, all: &[Hazard]) -> Vec<String> {
    let mut paragraphs = Vec::new();
    for hazards in group_by(all, |hazard| (hazard.code, advice(hazard))) {
        let mut text = paragraph(&format!("{title} ({}):", hazards[0].code.name()));
        for alike in group_by(&hazards, |hazard| &hazard.message) {
            let at = places(alike.iter().map(|hazard| &hazard.location));
            text += &item(&format!("{at}: {}", alike[0].message));
        }
        paragraphs.push(text + &paragraph(&sentence(advice(hazards[0]))));
    }
    paragraphs
}

fn weakening(group: &[Mapped]) -> String {
    let (site, mapping) = group[0];
    let (old, new, ordering) = (called(&site.call), called(&mapping.call), mapping.ordering);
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

/// A line that git would take for a comment, a new mail or the start of the diff is indented.
fn paragraph(text: &str) -> String {
    const MEANINGFUL: [&str; 5] = ["#", "From ", "---", "diff -", "Index: "];
    let is_meaningful = |line: &str| MEANINGFUL.iter().any(|start| line.starts_with(start));
    let wrapped = wrap(text, WIDTH, "", "");
    if wrapped.lines().any(is_meaningful) {
        wrap(text, WIDTH, " ", " ")
    } else {
        wrapped
    }
}
