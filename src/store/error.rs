//! Why the store refused a change, or could not make it.

use std::io;

use jiff::Timestamp;
use rusqlite::ErrorCode;

use super::Hash;
use crate::names::{DeploymentId, SiteName};
use crate::routing::ConfigError;

const HOW_TO_REPAIR: &str = "`tspages verify` names the files, and deploying them again repairs it";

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
    #[error("content {0} is damaged; {HOW_TO_REPAIR}")]
    Damaged(Hash),
    #[error("content {0} is missing; {HOW_TO_REPAIR}")]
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

#[derive(Debug, thiserror::Error)]
pub enum BucketError {
    #[error("the bucket cannot be used: {0}")]
    Unavailable(String),
    #[error("the bucket did not confirm a change: {0}")]
    Unconfirmed(String),
    #[error("the bucket has no object {0}")]
    Missing(String),
    #[error("the bucket holds what this tspages cannot read: {0}")]
    Unreadable(String),
    /// Holds the time at which the new primary was last started.
    #[error(
        "this server is no longer the primary: another has taken over the bucket, and was last started at \
         {0:.0}. To use this machine again, empty its data folder and start it as a replica"
    )]
    Replaced(Timestamp),
    #[error("this server is a replica; changes go to the primary")]
    ReadOnly,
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
