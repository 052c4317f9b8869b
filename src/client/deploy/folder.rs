//! Finds the files of a folder that belong in a site.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use walkdir::{DirEntry, WalkDir};

use super::DeployObserver;
use crate::upload::{is_dropped, may_hold_secrets};

pub struct LocalFile {
    /// The file's path within the site.
    pub name: String,
    path: PathBuf,
}

impl LocalFile {
    pub fn read<T>(&self, reader: impl FnOnce(File) -> io::Result<T>) -> Result<T> {
        let result = File::open(&self.path).and_then(reader);
        result.with_context(|| format!("cannot pack {}", self.path.display()))
    }
}

pub fn list_files(folder: &Path, observer: &dyn DeployObserver) -> Result<Vec<LocalFile>> {
    let root = folder.canonicalize()?;
    let filter = FileFilter { root: &root, observer };
    let mut files = Vec::new();
    let walk = WalkDir::new(&root).follow_links(true).min_depth(1).sort_by_file_name();
    for entry in walk.into_iter().filter_entry(|entry| filter.includes(entry)) {
        match entry {
            Ok(entry) if entry.file_type().is_file() => {
                let path = entry.into_path();
                let name = path.strip_prefix(&root)?.to_str();
                let name = name.with_context(|| {
                    format!("the name of {} is not UTF-8; rename it", path.display())
                })?;
                files.push(LocalFile { name: name.to_owned(), path });
            }
            Ok(entry) if entry.file_type().is_dir() => {}
            Ok(entry) => filter.warn_skipped(entry.path(), "is a device, a pipe or a socket"),
            Err(error) => filter.skip_broken_link(error)?,
        }
    }
    ensure!(
        !files.is_empty(),
        "{} holds no files to deploy; build the site first",
        folder.display()
    );
    Ok(files)
}

struct FileFilter<'a> {
    root: &'a Path,
    observer: &'a dyn DeployObserver,
}

impl FileFilter<'_> {
    /// A symlink is followed only if its target would be deployed anyway, so it cannot publish a secret.
    fn includes(&self, entry: &DirEntry) -> bool {
        if !self.is_deployable(entry.path()) {
            if may_hold_secrets(&entry.file_name().to_string_lossy()) {
                self.warn_skipped(entry.path(), "may hold secrets");
            }
            return false;
        }
        let escapes = entry.path_is_symlink()
            && !entry.path().canonicalize().is_ok_and(|target| self.is_deployable(&target));
        if escapes {
            self.warn_skipped(entry.path(), "leads out of the site");
        }
        !escapes
    }

    fn is_deployable(&self, path: &Path) -> bool {
        path.strip_prefix(self.root).is_ok_and(|relative| {
            !relative.iter().any(|part| part == "node_modules")
                && !is_dropped(&relative.to_string_lossy())
        })
    }

    /// Any other read error stops the deploy, so that an incomplete site never goes live.
    fn skip_broken_link(&self, error: walkdir::Error) -> Result<()> {
        match error.path().filter(|path| path.is_symlink()) {
            Some(link) if error.loop_ancestor().is_some() => {
                self.warn_skipped(link, "leads in a circle");
            }
            Some(link) if !link.exists() => self.warn_skipped(link, "leads nowhere"),
            _ => return Err(error.into()),
        }
        Ok(())
    }

    fn warn_skipped(&self, path: &Path, reason: &str) {
        let kind = if path.is_symlink() { "the link " } else { "" };
        let name = path.strip_prefix(self.root).unwrap_or(path).to_string_lossy();
        self.observer.warning(&format!("{kind}{name:?} {reason}, and is left out"));
    }
}
