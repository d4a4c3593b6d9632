//! Lays out statements that were written on one line as kernel code is laid out.

const BLOCK_HEADS: [&str; 4] = ["if (", "for (", "while (", "list_for_each_entry("];

pub fn lay_out(mut body: &str) -> String {
    let mut lines = String::new();
    while !body.trim().is_empty() {
        body = statement(body, 1, &mut lines);
    }
    lines
}

/// The length of `text` up to and including the bracket that closes its first one.
pub fn through_brackets(text: &str) -> usize {
    let mut depth = 0;
    let closes = |character| {
        depth += i32::from(character == '(') - i32::from(character == ')');
        character == ')' && depth == 0
    };
    text.find(closes).expect("unbalanced brackets") + 1
}

/// Writes the first statement of `text`, and returns the rest.
fn statement<'a>(text: &'a str, depth: usize, lines: &mut String) -> &'a str {
    let text = text.trim_start();
    if text.starts_with('#') {
        let (directive, rest) = text.split_at(text.find('\n').unwrap() + 1);
        lines.push_str(directive);
        return rest;
    }
    let indent = "\t".repeat(depth);
    if !BLOCK_HEADS.iter().any(|head| text.starts_with(head)) {
        let (simple, rest) = text.split_at(text.find(';').expect(text) + 1);
        lines.push_str(&format!("{indent}{simple}\n"));
        return rest;
    }
    let (head, rest) = text.split_at(through_brackets(text));
    lines.push_str(&format!("{indent}{head}"));
    let rest = branch(rest, depth, lines);
    let Some(rest) = rest.trim_start().strip_prefix("else ") else {
        return rest;
    };
    if lines.ends_with("}\n") {
        lines.pop();
        lines.push_str(" else");
    } else {
        lines.push_str(&format!("{indent}else"));
    }
    branch(rest, depth, lines)
}

fn branch<'a>(text: &'a str, depth: usize, lines: &mut String) -> &'a str {
    let Some(mut rest) = text.trim_start().strip_prefix('{') else {
        lines.push('\n');
        return statement(text, depth + 1, lines);
    };
    lines.push_str(" {\n");
    while !rest.trim_start().starts_with('}') {
        rest = statement(rest, depth + 1, lines);
    }
    lines.push_str(&format!("{}}}\n", "\t".repeat(depth)));
    &rest.trim_start()[1..]
}
