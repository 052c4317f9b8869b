//! Verifies stored content against its hash before it is served.
//!
//! Hashing is too slow for every read, so the result is cached under a cheap fingerprint of the stored
//! copy. A copy that changes, through damage or a repair, gets a new fingerprint and is hashed again.

use std::hash::BuildHasher;
use std::io::{self, Seek};
use std::os::unix::fs::MetadataExt;

use hashbrown::DefaultHashBuilder;
use quick_cache::sync::Cache;

use super::{Blob, BlobContent, Hash};
use crate::store::StoreError;

/// Each result takes under 100 bytes. An evicted one only costs another check.
const CACHED_RESULTS: usize = 100_000;

pub struct Verifier {
    /// Whether the copy with this fingerprint is intact.
    results: Cache<(Hash, u64), bool>,
    hasher: DefaultHashBuilder,
}

impl Verifier {
    pub fn new() -> Self {
        Self { results: Cache::new(CACHED_RESULTS), hasher: DefaultHashBuilder::default() }
    }

    /// Concurrent calls for the same copy hash it only once.
    pub fn verify(&self, blob: Blob, content: BlobContent) -> Result<BlobContent, StoreError> {
        let copy = (blob.hash, self.fingerprint(&content)?);
        let is_intact =
            self.results.get_or_insert_with(&copy, || hash(&content).map(|found| found == blob))?;
        if is_intact { Ok(content) } else { Err(StoreError::Damaged(blob.hash)) }
    }

    /// No program can write to a file without changing its `ctime`.
    fn fingerprint(&self, content: &BlobContent) -> io::Result<u64> {
        Ok(match content {
            BlobContent::Memory(bytes) => self.hasher.hash_one(bytes),
            BlobContent::File(file) => {
                let file = file.metadata()?;
                self.hasher.hash_one((file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
            }
        })
    }
}

/// Rewinds a file afterwards.
fn hash(content: &BlobContent) -> io::Result<Blob> {
    match content {
        BlobContent::Memory(bytes) => Blob::of(&**bytes),
        BlobContent::File(file) => {
            let (blob, mut file) = (Blob::of(file)?, file);
            file.rewind().map(|()| blob)
        }
    }
}
