//! The grants file on disk: putting each version of it in force, showing it, and saving it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use jiff::Timestamp;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::database::Micros;
use super::{Store, StoreError};
use crate::access::{ConfigPermit, GrantsFile};
use crate::config::hujson::HujsonError;
use crate::config::{masking, text};

pub struct SavedGrants {
    path: PathBuf,
    store: Arc<Store>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// What the last reading gave, good or bad, so that each version is reported once.
    seen: Option<Result<Vec<u8>, String>>,
    /// Why what was seen is not in force.
    problem: Option<String>,
    text_in_force: String,
    warnings: Vec<String>,
}

/// The version in force, with its secrets masked.
pub struct ShownGrants {
    pub text: String,
    /// Of what is on disk, which a save has to name.
    pub hash: String,
    pub warnings: Vec<String>,
    /// Why the file on disk is not the one in force.
    pub problem: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum SaveError {
    #[error("the grants file has changed since you read it; read it again, and repeat your edit")]
    Stale,
    #[error(transparent)]
    Invalid(#[from] HujsonError),
    #[error(
        "this would take the admin role from you, {0}; keep a grant of it, or ask another admin to make the change"
    )]
    LosesRole(String),
    #[error(
        "cannot write the grants file: {0}; the server must be allowed to write to it and to its folder"
    )]
    Unwritable(io::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl SavedGrants {
    /// At start, a bad file is an error.
    pub fn load(path: &Path, store: Arc<Store>) -> anyhow::Result<Self> {
        let saved = Self { path: path.to_owned(), store, state: Mutex::default() };
        saved.reload(&mut saved.state.lock())?;
        Ok(saved)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Puts the file in force, if it has changed and is good.
    pub fn refresh(&self) {
        self.catch_up(&mut self.state.lock());
    }

    pub fn show(&self, _permit: &ConfigPermit) -> Result<ShownGrants, HujsonError> {
        let mut state = self.state.lock();
        self.catch_up(&mut state);
        state.show()
    }

    /// `edited` is what [`Self::show`] gave under `hash`, with changes.
    pub fn save(
        &self,
        permit: &ConfigPermit,
        edited: &str,
        hash: &str,
    ) -> Result<ShownGrants, SaveError> {
        let mut state = self.state.lock();
        self.catch_up(&mut state);
        if hash != state.hash() {
            return Err(SaveError::Stale);
        }
        let (file, _) = GrantsFile::parse(edited, self.store.options.checker.capability())?;
        if !permit.holds_under(&file) {
            return Err(SaveError::LosesRole(permit.holder().to_string()));
        }
        let text = masking::unmask(edited, &state.text_in_force)?;
        // The bucket may have the new grants even so, and must not keep them.
        self.write_and_record(permit, &text, &file).inspect_err(|_| self.store.share_grants())?;
        self.catch_up(&mut state);
        Ok(state.show()?)
    }

    fn catch_up(&self, state: &mut State) {
        if let Err(error) = self.reload(state) {
            tracing::error!("{error:#}; the last good version stays in force");
        }
    }

    fn reload(&self, state: &mut State) -> anyhow::Result<()> {
        let reading = fs::read(&self.path).map_err(|error| error.to_string());
        if state.seen.as_ref() == Some(&reading) {
            return Ok(());
        }
        state.seen = Some(reading.clone());
        let applied =
            reading.map_err(anyhow::Error::msg).and_then(|bytes| self.apply(&bytes, state));
        state.problem = applied.as_ref().err().map(ToString::to_string);
        applied.with_context(|| {
            format!("cannot use the grants file {} (server.grants_file)", self.path.display())
        })
    }

    fn apply(&self, bytes: &[u8], state: &mut State) -> anyhow::Result<()> {
        let checker = &self.store.options.checker;
        let text = text::decode(bytes)?;
        let (file, warnings) = GrantsFile::parse(&text.content, checker.capability())?;
        checker.use_file(file);
        self.store.share_grants();
        state.text_in_force = text.content;
        state.warnings = text.caveat.into_iter().chain(warnings).collect();
        for warning in &state.warnings {
            tracing::warn!("{}: {warning}", self.path.display());
        }
        if let Err(error) = self.store.end_outdated_credentials(&checker.file().upstreams) {
            tracing::error!(%error, "cannot delete the credentials of a changed connector; they stay unusable");
        }
        Ok(())
    }

    /// The record is committed first: it may then name a save that failed at the last step, but never miss one.
    fn write_and_record(
        &self,
        permit: &ConfigPermit,
        text: &str,
        file: &GrantsFile,
    ) -> Result<(), SaveError> {
        let target = fs::canonicalize(&self.path).map_err(SaveError::Unwritable)?;
        let folder = target.parent().unwrap_or(&target);
        let staged = stage(text, &target, folder).map_err(SaveError::Unwritable)?;
        self.record_save(permit, file)?;
        staged.persist(&target).map_err(|failure| SaveError::Unwritable(failure.error))?;
        File::open(folder).and_then(|folder| folder.sync_all()).map_err(SaveError::Unwritable)
    }

    fn record_save(&self, permit: &ConfigPermit, file: &GrantsFile) -> Result<(), StoreError> {
        let author = permit.holder();
        let (login, device) =
            (author.user().map(|user| &user.login), author.device().map(|device| &device.name));
        let mut writer = self.store.begin()?;
        let transaction = writer.transaction()?;
        transaction.execute(
            "INSERT INTO events (at, action, actor, login, device) VALUES (?, 'grants.saved', ?, ?, ?)",
            (Micros(Timestamp::now()), author.actor(), login, device),
        )?;
        self.store.share_grants_with(&transaction, file)?;
        self.store.commit(transaction)
    }
}

impl State {
    fn hash(&self) -> String {
        let on_disk = self.seen.as_ref().and_then(|reading| reading.as_deref().ok());
        hex::encode(Sha256::digest(on_disk.unwrap_or_default()))
    }

    fn show(&self) -> Result<ShownGrants, HujsonError> {
        Ok(ShownGrants {
            text: masking::mask(&self.text_in_force)?,
            hash: self.hash(),
            warnings: self.warnings.clone(),
            problem: self.problem.clone(),
        })
    }
}

/// Writes the next version beside the file, with the same permissions. A file made read-only stays as it is.
fn stage(text: &str, target: &Path, folder: &Path) -> io::Result<tempfile::NamedTempFile> {
    let permissions = fs::metadata(target)?.permissions();
    if permissions.readonly() {
        return Err(io::Error::other("it is read-only"));
    }
    let mut staged = tempfile::NamedTempFile::new_in(folder)?;
    staged.write_all(text.as_bytes())?;
    staged.as_file().set_permissions(permissions)?;
    staged.as_file().sync_all()?;
    Ok(staged)
}
