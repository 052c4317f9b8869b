//! Sites and deployments, as they are added and listed.

use jiff::Timestamp;
use rusqlite::types::Type;
use rusqlite::{Connection, OptionalExtension, Row};

use crate::api::truncate_note;
use crate::names::{DeploymentId, PreviewName, SiteName};
use crate::routing::ConfigFiles;
use crate::store::Manifest;
use crate::store::database::Micros;

/// The columns that [`DeploymentRecord::read`] expects, from `deployments JOIN sites`.
pub(super) const COLUMNS: &str = "key, id, key IS active, deployments.created_at, created_by, \
    created_by_avatar, message, commit_id, size_bytes, file_count, failed_reason, warnings, preview, expires_at";

#[derive(Debug)]
pub struct SiteRecord {
    pub name: SiteName,
    pub live: Option<DeploymentRecord>,
}

#[derive(Clone, Debug)]
pub struct DeploymentRecord {
    pub(super) key: i64,
    pub id: DeploymentId,
    pub is_live: bool,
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

/// A checked upload, whose content is in a [`Staging`](crate::store::Staging).
#[derive(Debug, Default)]
pub struct NewDeployment {
    pub files: Manifest,
    pub config: ConfigFiles,
    pub asks_public: Option<bool>,
    pub asks_analytics: Option<bool>,
    pub size_bytes: u64,
    pub warnings: Vec<String>,
    pub notes: Notes,
    pub activate: bool,
    pub preview: Option<Preview>,
    /// The site's or the preview's address, for webhooks.
    pub url: String,
}

/// What the uploader said about a deployment.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    pub message: Option<String>,
    pub commit: Option<String>,
}

/// What makes a deployment a preview.
#[derive(Clone, Debug)]
pub struct Preview {
    pub name: PreviewName,
    pub expires_at: Option<Timestamp>,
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
            is_live: row.get(2)?,
            created_at: row.get::<_, Micros>(3)?.0,
            created_by: row.get(4)?,
            created_by_avatar: row.get(5)?,
            message: row.get(6)?,
            commit: row.get(7)?,
            size_bytes: row.get(8)?,
            file_count: row.get(9)?,
            failed_reason: row.get(10)?,
            warnings: serde_json::from_str(&row.get::<_, String>(11)?).map_err(|error| {
                rusqlite::Error::FromSqlConversionFailure(11, Type::Text, error.into())
            })?,
            preview: row.get(12)?,
            expires_at: row.get::<_, Option<Micros>>(13)?.map(|time| time.0),
        })
    }
}

impl NewDeployment {
    /// Inserts the file list and the configuration files, under the deployment's `key`.
    pub(super) fn insert_files(&self, transaction: &Connection, key: i64) -> rusqlite::Result<()> {
        transaction.execute(
            "INSERT INTO config_files (deployment, toml, redirects, headers) VALUES (?, ?, ?, ?)",
            (key, &self.config.toml, &self.config.redirects, &self.config.headers),
        )?;
        let mut insert = transaction
            .prepare("INSERT INTO files (deployment, path, hash, size) VALUES (?, ?, ?, ?)")?;
        self.files.iter().try_for_each(|(path, blob)| {
            insert.execute((key, path, blob.hash, blob.size)).map(drop)
        })
    }
}

impl Notes {
    /// Truncates long text: a wordy commit message should not fail a deploy.
    pub fn new(message: Option<String>, commit: Option<String>) -> Self {
        let truncate = |note: String| truncate_note(&note);
        Self { message: message.and_then(truncate), commit: commit.and_then(truncate) }
    }
}
