//! Uploads a site, and retries if the connection breaks.
//!
//! A folder is uploaded incrementally: first its file list, then only the content that the server
//! is missing. A server without those routes gets the whole folder as a zip.

mod folder;
mod pack;

use std::fs::File;
use std::io::{self, Seek};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::TryStreamExt;
use http::Method;
use http::header::CONTENT_LENGTH;
use reqwest::{Body, RequestBuilder};
use tokio_util::io::ReaderStream;

use self::pack::HashedFiles;
use super::{Client, ClientError, Reply};
use crate::api::{BeginUploadReply, ErrorCode, UploadQuery, UploadReply, truncate_note};
use crate::names::SiteName;

const RETRY_DELAYS_SECONDS: [u64; 4] = [1, 2, 4, 8];

pub struct DeployOptions {
    /// Whether to make the deployment live. Ignored for a preview.
    pub activate: bool,
    pub preview: Option<String>,
    pub message: Option<String>,
    pub commit: Option<String>,
}

/// Receives a deploy's progress and warnings.
pub trait DeployObserver {
    /// Something in the folder was left out.
    fn warning(&self, message: &str);

    /// An attempt failed, and the next one starts after `delay`.
    fn retrying(&self, error: ClientError, delay: Duration);

    /// A body of `length` bytes is about to be sent. The result is called with the size of each chunk,
    /// and dropped when the request ends.
    fn sending(&self, length: u64) -> Box<dyn FnMut(u64) + Send>;
}

/// Uploads the folder, archive or file at `path`. If a request fails, the error is a [`ClientError`].
pub async fn deploy(
    client: &Client,
    site: &SiteName,
    path: &Path,
    options: DeployOptions,
    observer: &dyn DeployObserver,
) -> Result<Reply<UploadReply>> {
    let (is_folder, is_preview) = (path.is_dir(), options.preview.is_some());
    let query = UploadQuery {
        // Also sent for a preview, so that a server without previews does not make it live.
        activate: (!options.activate || is_preview).then(|| "false".into()),
        format: None,
        strip: is_folder.then(|| "false".into()),
        preview: options.preview,
        message: options.message.as_deref().and_then(truncate_note),
        commit: options.commit.as_deref().and_then(truncate_note),
    };
    let uploader = Uploader { client, site, query, observer };
    if is_folder { uploader.upload_folder(path).await } else { uploader.upload_file(path).await }
}

struct Uploader<'a> {
    client: &'a Client,
    site: &'a SiteName,
    query: UploadQuery,
    observer: &'a dyn DeployObserver,
}

impl Uploader<'_> {
    async fn upload_folder(&self, path: &Path) -> Result<Reply<UploadReply>> {
        let files = folder::list_files(path, self.observer)?;
        let hashed = HashedFiles::new(&files)?;
        if let Some(reply) =
            self.with_retries(async || self.send_incremental(&hashed).await).await?
        {
            return Ok(reply);
        }
        ensure!(
            self.query.preview.is_none(),
            "{} has no previews, so it is Go tspages or a wrong address; nothing was deployed",
            self.client.server()
        );
        self.send_whole(&pack::zip(&files)?, None).await
    }

    async fn upload_file(&self, path: &Path) -> Result<Reply<UploadReply>> {
        let mut file =
            File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        // A pipe can be read only once, and has no length.
        if !file.metadata()?.is_file() {
            let mut copy = pack::temporary_file()?;
            io::copy(&mut file, &mut copy)?;
            file = copy;
        }
        self.send_whole(&file, path.file_name().map(|name| name.to_string_lossy()).as_deref()).await
    }

    async fn send_whole(&self, body: &File, filename: Option<&str>) -> Result<Reply<UploadReply>> {
        self.with_retries(async || {
            let path = ["deploy", self.site.as_str()].into_iter().chain(filename);
            let request = self.client.request(Method::PUT, path).query(&self.query);
            Ok(self.client.send(self.with_body(request, body)?).await?)
        })
        .await
    }

    /// Returns `None` if the server does not support incremental uploads.
    async fn send_incremental(
        &self,
        files: &HashedFiles<'_>,
    ) -> Result<Option<Reply<UploadReply>>> {
        let site = self.site.as_str();
        let request = self.client.request(Method::POST, ["uploads", site]).query(&self.query);
        let BeginUploadReply { upload_id, missing } =
            match self.client.send(self.with_body(request, &files.file_list()?)?).await {
                Err(error) if is_unknown_route(&error) => return Ok(None),
                result => result?.body,
            };
        let mut request = self.client.request(Method::PUT, ["uploads", site, &upload_id]);
        if !missing.is_empty() {
            request = self.with_body(request, &files.tar_of(missing)?)?;
        }
        Ok(Some(self.client.send(request).await?))
    }

    async fn with_retries<T>(&self, attempt: impl AsyncFn() -> Result<T>) -> Result<T> {
        for (retries, seconds) in RETRY_DELAYS_SECONDS.into_iter().enumerate() {
            let error = match attempt().await {
                Ok(value) => return Ok(value),
                // A local error, such as an unreadable file, is returned at once.
                Err(error) => error.downcast::<ClientError>()?,
            };
            if !is_transient(&error, retries) {
                return Err(error.into());
            }
            let delay = Duration::from_secs(seconds);
            self.observer.retrying(error, delay);
            tokio::time::sleep(delay).await;
        }
        attempt().await
    }

    /// Sends `Content-Length`, so that the server can refuse an oversized upload at once.
    fn with_body(&self, request: RequestBuilder, file: &File) -> Result<RequestBuilder> {
        let mut file = file.try_clone()?;
        file.rewind()?;
        let length = file.metadata()?.len();
        let mut on_chunk = self.observer.sending(length);
        let chunks = ReaderStream::with_capacity(tokio::fs::File::from_std(file), 64 * 1024)
            .inspect_ok(move |chunk| on_chunk(chunk.len() as u64));
        Ok(request.header(CONTENT_LENGTH, length).body(Body::wrap_stream(chunks)))
    }
}

fn is_transient(error: &ClientError, retries_so_far: usize) -> bool {
    match error {
        // A server that cannot be reached at the first attempt is more likely mistyped than restarting.
        ClientError::NoResponse { source, .. } => retries_so_far > 0 || !source.is_connect(),
        // By status, since a proxy in front of the server sends no code. 410 is an expired upload.
        ClientError::Api { status, .. } => matches!(status.as_u16(), 408 | 410 | 502..=504),
        ClientError::InvalidReply { .. } => false,
    }
}

/// Go tspages answers an unknown POST with 405.
fn is_unknown_route(error: &ClientError) -> bool {
    matches!(error.code(), Some(ErrorCode::NotFound | ErrorCode::MethodNotAllowed))
}
