//! The cookie, headers and errors of previews, which are served at `LABEL--SITE`.
//!
//! In some modes all previews of a site share one host name. There, a preview's link sets a cookie
//! that selects the label.

use axum::response::{IntoResponse, Response};
use headers::{Cookie, HeaderMapExt};
use http::header::{CACHE_CONTROL, EXPIRES, LAST_MODIFIED, LOCATION, SET_COOKIE};
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use super::context::Caching;
use crate::names::SiteName;
use crate::network::PREVIEW_LINK_PATH;
use crate::routing::url;
use crate::web::HttpError;

/// The `__Host-` prefix stops other hosts, including the hosted sites, from setting this cookie.
const COOKIE: &str = "__Host-tspages-preview";

/// If the request is for a preview's link, sets the cookie and redirects to the page that follows
/// the label in the link.
pub fn select(request: &Parts) -> Option<Response> {
    let link = request.uri.path().strip_prefix(PREVIEW_LINK_PATH)?;
    let (label, page) = link.split_once('/').unwrap_or((link, ""));
    let label: SiteName = label.parse().ok()?;
    let query = request.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    let location = format!("/{}{query}", page.trim_start_matches(['/', '\\']));
    let headers = [
        (LOCATION, url::escape_invalid(&location).into_owned()),
        (SET_COOKIE, format!("{COOKIE}={label}; Path=/; Secure; HttpOnly; SameSite=Lax")),
    ];
    let caching = [(CACHE_CONTROL, Caching::Never.header())];
    // Otherwise the previous preview's service worker would keep handling requests.
    let has_changed = selected_label(request).as_deref() != Some(label.as_str());
    let clearing = has_changed.then_some([("clear-site-data", "\"storage\"")]);
    Some((StatusCode::SEE_OTHER, headers, caching, clearing, ()).into_response())
}

pub fn selected_label(request: &Parts) -> Option<String> {
    request.headers.typed_get::<Cookie>()?.get(COOKIE).map(str::to_owned)
}

/// A preview's content changes with every push and, on the shared host name, with every selection.
pub fn prevent_caching_and_indexing(response: &mut Response) {
    let headers = response.headers_mut();
    let caching = headers.get(CACHE_CONTROL).and_then(|value| value.to_str().ok());
    if !caching.is_some_and(|caching| caching.contains("no-store")) {
        headers.insert(CACHE_CONTROL, Caching::Revalidate { public: false }.header());
    }
    headers.remove(EXPIRES);
    headers.remove(LAST_MODIFIED);
    headers.insert("x-robots-tag", HeaderValue::from_static("noindex"));
}

pub fn none_selected() -> HttpError {
    let message = "no preview is picked; open a preview's link, with a client that keeps cookies";
    HttpError::new(StatusCode::NOT_FOUND, message)
}

pub fn not_found(site: &SiteName, label: &str) -> HttpError {
    let message = format!(
        "{site} has no preview named {label}. It may have expired or gone live, \
         and opening a deployment by its id takes deploy access"
    );
    HttpError::new(StatusCode::NOT_FOUND, message)
}
