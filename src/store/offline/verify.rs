//! Checks the database's integrity, and verifies all content against its hash.

use std::fs::File;
use std::io::ErrorKind;

use rusqlite::Connection;
use rusqlite::Error::QueryReturnedNoRows;
use serde::Serialize;

use super::ReadOnlyFolder;
use crate::names::{DeploymentId, SiteName};
use crate::store::content::for_each_used_blob;
use crate::store::{Blob, Hash, StoreError};

const TOTALS: &str = "SELECT (SELECT count(*) FROM sites), count(*), coalesce(sum(file_count), 0)
                      FROM deployments WHERE site NOT NULL";

/// The output of `tspages verify --json`. It leaves out deleted deployments.
#[derive(Default, Serialize)]
pub struct VerifyReport {
    pub sites: u64,
    pub deployments: u64,
    pub files: u64,
    /// Content that several files share counts once.
    pub bytes: u64,
    /// What SQLite finds wrong with the database itself.
    pub database_faults: Vec<String>,
    pub damaged: Vec<DamagedFile>,
}

#[derive(Serialize)]
pub struct DamagedFile {
    pub site: SiteName,
    pub deployment: DeploymentId,
    #[serde(rename = "active")]
    pub is_live: bool,
    pub path: String,
    pub hash: Hash,
    /// `missing`, `altered`, or `unreadable: ` and the cause.
    pub problem: String,
}

impl VerifyReport {
    pub fn is_intact(&self) -> bool {
        self.database_faults.is_empty() && self.damaged.is_empty()
    }
}

/// Checks the folder as it is at the start of the call.
pub fn verify(folder: &ReadOnlyFolder) -> VerifyReport {
    let mut report = VerifyReport::default();
    if let Err(error) = fill_report(folder, &mut report) {
        report.database_faults.push(error.to_string());
    }
    report
        .damaged
        .sort_by(|a, b| (&a.site, &a.deployment, &a.path).cmp(&(&b.site, &b.deployment, &b.path)));
    report
}

fn fill_report(folder: &ReadOnlyFolder, report: &mut VerifyReport) -> rusqlite::Result<()> {
    let transaction = folder.database.unchecked_transaction()?;
    (report.sites, report.deployments, report.files) =
        transaction.query_row(TOTALS, [], |row| row.try_into())?;
    for_each_used_blob(&transaction, |blob| {
        report.bytes += blob.size;
        if let Some(problem) = find_problem(folder, blob) {
            report.damaged.extend(files_with(&transaction, blob, &problem)?);
        }
        Ok::<_, rusqlite::Error>(())
    })?;
    transaction.pragma_query(None, "integrity_check", |row| {
        report.database_faults.extend(Some(row.get(0)?).filter(|line: &String| line != "ok"));
        Ok(())
    })
}

fn find_problem(folder: &ReadOnlyFolder, blob: Blob) -> Option<String> {
    match hash_stored_copy(folder, blob) {
        Ok(stored) => (stored != blob).then(|| "altered".into()),
        Err(StoreError::Database(QueryReturnedNoRows)) => Some("missing".into()),
        Err(StoreError::Io(error)) if error.kind() == ErrorKind::NotFound => Some("missing".into()),
        Err(error) => Some(format!("unreadable: {error}")),
    }
}

fn hash_stored_copy(folder: &ReadOnlyFolder, blob: Blob) -> Result<Blob, StoreError> {
    if blob.is_small() {
        // The cast makes a damaged value of any type readable.
        let sql = "SELECT CAST(content AS BLOB) FROM small_blobs WHERE hash = ?";
        let content: Vec<u8> =
            folder.database.prepare_cached(sql)?.query_row([blob.hash], |row| row.get(0))?;
        Ok(Blob::of(&*content)?)
    } else {
        Ok(Blob::of(File::open(folder.blobs.path_of(blob.hash))?)?)
    }
}

fn files_with(
    database: &Connection,
    blob: Blob,
    problem: &str,
) -> rusqlite::Result<Vec<DamagedFile>> {
    let mut select = database.prepare_cached(
        "SELECT site, id, key IS active, path
         FROM files JOIN deployments ON key = deployment JOIN sites ON name = site
         WHERE hash = ? AND size = ?",
    )?;
    let read = |row: &rusqlite::Row| {
        let (site, deployment, is_live, path) = row.try_into()?;
        let (hash, problem) = (blob.hash, problem.to_owned());
        Ok(DamagedFile { site, deployment, is_live, path, hash, problem })
    };
    select.query_map((blob.hash, blob.size), read)?.collect()
}
