//! Reading one source file, in as few system calls as it takes.

use crate::files::encoding::{self, Wide};
use rustix::buffer::spare_capacity;
use rustix::fs::{Mode, OFlags};
use std::fs::File;
use std::io::{self, Read};

const MIB: u64 = 1 << 20;

/// The largest file that is analysed. The largest in Linux has 23 MiB.
const SIZE_LIMIT: u64 = 64 * MIB;

/// Up to this size, a file over the limit is still searched for the names it mentions.
const SEARCH_LIMIT: u64 = 256 * MIB;

/// Why a file cannot be analysed.
#[derive(Debug)]
pub struct Unreadable {
    pub reason: String,
    /// A best-effort decoding, to tell which names it mentions. `None` means it may mention any.
    pub text: Option<String>,
}

impl From<io::Error> for Unreadable {
    fn from(cause: io::Error) -> Self {
        Self {
            reason: crate::error::describe(&cause),
            text: None,
        }
    }
}

/// Fills the empty `buffer`. Nearly always this is one `open`, one `read` and one `close`.
pub fn read_at(folder: &File, path: &[u8], buffer: &mut Vec<u8>) -> Result<(), Unreadable> {
    // Without NONBLOCK, a pipe that has taken a file's place would hang the run.
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
    let opened = rustix::fs::openat(folder, path, flags, Mode::empty());
    let file = File::from(opened.map_err(io::Error::from)?);
    if buffer.capacity() > 0 {
        let read = rustix::io::read(&file, spare_capacity(buffer));
        if read.is_ok() && is_whole_file(buffer) {
            return Ok(());
        }
    }
    let size = file.metadata()?.len();
    if size > SEARCH_LIMIT {
        return Err(too_large(size, None));
    }
    buffer.reserve((size as usize + 1).saturating_sub(buffer.len()));
    file.take(SEARCH_LIMIT).read_to_end(buffer)?;
    Ok(())
}

/// A regular file reads short only at its end. Network and user-space file systems may also stop
/// at a block boundary, so that case, like an unfinished line, takes another `read` to be sure.
fn is_whole_file(buffer: &Vec<u8>) -> bool {
    buffer.len() < buffer.capacity() && !buffer.len().is_multiple_of(512) && buffer.ends_with(b"\n")
}

/// Refuses content that the languages cannot work on.
pub fn admit(bytes: &[u8]) -> Result<(), Unreadable> {
    if bytes.len() as u64 > SIZE_LIMIT {
        return Err(too_large(
            bytes.len() as u64,
            Some(String::from_utf8_lossy(bytes).into_owned()),
        ));
    }
    let reason = match Wide::detect(bytes) {
        Some(wide) => format!("it is encoded as {}; save it as UTF-8", wide.name()),
        None if ends_lines_with_cr(bytes) => {
            "its lines end in a bare CR, which no diff can express; save it with LF or CRLF"
                .to_owned()
        }
        None => return Ok(()),
    };
    Err(Unreadable {
        reason,
        text: Some(encoding::decode(bytes)),
    })
}

/// Only a file whose first line ends that way is looked at further.
fn ends_lines_with_cr(bytes: &[u8]) -> bool {
    let count = |byte| memchr::memchr_iter(byte, bytes).count();
    let first_end = memchr::memchr2(b'\n', b'\r', bytes).map(|at| &bytes[at..]);
    first_end.is_some_and(|end| end[0] == b'\r' && !end.starts_with(b"\r\n"))
        && count(b'\r') > 2 * count(b'\n')
}

fn too_large(size: u64, text: Option<String>) -> Unreadable {
    let (size, limit) = (size.div_ceil(MIB), SIZE_LIMIT / MIB);
    Unreadable {
        reason: format!("its size, {size} MiB, is over the limit of {limit} MiB"),
        text,
    }
}
