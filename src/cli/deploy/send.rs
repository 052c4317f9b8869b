//! Gets a site to the server: only what it lacks if it can tell, and again if the connection breaks.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Seek};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::TryStreamExt;
use http::header::CONTENT_LENGTH;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use reqwest::{Body, Method, RequestBuilder};
use serde::Deserialize;
use serde_json::Value;
use tokio_util::io::ReaderStream;

use super::{folder, pack};
use crate::cli::client::{Client, Failure};
use crate::names::SiteName;
use crate::store::Hash;

const RETRY_SECONDS: [u64; 4] = [1, 2, 4, 8];

pub struct Sender<'a> {
    pub client: &'a Client,
    pub site: &'a SiteName,
    pub query: Vec<(&'static str, String)>,
}

#[derive(Deserialize)]
struct Begun {
    upload_id: String,
    missing: HashSet<Hash>,
}

impl Sender<'_> {
    pub async fn folder(&self, path: &Path) -> Result<Value> {
        let files = folder::files_of(path)?;
        let hashed = pack::Hashed::new(&files)?;
        match retrying(async || self.what_is_lacking(&hashed).await).await {
            Err(error) if lacks_the_route(&error) => {
                let is_preview = self.query.iter().any(|(name, _)| *name == "preview");
                ensure!(
                    !is_preview,
                    "{} has no previews, so it is Go tspages or a wrong address; nothing was deployed",
                    self.client.server()
                );
                self.whole(&pack::zip(&files)?, None).await
            }
            outcome => outcome,
        }
    }

    pub async fn file(&self, path: &Path) -> Result<Value> {
        let mut file =
            File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        // A pipe can be read only once, and has no length.
        if !file.metadata()?.is_file() {
            let mut copy = pack::temporary_file()?;
            io::copy(&mut file, &mut copy)?;
            file = copy;
        }
        self.whole(&file, path.file_name().map(|name| name.to_string_lossy()).as_deref()).await
    }

    async fn whole(&self, body: &File, filename: Option<&str>) -> Result<Value> {
        retrying(async || {
            let path = ["deploy", self.site.as_str()].into_iter().chain(filename);
            let request = self.client.request(Method::PUT, path).query(&self.query);
            Ok(self.client.send("deploy", with_body(request, body)?).await?)
        })
        .await
    }

    async fn what_is_lacking(&self, files: &pack::Hashed<'_>) -> Result<Value> {
        let site = self.site.as_str();
        let request = self.client.request(Method::POST, ["uploads", site]).query(&self.query);
        let begun: Begun = self.client.send("deploy", with_body(request, &files.list()?)?).await?;
        let mut request = self.client.request(Method::PUT, ["uploads", site, &begun.upload_id]);
        if !begun.missing.is_empty() {
            request = with_body(request, &files.contents(begun.missing)?)?;
        }
        Ok(self.client.send("deploy", request).await?)
    }
}

/// A server that cannot be reached at the first try is more likely mistyped than restarting.
async fn retrying(attempt: impl AsyncFn() -> Result<Value>) -> Result<Value> {
    let mut outcome = attempt().await;
    for (retries, seconds) in RETRY_SECONDS.into_iter().enumerate() {
        let Err(error) = &outcome else { break };
        let may_pass = match error.downcast_ref() {
            Some(Failure::NoAnswer { source, .. }) => retries > 0 || !source.is_connect(),
            Some(Failure::Refused { status, .. }) => matches!(status, 408 | 410 | 502..=504),
            _ => false,
        };
        if !may_pass {
            break;
        }
        eprintln!("warning: {error:#}; trying again in {seconds} s");
        tokio::time::sleep(Duration::from_secs(seconds)).await;
        outcome = attempt().await;
    }
    outcome
}

/// Go tspages answers an unknown POST with 405.
fn lacks_the_route(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Failure::Refused { status: 404 | 405, .. }))
}

/// With the length known, the server refuses an oversized upload at once. The bar shows only on a terminal.
fn with_body(request: RequestBuilder, file: &File) -> Result<RequestBuilder> {
    let mut file = file.try_clone()?;
    file.rewind()?;
    let length = file.metadata()?.len();
    let style = ProgressStyle::with_template("{bar:30} {bytes} of {total_bytes}, {bytes_per_sec}")?;
    let bar = ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear);
    let chunks = ReaderStream::with_capacity(tokio::fs::File::from_std(file), 64 * 1024)
        .inspect_ok(move |chunk| bar.inc(chunk.len() as u64));
    Ok(request.header(CONTENT_LENGTH, length).body(Body::wrap_stream(chunks)))
}
