//! Blocking requests to an object store, each with a deadline.

use std::ops::Range;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::ensure;
use bytes::Bytes;
use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, ObjectStore, ObjectStoreExt, PutMode, UpdateVersion};
use tokio::runtime::{Builder, Runtime};

use super::{random_name, s3};
use crate::config::BucketUrl;
use crate::store::BucketError;

/// The deadline of a request without a body, including its retries.
const BASE_TIMEOUT: Duration = Duration::from_secs(5);
/// The deadline grows with the size of the body, at this many bytes a second.
const SLOWEST_RATE: u64 = 128 * 1024;
const LIST_TIMEOUT: Duration = Duration::from_secs(6);
const DELETE_TIMEOUT: Duration = Duration::from_secs(35);
/// S3's limit.
const KEYS_PER_DELETE: usize = 1000;

/// The folder for the objects of [`Bucket::test_conditional_writes`].
pub const PROBES: &str = "probes";

/// Separate from the server's runtime, so that a commit can finish while the server shuts down.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build();
    runtime.expect("the system has room for two threads")
});

/// Keys are relative to the configured prefix.
pub struct Bucket(Arc<dyn ObjectStore>);

pub struct Versioned {
    pub content: Bytes,
    pub etag: String,
}

type Result<T, E = BucketError> = std::result::Result<T, E>;

impl Bucket {
    pub fn new(store: Arc<dyn ObjectStore>) -> Self {
        Self(store)
    }

    pub fn s3(url: &BucketUrl) -> anyhow::Result<Self> {
        Ok(Self::new(Arc::new(s3::connect(url)?)))
    }

    /// `None` if the object's ETag is `if_none_match`.
    pub fn get(&self, key: &str, if_none_match: Option<&str>) -> Result<Option<Versioned>> {
        RUNTIME.block_on(self.read(key, if_none_match))
    }

    pub fn get_all(&self, keys: &[String]) -> Result<Vec<Bytes>> {
        let found = RUNTIME.block_on(try_join_all(keys.iter().map(|key| self.read(key, None))))?;
        Ok(found.into_iter().flatten().map(|object| object.content).collect())
    }

    pub fn get_ranges(&self, ranges: &[(String, Range<u64>)]) -> Result<Vec<Bytes>> {
        RUNTIME.block_on(try_join_all(ranges.iter().map(async |(key, range)| {
            let (path, limit) = (key.as_str().into(), timeout_for(range.end - range.start));
            Ok(within(limit, self.0.get_range(&path, range.clone())).await??)
        })))
    }

    pub fn put_all(&self, objects: impl Iterator<Item = (String, Bytes)>) -> Result<()> {
        let put = async |(key, content): (String, Bytes)| {
            let limit = timeout_for(content.len() as u64);
            Ok(within(limit, self.0.put(&key.into(), content.into())).await??)
        };
        RUNTIME.block_on(try_join_all(objects.map(put))).map(drop)
    }

    /// Writes only if the object's ETag is `etag`, or with `None`, only if there is no such object.
    ///
    /// Returns the new ETag, or `None` if the condition failed. It also fails for an automatic retry whose
    /// first attempt succeeded, so `None` does not prove that nothing was written.
    pub fn put_if(&self, key: &str, content: Bytes, etag: Option<&str>) -> Result<Option<String>> {
        use object_store::Error::{AlreadyExists, Precondition};
        let mode = etag.map_or(PutMode::Create, |etag| {
            PutMode::Update(UpdateVersion { e_tag: Some(etag.into()), version: None })
        });
        let (path, limit) = (key.into(), timeout_for(content.len() as u64));
        let request = self.0.put_opts(&path, content.into(), mode.into());
        match RUNTIME.block_on(within(limit, request))? {
            Err(AlreadyExists { .. } | Precondition { .. }) => Ok(None),
            written => require_etag(written?.e_tag).map(Some),
        }
    }

    /// Each key below `folder`, with its size. Pages are requested as they are needed.
    pub fn list(&self, folder: &str) -> impl Iterator<Item = Result<(String, u64)>> + use<> {
        let mut objects = self.0.list(Some(&folder.into()));
        std::iter::from_fn(move || {
            let next = RUNTIME.block_on(within(LIST_TIMEOUT, objects.try_next()));
            let next = next.and_then(|next| Ok(next?)).transpose()?;
            Some(next.map(|object| (object.location.into(), object.size)))
        })
    }

    pub fn delete(&self, keys: &[String]) -> Result<()> {
        for keys in keys.chunks(KEYS_PER_DELETE) {
            let paths: Vec<_> = keys.iter().map(|key| Ok(key.as_str().into())).collect();
            let deleted = self.0.delete_stream(stream::iter(paths).boxed()).try_collect::<Vec<_>>();
            RUNTIME.block_on(within(DELETE_TIMEOUT, deleted))??;
        }
        Ok(())
    }

    /// Some stores accept the conditions and ignore them. Two primaries would overwrite each other there.
    pub fn test_conditional_writes(&self) -> anyhow::Result<()> {
        let key = format!("{PROBES}/{}", random_name()?);
        let are_honoured = self.honours_conditions(&key)?;
        self.delete(&[key])?;
        ensure!(
            are_honoured,
            "the store does not honour conditional writes (If-Match and If-None-Match), which keep a \
             second primary from overwriting the first; use one that does"
        );
        Ok(())
    }

    fn honours_conditions(&self, key: &str) -> Result<bool> {
        let Some(first) = self.put_if(key, "first".into(), None)? else { return Ok(false) };
        Ok(self.put_if(key, "second".into(), Some(&first))?.is_some()
            && self.put_if(key, "stale".into(), Some(&first))?.is_none()
            && self.put_if(key, "again".into(), None)?.is_none())
    }

    async fn read(&self, key: &str, if_none_match: Option<&str>) -> Result<Option<Versioned>> {
        let if_none_match = if_none_match.map(Into::into);
        let options = GetOptions { if_none_match, ..GetOptions::default() };
        let found = match within(BASE_TIMEOUT, self.0.get_opts(&key.into(), options)).await? {
            Err(object_store::Error::NotModified { .. }) => return Ok(None),
            found => found?,
        };
        let etag = require_etag(found.meta.e_tag.clone())?;
        let content = within(timeout_for(found.meta.size), found.bytes()).await??;
        Ok(Some(Versioned { content, etag }))
    }
}

/// Whether `key` was left behind by [`Bucket::test_conditional_writes`].
pub fn is_probe(key: &str) -> bool {
    key.split_once('/').is_some_and(|(folder, name)| folder == PROBES && name.len() == 32)
}

fn timeout_for(bytes: u64) -> Duration {
    BASE_TIMEOUT + Duration::from_secs(bytes / SLOWEST_RATE)
}

async fn within<T>(limit: Duration, request: impl Future<Output = T>) -> Result<T> {
    let late = |_| BucketError::Unavailable(format!("no answer in {} seconds", limit.as_secs()));
    tokio::time::timeout(limit, request).await.map_err(late)
}

fn require_etag(etag: Option<String>) -> Result<String> {
    etag.ok_or_else(|| BucketError::Unavailable("it sends no ETag".into()))
}
