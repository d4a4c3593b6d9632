//! Diffs, reports and writes. Knows no language.
