//! Lists that span sites, and their pagination.

use std::collections::HashMap;
use std::ops::Range;

use rusqlite::{Connection, params};

use super::records::COLUMNS;
use super::{DeploymentRecord, SiteRecord};
use crate::access::{DeployScope, ViewScope};
use crate::names::{DeploymentId, SiteName};

/// One page of a list.
pub struct Paged<T> {
    pub items: Vec<T>,
    /// The length of the whole list.
    pub total: usize,
}

/// Given the length of a list, returns the range of the page that is wanted.
pub trait PageRange: FnOnce(usize) -> Range<usize> {}

impl<F: FnOnce(usize) -> Range<usize>> PageRange for F {}

pub fn sites(database: &Connection, scope: &ViewScope) -> rusqlite::Result<Vec<SiteRecord>> {
    let mut select = database.prepare_cached(&format!(
        "SELECT {COLUMNS}, name FROM sites LEFT JOIN deployments ON key = active ORDER BY name"
    ))?;
    let mut rows = select.query([])?;
    let mut sites = Vec::new();
    while let Some(row) = rows.next()? {
        let name = row.get("name")?;
        if scope.covers(&name) {
            let key: Option<i64> = row.get(0)?;
            let live = key.map(|_| DeploymentRecord::read(row)).transpose()?;
            sites.push(SiteRecord { name, live });
        }
    }
    Ok(sites)
}

pub fn recent_deployments(
    database: &Connection,
    sites: &[SiteName],
    page: impl PageRange,
) -> rusqlite::Result<Paged<(SiteName, DeploymentRecord)>> {
    const OF_SITES: &str = "FROM deployments WHERE site IN (SELECT value FROM json_each(?))";
    let sites = serde_json::json!(sites).to_string();
    let total = database
        .prepare_cached(&format!("SELECT count(*) {OF_SITES}"))?
        .query_row([&sites], |row| row.get(0))?;
    let range = page(total);
    let mut select = database.prepare_cached(&format!(
        "SELECT {COLUMNS}, name FROM deployments JOIN sites ON name = site
         WHERE key IN (SELECT key {OF_SITES} ORDER BY key DESC LIMIT ? OFFSET ?)
         ORDER BY key DESC"
    ))?;
    let items = select.query_map(params![sites, range.len(), range.start], |row| {
        Ok((row.get("name")?, DeploymentRecord::read(row)?))
    })?;
    Ok(Paged { items: items.collect::<Result<_, _>>()?, total })
}

pub fn latest_failures(
    database: &Connection,
    scope: &DeployScope,
) -> rusqlite::Result<HashMap<SiteName, DeploymentId>> {
    let mut select = database.prepare_cached(
        "SELECT site, id FROM deployments WHERE failed_reason NOT NULL
         AND key IN (SELECT max(key) FROM deployments WHERE site NOT NULL GROUP BY site)",
    )?;
    let failures = select.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?;
    let mut failures: HashMap<_, _> = failures.collect::<Result<_, _>>()?;
    failures.retain(|site, _| scope.covers(site));
    Ok(failures)
}
