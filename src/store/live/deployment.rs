//! A deployment that can be served, and its file list and rules in memory.

use std::sync::Arc;

use rusqlite::Connection;
use tokio::sync::OnceCell;

use super::SitePolicy;
use crate::names::DeploymentId;
use crate::routing::{ConfigFiles, SiteConfig};
use crate::store::database::Database;
use crate::store::{Blob, Manifest, StoreError};

#[derive(Debug)]
pub struct Deployment {
    pub key: i64,
    pub id: DeploymentId,
    policy: Arc<SitePolicy>,
    /// Filled at the first visit, so a site that nobody visits takes almost no memory.
    pub loaded: OnceCell<LoadedDeployment>,
}

#[derive(Debug)]
pub struct LoadedDeployment {
    pub files: Manifest,
    pub config: SiteConfig,
}

impl Deployment {
    pub(super) fn new(key: i64, id: DeploymentId, policy: Arc<SitePolicy>) -> Self {
        Self { key, id, policy, loaded: OnceCell::new() }
    }

    /// Whether this is the deployment `key` under this very `policy`, so that what it has loaded can be reused.
    pub(super) fn is(&self, key: i64, policy: &Arc<SitePolicy>) -> bool {
        self.key == key && Arc::ptr_eq(&self.policy, policy)
    }

    pub fn load(&self, database: &Database) -> Result<LoadedDeployment, StoreError> {
        let (files, config_files) = {
            let reader = database.reader();
            (read_manifest(&reader, self.key)?, read_config_files(&reader, self.key)?)
        };
        // The warnings were reported at the upload.
        let (config, _) = SiteConfig::build(&config_files, &self.policy.defaults)?;
        Ok(LoadedDeployment { files, config })
    }
}

pub fn read_manifest(database: &Connection, deployment: i64) -> rusqlite::Result<Manifest> {
    database
        .prepare_cached("SELECT path, hash, size FROM files WHERE deployment = ?")?
        .query_map([deployment], |row| Ok((row.get(0)?, Blob::from_row(row, 1)?)))?
        .collect()
}

pub fn read_config_files(database: &Connection, deployment: i64) -> rusqlite::Result<ConfigFiles> {
    database
        .prepare_cached("SELECT toml, redirects, headers FROM config_files WHERE deployment = ?")?
        .query_row([deployment], |row| {
            Ok(ConfigFiles { toml: row.get(0)?, redirects: row.get(1)?, headers: row.get(2)? })
        })
}
