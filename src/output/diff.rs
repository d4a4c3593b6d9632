//! Unified diffs that `git apply` and `patch -p1` accept, with the notes between the files.

use super::notes;
use super::terminal::{BOLD, CYAN, GREEN, Look, RED, YELLOW};
use crate::files::name;
use crate::lines;
use crate::model::{Counter, FileChange};
use crate::text::printable;
use anstyle::Style;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use similar::DiffTag;
use std::collections::BTreeSet;
use std::io::Write;
use std::ops::Range;

const CONTEXT_LINES: usize = 3;
const LONGEST_HUNK_TITLE: usize = 80;

/// A counter's files follow one another, and its notes come before the first of them.
pub fn render(counters: &[&Counter], changes: &[FileChange], look: Look) -> Vec<u8> {
    let mut diffs: FxHashMap<&str, Vec<u8>> = (changes.par_iter())
        .map(|change| (change.path.as_str(), of_file(change, look).text))
        .collect();
    let (mut is_noted, mut said) = (vec![false; counters.len()], BTreeSet::new());
    let mut counters_in: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
    for (index, counter) in counters.iter().enumerate() {
        files(counter).for_each(|path| counters_in.entry(path).or_default().push(index));
    }
    let mut output = Vec::new();
    let in_order = counters.iter().flat_map(|counter| files(counter));
    for path in in_order.chain(changes.iter().map(|change| change.path.as_str())) {
        let Some(diff) = diffs.remove(path) else {
            continue;
        };
        for &counter in counters_in.get(path).into_iter().flatten() {
            if std::mem::replace(&mut is_noted[counter], true) {
                continue;
            }
            for line in notes::render(counters[counter], &mut said).lines() {
                _ = writeln!(output, "{}", look.paint(YELLOW, line));
            }
        }
        output.extend(diff);
    }
    output
}

/// The declaration's file first.
fn files(counter: &Counter) -> impl Iterator<Item = &str> {
    std::iter::once(&counter.declaration.file)
        .chain(counter.planned_files())
        .map(String::as_str)
}

pub struct FileDiff {
    pub text: Vec<u8>,
    pub added: usize,
    pub removed: usize,
    look: Look,
}

/// There is no `diff --git` line: with one, `git apply` in a subfolder of a checkout would take
/// the paths to be from its top, and silently skip them.
pub fn of_file(change: &FileChange, look: Look) -> FileDiff {
    let mut diff = FileDiff {
        text: Vec::new(),
        added: 0,
        removed: 0,
        look,
    };
    // The tab tells `patch` where a name with spaces ends.
    let end = if change.path.contains(' ') { "\t" } else { "" };
    let old_name = match change.before {
        Some(_) => quoted("a/", &change.path) + end,
        None => "/dev/null".to_owned(),
    };
    diff.line(BOLD, "--- ", old_name.as_bytes());
    diff.line(BOLD, "+++ ", (quoted("b/", &change.path) + end).as_bytes());

    let old = lines::split(change.before.as_deref().unwrap_or_default());
    let new = lines::split(&change.after);
    let (mut title, mut searched): (&[u8], _) = (b"", 0);
    for hunk in similar::group_diff_ops(lines::compare(&old, &new), CONTEXT_LINES) {
        let (first, last) = (hunk[0], hunk[hunk.len() - 1]);
        let old_range = first.old_range().start..last.old_range().end;
        let new_range = first.new_range().start..last.new_range().end;
        let above = &old[searched..old_range.start];
        title = above
            .iter()
            .rev()
            .find_map(|line| as_title(line))
            .unwrap_or(title);
        searched = old_range.start;
        let gap = if title.is_empty() { "" } else { " " };
        diff.line(
            CYAN,
            &format!("@@ -{} +{} @@{gap}", span(old_range), span(new_range)),
            title,
        );
        for (tag, old_lines, new_lines) in hunk.iter().map(|step| step.as_tag_tuple()) {
            if tag == DiffTag::Equal {
                diff.source_lines(Style::new(), " ", &old[old_lines]);
            } else {
                diff.removed += old_lines.len();
                diff.added += new_lines.len();
                diff.source_lines(RED, "-", &old[old_lines]);
                diff.source_lines(GREEN, "+", &new[new_lines]);
            }
        }
    }
    diff
}

impl FileDiff {
    fn source_lines(&mut self, style: Style, sign: &str, lines: &[&[u8]]) {
        for line in lines {
            self.line(style, sign, line.strip_suffix(b"\n").unwrap_or(line));
            if !line.ends_with(b"\n") {
                self.line(Style::new(), "\\ No newline at end of file", b"");
            }
        }
    }

    fn line(&mut self, style: Style, start: &str, content: &[u8]) {
        let style = self.look.style(style);
        _ = write!(self.text, "{style}{start}");
        if self.look.on_screen || self.look.colour {
            let content = name::from_bytes(content.strip_suffix(b"\r").unwrap_or(content));
            self.text.extend(printable(&content).as_bytes());
        } else {
            self.text.extend(content);
        }
        _ = writeln!(self.text, "{style:#}");
    }
}

/// As for git, a hunk's title is the nearest line above it that starts with a name.
fn as_title(line: &[u8]) -> Option<&[u8]> {
    line.first()
        .filter(|&&byte| byte.is_ascii_alphabetic() || byte == b'_')?;
    let is_plain = |byte: &&u8| byte.is_ascii_graphic() || matches!(byte, b' ' | b'\t');
    let length = line
        .iter()
        .take(LONGEST_HUNK_TITLE)
        .take_while(is_plain)
        .count();
    Some(line[..length].trim_ascii_end()).filter(|title| !title.ends_with(b":"))
}

fn span(lines: Range<usize>) -> String {
    match lines.len() {
        0 => format!("{},0", lines.start),
        1 => format!("{}", lines.start + 1),
        length => format!("{},{length}", lines.start + 1),
    }
}

/// A path for a diff's header, in git's quoting if it needs any.
pub fn quoted(side: &str, path: &str) -> String {
    if printable(path) == path && !path.contains(['"', '\\', '\t']) {
        return format!("{side}{path}");
    }
    let escape = |&byte: &u8| match byte {
        b'"' | b'\\' => format!("\\{}", char::from(byte)),
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    let escaped: String = name::to_bytes(path).iter().map(escape).collect();
    format!("\"{side}{escaped}\"")
}
