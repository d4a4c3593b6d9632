//! Refuses input on which a recursive parser could run out of stack.

use crate::model::LineIndex;
use ra_ap_parser::{Edition, LexedStr, SyntaxKind::*};

/// Larger than any generated binding that is likely to be met.
const MOST_BYTES: usize = 64 << 20;

/// Each token of an unfinished expression or type may be one more level of the tree.
const MOST_OPEN_TOKENS: usize = 4000;

/// The parser takes time that grows with the square of the depth.
const MOST_BRACKETS: usize = 256;

/// What is unfinished inside one pair of brackets.
#[derive(Default)]
struct Level {
    /// Tokens since the last comma or statement.
    run: usize,
    /// Angle brackets and closures, which a comma does not finish.
    lasting: usize,
    /// The sum over the enclosing levels.
    outside: usize,
}

pub fn check(text: &str, lines: &LineIndex) -> Result<(), String> {
    if text.len() > MOST_BYTES {
        let most = MOST_BYTES >> 20;
        return Err(format!("larger than the limit of {most} MiB for Rust"));
    }
    let tokens = LexedStr::new(Edition::Edition2021, text);
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    let mut previous = SEMICOLON;
    let mut in_attribute = Vec::new();
    for at in (0..tokens.len()).filter(|&at| !tokens.kind(at).is_trivia()) {
        let kind = tokens.kind(at);
        let starts_statement = kind.is_any_identifier() || kind.is_literal() || kind == POUND;
        if previous == R_CURLY && starts_statement && !matches!(kind, ELSE_KW | AS_KW) {
            (level.run, level.lasting) = (0, 0);
        }
        level.run += 1;
        match kind {
            L_PAREN | L_BRACK | L_CURLY => {
                in_attribute.push(previous == POUND);
                let outside = level.outside + level.run + level.lasting;
                outer.push(std::mem::take(&mut level));
                level.outside = outside;
            }
            R_PAREN | R_BRACK | R_CURLY => {
                level = outer.pop().unwrap_or_default();
                if in_attribute.pop() == Some(true) {
                    level.run = level.run.saturating_sub(2);
                }
            }
            SEMICOLON => (level.run, level.lasting) = (0, 0),
            COMMA => level.run = 0,
            L_ANGLE if previous == L_ANGLE => level.lasting = level.lasting.saturating_sub(1),
            L_ANGLE => level.lasting += 1,
            R_ANGLE if previous != MINUS => level.lasting = level.lasting.saturating_sub(1),
            PIPE if !ends_operand(previous) && previous != COMMA => level.lasting += 1,
            _ => {}
        }
        let open_tokens = level.outside + level.run + level.lasting;
        let measures = [
            (outer.len(), MOST_BRACKETS, "brackets"),
            (open_tokens, MOST_OPEN_TOKENS, "tokens"),
        ];
        if let Some((_, most, what)) = measures.iter().find(|(found, most, _)| found > most) {
            let line = lines.line(tokens.text_start(at));
            return Err(format!(
                "line {line}: nested beyond the limit of {most} open {what}"
            ));
        }
        previous = kind;
    }
    Ok(())
}

fn ends_operand(kind: ra_ap_parser::SyntaxKind) -> bool {
    kind.is_literal() || matches!(kind, IDENT | UNDERSCORE | R_PAREN | R_BRACK | R_CURLY)
}
