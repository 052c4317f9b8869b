//! Checking the database, and all content against its hash.

use std::fs::File;
use std::io::ErrorKind;

use rusqlite::Error::QueryReturnedNoRows;
use serde::Serialize;

use super::{Blob, DeploymentId, Hash, Outside, StoreError};
use crate::names::SiteName;

/// Deleted deployments are left out, here and below.
const TOTALS: &str = "SELECT (SELECT count(*) FROM sites), count(*), coalesce(sum(file_count), 0)
                      FROM deployments WHERE site NOT NULL";

#[derive(Default, Serialize)]
pub struct Verdict {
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
    pub active: bool,
    pub path: String,
    pub hash: Hash,
    /// `missing`, `altered`, or `unreadable: ` and the cause.
    pub problem: String,
}

impl Verdict {
    pub fn is_sound(&self) -> bool {
        self.database_faults.is_empty() && self.damaged.is_empty()
    }
}

impl Outside {
    /// Judges the folder as it is at the start of the call.
    pub fn verify(&self) -> Verdict {
        let mut verdict = Verdict::default();
        if let Err(error) = self.examine(&mut verdict) {
            verdict.database_faults.push(error.to_string());
        }
        verdict.damaged.sort_by(|a, b| {
            (&a.site, &a.deployment, &a.path).cmp(&(&b.site, &b.deployment, &b.path))
        });
        verdict
    }

    fn examine(&self, verdict: &mut Verdict) -> rusqlite::Result<()> {
        let snapshot = self.database.unchecked_transaction()?;
        (verdict.sites, verdict.deployments, verdict.files) =
            snapshot.query_row(TOTALS, [], |row| row.try_into())?;
        self.for_each_blob(|blob| {
            verdict.bytes += blob.size;
            if let Some(problem) = self.problem_with(blob) {
                verdict.damaged.extend(self.files_with(blob, &problem)?);
            }
            Ok::<_, rusqlite::Error>(())
        })?;
        snapshot.pragma_query(None, "integrity_check", |row| {
            verdict.database_faults.extend(Some(row.get(0)?).filter(|line: &String| line != "ok"));
            Ok(())
        })
    }

    pub(super) fn for_each_blob<E: From<rusqlite::Error>>(
        &self,
        mut visit: impl FnMut(Blob) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut select = self.database.prepare(
            "SELECT DISTINCT hash, size FROM files JOIN deployments ON key = deployment WHERE site NOT NULL",
        )?;
        let mut blobs =
            select.query_map([], |row| Ok(Blob { hash: row.get(0)?, size: row.get(1)? }))?;
        blobs.try_for_each(|blob| visit(blob?))
    }

    fn problem_with(&self, blob: Blob) -> Option<String> {
        match self.hash_stored(blob) {
            Ok(stored) => (stored != blob).then(|| "altered".into()),
            Err(StoreError::Database(QueryReturnedNoRows)) => Some("missing".into()),
            Err(StoreError::Io(error)) if error.kind() == ErrorKind::NotFound => {
                Some("missing".into())
            }
            Err(error) => Some(format!("unreadable: {error}")),
        }
    }

    fn hash_stored(&self, blob: Blob) -> Result<Blob, StoreError> {
        if blob.is_small() {
            let sql = "SELECT CAST(content AS BLOB) FROM small_blobs WHERE hash = ?";
            let content: Vec<u8> =
                self.database.prepare_cached(sql)?.query_row([blob.hash], |row| row.get(0))?;
            Ok(Blob::of(&*content)?)
        } else {
            Ok(Blob::of(File::open(self.blobs.path_of(blob.hash))?)?)
        }
    }

    fn files_with(&self, blob: Blob, problem: &str) -> rusqlite::Result<Vec<DamagedFile>> {
        let mut select = self.database.prepare_cached(
            "SELECT site, id, key IS active, path
             FROM files JOIN deployments ON key = deployment JOIN sites ON name = site
             WHERE hash = ? AND size = ?",
        )?;
        let read = |row: &rusqlite::Row| {
            let (site, deployment, active, path) = row.try_into()?;
            let (hash, problem) = (blob.hash, problem.to_owned());
            Ok(DamagedFile { site, deployment, active, path, hash, problem })
        };
        select.query_map((blob.hash, blob.size), read)?.collect()
    }
}
