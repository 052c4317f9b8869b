//! The context of an admitted request, and the headers that every response gets: our defaults first,
//! then the site's own.

use axum::response::Response;
use http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING,
    CONTENT_TYPE, EXPIRES, VARY, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use crate::routing::url::Origin;
use crate::routing::{SiteRequest, allows_any_origin};
use crate::store::{DeploymentView, SiteView};
use crate::web::CROSS_ORIGIN_RESOURCE_POLICY;

pub struct RequestContext<'a> {
    pub view: &'a SiteView<'a>,
    pub deployment: DeploymentView<'a>,
    pub request: &'a SiteRequest<'a>,
    /// The site's own origin, if it is known and a rule names a host.
    pub origin: Option<&'a Origin>,
    pub is_head: bool,
}

#[derive(Clone, Copy)]
pub enum Caching {
    /// Cached, but revalidated on each use, so that a deploy or a revoked grant takes effect at once.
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

impl RequestContext<'_> {
    /// Adds the shared headers to a response that tspages generated, such as a listing.
    pub fn finish_generated(&self, mut response: Response) -> Response {
        let (status, caching) = (
            response.status(),
            Caching::Revalidate { public: self.view.permit().site_is_public() },
        );
        self.add_headers(response.headers_mut(), status, None, caching);
        response
    }

    /// Adds our default headers, then applies the site's. `file` is the path of the file being sent.
    pub fn add_headers(
        &self,
        headers: &mut HeaderMap,
        status: StatusCode,
        file: Option<&str>,
        caching: Caching,
    ) {
        // Even a public site can send a private file: an old asset, to a caller with a grant.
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
        self.apply_site_headers(headers, status, file);
        if is_private && headers.get(ACCESS_CONTROL_ALLOW_ORIGIN).is_some_and(allows_any_origin) {
            headers.remove(ACCESS_CONTROL_ALLOW_ORIGIN);
        }
        for name in self.deployment.config().redirects.varies_by(&self.request.path) {
            headers.append(VARY, name.clone().into());
        }
    }

    fn apply_site_headers(&self, headers: &mut HeaderMap, status: StatusCode, file: Option<&str>) {
        let (blocks, url, origin) =
            (&self.deployment.config().headers, &*self.request.path, self.origin);
        let paths = [url, file.unwrap_or(url)];
        let paths = &paths[..if paths[1] == url { 1 } else { 2 }];
        if status == StatusCode::OK && file.is_some() {
            return blocks.apply(paths, origin, |_| true, headers);
        }
        // This response stands in for the requested file, so that file's content and caching
        // headers do not apply to it.
        let controls_caching = |name: &HeaderName| name == CACHE_CONTROL || name == EXPIRES;
        let may_change = |name: &HeaderName| !describes_content(name) && !controls_caching(name);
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
