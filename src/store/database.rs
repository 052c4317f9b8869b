//! The SQLite connections: one that writes, and a few that read beside it.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use parking_lot::{Mutex, MutexGuard};
use rusqlite::config::DbConfig;
use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ToSqlOutput, ValueRef};
use rusqlite::{Connection, OpenFlags, ToSql};
use rusqlite_migration::{M, Migrations};

use super::Hash;
use crate::names::SiteName;

/// The format version is the number of entries. A released entry never changes: add one.
const MIGRATIONS: &[M] = &[M::up(include_str!("schema.sql"))];

const READERS: usize = 4;
/// Room for the index of small blobs to outlast the content that passes through. SQLite's own default is 2 MB.
const READER_PRAGMAS: &str = "PRAGMA cache_size = -8192;";

/// Only for a new file. The second always writes, which would keep the server from starting on a full disk.
const LAYOUT_PRAGMAS: &str = "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL;";

/// `synchronous = FULL` makes a commit wait for the disk. The log is folded into the database by the
/// sweep, after the reply, so that a deploy does not wait for its content to be written twice.
const WRITER_PRAGMAS: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA wal_autocheckpoint = 0;
    PRAGMA cache_size = -16384;
    PRAGMA foreign_keys = ON;
";

pub struct Database {
    readers: Vec<Mutex<Connection>>,
    writer: Mutex<Connection>,
}

/// A time as the database keeps it.
pub struct Micros(pub Timestamp);

impl Database {
    pub fn open(path: &Path) -> Result<Self> {
        Self::connect(path).with_context(|| format!("cannot open {}", path.display()))
    }

    fn connect(path: &Path) -> Result<Self> {
        // SQLite gives its log the permissions of the database.
        File::options().create(true).append(true).mode(0o600).open(path)?;
        // Data of a newer version is refused before anything can write to it.
        open_to_read(path)?;

        let mut writer = Connection::open(path)?;
        if writer.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? == 0 {
            writer.execute_batch(LAYOUT_PRAGMAS)?;
        }
        writer.execute_batch(WRITER_PRAGMAS)?;
        // Closing then leaves the log's index in place, for which a full disk would have no room again.
        writer.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        Migrations::from_slice(MIGRATIONS).to_latest(&mut writer)?;
        let readers =
            (0..READERS).map(|_| open_to_read(path).map(Mutex::new)).collect::<Result<_, _>>()?;
        Ok(Self { readers, writer: Mutex::new(writer) })
    }

    /// Also the lock under which blob files are added and removed.
    pub fn writer(&self) -> MutexGuard<'_, Connection> {
        self.writer.lock()
    }

    pub fn writer_within(&self, limit: Duration) -> Option<MutexGuard<'_, Connection>> {
        self.writer.try_lock_for(limit)
    }

    pub fn reader(&self) -> MutexGuard<'_, Connection> {
        self.idle_reader().unwrap_or_else(|| self.readers[usual_reader()].lock())
    }

    pub fn idle_reader(&self) -> Option<MutexGuard<'_, Connection>> {
        let (before, from_usual) = self.readers.split_at(usual_reader());
        from_usual.iter().chain(before).find_map(Mutex::try_lock)
    }
}

/// A thread keeps to one connection while it can, so that its pages stay in one processor's cache.
fn usual_reader() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static USUAL: usize = THREADS.fetch_add(1, Ordering::Relaxed) % READERS);
    USUAL.with(|usual| *usual)
}

pub fn open_to_read(path: &Path) -> Result<Connection> {
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let version: usize = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    ensure!(
        version <= MIGRATIONS.len(),
        "a newer tspages wrote it (format {version}; this one reads up to {}); upgrade tspages",
        MIGRATIONS.len()
    );
    connection.execute_batch(READER_PRAGMAS)?;
    Ok(connection)
}

impl ToSql for Micros {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(self.0.as_microsecond().into())
    }
}

impl FromSql for Micros {
    fn column_result(value: ValueRef) -> FromSqlResult<Self> {
        Timestamp::from_microsecond(value.as_i64()?)
            .map(Self)
            .map_err(|error| FromSqlError::Other(error.to_string().into()))
    }
}

impl ToSql for SiteName {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(self.as_str().into())
    }
}

impl FromSql for SiteName {
    fn column_result(value: ValueRef) -> FromSqlResult<Self> {
        value.as_str()?.parse().map_err(FromSqlError::other)
    }
}

impl ToSql for Hash {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        self.0.to_sql()
    }
}

impl FromSql for Hash {
    fn column_result(value: ValueRef) -> FromSqlResult<Self> {
        FromSql::column_result(value).map(Self)
    }
}
