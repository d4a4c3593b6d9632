//! Comparing two texts line by line.

use similar::{Algorithm, DiffOp, DiffTag};

/// The lines of `text`, each with its line end.
pub fn split(text: &[u8]) -> Vec<&[u8]> {
    let mut lines = Vec::new();
    let mut start = 0;
    for newline in memchr::memchr_iter(b'\n', text) {
        lines.push(&text[start..=newline]);
        start = newline + 1;
    }
    if start < text.len() {
        lines.push(&text[start..]);
    }
    lines
}

/// Myers' algorithm is quadratic in the number of changes, so long texts go through it in windows.
pub fn compare(old: &[&[u8]], new: &[&[u8]]) -> Vec<DiffOp> {
    const WINDOW: usize = 512;
    let mut all: Vec<DiffOp> = Vec::new();
    let (mut old_at, mut new_at, mut window) = (0, 0, WINDOW);
    loop {
        let (old_end, new_end) = (
            old.len().min(old_at + window),
            new.len().min(new_at + window),
        );
        let mut steps =
            similar::capture_diff(Algorithm::Myers, old, old_at..old_end, new, new_at..new_end);
        let is_last = (old_end, new_end) == (old.len(), new.len());
        if !is_last {
            // What a window says of its second half may be an effect of its edge.
            let is_equal = |step: &DiffOp| step.tag() == DiffTag::Equal;
            let matched: usize = steps
                .iter()
                .filter(|step| is_equal(step))
                .map(|step| step.old_range().len())
                .sum();
            let anchor = steps
                .iter()
                .rposition(|step| is_equal(step) && step.old_range().start < old_at + window / 2);
            let Some(anchor) = anchor.filter(|_| matched > window / 3) else {
                window *= 2;
                continue;
            };
            steps.truncate(anchor + 1);
            (old_at, new_at, window) = (
                steps[anchor].old_range().end,
                steps[anchor].new_range().end,
                WINDOW,
            );
        }
        if let (Some(DiffOp::Equal { len, .. }), Some(&DiffOp::Equal { len: more, .. })) =
            (all.last_mut(), steps.first())
        {
            *len += more;
            steps.remove(0);
        }
        all.extend(steps);
        if is_last {
            return all;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_find_just_the_changed_lines() {
        let old: Vec<String> = (0..5000).map(|line| format!("{line}\n")).collect();
        let mut new = old.clone();
        new.iter_mut()
            .step_by(100)
            .for_each(|line| line.insert(0, 'x'));
        new.splice(2010..2010, (0..1500).map(|line| format!("new {line}\n")));
        let (old, new) = (old.concat(), new.concat());
        let steps = compare(&split(old.as_bytes()), &split(new.as_bytes()));
        let changes = steps.iter().filter(|step| step.tag() != DiffTag::Equal);
        let count = |(removed, added), step: &DiffOp| {
            (
                removed + step.old_range().len(),
                added + step.new_range().len(),
            )
        };
        assert_eq!(changes.fold((0, 0), count), (50, 1550));
    }
}
