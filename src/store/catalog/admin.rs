//! The changes that only a site's admin may make.

use super::writer::Writer;
use crate::access::AdminPermit;
use crate::api::EventName;
use crate::store::StoreError;

pub struct SiteAdmin<'a> {
    writer: &'a Writer,
    permit: &'a AdminPermit,
}

impl<'a> SiteAdmin<'a> {
    pub(super) fn new(writer: &'a Writer, permit: &'a AdminPermit) -> Self {
        Self { writer, permit }
    }

    pub fn create(&self) -> Result<(), StoreError> {
        self.writer.change_site(self.permit, |change| {
            if change.site_existed() {
                return Err(StoreError::SiteExists);
            }
            self.writer.ensure_room_for_site()?;
            change.create_site()
        })
    }

    /// Deleting a site that does not exist succeeds.
    pub fn delete(&self) -> Result<(), StoreError> {
        self.writer.change_site(self.permit, |change| {
            if change.site_existed() { change.delete_site() } else { Ok(()) }
        })
    }

    /// Only writes the audit entry: visits are not in this store. A site that does not exist gets none.
    pub fn record_analytics_purge(&self) -> Result<(), StoreError> {
        self.writer.change_site(self.permit, |change| {
            if change.site_existed() {
                change.audit(EventName::AnalyticsPurged, None)?;
            }
            Ok(())
        })
    }
}
