//! What a name hints at. A hint never makes a counter `convert`.

/// The lower-case parts of a `snake_case` or `camelCase` name.
pub fn words(name: &str) -> Vec<String> {
    let mut spaced = String::with_capacity(name.len() + 4);
    let mut after_lower = false;
    for letter in name.chars() {
        if letter.is_ascii_uppercase() && after_lower {
            spaced.push('_');
        }
        after_lower = letter.is_ascii_lowercase();
        spaced.push(letter.to_ascii_lowercase());
    }
    let parts = spaced.split(|c: char| !c.is_ascii_alphabetic());
    parts
        .filter(|part| !part.is_empty())
        .map(str::to_owned)
        .collect()
}

pub fn suggests_references(name: &str) -> bool {
    const WHOLE: [&str; 9] = [
        "ref", "refs", "nref", "nrefs", "refc", "refct", "rc", "users", "holders",
    ];
    const PART: [&str; 5] = ["refcnt", "refcount", "reference", "usecnt", "usecount"];
    let words = words(name);
    let joined = words.concat();
    words.iter().any(|word| WHOLE.contains(&word.as_str()))
        || PART.iter().any(|part| joined.contains(part))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hints_come_from_whole_words() {
        for name in ["b_ref", "useCount", "i_refcnt", "nr_users"] {
            assert!(suggests_references(name), "{name}");
        }
        for name in ["refresh", "prefetched", "crc", "count"] {
            assert!(!suggests_references(name), "{name}");
        }
    }
}
