//! Adds and removes whole statements and local variables.

use crate::c::parse::{Expr, Node, Stmt, StmtId, Type, Unit, VarId};
use crate::c::sites::Match;
use crate::c::source::Source;
use crate::model::Edit;
use std::ops::Range;

fn kind(unit: &Unit, statement: StmtId) -> Option<&Stmt> {
    unit.stmts
        .get(statement as usize)
        .map(|statement| &statement.kind)
}

/// A statement that is a macro's argument may lack its `;`, so that nothing can follow it.
fn is_closed(unit: &Unit, statement: StmtId) -> bool {
    unit.source.text[unit.stmt_span(statement)].ends_with([';', '}'])
}

/// Lines to go just before `offset`, each followed by the indent that the next one needs.
fn lines_before(source: &Source, offset: usize, lines: &[String]) -> Edit {
    let separator = match source.starts_line(offset) {
        true => format!("{}{}", source.newline(offset), source.indent(offset)),
        false => " ".to_owned(),
    };
    Edit::insert(
        offset,
        lines
            .iter()
            .flat_map(|line| [line.as_str(), &separator])
            .collect::<String>(),
    )
}

/// Puts `lines` before the statement that holds `node`. `None` where no statement can go.
pub fn insert_before(node: Node, lines: &[String]) -> Option<Vec<Edit>> {
    insert_before_statement(node.unit, node.data().stmt, lines)
}

/// Puts `lines` after the statement that holds `node`, if every path through it comes there.
pub fn insert_after(node: Node, lines: &[String]) -> Option<Vec<Edit>> {
    let (unit, source) = (node.unit, &node.unit.source);
    let own = (unit.stmts.get(node.data().stmt as usize))
        .filter(|_| !unit.is_macro() && !unit.has_hidden_arms)?;
    let leaves = (unit.stmts.iter())
        .filter(|it| own.tokens.contains(&it.tokens.start))
        .any(|it| {
            matches!(
                it.kind,
                Stmt::Return(_) | Stmt::Goto(_) | Stmt::Break | Stmt::Continue
            )
        });
    let span = unit.stmt_span(node.data().stmt);
    let is_in_block = matches!(kind(unit, own.parent)?, Stmt::Block(_));
    let end = source.end_after_comments(span.end)?;
    let (newline, indent) = (source.newline(span.end), source.indent(span.start));
    let text: String = lines
        .iter()
        .flat_map(|line| [newline, indent, line])
        .collect();
    let next = unit.next_statement(node.data().stmt);
    let has_room =
        is_closed(unit, node.data().stmt) && !next.is_some_and(|it| is_declaration(unit, it));
    (is_in_block && !leaves && has_room).then(|| vec![Edit::insert(end, text)])
}

fn insert_before_statement(unit: &Unit, statement: StmtId, lines: &[String]) -> Option<Vec<Edit>> {
    let parent = unit
        .stmts
        .get(statement as usize)
        .filter(|_| !unit.is_macro() && !unit.has_hidden_arms)?
        .parent;
    let mut edits = vec![lines_before(
        &unit.source,
        unit.stmt_span(statement).start,
        lines,
    )];
    match (kind(unit, statement)?, kind(unit, parent)?) {
        (Stmt::Loop { .. }, _) => return None,
        (Stmt::Declaration(vars, _), Stmt::Block(all)) if opens_block(unit, all, statement) => {
            return after_declarations(unit, statement, vars.clone(), lines);
        }
        (_, Stmt::Block(_)) => {}
        (Stmt::If { .. }, Stmt::If { otherwise, .. }) if *otherwise == Some(statement) => {
            return None;
        }
        (_, Stmt::If { .. }) => edits.extend(brace_arms(unit, parent)?),
        _ => return None,
    }
    Some(edits)
}

fn is_declaration(unit: &Unit, statement: StmtId) -> bool {
    matches!(kind(unit, statement), Some(Stmt::Declaration(..)))
}

/// Whether only declarations come before a statement in its block.
fn opens_block(unit: &Unit, block: &[StmtId], statement: StmtId) -> bool {
    let mut earlier = block.iter().take_while(|&&it| it != statement);
    earlier.all(|&it| is_declaration(unit, it))
}

/// Kernels before 6.5 warn of a statement before a declaration. So `lines` go after it, and a value
/// that must follow them becomes an assignment.
fn after_declarations(
    unit: &Unit,
    statement: StmtId,
    vars: Range<VarId>,
    lines: &[String],
) -> Option<Vec<Edit>> {
    let next = unit.next_statement(statement)?;
    let is_constant = |value| unit.node(value).literal_truth().is_some();
    if (vars.clone()).all(|it| unit.var(it).initializer.is_none_or(is_constant)) {
        return insert_before_statement(unit, next, lines);
    }
    let (var, source) = (unit.var(vars.start), &unit.source);
    let value = unit.node(var.initializer?);
    let head = unit.stmts[statement as usize].tokens.start..value.data().tokens.start;
    // A qualifier, an attribute or an inferred type needs its value at once.
    let is_fixed = |token| matches!(unit.token_text(token), "const" | "static" | "(" | "[");
    let can_split = vars.len() == 1
        && var.ty != Type::Inferred
        && !head.into_iter().any(is_fixed)
        && !matches!(value.kind(), Expr::List(_));
    can_split.then_some(())?;
    let (span, name) = (unit.stmt_span(statement), unit.token_text(var.name));
    let end = unit.tokens[var.name as usize].end as usize;
    if is_declaration(unit, next) {
        let rest = std::str::from_utf8(&source.bytes()[end..span.end]).ok()?;
        let is_one_line = rest.ends_with(';') && !rest.contains('\n');
        (is_one_line && can_pass_declarations(value, next)).then_some(())?;
        let assignment = format!("{name}{rest}");
        let mut edits = insert_before_statement(unit, next, &[lines, &[assignment]].concat())?;
        edits.push(Edit::replace(end..span.end, ";"));
        return Some(edits);
    }
    let (newline, indent) = (source.newline(span.start), source.indent(span.start));
    let lines = lines.iter().map(String::as_str).chain([name]);
    let text: String = lines.flat_map(|line| [newline, indent, line]).collect();
    Some(vec![Edit::insert(end, format!(";{newline}{text}"))])
}

/// Whether an initializer means the same below the declarations that start at `first`.
fn can_pass_declarations(value: Node, first: StmtId) -> bool {
    let (unit, tokens) = (value.unit, value.data().tokens.clone());
    let Some(past) = std::iter::successors(Some(first), |&it| unit.next_statement(it))
        .find(|&it| !is_declaration(unit, it))
    else {
        return false;
    };
    let passed = tokens.end..unit.stmts[past as usize].tokens.start;
    // A call may be edited itself, a later name may hide one of its own, and an array's length may need it.
    let can_move = |token| {
        let name = unit.token_text(token);
        name != "(" && unit.lookup(name, token) == unit.lookup(name, passed.end)
    };
    let directives = |token| {
        let offset = unit.tokens[token as usize].start as usize;
        unit.source.directives_before(offset).len()
    };
    directives(tokens.start) == directives(passed.end)
        && !passed.clone().any(|it| unit.token_text(it) == "[")
        && tokens.into_iter().all(can_move)
}

/// The kernel's style wants braces on every arm of an `if` chain once one has them.
fn brace_arms(unit: &Unit, mut branch: StmtId) -> Option<Vec<Edit>> {
    while let Some(&Stmt::If { otherwise, .. }) = kind(unit, unit.stmts[branch as usize].parent)
        && otherwise == Some(branch)
    {
        branch = unit.stmts[branch as usize].parent;
    }
    is_closed(unit, branch).then_some(())?;
    let source = &unit.source;
    let start = unit.stmt_span(branch).start;
    let (mut arms, mut rest) = (Vec::new(), Some(branch));
    while let Some(&Stmt::If {
        then, otherwise, ..
    }) = rest.and_then(|rest| kind(unit, rest))
    {
        arms.push(then);
        rest = otherwise;
    }
    arms.extend(rest);
    let mut edits = Vec::new();
    for (index, &arm) in arms
        .iter()
        .enumerate()
        .filter(|&(_, &arm)| !matches!(kind(unit, arm), Some(Stmt::Block(_))))
    {
        let (tokens, span) = (&unit.stmts[arm as usize].tokens, unit.stmt_span(arm));
        edits.push(Edit::insert(
            unit.tokens[tokens.start as usize - 1].end as usize,
            " {",
        ));
        let next = unit.tokens[tokens.end as usize].start as usize;
        edits.push(if index + 1 < arms.len() {
            Edit::insert(next, "} ")
        } else if source.starts_line(span.start)
            && let Some(end) = source.end_after_comments(span.end)
        {
            Edit::insert(
                end,
                format!("{}{}}}", source.newline(span.end), source.indent(start)),
            )
        } else {
            Edit::insert(span.end, " }")
        });
    }
    Some(edits)
}

/// Puts `lines` where control first is once the operation has succeeded.
pub fn insert_on_success(matched: &Match, lines: &[String]) -> Option<Vec<Edit>> {
    let (unit, statement) = (matched.call.unit, matched.call.data().stmt);
    let &Stmt::If {
        condition,
        then,
        otherwise,
    } = kind(unit, statement)?
    else {
        return None;
    };
    let is_last_in_condition = !unit.node(condition).subtree().any(|node| {
        node.id > matched.call.id
            && (node.member().is_some()
                || node
                    .callee()
                    .is_some_and(|callee| !callee.text().ends_with("likely")))
    });
    let truth = super::outcome::Outcome::given(matched.truths(true))
        .truth_of(unit.node(condition))
        .filter(|_| is_last_in_condition)?;
    let first_of = |arm: StmtId| {
        if let Some(Stmt::Block(all)) = kind(unit, arm) {
            all.first().copied()
        } else {
            Some(arm)
        }
    };
    let target = match (truth, otherwise) {
        (true, _) => first_of(then)?,
        (false, Some(otherwise)) => first_of(otherwise)?,
        (false, None) => unit.next_statement(statement)?,
    };
    insert_before_statement(unit, target, lines)
}

/// Removes code, with its line if it has that to itself.
pub fn remove(source: &Source, span: Range<usize>) -> Edit {
    let is_blank = |range: Range<usize>| source.text[range].trim().is_empty();
    if !source.starts_line(span.start)
        || !is_blank(span.end..source.line_end(span.end).max(span.end))
    {
        return Edit::delete(
            span.start..crate::c::index::bytes::skip_blanks(source.bytes(), span.end),
        );
    }
    let (start, end) = (source.line_start(span.start), source.next_line(span.end));
    // No blank line is left at the top of a block, or next to another.
    let previous = source.text[source.line_start(start.saturating_sub(1))..start].trim();
    let drops_blank =
        (previous.is_empty() || previous.ends_with('{')) && is_blank(end..source.next_line(end));
    Edit::delete(
        start..if drops_blank {
            source.next_line(end)
        } else {
            end
        },
    )
}

/// The declaration statement of a local, with the range of the variables that it declares.
pub fn declaration_of(unit: &Unit, var: VarId) -> Option<(StmtId, Range<VarId>)> {
    let name = unit.var(var).name;
    let first = unit
        .stmts
        .partition_point(|statement| statement.tokens.end <= name);
    (first as StmtId..)
        .zip(&unit.stmts[first..])
        .find_map(|(id, statement)| match &statement.kind {
            Stmt::Declaration(vars, _) if vars.contains(&var) => Some((id, vars.clone())),
            _ => None,
        })
}

pub fn remove_variable(unit: &Unit, var: VarId) -> Option<Edit> {
    let (statement, vars) = declaration_of(unit, var)?;
    if vars.len() == 1 {
        return Some(remove(&unit.source, unit.stmt_span(statement)));
    }
    let start = |var: VarId| unit.tokens[unit.var(var).declarator.start as usize].start as usize;
    if var + 1 < vars.end {
        return Some(Edit::delete(start(var)..start(var + 1)));
    }
    let comma = unit.tokens[unit.var(var).declarator.start as usize - 1].start as usize;
    Some(Edit::delete(comma..unit.stmt_span(statement).end - 1))
}

/// Adds a declaration after the ones that open the body of the function that holds `node`.
pub fn declare_local(node: Node, declaration: &str) -> Option<Edit> {
    let unit = node.unit;
    let holds_node = |&block: &StmtId| unit.stmt_span(block).contains(&node.span().start);
    let block = Some(unit.callable.as_ref()?.body).filter(holds_node)?;
    let Stmt::Block(body) = kind(unit, block)? else {
        return None;
    };
    let source = &unit.source;
    let first = unit.stmt_span(*body.first()?).start;
    let last_declaration = body
        .iter()
        .take_while(|&&statement| is_declaration(unit, statement))
        .last();
    let (newline, indent) = (source.newline(first), source.indent(first));
    let after = last_declaration.map_or(unit.stmt_span(block).start + 1, |&it| {
        unit.stmt_span(it).end
    });
    let gap = if last_declaration.is_none() {
        newline
    } else {
        ""
    };
    Some(match source.end_after_comments(after) {
        Some(end) if source.starts_line(first) => {
            Edit::insert(end, format!("{newline}{indent}{declaration}{gap}"))
        }
        _ => Edit::insert(first, format!("{declaration} ")),
    })
}

/// A name for a variable that is added beside the call.
pub fn fresh_name(matched: &Match, wanted: &str) -> String {
    let is_taken = |name: &String| matched.writes.is_taken(matched.call.unit, name);
    let mut names =
        std::iter::once(wanted.to_owned()).chain((2..).map(|number| format!("{wanted}{number}")));
    names.find(|name| !is_taken(name)).unwrap_or_default()
}
