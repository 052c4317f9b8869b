//! Replaces a file atomically and durably, in two steps.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// The next version of a file, on disk beside it. Dropping it leaves the file unchanged.
pub struct StagedFile {
    staged: NamedTempFile,
    target: PathBuf,
}

impl StagedFile {
    /// Keeps the file's permissions, and follows a link to it. Fails if the file is read-only.
    pub fn write(path: &Path, text: &str) -> io::Result<Self> {
        let target = fs::canonicalize(path)?;
        let permissions = fs::metadata(&target)?.permissions();
        if permissions.readonly() {
            return Err(io::Error::other("it is read-only"));
        }
        let mut staged = NamedTempFile::new_in(folder_of(&target))?;
        staged.write_all(text.as_bytes())?;
        staged.as_file().set_permissions(permissions)?;
        staged.as_file().sync_all()?;
        Ok(Self { staged, target })
    }

    pub fn replace_target(self) -> io::Result<()> {
        self.staged.persist(&self.target).map_err(|failure| failure.error)?;
        File::open(folder_of(&self.target))?.sync_all()
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}
