//! What the tools see of a site: its live files, less those that a browser could not fetch.

use std::os::unix::fs::FileExt;
use std::sync::Arc;

use http::{HeaderMap, StatusCode};

use crate::access::{Caller, VisitPermit};
use crate::gateway::Gateway;
use crate::names::SiteName;
use crate::routing::url::encode_path;
use crate::routing::{Asked, PAGE_EXTENSIONS, RESERVED_FOLDER};
use crate::store::{Blob, Content, Contents, LiveSite, StoreError};
use crate::web::HttpError;

const BYTES_AT_ONCE: u64 = 256 << 10;

/// A site's live deployment, opened for one caller.
pub struct Visit {
    pub permit: VisitPermit,
    live: Arc<LiveSite>,
    url: String,
}

impl Visit {
    /// Takes a grant even for a public site, whose visitors cannot list its files.
    pub fn begin(gateway: &Gateway, caller: &Caller, site: &SiteName) -> Result<Self, HttpError> {
        let permit = gateway.checker.admit(caller, site, false)?;
        let live = gateway.store.live(site).ok_or(StoreError::NoSuchSite)?;
        Ok(Self { permit, live, url: gateway.network.address(site).url.unwrap_or_default() })
    }

    pub async fn contents(&self, gateway: &Gateway) -> Result<&Contents, HttpError> {
        let nothing_live =
            || HttpError::new(StatusCode::NOT_FOUND, "this site has no live deployment");
        let deployment = self.live.active().ok_or_else(nothing_live)?;
        Ok(gateway.store.contents(&self.permit, deployment).await?)
    }

    pub fn url_of(&self, path: &str) -> String {
        format!("{}{}", self.url, encode_path(path))
    }

    pub async fn read_part(
        &self,
        gateway: &Gateway,
        blob: Blob,
        start: u64,
    ) -> Result<Vec<u8>, HttpError> {
        let length =
            usize::try_from(BYTES_AT_ONCE.min(blob.size - start)).map_err(HttpError::internal)?;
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

/// A file that a forced rule covers (`/drafts/* /404.html 404!`) cannot be fetched, so the tools hide it too.
pub fn is_served(contents: &Contents, path: &str) -> bool {
    let (own_url, headers) = (format!("/{path}"), HeaderMap::new());
    let is_covered = |path: &str| {
        let asked = Asked { path, query: "", headers: &headers, origin: None };
        let first_rule = contents.config.redirects.matching(asked, true).next();
        first_rule.is_some_and(|(_, target)| target != own_url)
    };
    let clean_url = PAGE_EXTENSIONS.iter().find_map(|extension| own_url.strip_suffix(extension));
    let index_page = &contents.config.options.index_page;
    let folder_url = own_url.strip_suffix(index_page).filter(|folder| folder.ends_with('/'));
    !path.starts_with(RESERVED_FOLDER)
        && ![Some(own_url.as_str()), clean_url, folder_url].into_iter().flatten().any(is_covered)
}
