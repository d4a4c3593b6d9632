//! Which declarations have a counter's type, also under another name.

use super::index::{FileId, Mark, MarkKind};
use super::parse::{Place, Storage, TokenId, Type, Unit};
use super::program::Program;
use super::resolve::VarRef;
use super::vocabulary::{Family, family_of};

pub const KREF_TAG: &str = "kref";

/// How many typedefs deep a type is followed.
const DEEPEST: u8 = 4;

pub fn is_kref(var: VarRef) -> bool {
    matches!(var.var().ty, Type::Tag(tag) if var.unit.token_text(tag) == KREF_TAG)
}

/// One definition of a type's name.
pub struct TypeDefinition<'p> {
    pub unit: &'p Unit,
    pub name: TokenId,
    /// The type that it stands for, if it is only another name for one.
    pub alias_of: Option<&'p str>,
}

impl<'p> TypeDefinition<'p> {
    fn of_typedef(var: VarRef<'p>) -> Self {
        // A `refcount_t` in its place would lose an alignment.
        let is_aligned = (0..var.unit.tokens.len() as TokenId)
            .any(|it| it != var.var().name && var.unit.token_text(it).contains("aligned"));
        let is_plain = var.var().stars == 0 && !var.var().is_array && !is_aligned;
        Self {
            unit: var.unit,
            name: var.var().name,
            alias_of: var.type_name().filter(|_| is_plain),
        }
    }

    fn of_macro(unit: &'p Unit) -> Option<Self> {
        let name = unit.callable.as_ref().filter(|_| unit.is_macro())?.name;
        let is_one_word = unit.tokens.len() == name as usize + 3;
        Some(Self {
            unit,
            name,
            alias_of: is_one_word.then(|| unit.token_text(name + 1)),
        })
    }

    /// The typedefs in an item, or the macro that it is.
    pub fn all_in(unit: &'p Unit) -> impl Iterator<Item = Self> {
        let typedefs = VarRef::all(unit).filter(|var| var.var().storage == Storage::Typedef);
        typedefs.map(Self::of_typedef).chain(Self::of_macro(unit))
    }

    pub fn name(&self) -> &'p str {
        self.unit.token_text(self.name)
    }
}

impl<'p> Program<'p> {
    /// Whether a member or variable is itself a counter, and no pointer to one.
    pub fn is_counter(&'p self, var: VarRef<'p>) -> bool {
        let declared = var.var();
        let is_in_kref = var.record().and_then(|record| record.tag()) == Some(KREF_TAG);
        declared.stars == 0
            && !declared.is_function
            && declared.storage != Storage::Typedef
            && declared.place != Place::Parameter
            && (self.family_of(var)).is_some_and(|it| it != Family::Refcount || !is_in_kref)
    }

    /// The family of a declaration's type, whatever its stars.
    pub fn family_of(&'p self, var: VarRef<'p>) -> Option<Family> {
        if is_kref(var) {
            return Some(Family::Refcount);
        }
        let (name, file) = (var.type_name()?, var.unit.file);
        match family_of(name) {
            Some(Family::Refcount) if self.has_unrelated_refcount_type(file) => None,
            None => (self.is_atomic_alias(name, file, DEEPEST)).then_some(Family::Atomic),
            family => family,
        }
    }

    /// The typedefs and macros that may give a type's name its meaning in a file.
    pub fn type_definitions(&'p self, name: &str, from: FileId) -> Vec<TypeDefinition<'p>> {
        let typedefs = self.typedefs(name, from).into_iter();
        let macros = self.macros(name, from).into_iter();
        (typedefs.map(TypeDefinition::of_typedef))
            .chain(macros.filter_map(TypeDefinition::of_macro))
            .collect()
    }

    fn is_atomic_alias(&'p self, name: &str, from: FileId, depth: u8) -> bool {
        let is_atomic = |other: &str| match family_of(other) {
            Some(family) => family == Family::Atomic,
            None => self.is_atomic_alias(other, from, depth - 1),
        };
        depth > 0
            && self.index.atomic_aliases.iter().any(|alias| alias == name)
            && (self.type_definitions(name, from).iter())
                .any(|it| it.alias_of.is_some_and(is_atomic))
    }

    /// Whether the `refcount_t` that a file sees is a project's own, with no `atomic_t` in it.
    fn has_unrelated_refcount_type(&'p self, file: FileId) -> bool {
        let is_unrelated = |definition: &TypeDefinition| {
            let unit = definition.unit;
            !self.is_read_only(unit.file)
                && !self.path(unit.file).contains("linux/refcount")
                && !unit.source.text[unit.range.clone()].contains("atomic_t")
        };
        let definitions = match self.index.is_kernel {
            true => Vec::new(),
            false => self.type_definitions("refcount_t", file),
        };
        !definitions.is_empty() && definitions.iter().all(is_unrelated)
    }
}

/// Finds the other names of `atomic_t`, and marks their places as those of a counter's type.
pub fn mark_aliases(program: &mut Program) {
    let mut places = program.index.marked(|_, mark| mark.kind == MarkKind::Alias);
    for _ in 0..DEEPEST {
        let (aliases, marks) = aliases_at(program, &places);
        program.index.atomic_aliases.extend(aliases);
        places = (marks.iter())
            .filter(|(_, mark)| mark.kind == MarkKind::Alias)
            .map(|&(file, mark)| (file, mark.offset as usize))
            .collect();
        program.index.add_marks(marks);
    }
}

fn aliases_at<'p>(
    program: &'p Program<'p>,
    places: &[(FileId, usize)],
) -> (Vec<String>, Vec<(FileId, Mark)>) {
    let is_atomic = |name: &str| {
        family_of(name) == Some(Family::Atomic)
            || program.index.atomic_aliases.iter().any(|it| it == name)
    };
    let units = (places.iter()).filter_map(|&(file, offset)| program.unit_at(file, offset));
    let aliases = units
        .flat_map(TypeDefinition::all_in)
        .filter(|it| it.alias_of.is_some_and(is_atomic) && family_of(it.name()).is_none());
    let (mut names, mut marks) = (Vec::new(), Vec::new());
    for alias in aliases {
        names.push(alias.name().to_owned());
        let readers = program.readers_if_few(alias.unit.file);
        for (file, offset) in program.occurrences(alias.name(), readers) {
            let text = program.source(file).map_or(&[][..], |it| it.bytes());
            marks.extend(Mark::new(text, offset, MarkKind::Type).map(|mark| (file, mark)));
        }
    }
    (names, marks)
}
