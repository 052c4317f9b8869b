//! One admitted request, and the headers that all answers to it share: ours first, then the site's own.

use std::sync::Arc;

use axum::response::Response;
use http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING,
    CONTENT_TYPE, EXPIRES, VARY, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use super::resolve::Visit;
use crate::access::VisitPermit;
use crate::routing::is_every_origin;
use crate::store::{Contents, LiveSite, Store};
use crate::web::CROSS_ORIGIN_RESOURCE_POLICY;

pub struct Exchange<'a> {
    pub store: &'a Arc<Store>,
    pub permit: &'a VisitPermit,
    pub live: &'a LiveSite,
    pub contents: &'a Contents,
    pub visit: &'a Visit<'a>,
    pub is_head: bool,
}

#[derive(Clone, Copy)]
pub enum Caching {
    /// Kept, but checked at each use, so that a deploy or a revoked grant shows at once.
    Revalidate {
        public: bool,
    },
    Immutable {
        public: bool,
    },
    Never,
}

impl Caching {
    pub const fn header(self) -> HeaderValue {
        match self {
            Self::Revalidate { public: false } => {
                const { HeaderValue::from_static("private, no-cache") }
            }
            Self::Revalidate { public: true } => {
                const { HeaderValue::from_static("public, no-cache") }
            }
            Self::Immutable { public: false } => {
                const { HeaderValue::from_static("private, max-age=31536000, immutable") }
            }
            Self::Immutable { public: true } => {
                const { HeaderValue::from_static("public, max-age=31536000, immutable") }
            }
            Self::Never => const { HeaderValue::from_static("no-store") },
        }
    }

    fn is_public(self) -> bool {
        matches!(self, Self::Revalidate { public: true } | Self::Immutable { public: true })
    }
}

impl Exchange<'_> {
    /// Completes a response whose content is ours, not the site's.
    pub fn generated(&self, mut response: Response) -> Response {
        let (status, caching) =
            (response.status(), Caching::Revalidate { public: self.permit.site_is_public() });
        self.complete(response.headers_mut(), status, None, caching);
        response
    }

    /// Adds our defaults, and then lets the site change them. `file` is the path of the file being sent.
    pub fn complete(
        &self,
        headers: &mut HeaderMap,
        status: StatusCode,
        file: Option<&str>,
        caching: Caching,
    ) {
        // Even a public site may send a private file: an old chunk, to someone with a grant.
        let is_private = !caching.is_public();
        headers.insert(
            CACHE_CONTROL,
            if is_error(status) { Caching::Never } else { caching }.header(),
        );
        headers.insert(X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") });
        if is_private {
            headers.insert(
                CROSS_ORIGIN_RESOURCE_POLICY,
                const { HeaderValue::from_static("same-origin") },
            );
        }
        self.apply_blocks(headers, status, file);
        if is_private && headers.get(ACCESS_CONTROL_ALLOW_ORIGIN).is_some_and(is_every_origin) {
            headers.remove(ACCESS_CONTROL_ALLOW_ORIGIN);
        }
        for name in self.contents.config.redirects.varies_by(&self.visit.path) {
            headers.append(VARY, name.clone().into());
        }
    }

    fn apply_blocks(&self, headers: &mut HeaderMap, status: StatusCode, file: Option<&str>) {
        let (blocks, url, origin) =
            (&self.contents.config.headers, &*self.visit.path, self.visit.origin);
        let paths = [url, file.unwrap_or(url)];
        let paths = &paths[..if paths[1] == url { 1 } else { 2 }];
        if status == StatusCode::OK && file.is_some() {
            return blocks.apply(paths, origin, |_| true, headers);
        }
        // What a block says of the file that was asked for is not true of what is sent in its place.
        let is_about_lifetime = |name: &HeaderName| name == CACHE_CONTROL || name == EXPIRES;
        let may_change = |name: &HeaderName| !describes_content(name) && !is_about_lifetime(name);
        blocks.apply(paths, origin, may_change, headers);
        if let Some(file) = file {
            blocks.apply(&[file], origin, describes_content, headers);
        }
    }
}

fn is_error(status: StatusCode) -> bool {
    status.is_client_error() || status.is_server_error()
}

fn describes_content(name: &HeaderName) -> bool {
    [CONTENT_TYPE, CONTENT_ENCODING, CONTENT_DISPOSITION].contains(name)
}
