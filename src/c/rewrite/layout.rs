//! Keeps columns as they were once names have grown: continuation lines, aligned members, trailing
//! comments and backslashes. Wraps a line that the edits would take past the limit.

use crate::c::parse::{Mode, Token, lex};
use crate::c::source::Source;
use crate::model::Edit;
use std::collections::BTreeMap;
use std::ops::Range;

const TAB: usize = 8;
/// checkpatch's limit.
const WIDEST: usize = 100;
/// Nobody aligns anything on a longer line.
const LONGEST_ALIGNED: usize = 1000;

fn advance(column: usize, bytes: &[u8]) -> usize {
    bytes.iter().fold(column, |column, &byte| match byte {
        b'\n' => 0,
        b'\t' => (column / TAB + 1) * TAB,
        0x80..0xc0 => column,
        _ => column + 1,
    })
}

fn padding(from: usize, to: usize, with_tabs: bool) -> String {
    let tabs = if with_tabs {
        (to / TAB).saturating_sub(from / TAB)
    } else {
        0
    };
    "\t".repeat(tabs)
        + &" ".repeat(if tabs > 0 {
            to % TAB
        } else {
            to.saturating_sub(from)
        })
}

struct Layout<'a> {
    source: &'a Source,
    edits: &'a [Edit],
    /// The changes of white space so far, by their start.
    added: BTreeMap<usize, Edit>,
}

/// `edits` is sorted. The result changes only white space, and overlaps none of them.
pub fn realign(source: &Source, items: &[(Range<usize>, Mode)], edits: &[Edit]) -> Vec<Edit> {
    let mut layout = Layout {
        source,
        edits,
        added: BTreeMap::new(),
    };
    for (item, mode) in items {
        let (tokens, _) = lex(&source.text, item.clone(), *mode);
        let mut open: Vec<usize> = Vec::new();
        let on_one_line = |a: &Token, b: &Token| {
            !source.bytes()[a.start as usize..b.start as usize].contains(&b'\n')
        };
        for line in tokens.chunk_by(on_one_line) {
            layout.line(line, &mut open, *mode);
        }
    }
    layout.added.into_values().collect()
}

impl Layout<'_> {
    fn edits_in(&self, range: Range<usize>) -> &[Edit] {
        let first = self
            .edits
            .partition_point(|edit| edit.range.end < range.start);
        &self.edits[first
            ..first + self.edits[first..].partition_point(|edit| edit.range.start <= range.end)]
    }

    fn is_free(&self, range: Range<usize>) -> bool {
        !self.edits_in(range.clone()).iter().any(|edit| {
            edit.range.start < range.end && range.start < edit.range.end
                || edit.range.is_empty() && range.contains(&edit.range.start)
        })
    }

    fn line_start(&self, offset: usize) -> Option<usize> {
        let from = offset.saturating_sub(LONGEST_ALIGNED);
        memchr::memrchr(b'\n', &self.source.bytes()[from..offset])
            .map(|at| from + at + 1)
            .or((from == 0).then_some(0))
    }

    /// The column of `offset`, before and after the edits.
    fn columns(&self, offset: usize) -> Option<(usize, usize)> {
        let (bytes, start) = (self.source.bytes(), self.line_start(offset)?);
        let mut edits: Vec<&Edit> = self
            .edits_in(start..offset)
            .iter()
            .chain(self.added.range(start..offset).map(|(_, edit)| edit))
            .collect();
        edits.retain(|edit| {
            edit.range.end <= offset
                && edit.range.end >= start
                && !(edit.range.end == start && edit.range.start < start)
        });
        edits.sort_by_key(|edit| (edit.range.start, edit.range.end));
        let (mut at, mut column) = (start, 0);
        for edit in edits {
            column = advance(
                advance(column, bytes.get(at..edit.range.start)?),
                &edit.text,
            );
            at = edit.range.end;
        }
        Some((
            advance(0, &bytes[start..offset]),
            advance(column, &bytes[at..offset]),
        ))
    }

    fn set_gap(&mut self, gap: Range<usize>, text: String) {
        if self.is_free(gap.clone()) && self.source.text[gap.clone()] != text {
            self.added.insert(gap.start, Edit::replace(gap, text));
        }
    }

    fn line(&mut self, tokens: &[Token], open: &mut Vec<usize>, mode: Mode) {
        let (first, last) = (
            tokens[0].start as usize,
            tokens[tokens.len() - 1].end as usize,
        );
        self.follow_parenthesis(first, open);
        let is_changed = last - first < LONGEST_ALIGNED
            && (!self.edits_in(first..last).is_empty()
                || self
                    .added
                    .range(..first)
                    .next_back()
                    .is_some_and(|(_, edit)| edit.range.end == first));
        let mut breaks = Vec::new();
        for (index, token) in tokens.iter().enumerate() {
            match token.symbol {
                [b'(', ..] => open.push(token.end as usize),
                [b')', ..] => drop(open.pop()),
                [b'{' | b'}', ..] if index + 1 == tokens.len() => open.clear(),
                _ => {}
            }
            if is_changed {
                let gap = token.end as usize
                    ..crate::c::index::bytes::skip_blanks(self.source.bytes(), token.end as usize);
                self.keep_column(gap.clone());
                let may_break = matches!(
                    token.symbol,
                    [b',', ..]
                        | [b'&', b'&', 0]
                        | [b'|', b'|', 0]
                        | [b'<' | b'>' | b'=' | b'!', b'=', 0]
                        | [b'<' | b'>', 0, 0]
                ) && index + 1 < tokens.len();
                breaks.extend(open.last().filter(|_| may_break).map(|&inside| {
                    (
                        open.len() * 2
                            + usize::from(!matches!(token.symbol[0], b',' | b'&' | b'|')),
                        gap,
                        inside,
                    )
                }));
            }
        }
        if is_changed && mode == Mode::Code {
            self.wrap(last, &breaks);
        }
    }

    /// A line that started just inside an open parenthesis still does.
    fn follow_parenthesis(&mut self, first: usize, open: &[usize]) {
        let Some(&outermost) = open.first() else {
            return;
        };
        let is_touched = self
            .line_start(outermost)
            .is_some_and(|start| !self.edits_in(start..first).is_empty());
        let Some(start) = self
            .line_start(first)
            .filter(|_| is_touched && self.source.starts_line(first))
        else {
            return;
        };
        let indent = &self.source.bytes()[start..first];
        let old = advance(0, indent);
        if let Some((_, new)) = open
            .iter()
            .rev()
            .take(8)
            .filter_map(|&inside| self.columns(inside))
            .find(|&(column, _)| column == old)
            .filter(|&(_, new)| new != old)
        {
            self.set_gap(start..first, padding(0, new, indent.contains(&b'\t')));
        }
    }

    /// What stood after a tab or several spaces stays in its column, if there is room.
    fn keep_column(&mut self, gap: Range<usize>) {
        let blank = &self.source.bytes()[gap.clone()];
        let ends_line = matches!(self.source.bytes().get(gap.end), None | Some(b'\r' | b'\n'));
        if (blank.len() < 2 && blank != b"\t") || ends_line {
            return;
        }
        let Some((old, new)) = self.columns(gap.start) else {
            return;
        };
        let wanted = advance(old, blank);
        if advance(new, blank) != wanted {
            let has_tabs = blank.contains(&b'\t');
            self.set_gap(
                gap,
                if new < wanted {
                    padding(new, wanted, has_tabs)
                } else {
                    " ".to_owned()
                },
            );
        }
    }

    /// Breaks at the outermost comma, logical operator or comparison that leaves both parts short enough.
    fn wrap(&mut self, end: usize, breaks: &[(usize, Range<usize>, usize)]) {
        let Some((_, width)) = self
            .columns(end)
            .filter(|&(old, new)| old <= WIDEST && new > WIDEST)
        else {
            return;
        };
        let fits = |(depth, gap, inside): &(usize, Range<usize>, usize)| {
            let (rest, indent) = (self.columns(gap.end)?.1, self.columns(*inside)?.1);
            (rest <= WIDEST && indent + width - rest <= WIDEST && self.is_free(gap.clone()))
                .then_some((std::cmp::Reverse(*depth), gap.start, gap.end, indent))
        };
        if let Some((_, start, end, indent)) = breaks.iter().filter_map(fits).max() {
            self.set_gap(
                start..end,
                format!("{}{}", self.source.newline(start), padding(0, indent, true)),
            );
        }
    }
}
