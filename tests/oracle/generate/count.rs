//! Operations on the count, in each of their spellings.

use super::writer::Writer;
use crate::program::Dialect;

/// An operation as `atomic_t`, `refcount_t` and `kref` spell it, with `#` for the count's address.
/// The last is empty if `kref` has no such call.
type Spelling = [&'static str; 3];

const INC: &str = "refcount_inc(#);";
const TRY: &str = "refcount_inc_not_zero(#)";
const LAST: &str = "refcount_dec_and_test(#)";

#[rustfmt::skip]
const OPERATIONS: &[(&str, Spelling)] = &[
    ("one", ["ATOMIC_INIT(1)", "REFCOUNT_INIT(1)", "KREF_INIT(1)"]),
    ("set_one", ["atomic_set(#, 1);", "refcount_set(#, 1);", "kref_init(#);"]),
    ("set_zero", ["atomic_set(#, 0);", "refcount_set(#, 0);", ""]),
    ("set_two", ["atomic_set(#, 2);", "refcount_set(#, 2);", ""]),
    ("set_negative", ["atomic_set(#, -1);", "refcount_set(#, -1);", ""]),
    ("set_arg", ["atomic_set(#, arg);", "refcount_set(#, arg);", ""]),
    ("set_arg_and_one", ["atomic_set(#, arg + 1);", "refcount_set(#, arg + 1);", ""]),
    ("read", ["atomic_read(#)", "refcount_read(#)", "kref_read(#)"]),
    ("signed_read", ["atomic_read(#)", "(int)refcount_read(#)", "(int)kref_read(#)"]),
    ("inc", ["atomic_inc(#);", INC, "kref_get(#);"]),
    ("inc", ["atomic_inc(#);", INC, "kref_get(#);"]),
    ("inc", ["atomic_add(1, #);", INC, "kref_get(#);"]),
    ("inc", ["atomic_inc_return(#);", INC, "kref_get(#);"]),
    ("add_two", ["atomic_add(2, #);", "refcount_add(2, #);", ""]),
    ("add_arg", ["atomic_add(arg, #);", "refcount_add(arg, #);", ""]),
    ("tryget", ["atomic_inc_not_zero(#)", TRY, "kref_get_unless_zero(#)"]),
    ("tryget", ["atomic_add_unless(#, 1, 0)", TRY, "kref_get_unless_zero(#)"]),
    ("dec", ["atomic_dec(#);", "refcount_dec(#);", ""]),
    ("last", ["atomic_dec_and_test(#)", LAST, ""]),
    ("last", ["atomic_dec_and_test(#)", LAST, ""]),
    ("last", ["unlikely(atomic_dec_and_test(#))", "unlikely(refcount_dec_and_test(#))", ""]),
    ("last", ["atomic_dec_return(#) == 0", LAST, ""]),
    ("last", ["0 == atomic_sub_return(1, #)", LAST, ""]),
    ("last", ["!atomic_add_return(-1, #)", LAST, ""]),
    ("last", ["atomic_fetch_dec(#) == 1", LAST, ""]),
    ("not_last", ["!atomic_dec_and_test(#)", "!refcount_dec_and_test(#)", ""]),
    ("not_last", ["atomic_dec_return(#)", "!refcount_dec_and_test(#)", ""]),
    ("not_last", ["atomic_fetch_dec(#) != 1", "!refcount_dec_and_test(#)", ""]),
    ("last_two", ["atomic_sub_and_test(2, #)", "refcount_sub_and_test(2, #)", ""]),
    ("last_arg", ["atomic_sub_and_test(arg, #)", "refcount_sub_and_test(arg, #)", ""]),
    ("dec_not_one", ["atomic_add_unless(#, -1, 1)", "refcount_dec_not_one(#)", ""]),
    ("last_spin", ["atomic_dec_and_lock(#, &@lock)", "refcount_dec_and_lock(#, &@lock)", ""]),
    ("last_mutex", ["atomic_dec_and_mutex_lock(#, &@mutex)", "refcount_dec_and_mutex_lock(#, &@mutex)", ""]),
];

impl Writer {
    /// The template for a `$word` that is not bound. Each use is spelled and reached afresh.
    pub fn operation(&mut self, word: &str) -> String {
        match word {
            "set" => self.reach("$set_one"),
            "get" if self.is_bound("call_get") && self.chance(60) => self.reach("$call_get"),
            "get" => self.reach("$inc"),
            "put" => self.reach("$call_put"),
            "free" => self.reach("$free_here"),
            "undo" => self.reach("$dec"),
            "predicate" => format!("{}(o)", self.function("bool ", "$T *o", "return $last;")),
            "borrow" => self.helper("$get $touch $put"),
            "touch" => "o->hits = o->mode;".to_owned(),
            _ => self.spell(word),
        }
    }

    fn spell(&mut self, word: &str) -> String {
        let rows = OPERATIONS.iter().filter(|row| row.0 == word);
        let spellings: Vec<_> = rows.map(|row| row.1).collect();
        assert!(!spellings.is_empty(), "nothing is bound to ${word}");
        let [atomic, refcount, kref] = self.any(&spellings);
        self.fits_kref &= !kref.is_empty();
        let spelling = match self.dialect {
            Dialect::Atomic => atomic,
            Dialect::Kref if !kref.is_empty() => kref,
            _ => refcount,
        };
        spelling.replace('#', "&o->$path")
    }

    /// `put`, or for `kref` the call `kref_put` in its place, which runs `release` as `CALLBACK`.
    pub fn put_or_kref(&mut self, put: &str, kref_put: &str, release: &str) -> String {
        // What follows must not depend on how many choices this dialect takes here.
        let rest = self.rng.fork();
        let template = if self.dialect == Dialect::Kref {
            let body = format!("$T *o = container_of(kref, $T, $path); {release}");
            let callback = self.function("void ", "struct kref *kref", &body);
            self.expand(kref_put).replace("CALLBACK", &callback)
        } else {
            put.to_owned()
        };
        let text = self.expand(&template);
        self.rng = rest;
        text
    }
}
