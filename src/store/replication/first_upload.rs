//! Uploads the deployments that a data folder already has when it is first given a bucket.

use anyhow::{Context, Result};

use super::{Binding, Uploader};
use crate::config::BucketUrl;
use crate::names::SiteName;
use crate::store::content::for_each_used_blob;
use crate::store::live::{read_config_files, read_manifest};
use crate::store::{BlobContent, LocalStorage, StoreError, database};

/// Checks all content before the folder is bound to the bucket. After that, the server starts only once
/// everything is uploaded, so nobody could deploy a fix.
pub fn verify_folder(local: &LocalStorage) -> Result<()> {
    let database = database::open_read_only(&local.folder.database())?;
    Binding::ensure_complete(&database)?;
    for_each_used_blob(&database, |blob| local.blobs.open(blob).map(drop))
        .context("start as before, and fix the data folder first")
}

/// Each deployment is recorded as soon as it is uploaded, so an interrupted run resumes.
pub fn run(local: &LocalStorage, uploader: &Uploader, url: &BucketUrl) -> Result<()> {
    let sql = "SELECT key, site, id FROM deployments WHERE site NOT NULL AND failed_reason IS NULL
               AND key NOT IN (SELECT deployment FROM objects) ORDER BY key";
    let remaining: Vec<(i64, SiteName, String)> = (local.database.reader().prepare(sql)?)
        .query_map([], |row| row.try_into())?
        .collect::<Result<_, _>>()?;
    if !remaining.is_empty() {
        eprintln!("tspages is uploading {} deployments to {url}", remaining.len());
    }
    for (key, site, id) in remaining {
        upload(local, uploader, key, &site)
            .with_context(|| format!("deployment {id} of {site}"))?;
    }
    Ok(())
}

fn upload(
    local: &LocalStorage,
    uploader: &Uploader,
    key: i64,
    site: &SiteName,
) -> Result<(), StoreError> {
    let files = read_manifest(&local.database.reader(), key)?;
    let config = read_config_files(&local.database.reader(), key)?;
    let open = |blob| local.blobs.open(blob).map(BlobContent::into_reader);
    let objects = uploader.upload(site, &files, &config, open)?;
    let mut writer = local.database.writer();
    let transaction = writer.transaction()?;
    objects.insert(&transaction, key)?;
    Ok(transaction.commit()?)
}
