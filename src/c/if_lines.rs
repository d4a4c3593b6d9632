//! Reads the condition of a piece of code from the `#if` lines around it.

use super::condition::Condition;
use super::directives::Directive;
use super::parse::{Mode, Stmt, StmtId, Token, Unit, lex};
use super::source::Source;
use crate::release::Release;
use std::ops::Range;
use std::sync::Arc;

/// A longer `#if` line, or chain of `#elif`s, is not understood.
const LONGEST: usize = 200;

impl Source {
    /// When the code at `offset` is compiled.
    pub fn condition_at(&self, offset: usize) -> Condition {
        let Some(last) = self.directives_before(offset).last() else {
            return Condition::All(Arc::default());
        };
        let own = |arm: &Directive| {
            Condition::All([self.not_taken(arm.previous_arm), self.own_test(arm)].into())
        };
        let arms = last.arms.iter().filter_map(|&arm| self.directive_at(arm));
        let known = last
            .condition
            .get_or_init(|| Condition::All(arms.map(own).collect()));
        known.clone()
    }

    /// Whether the code at `offset` stands under `#if 0`. Cheaper than its whole condition.
    pub fn is_disabled(&self, offset: usize) -> bool {
        let mut arms = (self.arms_at(offset).iter()).filter_map(|&arm| self.directive_at(arm));
        arms.any(|arm| {
            arm.argument(&self.text).starts_with('0') && self.own_test(arm).never_holds()
        })
    }

    /// That neither the arm which starts at `last`, nor one before it in its group, is taken.
    fn not_taken(&self, last: Option<usize>) -> Condition {
        let arms = std::iter::successors(last.and_then(|last| self.directive_at(last)), |arm| {
            self.directive_at(arm.previous_arm?)
        });
        let skipped = arms.take(LONGEST).map(|arm| self.own_test(arm).negated());
        Condition::All(skipped.collect())
    }

    fn directive_at(&self, start: usize) -> Option<&Directive> {
        let found = self.directives_before(start + 1).last();
        found.filter(|directive| directive.start == start)
    }

    fn own_test(&self, directive: &Directive) -> Condition {
        directive
            .test
            .get_or_init(|| self.read_test(directive))
            .clone()
    }

    fn read_test(&self, directive: &Directive) -> Condition {
        let text = directive.argument(&self.text);
        let (tokens, _) = lex(text, 0..text.len(), Mode::MacroBody);
        let line = IfLine {
            source: self,
            text,
            tokens: &tokens,
        };
        match directive.keyword(&self.text) {
            "else" => Condition::Constant(true),
            _ if tokens.is_empty() || tokens.len() > LONGEST => Condition::Unknown,
            "ifdef" | "elifdef" => line.defined(line.word(0)),
            "ifndef" | "elifndef" => line.defined(line.word(0)).negated(),
            _ => line.read(0..tokens.len()),
        }
    }
}

impl Unit {
    /// When a statement is compiled. That may be the empty arm which stands for a missing `#else`.
    pub fn condition_of(&self, statement: StmtId) -> Condition {
        let node = &self.stmts[statement as usize];
        let parent = self.stmts.get(node.parent as usize).map(|it| &it.kind);
        if let (Stmt::Empty, Some(Stmt::Arms(arms))) = (&node.kind, parent)
            && let [.., last, _] = arms[..]
        {
            let around = self.stmt_span(arms[0]).start;
            return Condition::All(
                [
                    self.source.condition_at(around),
                    self.source.not_taken(Some(self.stmt_span(last).start)),
                ]
                .into(),
            );
        }
        // An arm starts with its own directive.
        self.source
            .condition_at(self.stmt_span(statement).start + 1)
    }
}

/// The expression after `#if`.
struct IfLine<'l> {
    source: &'l Source,
    text: &'l str,
    tokens: &'l [Token],
}

impl IfLine<'_> {
    fn word(&self, token: usize) -> &str {
        &self.text[self.tokens[token].range()]
    }

    /// The places of a token outside all brackets.
    fn outermost(&self, part: Range<usize>, is_wanted: impl Fn(&str) -> bool) -> Vec<usize> {
        let mut depth = 0;
        part.filter(|&token| {
            depth += self.tokens[token].nesting();
            depth == 0 && is_wanted(self.word(token))
        })
        .collect()
    }

    fn read(&self, part: Range<usize>) -> Condition {
        let words: Vec<&str> = part.clone().map(|token| self.word(token)).collect();
        let find = |operator: &str| self.outermost(part.clone(), |word| word == operator);
        let sides = |at: usize| [self.read(part.start..at), self.read(at + 1..part.end)];
        if !find("?").is_empty() {
            return Condition::Unknown;
        } else if let Some(&at) = find("||").first() {
            return Condition::All(sides(at).map(Condition::negated).into()).negated();
        } else if let Some(&at) = find("&&").first() {
            return Condition::All(sides(at).into());
        }
        let is_operator =
            |word: &str| word.starts_with(|c| "<>=+-*/%&|^".contains(c)) || word == "!=";
        let has_operator = !self.outermost(part.clone(), is_operator).is_empty();
        match words[..] {
            [] => Condition::Unknown,
            ["0"] => Condition::Constant(false),
            ["1"] => Condition::Constant(true),
            ["defined", name] | ["defined", "(", name, ")"] => self.defined(name),
            ["!", ..] if !has_operator => self.read(part.start + 1..part.end).negated(),
            ["(", .., ")"] if !has_operator => self.read(part.start + 1..part.end - 1),
            _ if let Some(condition) = version_test(&words) => condition,
            _ if words.iter().any(|word| self.source.changes_macro(word)) => Condition::Unknown,
            _ => Condition::Test(words.concat().into()),
        }
    }

    fn defined(&self, name: &str) -> Condition {
        match self.source.changes_macro(name) {
            true => Condition::Unknown,
            false => Condition::Test(format!("defined({name})").into()),
        }
    }
}

/// `LINUX_VERSION_CODE < KERNEL_VERSION(4, 11, 0)`, with any comparison and in either order.
fn version_test(words: &[&str]) -> Option<Condition> {
    let mut words = words.to_vec();
    words.retain(|word| !matches!(*word, "(" | ")" | ","));
    let (operator, release, is_flipped) = match words[..] {
        ["LINUX_VERSION_CODE", operator, ref release @ ..] => (operator, release, false),
        [ref release @ .., operator, "LINUX_VERSION_CODE"] => (operator, release, true),
        _ => return None,
    };
    let number = |digits: &str| digits.parse::<u8>().ok().map(u32::from);
    let code = match *release {
        ["KERNEL_VERSION", major, minor, patch] => {
            (number(major)? << 16) + (number(minor)? << 8) + number(patch).unwrap_or(255)
        }
        [hex] => u32::from_str_radix(hex.strip_prefix("0x")?, 16).ok()?,
        _ => return None,
    };
    let from =
        |code: u32| Condition::Since(Release::new(code >> 16, (code >> 8) & 255, code & 255));
    let (since, after) = (from(code), from(code.checked_add(1)?));
    Some(match (operator, is_flipped) {
        (">=", false) | ("<=", true) => since,
        (">", false) | ("<", true) => after,
        ("<", false) | (">", true) => since.negated(),
        ("<=", false) | (">=", true) => after.negated(),
        ("==", _) => Condition::All([since, after.negated()].into()),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str, word: &str) -> Condition {
        Source::new("", text.into()).condition_at(text.find(word).unwrap())
    }

    #[test]
    fn arms_rule_each_other_out_across_groups() {
        let text = "#ifdef A\none\n#elif B > 1\ntwo\n#else\nthree\n#endif\n\
                    #if !defined A && C\nfour\n#endif\n#if defined(A) || C\nfive\n#endif\n";
        for (first, second, excludes) in [
            ("one", "two", true),
            ("two", "three", true),
            ("one", "four", true),
            ("two", "four", false),
            ("three", "five", false),
        ] {
            let found = at(text, first).excludes(&at(text, second));
            assert_eq!(found, excludes, "{first} {second}");
        }
    }

    #[test]
    fn a_macro_that_the_file_defines_settles_nothing() {
        let text = "#ifndef A\none\n#define A 1\n#endif\n#ifdef A\ntwo\n#endif\n";
        assert!(!at(text, "one").excludes(&at(text, "two")));
    }

    #[test]
    fn version_tests_give_the_oldest_release() {
        let text = "#if (KERNEL_VERSION(4, 11, 0) > LINUX_VERSION_CODE) && X\nold\n#endif\n\
                    #if LINUX_VERSION_CODE <= KERNEL_VERSION(5,3,255)\n#else\nnew\n#endif\n";
        let any = Release::new(0, 0, 0);
        assert_eq!(at(text, "old").oldest_release(any), Some(any));
        assert_eq!(at(text, "old").oldest_release(Release::new(4, 11, 0)), None);
        assert_eq!(
            at(text, "new").oldest_release(any),
            Some(Release::new(5, 4, 0))
        );
    }
}
