//! `object_store`'s in-memory store, with the failures that a network adds.

use std::fmt;

use async_trait::async_trait;
use futures_util::stream::BoxStream;
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use parking_lot::Mutex;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Fault {
    #[default]
    None,
    /// Every read and write fails.
    Outage,
    /// The next write of the head succeeds, but its reply is lost.
    LostReply,
    /// Like `LostReply`, and then an outage begins.
    LostReplyThenOutage,
    /// The next write of the head fails, and arrives only at [`FaultyStore::deliver_delayed_write`].
    DelayedWrite,
}

#[derive(Debug, Default)]
pub struct FaultyStore {
    pub inner: InMemory,
    fault: Mutex<Fault>,
    delayed: Mutex<Option<(Path, PutPayload, PutOptions)>>,
}

impl FaultyStore {
    pub fn set(&self, fault: Fault) {
        *self.fault.lock() = fault;
    }

    pub async fn deliver_delayed_write(&self) -> Result<PutResult> {
        let (path, payload, options) = self.delayed.lock().take().unwrap();
        self.inner.put_opts(&path, payload, options).await
    }

    fn ensure_up(&self) -> Result<()> {
        if *self.fault.lock() == Fault::Outage { Err(timeout()) } else { Ok(()) }
    }
}

#[async_trait]
impl ObjectStore for FaultyStore {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.ensure_up()?;
        let is_head = path.as_ref() == "head.json";
        let fault = if is_head { std::mem::take(&mut *self.fault.lock()) } else { Fault::None };
        if fault == Fault::DelayedWrite {
            *self.delayed.lock() = Some((path.clone(), payload, options));
            return Err(timeout());
        }
        let result = self.inner.put_opts(path, payload, options).await;
        if fault == Fault::LostReplyThenOutage {
            self.set(Fault::Outage);
        }
        if fault == Fault::None { result } else { Err(timeout()) }
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.ensure_up()?;
        self.inner.get_opts(path, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.inner.put_multipart_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.inner.delete_stream(paths)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.inner.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.inner.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.inner.copy_opts(from, to, options).await
    }
}

impl fmt::Display for FaultyStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

fn timeout() -> object_store::Error {
    object_store::Error::Generic { store: "test", source: "timed out".into() }
}
