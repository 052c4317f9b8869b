//! Small blobs, which are rows of the database.

use rusqlite::{Connection, OptionalExtension};

use super::{BlobContent, Hash};
use crate::store::StoreError;

pub fn read(database: &Connection, hash: Hash) -> Result<BlobContent, StoreError> {
    let mut select = database.prepare_cached("SELECT content FROM small_blobs WHERE hash = ?")?;
    let content = select.query_row([hash], |row| row.get::<_, Vec<u8>>(0)).optional()?;
    Ok(BlobContent::Memory(content.ok_or(StoreError::Missing(hash))?.into()))
}

/// Overwrites a stored copy that differs, which repairs damage.
pub const UPSERT: &str = "INSERT INTO small_blobs (hash, content) VALUES (?, ?)
    ON CONFLICT DO UPDATE SET content = excluded.content WHERE content != excluded.content";

pub fn remove(transaction: &Connection, hash: Hash) -> rusqlite::Result<()> {
    transaction.prepare_cached("DELETE FROM small_blobs WHERE hash = ?")?.execute([hash]).map(drop)
}
