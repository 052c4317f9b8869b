//! A deploy in two requests: the list of files, and then the content that the site lacks.
//!
//! Between them the upload waits here, with what the site already holds in its staging folder.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use tokio::sync::OwnedSemaphorePermit;

use super::receive::receive;
use super::{PublishError, Published, Publisher, Upload};
use crate::access::{AdminPermit, Denied, DeployPermit};
use crate::names::SiteName;
use crate::store::{Blob, DeploymentRecord, Hash, Staging, Store};
use crate::upload::incremental;

/// Enough for a slow machine to compress the largest upload.
const PATIENCE: Duration = Duration::from_mins(5);

/// The answer to a list.
pub struct Begun {
    pub id: String,
    pub missing: Vec<Hash>,
}

pub(super) struct Waiting {
    upload: Upload,
    creates_site: bool,
    list: File,
    lacking: HashSet<Blob>,
    staging: Staging,
    slot: OwnedSemaphorePermit,
}

impl Publisher {
    /// `creator` is as for [`Self::deploy`].
    pub async fn begin_upload(
        self: &Arc<Self>,
        permit: DeployPermit,
        creator: Result<AdminPermit, Denied>,
        upload: Upload,
        list: Body,
    ) -> Result<Begun, PublishError> {
        let site = permit.site().clone();
        let creates_site = self.creator_if_missing(&site, creator)?.is_some();
        let slot = self.take_slot()?;
        let mut staging = self.store.run(Store::stage).await?;
        let list = receive(list, staging.scratch_file()?, &self.settings.server).await?;

        let (this, turn) = (self.clone(), self.take_turn().await?);
        let compare = move |store: &Store| {
            let _turn = turn;
            let needed = incremental::needed(&list, this.limits()).map_err(PublishError::from);
            let needed =
                needed.inspect_err(|error| this.record_failure(&permit, &upload, error))?;
            let lacking = store.restage(&permit, needed, &mut staging)?;
            Ok::<_, PublishError>(Waiting { upload, creates_site, list, lacking, staging, slot })
        };
        let waiting = self.store.run(compare).await?;
        let missing = waiting.lacking.iter().map(|blob| blob.hash).collect();
        Ok(Begun { id: self.keep_for_a_while(site, waiting)?, missing })
    }

    /// Whatever the outcome, the upload `id` is used up.
    pub async fn finish_upload(
        self: &Arc<Self>,
        permit: DeployPermit,
        creator: Result<AdminPermit, Denied>,
        id: String,
        contents: Body,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let waiting = self.waiting.lock().remove(&(permit.site().clone(), id));
        let Waiting { upload, creates_site, list, lacking, staging, slot } =
            waiting.ok_or(PublishError::NoSuchUpload)?;
        let contents = match receive(contents, staging.scratch_file()?, &self.settings.server).await
        {
            Err(PublishError::Empty) => None,
            received => Some(received?),
        };
        let creator = creator.ok().filter(|_| creates_site);
        self.commit(permit, creator, upload, (slot, staging), move |hints, limits, staging| {
            incremental::complete(&list, lacking, contents.as_ref(), hints.strip, limits, staging)
        })
        .await
    }

    fn keep_for_a_while(self: &Arc<Self>, site: SiteName, waiting: Waiting) -> io::Result<String> {
        let id = format!("{:016x}", getrandom::u64().map_err(io::Error::other)?);
        let (this, key) = (self.clone(), (site, id.clone()));
        self.waiting.lock().insert(key.clone(), waiting);
        tokio::spawn(async move {
            tokio::time::sleep(PATIENCE).await;
            let abandoned = this.waiting.lock().remove(&key);
            this.store.run(|_| drop(abandoned)).await;
        });
        Ok(id)
    }
}
