//! Reading a file without ever hanging, and writing one whole or not at all.

use rustix::fs::{Mode, OFlags};
use std::fs::{File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use tempfile::TempPath;

/// Opening a pipe would otherwise wait for a writer.
fn open(path: &Path) -> io::Result<File> {
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    Ok(rustix::fs::open(path, flags, Mode::empty())?.into())
}

/// As `std::fs::read`, but a pipe or a device is an error, where that would wait or never end.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    read_regular(open(path)?)
}

fn read_regular(mut file: File) -> io::Result<Vec<u8>> {
    if !file.metadata()?.is_file() {
        return Err(io::Error::other("not a regular file"));
    }
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map(|_| bytes)
}

/// As [`read`], for a name on the command line: that may be a pipe with a writer, like `<(cat x)`.
pub fn read_argument(path: &Path) -> io::Result<Vec<u8>> {
    let mut file = open(path)?;
    if !file.metadata()?.file_type().is_fifo() {
        return read_regular(file);
    }
    rustix::fs::fcntl_setfl(&file, OFlags::empty())?;
    let mut bytes = Vec::new();
    match file.read_to_end(&mut bytes)? {
        0 => Err(io::Error::other("nothing writes to this pipe")),
        _ => Ok(bytes),
    }
}

/// A complete file in `folder`, to be renamed into place. Until then, dropping it removes it.
pub fn write_temporary(folder: &Path, content: &[u8], mode: u32) -> io::Result<TempPath> {
    let mut builder = tempfile::Builder::new();
    builder
        .prefix(".refshift-")
        .permissions(Permissions::from_mode(mode));
    let mut file = builder.tempfile_in(folder)?;
    file.as_file_mut().write_all(content)?;
    // Some file systems report a full disk only now.
    file.as_file().sync_all()?;
    Ok(file.into_temp_path())
}
