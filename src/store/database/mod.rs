//! The SQLite connections: one that writes, and a few that read beside it.

mod columns;
pub mod tables;

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use parking_lot::{Mutex, MutexGuard};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};
use rusqlite_migration::{M, Migrations};

pub use self::columns::Micros;

/// The format version is the number of entries. A released entry never changes: add one.
const MIGRATIONS: &[M] = &[M::up(include_str!("schema.sql"))];

const READERS: usize = 4;
/// Large enough that reading content does not evict the index of small blobs. SQLite's default is 2 MB.
const READER_PRAGMAS: &str = "PRAGMA cache_size = -8192;";

/// Only for a new file: setting `auto_vacuum` always writes, which would fail a start on a full disk.
const LAYOUT_PRAGMAS: &str = "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL;";

/// `synchronous = FULL` makes a commit wait for the disk. Garbage collection checkpoints the WAL after
/// the reply, so that a deploy does not wait for its content to be written twice.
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

impl Database {
    pub fn open(path: &Path) -> Result<Self> {
        Self::connect(path).with_context(|| format!("cannot open {}", path.display()))
    }

    fn connect(path: &Path) -> Result<Self> {
        // SQLite gives the WAL the permissions of the database.
        File::options().create(true).append(true).mode(0o600).open(path)?;
        // Refuses a newer format before anything can write to it.
        open_read_only(path)?;

        let mut writer = Connection::open(path)?;
        if writer.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? == 0 {
            writer.execute_batch(LAYOUT_PRAGMAS)?;
        }
        writer.execute_batch(WRITER_PRAGMAS)?;
        // Keeps the WAL index file at close. On a full disk, the next start could not create it again.
        writer.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        Migrations::from_slice(MIGRATIONS).to_latest(&mut writer)?;
        let readers =
            (0..READERS).map(|_| open_read_only(path).map(Mutex::new)).collect::<Result<_, _>>()?;
        Ok(Self { readers, writer: Mutex::new(writer) })
    }

    /// The writer's lock also guards adding and removing blob files.
    pub fn writer(&self) -> MutexGuard<'_, Connection> {
        self.writer.lock()
    }

    pub fn writer_within(&self, limit: Duration) -> Option<MutexGuard<'_, Connection>> {
        self.writer.try_lock_for(limit)
    }

    pub fn reader(&self) -> MutexGuard<'_, Connection> {
        self.idle_reader().unwrap_or_else(|| self.readers[preferred_reader()].lock())
    }

    pub fn idle_reader(&self) -> Option<MutexGuard<'_, Connection>> {
        let (before, from_preferred) = self.readers.split_at(preferred_reader());
        from_preferred.iter().chain(before).find_map(Mutex::try_lock)
    }
}

/// Each thread prefers one connection, so that the connection's pages stay in one processor's cache.
fn preferred_reader() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static PREFERRED: usize = THREADS.fetch_add(1, Ordering::Relaxed) % READERS);
    PREFERRED.with(|index| *index)
}

pub fn open_read_only(path: &Path) -> Result<Connection> {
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
