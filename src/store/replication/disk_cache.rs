//! Bounds the content on a replica's disk, by evicting blobs in the order of their arrival.
//!
//! With that order, a cache hit writes nothing. The cost is that a file in constant use is fetched again
//! once for each turnover of the cache.

use rusqlite::Connection;

use crate::store::content::BlobStore;
use crate::store::{Blob, StoreError};

/// The bytes that a blob is charged in addition to its size.
const OVERHEAD: u64 = 256;

/// Records `blob` as the newest entry, and evicts what no longer fits. A blob that is larger than `limit`
/// stays, alone, until the next one arrives.
pub fn admit(
    transaction: &Connection,
    blobs: &BlobStore,
    blob: Blob,
    limit: u64,
) -> Result<(), StoreError> {
    let start: u64 = transaction
        .prepare_cached(
            "SELECT coalesce((SELECT start + size + ? FROM cached ORDER BY start DESC), 0)",
        )?
        .query_row([OVERHEAD], |row| row.get(0))?;
    let oldest_kept = (start + blob.size + OVERHEAD).saturating_sub(limit);
    let evicted: Vec<Blob> = transaction
        .prepare_cached("DELETE FROM cached WHERE start < ? RETURNING hash, size")?
        .query_map([oldest_kept], |row| Blob::from_row(row, 0))?
        .collect::<Result<_, _>>()?;
    evicted.into_iter().try_for_each(|old| blobs.remove(transaction, old))?;
    transaction
        .prepare_cached("REPLACE INTO cached (start, hash, size) VALUES (?, ?, ?)")?
        .execute((start, blob.hash, blob.size))?;
    Ok(())
}
