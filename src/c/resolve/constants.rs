//! The values of constant expressions.

use crate::c::index::FileId;
use crate::c::index::bytes::{directive_end, find_word};
use crate::c::parse::{Node, fragment};
use crate::c::program::Program;
use std::cell::Cell;

/// How many names are looked up for one constant, so that cycles of macros end.
const MOST_NAMES: u32 = 32;

impl<'p> Program<'p> {
    pub fn constant(&'p self, node: Node) -> Option<i64> {
        self.evaluate(node, node.unit.file, &Cell::new(MOST_NAMES))
    }

    /// The operator and the constant that a value is compared with, read with the value on the left.
    pub fn compared<'u>(&'p self, value: Node<'u>) -> Option<(&'u str, i64)> {
        let (_, operator, other) = value.comparison()?;
        Some((operator, self.constant(other)?))
    }

    fn evaluate(&'p self, node: Node, from: FileId, names_left: &Cell<u32>) -> Option<i64> {
        let node = node.without_casts();
        let value = |node| self.evaluate(node, from, names_left);
        if let Some(literal) = node.integer() {
            Some(literal)
        } else if let Some(operand) = node.unary("-") {
            value(operand)?.checked_neg()
        } else if let Some(operand) = node.unary("~") {
            Some(!value(operand)?)
        } else if node.called() == Some("BIT") {
            1_i64.checked_shl(value(node.argument(0)?)?.try_into().ok()?)
        } else if let Some((operator, left, right)) = node.binary() {
            let (left, right) = (value(left)?, value(right)?);
            match operator {
                "+" => left.checked_add(right),
                "-" => left.checked_sub(right),
                "*" => left.checked_mul(right),
                "/" => left.checked_div(right),
                "<<" => left.checked_shl(right.try_into().ok()?),
                ">>" => left.checked_shr(right.try_into().ok()?),
                "|" => Some(left | right),
                _ => None,
            }
        } else {
            self.named_constant(
                node.name().filter(|_| node.var().is_none())?,
                from,
                names_left,
            )
        }
    }

    fn named_constant(&'p self, name: &str, from: FileId, names_left: &Cell<u32>) -> Option<i64> {
        match name {
            "NULL" | "false" => return Some(0),
            "true" => return Some(1),
            "INT_MAX" | "S32_MAX" | "REFCOUNT_MAX" => return Some(i32::MAX.into()),
            "INT_MIN" | "S32_MIN" => return Some(i32::MIN.into()),
            "UINT_MAX" | "U32_MAX" => return Some(u32::MAX.into()),
            "LONG_MAX" => return Some(i64::MAX),
            _ if name.bytes().any(|byte| byte.is_ascii_lowercase()) => return None,
            _ => {}
        }
        names_left.set(names_left.get().checked_sub(1)?);
        let macros = self.macros(name, from);
        let mut values: Vec<Option<i64>> = macros
            .iter()
            .filter(|unit| !unit.source.is_disabled(unit.range.start))
            .map(|unit| self.evaluate(unit.macro_value()?, unit.file, names_left))
            .collect();
        // Plain numbers and enumerators are not in the index, so they are sought in the text nearby.
        for &file in std::iter::once(&from).chain(self.index.includes.direct(from)) {
            let (offsets, texts): (Vec<_>, Vec<_>) = self.spelled_values(name, file).unzip();
            if (offsets.iter()).any(|&at| self.is_undefined_in_other_arm(name, file, at, &offsets))
            {
                return None;
            }
            let evaluated = |text| self.evaluate(fragment(text).macro_value()?, file, names_left);
            values.extend(texts.into_iter().map(evaluated));
            if !values.is_empty() {
                break;
            }
        }
        values.dedup();
        if let [only] = values[..] { only } else { None }
    }

    /// The offset and text of each `#define name text` and `name = text,` in a file.
    fn spelled_values(
        &'p self,
        name: &'p str,
        file: FileId,
    ) -> impl Iterator<Item = (usize, &'p str)> {
        const LARGEST_SEARCHED: usize = 1 << 20;
        let source = Some(file)
            .filter(|&file| self.index.file(file).length < LARGEST_SEARCHED)
            .and_then(|file| self.source(file));
        let text = source.map_or("", |source| &source.text);
        let is_compiled = move |&at: &usize| source.is_some_and(|it| !it.is_disabled(at));
        let places = find_word(text.as_bytes(), name).filter(is_compiled);
        places.filter_map(move |at| {
            let after = at + name.len();
            if text[..at].trim_end().ends_with("define") {
                return Some((at, text.get(after..directive_end(text.as_bytes(), after))?));
            }
            let value = text[after..]
                .trim_start()
                .strip_prefix('=')
                .filter(|value| !value.starts_with('='))?;
            Some((at, value.split([',', '}', ';']).next()?))
        })
    }
}
