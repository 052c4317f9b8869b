//! The parts of an HTTP request that routing depends on.

use std::borrow::Cow;

use http::header::{ACCEPT_LANGUAGE, COOKIE};
use http::{HeaderMap, HeaderName};

use super::url::{self, Origin};
use super::{FileKind, MediaType};

const SEC_FETCH_DEST: HeaderName = HeaderName::from_static("sec-fetch-dest");

/// Every request header that routing reads. The response cache builds its keys from this list, so
/// a header that is read but not listed would let one visitor get another's response.
pub static ROUTING_HEADERS: [HeaderName; 3] = [ACCEPT_LANGUAGE, COOKIE, SEC_FETCH_DEST];

pub struct SiteRequest<'a> {
    /// The path as it was sent, still percent-encoded.
    pub(super) raw_path: &'a str,
    /// The decoded path.
    pub path: Cow<'a, str>,
    /// The query as it was sent, without the `?`.
    pub(super) query: &'a str,
    pub headers: &'a HeaderMap,
}

impl<'a> SiteRequest<'a> {
    pub fn new(raw_path: &'a str, query: &'a str, headers: &'a HeaderMap) -> Self {
        Self { raw_path, path: url::decode(raw_path), query, headers }
    }

    /// The request that a browser sends when it is redirected to `location`, or `None` if
    /// `location` is not on the site at `origin`.
    pub(super) fn redirected_to<'b>(
        &'b self,
        location: &'b str,
        origin: Option<&Origin>,
    ) -> Option<SiteRequest<'b>> {
        let relative = match Origin::split(location) {
            Some((target, rest)) if Some(&target) == origin => rest,
            _ if location.starts_with('/') && !location.starts_with("//") => location,
            _ => return None,
        };
        let without_fragment = relative.split('#').next()?;
        let (path, query) = without_fragment.split_once('?').unwrap_or((without_fragment, ""));
        Some(SiteRequest::new(if path.is_empty() { "/" } else { path }, query, self.headers))
    }

    /// Whether a single-page app's HTML is a sensible answer. A missing script must get a 404, not
    /// HTML. But `/packages/chart.js` may be one of the app's routes, and a browser that opens it
    /// in a tab says so with `Sec-Fetch-Dest: document`.
    pub(super) fn may_be_spa_route(&self) -> bool {
        matches!(MediaType::of(&self.path).kind, FileKind::Page | FileKind::Other)
            || self.headers.get(SEC_FETCH_DEST).is_some_and(|value| value == "document")
    }
}
