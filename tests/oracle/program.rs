//! One file of C with one counter, and what the driver needs to run it.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Atomic,
    /// The plain textual conversion, with no repairs.
    Refcount,
    Kref,
}

/// The contract of an entry point. The driver passes `arg` from -1 to 6, and holds a reference to `o`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Runs once, first.
    Init,
    /// Returns a reference or null. In a program with `Destroy`, it is the owner's reference.
    Create,
    /// Returns a reference or null.
    Find,
    Get,
    GetTwo,
    TryGet,
    Put,
    PutTwo,
    /// Leaves the caller's references as they were.
    Use,
    /// Takes a reference, and returns one or null.
    Replace,
    /// Takes the owner's reference, unless it fails. The other holders put while it sleeps.
    Destroy,
    /// Needs no object.
    Submit,
    /// The same. Repeated at the end, it frees all that the program has kept.
    Sweep,
}

impl Role {
    /// The return type and the parameters, with `$T` for the object's type.
    pub fn signature(self) -> (&'static str, &'static str) {
        match self {
            Self::Init => ("void ", "void"),
            Self::Create | Self::Find => ("$T *", "int arg"),
            Self::Get | Self::GetTwo | Self::Put | Self::PutTwo => ("void ", "$T *o"),
            Self::TryGet => ("bool ", "$T *o"),
            Self::Use => ("int ", "$T *o, int arg"),
            Self::Replace => ("$T *", "$T *o, int arg"),
            Self::Destroy => ("int ", "$T *o"),
            Self::Submit | Self::Sweep => ("int ", "int arg"),
        }
    }
}

#[derive(Clone, Default)]
pub struct Program {
    /// Part of every name at file scope, so that many programs can share a tree.
    pub tag: String,
    pub text: String,
    pub entries: Vec<(Role, String)>,
    /// Definitions that are linked in, but that refshift does not see.
    pub unseen: String,
    /// The generator's choices, as `part=choice`.
    pub recipe: Vec<String>,
    /// The choice that is meant to make the program unsafe to convert.
    pub fault: Option<String>,
}

impl Program {
    pub fn file_name(&self) -> String {
        format!("{}.c", self.tag)
    }

    /// The symbol that the program's `#if` twins test, if it has any.
    pub fn config(&self) -> Option<String> {
        let symbol = config_symbol(&self.tag);
        self.text.contains(&symbol).then_some(symbol)
    }

    pub fn with_text(&self, text: String) -> Self {
        Self {
            text,
            ..self.clone()
        }
    }
}

pub fn config_symbol(tag: &str) -> String {
    format!("CONFIG_{}_FAST", tag.to_uppercase())
}
