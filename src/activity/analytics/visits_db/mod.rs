//! Visits on disk: a database of its own, so that counting never waits for a deploy, nor a deploy for it.
//!
//! No single request is stored. Each site has a [`tally`] for every kind of thing that is counted and every
//! period, in [`periods`] of four widths. Any range is then a few dozen rows a site, however busy it was.
//!
//! This module imports nothing from the rest of the crate, so that the benchmark can fill a database with it.

mod batch;
mod periods;
mod reader;
mod retention;
mod tally;

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::ensure;
use jiff::Timestamp;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OptionalExtension};
use rusqlite_migration::{M, Migrations};

pub use self::batch::Batch;
pub use self::periods::Window;
use self::periods::{Kind, Periods, Slot};
pub use self::reader::{RankedPaths, Reader};

pub const FILE_NAME: &str = "visits.db";

/// The format version is the number of entries. A released entry never changes: add one.
const MIGRATIONS: &[M] = &[M::up(include_str!("schema.sql"))];

/// Only for a new file: setting `auto_vacuum` always writes, which would fail a start on a full disk.
const LAYOUT_PRAGMAS: &str = "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL;";

/// A power cut may cost the last few batches, but leaves the file intact. Deleted data is overwritten,
/// since it may be a visitor's name.
const PRAGMAS: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    PRAGMA secure_delete = ON;
    PRAGMA foreign_keys = ON;
";

/// The one connection that writes.
pub struct VisitsDb(Connection);

/// A person on a device.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Visitor {
    pub login: String,
    pub name: String,
    pub avatar_url: Option<String>,
    /// These two may be empty.
    pub device: String,
    pub os: String,
}

/// The first digit of a status. The numbers are stored.
#[derive(Clone, Copy, Debug)]
pub enum StatusClass {
    Success = 0,
    Redirection = 1,
    ClientError = 2,
    ServerError = 3,
}

/// A count for each [`StatusClass`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Requests([u64; StatusClass::ALL.len()]);

#[derive(Clone, Copy, Debug)]
pub enum PathList {
    Pages,
    Missing,
}

impl VisitsDb {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        // SQLite gives the WAL the permissions of the database.
        File::options().create(true).append(true).mode(0o600).open(path)?;
        let mut connection = Connection::open(path)?;
        let version: usize =
            connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        ensure!(version <= MIGRATIONS.len(), "a newer tspages wrote it; upgrade tspages");
        if version == 0 {
            connection.execute_batch(LAYOUT_PRAGMAS)?;
        }
        connection.execute_batch(PRAGMAS)?;
        // Keeps the WAL index file at close. On a full disk, the next start could not create it again.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        Migrations::from_slice(MIGRATIONS).to_latest(&mut connection)?;
        Ok(Self(connection))
    }

    pub fn begin(&mut self, now: Timestamp) -> rusqlite::Result<Batch<'_>> {
        Ok(Batch::new(self.0.transaction()?, now))
    }

    /// See [`retention::purge`].
    pub fn purge(&mut self, site: &str) -> rusqlite::Result<u64> {
        retention::purge(&mut self.0, site)
    }

    /// See [`retention::expire`].
    pub fn expire(
        &mut self,
        site: &str,
        now: Timestamp,
        visitor_days: u32,
    ) -> rusqlite::Result<()> {
        retention::expire(&mut self.0, site, now, visitor_days)
    }

    /// See [`retention::erase_unused_visitors`].
    pub fn erase_unused_visitors(&mut self) -> rusqlite::Result<()> {
        retention::erase_unused_visitors(&mut self.0)
    }

    pub fn sites(&self) -> rusqlite::Result<Vec<String>> {
        self.0.prepare("SELECT name FROM sites")?.query_map([], |row| row.get(0))?.collect()
    }
}

impl Drop for VisitsDb {
    /// If this fails, the next start finds the visits in the WAL.
    fn drop(&mut self) {
        _ = self.0.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()));
    }
}

impl StatusClass {
    pub const ALL: [Self; 4] =
        [Self::Success, Self::Redirection, Self::ClientError, Self::ServerError];

    pub fn of(status: u16) -> Self {
        match status {
            ..300 => Self::Success,
            300..400 => Self::Redirection,
            400..500 => Self::ClientError,
            500.. => Self::ServerError,
        }
    }

    pub fn name(self) -> &'static str {
        ["2xx", "3xx", "4xx", "5xx"][self as usize]
    }
}

impl Requests {
    pub fn of(&self, class: StatusClass) -> u64 {
        self.0[class as usize]
    }

    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }
}

impl PathList {
    pub const ALL: [Self; 2] = [Self::Pages, Self::Missing];

    fn kind(self) -> Kind {
        match self {
            Self::Pages => Kind::Pages,
            Self::Missing => Kind::Missing,
        }
    }
}

fn site_id(database: &Connection, site: &str) -> rusqlite::Result<Option<i64>> {
    let mut select = database.prepare_cached("SELECT id FROM sites WHERE name = ?")?;
    select.query_row([site], |row| row.get(0)).optional()
}

/// Calls `visit` with the start and the bytes of each of a site's tallies in `periods`.
fn for_each_tally(
    database: &Connection,
    (site, kind): (i64, Kind),
    periods: Periods,
    mut visit: impl FnMut(Slot, &[u8]),
) -> rusqlite::Result<()> {
    let mut select = database.prepare_cached(
        "SELECT start, counts FROM tallies WHERE site = ? AND kind = ? AND width = ? AND start >= ? AND start < ?",
    )?;
    let mut rows = select.query((site, kind, periods.width, periods.from, periods.to))?;
    while let Some(row) = rows.next()? {
        visit(row.get(0)?, row.get_ref(1)?.as_blob()?);
    }
    Ok(())
}

/// Replaces one tally by what `change` makes of its entries.
fn change_tally(
    database: &Connection,
    (site, kind): (i64, Kind),
    (width, start): (Slot, Slot),
    change: impl FnOnce(&mut Vec<tally::Entry>),
) -> rusqlite::Result<()> {
    let mut entries = Vec::new();
    let period = Periods { width, from: start, to: start + 1 };
    for_each_tally(database, (site, kind), period, |_, bytes| {
        entries.extend(tally::decode(bytes));
    })?;
    change(&mut entries);
    database
        .prepare_cached(
            "INSERT INTO tallies VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET counts = excluded.counts",
        )?
        .execute((site, kind, width, start, tally::encode(entries)))?;
    Ok(())
}
