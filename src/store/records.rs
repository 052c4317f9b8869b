//! What the control plane lists: sites and their deployments.

use std::fmt;
use std::io;
use std::str::FromStr;

use jiff::Timestamp;
use rusqlite::types::{FromSql, FromSqlResult, ToSqlOutput, Type, ValueRef};
use rusqlite::{Connection, OptionalExtension, Row, ToSql};
use serde::Serialize;

use super::database::Micros;
use super::{Store, StoreError};
use crate::access::{DeployPermit, ViewScope};
use crate::names::SiteName;

/// Ours are eight hex digits. Any other text that could be one path segment is simply not found.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct DeploymentId(String);

#[derive(Debug, thiserror::Error)]
#[error("invalid deployment id")]
pub struct InvalidDeploymentId;

#[derive(Clone, Debug)]
pub struct DeploymentRecord {
    pub(super) key: i64,
    pub id: DeploymentId,
    pub active: bool,
    pub created_at: Timestamp,
    pub created_by: String,
    pub created_by_avatar: Option<String>,
    pub message: Option<String>,
    pub commit: Option<String>,
    pub size_bytes: u64,
    pub file_count: u64,
    pub failed_reason: Option<String>,
    pub warnings: Vec<String>,
    pub preview: Option<String>,
    pub expires_at: Option<Timestamp>,
}

#[derive(Debug)]
pub struct SiteRecord {
    pub name: SiteName,
    pub active: Option<DeploymentRecord>,
}

pub(super) const COLUMNS: &str = "key, id, key IS active, deployments.created_at, created_by, created_by_avatar, message, \
                       commit_id, size_bytes, file_count, failed_reason, warnings, preview, expires_at";

impl Store {
    /// By name.
    pub fn sites(&self, scope: &ViewScope) -> Result<Vec<SiteRecord>, StoreError> {
        let database = self.database.reader();
        let mut select = database.prepare_cached(&format!(
            "SELECT {COLUMNS}, name FROM sites LEFT JOIN deployments ON key = active ORDER BY name"
        ))?;
        let mut rows = select.query([])?;
        let mut sites = Vec::new();
        while let Some(row) = rows.next()? {
            let name = row.get("name")?;
            if scope.covers(&name) {
                let active = row
                    .get::<_, Option<i64>>(0)?
                    .map(|_| DeploymentRecord::read(row))
                    .transpose()?;
                sites.push(SiteRecord { name, active });
            }
        }
        Ok(sites)
    }

    /// Newest first. A site that does not exist has none.
    pub fn deployments(&self, permit: &DeployPermit) -> Result<Vec<DeploymentRecord>, StoreError> {
        let database = self.database.reader();
        let mut select = database.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM deployments JOIN sites ON name = site WHERE site = ? ORDER BY key DESC"
        ))?;
        Ok(select.query_map([permit.site()], DeploymentRecord::read)?.collect::<Result<_, _>>()?)
    }
}

impl DeploymentRecord {
    pub(super) fn find(
        database: &Connection,
        site: &SiteName,
        id: &DeploymentId,
    ) -> rusqlite::Result<Option<Self>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM deployments JOIN sites ON name = site WHERE site = ? AND id = ?"
        );
        database.prepare_cached(&sql)?.query_row((site, id), Self::read).optional()
    }

    pub(super) fn read(row: &Row) -> rusqlite::Result<Self> {
        Ok(Self {
            key: row.get(0)?,
            id: row.get(1)?,
            active: row.get(2)?,
            created_at: row.get::<_, Micros>(3)?.0,
            created_by: row.get(4)?,
            created_by_avatar: row.get(5)?,
            message: row.get(6)?,
            commit: row.get(7)?,
            size_bytes: row.get(8)?,
            file_count: row.get(9)?,
            failed_reason: row.get(10)?,
            preview: row.get("preview")?,
            expires_at: row.get::<_, Option<Micros>>("expires_at")?.map(|time| time.0),
            warnings: serde_json::from_str(&row.get::<_, String>(11)?).map_err(|error| {
                rusqlite::Error::FromSqlConversionFailure(11, Type::Text, error.into())
            })?,
        })
    }
}

impl DeploymentId {
    pub(super) fn random() -> io::Result<Self> {
        let number = getrandom::u32().map_err(io::Error::other)?;
        Ok(Self(format!("{number:08x}")))
    }
}

impl FromStr for DeploymentId {
    type Err = InvalidDeploymentId;

    fn from_str(id: &str) -> Result<Self, InvalidDeploymentId> {
        let is_segment = !matches!(id, "" | "." | "..") && !id.contains(['/', '\\']);
        is_segment.then(|| Self(id.to_owned())).ok_or(InvalidDeploymentId)
    }
}

impl fmt::Display for DeploymentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl ToSql for DeploymentId {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        self.0.to_sql()
    }
}

impl FromSql for DeploymentId {
    fn column_result(value: ValueRef) -> FromSqlResult<Self> {
        String::column_result(value).map(Self)
    }
}
