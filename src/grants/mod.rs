//! The grants file: loading it, reloading it when it changes, and saving edits from the dashboard.

mod staged_file;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use self::staged_file::StagedFile;
use crate::access::{Checker, ConfigPermit, GrantsFile, SystemPermit};
use crate::config::hujson::HujsonError;
use crate::config::{masking, text};
use crate::store::{Store, StoreError};

/// Keeps the checker up to date with the grants file.
pub struct GrantsStore {
    path: PathBuf,
    checker: Arc<Checker>,
    store: Arc<Store>,
    system: SystemPermit,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The result of the last read, valid or not, so that each version is reported once.
    last_read: Option<Result<Vec<u8>, String>>,
    /// Why the last version that was read is not in force.
    problem: Option<String>,
    text_in_force: String,
    warnings: Vec<String>,
}

/// The version in force, with its secrets masked.
pub struct MaskedGrants {
    pub text: String,
    /// The hash of the file on disk. A save must present it.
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

impl GrantsStore {
    /// How often to call [`Self::reload`]. The network caches a caller for half a second, so a change takes
    /// effect within a second.
    ///
    /// Polling works on every file system and however the file is replaced (in place, by a rename or by a
    /// swapped link). Change notifications do not.
    pub const POLL_INTERVAL: Duration = Duration::from_millis(200);

    /// Fails if the file is invalid. Later, an invalid file only leaves the last valid version in force.
    pub fn load(
        system: SystemPermit,
        path: &Path,
        checker: Arc<Checker>,
        store: Arc<Store>,
    ) -> anyhow::Result<Self> {
        let this = Self { path: path.to_owned(), checker, store, system, state: Mutex::default() };
        this.try_reload(&mut this.state.lock())?;
        Ok(this)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Puts the file in force, if it has changed and is valid.
    pub fn reload(&self) {
        self.reload_locked(&mut self.state.lock());
    }

    pub fn show(&self, _: &ConfigPermit) -> Result<MaskedGrants, HujsonError> {
        let mut state = self.state.lock();
        self.reload_locked(&mut state);
        state.masked()
    }

    /// `edited` is an edit of the text that [`Self::show`] returned with `hash`.
    pub fn save(
        &self,
        permit: &ConfigPermit,
        edited: &str,
        hash: &str,
    ) -> Result<MaskedGrants, SaveError> {
        let mut state = self.state.lock();
        self.reload_locked(&mut state);
        if hash != state.hash() {
            return Err(SaveError::Stale);
        }
        let (file, _) = GrantsFile::parse(edited, self.checker.capability())?;
        if !permit.holds_under(&file) {
            return Err(SaveError::LosesRole(permit.holder().to_string()));
        }
        let text = masking::unmask(edited, &state.text_in_force)?;
        // After a failure, the bucket may have the new grants anyway. Sending the old ones undoes that.
        self.write(permit, &text, &file).inspect_err(|_| self.share_with_replicas())?;
        self.reload_locked(&mut state);
        Ok(state.masked()?)
    }

    fn reload_locked(&self, state: &mut State) {
        if let Err(error) = self.try_reload(state) {
            tracing::error!("{error:#}; the last good version stays in force");
        }
    }

    fn try_reload(&self, state: &mut State) -> anyhow::Result<()> {
        let read = fs::read(&self.path).map_err(|error| error.to_string());
        if state.last_read.as_ref() == Some(&read) {
            return Ok(());
        }
        let result = match &read {
            Ok(bytes) => self.apply(bytes, state),
            Err(error) => Err(anyhow::Error::msg(error.clone())),
        };
        // Set only now, so that a version is tried again if applying it panics.
        state.last_read = Some(read);
        state.problem = result.as_ref().err().map(ToString::to_string);
        result.with_context(|| {
            format!("cannot use the grants file {} (server.grants_file)", self.path.display())
        })
    }

    fn apply(&self, bytes: &[u8], state: &mut State) -> anyhow::Result<()> {
        let text = text::decode(bytes)?;
        let (file, warnings) = GrantsFile::parse(&text.content, self.checker.capability())?;
        self.checker.use_file(file);
        self.share_with_replicas();
        state.text_in_force = text.content;
        state.warnings = text.caveat.into_iter().chain(warnings).collect();
        for warning in &state.warnings {
            tracing::warn!("{}: {warning}", self.path.display());
        }
        let upstreams = &self.checker.file().upstreams;
        if let Err(error) = self.store.credentials.delete_outdated(self.system, upstreams) {
            tracing::error!(%error, "cannot delete the credentials of a changed connector; they stay unusable");
        }
        Ok(())
    }

    /// The audit entry is committed before the file is replaced. So the audit trail may list a save that
    /// failed at the last step, but it never misses one.
    fn write(&self, permit: &ConfigPermit, text: &str, file: &GrantsFile) -> Result<(), SaveError> {
        let staged = StagedFile::write(&self.path, text).map_err(SaveError::Unwritable)?;
        self.store.catalog.record_grants_saved(permit, file)?;
        staged.replace_target().map_err(SaveError::Unwritable)
    }

    fn share_with_replicas(&self) {
        if let Some(replication) = self.store.replication(self.system) {
            replication.share_grants();
        }
    }
}

impl State {
    fn hash(&self) -> String {
        let on_disk = self.last_read.as_ref().and_then(|read| read.as_deref().ok());
        hex::encode(Sha256::digest(on_disk.unwrap_or_default()))
    }

    fn masked(&self) -> Result<MaskedGrants, HujsonError> {
        Ok(MaskedGrants {
            text: masking::mask(&self.text_in_force)?,
            hash: self.hash(),
            warnings: self.warnings.clone(),
            problem: self.problem.clone(),
        })
    }
}
