//! Why the store refused a change, or could not make it.

use std::io;

use rusqlite::ErrorCode;

use super::{BucketError, DeploymentId, Hash};
use crate::names::SiteName;
use crate::routing::ConfigError;

const HEALING: &str = "`tspages verify` names the files, and deploying them again heals it";

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("site not found")]
    NoSuchSite,
    #[error("site already exists")]
    SiteExists,
    #[error(
        "this server already has its limit of {0} sites; delete one, or raise server.max_sites"
    )]
    TooManySites(usize),
    #[error("deployment not found")]
    NoSuchDeployment,
    #[error("delivery not found")]
    NoSuchDelivery,
    #[error(
        "cannot delete the active deployment: {id} is live on {site}; activate another one first"
    )]
    StillLive { site: SiteName, id: DeploymentId },
    #[error("cannot activate a failed deployment: {0} has no files; upload it again")]
    Failed(DeploymentId),
    #[error(
        "cannot roll back: no earlier deployment that has been live is kept; deploy, or activate one by its id"
    )]
    NothingEarlier,
    #[error("content {0} is damaged; {HEALING}")]
    Damaged(Hash),
    #[error("content {0} is missing; {HEALING}")]
    Missing(Hash),
    #[error("stored settings no longer parse: {0}")]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Bucket(#[from] BucketError),
    #[error("database: {0}")]
    Database(#[from] rusqlite::Error),
    #[error("data folder: {0}")]
    Io(#[from] io::Error),
}

impl StoreError {
    pub fn is_disk_full(&self) -> bool {
        match self {
            Self::Database(error) => error.sqlite_error_code() == Some(ErrorCode::DiskFull),
            Self::Io(error) => {
                matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
            }
            _ => false,
        }
    }
}
