//! Go's `analytics.db`: a row for each request, and one for each webhook attempt.
//!
//! SQLite writes beside a database even to read it, so it is given a copy. The version number does not
//! say which tables and columns there are, so each is looked for.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use rusqlite::{Connection, Row};
use rustix::process::{Flock, FlockType, fcntl_getlk};

use crate::access::{Device, Identity, Owner, User};
use crate::activity::analytics::{ImportedVisit, VisitImporter};
use crate::names::SiteName;
use crate::store::{Attempt, ImportedAttempt, Staging, private_fs};

pub const DATABASE: &str = "analytics.db";
/// After a crash the latest rows are only in the WAL or the journal.
pub const FILES: [&str; 3] = [DATABASE, "analytics.db-wal", "analytics.db-journal"];
const REMEDY: &str = "cannot import analytics.db; if it is damaged, move it away to go on without past \
                      visits and webhooks";

type Attempts<'a> = &'a mut dyn Iterator<Item = rusqlite::Result<ImportedAttempt>>;

pub struct GoHistory {
    database: Connection,
    _copy: Staging,
}

/// Go tspages keeps the database open while it runs, and SQLite then holds locks on these two files.
/// The kernel reports such locks across containers.
pub fn ensure_closed(data_dir: &Path) -> Result<()> {
    for name in [DATABASE.into(), format!("{DATABASE}-shm")] {
        let Ok(file) = File::open(data_dir.join(name)) else { continue };
        ensure!(
            !matches!(fcntl_getlk(&file, &Flock::from(FlockType::WriteLock)), Ok(Some(_))),
            "Go tspages, or another program, has {} open; stop it first",
            data_dir.join(DATABASE).display()
        );
    }
    Ok(())
}

impl GoHistory {
    /// Without a database, the history is empty.
    pub fn copy(data_dir: &Path, scratch: Staging) -> Result<Self> {
        for name in FILES {
            private_fs::copy(&data_dir.join(name), &scratch.folder().join(name), |_| true)?;
        }
        let database = Connection::open(scratch.folder().join(DATABASE)).context(REMEDY)?;
        Ok(Self { database, _copy: scratch })
    }

    /// Rows of other sites, which have been deleted, are not imported.
    pub fn add_visits<'a>(
        &self,
        data_dir: &Path,
        sites: impl Iterator<Item = &'a SiteName>,
    ) -> Result<()> {
        let mut importer = VisitImporter::open(data_dir).context("cannot open visits.db")?;
        let add = || {
            if self.has_table("requests")? {
                let mut select =
                    self.database.prepare("SELECT * FROM requests WHERE site = ? ORDER BY ts")?;
                for site in sites {
                    let visits = select.query_map([site], read_visit)?;
                    importer.replace(site, visits.filter_map(Result::transpose))?;
                }
            }
            importer.finish()
        };
        add().context(REMEDY)
    }

    /// Oldest first.
    pub fn with_attempts(&self, consume: impl FnOnce(Attempts) -> Result<()>) -> Result<()> {
        if !self.has_table("webhook_deliveries").context(REMEDY)? {
            return consume(&mut std::iter::empty());
        }
        let sql = "SELECT * FROM webhook_deliveries ORDER BY id";
        let mut select = self.database.prepare(sql).context(REMEDY)?;
        consume(&mut select.query_map([], read_attempt)?.filter_map(Result::transpose))
            .context(REMEDY)
    }

    fn has_table(&self, name: &str) -> rusqlite::Result<bool> {
        self.database.prepare("SELECT 1 FROM sqlite_schema WHERE name = ?")?.exists([name])
    }
}

/// `None` for a row without a date, which Go's reports could not place either.
fn read_visit(row: &Row) -> rusqlite::Result<Option<ImportedVisit>> {
    let Ok(at) = text(row, "ts")?.parse::<Timestamp>() else { return Ok(None) };
    let (path, status) = (text(row, "path")?, number(row, "status"));
    Ok(Some(ImportedVisit { at, path, status, who: read_identity(row)? }))
}

fn read_identity(row: &Row) -> rusqlite::Result<Identity> {
    let (login, tags) = (text(row, "user_login")?, text(row, "tags")?);
    let owner = if !tags.is_empty() {
        Owner::Tags(tags.split(',').map(str::to_owned).collect())
    } else if login.is_empty() {
        return Ok(Identity::Anonymous);
    } else {
        let avatar_url = Some(text(row, "profile_pic_url")?).filter(|url| !url.is_empty());
        Owner::User(User {
            login,
            display_name: text(row, "user_name")?,
            avatar_url,
            ..User::default()
        })
    };
    let name = text(row, "node_name")?.trim_end_matches('.').to_owned();
    Ok(Identity::Peer { owner, device: Device { name, os: text(row, "os")?, ..Device::default() } })
}

fn read_attempt(row: &Row) -> rusqlite::Result<Option<ImportedAttempt>> {
    let (Ok(site), Ok(at)) = (text(row, "site")?.parse(), text(row, "created_at")?.parse()) else {
        return Ok(None);
    };
    Ok(Some(ImportedAttempt {
        id: text(row, "webhook_id")?,
        site,
        event: text(row, "event")?,
        url: text(row, "url")?,
        payload: text(row, "payload")?,
        signed: number(row, "signed"),
        attempt: Attempt {
            at,
            status: number(row, "status"),
            error: text(row, "error")?,
            duration_ms: number(row, "duration_ms"),
        },
    }))
}

/// Go stored paths as they were decoded, which need not be UTF-8.
fn text(row: &Row, column: &str) -> rusqlite::Result<String> {
    Ok(String::from_utf8_lossy(row.get_ref(column)?.as_bytes_or_null()?.unwrap_or_default())
        .into_owned())
}

/// Zero for a null, and for a column that an early version lacks.
fn number<T: rusqlite::types::FromSql + Default>(row: &Row, column: &str) -> T {
    row.get(column).unwrap_or_default()
}
