//! Decides what the parser sees of each `#if`.
//!
//! Arms that hold whole statements stay, and become branches. Of any other group only one arm
//! can be parsed at a time: the first; or, with an offset in focus, the one around
//! it and the last of the other groups, so that two parses cover most items.

use super::lex::{Kind, Token};

struct Group {
    /// The positions in the output of the `#if` and of each `#else` or `#elif`.
    directives: Vec<usize>,
    depth_at_start: i32,
    holds_statements: bool,
}

fn ends_statement(token: Option<&Token>) -> bool {
    token.is_none_or(|token| {
        matches!(token.symbol, [b';' | b'{' | b'}' | b':', ..])
            || matches!(token.kind, Kind::If | Kind::Else | Kind::EndIf)
    })
}

/// How deep `#if`s may nest within one item.
pub const DEEPEST_CONDITIONAL: usize = 256;

/// `None` if they nest too deeply.
pub fn select_arms(tokens: Vec<Token>, text: &str, focus: Option<usize>) -> Option<Vec<Token>> {
    if !tokens
        .iter()
        .any(|token| matches!(token.kind, Kind::If | Kind::Else | Kind::EndIf))
    {
        return Some(tokens);
    }
    let continues_statement = |index: usize| {
        tokens
            .get(index)
            .is_some_and(|next| &text[next.range()] == "else" || next.is(",") || next.is(")"))
    };
    let mut output: Vec<Token> = Vec::with_capacity(tokens.len());
    let mut open: Vec<Group> = Vec::new();
    let (mut depth, mut strays) = (0, 0);
    for (index, &token) in tokens.iter().enumerate() {
        if !matches!(token.kind, Kind::If | Kind::Else | Kind::EndIf) {
            depth += token.nesting();
            if let Some(group) = open.last_mut() {
                group.holds_statements &= depth >= group.depth_at_start;
            }
            output.push(token);
            continue;
        }
        if open.len() > DEEPEST_CONDITIONAL || strays > DEEPEST_CONDITIONAL {
            return None;
        }
        if token.kind == Kind::If {
            open.push(Group {
                directives: Vec::new(),
                depth_at_start: depth,
                holds_statements: true,
            });
        } else if open.is_empty() {
            // The item began inside the group.
            strays += 1;
            open.push(Group {
                directives: vec![0],
                depth_at_start: 0,
                holds_statements: false,
            });
            output.insert(
                0,
                Token {
                    kind: Kind::If,
                    start: 0,
                    end: 0,
                    ..token
                },
            );
        }
        let Some(group) = open.last_mut() else {
            continue;
        };
        group.holds_statements &= depth == group.depth_at_start
            && ends_statement(output.last())
            && !continues_statement(index + 1);
        group.directives.push(output.len());
        output.push(token);
        depth = group.depth_at_start;
        if token.kind == Kind::EndIf
            && let Some(group) = open.pop().filter(|group| !group.holds_statements)
        {
            depth += keep_one_arm(&mut output, &group.directives, focus);
        }
    }
    while let Some(mut group) = open.pop() {
        group.directives.push(output.len());
        output.push(Token {
            start: u32::MAX,
            end: u32::MAX,
            kind: Kind::EndIf,
            symbol: [0; 3],
        });
        keep_one_arm(&mut output, &group.directives, focus);
    }
    Some(output)
}

/// Returns how many brackets the arm that stays leaves open.
fn keep_one_arm(output: &mut Vec<Token>, directives: &[usize], focus: Option<usize>) -> i32 {
    let in_focus = |arm: &&[usize]| {
        focus.is_some_and(|at| {
            (output[arm[0]].start as usize..output[arm[1]].start as usize).contains(&at)
        })
    };
    let usual = if focus.is_some() {
        &directives[directives.len() - 2..]
    } else {
        directives
    };
    let arm = directives.windows(2).find(in_focus).unwrap_or(usual);
    output.truncate(arm[1]);
    output.drain(directives[0]..=arm[0]);
    output[directives[0]..]
        .iter()
        .map(|token| token.nesting())
        .sum()
}
