//! Creates folders, files and copies that only this user can read. They are on disk when the call returns.

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{self, Path};

use anyhow::{Context, Result};
use rusqlite::{Connection, OpenFlags};
use walkdir::WalkDir;

/// Also makes any missing parents.
pub fn create_folder(folder: &Path) -> io::Result<()> {
    let folder = path::absolute(folder)?;
    let Some(parent) = folder.parent().filter(|_| !folder.is_dir()) else { return Ok(()) };
    create_folder(parent)?;
    // Recursive, so that it is no error if another thread has just made it.
    DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
    sync(parent)
}

/// The file appears whole or not at all, and never replaces another.
pub fn write_new(path: &Path, content: &[u8]) -> io::Result<()> {
    let path = path::absolute(path)?;
    let folder = path.parent().ok_or(ErrorKind::InvalidInput)?;
    create_folder(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    file.persist_noclobber(&path)?;
    sync(folder)
}

/// Copies a file, or the files below a folder whose names are `wanted`. Skips what does not exist, or
/// disappears during the copy.
pub fn copy(from: &Path, to: &Path, wanted: impl Fn(&str) -> bool) -> Result<()> {
    // Listed first, in case `to` lies within `from`.
    for entry in Vec::from_iter(WalkDir::new(from).follow_links(true)) {
        let entry = match entry {
            Err(error) if error.io_error().is_some_and(is_missing) => continue,
            entry => entry?,
        };
        if entry.file_type().is_file() && wanted(&entry.file_name().to_string_lossy()) {
            let mut target = to.to_owned();
            target.extend(entry.path().strip_prefix(from)?);
            copy_file(entry.path(), &target)?;
        }
    }
    Ok(())
}

/// Makes a consistent copy of a SQLite database, even while it is being written.
pub fn copy_database(from: &Path, to: &Path) -> Result<()> {
    let copy = || {
        let (source, file) = (
            Connection::open_with_flags(from, OpenFlags::SQLITE_OPEN_READ_ONLY)?,
            create_file(to)?,
        );
        // Absolute, since SQLite takes a name that begins with `file:` for a URI.
        let name = path::absolute(to)?;
        source.execute("VACUUM INTO CAST(? AS TEXT)", [name.as_os_str().as_encoded_bytes()])?;
        anyhow::Ok(file.sync_all()?)
    };
    copy().with_context(|| copy_failed(from, to))
}

pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

fn copy_file(from: &Path, to: &Path) -> Result<()> {
    let copy = || {
        let mut source = match File::open(from) {
            Err(error) if is_missing(&error) => return Ok(()),
            source => source?,
        };
        let mut target = create_file(to)?;
        io::copy(&mut source, &mut target)?;
        target.sync_all()
    };
    copy().with_context(|| copy_failed(from, to))
}

fn create_file(path: &Path) -> io::Result<File> {
    let folder = path.parent().ok_or(ErrorKind::InvalidInput)?;
    create_folder(folder)?;
    let file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    sync(folder)?;
    Ok(file)
}

fn is_missing(error: &io::Error) -> bool {
    error.kind() == ErrorKind::NotFound
}

fn copy_failed(from: &Path, to: &Path) -> String {
    format!("cannot copy {} to {}", from.display(), to.display())
}
