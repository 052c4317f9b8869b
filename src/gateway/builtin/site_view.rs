//! What the tools see of a site: the live deployment's files that a browser could fetch.

use std::os::unix::fs::FileExt;
use std::sync::Arc;

use http::StatusCode;

use crate::access::{Caller, VisitPermit};
use crate::gateway::Gateway;
use crate::names::SiteName;
use crate::routing::Resolver;
use crate::routing::url::encode_path;
use crate::store::{Blob, Content, Contents, LiveSite, StoreError};
use crate::web::HttpError;

const MAX_PART_BYTES: u64 = 256 << 10;

/// A site's live deployment, opened for one caller.
pub struct SiteView {
    pub permit: VisitPermit,
    live: Arc<LiveSite>,
    url: Option<String>,
}

impl SiteView {
    /// Needs a grant even for a public site, because its visitors cannot list its files.
    pub fn open(gateway: &Gateway, caller: &Caller, site: &SiteName) -> Result<Self, HttpError> {
        let permit = gateway.checker.admit(caller, site, false)?;
        let live = gateway.store.live(site).ok_or(StoreError::NoSuchSite)?;
        Ok(Self { permit, live, url: gateway.network.address(site).url })
    }

    pub async fn contents(&self, gateway: &Gateway) -> Result<&Contents, HttpError> {
        let nothing_live =
            || HttpError::new(StatusCode::NOT_FOUND, "this site has no live deployment");
        let deployment = self.live.active().ok_or_else(nothing_live)?;
        Ok(gateway.store.contents(&self.permit, deployment).await?)
    }

    /// The resolver that answers browsers. A tool may show a file only if it is visible there.
    pub fn resolver<'a>(&self, contents: &'a Contents) -> Resolver<'a> {
        Resolver::new(&contents.files, &contents.config, || self.url.clone())
    }

    pub fn url_of(&self, path: &str) -> String {
        format!("{}{}", self.url.as_deref().unwrap_or_default(), encode_path(path))
    }

    pub async fn read_part(
        &self,
        gateway: &Gateway,
        blob: Blob,
        start: u64,
    ) -> Result<Vec<u8>, HttpError> {
        let length =
            usize::try_from(MAX_PART_BYTES.min(blob.size - start)).map_err(HttpError::internal)?;
        match gateway.store.read(&self.permit, blob).await? {
            Content::Memory(bytes) => {
                Ok(bytes[usize::try_from(start).map_err(HttpError::internal)?..][..length].to_vec())
            }
            Content::File(file) => {
                let mut bytes = vec![0; length];
                let read = gateway
                    .store
                    .run(move |_| file.read_exact_at(&mut bytes, start).map(|()| bytes));
                read.await.map_err(HttpError::internal)
            }
        }
    }
}
