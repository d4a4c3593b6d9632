//! The notes above a counter's diff: its hazards, then each change of ordering, weakened first.

use super::terminal::WIDTH;
use crate::catalogue;
use crate::model::{Change, Counter, Hazard, Location, Mapping, OrderingShift, Site};
use crate::text::{and_list, count, group_by, printable, wrap, wrap_advice};
use std::collections::BTreeSet;

const INDENT: &str = "#           ";

/// A site that maps.
pub type Mapped<'a> = (&'a Site, &'a Mapping);

/// The mapped sites, grouped by their new operation and how their ordering changes; weakened ones first.
pub fn by_rule<'a>(sites: impl IntoIterator<Item = &'a Site>) -> Vec<Vec<Mapped<'a>>> {
    let mapped = sites
        .into_iter()
        .filter_map(|site| Some((site, site.mapping.as_ref()?)));
    let mut groups = group_by(mapped, |&(_, mapping)| (&mapping.call, mapping.ordering));
    groups.sort_by_key(|group| group[0].1.ordering.change());
    groups
}

/// The old operations of these sites, each once.
pub fn old_calls<'a>(group: &[Mapped<'a>]) -> Vec<&'a str> {
    let calls = group_by(group.iter().map(|(site, _)| site.call.as_str()), |&it| it);
    calls.into_iter().map(|same| same[0]).collect()
}

/// "6 uses in 3 files".
pub fn extent(counter: &Counter) -> String {
    let files = group_by(counter.places(), |at| &at.file).len();
    let uses = count(counter.sites.len(), "use");
    if files > 1 {
        format!("{uses} in {files} files")
    } else {
        uses
    }
}

pub fn shift(ordering: OrderingShift) -> String {
    if ordering.from == ordering.to {
        format!("{} before and after", ordering.from)
    } else {
        format!("{} -> {}", ordering.from, ordering.to)
    }
}

pub fn advice(hazard: &Hazard) -> &str {
    (hazard.advice.as_deref()).unwrap_or(&catalogue::entry(hazard.code).fix)
}

/// The other lines of a hazard's evidence with what happens at each, numbered if they are a path.
pub fn steps(hazard: &Hazard) -> Vec<(&Location, String)> {
    let label = |number: usize, message: &str| match hazard.related.len() {
        1 => message.to_owned(),
        _ => format!("{number}. {message}"),
    };
    (hazard.related.iter().zip(1..))
        .map(|(step, number)| (&step.location, label(number, &step.message)))
        .collect()
}

/// Hazards that can share one message: they say the same, and no two paths would be mixed up.
pub fn alike<'a>(hazards: &[&'a Hazard]) -> Vec<Vec<&'a Hazard>> {
    group_by(hazards.iter().copied(), |&it| {
        let path = Some(&it.related).filter(|steps| steps.len() > 1);
        (&it.message, it.severity, advice(it), path)
    })
}

/// The steps of hazards that are [`alike`], a line for each.
pub fn step_lines(alike: &[&Hazard]) -> Vec<String> {
    let folder = only_folder(alike.iter().map(|hazard| &hazard.location));
    let lines = match alike[0].related.as_slice() {
        [] | [_] => (group_by(alike.iter().flat_map(|it| &it.related), |it| &it.message).iter())
            .map(|same| {
                format!(
                    "{}: {}",
                    places(same.iter().map(|it| &it.location)),
                    same[0].message
                )
            })
            .collect(),
        path => (path.iter().zip(1..))
            .map(|(step, number)| format!("{number}. {}: {}", step.location, step.message))
            .collect::<Vec<_>>(),
    };
    lines
        .iter()
        .map(|line| without_folder(line, folder))
        .collect()
}

/// `said` has the advice and remarks that earlier notes of the diff gave, which are not repeated.
pub fn render<'a>(counter: &'a Counter, said: &mut BTreeSet<&'a str>) -> String {
    let (name, verdict) = (&counter.name, counter.verdict.name());
    let heading = format!(
        "# {name} ({}): {verdict}, {}",
        counter.declaration,
        extent(counter)
    );
    let mut notes = format!("{}\n", printable(&heading));
    for (label, all) in [("fault", &counter.faults), ("hazard", &counter.hazards)] {
        for hazards in group_by(all, |hazard| (hazard.code, advice(hazard))) {
            notes += &hazard_notes(label, &hazards);
            if said.insert(advice(hazards[0])) {
                notes += &wrap_advice(advice(hazards[0]), WIDTH, INDENT);
            }
        }
    }
    let (same, changed): (Vec<_>, Vec<_>) = (by_rule(&counter.sites).into_iter())
        .partition(|group| group[0].1.ordering.change() == Change::Same);
    for group in changed {
        notes += &changed_notes(&group);
    }
    for group in group_by(same.into_iter().flatten(), |(_, mapping)| mapping.ordering) {
        notes += &unchanged_notes(&group);
    }
    for remark in counter.remarks.iter().filter(|it| said.insert(it)) {
        notes += &labelled("note", remark);
    }
    notes
}

fn labelled(label: &str, text: &str) -> String {
    wrap(text, WIDTH, &format!("#   {label:<7} "), INDENT)
}

fn detail(text: &str) -> String {
    wrap(text, WIDTH, INDENT, INDENT)
}

/// "net/a.c:3, 9, b.c:4": a file in the same folder as the one before it goes by its name alone.
pub fn places<'a>(locations: impl IntoIterator<Item = &'a Location>) -> String {
    let mut folder = None;
    let in_file = |locations: Vec<&'a Location>| {
        let mut lines: Vec<String> = locations.iter().map(|at| at.line.to_string()).collect();
        lines.dedup();
        let previous = std::mem::replace(&mut folder, only_folder(locations.iter().copied()));
        let file = &locations[0].file;
        let shared = folder.filter(|_| folder == previous).map_or(0, str::len);
        format!("{}:{}", &file[shared..], lines.join(", "))
    };
    let files = group_by(locations, |at| &at.file).into_iter().map(in_file);
    files.collect::<Vec<_>>().join(", ")
}

fn hazard_notes(label: &str, hazards: &[&Hazard]) -> String {
    let mut notes = String::new();
    for alike in alike(hazards) {
        let at = places(alike.iter().map(|hazard| &hazard.location));
        notes += &labelled(
            label,
            &format!("{at} [{}] {}", alike[0].code.name(), alike[0].message),
        );
        notes.extend(step_lines(&alike).iter().map(|line| detail(line)));
    }
    notes
}

fn changed_notes(group: &[Mapped]) -> String {
    let mapping = group[0].1;
    let label = mapping.ordering.change().name();
    let at = places(group.iter().map(|(site, _)| &site.location));
    let calls = format!("{} -> {}", and_list(&old_calls(group)), mapping.call);
    let line = format!("#   {label:<7} {}  {}\n", printable(&at), printable(&calls));
    let heading = if line.len() <= WIDTH {
        line
    } else {
        labelled(label, &at) + &detail(&calls)
    };
    heading + &detail(&shift(mapping.ordering)) + &site_notes(group)
}

fn unchanged_notes(group: &[Mapped]) -> String {
    let (uses, ordering) = (count(group.len(), "use"), shift(group[0].1.ordering));
    labelled(
        "same",
        &format!("{uses} of {}: {ordering}", and_list(&old_calls(group))),
    ) + &site_notes(group)
}

fn site_notes(group: &[Mapped]) -> String {
    let (shared, own) = split_notes(group);
    let own = own
        .iter()
        .filter(|(note, _)| !note.is_empty())
        .map(|(note, sites)| {
            let at = places(sites.iter().map(|site| &site.location));
            format!("{at}: {note}")
        });
    let notes = (!shared.is_empty())
        .then(|| shared.to_owned())
        .into_iter()
        .chain(own);
    let folder = only_folder(group.iter().map(|(site, _)| &site.location));
    notes
        .map(|note| detail(&without_folder(&note, folder)))
        .collect()
}

/// The opening sentences that the notes of all these sites share, and each distinct remainder
/// with its sites.
pub fn split_notes<'a>(group: &[Mapped<'a>]) -> (&'a str, Vec<(&'a str, Vec<&'a Site>)>) {
    let note = |site: &'a Site| site.note.as_deref().unwrap_or_default();
    let alike = group_by(group.iter().map(|&(site, _)| site), |site| note(site));
    let first = note(group[0].0);
    let sentence_ends = first
        .match_indices(". ")
        .map(|(at, _)| at + 2)
        .chain([first.len()]);
    let is_shared = |&end: &usize| {
        alike
            .iter()
            .all(|sites| note(sites[0]).starts_with(&first[..end]))
    };
    let shared = sentence_ends.take_while(is_shared).last().unwrap_or(0);
    let own = alike
        .into_iter()
        .map(|sites| (note(sites[0])[shared..].trim(), sites));
    (first[..shared].trim(), own.collect())
}

/// The folder of these places, with its slash, if they are all in one.
pub fn only_folder<'a>(places: impl Iterator<Item = &'a Location>) -> Option<&'a str> {
    let mut folders = places.map(|at| at.file.rfind('/').map(|slash| &at.file[..=slash]));
    let first = folders.next()?;
    first.filter(|_| folders.all(|folder| folder == first))
}

/// Shortens the paths of files in `folder`, for prose below a line that has given it in full.
pub fn without_folder(text: &str, folder: Option<&str>) -> String {
    let shorten = |word: &str| {
        let path = word.trim_start_matches('(');
        let file = folder.and_then(|folder| path.strip_prefix(folder));
        match file.filter(|file| !file.contains('/')) {
            Some(file) => format!("{}{file}", &word[..word.len() - path.len()]),
            None => word.to_owned(),
        }
    };
    text.split(' ').map(shorten).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::HazardCode;

    #[test]
    fn two_paths_stay_apart_and_keep_their_order() {
        let at = |line| Location {
            file: "net/a.c".to_owned(),
            line,
            ..Location::default()
        };
        let path = |first, second| {
            Hazard::manual(HazardCode::Revived, at(1), "it rises")
                .related(at(first), "put")
                .related(at(second), "get")
        };
        let (one, other) = (path(9, 3), path(7, 3));
        let alike = alike(&[&one, &other]);
        assert_eq!(alike.len(), 2);
        assert_eq!(step_lines(&alike[0]), ["1. a.c:9: put", "2. a.c:3: get"]);
    }
}
