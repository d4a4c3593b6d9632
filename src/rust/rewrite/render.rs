//! Applies nested patches to a file's text.

use super::removal;
use crate::model::{Edit, apply_edits};
use crate::rust::patch::{Action, Patch, Piece, newline_at};
use crate::rust::syntax::Source;
use std::cmp::Reverse;
use std::ops::Range;

#[derive(Default)]
pub struct Rendered {
    pub text: String,
    /// The offset at which each new call or changed import ends.
    pub changed_ends: Vec<usize>,
}

pub fn render(source: &Source, patches: Vec<Patch>) -> Rendered {
    let (removals, replacements): (Vec<_>, Vec<_>) = patches
        .into_iter()
        .partition(|patch| !matches!(patch.action, Action::Replace(_)));
    let removals = removal::ranges(source, &removals)
        .into_iter()
        .map(|range| (range, Vec::new()));
    let replacements = replacements
        .into_iter()
        .filter_map(|patch| match patch.action {
            Action::Replace(pieces) => Some((patch.range, pieces)),
            _ => None,
        });
    let mut patches: Vec<_> = removals.chain(replacements).collect();
    // Of two with one range, the one that keeps all of it goes around the other.
    patches.sort_by_key(|(range, pieces)| {
        (
            range.start,
            Reverse(range.end),
            !pieces.contains(&Piece::keep_range(range.clone())),
        )
    });
    patches.dedup();
    let mut rendered = Rendered::default();
    rendered.copy(&source.text, 0..source.text.len(), &patches, 0);
    rendered
}

/// The text with `edits`; of two that overlap, only the outer one is made.
pub fn edited(source: &Source, edits: &mut Vec<Edit>) -> String {
    edits.sort_by_key(|edit| (edit.range.start, Reverse(edit.range.end)));
    edits.dedup_by(|inner, outer| inner.range.start < outer.range.end);
    let bytes = apply_edits(source.text.as_bytes(), edits);
    bytes
        .and_then(|bytes| String::from_utf8(bytes).ok())
        .unwrap_or_else(|| source.text.clone())
}

impl Rendered {
    fn copy(
        &mut self,
        text: &str,
        range: Range<usize>,
        patches: &[(Range<usize>, Vec<Piece>)],
        dedent: usize,
    ) {
        let mut copied = range.start;
        let first = patches.partition_point(|(patched, _)| patched.start < range.start);
        for (at, (patched, pieces)) in patches.iter().enumerate().skip(first) {
            if patched.start > range.end {
                break;
            }
            if patched.start < copied || patched.end > range.end {
                continue;
            }
            self.push(&text[copied..patched.start], dedent);
            for piece in pieces {
                match piece {
                    Piece::Text(new) => {
                        self.push(&new.replace('\n', newline_at(text, patched.start)), dedent)
                    }
                    Piece::Keep {
                        range,
                        dedent: more,
                    } => self.copy(text, range.clone(), &patches[at + 1..], dedent + more),
                    Piece::TypeName => self.text.push_str("Refcount"),
                    Piece::Reflow => self.changed_ends.push(self.text.len()),
                }
            }
            copied = patched.end;
        }
        self.push(&text[copied..range.end], dedent);
    }

    fn push(&mut self, text: &str, dedent: usize) {
        if dedent == 0 {
            return self.text.push_str(text);
        }
        for line in text.split_inclusive('\n') {
            let blanks = line.len() - line.trim_start_matches([' ', '\t']).len();
            let cut = if self.text.ends_with('\n') {
                blanks.min(dedent)
            } else {
                0
            };
            self.text.push_str(&line[cut..]);
        }
    }
}
