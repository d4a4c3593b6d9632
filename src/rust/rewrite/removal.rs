//! Widens the range of removed code to its lines, its comment, and a blank line left over.

use crate::rust::patch::{Action, Patch, line_end, line_start};
use crate::rust::syntax::Source;
use std::ops::Range;

fn is_blank(text: &str) -> bool {
    text.trim().is_empty()
}

/// Where the white space and comments before `offset` begin.
fn gap_start(source: &Source, offset: usize) -> Option<usize> {
    let first = source.within(offset..offset + 1).next()?;
    first
        .ancestors()
        .find_map(|node| node.previous())
        .map(|node| node.end())
}

/// Where the comments that belong to the code at `offset` begin: its documentation, and the lines
/// right above it. At the top of a file those lines may be a licence, and do not count.
pub fn comment_start(source: &Source, offset: usize, with_plain: bool) -> usize {
    let text = &source.text;
    let gap = gap_start(source, offset);
    let mut start = line_start(text, offset);
    if !is_blank(&text[start..offset]) {
        return offset;
    }
    let (mut above, mut is_adjacent) = (start, with_plain && gap.is_some());
    while above > gap.unwrap_or(0) && text[..above].ends_with('\n') {
        let end = above;
        above = line_start(text, end - 1);
        if text[above..end].trim_end().ends_with("*/")
            && !text[above..end].trim_start().starts_with("//")
        {
            let opening = text[gap.unwrap_or(0)..end]
                .rfind("/*")
                .map(|at| at + gap.unwrap_or(0));
            above = opening.map_or(above, |opening| line_start(text, opening));
        }
        let line = text[above..end].trim();
        if above < gap.unwrap_or(0)
            || line.starts_with("//!")
            || line.starts_with("/*!")
            || !(line.is_empty() || line.starts_with('/'))
        {
            break;
        }
        is_adjacent &= !line.is_empty();
        if is_adjacent
            || (line.starts_with("///") && !line.starts_with("////"))
            || line.starts_with("/** ")
            || line.starts_with("/**\n")
            || line.starts_with("/**\r")
        {
            start = above;
        }
    }
    start
}

fn with_lines(source: &Source, patch: &Patch) -> Range<usize> {
    let (text, range) = (&source.text, &patch.range);
    let end = line_end(text, range.end);
    let rest = text[range.end..end].trim();
    let starts_line = is_blank(&text[line_start(text, range.start)..range.start]);
    let start = comment_start(source, range.start, patch.action == Action::Remove);
    if starts_line && (rest.is_empty() || rest.starts_with("//")) {
        return start..end;
    }
    let past_blanks = |at: usize| text.len() - text[at..].trim_start_matches([' ', '\t']).len();
    match rest.is_empty() {
        true => text[..range.start].trim_end_matches([' ', '\t']).len()..range.end,
        false => past_blanks(start)..past_blanks(range.end),
    }
}

fn with_spare_blank_line(text: &str, range: Range<usize>) -> Range<usize> {
    if !text[..range.end].ends_with('\n') {
        return range;
    }
    let at_top = line_start(text, range.start) <= 3 && !text[..range.start].contains('\n');
    let above = if at_top {
        range.start
    } else {
        line_start(text, range.start - 1)
    };
    let below = line_end(text, range.end);
    let (line_above, line_below) = (
        text[above..range.start].trim(),
        text[range.end..below].trim(),
    );
    if below > range.end
        && line_below.is_empty()
        && (line_above.is_empty() || line_above.ends_with('{'))
    {
        range.start..below
    } else if line_above.is_empty() && (below == range.end || line_below.starts_with('}')) {
        above..range.end
    } else {
        range
    }
}

/// Sorted and apart.
pub fn ranges(source: &Source, removals: &[Patch]) -> Vec<Range<usize>> {
    let text = &source.text;
    let mut ranges: Vec<_> = removals
        .iter()
        .map(|patch| with_lines(source, patch))
        .collect();
    ranges.sort_by_key(|range| range.start);
    let mut merged: Vec<Range<usize>> = Vec::new();
    for range in ranges {
        match merged.last_mut() {
            Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
            // Blank lines between two removals go, unless they part what is around them.
            Some(last)
                if is_blank(&text[last.end..range.start])
                    && is_set_apart(text, last.start..range.end) =>
            {
                last.end = range.end
            }
            _ => merged.push(range),
        }
    }
    merged
        .into_iter()
        .map(|range| with_spare_blank_line(text, range))
        .collect()
}

/// Whether a blank line or the edge of a block is on either side.
fn is_set_apart(text: &str, range: Range<usize>) -> bool {
    let above = text[line_start(
        text,
        text.floor_char_boundary(range.start.saturating_sub(1)),
    )..range.start]
        .trim();
    let below = text[range.end..line_end(text, range.end)].trim();
    above.is_empty() || above.ends_with('{') || below.is_empty() || below.starts_with('}')
}
