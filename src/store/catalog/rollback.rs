//! Rolling back: making the previous live deployment live again.

use rusqlite::OptionalExtension;

use super::DeploymentRecord;
use super::change::Change;
use crate::store::StoreError;

/// Returns the deployment that is now live. `url` is the site's, for the webhook.
pub fn roll_back(change: &Change, url: &str) -> Result<DeploymentRecord, StoreError> {
    if !change.site_existed() {
        return Err(StoreError::NoSuchSite);
    }
    let target = find_target(change)?;
    change.activate(&target, url)?;
    change.find(&target.id)
}

/// The newest deployment that is older than the live one, and has itself been live.
fn find_target(change: &Change) -> Result<DeploymentRecord, StoreError> {
    let sql = "SELECT id FROM deployments WHERE site = ?1 AND was_live AND position < (
                   SELECT position FROM deployments JOIN sites ON key = active WHERE name = ?1
               ) ORDER BY position DESC";
    let id = change.transaction.query_row(sql, [change.site], |row| row.get(0)).optional()?;
    change.find(&id.ok_or(StoreError::NothingEarlier)?)
}
