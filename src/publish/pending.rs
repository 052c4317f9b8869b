//! Incremental uploads that are waiting for their second request.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::deploy::StagedUpload;
use crate::names::SiteName;
use crate::store::{Blob, run_blocking};

/// Long enough for a slow machine to compress the largest upload.
const TIMEOUT: Duration = Duration::from_mins(5);

/// The uploads, by site and id.
#[derive(Clone, Default)]
pub struct PendingUploads(Arc<Mutex<HashMap<(SiteName, String), PendingUpload>>>);

pub struct PendingUpload {
    /// Its staging area holds the content that the site already had.
    pub staged: StagedUpload,
    pub creates_site: bool,
    pub file_list: File,
    pub missing: HashSet<Blob>,
}

impl PendingUploads {
    /// Returns the upload's new id. It is dropped if nobody takes it in time.
    pub fn insert(&self, site: SiteName, upload: PendingUpload) -> io::Result<String> {
        let id = format!("{:016x}", getrandom::u64().map_err(io::Error::other)?);
        let (this, key) = (self.clone(), (site, id.clone()));
        self.0.lock().insert(key.clone(), upload);
        tokio::spawn(async move {
            tokio::time::sleep(TIMEOUT).await;
            let abandoned = this.0.lock().remove(&key);
            // Dropping it removes its files.
            run_blocking(|| drop(abandoned)).await;
        });
        Ok(id)
    }

    pub fn take(&self, site: &SiteName, id: String) -> Option<PendingUpload> {
        self.0.lock().remove(&(site.clone(), id))
    }
}
