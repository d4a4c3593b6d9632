//! Changes a declaration's type, and splits `atomic_t a, b;` where only some are converted.

use crate::c::parse::Type;
use crate::c::resolve::VarRef;
use crate::c::source::Source;
use crate::model::Edit;
use std::ops::Range;

const NEW_TYPE: &str = "refcount_t";

#[derive(Clone)]
pub struct Retyped {
    start: usize,
    type_name: Range<usize>,
    /// Where each declarator starts, and the comma before it.
    declarators: Vec<(usize, usize)>,
    chosen: usize,
}

impl Retyped {
    /// A parameter of a prototype, of which only the type's name is known.
    pub fn lone(type_name: Range<usize>) -> Self {
        Self {
            start: type_name.start,
            type_name,
            declarators: Vec::new(),
            chosen: 0,
        }
    }

    pub fn new(var: VarRef) -> Self {
        let (unit, declared) = (var.unit, var.var());
        let offset = |token: u32| unit.tokens[token as usize].start as usize;
        let type_token = if let Type::Typedef(token) = declared.ty {
            token
        } else {
            declared.first_token
        };
        let shares = |other: &&crate::c::parse::Var| other.first_token == declared.first_token;
        let earlier = unit.vars[..var.id as usize]
            .iter()
            .rev()
            .take_while(shares)
            .count();
        let siblings = unit.vars[var.id as usize - earlier..]
            .iter()
            .take_while(shares);
        Self {
            start: offset(declared.first_token),
            type_name: unit.span(type_token..type_token + 1),
            declarators: siblings
                .map(|sibling| {
                    (
                        offset(sibling.declarator.start),
                        offset(sibling.declarator.start - 1),
                    )
                })
                .collect(),
            chosen: earlier,
        }
    }
}

pub fn edits(source: &Source, all: &mut [Retyped]) -> Vec<Edit> {
    all.sort_by_key(|declaration| (declaration.type_name.start, declaration.chosen));
    all.chunk_by(|a, b| a.type_name == b.type_name)
        .flat_map(|together| split(source, together))
        .collect()
}

/// Keeps the order of the declarators, since it is the struct's layout.
fn split(source: &Source, together: &[Retyped]) -> Vec<Edit> {
    let Retyped {
        start,
        type_name,
        declarators,
        ..
    } = &together[0];
    let is_chosen = |index| {
        together
            .binary_search_by_key(&index, |declaration| declaration.chosen)
            .is_ok()
    };
    let mut edits: Vec<Edit> = is_chosen(0)
        .then(|| Edit::replace(type_name.clone(), NEW_TYPE))
        .into_iter()
        .collect();
    for (index, &(declarator, comma)) in declarators
        .iter()
        .enumerate()
        .skip(1)
        .filter(|&(index, _)| is_chosen(index) != is_chosen(index - 1))
    {
        let text = &source.text;
        // `atomic_t*p, refs;` has none.
        let gap = Some(&text[type_name.end..declarators[0].0])
            .filter(|it| !it.is_empty())
            .unwrap_or(" ");
        let (ty, gap) = match is_chosen(index) {
            true => (
                NEW_TYPE,
                if gap.starts_with("   ") {
                    &gap[2..]
                } else {
                    gap
                },
            ),
            false => (&text[type_name.clone()], gap),
        };
        let opening = format!(
            "{}{}{ty}{gap}",
            source.indent(*start),
            &text[*start..type_name.start]
        );
        edits.push(Edit::replace(comma..comma + 1, ";"));
        edits.push(match source.starts_line(declarator) {
            true => Edit::replace(source.line_start(declarator)..declarator, opening),
            false => Edit::replace(
                text[..declarator].trim_end().len()..declarator,
                format!("{}{opening}", source.newline(comma)),
            ),
        });
    }
    edits
}
