//! Lists of `cfg` predicates, joined into one.

/// One predicate that holds when all of `gates` do.
pub fn all_of(gates: &[String]) -> String {
    match gates {
        [only] => only.clone(),
        _ => format!("all({})", gates.join(", ")),
    }
}

pub fn negated(gate: &str) -> String {
    let inner = gate
        .strip_prefix("not(")
        .and_then(|it| it.strip_suffix(')'));
    inner.map_or_else(|| format!("not({gate})"), str::to_owned)
}

/// One predicate that holds when all the gates of any one list do; `None` if that is always.
pub fn any_of(lists: &[Vec<String>]) -> Option<String> {
    let mut lists: Vec<_> = lists.iter().collect();
    lists.sort_by_key(|list| (list.len(), *list));
    let mut needed: Vec<&Vec<String>> = Vec::new();
    for list in lists {
        if !needed
            .iter()
            .any(|shorter| shorter.iter().all(|gate| list.contains(gate)))
        {
            needed.push(list);
        }
    }
    let choices: Vec<_> = needed.iter().map(|list| all_of(list)).collect();
    let are_opposite = |one: &String| choices.contains(&format!("not({one})"));
    match choices.as_slice() {
        _ if needed.first().is_none_or(|list| list.is_empty())
            || choices.iter().any(are_opposite) =>
        {
            None
        }
        [only] => Some(only.clone()),
        _ => Some(format!("any({})", choices.join(", "))),
    }
}
