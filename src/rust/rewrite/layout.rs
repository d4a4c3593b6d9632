//! Joins or splits the lines around each new call, as rustfmt's defaults would.

use super::render::edited;
use super::sorting::restore_order;
use crate::model::Edit;
use crate::rust::patch::{indent_at, indent_unit, line_end, line_start, newline_at};
use crate::rust::syntax::{Node, Source, SyntaxKind::*};

pub const MAX_WIDTH: usize = 100;
const CHAIN_WIDTH: usize = 60;
const ARGUMENTS_WIDTH: usize = 60;
const STRUCT_LITERAL_WIDTH: usize = 18;
const IF_ELSE_WIDTH: usize = 50;

/// Code with more nodes than this cannot fit on a line.
const MOST_NODES: usize = 600;

/// `ends` are the offsets in `source` at which the new calls and the changed imports end.
pub fn reflow(original: &Source, source: &Source, ends: &[usize], edition: u32) -> String {
    let changed = ends
        .iter()
        .filter_map(|&end| source.within(end - 1..end).last()?.parent());
    let (imports, argument_lists): (Vec<_>, Vec<_>) = changed.partition(|node| node.is(USE));
    let calls: Vec<_> = argument_lists
        .into_iter()
        .filter_map(Node::parent)
        .collect();
    let layout = Layout {
        source,
        edition,
        allows_long_chains: allows_long_chains(original),
    };
    let mut edits = restore_order(&imports, edition);
    edits.extend(calls.iter().filter_map(|&call| layout.arrange(call)));
    edited(source, &mut edits)
}

fn is_link(node: Node) -> bool {
    matches!(
        node.kind(),
        METHOD_CALL_EXPR | FIELD_EXPR | TRY_EXPR | AWAIT_EXPR
    )
}

/// The links of a chain from the last to the first.
fn links(chain: Node) -> impl Iterator<Item = Node> {
    std::iter::successors(Some(chain), |link| link.receiver()).take_while(|&link| is_link(link))
}

fn is_whole_chain(node: Node) -> bool {
    is_link(node) && !node.parent().is_some_and(is_link)
}

fn has_links(chain: Node) -> bool {
    links(chain)
        .filter(|link| !link.is(TRY_EXPR))
        .nth(1)
        .is_some()
}

/// A closure's block that rustfmt drops once its one expression fits on a line.
fn is_needless_block(node: Node) -> bool {
    let closure = node
        .parent_of_kind(CLOSURE_EXPR)
        .filter(|closure| !closure.has(RET_TYPE));
    closure.is_some()
        && node.is(BLOCK_EXPR)
        && node.text().starts_with('{')
        && node.peeled() != node
}

fn flat(node: Node) -> String {
    let blocks = node.descendants().filter(|&inner| is_needless_block(inner));
    blocks.fold(node.one_line(), |line, block| {
        line.replacen(&block.one_line(), &block.peeled().one_line(), 1)
    })
}

fn width(text: &str) -> usize {
    text.chars()
        .map(|letter| if letter == '\t' { 4 } else { 1 })
        .sum()
}

/// Whether a file is formatted with wider limits than the default ones.
fn allows_long_chains(source: &Source) -> bool {
    source
        .root()
        .descendants()
        .filter(|&node| is_whole_chain(node))
        .any(|chain| {
            let is_long = (CHAIN_WIDTH + 1..MAX_WIDTH).contains(&chain.text().len());
            is_long
                && !chain.text().contains('\n')
                && has_links(chain)
                && chain.enclosing(TOKEN_TREE).is_none()
        })
}

struct Layout<'a> {
    source: &'a Source,
    edition: u32,
    allows_long_chains: bool,
}

impl Layout<'_> {
    /// Whether this one node, apart from what is in it, may stand on one line.
    fn may_be_flat(&self, node: Node) -> bool {
        let within = |limit: usize| width(&flat(node)) <= limit || self.allows_long_chains;
        match node.kind() {
            _ if is_whole_chain(node) => !has_links(node) || within(CHAIN_WIDTH),
            ARG_LIST | TOKEN_TREE => !node.has_several_parts() || within(ARGUMENTS_WIDTH + 2),
            RECORD_EXPR_FIELD_LIST => within(STRUCT_LITERAL_WIDTH + 4),
            BLOCK_EXPR => node.peeled() != node,
            IF_EXPR => {
                let is_statement = node.parent_of_kind(EXPR_STMT).is_some()
                    || (node.is_tail() && self.edition < 2024);
                node.else_branch().is_some_and(|it| it.is(BLOCK_EXPR))
                    && node.parent_of_kind(IF_EXPR).is_none()
                    && !is_statement
                    && within(IF_ELSE_WIDTH)
            }
            MATCH_EXPR | LOOP_EXPR | WHILE_EXPR | FOR_EXPR => false,
            _ => true,
        }
    }

    fn can_be_flat(&self, node: Node) -> bool {
        node.descendants().nth(MOST_NODES).is_none()
            && !node.has_comment()
            && !node.has_long_string()
            && node
                .descendants()
                .all(|inner| self.may_be_flat(inner) && !inner.is(ATTR))
    }

    /// Puts the largest expression around `call` that fits on one line, and breaks the chain or
    /// argument list around that if it must.
    fn arrange(&self, call: Node) -> Option<Edit> {
        let is_boundary = |node: &Node| match node.kind() {
            STMT_LIST => node
                .parent()
                .is_some_and(|block| !block.has(UNSAFE_KW) && !is_needless_block(block)),
            kind => matches!(
                kind,
                EXPR_STMT | LET_STMT | MATCH_ARM | RECORD_EXPR_FIELD | STATIC | CONST
            ),
        };
        let mut outer: Vec<_> = call
            .ancestors()
            .take(32)
            .take_while(|node| !is_boundary(node))
            .collect();
        outer.retain(|&node| {
            !matches!(node.kind(), STMT_LIST | CLOSURE_EXPR)
                && !is_needless_block(node)
                && (!is_link(node) || is_whole_chain(node))
        });
        outer.into_iter().rev().find_map(|node| {
            let is_list = matches!(node.kind(), ARG_LIST | TOKEN_TREE);
            match self
                .can_be_flat(node)
                .then(|| self.on_one_line(node))
                .flatten()
            {
                None if is_link(node) => self.split_chain(node),
                None if is_list => self.split_arguments(node),
                joined => joined,
            }
        })
    }

    fn on_one_line(&self, node: Node) -> Option<Edit> {
        let text = &self.source.text;
        let (mut range, mut line) = (node.range(), flat(node));
        if let Some(equals) = node
            .previous()
            .filter(|it| it.is(EQ) && text[it.end()..range.start].trim().is_empty())
        {
            (range.start, line) = (equals.end(), format!(" {line}"));
        }
        let is_first = text[line_start(text, range.start)..range.start]
            .trim_start()
            .trim_start_matches("} else ");
        if let Some(brace) = self.brace_after(node).filter(|_| {
            matches!(is_first.trim(), "if" | "while" | "match") || is_first.starts_with("let ")
        }) {
            (range.end, line) = (brace, format!("{line} "));
        }
        let before = &text[line_start(text, range.start)..range.start];
        let after = text[range.end..line_end(text, range.end)]
            .split("//")
            .next()
            .unwrap_or_default()
            .trim_end();
        let fits = width(before) + width(&line) + width(after) <= MAX_WIDTH;
        let is_one_line = !text[range.clone()].contains('\n');
        // What is on one line already keeps its spacing.
        let line = if is_one_line {
            text[range.clone()].to_owned()
        } else {
            line
        };
        fits.then(|| Edit::replace(range, line))
    }

    /// Where the block of an `if`, `while` or `match` starts, if `node` is its condition.
    fn brace_after(&self, node: Node) -> Option<usize> {
        let is_condition = node
            .previous()
            .is_some_and(|it| matches!(it.kind(), IF_KW | WHILE_KW | MATCH_KW));
        let block = node.next().filter(|_| is_condition)?;
        self.source.text[node.end()..block.start()]
            .trim()
            .is_empty()
            .then_some(block.start())
    }

    /// Gives each argument a line of its own, if they were all on one.
    fn split_arguments(&self, list: Node) -> Option<Edit> {
        let text = &self.source.text;
        let is_plain =
            !list.text().contains('\n') && list.has_several_parts() && list.text().starts_with('(');
        if !is_plain
            || self.allows_long_chains
            || !list.parts().all(|argument| self.can_be_flat(argument))
        {
            return None;
        }
        let (indent, newline) = (
            indent_at(text, list.start()),
            newline_at(text, list.start()),
        );
        let start = format!("{newline}{indent}{}", indent_unit(indent));
        let arguments: Vec<_> = list.parts().map(Node::text).collect();
        let only_commas = list.children().filter(|it| it.is_token()).count() == arguments.len() + 1
            && !list.has(SEMICOLON);
        let comma = if list.is(ARG_LIST) { "," } else { "" };
        let lines = format!(
            "({start}{}{comma}{newline}{indent})",
            arguments.join(&format!(",{start}"))
        );
        (only_commas && !list.has_comment()).then(|| Edit::replace(list.range(), lines))
    }

    /// Gives each link of a chain a line of its own.
    fn split_chain(&self, chain: Node) -> Option<Edit> {
        let text = &self.source.text;
        let whole = chain.parent_of_kind(PREFIX_EXPR).unwrap_or(chain);
        let stands_alone = whole.parent().is_some_and(|it| {
            matches!(
                it.kind(),
                EXPR_STMT | STMT_LIST | LET_STMT | IF_EXPR | MATCH_EXPR | RETURN_EXPR
            )
        });
        let starts_line = text[line_start(text, whole.start())..whole.start()]
            .trim()
            .is_empty();
        let stands_alone = stands_alone || (starts_line && whole.argument_of().is_some());
        let mut links: Vec<_> = links(chain).collect();
        links.reverse();
        let root = links.first()?.receiver()?;
        let parts_fit = self.can_be_flat(root)
            && links
                .iter()
                .all(|link| link.child(ARG_LIST).is_none_or(|it| self.can_be_flat(it)));
        if !stands_alone
            || !has_links(chain)
            || !parts_fit
            || chain.has_comment()
            || chain
                .enclosing(TOKEN_TREE)
                .is_some_and(|list| list.has(L_CURLY))
            || self.allows_long_chains
        {
            return None;
        }
        let (indent, newline) = (
            indent_at(text, chain.start()),
            newline_at(text, chain.start()),
        );
        // A root no wider than the indentation shares its line with the first link.
        let room =
            4usize.saturating_sub(chain.start() - line_start(text, chain.start()) - indent.len());
        let mut lines = flat(root);
        for link in links {
            let own: String = link.receiver()?.following().map(flat).collect();
            if !link.is(TRY_EXPR) && lines.len() > room {
                lines += &format!("{newline}{indent}{}", indent_unit(indent));
            }
            if width(indent) + 4 + width(&own) >= MAX_WIDTH {
                return None;
            }
            lines += &own;
        }
        Some(match self.brace_after(whole) {
            Some(brace) => Edit::replace(chain.start()..brace, format!("{lines}{newline}{indent}")),
            None => Edit::replace(chain.range(), lines),
        })
    }
}
