//! The notes above a counter's diff: its hazards, then each change of ordering, weakened first.

use super::terminal::WIDTH;
use super::text::{and_list, count, group_by, printable, sentence, wrap};
use crate::catalogue;
use crate::model::{Change, Counter, Hazard, Location, Mapping, OrderingShift, Site};

const INDENT: &str = "#           ";

/// A site that maps.
pub type Mapped<'a> = (&'a Site, &'a Mapping);

/// The mapped sites, grouped by their old and new operation; weakened ones first.
pub fn by_rule(counter: &Counter) -> Vec<Vec<Mapped<'_>>> {
    let mapped = (counter.sites.iter()).filter_map(|site| Some((site, site.mapping.as_ref()?)));
    let mut groups = group_by(mapped, |&(site, mapping)| {
        (&site.call, &mapping.call, mapping.ordering)
    });
    groups.sort_by_key(|group| group[0].1.ordering.change());
    groups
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

pub fn render(counter: &Counter) -> String {
    let (name, verdict) = (&counter.name, counter.verdict.name());
    let heading = format!(
        "# {name} ({}): {verdict}, {}",
        counter.declaration,
        extent(counter)
    );
    let mut notes = format!("{}\n", printable(&heading));
    for hazards in group_by(&counter.hazards, |hazard| (hazard.code, advice(hazard))) {
        notes += &hazard_notes(&hazards);
    }
    let (same, changed): (Vec<_>, Vec<_>) = (by_rule(counter).into_iter())
        .partition(|group| group[0].1.ordering.change() == Change::Same);
    for group in changed {
        notes += &changed_notes(&group);
    }
    for group in group_by(same.into_iter().flatten(), |(_, mapping)| mapping.ordering) {
        notes += &unchanged_notes(&group);
    }
    for remark in &counter.remarks {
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

/// "a.c:3, 9, b.c:4".
pub fn places<'a>(locations: impl IntoIterator<Item = &'a Location>) -> String {
    let in_file = |locations: Vec<&Location>| {
        let mut lines: Vec<String> = locations.iter().map(|at| at.line.to_string()).collect();
        lines.dedup();
        format!("{}:{}", locations[0].file, lines.join(", "))
    };
    let files = group_by(locations, |at| &at.file).into_iter().map(in_file);
    files.collect::<Vec<_>>().join(", ")
}

fn hazard_notes(hazards: &[&Hazard]) -> String {
    let mut notes = String::new();
    for alike in group_by(hazards, |hazard| &hazard.message) {
        let at = places(alike.iter().map(|hazard| &hazard.location));
        notes += &labelled(
            "hazard",
            &format!("{at} [{}] {}", alike[0].code.name(), alike[0].message),
        );
        for related in group_by(alike.iter().flat_map(|it| &it.related), |it| &it.message) {
            let at = places(related.iter().map(|related| &related.location));
            notes += &detail(&format!("{at}: {}", related[0].message));
        }
    }
    notes + &detail(&sentence(advice(hazards[0])))
}

fn changed_notes(group: &[Mapped]) -> String {
    let (site, mapping) = group[0];
    let label = mapping.ordering.change().name();
    let at = places(group.iter().map(|(site, _)| &site.location));
    let calls = format!("{} -> {}", site.call, mapping.call);
    let line = format!("#   {label:<7} {}  {}\n", printable(&at), printable(&calls));
    let heading = if line.len() <= WIDTH {
        line
    } else {
        labelled(label, &at) + &detail(&calls)
    };
    heading + &detail(&shift(mapping.ordering)) + &site_notes(group)
}

fn unchanged_notes(group: &[Mapped]) -> String {
    let calls = group_by(group.iter().map(|(site, _)| site.call.as_str()), |&call| {
        call
    });
    let calls: Vec<&str> = calls.into_iter().map(|same| same[0]).collect();
    let (uses, ordering) = (count(group.len(), "use"), shift(group[0].1.ordering));
    labelled(
        "same",
        &format!("{uses} of {}: {ordering}", and_list(&calls)),
    ) + &site_notes(group)
}

/// Each distinct note once, with its places unless it holds for the whole group.
fn site_notes(group: &[Mapped]) -> String {
    let noted = group
        .iter()
        .filter_map(|(site, _)| Some((site.note.as_ref()?, &site.location)));
    let note = |alike: Vec<(&String, &Location)>| {
        if alike.len() == group.len() {
            return detail(alike[0].0);
        }
        detail(&format!(
            "{}: {}",
            places(alike.iter().map(|&(_, at)| at)),
            alike[0].0
        ))
    };
    group_by(noted, |&(note, _)| note)
        .into_iter()
        .map(note)
        .collect()
}
