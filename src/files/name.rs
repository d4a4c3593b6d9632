//! File names as strings, without losing the bytes of a name that is not UTF-8.
//!
//! Each such byte is held as one of the last private-use characters.

use std::borrow::Cow;
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

const FIRST_STAND_IN: u32 = 0x10_FF00;

/// The byte that `character` stands for, if it is a stand-in.
pub fn raw_byte(character: char) -> Option<u8> {
    u8::try_from(u32::from(character).checked_sub(FIRST_STAND_IN)?).ok()
}

pub fn from_bytes(bytes: &[u8]) -> Cow<'_, str> {
    if let (true, Ok(text)) = (bytes.is_ascii(), str::from_utf8(bytes)) {
        return text.into();
    }
    let stand_in = |&byte: &u8| char::from_u32(FIRST_STAND_IN + u32::from(byte));
    let mut name = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match raw_byte(character) {
                Some(_) => name.extend(character.to_string().as_bytes().iter().flat_map(stand_in)),
                None => name.push(character),
            }
        }
        name.extend(chunk.invalid().iter().flat_map(stand_in));
    }
    name.into()
}

pub fn to_bytes(name: &str) -> Cow<'_, [u8]> {
    if name.is_ascii() {
        return name.as_bytes().into();
    }
    let mut bytes = Vec::new();
    for character in name.chars() {
        match raw_byte(character) {
            Some(byte) => bytes.push(byte),
            None => bytes.extend(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    bytes.into()
}

pub fn from_path(path: &Path) -> String {
    from_bytes(path.as_os_str().as_bytes()).into_owned()
}

pub fn to_path(name: &str) -> PathBuf {
    OsString::from_vec(to_bytes(name).into_owned()).into()
}

/// The name of `path` relative to `folder`, if it lies there. The folder's own name is empty.
pub fn relative(path: &Path, folder: &Path) -> Option<String> {
    path.strip_prefix(folder).ok().map(from_path)
}

pub fn join(folder: &str, name: &str) -> String {
    match (folder, name) {
        ("", only) | (only, "") => only.to_owned(),
        _ => [folder, "/", name].concat(),
    }
}

/// What is left of `name` below `folder`, if it is that folder or lies in it.
pub fn below<'a>(name: &'a str, folder: &str) -> Option<&'a str> {
    match name.strip_prefix(folder)? {
        rest if folder.is_empty() || rest.is_empty() => Some(rest),
        rest => rest.strip_prefix('/'),
    }
}

/// The folders that hold `name`, outermost first.
pub fn folders(name: &str) -> impl Iterator<Item = &str> {
    name.match_indices('/').map(|(at, _)| &name[..at])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_survive_the_round_trip() {
        let private_use = "\u{10FFE9}.c".as_bytes();
        for bytes in [b"a/b.c", "é.c".as_bytes(), b"caf\xe9.c", private_use] {
            assert_eq!(to_bytes(&from_bytes(bytes)), bytes);
        }
    }

    #[test]
    fn a_folder_is_not_a_prefix_of_its_sibling() {
        assert_eq!(below("net/core.c", "net"), Some("core.c"));
        assert_eq!(below("network/core.c", "net"), None);
        assert_eq!(below("net/core.c", ""), Some("net/core.c"));
    }
}
