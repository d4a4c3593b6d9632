//! What only the 2015 edition allows, respelled at the same offsets so that the parser takes it.

use ra_ap_parser::{Edition, LexedStr, SyntaxKind::*};

pub fn respelled(text: &str) -> String {
    let lexed = LexedStr::new(Edition::Edition2015, text);
    let tokens: Vec<_> = (0..lexed.len())
        .filter(|&at| !lexed.kind(at).is_trivia())
        .collect();
    let kind = |at: usize| tokens.get(at).map_or(EOF, |&token| lexed.kind(token));
    let mut result = text.to_owned();
    let mut put = |at: usize, new: &str| {
        let start = lexed.text_start(tokens[at]);
        if text.get(start..start + new.len()).is_some() {
            result.replace_range(start..start + new.len(), new);
        }
    };
    for at in 0..tokens.len() {
        match [kind(at), kind(at + 1), kind(at + 2), kind(at + 3)] {
            // `0...9` in a pattern.
            [DOT, DOT, DOT, next] if next != R_PAREN => put(at + 2, "="),
            // `fn read(&self, Vec<u8>);` in a trait becomes a macro call, whose names still count.
            [FN_KW, IDENT, ..] => {
                let (mut depth, mut unnamed) = (0, 0);
                let end = (at..tokens.len()).find(|&next| {
                    match kind(next) {
                        L_PAREN | L_BRACK => depth += 1,
                        R_PAREN | R_BRACK => depth -= 1,
                        _ => {}
                    }
                    let starts_parameter = depth == 1
                        && matches!(kind(next), L_PAREN | COMMA)
                        && kind(next + 1) != R_PAREN;
                    let is_named = kind(next + 2) == COLON && kind(next + 3) != COLON;
                    unnamed += usize::from(
                        starts_parameter
                            && !is_named
                            && !(next..next + 5)
                                .take_while(|&it| it == next || kind(it) != COMMA)
                                .any(|it| kind(it) == SELF_KW),
                    );
                    depth <= 0 && matches!(kind(next), SEMICOLON | L_CURLY | R_CURLY)
                });
                if let Some(end) = end.filter(|&end| kind(end) == SEMICOLON && unnamed > 0) {
                    put(at, "m!{");
                    put(end, "}");
                    if at > 0 && kind(at - 1) == UNSAFE_KW {
                        put(at - 1, "      ");
                    }
                }
            }
            _ => {}
        }
    }
    result
}
