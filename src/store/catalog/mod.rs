//! Sites, deployments, the audit trail and the webhook queue.
//!
//! A permit opens a handle on its one site, and a scope lists only the sites that it covers. No handle
//! takes a site's name or a content hash as an argument, so a permit for one site cannot reach another.

mod admin;
mod audit;
mod change;
mod credentials;
mod editor;
mod history;
mod import;
mod listing;
mod previews;
mod reader;
mod records;
mod rollback;
mod view;
mod webhooks;
mod writer;

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;

pub use self::admin::SiteAdmin;
pub use self::audit::{AuditEntry, AuditFilter};
pub use self::credentials::CredentialTable;
pub use self::editor::SiteEditor;
pub use self::history::{FilePair, SiteHistory};
pub use self::import::{
    ImportState, ImportedAttempt, ImportedDeployment, Importer, read_import_state,
};
pub use self::listing::{PageRange, Paged};
use self::reader::ContentReader;
pub use self::records::{DeploymentRecord, NewDeployment, Notes, Preview, SiteRecord};
pub use self::view::{DeploymentView, SiteView, StoredFile};
pub use self::webhooks::{
    Attempt, DeliveryFilter, DeliveryOutcome, DeliveryRecord, LogScope, PendingDelivery, Retry,
    WebhookLog, WebhookQueue,
};
use self::writer::Writer;
use super::replication::{Fetcher, Outbox, Replication, Uploader};
use super::{LiveSite, LocalStorage, StoreError};
use crate::access::{
    AdminPermit, AdminScope, Caller, ConfigPermit, Denied, DeployPermit, DeployScope, GrantsFile,
    Scope, SystemPermit, ViewPermit, ViewScope,
};
use crate::names::{DeploymentId, SiteName};

#[derive(Clone, Copy)]
pub struct CatalogLimits {
    pub max_sites: usize,
    /// For each site. 0 keeps them all.
    pub max_deployments: u32,
    /// For each site. 0 keeps them all.
    pub max_previews: u32,
}

pub struct Catalog {
    local: LocalStorage,
    reader: Arc<ContentReader>,
    writer: Writer,
    webhook_queue: Arc<WebhookQueue>,
    // These are `None` without a bucket.
    fetcher: Option<Arc<Fetcher>>,
    uploader: Option<Arc<Uploader>>,
    outbox: Option<Arc<Outbox>>,
}

impl Catalog {
    pub(super) fn new(
        local: &LocalStorage,
        replication: Option<&Replication>,
        limits: CatalogLimits,
        cache_bytes: u64,
    ) -> Self {
        let fetcher = replication.map(|replication| replication.fetcher.clone());
        let committer = replication.map(|replication| replication.committer.clone());
        let webhook_queue = Arc::new(WebhookQueue::new(local.clone()));
        Self {
            local: local.clone(),
            reader: Arc::new(ContentReader::new(local, fetcher.clone(), cache_bytes)),
            writer: Writer::new(local.clone(), committer, webhook_queue.clone(), limits),
            webhook_queue,
            fetcher,
            uploader: replication.map(|replication| replication.uploader.clone()),
            outbox: replication.map(|replication| replication.outbox.clone()),
        }
    }

    /// The site's current status, or `None` if there is no such site. This takes no permit, so check one
    /// before revealing anything about it.
    pub fn site(&self, name: &SiteName) -> Option<Arc<LiveSite>> {
        self.local.live.get(name)
    }

    pub fn is_public(&self, name: &SiteName) -> bool {
        self.site(name).is_some_and(|site| site.is_public())
    }

    /// Fails if the server already has as many sites as it may.
    pub fn ensure_room_for_site(&self) -> Result<(), StoreError> {
        self.writer.ensure_room_for_site()
    }

    /// How many reads have failed since the start because content was damaged or missing.
    pub fn damaged_reads(&self) -> u64 {
        self.reader.damaged_reads()
    }

    /// The live content of the permit's site, or `None` if there is no such site.
    pub fn open(&self, permit: &ViewPermit) -> Option<SiteView<'_>> {
        Some(SiteView::new(&self.reader, self.site(permit.site())?, permit.into()))
    }

    /// Like [`Self::open`], but also admits a caller without a grant if the site is public.
    pub fn visit(&self, caller: &Caller, site: Arc<LiveSite>) -> Result<SiteView<'_>, Denied> {
        let permit = site.admit(caller)?;
        Ok(SiteView::new(&self.reader, site, permit))
    }

    /// The content of the preview named `label`. With `deployer`, `label` may also be the id of any kept
    /// deployment.
    pub async fn open_preview(
        &self,
        viewer: &ViewPermit,
        deployer: Option<&DeployPermit>,
        label: &str,
    ) -> Result<Option<SiteView<'_>>, StoreError> {
        let by_id = deployer.is_some_and(|deployer| deployer.site() == viewer.site());
        let (local, site, label) = (self.local.clone(), viewer.site().clone(), label.to_owned());
        let preview = super::run_blocking(move || previews::find(&local, &site, &label, by_id));
        Ok(preview.await?.map(|preview| SiteView::new(&self.reader, preview, viewer.into())))
    }

    pub fn history<'a>(&'a self, permit: &'a DeployPermit) -> SiteHistory<'a> {
        SiteHistory::new(&self.local, self.fetcher.as_deref(), permit)
    }

    pub fn edit<'a>(&'a self, permit: &'a DeployPermit) -> SiteEditor<'a> {
        SiteEditor::new(&self.local, &self.writer, self.uploader.as_deref(), permit)
    }

    pub fn administer<'a>(&'a self, permit: &'a AdminPermit) -> SiteAdmin<'a> {
        SiteAdmin::new(&self.writer, permit)
    }

    /// Sorted.
    pub fn site_names<L>(&self, scope: &Scope<L>) -> Vec<SiteName> {
        self.local.live.names().into_iter().filter(|site| scope.covers(site)).collect()
    }

    /// Sorted by name.
    pub fn sites(&self, scope: &ViewScope) -> Result<Vec<SiteRecord>, StoreError> {
        Ok(listing::sites(&self.local.database.reader(), scope)?)
    }

    /// Newest first.
    pub fn recent_deployments(
        &self,
        scope: &DeployScope,
        page: impl PageRange,
    ) -> Result<Paged<(SiteName, DeploymentRecord)>, StoreError> {
        let sites = self.site_names(scope);
        Ok(listing::recent_deployments(&self.local.database.reader(), &sites, page)?)
    }

    /// The sites whose latest upload failed, each with the id of that upload.
    pub fn latest_failures(
        &self,
        scope: &DeployScope,
    ) -> Result<HashMap<SiteName, DeploymentId>, StoreError> {
        Ok(listing::latest_failures(&self.local.database.reader(), scope)?)
    }

    /// Newest first.
    pub fn audit_trail(
        &self,
        scope: &AdminScope,
        filter: &AuditFilter,
        page: impl PageRange,
    ) -> Result<Paged<AuditEntry>, StoreError> {
        Ok(audit::read(&self.local, scope, filter, page)?)
    }

    pub fn webhook_log(&self, scope: &LogScope) -> WebhookLog<'_> {
        let sites = match scope {
            LogScope::Site(permit) => vec![permit.site().clone()],
            LogScope::Sites(scope) => self.site_names(scope),
        };
        WebhookLog::new(&self.local.database, &sites)
    }

    /// The site of a delivery, so that the caller knows which permit to ask for.
    pub fn site_of_delivery(&self, id: &str) -> Result<SiteName, StoreError> {
        webhooks::site_of_delivery(&self.local.database.reader(), id)
    }

    /// Adds a save of the grants file to the audit trail. With a bucket, the same commit replicates `file`.
    pub fn record_grants_saved(
        &self,
        permit: &ConfigPermit,
        file: &GrantsFile,
    ) -> Result<(), StoreError> {
        self.writer.commit(|transaction| {
            audit::record_grants_saved(transaction, permit.holder())?;
            Ok(self.outbox.iter().try_for_each(|outbox| outbox.write_grants(transaction, file))?)
        })
    }

    /// Sorted.
    pub fn all_site_names(&self, _: SystemPermit) -> Vec<SiteName> {
        self.local.live.names()
    }

    /// Deletes the previews that have expired by `now`, and returns their sites.
    pub fn expire_previews(
        &self,
        _: SystemPermit,
        now: Timestamp,
    ) -> Result<Vec<SiteName>, StoreError> {
        previews::expire(&self.local.database, &self.writer, now)
    }

    pub fn webhook_queue(&self, _: SystemPermit) -> Arc<WebhookQueue> {
        self.webhook_queue.clone()
    }
}
