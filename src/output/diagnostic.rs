//! Messages in rustc's style: the source line, related lines, why it matters, what to do.

use super::notes::{advice, alike, steps};
use super::terminal::{Look, WIDTH};
use crate::catalogue;
use crate::model::{Counter, Hazard, HazardCode, Location, Severity};
use crate::text::{and_list, count, group_by, printable, sentence, wrap, wrap_advice};
use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use std::collections::BTreeSet;

/// The columns before the text of a note or a help.
const GUTTER: usize = 14;

/// Shows hazards, saying why each kind matters only the first time.
pub struct Diagnostics {
    look: Look,
    /// How many hazards of one kind to show for a counter.
    most: usize,
    explained: BTreeSet<HazardCode>,
}

impl Diagnostics {
    pub fn new(look: Look, most: usize) -> Self {
        Self {
            look,
            most,
            explained: BTreeSet::new(),
        }
    }

    pub fn hazards_of(&mut self, counter: &Counter) -> String {
        self.show(counter, counter.hazards.iter(), false)
    }

    /// What is wrong with an unconverted counter today.
    pub fn faults_of(&mut self, counter: &Counter) -> String {
        self.show(counter, counter.faults.iter(), true)
    }

    /// What blocks a `manual` counter and what is `wanted`, and only the names of its other hazards.
    pub fn blockers_of(&mut self, counter: &Counter, wanted: &[HazardCode]) -> String {
        let (blocking, lesser): (Vec<&Hazard>, Vec<&Hazard>) = counter
            .hazards
            .iter()
            .partition(|it| it.severity == Severity::Manual || wanted.contains(&it.code));
        let mut output = self.show(counter, blocking.into_iter(), false);
        if !lesser.is_empty() {
            let codes: Vec<&str> = group_by(lesser, |it| it.code)
                .iter()
                .map(|kind| kind[0].code.name())
                .collect();
            let hint = format!(
                "Also to review: {}. `refshift explain {}` shows where.",
                and_list(&codes),
                counter.name
            );
            output += &(wrap(&hint, WIDTH, "  ", "  ") + "\n");
        }
        output
    }

    fn show<'a>(
        &mut self,
        counter: &Counter,
        hazards: impl Iterator<Item = &'a Hazard>,
        are_faults: bool,
    ) -> String {
        let mut output = String::new();
        for kind in group_by(hazards, |hazard| hazard.code) {
            let shown = &kind[..kind.len().min(self.most)];
            let mut advised = BTreeSet::new();
            let messages = alike(shown);
            for (index, alike) in messages.iter().enumerate() {
                let hazard = alike[0];
                let mut group =
                    evidence(alike, level(hazard.severity, counter.audited, are_faults));
                if self.explained.insert(hazard.code) {
                    group = footer(group, Level::NOTE, &catalogue::entry(hazard.code).why);
                }
                if advised.insert(advice(hazard)) {
                    let help = wrap_advice(advice(hazard), WIDTH - GUTTER, "");
                    group = group.element(Level::HELP.message(help.trim_end().to_owned()));
                }
                if index + 1 == messages.len() && shown.len() < kind.len() {
                    let more = count(kind.len() - shown.len(), "more place");
                    let hint = format!("`refshift explain {}` shows {more}.", counter.name);
                    group = footer(group, Level::NOTE, &hint);
                }
                output += &render(group, self.look);
            }
        }
        output
    }
}

/// A message that points at a counter's declaration.
pub fn at_declaration(counter: &Counter, title: &str, help: Option<&str>, look: Look) -> String {
    let title = Level::ERROR
        .with_name(counter.verdict.name())
        .primary_title(printable(title));
    let place = snippet(&counter.declaration, AnnotationKind::Primary, None);
    let mut group = footer(
        title.element(place),
        Level::NOTE,
        &sentence(&counter.reason),
    );
    if let Some(help) = help {
        // Not wrapped: it holds a command to copy.
        group = group.element(Level::HELP.message(printable(help)));
    }
    render(group, look)
}

fn level(severity: Severity, is_audited: bool, is_fault: bool) -> Level<'static> {
    match severity {
        Severity::Review if is_audited => Level::WARNING.with_name("unknown"),
        _ if is_audited || is_fault => Level::ERROR.with_name("fault"),
        Severity::Manual => Level::ERROR.with_name("manual"),
        Severity::Review => Level::WARNING.with_name("review"),
    }
}

/// One message for hazards that differ only in their places.
fn evidence<'a>(alike: &[&'a Hazard], level: Level<'a>) -> Group<'a> {
    let places = alike
        .iter()
        .map(|it| snippet(&it.location, AnnotationKind::Primary, None));
    let related = group_by(alike.iter().flat_map(|it| steps(it)), Clone::clone).into_iter();
    let related = related.map(|it| snippet(it[0].0, AnnotationKind::Context, Some(&it[0].1)));
    level
        .primary_title(printable(&alike[0].message))
        .id(alike[0].code.name())
        .elements(places)
        .elements(related)
}

fn snippet<'a>(
    at: &'a Location,
    kind: AnnotationKind,
    label: Option<&str>,
) -> Snippet<'a, annotate_snippets::Annotation<'a>> {
    let shown_length = |end: usize| printable(at.source.get(..end).unwrap_or(&at.source)).len();
    let span = shown_length(at.highlight.0)..shown_length(at.highlight.1);
    Snippet::source(printable(&at.source))
        .path(printable(&at.file))
        .line_start(at.line as usize)
        .annotation(
            kind.span(span)
                .label(label.map(|it| printable(it).into_owned())),
        )
}

fn footer<'a>(group: Group<'a>, level: Level<'a>, text: &str) -> Group<'a> {
    let text = wrap(text, WIDTH - GUTTER, "", "");
    group.element(level.message(text.trim_end().to_owned()))
}

fn render(group: Group, look: Look) -> String {
    let renderer = if look.colour {
        Renderer::styled()
    } else {
        Renderer::plain()
    };
    // The mark before a further file would start its line like a command to a CI runner.
    let remark = |line: &str| match line.split_once("::: ") {
        Some((gutter, place)) if !gutter.contains(['|', ':', '=', '>']) => {
            format!("{gutter}--> {place}\n")
        }
        _ => format!("{line}\n"),
    };
    renderer
        .render(&[group])
        .lines()
        .map(remark)
        .collect::<String>()
        + "\n"
}
