//! The in-memory cache of blobs and of data derived from them. It is bounded in bytes.
//!
//! Keys are hashes, so an entry is never stale, and a file that a deploy leaves unchanged stays cached.

use bytes::Bytes;
use quick_cache::{DefaultHashBuilder, OptionsBuilder, Weighter, sync};

use super::{Blob, Hash};
use crate::store::StoreError;

pub struct ContentCache {
    entries: sync::Cache<CacheKey, Option<Bytes>, BySize>,
    max_entry_bytes: u64,
}

/// A blob's hash, and a label for what was derived from it. The blob itself has the empty label.
type CacheKey = (Hash, &'static str);

#[derive(Clone)]
struct BySize;

impl ContentCache {
    /// An entry must fit easily into one of the four shards, so it may take at most an eighth of the cache.
    pub fn new(capacity: u64) -> Self {
        let options = OptionsBuilder::new()
            .shards(4)
            .weight_capacity(capacity)
            .estimated_items_capacity(usize::try_from(capacity / 8192).unwrap_or(usize::MAX))
            .build()
            .expect("the options are in range");
        Self {
            entries: sync::Cache::with_options(
                options,
                BySize,
                DefaultHashBuilder::default(),
                sync::DefaultLifecycle::default(),
            ),
            max_entry_bytes: (capacity / 8).max(Blob::SMALL_LIMIT),
        }
    }

    pub fn max_entry_bytes(&self) -> u64 {
        self.max_entry_bytes
    }

    /// Concurrent misses share one `load`. Its future is boxed to keep the future of a hit small.
    pub async fn get_or_load<F: Future<Output = Result<Option<Bytes>, StoreError>>>(
        &self,
        key: CacheKey,
        load: impl FnOnce() -> F,
    ) -> F::Output {
        match self.entries.get(&key) {
            Some(entry) => Ok(entry),
            None => Box::pin(self.entries.get_or_insert_async(&key, load())).await,
        }
    }
}

impl Weighter<CacheKey, Option<Bytes>> for BySize {
    fn weight(&self, _: &CacheKey, value: &Option<Bytes>) -> u64 {
        const OVERHEAD: u64 = 160;
        OVERHEAD + value.as_ref().map_or(0, |bytes| bytes.len() as u64)
    }
}
