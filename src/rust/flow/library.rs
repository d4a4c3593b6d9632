//! What functions of the standard library and its usual companions do, by exact name. A function
//! of the package itself is always read instead.

#[derive(Clone, Copy)]
pub enum Library {
    /// The result points to, or holds, what the receiver or first argument does.
    KeepsObject,
    /// The result borrows from the receiver, which keeps what it has.
    Borrows,
    /// The result is the operand, or what a closure makes of it, with a wrapper more or less.
    Unwraps,
    /// The result is an element of a collection.
    Finds,
    /// The result is that of the closure.
    RunsClosure,
    /// On an iterator, keeps its closure for later.
    Adapts,
    /// Leaves something else where its first operand was.
    MovesOut,
    /// Can make a second value out of its first operand.
    Copies,
    NullPointer,
    Allocates,

    Locks,
    /// Takes an element out of a collection.
    Removes,
    Inserts,
    Writes,
    /// Puts its second operand where its first points.
    Stores,
    /// Neither reads nor writes what other threads can see, or only takes a lock.
    Inert,
    OnlyReads,
    /// A macro that shows a message.
    Logs,
    Panics,
    Aborts,
}

impl Library {
    fn names(self) -> &'static str {
        match self {
            Self::KeepsObject => {
                "add addr addr_of addr_of_mut as_deref as_deref_mut as_mut as_mut_ptr as_ptr \
                as_ref assume_init assume_init_mut assume_init_ref borrow borrow_mut byte_add \
                byte_offset byte_sub cast cast_const cast_mut clone cloned container_of copied \
                dbg deref deref_mut downgrade expect filter from from_mut from_raw from_ref get \
                get_mut get_ref get_unchecked_mut inspect into into_inner into_raw leak load lock \
                map_addr map_err new new_unchecked offset ok ok_or ok_or_else pin project \
                project_ref read replace slice_from_raw_parts slice_from_raw_parts_mut sub take \
                to_owned transmute try try_lock unwrap unwrap_or_else unwrap_unchecked upgrade \
                with_addr with_exposed_provenance with_exposed_provenance_mut wrapping_add \
                wrapping_sub write"
            }
            Self::Borrows => {
                "as_deref as_deref_mut as_mut as_ptr as_ref back deref deref_mut first front get \
                get_mut get_ref get_unchecked_mut iter iter_mut last peek project project_ref \
                values values_mut"
            }
            Self::Unwraps => {
                "Ok Some and_then cast expect filter find map next ok ok_or ok_or_else unwrap \
                unwrap_or_else unwrap_unchecked"
            }
            Self::Finds => {
                "back drain entry find first front into_iter iter iter_mut keys last next peek \
                pop pop_back pop_front recv remove swap_remove try_recv values values_mut"
            }
            Self::RunsClosure => "and_then filter_map find_map map new_cyclic then with with_mut",
            Self::Adapts => "filter filter_map flat_map inspect map",
            Self::MovesOut => "replace swap take",
            Self::Copies => "clone cloned read replace swap take to_owned transmute_copy vec",
            Self::NullPointer => "dangling null null_mut",
            Self::Allocates => "alloc alloc_zeroed allocate malloc new_uninit uninit",

            Self::Locks => "lock read write",
            Self::Removes => "remove remove_entry retain swap_remove take",
            Self::Inserts => "entry extend insert push push_back push_front",
            Self::Writes => {
                "as_mut assume_init_drop assume_init_mut assume_init_read copy_nonoverlapping \
                drop_in_place from_raw_parts_mut write write_bytes"
            }
            Self::Stores => "clone_from get_or_insert insert replace set store swap write",
            Self::Inert => {
                "and_then as_mut as_ptr as_ref assert assert_eq assert_ne cast cast_const cast_mut \
                cfg clone debug_assert debug_assert_eq debug_assert_ne default deref drop expect \
                filter forget from from_raw into is_err is_none is_null is_ok is_some likely lock \
                map matches new new_unchecked ok project then then_some unlikely unwrap upgrade"
            }
            Self::OnlyReads => "contains contains_key get is_empty iter len load",
            Self::Logs => {
                "debug eprint eprintln error format info pr_debug pr_err pr_info pr_warn print println trace warn"
            }
            Self::Panics => "panic panic_any unimplemented unreachable",
            Self::Aborts => "BUG abort abort_internal exit",
        }
    }

    pub fn has(self, name: &str) -> bool {
        self.names().split(' ').any(|listed| listed == name)
    }
}
