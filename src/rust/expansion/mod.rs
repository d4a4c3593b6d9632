//! A copy of a package in which functions have its own macros expanded, each on the line of its call.
//!
//! A patch is made for the text as it stands. The copy only shows what a macro may hide from a proof.

mod rules;
mod tokens;

use super::package::Package;
use super::syntax::{Node, Source, SyntaxKind::*};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use tokens::Tree;

/// How many levels of macros are expanded.
const DEEPEST: usize = 4;
/// A call or definition of more bytes is left as it is, and so is a longer expansion.
const LONGEST: usize = 4 << 10;
/// For one file at each level, since a macro may call itself many times.
const MOST_GROWTH: usize = 256 << 10;

/// The rules of each macro, by its name, with the file of each definition.
type Macros<'a> = FxHashMap<&'a str, Vec<(usize, Vec<Tree<'a>>)>>;

/// None, one, or two where a macro has a definition for each of several `cfg`s.
pub fn expanded(package: &Package) -> Vec<Package> {
    let macros = &macros_of(package.sources_where(|file| file.contains("macro_rules")));
    let with_calls = |takes_last: bool| {
        let names = macros
            .iter()
            .filter(|(_, all)| !takes_last || all.len() > 1);
        let files: BTreeSet<_> = names
            .flat_map(|(name, _)| package.files_with(name))
            .collect();
        let sources = files
            .into_par_iter()
            .filter_map(|&file| package.source(file));
        sources
            .filter_map(|it| at_each_level(it, macros, takes_last))
            .collect::<Vec<_>>()
    };
    let (first, mut last) = (with_calls(false), with_calls(true));
    last.retain(|it| !first.iter().any(|known| known.text == it.text));
    let first = (!first.is_empty()).then(|| package.with_sources(first));
    let last = (!last.is_empty()).then(|| first.as_ref().unwrap_or(package).with_sources(last));
    first.into_iter().chain(last).collect()
}

fn macros_of(sources: Vec<&Source>) -> Macros<'_> {
    let mut macros = Macros::default();
    let nodes = sources.into_iter().flat_map(|it| it.root().descendants());
    // One that takes items only wraps code which is read where it stands.
    let is_wanted = |it: &Node| it.range().len() <= LONGEST && !it.text().contains(":item");
    for definition in nodes.filter(|it| it.is(MACRO_RULES)).filter(is_wanted) {
        if let (Some(name), Some(rules)) = (definition.name(), definition.child(TOKEN_TREE)) {
            (macros.entry(name).or_default()).push((definition.source.file, Tree::inside(rules)));
        }
    }
    macros
}

/// The last level that still parses; `None` if no call was expanded.
fn at_each_level(source: &Source, macros: &Macros, takes_last: bool) -> Option<Source> {
    let next = |source: &Source| {
        Source::parse(
            source.file,
            &source.path,
            &one_level(source, macros, takes_last)?,
        )
        .ok()
    };
    std::iter::successors(next(source), next)
        .take(DEEPEST)
        .last()
}

fn one_level(source: &Source, macros: &Macros, takes_last: bool) -> Option<String> {
    let (mut text, mut done) = (String::new(), 0);
    let is_in_function = |it: &Node| it.enclosing(FN).is_some() && !it.in_macro_definition();
    for call in source.root().descendants().filter(|it| it.is(MACRO_EXPR)) {
        if text.len() > done + MOST_GROWTH {
            break;
        }
        if call.start() < done || call.range().len() > LONGEST || !is_in_function(&call) {
            continue;
        }
        if let Some(code) = expansion(call, macros, takes_last) {
            text.push_str(&source.text[done..call.start()]);
            text.push_str(&code);
            text.extend(call.text().matches('\n'));
            done = call.end();
        }
    }
    (done > 0).then(|| text + &source.text[done..])
}

fn expansion(call: Node, macros: &Macros, takes_last: bool) -> Option<String> {
    let all = macros.get(call.called_name()?)?;
    let is_own = |file| file == call.source.file;
    let has_own = all.iter().any(|it| is_own(it.0));
    let mut meant = all.iter().filter(|it| is_own(it.0) || !has_own);
    let (_, rules) = if takes_last {
        meant.next_back()
    } else {
        meant.next()
    }?;
    let inner = call.child(MACRO_CALL)?;
    let arguments = Tree::inside(inner.child(TOKEN_TREE)?);
    let trees = rules::expand(rules, &arguments)?;
    let is_statement = (call.parent()).is_some_and(|it| matches!(it.kind(), EXPR_STMT | STMT_LIST));
    let is_expression = !trees.is_empty() && trees.iter().all(|it| it.text() != ";");
    // An attribute such as `#[cfg(unix)]` must stay on all that the call gives.
    let mut code: String = (call
        .children()
        .chain(inner.children())
        .filter(|it| it.is(ATTR)))
    .map(Node::one_line)
    .collect();
    let trees = match (is_statement && code.is_empty(), is_expression) {
        (true, _) => trees,
        (_, true) => vec![Tree::Group("(", trees)],
        (_, false) => vec![Tree::Group("{", trees)],
    };
    tokens::write(&trees, &mut code);
    Some(code).filter(|it| it.len() <= LONGEST)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The body of a function that has `code`, with a macro `m` of these rules expanded.
    fn body(rules: &str, code: &str) -> Option<String> {
        let text = format!("macro_rules! m {{ {rules} }} fn f() {{{code}}}");
        let source = Source::parse(0, "lib.rs", &text).unwrap();
        let expanded = at_each_level(&source, &macros_of(vec![&source]), false)?;
        let (_, body) = expanded.text.split_once("fn f() {")?;
        Some(body.strip_suffix('}')?.replace(' ', ""))
    }

    #[test]
    fn arguments_take_the_place_of_variables() {
        let cases = [
            ("($a:expr) => { $a * 2 }", "g(m!(1 + 2))", "g(((1+2)*2))"),
            (
                "($($a:expr),* $(,)?) => { g($($a),*) }",
                "m!(x, h::<A, B>(),)",
                "g(x,(h::<A,B>()))",
            ),
            (
                "($($k:ident: $($v:literal)*);*) => { $($($k($v);)*)* }",
                "m!(a: 1 2; b: 3)",
                "a(1);a(2);b(3);",
            ),
            (
                "($t:ty, $n:ident) => { let $n: $t; }",
                "m!(Map<A, B>, x)",
                "letx:Map<A,B>;",
            ),
            (
                "(a) => { 1 }; ($x:tt) => { $crate::g(m!(a)) }",
                "m!(b)",
                "crate::g((1))",
            ),
            (
                "($p:pat => $e:expr) => { let $p = $e; x }",
                "y = m!(Some(x) => z);",
                "y={letSome(x)=z;x};",
            ),
            (
                "() => { a(); b(); }",
                "#[cfg(unix)] m!();",
                "#[cfg(unix)]{a();b();};",
            ),
            ("($a:expr) => { g($a) }", "m!(\n1\n);", "g(1)\n\n;"),
        ];
        for (rules, code, wanted) in cases {
            assert_eq!(body(rules, code).as_deref(), Some(wanted), "{code}");
        }
    }

    #[test]
    fn a_call_that_no_rule_takes_or_that_gives_no_rust_stays() {
        assert_eq!(body("(a) => { 1 }", "m!(b)"), None);
        assert_eq!(body("() => { + + }", "m!()"), None);
    }

    #[test]
    fn a_macro_that_calls_itself_comes_to_an_end() {
        let rules = format!(
            "() => {{ {} }}",
            format!("m!(); {};", "x".repeat(99)).repeat(30)
        );
        let length = body(&rules, "m!();").unwrap().len();
        assert!(length < DEEPEST * (MOST_GROWTH + LONGEST), "{length}");
    }
}
