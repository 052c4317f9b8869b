//! Deployments across sites, a part of the list at a time.

use std::collections::HashMap;
use std::ops::Range;

use rusqlite::params;

use super::records::COLUMNS;
use super::{DeploymentId, DeploymentRecord, Store, StoreError};
use crate::access::{DeployScope, Scope};
use crate::names::SiteName;

/// A part of a long list.
pub struct Excerpt<T> {
    pub items: Vec<T>,
    /// The length of the whole list.
    pub total: usize,
}

/// Given the length of a list, says which part of it is wanted.
pub trait Window: FnOnce(usize) -> Range<usize> {}

impl<F: FnOnce(usize) -> Range<usize>> Window for F {}

impl Store {
    /// Newest first.
    pub fn recent_deployments(
        &self,
        scope: &DeployScope,
        window: impl Window,
    ) -> Result<Excerpt<(SiteName, DeploymentRecord)>, StoreError> {
        const IN_SCOPE: &str = "FROM deployments WHERE site IN (SELECT value FROM json_each(?))";
        let sites = self.names_as_json(scope);
        let database = self.database.reader();
        let total = database
            .prepare_cached(&format!("SELECT count(*) {IN_SCOPE}"))?
            .query_row([&sites], |row| row.get(0))?;
        let wanted = window(total);
        let mut select = database.prepare_cached(&format!(
            "SELECT {COLUMNS}, name FROM deployments JOIN sites ON name = site
             WHERE key IN (SELECT key {IN_SCOPE} ORDER BY key DESC LIMIT ? OFFSET ?)
             ORDER BY key DESC"
        ))?;
        let items = select.query_map(params![sites, wanted.len(), wanted.start], |row| {
            Ok((row.get("name")?, DeploymentRecord::read(row)?))
        })?;
        Ok(Excerpt { items: items.collect::<Result<_, _>>()?, total })
    }

    /// The sites whose latest upload failed, each with that upload.
    pub fn latest_failures(
        &self,
        scope: &DeployScope,
    ) -> Result<HashMap<SiteName, DeploymentId>, StoreError> {
        let database = self.database.reader();
        let mut select = database.prepare_cached(
            "SELECT site, id FROM deployments WHERE failed_reason NOT NULL
             AND key IN (SELECT max(key) FROM deployments WHERE site NOT NULL GROUP BY site)",
        )?;
        let failures = select.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?;
        let mut failures: HashMap<_, _> = failures.collect::<Result<_, _>>()?;
        failures.retain(|site, _| scope.covers(site));
        Ok(failures)
    }

    /// The sites in `scope`, as one parameter for `json_each`.
    pub(super) fn names_as_json<L>(&self, scope: &Scope<L>) -> String {
        let mut names = self.live_sites();
        names.retain(|site| scope.covers(site));
        serde_json::json!(names).to_string()
    }
}
