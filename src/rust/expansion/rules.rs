//! Applies the rules of a `macro_rules!` to one call, with no hygiene.

use super::tokens::Tree::{self, Group, Token};

/// What a call gives to a variable, in these turns of the repetitions around it.
struct Binding<'t, 'a> {
    name: &'a str,
    turns: Vec<usize>,
    value: &'t [Tree<'a>],
    is_expression: bool,
}

/// `$( body ) separator *`, and the trees after it.
struct Repetition<'t, 'a> {
    body: &'t [Tree<'a>],
    separator: &'t [Tree<'a>],
    rest: &'t [Tree<'a>],
}

fn repetition<'t, 'a>(trees: &'t [Tree<'a>]) -> Option<Repetition<'t, 'a>> {
    let [Token("$", _), Group("(", body), after @ ..] = trees else {
        return None;
    };
    let length = (after.iter()).position(|it| matches!(it.text(), "*" | "+" | "?"))?;
    Some(Repetition {
        body,
        separator: &after[..length],
        rest: &after[length + 1..],
    })
}

/// The body of the first rule that takes these arguments, with them in place.
pub fn expand<'a>(rules: &[Tree<'a>], arguments: &[Tree<'a>]) -> Option<Vec<Tree<'a>>> {
    rules.split(|it| it.text() == ";").find_map(|rule| {
        let [Group(_, pattern), .., Group(_, body)] = rule else {
            return None;
        };
        let mut bindings = Vec::new();
        let left = take(pattern, arguments, &[], &mut bindings)?;
        left.is_empty().then(|| fill(body, &[], &bindings))
    })
}

/// Matches the start of `input`, and gives what is left of it.
fn take<'t, 'a>(
    mut pattern: &[Tree<'a>],
    mut input: &'t [Tree<'a>],
    turns: &[usize],
    bindings: &mut Vec<Binding<'t, 'a>>,
) -> Option<&'t [Tree<'a>]> {
    loop {
        (pattern, input) = match (pattern, input) {
            ([], _) => return Some(input),
            _ if let Some(repeated) = repetition(pattern) => {
                (repeated.rest, take_each(&repeated, input, turns, bindings))
            }
            (
                [
                    Token("$", _),
                    Token(name, _),
                    Token(":", _),
                    Token(kind, _),
                    rest @ ..,
                ],
                _,
            ) => {
                let (value, left) = input.split_at_checked(fragment_length(kind, input)?)?;
                bindings.push(Binding {
                    name,
                    turns: turns.to_vec(),
                    value,
                    is_expression: *kind == "expr",
                });
                (rest, left)
            }
            ([wanted, rest @ ..], [given, left @ ..]) if wanted.text() == given.text() => {
                if let (Group(_, wanted), Group(_, given)) = (wanted, given) {
                    take(wanted, given, turns, bindings).filter(|left| left.is_empty())?;
                }
                (rest, left)
            }
            _ => return None,
        };
    }
}

fn take_each<'t, 'a>(
    repeated: &Repetition<'_, 'a>,
    mut input: &'t [Tree<'a>],
    turns: &[usize],
    bindings: &mut Vec<Binding<'t, 'a>>,
) -> &'t [Tree<'a>] {
    for turn in 0.. {
        let (bound, turns) = (bindings.len(), [turns, &[turn]].concat());
        let separator = if turn == 0 { &[] } else { repeated.separator };
        let left = take(separator, input, &turns, bindings)
            .and_then(|left| take(repeated.body, left, &turns, bindings));
        match left.filter(|left| left.len() < input.len()) {
            Some(left) => input = left,
            None => {
                bindings.truncate(bound);
                break;
            }
        }
    }
    input
}

/// How many trees a fragment of this kind takes. Only a few tokens may follow each kind.
fn fragment_length(kind: &str, input: &[Tree]) -> Option<usize> {
    let text = |at: usize| input.get(at).map_or("", Tree::text);
    let is_type = matches!(kind, "ty" | "path");
    let length = match kind {
        "vis" if text(0) == "pub" => return Some(1 + usize::from(text(1) == "(")),
        "vis" => return Some(0),
        "ident" => usize::from(input.first()?.is_word()),
        "literal" if text(0) == "-" => 2,
        "literal" => usize::from(
            text(0).starts_with(|it: char| it.is_ascii_digit())
                || text(0).ends_with(['"', '\'', '#'])
                || matches!(text(0), "true" | "false"),
        ),
        "block" => usize::from(text(0) == "{"),
        "tt" | "lifetime" => 1,
        _ => {
            let mut angles = 0_u32;
            let ends = |&at: &usize| {
                let before = at.checked_sub(1).map_or("", text);
                match text(at) {
                    "<" if is_type || before == ":" || angles > 0 => angles += 1,
                    ">" if before != "-" => angles = angles.saturating_sub(1),
                    _ if angles > 0 => {}
                    "," | ";" => return true,
                    "=" => return !matches!(kind, "expr" | "stmt" | "meta") || text(at + 1) == ">",
                    "{" | "as" | "where" if is_type => return true,
                    "if" | "in" if kind.starts_with("pat") => return true,
                    _ => {}
                }
                false
            };
            (0..input.len()).find(ends).unwrap_or(input.len())
        }
    };
    (length > 0).then_some(length)
}

fn fill<'a>(mut body: &[Tree<'a>], turns: &[usize], bindings: &[Binding<'_, 'a>]) -> Vec<Tree<'a>> {
    let mut out = Vec::new();
    let bound = |name| (bindings.iter()).find(|it| it.name == name && turns.starts_with(&it.turns));
    loop {
        body = match body {
            [] => return out,
            _ if let Some(repeated) = repetition(body) => {
                let all = (0..).map(|turn| [turns, &[turn]].concat());
                let has_turn = |turns: &Vec<usize>| {
                    (bindings.iter())
                        .any(|it| it.turns.starts_with(turns) && names(repeated.body, it.name))
                };
                for (index, turns) in all.take_while(has_turn).enumerate() {
                    out.extend_from_slice(if index == 0 { &[] } else { repeated.separator });
                    out.extend(fill(repeated.body, &turns, bindings));
                }
                repeated.rest
            }
            [Token("$", _), Token(name, _), rest @ ..] => {
                match bound(*name) {
                    Some(it) if it.is_expression && it.value.len() > 1 => {
                        out.push(Group("(", it.value.to_vec()))
                    }
                    Some(it) => out.extend_from_slice(it.value),
                    // `$crate`
                    None => out.push(Token(name, false)),
                }
                rest
            }
            [Group(open, inner), rest @ ..] => {
                out.push(Group(open, fill(inner, turns, bindings)));
                rest
            }
            [token, rest @ ..] => {
                out.push(token.clone());
                rest
            }
        };
    }
}

fn names(trees: &[Tree], variable: &str) -> bool {
    let is_inside = |tree: &Tree| matches!(tree, Group(_, inner) if names(inner, variable));
    (trees.windows(2)).any(|pair| pair[0].text() == "$" && pair[1].text() == variable)
        || trees.iter().any(is_inside)
}
