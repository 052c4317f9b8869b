//! The entries of an upload, checked and counted one by one. Independent of the format, with no I/O.

use std::collections::BTreeMap;

use super::dropped::{self, Dropped};
use super::limits::{Budget, Limits};
use super::messages::Messages;
use super::{UploadError, path};
use crate::config::abridge::quote;
use crate::store::Blob;

/// A reader calls [`admit`](Self::admit) for each entry, and reads the content only if it is admitted.
pub struct Listing {
    pub files: BTreeMap<String, Blob>,
    /// Symbolic links, and their targets as written.
    pub links: BTreeMap<String, String>,
    pub budget: Budget,
    /// Reasons to refuse the upload. They are collected, so that the sender can fix them all at once.
    pub problems: Messages,
    /// Warnings about the upload as a whole.
    pub general_warnings: Vec<String>,
    /// Warnings about secrets, kept apart so that other entries cannot crowd them out.
    pub secret_warnings: Messages,
    /// Warnings about other entries.
    pub entry_warnings: Messages,
}

/// A path that has been checked and counted.
pub struct Admitted(String);

impl Listing {
    pub fn new(limits: Limits) -> Self {
        Self {
            files: BTreeMap::new(),
            links: BTreeMap::new(),
            budget: Budget::new(limits),
            problems: Messages::default(),
            general_warnings: Vec::new(),
            secret_warnings: Messages::default(),
            entry_warnings: Messages::default(),
        }
    }

    /// Counts a file or link of `size` bytes. Returns `None` if it is dropped or rejected.
    pub fn admit(&mut self, name: &str, size: u64) -> Result<Option<Admitted>, UploadError> {
        self.budget.spend_bytes(size)?;
        let Some(path) = self.checked_path(name) else {
            self.budget.spend_extra()?;
            return Ok(None);
        };
        self.budget.spend_file()?;
        self.budget.spend_name(&path)?;
        Ok(Some(Admitted(path)))
    }

    pub fn add_file(&mut self, Admitted(path): Admitted, blob: Blob) {
        self.remove_duplicate(&path);
        self.files.insert(path, blob);
    }

    pub fn add_symlink(&mut self, Admitted(path): Admitted, to: String) -> Result<(), UploadError> {
        self.budget.spend_name(&to)?;
        self.remove_duplicate(&path);
        self.links.insert(path, to);
        Ok(())
    }

    /// A hard link copies an earlier entry. `to` is relative to the archive's root.
    pub fn add_hard_link(&mut self, link: Admitted, to: &str) -> Result<(), UploadError> {
        let original = path::clean(to).unwrap_or_default();
        if let Some(&blob) = self.files.get(&original) {
            self.budget.spend_bytes(blob.size)?;
            self.add_file(link, blob);
        } else if let Some(target) = self.links.get(&original) {
            self.add_symlink(link, target.clone())?;
        } else {
            self.leave_out(
                &link.0,
                &format!("it links to {}, which is not in the site", quote(to)),
            );
        }
        Ok(())
    }

    /// Folders are implied by the paths of files, so this only counts and checks the entry.
    pub fn add_folder(&mut self, name: &str) -> Result<(), UploadError> {
        // Some zip writers list the archive's own root as `/`.
        if name != "/"
            && let Err(problem) = path::clean(name)
        {
            self.reject(name, &problem.to_string());
        }
        self.budget.spend_extra()
    }

    /// Records a reason to refuse the upload. `problem` continues a sentence after the name.
    pub fn reject(&mut self, name: &str, problem: &str) {
        self.problems.add(format!("{} {problem}", quote(name)));
    }

    pub fn leave_out(&mut self, name: &str, reason: &str) {
        self.entry_warnings.add(format!("left out {}: {reason}", quote(name)));
    }

    /// Records that a name was not UTF-8, so its encoding had to be guessed.
    pub fn warn_about_guessed_encoding(&mut self, name: &str, code_page: &str) {
        self.entry_warnings.add(format!(
            "the name {} is not UTF-8 and was read as {code_page}; \
             if it looks wrong, pack the site with a tool that writes UTF-8 names",
            quote(name)
        ));
    }

    /// The file, if the listing is one valid file and nothing else.
    pub fn only_file(&self) -> Option<(&str, Blob)> {
        let alone = self.files.len() == 1 && self.links.is_empty() && self.problems.is_empty();
        self.files.first_key_value().filter(|_| alone).map(|(path, &blob)| (path.as_str(), blob))
    }

    /// Reports the problems found so far, then the damage that ended the reading.
    pub fn into_error_with(self, damage: String) -> UploadError {
        let mut lines = self.problems.into_lines();
        lines.push(damage);
        UploadError::Invalid(lines.join("\n"))
    }

    fn checked_path(&mut self, name: &str) -> Option<String> {
        let path = path::clean(name).map_err(|bad| self.reject(name, &bad.to_string())).ok()?;
        match dropped::reason(&path) {
            None if path.is_empty() => self.reject(name, "is a file without a name; name it"),
            None => return Some(path),
            Some(Dropped::Junk) => {}
            Some(Dropped::Secret(secret)) => {
                self.secret_warnings
                    .add(format!("left out {}: it may hold secrets", quote(secret)));
            }
        }
        None
    }

    /// The later of two entries wins, as it does when `tar` unpacks an archive that was appended to.
    fn remove_duplicate(&mut self, path: &str) {
        if self.files.remove(path).is_some() || self.links.remove(path).is_some() {
            self.entry_warnings.add(format!(
                "two entries have names that collide as {}; the later one is used",
                quote(path)
            ));
        }
    }
}

/// The entries of `map` inside `folder`, each with its whole path.
pub fn inside<'a, T>(
    map: &'a BTreeMap<String, T>,
    folder: &str,
) -> impl Iterator<Item = (&'a String, &'a T)> + use<'a, T> {
    // `0` follows `/` in ASCII.
    map.range(format!("{folder}/")..format!("{folder}0"))
}
